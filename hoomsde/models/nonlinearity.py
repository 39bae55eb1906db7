"""What the nonlinear terms of any equations would do to their linear theory, to leading order in the fluctuations."""

from typing import NamedTuple

import numpy as np

from integrators.equations.problem import Problem
from integrators.linear import algebra, lyapunov

_TINY = 1e-300
_ROUNDING = 1e-13
"""A change below this share of the largest term, or of the fastest rate, is rounding."""


class Shaken(NamedTuple):
    """The Jacobian of the states, as fluctuations shake it. Each array has the points first."""

    at_rest: np.ndarray
    mean_change: np.ndarray
    """Through the curvature of the Jacobian itself, as from a Kerr or a Duffing term."""
    displaced: np.ndarray
    """Its change where the fluctuations move the mean, which they do most near a fold."""
    variance: np.ndarray
    """Of its fastest rate."""

    @property
    def linear(self) -> bool:
        return not (self.mean_change.any() or self.displaced.any() or self.variance.any())


def jacobian_at(problem: Problem, x: np.ndarray, points: np.ndarray | slice = slice(None)) -> np.ndarray:
    """(points, state rows, state rows), where the states of these `points` are `x` (points, all rows)."""
    states = slice(problem.sde.state_rows)
    with np.errstate(all="ignore"):
        return np.nan_to_num(problem.sde.numeric.jacobian(x, _values_at(problem, points))[:, states, states])


def shaken(problem: Problem, points: np.ndarray, covariance: np.ndarray, vacuum: np.ndarray) -> Shaken:
    """At some `points`, given the `covariance` (points, state rows, state rows) there.

    `vacuum` (state rows) is the part of each variance that exerts no force. Means over the fluctuations are
    second differences along the covariance's axes, which are exact for a cubic drift.
    """
    origin = problem.origin[points]
    at_rest = jacobian_at(problem, origin, points)
    mean_change = np.zeros(at_rest.shape)
    variance = np.zeros(len(origin))
    force = np.zeros(at_rest.shape[:2])
    for stride in _strides(covariance, origin):
        above = jacobian_at(problem, origin + stride, points)
        below = jacobian_at(problem, origin - stride, points)
        slope = (above - below) / 2
        mean_change += _beyond_rounding((above + below) / 2 - at_rest, at_rest)
        force += np.einsum("pij,pj->pi", slope, stride[:, : len(vacuum)]) / 2
        if slope.any():
            variance += abs(np.linalg.eigvals(slope)).max(axis=1) ** 2

    for row in np.flatnonzero(vacuum):
        stride = np.sqrt(vacuum[row]) * np.eye(origin.shape[1])[row]
        slope = (jacobian_at(problem, origin + stride, points) - jacobian_at(problem, origin - stride, points)) / 2
        force -= slope[:, :, row] * stride[row] / 2

    moved = origin.copy()
    moved[:, : len(vacuum)] -= np.nan_to_num(algebra.solve_each(at_rest, force[..., None])[..., 0])
    displaced = _beyond_rounding(jacobian_at(problem, moved, points) - at_rest, at_rest)
    return Shaken(at_rest, mean_change, displaced, variance)


def shift_of_lines(lines: np.ndarray, widths: np.ndarray, changed: np.ndarray) -> np.ndarray:
    """(points): how far any of the eigenvalues `lines` lies from those of the matrices `changed`, in its `widths`."""
    moved = np.linalg.eigvals(changed)
    shifts = abs(lines[:, :, None] - moved[:, None]).min(axis=2)
    rounding = _ROUNDING * abs(lines).max(axis=1, keepdims=True)
    return ((shifts - rounding).clip(0) / (widths + _TINY)).max(axis=1)


def noise_feedback(problem: Problem, points: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """(points): the largest relative change of a stationary variance, since the noise depends on the state."""
    origin = problem.origin[points]
    values = _values_at(problem, points)

    def power(x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            noise = problem.sde.numeric.diffusion(x, values)[:, : problem.sde.state_rows]
        return np.nan_to_num(noise @ noise.mT)

    at_rest = power(origin)
    change = np.zeros(at_rest.shape)
    for stride in _strides(covariance, origin):
        change += _beyond_rounding((power(origin + stride) + power(origin - stride)) / 2 - at_rest, at_rest)
    if not change.any():
        return np.zeros(len(origin))

    matrix = jacobian_at(problem, origin, points).transpose(1, 2, 0)
    frozen = lyapunov.solve(matrix, at_rest.transpose(1, 2, 0))
    added = lyapunov.solve(matrix, change.transpose(1, 2, 0)).covariance.diagonal()
    variance = frozen.covariance.diagonal()
    counts = frozen.decays[:, None] & (variance > 0)
    return np.divide(abs(added), variance, out=np.zeros(variance.shape), where=counts).max(axis=1)


def _values_at(problem: Problem, points: np.ndarray | slice) -> dict[str, np.ndarray]:
    return {name: value[points] if len(value) > 1 else value for name, value in problem.values.items()}


def _strides(covariance: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """(axes, points, all rows): vectors whose outer products sum to the covariance, whatever the variables' units."""
    spread = np.sqrt(covariance.diagonal(0, 1, 2).clip(0))
    scale = np.where(spread > 0, spread, 1.0)
    variances, axes = np.linalg.eigh(covariance / scale[:, :, None] / scale[:, None])
    root = spread[:, :, None] * (axes * np.sqrt(variances.clip(0))[:, None]) @ axes.mT
    integrals = origin.shape[1] - covariance.shape[1]
    return np.pad(root.transpose(2, 0, 1), ((0, 0), (0, 0), (0, integrals)))


def _beyond_rounding(change: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.where(abs(change) > _ROUNDING * abs(matrix), change, 0.0)
