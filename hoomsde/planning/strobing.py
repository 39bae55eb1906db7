"""Samples that keep meeting an orbit at the same phases. A mean over them is then no mean over time."""

from collections.abc import Sequence

import numpy as np

from hoomsde.device.operating_point import OperatingPoint
from hoomsde.errors import Warnings
from hoomsde.planning.advice import keys
from hoomsde.planning.clock import divide_up
from hoomsde.runfile import Setup
from integrators.linear.orbit import Orbit

_UNSEEN = 2e-3
"""A bias of averages that is not worth further samples."""
_VISIBLE = 0.02
"""One that is warned of."""
_MOST_LINES = 16
_MOST_POINTS = 64
_TRIED = 200
"""Counts of samples, from the one wanted upwards."""
_DENSER = 8
"""How many times as many samples are advised, where no count nearby will do."""


def off_the_beat(setup: Setup, point: OperatingPoint, count: int, warnings: Warnings) -> int:
    """`count` sample intervals or, if the setup leaves them free, a few more that go evenly round the orbit."""
    if setup.pulsed or point.static or point.orbits is None:
        return count
    counts = count + np.arange(_TRIED)
    orbits = point.orbits[:: divide_up(len(point.orbits), _MOST_POINTS)]
    bias = _bias(orbits, setup.duration, counts)
    best = int(np.maximum(bias, _UNSEEN).argmin())
    free = setup.run.sample_interval is None and setup.run.step is None
    taken = best if free else 0
    if bias[taken] > _VISIBLE:
        advised = counts[best]
        if bias[best] > _VISIBLE:
            advised = _DENSER * advised + 1
        warnings.add(
            "The samples keep meeting the beat of the tones at the same phases, so averages over time may be off by "
            f"{bias[taken]:.0%}, above all those that include the mean field. "
            f"Use {keys({'run.sample_interval': float(setup.duration / advised)}, setup.si)}."
        )
    return int(counts[taken])


def _bias(orbits: Sequence[Orbit], duration: float, counts: np.ndarray) -> np.ndarray:
    """Of an average over the samples, for each of these counts of them."""
    frequencies, depths = np.hstack([_beats(orbit) for orbit in orbits])
    turns_per_sample = np.outer(duration / counts, frequencies / (2 * np.pi))
    whole_turns = turns_per_sample.round()
    # A beat that the samples fold down to a few cycles of the run does not average out over its second half.
    cycles = abs(turns_per_sample - whole_turns) * counts[:, None] / 2
    folded = whole_turns != 0
    return (depths * folded / (1 + np.pi * cycles)).max(axis=1)


def _beats(orbit: Orbit) -> np.ndarray:
    """(2, beats): the frequencies at which the square of any state swings, and how far it does, relatively."""
    sizes = abs(orbit.coefficients)
    shares = (sizes / (sizes.max(axis=0) + 1e-300)).max(axis=1)
    strongest = np.argsort(-shares, kind="stable")[:_MOST_LINES]
    frequencies, shares = orbit.frequencies[strongest], shares[strongest]
    differences = np.subtract.outer(frequencies, frequencies)
    depths = np.outer(shares, shares)
    return np.array([differences.ravel(), depths.ravel()])
