"""How fast the equations pull a state back where it strays farthest. A step that is too long for that throws it out."""

from typing import Any

import numpy as np

from integrators.equations.problem import Problem
from integrators.equations.signals import read
from integrators.linear import algebra

_WINDOWS = 16
_BEYOND_THE_SEEN = 1.3
"""A large ensemble strays farther from its mean than a trial does, by about this factor."""
_BEYOND_THE_EXACT = 1.5
"""A rate counts once it is so many times the fastest that the scheme advances exactly."""


def stiffness(problem: Problem, x: np.ndarray, points: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The fastest rate of a mode that decays or turns, and that is not advanced exactly; or 0.

    x: states (lanes, state rows), each at one of `points` and of `times`.
    """
    states = slice(problem.sde.state_rows)
    whole = np.zeros((len(x), problem.sde.layout.size))
    whole[:, states] = x[:, states]
    with np.errstate(all="ignore"):
        jacobians = problem.sde.numeric.jacobian(whole, _values_at(problem, points, times))
    jacobians = np.nan_to_num(jacobians[..., states, states], posinf=0, neginf=0)
    rates = algebra.eigenvalues(np.broadcast_to(jacobians, (len(x), *jacobians.shape[-2:])))
    fastest = abs(rates).max(axis=-1)

    runs_away = rates.real.max(axis=-1) > fastest / 2
    exact = abs(algebra.eigenvalues(problem.exact_part()[0][..., states, states])).max(axis=-1)
    is_exact = fastest <= _BEYOND_THE_EXACT * exact[points % len(exact)]
    return np.where(runs_away | is_exact, 0.0, fastest)


def stiffness_of_outskirts(problem: Problem, samples: np.ndarray, points: np.ndarray, times: np.ndarray) -> float:
    """The most that a large ensemble is likely to meet, from a trial's `samples` (times, rows, points, trajectories).

    The farthest states of each part of the run are also judged by the equations at its end, since a sudden change
    finds some trajectory far out.
    """
    samples = samples[:, : problem.sde.state_rows]
    farther = samples + (_BEYOND_THE_SEEN - 1) * (samples - samples.mean(axis=-1, keepdims=True))
    _, rows, count, trajectories = samples.shape
    own_point = np.tile(np.arange(count), rows)
    states, moments = [], []
    for window in np.array_split(np.arange(len(samples)), min(_WINDOWS, len(samples))):
        sizes = abs(farther[window]).transpose(1, 2, 0, 3).reshape(rows * count, -1)
        when, which = np.divmod(sizes.argmax(axis=1), trajectories)
        farthest = farther[window[when], :, own_point, which]
        states += [farthest, farthest]
        moments += [times[window[when]], np.full(len(when), times[window[-1]])]
    at_points = np.tile(points[own_point], len(states))
    return float(stiffness(problem, np.concatenate(states), at_points, np.concatenate(moments)).max())


def _values_at(problem: Problem, points: np.ndarray, times: np.ndarray) -> dict[str, Any]:
    """Each coefficient, for lanes at these `points` and `times`."""
    values = {name: value[points % len(value)] for name, value in problem.values.items()}
    for name, signal in problem.signals.items():
        sources = signal if isinstance(signal, list) else [signal]
        now = np.zeros(len(times), complex)
        for point in np.unique(points % len(sources)):
            own = points % len(sources) == point
            now[own] = read(name, sources[point], problem.start + times[own])
        values[name] = now if np.iscomplexobj(values[name]) else now.real
    return values
