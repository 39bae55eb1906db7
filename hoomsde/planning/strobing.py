"""Samples that keep meeting a period at the same phases. A mean over them is then no mean over time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hoomsde.errors import Warnings
from hoomsde.models import Model
from hoomsde.models.own_signals import each_point
from hoomsde.planning.advice import keys
from hoomsde.planning.clock import divide_up
from hoomsde.planning.lines import Lines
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
_MOST_HARMONICS = 512
"""Of all periods together."""
_LEAST_CYCLES = 4
"""What recurs less often in a run has no period."""
_CELLS = 2**17
"""Over which a function is averaged, in search of its period."""
_PADDING = 4
_LEAST_SHARE = 1e-3
"""Of a function's power, that a line must hold."""


def off_the_beat(setup: Setup, model: Model, lines: Lines, counts: np.ndarray, warnings: Warnings) -> int:
    """Among the first of these ascending `counts` of sample intervals, one that goes evenly round every period."""
    beats = np.hstack([np.empty((2, 0)), *_beats(setup, model, lines, setup.duration / counts[0])])
    if not beats.size:
        return int(counts[0])
    taken, bias = _least_biased(beats, setup.duration, counts[:_TRIED])
    if bias > _VISIBLE:
        advised, its_bias = _least_biased(beats, setup.duration, counts[0] + np.arange(_TRIED))
        if its_bias > _VISIBLE:
            advised, _ = _least_biased(beats, setup.duration, _DENSER * counts[0] + np.arange(_TRIED))
        period = "the beat of the tones" if setup.device and not setup.pulsed else "a period of the drive"
        warnings.add(
            f"The samples keep meeting {period} at the same phases, so averages over time may be off by "
            f"{min(bias, 1):.0%}, above all those that include the mean field. "
            f"Use {keys({'run.sample_interval': float(setup.duration / advised)}, setup.si)}."
        )
    return taken


def _least_biased(beats: np.ndarray, duration: float, counts: np.ndarray) -> tuple[int, float]:
    """The first of the `counts` that is good enough, or else the best; and the bias of an average over its samples."""
    frequencies, depths = beats
    turns_per_sample = np.outer(duration / counts, frequencies / (2 * np.pi))
    whole_turns = turns_per_sample.round()
    # A beat that the samples fold down to a few cycles of the run does not average out over its second half.
    cycles = abs(turns_per_sample - whole_turns) * counts[:, None] / 2
    folded = whole_turns != 0
    bias = (depths * folded / (1 + np.pi * cycles)).max(axis=1)
    best = int(np.maximum(bias, _UNSEEN).argmin())
    return int(counts[best]), float(bias[best])


def _beats(setup: Setup, model: Model, lines: Lines, interval: float) -> Iterator[np.ndarray]:
    """Arrays (2, beats): the frequencies at which the square of any state swings, and how far it does, relatively."""
    point = model.operating_point
    if not setup.pulsed and point.orbits is not None:
        if not point.static:
            yield from map(_beats_of_orbit, _some(point.orbits))
        return
    if interval * lines.band < 1:  # the samples follow all that happens
        return
    fundamentals = set(_some(model.hints.frequencies))
    for signal in point.problem.signals.values():
        for source in _some(each_point(signal)):
            fundamentals.update(_fundamentals(source, setup.duration))
    recurring = [each for each in sorted(fundamentals) if each * setup.duration > 2 * np.pi * _LEAST_CYCLES]
    for fundamental in recurring:
        harmonics = fundamental * np.arange(1, max(_MOST_HARMONICS // len(recurring), 2) + 1)
        # A state follows a signal up to its own fastest rate, and the signal's harmonics fade beyond the signal's.
        followed = np.minimum(lines.fastest / harmonics, 1)
        present = np.minimum(max(model.hints.signal_rate, fundamental) / harmonics, 1)
        yield np.array([harmonics, followed * present**2])


def _some(items: Any) -> Any:
    return items[:: max(divide_up(len(items), _MOST_POINTS), 1)]


def _beats_of_orbit(orbit: Orbit) -> np.ndarray:
    sizes = abs(orbit.coefficients)
    shares = (sizes / (sizes.max(axis=0) + 1e-300)).max(axis=1)
    strongest = np.argsort(-shares, kind="stable")[:_MOST_LINES]
    frequencies, shares = orbit.frequencies[strongest], shares[strongest]
    differences = np.subtract.outer(frequencies, frequencies)
    depths = np.outer(shares, shares)
    return np.array([differences.ravel(), depths.ravel()])


def _fundamentals(source: Any, duration: float) -> list[float]:
    """The frequencies at which a signal repeats. A train states its own, and that of any other shape is measured."""
    tones = getattr(getattr(source, "drive", source), "tones", ())
    trains = [2 * np.pi / tone.period for tone in tones if tone.repeat >= _LEAST_CYCLES]
    if any(tone.envelope.heights is None or len(tone.envelope.heights) > _MOST_LINES for tone in tones):
        return trains + _lowest_line(source.average(np.linspace(0, duration, _CELLS + 1)), duration)
    return trains


def _lowest_line(values: np.ndarray, duration: float) -> list[float]:
    """The frequency of the lowest strong line in these evenly spaced values, if any is sharp."""
    changes = (values.real if not values.imag.any() else abs(values)) * 1.0
    changes -= changes.mean()
    power = abs(np.fft.rfft(changes * np.hanning(len(changes)), _PADDING * len(changes))) ** 2
    beside = 3 * _PADDING
    peaks = np.flatnonzero(power > max(power.max() / 2, _LEAST_SHARE * power.sum() / beside))
    for k in peaks[(peaks >= beside) & (peaks < len(power) - beside)]:
        is_summit = power[k] >= max(power[k - 1], power[k + 1])
        if is_summit and max(power[k - beside], power[k + beside]) < power[k] / 10:
            before, at, after = np.log(power[k - 1 : k + 2])
            summit = k + (before - after) / (2 * (before - 2 * at + after))
            return [2 * np.pi * summit / (_PADDING * duration)]
    return []
