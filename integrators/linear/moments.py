"""The mean and the covariance in time, from the same transitions that step trajectories.

mean → Φ mean + c        covariance → Φ covariance Φᵀ + Q
"""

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
"""About the most entries of the transitions on an orbit that are worked out together."""
_MOST_BYTES = 2**30
_UNEVEN = 1e-6
"""The share of their spacing by which times may be off an even grid."""


def history(
    problem: Problem, start: Orbit | np.ndarray, covariance: np.ndarray, times: np.ndarray, point: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The mean (times, rows) and covariance (times, rows, rows) of the linearised equations, carriers applied.

    `times` are evenly spaced from the problem's start. There the states lie on the orbit or at the vector `start`,
    with the given `covariance` (state rows, state rows). Integrals build up from then on, and are never reset.
    `point` picks one of the problem's points.
    """
    dynamics = Dynamics(problem, point)
    times = np.asarray(times, float)
    motion = dynamics.checked(start)
    states = dynamics.states
    size = dynamics.size
    rates = {name: dynamics.carrier(name) for name in problem.sde.layout.names}
    tick = _spacing(times, dynamics.start)
    if np.shape(covariance) != (states, states):
        raise SDEError(f"the initial covariance must have the shape {(states, states)}, not {np.shape(covariance)}")
    if 8 * len(times) * size**2 > _MOST_BYTES:
        raise SDEError(f"the covariances of {size} rows at {len(times)} times would take over 1 GB: take fewer times")

    means, covariances = _propagated(dynamics, motion, covariance, times, tick)
    finite = np.isfinite(covariances).all(axis=(1, 2)) & np.isfinite(means).all(axis=1)
    if not finite.all():
        raise SDEError(f"the linearised equations grow out of all bounds by t = {times[finite.argmin()]:g}")
    for name, rate in rates.items():
        if rate:
            _apply_carrier(means, covariances, problem.sde.layout.rows(name), rate * times)
    return means[:, :size], covariances[:, :size, :size]


def _spacing(times: np.ndarray, start: float) -> float:
    """The interval between `times`, which must ascend evenly from `start`. It is zero for a single time."""
    if times.ndim == 1 and len(times):
        tick = (times[-1] - start) / max(len(times) - 1, 1)
        unevenness = np.abs(times - start - tick * np.arange(len(times))).max()
        ascending = tick > 0 if len(times) > 1 else tick == 0
        if ascending and unevenness <= _UNEVEN * tick:
            return float(tick)
    raise SDEError(f"times must ascend evenly from {start:g}")


def _propagated(
    dynamics: Dynamics, motion: Orbit | np.ndarray, covariance: np.ndarray, times: np.ndarray, tick: float
) -> tuple[np.ndarray, np.ndarray]:
    """The means and covariances in the equations' own frame, with a last variable that is always 1."""
    states = dynamics.states
    rows = dynamics.size + 1
    means = np.zeros((len(times), rows))
    means[0, :states] = motion(times[0]) if isinstance(motion, Orbit) else motion
    means[0, -1] = 1.0
    covariances = np.zeros((len(times), rows, rows))
    covariances[0, :states, :states] = covariance
    k = 0
    with np.errstate(over="ignore", invalid="ignore"):
        for part in _transitions(dynamics, motion, tick, len(times) - 1):
            for flow, noise in zip(part.flow, part.noise, strict=True):
                means[k + 1] = flow @ means[k]
                covariances[k + 1] = flow @ covariances[k] @ flow.T + noise
                k += 1
    return means, covariances


def _transitions(dynamics: Dynamics, motion: Orbit | np.ndarray, tick: float, ticks: int) -> Iterable[Transition]:
    """Those over each tick, some at a time."""
    if not ticks:
        return ()
    if not (isinstance(motion, Orbit) and dynamics.steady):
        return Transient(dynamics, motion, tick, ticks)
    steady = Steady(dynamics, motion, tick)
    at_once = max(_VALUES_AT_ONCE // dynamics.size**2, 1)
    edges = dynamics.start + np.arange(ticks + 1) * tick
    return (steady(edges[first : first + at_once + 1]) for first in range(0, ticks, at_once))


def _apply_carrier(means: np.ndarray, covariances: np.ndarray, rows: slice, phases: np.ndarray) -> None:
    """Multiplies the complex variable in `rows` by exp(−i phase) at each time, in place."""
    cos = np.cos(phases)
    sin = np.sin(phases)
    rotation = np.moveaxis(np.array([[cos, sin], [-sin, cos]]), -1, 0)
    means[:, rows] = (rotation @ means[:, rows, None])[..., 0]
    covariances[:, rows] = rotation @ covariances[:, rows]
    covariances[:, :, rows] = covariances[:, :, rows] @ rotation.mT
