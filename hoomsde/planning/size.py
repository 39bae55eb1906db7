"""How many trajectories are run, how many are kept, and how far they may go."""

import numpy as np

from hoomsde.models import Model
from hoomsde.planning.resources import check_memory
from hoomsde.runfile.settings import OutputSettings, RunSettings

DEFAULT_TRAJECTORIES = 256
_KEEP = 16
_KEPT_BYTES = 2**28
"""The most that trajectories which nobody asked for may take."""
_COMPLEX_BYTES = 16
_STATISTICS_BYTES = 200
"""For each sample of each variable, at the moment when tallies and their report both exist."""
_THRESHOLD = 1e8
"""Against the natural size of the modes."""


def count_trajectories(run: RunSettings, noisy: bool) -> int:
    """At each point. Without noise they would all be the same."""
    if run.trajectories:
        return run.trajectories
    return DEFAULT_TRAJECTORIES if noisy else 1


def choose_threshold(run: RunSettings, model: Model) -> float:
    """The modulus of a mode at which its trajectory stops."""
    if run.threshold:
        return run.threshold
    point = model.operating_point
    spreads = [np.sqrt(np.max(variance)) for variance in model.start.variance.values()]
    return _THRESHOLD * float(max(model.hints.size, abs(point.start).max(), abs(point.centre).max(), *spreads))


def choose_keep(output: OutputSettings, model: Model, trajectories: int, intervals: int, in_sweep: bool) -> int:
    """How many of the `trajectories` are stored at every sample."""
    if output.keep == "all":
        return trajectories
    if output.keep is not None:
        return min(int(output.keep), trajectories)
    if in_sweep or model.partners:  # in positive-P, a single trajectory has no meaning
        return 0
    fitting = _KEPT_BYTES // (_COMPLEX_BYTES * len(model.variables) * intervals)
    return min(_KEEP, max(fitting, 1), trajectories)


def check_size(output: OutputSettings, model: Model, trajectories: int, intervals: int, keep: int) -> None:
    """Refuses a run whose result cannot fit in memory, before time is spent on its step."""
    series = intervals * len(model.variables) * (_STATISTICS_BYTES + _COMPLEX_BYTES * keep)
    values_per_shot = len(model.modes) * len(output.snapshots) + len(output.modes)
    shots = _COMPLEX_BYTES * trajectories * values_per_shot
    check_memory(model.points * (series + shots), rough=True)
