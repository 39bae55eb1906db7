"""When the stationary state begins: as linear theory predicts, and as the finished run shows."""

from typing import NamedTuple

import numpy as np

from hoomsde.common.dataset import Datasets
from hoomsde.engine.observers.statistics import variance_of
from hoomsde.errors import OfPoints
from hoomsde.models import Model
from hoomsde.planning.advice import keys, rounded
from hoomsde.planning.lines import NEGLIGIBLE_GROWTH, Lines
from hoomsde.runfile import Setup

SETTLED = 0.02
"""Variances count as settled within this share of their stationary values."""
_AMPLY_SETTLED = 1e-3
"""What a run waits for, if it has the time."""
_BRIEF_WAIT = 0.01
"""Against the run's duration."""
_HARDLY_DECAYS = 0.1
"""E-folds of the slowest variance, over the whole run."""
_OUT_OF_REACH = 1e8
"""A wait of so many times the run's duration is no advice."""
_FEWEST_SAMPLES = 8
"""After settling, to compare their first quarter with their last."""
_VISIBLE_DRIFT = 0.04
"""From that first quarter to the last, relatively."""
_STANDARD_ERRORS = 7
"""A drift is put down to chance up to so many."""
_VANISHED = 1e-12
"""Against a moment's largest value."""
_E_FOLDS_TO_SATURATE = 3
"""After fewer, an instability has hardly begun."""


class Settling(NamedTuple):
    time: float
    """When averages and spectra start."""
    warning: str = ""
    """If that is too early, a message that says so."""


def choose_settle(setup: Setup, model: Model, lines: Lines) -> Settling:
    """run.settle if it is given, and otherwise what linear theory suggests, up to half of the run."""
    if setup.pulsed:
        return Settling(setup.run.settle or 0.0)
    ample, needed = lines.settling_times(_AMPLY_SETTLED, SETTLED)
    settle = setup.run.settle
    if settle is None:
        settle = _time_to_wait(lines, setup.duration, ample, needed)
    if setup.device and lines.diffuses and not instability(setup, model, lines):
        return Settling(
            settle,
            "The run cannot settle: noise drives a mode that is not damped, so its averages depend on how long it is. "
            "Read them against time, or add damping.",
        )
    if settle >= needed:
        return Settling(settle)

    ample = rounded(ample, up=True)
    remedy = keys({"run.settle": ample, "run.duration": max(2 * ample, setup.duration)}, setup.si)
    lasting = model.hints.shares_stability and model.operating_point.orbits is not None
    can_start_settled = lines.stable and model.noisy and lasting
    if needed > _OUT_OF_REACH * setup.duration:
        remedy = 'Use run.initial = "settled", or read' if can_start_settled else "Read"
        return Settling(
            settle,
            "The run has not settled, and no run could: a mode is all but undamped, so it keeps what it starts with. "
            f"{remedy} its averages against time, or add damping.",
        )
    if can_start_settled:
        remedy = f'run.initial = "settled", or {remedy}'
    message = (
        f"The run has not settled by t = {settle:.3g}, where its averages and spectra start: that takes about "
        f"{needed:.3g}. Use {remedy}."
    )
    # The time that a point needs goes with the lifetime of its slowest mode.
    decay = -lines.rates.max(axis=-1)
    too_slow = (decay > 0) & (decay * settle < decay.min(where=decay > 0, initial=np.inf) * needed)
    return Settling(settle, OfPoints(message, np.flatnonzero(np.broadcast_to(too_slow, model.points))))


def _time_to_wait(lines: Lines, duration: float, ample: float, needed: float) -> float:
    if not lines.stable:
        return duration / 2
    if needed < _BRIEF_WAIT * duration and lines.narrowest * duration < _HARDLY_DECAYS:
        return 2 * needed  # the start is close enough, and no wait within this run would bring it closer
    return min(ample, duration / 2)


def unstable_points(setup: Setup, model: Model, lines: Lines) -> np.ndarray:
    """Those that `instability` speaks of."""
    grows = lines.rates.max(axis=-1) * setup.duration > NEGLIGIBLE_GROWTH
    return np.flatnonzero(np.broadcast_to(grows, model.points))


