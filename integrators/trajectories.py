"""The plainest use: integrate a small ensemble and return its trajectories."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from integrators.equations.problem import Problem, by_name, checked, common_size
from integrators.equations.sde import SDE
from integrators.equations.signals import as_numbers
from integrators.errors import SDEError
from integrators.schemes import find_scheme
from integrators.stepping.ensemble import Clock, Ensemble
from integrators.stepping.stepper import Stepper

_STRETCH = 1024


def integrate(
    sde: SDE,
    values: Mapping[Any, Any],
    initial: Mapping[Any, Any],
    *,
    step: float,
    steps: int,
    scheme: str = "auto",
    trajectories: int = 1,
    seed: int = 0,
    sample_every: int = 1,
    increments: np.ndarray | None = None,
    areas: np.ndarray | None = None,
    about: Mapping[Any, Any] | None = None,
    start: float = 0.0,
) -> dict[str, np.ndarray]:
    """Each variable by name, as (trajectories, samples). An integral has one sample fewer than a state.

    `values` and `initial` are keyed by symbol or name; an initial value is a number, or one for each
    trajectory. `increments` (steps, real noises, trajectories) replaces the generator: each has variance
    `step`, and a complex noise is (dW₁ + i dW₂)/√2 of two in a row. Where the scheme needs them, `areas`
    (steps, pairs, trajectories) are the Lévy areas of `sde.noncommuting`. A noise that enters integrals
    alone is still drawn. Exponential schemes linearise about `about`; without it they advance only the
    affine terms exactly. Time begins at `start`.
    """
    _check_counts(step, steps=steps, sample_every=sample_every, trajectories=trajectories, seed=seed)
    if increments is not None:
        if find_scheme(scheme).exact_noise:
            raise SDEError(f'the scheme "{scheme}" needs more of a path than its increments. Use "auto"')
        increments = _real_array("increments", increments, steps, sde.noise_layout.size)
    elif areas is not None:
        raise SDEError("areas belong to a Brownian path: give its increments too")
    states = initial_states(sde, initial)
    count = trajectories if increments is None else increments.shape[-1]
    linearised = about is not None
    about = by_name(about) if linearised else {name: np.mean(v) for name, v in states.items()}
    if unknown := about.keys() - {symbol.name for symbol in sde.states + sde.coefficients}:
        raise SDEError(f"about gives {', '.join(sorted(unknown))}, which is neither state nor coefficient")
    problem = Problem(sde, values, about, linearised, start)
    for what, size in (("an initial state", common_size(states)), ("a coefficient", problem.points)):
        if size not in (1, count):
            raise SDEError(f"{what} has {size} values, but there are {count} trajectories")
    x = np.broadcast_to(sde.layout.pack(states), (count, sde.layout.size))
    stepper = Stepper(problem, scheme, Clock(step, sample_every))
    supplied = None if increments is None else _unit_noise(stepper, increments, areas)
    ensemble = Ensemble.start(stepper.kernel, x, seed, np.arange(count), np.arange(count) % problem.points)
    samples = [stepper.first_sample(ensemble).samples[..., :count]]
    for first in range(0, steps, _STRETCH):
        part = None if supplied is None else supplied[first : first + _STRETCH]
        samples.append(stepper.advance(ensemble, min(_STRETCH, steps - first), part).samples[..., :count])
    if not ensemble.alive.all():
        raise SDEError(_why_stopped(ensemble, problem.start, step))
    series = sde.layout.unpack(np.concatenate(samples), axis=1)
    return {x.name: series[x.name].T[:, int(x in sde.integrals) :] for x in sde.variables}


def initial_states(sde: SDE, initial: Mapping[Any, Any]) -> dict[str, Any]:
    """`initial` by name, once it is seen to give each state a finite value of its kind."""
    given, names = by_name(initial), [x.name for x in sde.states]
    if given.keys() != set(names):
        raise SDEError(f"initial must give each of {names}, not {list(given)}")
    for x in sde.states:
        checked(x, given[x.name], "a finite number at the start")
    return {name: as_numbers(value)[()] for name, value in given.items()}


def _why_stopped(ensemble: Ensemble, start: float, step: float) -> str:
    first = np.argmin(np.where(ensemble.alive, np.inf, ensemble.age))
    time = f"t = {start + (ensemble.age[first] + 1) * step:g}"
    if ensemble.undefined[first]:
        return (
            f"a trajectory became undefined before {time}, by the root or logarithm of a negative value or by 0/0: "
            "write Max(x, 0) under the root, or shorten the step"
        )
    return f"a trajectory diverged before {time}: shorten the step, or the run if the equations are unstable"


def _check_counts(step: float, **counts: int) -> None:
    if not (isinstance(step, Real) and 0 < step < np.inf):
        raise SDEError(f"step must be a positive number, not {step!r}")
    for name, count in counts.items():
        least = 0 if name == "seed" else 1
        if not isinstance(count, Integral) or count < least:
            raise SDEError(f"{name} must be an integer of at least {least}, not {count!r}")
    if counts["steps"] % counts["sample_every"]:
        raise SDEError("steps must be a multiple of sample_every")


def _real_array(name: str, given: Any, steps: int, rows: int) -> np.ndarray:
    array = np.asarray(given)
    fits = array.ndim == 3 and array.shape[:2] == (steps, rows) and array.shape[2] > 0
    if not (fits and array.dtype.kind in "iuf" and np.isfinite(array).all()):
        raise SDEError(f"{name} must be real and finite, of shape ({steps}, {rows}, trajectories)")
    return array


def _unit_noise(stepper: Stepper, increments: np.ndarray, areas: np.ndarray | None) -> np.ndarray:
    kernel, step = stepper.kernel, stepper.clock.step
    unit = increments[:, list(kernel.noise_rows)] / np.sqrt(step)
    if not kernel.area_pairs:
        return unit
    shape = len(increments), len(kernel.area_pairs), increments.shape[2]
    if np.shape(() if areas is None else areas) != shape:
        raise SDEError(
            f"the noises {kernel.area_pairs} do not commute, so this scheme needs their Lévy areas beside "
            f'the increments, of shape {shape}. "euler" needs none'
        )
    return np.concatenate([unit, _real_array("areas", areas, *shape[:2]) / step], axis=1)
