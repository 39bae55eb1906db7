"""The numbers of one exact step, x' = Φ x + c + L ξ."""

from functools import lru_cache

import numpy as np
import sympy as sp

from integrators.equations.sde import SDE
from integrators.errors import SDEError
from integrators.linear import algebra
from integrators.linear.transition import Transition

_NO_VARIANCE = 1e-13
"""What is left of a variance below this share of it is rounding."""


class Pattern:
    """The entries of [Φ | c | L] that the equations do not make zero. A step begins with the integrals at zero."""

    def __init__(self, sde: SDE) -> None:
        size = sde.layout.size
        widths = [2 if sde.layout.is_complex(x.name) else 1 for x in sde.variables]

        def holds(sides: list[sp.Expr], symbols: tuple[sp.Symbol, ...]) -> np.ndarray:
            present = [side.free_symbols for side in sides]
            return np.array([[symbol in found for symbol in symbols] for found in present], bool)

        linked = algebra.reachable(holds(sde.drift, sde.variables))
        fed = np.repeat(linked @ holds(sde.diffusion, sde.noises), widths, axis=0)
        flow = np.repeat(np.repeat(linked, widths, axis=0), widths, axis=1)
        flow[:, sde.state_rows :] = False
        factor = np.tril(fed @ fed.T)
        for k in range(size):
            factor |= np.tril(np.outer(factor[:, k], factor[:, k]))
        self.noisy = np.flatnonzero(factor.diagonal())
        # Column by column, so that successive products add to different rows and need not wait for each other.
        columns, rows = np.nonzero(np.column_stack([flow, np.ones(size, bool), factor[:, self.noisy]]).T)
        self.entries, self.size = (rows, columns), len(rows)

    def pack(self, transitions: Transition) -> np.ndarray:
        """(steps, size)."""
        flow, noise = transitions.flow[:, :-1], transitions.noise[:, :-1, :-1]
        if not (np.isfinite(flow).all() and np.isfinite(noise).all()):
            raise SDEError("the linearised equations grow out of all bounds within one step: take shorter ones")
        rows, columns = self.entries
        return np.concatenate([flow, cholesky(noise)[..., self.noisy]], axis=-1)[:, rows, columns]


def cholesky(covariance: np.ndarray) -> np.ndarray:
    """The lower triangles L with L Lᵀ = Q, for a stack of Q that may be singular."""
    left = np.moveaxis(covariance, 0, -1).copy()
    factor, floor = np.zeros_like(left), _NO_VARIANCE * np.abs(left.diagonal().T)
    for k in range(len(left)):
        pivot = np.where(left[k, k] > floor[k], left[k, k], np.inf)
        bound = np.sqrt(left.diagonal().T[k:].clip(0))
        column = factor[k:, k] = np.clip(left[k:, k] / np.sqrt(pivot), -bound, bound)
        left[k:, k:] -= column[:, None] * column
    return np.moveaxis(factor, -1, 0)


pattern_of = lru_cache(maxsize=16)(Pattern)
