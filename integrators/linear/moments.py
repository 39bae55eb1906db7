"""The mean and the covariance in time, from the same transitions that step trajectories."""

from collections.abc import Iterable

import numpy as np

from integrators.equations.problem import Problem
from integrators.errors import SDEError
from integrators.linear.dynamics import Dynamics
from integrators.linear.orbit import Orbit
from integrators.linear.steady import Steady
from integrators.linear.transient import Transient
from integrators.linear.transition import Transition

_VALUES_AT_ONCE = 2**18
_MOST_BYTES = 2**30


def history(
    problem: Problem, start: Orbit | np.ndarray, covariance: np.ndarray, times: np.ndarray, point: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The mean (times, rows) and covariance (times, rows, rows) of the linearised equations, carriers applied.

    `times` are evenly spaced from the problem's start. There the states lie on the orbit or at the vector `start`,
    with the given `covariance`. Integrals build up from then on, and are never reset.
    """
    dynamics, times = Dynamics(problem, point), np.asarray(times, float)
    motion, states, size = dynamics.checked(start), dynamics.states, dynamics.size
    rates = {name: dynamics.carrier(name) for name in problem.sde.layout.names}
    tick = _spacing(times, dynamics.start)
    if np.shape(covariance) != (states, states):
        raise SDEError(f"the initial covariance must have the shape {(states, states)}, not {np.shape(covariance)}")
    if 8 * len(times) * size**2 > _MOST_BYTES:
        raise SDEError(f"the covariances of {size} rows at {len(times)} times would take over 1 GB: take fewer times")
    means, covariances = np.zeros((len(times), size + 1)), np.zeros((len(times), size + 1, size + 1))
    means[0, :states], means[0, size] = motion(times[0]) if isinstance(motion, Orbit) else motion, 1.0
    covariances[0, :states, :states] = covariance
    with np.errstate(over="ignore", invalid="ignore"):
        steps = (
            step for part in _transitions(dynamics, motion, tick, len(times) - 1) for step in zip(*part, strict=True)
        )
        for k, (flow, noise) in enumerate(steps):
            means[k + 1], covariances[k + 1] = flow @ means[k], flow @ covariances[k] @ flow.T + noise
    finite = np.isfinite(covariances).all(axis=(1, 2)) & np.isfinite(means).all(axis=1)
    if not finite.all():
        raise SDEError(f"the linearised equations grow out of all bounds by t = {times[finite.argmin()]:g}")
    for name, rate in rates.items():
        if rate:
            rows, cos, sin = problem.sde.layout.rows(name), np.cos(rate * times), np.sin(rate * times)
            turn = np.moveaxis(np.array([[cos, sin], [-sin, cos]]), -1, 0)
            means[:, rows] = (turn @ means[:, rows, None])[..., 0]
            covariances[:, rows] = turn @ covariances[:, rows]
            covariances[:, :, rows] = covariances[:, :, rows] @ turn.mT
    return means[:, :size], covariances[:, :size, :size]


def _spacing(times: np.ndarray, start: float) -> float:
    if times.ndim == 1 and len(times):
        tick = (times[-1] - start) / max(len(times) - 1, 1)
        even = np.abs(times - start - tick * np.arange(len(times))).max() <= 1e-6 * tick
        if even and (tick > 0) == (len(times) > 1):
            return float(tick)
    raise SDEError(f"times must ascend evenly from {start:g}")


def _transitions(dynamics: Dynamics, motion: Orbit | np.ndarray, tick: float, ticks: int) -> Iterable[Transition]:
    if not ticks:
        return ()
    if not (isinstance(motion, Orbit) and dynamics.steady):
        return Transient(dynamics, motion, tick, ticks)
    steady, chunk = Steady(dynamics, motion, tick), max(_VALUES_AT_ONCE // dynamics.size**2, 1)
    edges = dynamics.start + np.arange(ticks + 1) * tick
    return (steady(edges[first : first + chunk + 1]) for first in range(0, ticks, chunk))
