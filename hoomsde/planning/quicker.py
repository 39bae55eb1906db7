"""Which other model would do a long run much sooner, and still hold."""

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hoomsde.errors import InputError
from hoomsde.models import Model, build_model
from hoomsde.models.quantities import Quantity
from hoomsde.planning import spectra
from hoomsde.planning.advice import keys
from hoomsde.planning.lines import NEGLIGIBLE_GROWTH, Lines
from hoomsde.planning.sampling import MOST_SAMPLES
from hoomsde.planning.settling import SETTLED
from hoomsde.planning.size import count_trajectories
from hoomsde.runfile import Setup
from hoomsde.runfile.model_table import GENERAL_MODELS
from integrators import SDEError
from integrators.compiler.blocks import LANES

Axes = Mapping[str, Sequence[Any]]
_UNTRUNCATED = "nonlinear"
"""Whoever names any other model wants that model's own answer."""
_LEAST_GAIN = 4.0
_AT_ONCE = 1.0
"""Seconds. Of models that are all so quick, that which approximates least is named."""
_STEPS_PER_RADIAN = 3
_SECONDS_PER_STEP = 8e-9
_COST_OF_A_SAMPLE = 4
"""In steps."""
_MOST_POINTS = 16
"""Of a sweep, at which a model is tried."""
_LONGEST = 1e12
"""Seconds. It stands for a run that was refused, so that costs can still be compared."""
_LONG_WAIT = 0.02
"""To settle, against the run's duration."""


class _Candidate(NamedTuple):
    """Of two, the lesser is the better: by time, and then by how little it approximates."""

    seconds: float
    averaged: bool
    has_step_error: bool


def least_seconds(setup: Setup, axes: Axes) -> float:
    """On one core, over the grid `axes`, before anything is planned. Planning a very long run takes a while itself."""
    if not (setup.device and setup.run.duration) or setup.pulsed or setup.run.step:
        return 0.0
    rates = [abs(complex(cavity.kappa / 2, cavity.detuning)) for cavity in setup.device.cavities]
    rates += [mirror.omega_m for mirror in setup.device.mechanics]
    trajectories = count_trajectories(setup.run, noisy=setup.model.noise != "none")
    points = math.prod(map(len, axes.values()))
    lanes = max(trajectories * points, LANES)
    return _STEPS_PER_RADIAN * max(rates) * setup.duration * lanes * _SECONDS_PER_STEP


def quicker_keys(setup: Setup, seconds: float, axes: Axes) -> str | None:
    """The keys to paste for the quickest such model, if there is one.

    seconds: what the run would take as it stands.
    axes: the grid of a sweep, at whose points the model must hold too. Empty for a single run.
    """
    untruncated = setup.model.name == _UNTRUNCATED and not (setup.twin or setup.model.representation)
    sweeps_the_model = any(key.startswith(("model.", "twin.")) for key in axes)
    if not (untruncated and setup.device) or sweeps_the_model:
        return None
    seconds = min(seconds, _LONGEST)
    found = []
    with warnings.catch_warnings(action="ignore"), suppress(InputError, SDEError):
        found = _candidates(setup, seconds, axes)
    if not found:
        return None
    best, changes = min(found, key=lambda each: each[0])
    if best.seconds * _LEAST_GAIN > seconds:
        return None
    advice = keys(changes, setup.si)
    if setup.run.step:
        advice += ", with run.step left out"
    return advice


def _candidates(setup: Setup, seconds: float, axes: Axes) -> list[tuple[_Candidate, dict[str, Any]]]:
    """Each other model that holds, with the keys that make it."""
    points, whole, in_sweep = _points(setup, axes), build_model([setup]), bool(axes)
    found = []
    for name in GENERAL_MODELS:
        if name == _UNTRUNCATED:
            continue
        with suppress(InputError, SDEError):
            model, changes = _named(setup, name, points)
            changed = setup.replace(changes)
            if not _holds(changed, model, spectra.choose_quantities(setup, whole, in_sweep), in_sweep):
                continue
            wanted = spectra.choose_quantities(setup, whole, in_sweep=True)
            others = (point.replace(changes) for point in points)
            if all(_holds(other, build_model([other]), wanted, in_sweep=True) for other in others):
                needed = seconds * _cost(changed, model, in_sweep) / _cost(setup, whole, in_sweep)
                found.append(
                    (_Candidate(max(needed, _AT_ONCE), model.hints.averaged, model.hints.scheme != "exact"), changes)
                )
    return found


