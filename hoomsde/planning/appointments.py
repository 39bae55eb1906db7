"""Times that were asked for, which the samples must meet."""

import numpy as np

from hoomsde.errors import Warnings
from hoomsde.planning.advice import keys
from hoomsde.runfile import Setup

_UNSEEN = 2e-3
"""Radians, at the fastest rate, by which a sample may miss."""
_VISIBLE = 0.02
"""A miss that is warned of."""
_ROUNDING = 1e-9
"""Of a sample interval."""


def meeting_snapshots(setup: Setup, counts: np.ndarray, rate: float) -> np.ndarray:
    """Those of these `counts` of sample intervals that meet every snapshot or, if none does, that come nearest.

    rate: the fastest at which any state changes.
    """
    misses = np.zeros(len(counts))
    for time in setup.output.snapshots:
        misses = np.maximum(misses, _miss(time, setup.duration, counts))
    if (misses == 0).any():
        return counts[misses == 0]
    return counts[misses <= max(_UNSEEN / rate, 2 * misses.min())]


def warn_of_moved_snapshots(setup: Setup, count: int, rate: float, warnings: Warnings) -> None:
    """For a run with this `count` of sample intervals."""
    times = np.array(setup.output.snapshots)
    misses = _miss(times, setup.duration, count)
    if not len(times) or misses.max() * rate <= _VISIBLE:
        return
    interval = setup.duration / count
    asked = float(times[misses.argmax()])
    nearest = [round(time / interval) * interval for time in setup.output.snapshots]
    warnings.add(
        f"The snapshot at t = {asked:.6g} is taken at the nearest sample, t = {nearest[misses.argmax()]:.6g}, and the "
        f"state may differ there. Give a run.sample_interval that divides each of output.snapshots and run.duration, "
        f"or ask for times that are multiples of {keys({'run.sample_interval': interval}, setup.si)}."
    )


def _miss(time: float | np.ndarray, duration: float, counts: int | np.ndarray) -> np.ndarray:
    """How far `time` is from the nearest sample."""
    place = time / duration * counts
    off = abs(place - np.round(place))
    return np.where(off > _ROUNDING, off * duration / counts, 0.0)
