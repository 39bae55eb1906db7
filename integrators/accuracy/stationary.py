"""The error that an exponential scheme makes in the stationary variances of the linearised equations.

One step is x' = Φ x + noise of covariance Q, so the covariance settles at Σₖ Φᵏ Q Φᵏᵀ. The true one is
the same sum for the exact step. Summed by doubling, neither loses the digits of a slow decay.
"""

from collections.abc import Sequence

import numpy as np

from integrators.equations.problem import Problem
from integrators.linear import algebra
from integrators.schemes import Scheme

_ROUNDING = 1e-15
"""Of one step. It builds up over the steps of the slowest decay, and is not held against the scheme."""
_SLOWEST = 1e-13
"""Against the fastest rate. A slower decay cannot be told from none."""
_DECAY_TIMES = 20
"""The sum runs for so many of the slowest, which leaves out exp(−40) of a variance."""
_DIVERGED = 1e100
"""The error of a variance that overflowed."""


class StationaryVariances:
    """The variances at which the equations settle when they are linearised at the problem's origin.

    jacobian: that of the states, (points, n, n).
    exact: the part of it that is in the flow, of the same shape.
    unseen: the states whose own variances do not count.
    """

    def __init__(self, problem: Problem, jacobian: np.ndarray, exact: np.ndarray, unseen: Sequence[str] = ()) -> None:
        sde = problem.sde
        with np.errstate(all="ignore"):
            noise = sde.numeric.diffusion(problem.origin, problem.values)[:, : sde.state_rows]
        # Rows that do not decay have no stationary variance, and are left out.
        decay = _slowest_decays(jacobian, exact)
        decaying = decay > 0
        both_decay = decaying[:, :, None] & decaying[:, None, :]
        self._jacobian = np.where(both_decay, jacobian, 0.0)
        self._exact = np.where(both_decay, exact, 0.0)
        self._noise = np.where(decaying[..., None] & np.isfinite(noise), noise, 0.0)
        self._slowest = np.where(decaying, decay, np.inf).min(axis=-1)
        self._first_rows = [sde.layout.rows(state.name).start for state in sde.states]
        self._seen = np.array([state.name not in unseen for state in sde.states])

    def error(self, scheme: Scheme, step: float, elsewhere: float) -> float:
        """The worst relative error of any state's variance; `elsewhere` at a point where no variance settles."""
        if np.isinf(self._slowest).all() or not self._noise.any():
            return elsewhere
        steps_to_settle = _DECAY_TIMES / (self._slowest.min() * step)
        doublings = int(np.ceil(np.log2(1 + steps_to_settle)))
        true = self._variances(*self._true_step(step), doublings)
        settles = (true > 0) & self._seen
        with np.errstate(all="ignore"):
            stepped = self._variances(*self._scheme_step(scheme, step), doublings)
            errors = np.where(settles, abs(stepped / true - 1), 0.0)
        errors = np.nan_to_num(errors, nan=_DIVERGED, posinf=_DIVERGED)
        worst = errors.max(axis=-1) - _ROUNDING / (self._slowest * step)
        return float(np.where(settles.any(axis=-1), worst, elsewhere).max(initial=0))

    def _true_step(self, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Φ, and L with Q = L Lᵀ."""
        half = algebra.exponential(self._jacobian, step / 2)
        return half @ half, algebra.noise_factor(self._jacobian, self._noise, step)

    def _scheme_step(self, scheme: Scheme, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Φ and L of a kick between two half steps of the flow."""
        half = algebra.exponential(self._exact, step / 2)
        rest = (self._jacobian - self._exact) * step
        unit = np.eye(half.shape[-1])
        within = unit + rest / 2 if scheme.drift_order == 2 else unit  # what the kick makes of its own increment
        kick = unit + within @ rest
        return half @ kick @ half, half @ within @ self._noise * np.sqrt(step)

    def _variances(self, one_step: np.ndarray, noise: np.ndarray, doublings: int) -> np.ndarray:
        """(points, states), after 2^doublings steps. A complex state's is the sum over its two rows."""
        covariance = noise @ noise.mT
        for _ in range(doublings):
            covariance = covariance + one_step @ covariance @ one_step.mT
            one_step = one_step @ one_step
        of_rows = np.diagonal(covariance, axis1=-2, axis2=-1)
        return np.add.reduceat(of_rows, self._first_rows, axis=-1)


def _slowest_decays(jacobian: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """(points, n): the slowest decay of each row and of all that act on it; 0 if one of them has none."""
    both = np.array([jacobian, exact])
    own = np.empty(jacobian.shape[:-1])
    for rows in algebra.diagonal_blocks(both):
        modes = algebra.eigenvalues(algebra.block(jacobian, rows))
        decay = -modes.real.max(axis=-1)
        fastest = abs(modes).max(axis=-1)
        own[:, rows] = np.where(decay > _SLOWEST * fastest, decay, 0.0)[:, None]
    return np.where(algebra.reachable(both), own[:, None, :], np.inf).min(axis=-1)