def instability(setup: Setup, model: Model, lines: Lines) -> str:
    """Why the operating point is unstable, if it is."""
    if setup.pulsed or lines.growth * setup.duration <= NEGLIGIBLE_GROWTH:
        return ""
    motion = "working point" if model.operating_point.static else "orbit"
    return f"The {motion} is unstable, with a growth rate of {lines.growth:.3g}.{_shifted_to_blue(setup, model)}"


def _shifted_to_blue(setup: Setup, model: Model) -> str:
    """A further sentence, if the first cavity amplifies only because the light has moved it."""
    point = model.operating_point
    if not (setup.device and setup.device.cavities and model.points == 1 and point.static):
        return ""
    cavity = setup.device.in_frames().cavities[0]
    tables = setup.tables
    if (tables.get("system") or tables["cavity"][cavity.name]).get("locked"):
        return ""
    rows = point.problem.sde.layout.rows(cavity.name)
    block = point.problem.linearisation()[0][0, rows, rows]
    shifted = (block[1, 0] - block[0, 1]) / 2
    if not cavity.detuning <= 0 < shifted:
        return ""
    return (
        f" The light's static force has moved the detuning from {cavity.detuning:.3g} to {shifted:+.3g}, "
        "where it amplifies. With `locked = true` the detuning counts from the shifted cavity."
    )


def still_changing(setup: Setup, model: Model, lines: Lines, datasets: Datasets, settle: float) -> str:
    """A message if the averages from the time `settle` on are of a run that has not come to rest."""
    time, remaining = datasets["time"].values, datasets["remaining"].values
    late = np.flatnonzero(time >= time[0] + settle)
    if setup.pulsed or len(late) < _FEWEST_SAMPLES or not remaining[:, -1].all():
        return ""
    unstable = instability(setup, model, lines)
    first, *_, last = np.array_split(late, 4)
    for name in model.modes:
        moments = {"mean_square": datasets[f"mean_square/{name}"].values}
        if model.noisy and remaining.min() > 1:
            moments["variance"] = variance_of(datasets, name)
        for group, values in moments.items():
            chance = _chance(datasets, f"{group}/{name}", values, last, model.noisy)
            if drift := _drift(values, first, last, chance):
                early, final, points = drift
                is_cause = unstable and np.isin(points, unstable_points(setup, model, lines)).all()
                message = (
                    f"The run has not settled: after run.settle the {group.replace('_', ' ')} of {name} goes from "
                    f"{early:.4g} to {final:.4g}, so its averages depend on how long it is. "
                    + (unstable if is_cause else "Lengthen run.settle and run.duration.")
                )
                return OfPoints(message, points)
    if unstable and model.noisy and lines.growth * settle < _E_FOLDS_TO_SATURATE:
        message = f"The run has not settled: its growth has hardly begun by run.settle. {unstable}"
        return OfPoints(message, unstable_points(setup, model, lines))
    return ""


def _chance(datasets: Datasets, path: str, values: np.ndarray, samples: np.ndarray, noisy: bool) -> np.ndarray:
    """Over the points, how far chance may move the moment `values`, relatively, at these `samples`."""
    chance = np.zeros(1)
    if noisy:
        chance = _STANDARD_ERRORS / np.sqrt(datasets["remaining"].values[:, -1])
    if f"{path}_stderr" in datasets:
        error = np.nan_to_num(datasets[f"{path}_stderr"].values[:, samples]).mean(axis=1)
        size = abs(values[:, samples].mean(axis=1)) + 1e-300
        chance = np.maximum(chance, _STANDARD_ERRORS * error / size)
    return chance


def _drift(
    values: np.ndarray, first: np.ndarray, last: np.ndarray, chance: np.ndarray
) -> tuple[float, float, np.ndarray] | None:
    """The means of `values` (points, times) over the `first` and `last` samples at a point where they differ.

    Then all points at which they do.
    """
    early, final = values[:, first].mean(axis=1), values[:, last].mean(axis=1)
    changed = abs(np.log(early.clip(1e-150) / final.clip(1e-150))) > _VISIBLE_DRIFT + chance
    # An oscillation moves the means of short windows too, but not the ranges that they cover.
    apart = (values[:, first].max(axis=1) < final) | (values[:, first].min(axis=1) > final)
    present = np.maximum(early, final) > _VANISHED * values.max(axis=1)
    drifting = changed & apart & present
    if not drifting.any():
        return None
    point = int(drifting.argmax())
    return early[point], final[point], np.flatnonzero(drifting)
