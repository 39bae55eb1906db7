"""The error that an exponential scheme makes in the stationary variances of the linearised equations.

One step is x' = Φ x + noise of covariance Q, so the covariance settles at Σₖ Φᵏ Q Φᵏᵀ. The true one is
the same sum for the exact step. Summed by doubling, neither loses the digits of a slow decay.
"""

import numpy as np

from integrators.equations.problem import Problem
from integrators.linear import algebra
from integrators.schemes import Scheme

_ROUNDING = 1e-15
_SLOWEST = 1e-13
"""Against the fastest rate. A slower decay cannot be told from none."""
_DECAY_TIMES = 20


class StationaryVariances:
    """`jacobian` is that of the states, (points, n, n), and `exact` the part of it that is in the flow."""

    def __init__(self, problem: Problem, jacobian: np.ndarray, exact: np.ndarray) -> None:
        sde = problem.sde
        with np.errstate(all="ignore"):
            noise = sde.numeric.diffusion(problem.origin, problem.values)[:, : sde.state_rows]
        decay = _slowest_decays(jacobian, exact)
        decaying = decay > 0
        among = decaying[:, :, None] & decaying[:, None, :]
        self._jacobian, self._exact = np.where(among, jacobian, 0.0), np.where(among, exact, 0.0)
        self._noise = np.where(decaying[..., None] & np.isfinite(noise), noise, 0.0)
        self._slowest = np.where(decaying, decay, np.inf).min(axis=-1)
        self._first_rows = [sde.layout.rows(state.name).start for state in sde.states]

    def error(self, scheme: Scheme, step: float, elsewhere: float) -> float:
        """The worst relative error of any variable; `elsewhere` at a point where no variance settles."""
        if np.isinf(self._slowest).all() or not self._noise.any():
            return elsewhere
        doublings = int(np.ceil(np.log2(1 + _DECAY_TIMES / (self._slowest.min() * step))))
        whole, half = (algebra.exponential(matrix, step / 2) for matrix in (self._jacobian, self._exact))
        true = self._variances(whole @ whole, algebra.noise_factor(self._jacobian, self._noise, step), doublings)
        rest, unit = (self._jacobian - self._exact) * step, np.eye(half.shape[-1])
        within = unit + rest / 2 if scheme.drift_order == 2 else unit
        with np.errstate(all="ignore"):
            one_step, noise = half @ (unit + within @ rest) @ half, half @ within @ self._noise * np.sqrt(step)
            errors = np.where(true > 0, abs(self._variances(one_step, noise, doublings) / true - 1), 0.0)
        worst = np.nan_to_num(errors, nan=1e100, posinf=1e100).max(axis=-1) - _ROUNDING / (self._slowest * step)
        return float(np.where((true > 0).any(axis=-1), worst, elsewhere).max(initial=0))

    def _variances(self, one_step: np.ndarray, noise: np.ndarray, doublings: int) -> np.ndarray:
        covariance = noise @ noise.mT
        for _ in range(doublings):
            covariance, one_step = covariance + one_step @ covariance @ one_step.mT, one_step @ one_step
        return np.add.reduceat(np.diagonal(covariance, axis1=-2, axis2=-1), self._first_rows, axis=-1)


def _slowest_decays(jacobian: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """(points, n): the slowest decay of each row and of all that act on it; 0 if one of them has none."""
    own, both = np.empty(jacobian.shape[:-1]), np.array([jacobian, exact])
    for rows in algebra.diagonal_blocks(both):
        modes = algebra.eigenvalues(algebra.block(jacobian, rows))
        decay = -modes.real.max(axis=-1)
        own[:, rows] = np.where(decay > _SLOWEST * abs(modes).max(axis=-1), decay, 0.0)[:, None]
    return np.where(algebra.reachable(both), own[:, None, :], np.inf).min(axis=-1)
