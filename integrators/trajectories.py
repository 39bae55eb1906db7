"""The plainest use: integrate a small ensemble and return its trajectories."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from integrators.ensemble import Clock, Ensemble
from integrators.errors import SDEError
from integrators.problem import Problem, by_name
from integrators.sde import SDE
from integrators.stepper import Stepper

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
) -> dict[str, np.ndarray]:
    """Each variable by name, as (trajectories, samples). An integral has one sample fewer than a state.

    `values` and `initial` are keyed by symbol or name; an initial value is a number, or one for each
    trajectory. `increments` (steps, real noises, trajectories) replaces the generator: each has variance
    `step`, and a complex noise is (dW₁ + i dW₂)/√2 of two in a row. Where the scheme needs them, `areas`
    (steps, pairs, trajectories) are the Lévy areas of `sde.noncommuting`. A noise that enters integrals
    alone is still drawn. Exponential schemes linearise about `about`, or else the mean initial state.
    """
    if not (step > 0 and steps > 0 and sample_every > 0 and steps % sample_every == 0 and trajectories > 0):
        raise SDEError("step, steps and trajectories must be positive, and steps a multiple of sample_every")
    start = initial_states(sde, initial)
    count = trajectories if increments is None else np.shape(increments)[-1]
    x = np.broadcast_to(sde.layout.pack(start), (count, sde.layout.size))
    problem = Problem(
        sde, values, {name: np.mean(v) for name, v in start.items()} if about is None else about
    )
    if problem.points not in (1, count):
        raise SDEError(f"a coefficient has {problem.points} values, but there are {count} trajectories")
    stepper = Stepper(problem, scheme, Clock(step, sample_every))
    supplied = None if increments is None else _unit_noise(stepper, sde, increments, areas, steps)
    ensemble = Ensemble.start(stepper.kernel, x, seed, np.arange(count), np.arange(count) % problem.points)
    samples = [x.T[None]]
    for first in range(0, steps, _STRETCH):
        part = None if supplied is None else supplied[first : first + _STRETCH]
        samples.append(stepper.advance(ensemble, min(_STRETCH, steps - first), part).samples[..., :count])
    if not ensemble.alive.all():
        raise SDEError(
            f"a trajectory diverged before t = {(ensemble.age.min() + 1) * step:g}: "
            "shorten the step, or the run if the equations are unstable"
        )
    series = sde.layout.unpack(np.concatenate(samples), axis=1)
    return {x.name: series[x.name].T[:, int(x in sde.integrals) :] for x in sde.variables}


def initial_states(sde: SDE, initial: Mapping[Any, Any]) -> dict[str, Any]:
    """`initial` by name, once it is seen to give each state a finite value of its kind."""
    given, names = by_name(initial), [x.name for x in sde.states]
    if given.keys() != set(names):
        raise SDEError(f"initial must give each of {names}, not {list(given)}")
    for x in sde.states:
        value = np.asarray(given[x.name])
        if (
            value.dtype.kind not in "iufc"
            or not np.isfinite(value).all()
            or (x.is_real and np.any(value.imag))
        ):
            raise SDEError(f"{x} must start at a finite {'real ' if x.is_real else ''}number, not {value}")
    return given


def _unit_noise(
    stepper: Stepper, sde: SDE, increments: np.ndarray, areas: np.ndarray | None, steps: int
) -> np.ndarray:
    kernel, step = stepper.kernel, stepper.clock.step
    if (
        np.ndim(increments) != 3
        or increments.shape[:2] != (steps, sde.noise_layout.size)
        or np.iscomplexobj(increments)
    ):
        raise SDEError(f"increments must be real, of shape ({steps}, {sde.noise_layout.size}, trajectories)")
    unit = increments[:, list(kernel.noise_rows)] / np.sqrt(step)
    if not kernel.area_pairs:
        return unit
    if areas is None or areas.shape != (steps, len(kernel.area_pairs), increments.shape[2]):
        raise SDEError(
            f"the noises {kernel.area_pairs} do not commute, so this scheme needs their Lévy areas beside the "
            f'increments, of shape ({steps}, {len(kernel.area_pairs)}, trajectories). "euler" needs none'
        )
    return np.concatenate([unit, areas / step], axis=1)
