"""Linear equations on an orbit, as constant ones over harmonics.

With x = Σₖ exp(i νₖ t) xₖ,   dxₖ = (Σₗ Jₖ₋ₗ xₗ − i νₖ xₖ) dt + Gₖ dW.   A fixed point has the harmonic 0 alone.
"""

from typing import NamedTuple

import numpy as np

from integrators.errors import SDEError
from integrators.linear import algebra
from integrators.linear.doubling import SHORT, fastest_rate
from integrators.linear.resolution import ROUNDING_RATE, resolved_doublings
from integrators.linear.torus import Torus

_DECAYED = 1e-9
_GROWN = 1e8
"""The sizes of Φ at which it counts as having decayed, and as growing for good."""
_LONGEST = 1e16
"""In units of the fastest time scale. Slower decay cannot be told from rounding."""
_SAMPLED_PHASES = 512
"""The points of the grid at which Φ is kept, for Lyapunov's exponents."""
_GOAL = 1e-7
_ENOUGH = 1e-3
"""The largest share of a harmonic that is left out: where there is room, and at worst."""
_ROOM = 300
_MOST_ROWS = 1400
"""The rows of a lifted matrix: those spent on the goal, and the limit."""
_LEAST_ROOM = 9
"""The harmonics allowed for Floquet's exponents, however many rows each has."""
_LEAST_CENTRAL_WEIGHT = 0.01
"""An eigenvector with no more weight than this at the harmonic 0 is not trusted as a Floquet mode."""
_FOURIER_ROUNDING = 2e-15
"""A Fourier coefficient below this share of the largest value is rounding."""
_SINGULAR_ROUNDING = 1e-13
"""So is a singular value below this share of the largest, or of 1."""
_TINY = 1e-300
"""Keeps a quotient or a logarithm finite."""


class Settling(NamedTuple):
    """What the transitions show as they double in length, until they have decayed or grown."""

    covariance: np.ndarray | None
    """On the grid; None if they do not decay."""
    shares: np.ndarray
    """The most that each harmonic holds of any of them."""
    flows: list[tuple[float, np.ndarray]]
    """Each length, and Φ at some points of the grid."""


def settle(jacobian: np.ndarray, power: np.ndarray, torus: Torus) -> Settling:
    """Doubles the transitions of J and `power` = G Gᵀ, both (torus.size, n, n). May raise TooCoarse."""
    shares = np.eye(1, torus.size)[0]
    flows: list[tuple[float, np.ndarray]] = []
    if not jacobian.size:
        return Settling(power, shares, flows)
    rate = fastest_rate(jacobian, torus) or 1.0
    sampled = np.random.default_rng(0).permutation(torus.size)[:_SAMPLED_PHASES]
    for step in resolved_doublings(jacobian, power, SHORT / rate, torus):
        if step.size < _DECAYED:
            return Settling(step.transition.noise, shares, flows)
        rounding = ROUNDING_RATE * rate * step.length
        shares = np.maximum(shares, step.shares - rounding)
        flows.append((step.length, step.transition.flow[sampled]))
        if not step.size < _GROWN or rate * step.length > _LONGEST:
            break
    return Settling(None, shares, flows)


