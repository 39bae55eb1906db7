"""How many trajectories are run, how many are kept, and how far they may go."""

import numpy as np

from hoomsde.errors import InputError
from hoomsde.limits import MAX_MAGNITUDE
from hoomsde.models import Model
from hoomsde.planning.extent import extent_of
from hoomsde.planning.resources import check_memory
from hoomsde.runfile import Setup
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
_SHARE_OF_EXTENT = 0.01
"""The extent errs on the large side, so less of a margin does for it."""


def count_trajectories(run: RunSettings, noisy: bool, listed: int = 0) -> int:
    """At each point. Without noise they would all be the same, unless so many starts are `listed`."""
    if listed and run.trajectories not in (None, listed):
        raise InputError(
            f"`initial` has arrays of {listed} values, but run.trajectories = {run.trajectories}. "
            "Give one value for each trajectory."
        )
    if listed:
        return listed
    if run.trajectories:
        return run.trajectories
    return DEFAULT_TRAJECTORIES if noisy else 1


def default_threshold(setup: Setup, model: Model) -> float:
    """The modulus of a mode at which its trajectory counts as diverged."""
    point = model.operating_point
    spreads = [np.sqrt(np.max(variance)) for variance in model.start.variance.values()]
    size = max(model.hints.size, abs(point.start).max(), abs(point.centre).max(), *spreads)
    if setup.equations:  # a device's start and hints hold its noise and its drives already
        size = max(size, _SHARE_OF_EXTENT * extent_of(model, setup.duration))
    return min(_THRESHOLD * float(size), MAX_MAGNITUDE)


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
