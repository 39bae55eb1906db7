"""The numbers of one exact step, x' = Φ x + c + L ξ, with unit normals ξ and the noise's covariance Q = L Lᵀ."""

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
    """The entries of [Φ | c | L] that the equations do not make zero. A step begins with the integrals at zero.

    `entries` are their rows and their columns, as two arrays of the length `size`.
    `noisy` are the rows that noise reaches. L keeps one column for each.
    """

    def __init__(self, sde: SDE) -> None:
        widths = [2 if sde.layout.is_complex(x.name) else 1 for x in sde.variables]
        linked = algebra.reachable(_depends_on(sde.drift, sde.variables))
        flow = np.repeat(np.repeat(linked, widths, axis=0), widths, axis=1)
        flow[:, sde.state_rows :] = False
        constant = np.ones(sde.layout.size, bool)

        reached_by_noise = np.repeat(linked @ _depends_on(sde.diffusion, sde.noises), widths, axis=0)
        factor = _cholesky_pattern(reached_by_noise @ reached_by_noise.T)
        self.noisy = np.flatnonzero(factor.diagonal())

        # Column by column, so that successive products add to different rows and need not wait for each other.
        present = np.column_stack([flow, constant, factor[:, self.noisy]])
        columns, rows = np.nonzero(present.T)
        self.entries = (rows, columns)
        self.size = len(rows)

    def pack(self, transitions: Transition) -> np.ndarray:
        """The values (steps, size) of the entries, for a stack of affine transitions."""
        flow = transitions.flow[:, :-1]
        noise = transitions.noise[:, :-1, :-1]
        if not (np.isfinite(flow).all() and np.isfinite(noise).all()):
            raise SDEError("the linearised equations grow out of all bounds within one step: take shorter ones")
        factor = cholesky(noise)[..., self.noisy]
        rows, columns = self.entries
        return np.concatenate([flow, factor], axis=-1)[:, rows, columns]


def _depends_on(sides: list[sp.Expr], symbols: tuple[sp.Symbol, ...]) -> np.ndarray:
    """(sides, symbols): whether each side holds each symbol."""
    present = [side.free_symbols for side in sides]
    return np.array([[symbol in found for symbol in symbols] for found in present], bool)


def _cholesky_pattern(correlated: np.ndarray) -> np.ndarray:
    """Where L may be other than zero, given where Q may be. Eliminating a column fills in the pairs of its rows."""
    factor = np.tril(correlated)
    for k in range(len(factor)):
        factor |= np.tril(np.outer(factor[:, k], factor[:, k]))
    return factor


def cholesky(covariance: np.ndarray) -> np.ndarray:
    """The lower triangles L with L Lᵀ = Q, for a stack (steps, n, n) of Q that may be singular."""
    remainder = np.moveaxis(covariance, 0, -1).copy()
    factor = np.zeros_like(remainder)
    rounding = _NO_VARIANCE * np.abs(remainder.diagonal().T)
    for k in range(len(remainder)):
        # An infinite pivot gives a column of zeros to a row with no variance left.
        pivot = np.where(remainder[k, k] > rounding[k], remainder[k, k], np.inf)
        # Rounding must not let a column take more variance from a row than that has left.
        bound = np.sqrt(remainder.diagonal().T[k:].clip(0))
        column = np.clip(remainder[k:, k] / np.sqrt(pivot), -bound, bound)
        factor[k:, k] = column
        remainder[k:, k:] -= column[:, None] * column
    return np.moveaxis(factor, -1, 0)


pattern_of = lru_cache(maxsize=16)(Pattern)
