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
"""Steps taken at once, which bounds the memory for their noise and their tables of signals."""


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
    """Integrates dx = f(x) dt + G(x) dW with a fixed step, and returns every trajectory.

    sde: the equations.
    values: each coefficient, by symbol or name: a number or a function of time, or one for each trajectory.
    initial: each state at the start, by symbol or name: a number, or one for each trajectory.
    step: the length of a step, in the equations' unit of time.
    steps: how many to take, a multiple of `sample_every`.
    scheme: the name of a scheme, such as "euler" or "milstein". "auto" is "exp-midpoint".
    trajectories: how many to integrate, unless `increments` decide that.
    seed: of the random numbers.
    sample_every: the steps from one sample to the next.
    increments: (steps, real noises, trajectories), a Brownian path to follow in place of the generator's.
    areas: (steps, pairs, trajectories), that path's Lévy areas for `sde.noncommuting`, if the scheme needs them.
    about: where exponential schemes linearise. Without it they advance only the affine terms exactly.
    start: the time of the first sample.

    Each increment has variance `step`, and a complex noise is (dW₁ + i dW₂)/√2 of two in a row. A noise that
    enters integrals alone is still drawn.

    Returns each variable by name, as (trajectories, samples). A state's first sample is that of the start. An integral
    is its mean between two samples, so it has one fewer. Raises `SDEError` if a trajectory diverges or becomes NaN.

    >>> import sympy as sp
    >>> from integrators import SDE, dt, integrate
    >>> x, gamma, dW = sp.symbols("x gamma dW", real=True)
    >>> sde = SDE({x: -gamma * x * dt + dW}, [dW])
    >>> paths = integrate(sde, {gamma: 0.5}, {x: 1.0}, step=0.01, steps=100, sample_every=10, trajectories=4)
    >>> paths["x"].shape
    (4, 11)
    """
    _check_counts(step, steps=steps, sample_every=sample_every, trajectories=trajectories, seed=seed)
    if increments is not None:
        if find_scheme(scheme).exact_noise:
            raise SDEError(f'the scheme "{scheme}" needs more of a path than its increments. Use "auto"')
        increments = _real_array("increments", increments, steps, sde.noise_layout.size)
        trajectories = increments.shape[-1]
    elif areas is not None:
        raise SDEError("areas belong to a Brownian path: give its increments too")

    states = initial_states(sde, initial)
    problem = Problem(sde, values, _origin(sde, about, states), linearised=about is not None, start=start)
    _check_size("an initial state", common_size(states), trajectories)
    _check_size("a coefficient", problem.points, trajectories)

    x = np.broadcast_to(sde.layout.pack(states), (trajectories, sde.layout.size))
    stepper = Stepper(problem, scheme, Clock(step, sample_every))
    supplied = None if increments is None else _unit_noise(stepper, increments, areas)
    indices = np.arange(trajectories)
    ensemble = Ensemble.start(stepper.kernel, x, seed, indices, indices % problem.points)
    samples = _run(stepper, ensemble, steps, supplied, trajectories)
    if not ensemble.alive.all():
        raise SDEError(_why_stopped(ensemble, problem.start, step))

    paths = {name: series.T for name, series in sde.layout.unpack(samples, axis=1).items()}
    for integral in sde.integrals:  # no interval ends at the start
        paths[integral.name] = paths[integral.name][:, 1:]
    return paths


def _origin(sde: SDE, about: Mapping[Any, Any] | None, states: Mapping[str, Any]) -> dict[str, Any]:
    """`about` by name, or else the mean of the initial `states`."""
    if about is None:
        return {name: np.mean(value) for name, value in states.items()}
    origin = by_name(about)
    unknown = origin.keys() - {symbol.name for symbol in sde.states + sde.coefficients}
    if unknown:
        raise SDEError(f"about gives {', '.join(sorted(unknown))}, which is neither state nor coefficient")
    return origin


def _run(
    stepper: Stepper, ensemble: Ensemble, steps: int, supplied: np.ndarray | None, trajectories: int
) -> np.ndarray:
    """(samples, rows, trajectories), without the lanes that only fill up the last block."""
    samples = [stepper.first_sample(ensemble).samples[..., :trajectories]]
    for first in range(0, steps, _STRETCH):
        noise = None if supplied is None else supplied[first : first + _STRETCH]
        stretch = stepper.advance(ensemble, min(_STRETCH, steps - first), noise)
        samples.append(stretch.samples[..., :trajectories])
    return np.concatenate(samples)


def initial_states(sde: SDE, initial: Mapping[Any, Any]) -> dict[str, Any]:
    """`initial` by name, once it is seen to give each state a finite value of its kind."""
    given = by_name(initial)
    names = [x.name for x in sde.states]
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


def _check_size(what: str, size: int, trajectories: int) -> None:
    if size not in (1, trajectories):
        raise SDEError(f"{what} has {size} values, but there are {trajectories} trajectories")


def _real_array(name: str, given: Any, steps: int, rows: int) -> np.ndarray:
    array = np.asarray(given)
    fits = array.ndim == 3 and array.shape[:2] == (steps, rows) and array.shape[2] > 0
    if not (fits and array.dtype.kind in "iuf" and np.isfinite(array).all()):
        raise SDEError(f"{name} must be real and finite, of shape ({steps}, {rows}, trajectories)")
    return array


def _unit_noise(stepper: Stepper, increments: np.ndarray, areas: np.ndarray | None) -> np.ndarray:
    """The path as the kernel takes it: increments over √step, then any areas over the step."""
    kernel = stepper.kernel
    step = stepper.clock.step
    unit = increments[:, list(kernel.noise_rows)] / np.sqrt(step)
    if not kernel.area_pairs:
        return unit
    shape = len(increments), len(kernel.area_pairs), increments.shape[2]
    if areas is None or np.shape(areas) != shape:
        raise SDEError(
            f"the noises {kernel.area_pairs} do not commute, so this scheme needs their Lévy areas beside "
            f'the increments, of shape {shape}. "euler" needs none'
        )
    unit_areas = _real_array("areas", areas, *shape[:2]) / step
    return np.concatenate([unit, unit_areas], axis=1)
