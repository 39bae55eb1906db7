"""How large the states of one's own equations may become without diverging. Only orders of magnitude matter."""

from contextlib import suppress
from typing import Any

import numpy as np

from hoomsde.limits import MAX_MAGNITUDE
from hoomsde.models import Model
from hoomsde.planning.over_time import values_over_time
from integrators.equations.problem import Problem
from integrators.linear import algebra

_EVALUATIONS = 4096
"""Times, over all points and rows."""
_FEWEST_TIMES = 16
_MOST_LINKS = 4
"""Of a chain in which each state drives the next through a nonlinear term."""
_RADII = np.logspace(0, np.log10(MAX_MAGNITUDE), 41)


def extent_of(model: Model, duration: float) -> float:
    """The largest over states and points: from noise, from forces at any time, and from growth that saturates."""
    point = model.operating_point
    problem, rows = point.problem, point.problem.sde.state_rows
    start = np.pad(point.start, ((0, 0), (0, problem.sde.layout.size - rows)))
    values = values_over_time(problem, duration, max(_EVALUATIONS // (model.points * rows), _FEWEST_TIMES))
    with np.errstate(all="ignore"):
        jacobian = _finite(problem.sde.numeric.jacobian(start, problem.values))[:, :rows, :rows]
        gain = _gain(jacobian, duration)
        saturated = _saturation(problem, start, values)
        extent = np.fmax(saturated, _response(gain, _push(problem, start, values, duration)))

        # A state also feels those before it as far out as they go. A loop is left out: it would feed on itself.
        acts = _acts_on(problem)
        upstream = acts & ~acts.T
        for _ in range(min(_MOST_LINKS, int(upstream.any(axis=1).sum()))):
            push = np.zeros_like(extent)
            for sources in np.unique(upstream, axis=0):
                driven = (upstream == sources).all(axis=1)
                for sign in 1, -1:
                    x = start.copy()
                    x[:, :rows] += sign * extent * sources
                    push[:, driven] = np.fmax(push, _push(problem, x, values, duration))[:, driven]
            extent = np.fmax(extent, _response(gain, push))
    return float(extent.max())


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)


def _push(problem: Problem, x: np.ndarray, values: dict[str, Any], duration: float) -> np.ndarray:
    """(points, rows): the largest drift at x, and the noise as the drift that would go as far in the run."""
    numeric, rows = problem.sde.numeric, problem.sde.state_rows
    force = abs(_finite(numeric.drift(x[None], values)))
    noise = abs(_finite(numeric.diffusion(x[None], values))).sum(axis=-1)
    return (force + noise / np.sqrt(duration)).max(axis=0)[:, :rows]


def _gain(jacobian: np.ndarray, duration: float) -> np.ndarray:
    """|(s − J)⁻¹|: how far a push on one row moves each other. s lies beyond any growth, which is not to count."""
    identity = np.eye(jacobian.shape[-1])
    with suppress(np.linalg.LinAlgError):
        growth = algebra.eigenvalues(jacobian).real.max(axis=-1).clip(0)
        rate = 2 * growth + 1 / duration
        return abs(_finite(np.linalg.inv(rate[:, None, None] * identity - jacobian)))
    return duration * identity


def _response(gain: np.ndarray, push: np.ndarray) -> np.ndarray:
    return (gain @ push[..., None])[..., 0]


def _acts_on(problem: Problem) -> np.ndarray:
    """(rows, rows): whether row j enters the equation of row i, directly or not."""
    sde = problem.sde
    sides = sde.sides
    holds = np.array([[other in sides[x].free_symbols for other in sde.states] for x in sde.states])
    widths = [1 if x.is_real else 2 for x in sde.states]
    return np.repeat(np.repeat(algebra.reachable(holds), widths, axis=0), widths, axis=1)


def _saturation(problem: Problem, start: np.ndarray, values: dict[str, Any]) -> np.ndarray:
    """(points, rows): the last radius along each row's axis at which the drift points outwards, if it ever turns."""
    rows = problem.sde.state_rows
    first_and_last = {name: value[[0, -1], None] for name, value in values.items()}
    saturated = np.zeros((len(start), rows))
    for row in range(rows):
        for sign in 1, -1:
            x = np.tile(start, (len(_RADII), 1, 1))
            x[..., row] = sign * _RADII[:, None]
            outwards = sign * problem.sde.numeric.drift(x[None], first_and_last)[..., row] > 0
            last = (outwards * _RADII[:, None]).max(axis=1)
            saturated[:, row] = np.fmax(saturated[:, row], np.where(last < _RADII[-1], last, 0).max(axis=0))
    return saturated
