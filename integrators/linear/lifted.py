"""Linear equations on an orbit, as constant ones over harmonics.

With x = Σₖ exp(i νₖ t) xₖ,   dxₖ = (Σₗ Jₖ₋ₗ xₗ − i νₖ xₖ) dt + Gₖ dW.   A fixed point has the harmonic 0 alone.
"""

from typing import NamedTuple

import numpy as np

from integrators.errors import SDEError
from integrators.linear import algebra
from integrators.linear.torus import Torus
from integrators.linear.transition import fastest_rate, resolved_doublings

_DECAYED, _GROWN = 1e-9, 1e8
_LONGEST = 1e16
"""In units of the fastest time scale. Slower decay cannot be told from rounding."""
_GOAL, _ENOUGH = 1e-7, 1e-3
"""The largest share of a harmonic that is left out: where there is room, and at worst."""
_ROOM, _MOST_ROWS = 300, 1400


class Settling(NamedTuple):
    """What the transitions show as they double in length, until they have decayed or grown."""

    covariance: np.ndarray | None
    """On the grid; None if they do not decay."""
    shares: np.ndarray
    """The most that each harmonic holds of any of them."""
    flows: list[tuple[float, np.ndarray]]
    """Each length, and Φ at some points of the grid."""


def settle(jacobian: np.ndarray, power: np.ndarray, torus: Torus) -> Settling:
    shares = np.eye(1, torus.size)[0]
    flows: list[tuple[float, np.ndarray]] = []
    if not jacobian.size:
        return Settling(power, shares, flows)
    rate = fastest_rate(jacobian, torus) or 1.0
    some = np.random.default_rng(0).permutation(torus.size)[:512]
    for step in resolved_doublings(jacobian, power, 0.25 / rate, torus):
        if step.size < _DECAYED:
            return Settling(step.transition.noise, shares, flows)
        shares = np.maximum(shares, step.shares - 1e-15 * rate * step.length)
        flows.append((step.length, step.transition.flow[some]))
        if not step.size < _GROWN or rate * step.length > _LONGEST:
            break
    return Settling(None, shares, flows)


def leading_harmonics(torus: Torus, shares: np.ndarray, rows: int) -> np.ndarray:
    """Those to lift over, the largest share first."""
    order = np.argsort(-shares, kind="stable")
    wanted, needed = (shares > _GOAL).sum(), (shares > _ENOUGH).sum()
    if needed > 1 and needed * rows > _MOST_ROWS:
        raise SDEError(f"the fluctuations about this orbit spread over {needed} harmonics, too many for a spectrum")
    room = max(_ROOM // rows, min((shares > _ENOUGH**1.5).sum(), 2 * _ROOM // rows), needed)
    return torus.harmonics[order[: min(wanted, room)]]


def toeplitz(torus: Torus, values: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The matrix of blocks Mₖ₋ₗ, for the harmonics k in `left` and l in `right`. M is given on the grid."""
    blocks = torus.pick(harmonic_content(torus, values), left[:, None] - right)
    return blocks.swapaxes(1, 2).reshape(len(left) * values.shape[1], len(right) * values.shape[2])


def harmonic_content(torus: Torus, values: np.ndarray) -> np.ndarray:
    """The Fourier coefficients, with those that are only rounding set to zero."""
    coefficients = torus.coefficients(values)
    return np.where(np.abs(coefficients) < 2e-15 * np.abs(values).max(axis=0), 0, coefficients)


def lifted(torus: Torus, jacobian: np.ndarray, harmonics: np.ndarray) -> np.ndarray:
    turning = np.repeat(harmonics @ torus.basis, jacobian.shape[-1])
    return toeplitz(torus, jacobian, harmonics, harmonics) - 1j * np.diag(turning)


def exponents(torus: Torus, jacobian: np.ndarray, settling: Settling) -> np.ndarray:
    """Floquet's exponents are eigenvalues of the lifted matrix, which holds a shifted copy for each harmonic.

    Copies at the edge are spurious. All copies have the same vector Σₖ xₖ, so those are taken that have the
    most weight at the harmonic 0 and independent vectors.
    """
    from scipy.linalg import qr

    rows = jacobian.shape[-1]
    count = min(int((settling.shares > _GOAL).sum()), max(_ROOM // rows, 9))
    harmonics = torus.harmonics[np.argsort(-settling.shares, kind="stable")[:count]]
    scale = algebra.balancing(np.abs(jacobian).max(axis=0))
    values, vectors = np.linalg.eig(lifted(torus, algebra.rescaled(jacobian, scale), harmonics))
    vectors = vectors.reshape(count, rows, -1)
    central = (np.abs(vectors[~harmonics.any(axis=1)]) ** 2).sum(axis=(0, 1))
    sums = vectors.sum(axis=0)
    chosen = qr(sums * central / (np.linalg.norm(sums, axis=0) + 1e-300), mode="r", pivoting=True)[1][:rows]
    chosen = chosen[np.argsort(-values[chosen].real)]
    # What the whole equations make of a chosen vector, beyond the harmonics kept, tells whether it is true.
    beyond = np.ones(torus.size, bool)
    beyond[torus.index(harmonics)] = False
    modes = torus.values(harmonics, vectors[..., chosen])
    varying = algebra.rescaled(jacobian - jacobian.mean(axis=0), scale)
    leak = np.abs(torus.coefficients(varying @ modes)[beyond]).max(initial=0.0)
    if leak <= _ENOUGH * np.abs(varying).max() and central[chosen].min() > 0.01:
        return values[chosen]
    return _growth_rates(settling, scale) + 1j * values[chosen].imag


def _growth_rates(settling: Settling, scale: np.ndarray) -> np.ndarray:
    """Lyapunov's exponents, from the singular values of the longest transitions in which each still shows.

    They serve under a beat far slower than the damping, where a Floquet mode spreads over countless harmonics.
    """
    rates, before = np.zeros(len(scale)), np.zeros(len(scale))
    elapsed, visible = 0.0, np.ones(len(scale), bool)
    for length, flows in settling.flows:
        singular = np.linalg.svd(algebra.rescaled(flows, scale), compute_uv=False)
        visible &= (singular > 1e-13 * np.maximum(singular[:, :1], 1)).all(axis=0)
        growth = np.log(singular + 1e-300).mean(axis=0)
        rates = np.where(visible, (growth - before) / (length - elapsed), rates)
        before, elapsed = growth, length
    return rates