def leading_harmonics(torus: Torus, shares: np.ndarray, rows: int) -> np.ndarray:
    """The harmonics (k, dimensions) to lift `rows` equations over, by their `shares` (torus.size), largest first."""
    order = np.argsort(-shares, kind="stable")
    wanted = (shares > _GOAL).sum()
    needed = (shares > _ENOUGH).sum()
    if needed > 1 and needed * rows > _MOST_ROWS:
        raise SDEError(f"the fluctuations about this orbit spread over {needed} harmonics, too many for a spectrum")
    # Harmonics between the two thresholds may take twice the room, if they are nearly needed.
    nearly_needed = (shares > _ENOUGH**1.5).sum()
    room = max(_ROOM // rows, min(nearly_needed, 2 * _ROOM // rows), needed)
    return torus.harmonics[order[: min(wanted, room)]]


def toeplitz(torus: Torus, values: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The matrix of blocks Mₖ₋ₗ, for the harmonics k in `left` and l in `right`.

    `values` is M on the grid, (torus.size, m, n). The result is (len(left) · m, len(right) · n).
    """
    blocks = torus.pick(harmonic_content(torus, values), left[:, None] - right)
    return blocks.swapaxes(1, 2).reshape(len(left) * values.shape[1], len(right) * values.shape[2])


def harmonic_content(torus: Torus, values: np.ndarray) -> np.ndarray:
    """The Fourier coefficients of `values` (torus.size, ...), with those that are only rounding set to zero."""
    coefficients = torus.coefficients(values)
    rounding = _FOURIER_ROUNDING * np.abs(values).max(axis=0)
    return np.where(np.abs(coefficients) < rounding, 0, coefficients)


def lifted(torus: Torus, jacobian: np.ndarray, harmonics: np.ndarray) -> np.ndarray:
    """The matrix Jₖ₋ₗ − i νₖ δₖₗ over the `harmonics`, from J on the grid (torus.size, n, n)."""
    turning = np.repeat(harmonics @ torus.basis, jacobian.shape[-1])
    return toeplitz(torus, jacobian, harmonics, harmonics) - 1j * np.diag(turning)


def exponents(torus: Torus, jacobian: np.ndarray, settling: Settling) -> np.ndarray:
    """Floquet's n exponents of J (torus.size, n, n), whose transitions gave `settling`.

    They are eigenvalues of the lifted matrix. Where the harmonics kept do not hold its modes, the real parts
    are Lyapunov's exponents instead.
    """
    rows = jacobian.shape[-1]
    wanted = int((settling.shares > _GOAL).sum())
    count = min(wanted, max(_ROOM // rows, _LEAST_ROOM))
    harmonics = torus.harmonics[np.argsort(-settling.shares, kind="stable")[:count]]
    scale = algebra.balancing(np.abs(jacobian).max(axis=0))
    values, vectors = np.linalg.eig(lifted(torus, algebra.rescaled(jacobian, scale), harmonics))
    vectors = vectors.reshape(count, rows, -1)

    is_zero = ~harmonics.any(axis=1)
    central_weights = (np.abs(vectors[is_zero]) ** 2).sum(axis=(0, 1))
    chosen = _one_copy_of_each(vectors, central_weights)
    chosen = chosen[np.argsort(-values[chosen].real)]

    varying = algebra.rescaled(jacobian - jacobian.mean(axis=0), scale)
    contained = _leak(torus, varying, harmonics, vectors[..., chosen]) <= _ENOUGH * np.abs(varying).max()
    if contained and central_weights[chosen].min() > _LEAST_CENTRAL_WEIGHT:
        return values[chosen]
    return _growth_rates(settling, scale) + 1j * values[chosen].imag


def _one_copy_of_each(vectors: np.ndarray, central_weights: np.ndarray) -> np.ndarray:
    """Which eigenvectors (harmonics, n, modes) to take. The lifted matrix holds a shifted copy for each harmonic.

    Copies at the edge are spurious. All copies have the same vector Σₖ xₖ, so those are taken that have the
    most weight at the harmonic 0 and independent vectors.
    """
    from scipy.linalg import qr  # here, to keep it out of an ordinary run's start-up

    sums = vectors.sum(axis=0)
    weighted = sums * central_weights / (np.linalg.norm(sums, axis=0) + _TINY)
    _, pivots = qr(weighted, mode="r", pivoting=True)
    return pivots[: len(sums)]


def _leak(torus: Torus, varying: np.ndarray, harmonics: np.ndarray, vectors: np.ndarray) -> float:
    """The most that J's `varying` part makes of the `vectors` beyond the harmonics kept. A true mode leaks little."""
    beyond = np.ones(torus.size, bool)
    beyond[torus.index(harmonics)] = False
    modes = torus.values(harmonics, vectors)
    return np.abs(torus.coefficients(varying @ modes)[beyond]).max(initial=0.0)


def _growth_rates(settling: Settling, scale: np.ndarray) -> np.ndarray:
    """Lyapunov's exponents, from the singular values of the longest transitions in which each still shows.

    They serve under a beat far slower than the damping, where a Floquet mode spreads over countless harmonics.
    """
    rates = np.zeros(len(scale))
    visible = np.ones(len(scale), bool)
    previous_growth = np.zeros(len(scale))
    previous_length = 0.0
    for length, flows in settling.flows:
        singular = np.linalg.svd(algebra.rescaled(flows, scale), compute_uv=False)
        rounding = _SINGULAR_ROUNDING * np.maximum(singular[:, :1], 1)
        visible &= (singular > rounding).all(axis=0)
        growth = np.log(singular + _TINY).mean(axis=0)
        slopes = (growth - previous_growth) / (length - previous_length)
        rates = np.where(visible, slopes, rates)
        previous_growth = growth
        previous_length = length
    return rates
