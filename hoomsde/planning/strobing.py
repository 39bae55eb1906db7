"""Samples that keep meeting an orbit at the same phases. A mean over them is then no mean over time."""

import numpy as np

from hoomsde.errors import Warnings
from hoomsde.models import Model
from hoomsde.planning.advice import keys
from integrators.linear.orbit import Orbit

_UNSEEN, _VISIBLE = 2e-3, 0.02
_MOST_LINES = 16
_MOST_POINTS = 64
_TRIED = 200


def _beats(orbit: Orbit) -> np.ndarray:
    """(2, beats): the frequencies at which the square of any state swings, and how far it does, relatively."""
    sizes = abs(orbit.coefficients)
    shares = (sizes / (sizes.max(axis=0) + 1e-300)).max(axis=1)
    strongest = np.argsort(-shares, kind="stable")[:_MOST_LINES]
    frequencies, shares = orbit.frequencies[strongest], shares[strongest]
    return np.array([np.subtract.outer(frequencies, frequencies).ravel(), np.outer(shares, shares).ravel()])


def off_the_beat(model: Model, count: int, may_change: bool, warnings: Warnings) -> int:
    """`count` sample intervals, or a few more whose samples go evenly round the orbit."""
    point, setup = model.operating_point, model.setup
    if setup.pulsed or point.static or point.orbits is None:
        return count
    frequencies, depths = np.hstack([_beats(orbit) for orbit in point.orbits[:: -(-model.points // _MOST_POINTS)]])
    counts = count + np.arange(_TRIED)
    turns = np.outer(setup.duration / counts, frequencies / (2 * np.pi))
    # A beat that the samples fold down to a few cycles of the run does not average out over its second half.
    cycles = abs(turns - turns.round()) * counts[:, None] / 2
    bias = (depths * (turns.round() != 0) / (1 + np.pi * cycles)).max(axis=1)
    best = int(np.maximum(bias, _UNSEEN).argmin())
    if (left := bias[best if may_change else 0]) > _VISIBLE:
        interval = setup.duration / (counts[best] if bias[best] <= _VISIBLE else 8 * counts[best] + 1)
        warnings.add(
            "The samples keep meeting the beat of the tones at the same phases, so averages over time may be off by "
            f"{left:.0%}, above all those that include the mean field. "
            f"Use {keys({'run.sample_interval': float(interval)}, setup.si)}."
        )
    return int(counts[best]) if may_change else count