def _points(setup: Setup, axes: Axes) -> list[Setup]:
    """Some points of a grid, spread from its first to its last."""
    shape = tuple(map(len, axes.values()))
    if not shape:
        return []
    per_axis = max(int(_MOST_POINTS ** (1 / len(shape)) + 1e-9), 2)
    places = [np.unique(np.linspace(0, size - 1, per_axis).round().astype(int)) for size in shape]
    grid = np.stack(np.meshgrid(*places), axis=-1).reshape(-1, len(shape))
    points = []
    for place in grid[: 4 * _MOST_POINTS]:
        changes = {key: axes[key][index] for key, index in zip(axes, place, strict=True)}
        points.append(setup.replace(changes))
    return points


def _named(setup: Setup, name: str, points: list[Setup]) -> tuple[Model, dict[str, Any]]:
    """The model of that name, with the keys that make it. It starts settled where that helps, and all `points` can."""
    changes: dict[str, Any] = {"model.name": name}
    if setup.run.scheme != "auto":
        changes["run.scheme"] = "auto"
    model = build_model([setup.replace(changes)])
    if _waits_to_settle(setup, model):
        settled = changes | {"run.initial": "settled"}
        with suppress(InputError):  # some point has no stationary state
            models = [build_model([each.replace(settled)]) for each in (setup, *points)]
            return models[0], settled
    return model, changes


def _holds(setup: Setup, model: Model, wanted: list[Quantity], in_sweep: bool) -> bool:
    """Whether the model's conditions are met, and it gives the `wanted` spectra."""
    if model.doubts or spectra.choose_quantities(setup, model, in_sweep) != wanted:
        return False
    if model.hints.bounded:
        return True
    return Lines(model, model.variables, setup.duration).growth * setup.duration < NEGLIGIBLE_GROWTH


def _waits_to_settle(setup: Setup, model: Model) -> bool:
    """Whether much of the run would go by before its averages begin, from a start that nobody chose."""
    lines = Lines(model, model.variables, setup.duration)
    if not (model.noisy and lines.stable) or model.operating_point.orbits is None:
        return False
    if "initial" in setup.tables.get("run", {}):
        return False
    return lines.settling_times(SETTLED)[0] > _LONG_WAIT * setup.duration


def _cost(setup: Setup, model: Model, in_sweep: bool) -> float:
    """Roughly, in steps of one trajectory."""
    exact = model.hints.scheme == "exact"
    quantities = spectra.choose_quantities(setup, model, in_sweep)
    lines = spectra.lines_of(model, quantities, setup.duration)

    samples: float = MOST_SAMPLES["pulsed"]
    if setup.run.sample_interval:
        samples = setup.duration / setup.run.sample_interval
    if quantities:
        zoom, band = spectra.choose_zoom(setup, model, quantities, lines, exact), lines.band
        if zoom and spectra.can_mix(model, quantities, zoom, exact):
            band = 2 * zoom.span
        samples = max(samples, 2 * band * setup.duration / math.pi)
    elif exact and setup.output.modes:
        samples = MOST_SAMPLES["shots"]
    if exact:
        return _COST_OF_A_SAMPLE * samples

    rate = max(lines.fastest, model.hints.signal_rate)
    return _STEPS_PER_RADIAN * rate * _time_stepped(model, setup.duration) + _COST_OF_A_SAMPLE * samples


def _time_stepped(model: Model, duration: float) -> float:
    """Leaps through the dark cost next to nothing."""
    if not model.hints.dark:
        return duration
    lit = np.diff(model.hints.dark.busy.clip(0, duration)).sum()
    return min(lit, duration) or duration
