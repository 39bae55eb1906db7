"""Finds a grid of phases fine enough for the transitions on an orbit, which gain harmonics as they lengthen."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from integrators.errors import SDEError
from integrators.linear import algebra
from integrators.linear.doubling import fastest_rate
from integrators.linear.torus import Torus
from integrators.linear.transition import Transition, doublings

T = TypeVar("T")
ROUNDING_RATE = 1e-15
"""The rounding that doubling builds up in a transition, for each fastest time scale of its length."""
_MOST_ROUNDING = 1e-3
"""No more than this is put down to rounding, however long the transition."""
_UNRESOLVED = 1e-6
"""The most that the outer third of a grid's harmonics may hold. Those beyond it hold far less."""
_MOST_GRID_VALUES = 2**20
_TINY = 1e-150
"""The spread of a variable without noise. It can be squared and divided by."""


class TooCoarse(Exception):
    """The grid does not resolve the transition along the `dimensions` marked."""

    def __init__(self, dimensions: np.ndarray) -> None:
        self.dimensions = dimensions


class Resolved(NamedTuple):
    """A transition over the time `length`, on a grid that resolves it."""

    length: float
    transition: Transition
    size: float
    """The largest entry of Φ, in variables of a like scale."""
    shares: np.ndarray
    """How much of Φ each harmonic holds."""


def resolved_doublings(jacobian: np.ndarray, power: np.ndarray, h: float, torus: Torus) -> Iterator[Resolved]:
    """`doublings` of J and G Gᵀ (torus.size, n, n), which raise TooCoarse as soon as they outgrow the grid."""
    scale = algebra.balancing(np.abs(jacobian).max(axis=0))
    rate = fastest_rate(jacobian, torus)
    in_outer_third = 3 * np.abs(torus.harmonics) > torus.shape
    for transition in doublings(jacobian, power, h, torus):
        flow = algebra.rescaled(transition.flow, scale)
        row_sizes = np.abs(flow).max(axis=(0, 2))
        flow_shares = _shares(torus, flow / np.maximum(row_sizes, 1)[:, None])

        variances = np.abs(transition.noise.diagonal(axis1=1, axis2=2)).max(axis=0)
        spread = np.sqrt(variances) + _TINY
        noise_shares = _shares(torus, transition.noise / np.outer(spread, spread))

        outer_shares = np.maximum(flow_shares, noise_shares)[:, None] * in_outer_third
        rounding = min(ROUNDING_RATE * rate * h, _MOST_ROUNDING)
        coarse = outer_shares.max(axis=0) > _UNRESOLVED + rounding
        if coarse.any():
            raise TooCoarse(coarse)
        yield Resolved(h, transition, float(row_sizes.max()), flow_shares)
        h *= 2


def _shares(torus: Torus, matrices: np.ndarray) -> np.ndarray:
    """The largest entry of each harmonic."""
    return np.abs(torus.coefficients(matrices)).max(axis=(1, 2))


def on_a_fine_grid(basis: np.ndarray, harmonics: np.ndarray, rows: int, work: Callable[[Torus], T]) -> T:
    """The result of `work` on the first grid for which it does not raise TooCoarse.

    The equations have `rows` rows, and their coefficients hold the `harmonics` (k, len(basis)) of the `basis`.
    """
    reach = np.abs(harmonics).max(axis=0)
    torus = Torus(basis, np.where(reach > 0, 6 * reach + 3, 1))
    refinement = 1 + 1 / len(basis)
    while torus.size == 1 or torus.size * rows**2 <= _MOST_GRID_VALUES:
        try:
            return work(torus)
        except TooCoarse as coarse:
            torus = Torus(basis, np.array(torus.shape) * np.where(coarse.dimensions, refinement, 1))
    raise SDEError(
        f"the fluctuations about this orbit are too large to work out: they need {torus.size} harmonics or more, "
        f"of {len(basis)} independent frequencies"
    )
