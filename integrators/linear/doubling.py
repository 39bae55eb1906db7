"""What every exact step is made of: a Taylor series over a short interval, which is then doubled.

    dy/dh = L y + b,  y(0) = 0        y(h) = Σₖ hᵏ Lᵏ⁻¹ b / k!,  k ≥ 1

The flow Φ = exp(J h) is carried as its excess Φ − 1. Over an interval short enough for the fastest mode, a slow
decay changes Φ only in its last digits, whereas Φ − 1 holds it in full.
"""

from collections.abc import Callable

import numpy as np

from integrators.errors import SDEError
from integrators.linear.torus import Torus

SHORT = 0.25
"""The longest interval for a Taylor series, in units of the fastest time scale."""


def taylor_series(slope: np.ndarray, operator: Callable[[np.ndarray], np.ndarray], h: float, order: int) -> np.ndarray:
    """y(h) up to the power `order` of h, where dy/dh = operator(y) + slope and y(0) = 0. `operator` is linear."""
    term = slope * h
    total = term
    for k in range(2, order + 1):
        term = operator(term) * (h / k)
        total = total + term
    return total


def doubled_excess(later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Φ − 1 over two intervals in a row, from Φ − 1 over each."""
    return later + earlier + later @ earlier


def halvings(rate: float, h: float) -> int:
    """How often h must be halved to be `SHORT` for the given rate."""
    short_intervals = max(rate * h / SHORT, 1.0)
    return int(np.ceil(np.log2(short_intervals)))


def perron_root(jacobian: np.ndarray) -> float:
    """The largest eigenvalue of |J|, over a stack of matrices (..., n, n).

    It is J's norm in the best-scaled variables. A plain norm is far larger where variables differ in size by
    many orders, as a and a b⁵ do, and would halve all accuracy away.
    """
    return float(np.abs(np.linalg.eigvals(np.abs(jacobian))).max(initial=0.0))


def fastest_rate(jacobian: np.ndarray, torus: Torus | None = None) -> float:
    """A bound on the rates of a stack of J (..., n, n), plus the highest frequency of the `torus` it is given on."""
    bound = np.abs(jacobian).reshape(-1, *jacobian.shape[-2:]).max(axis=0)
    if not np.isfinite(bound).all():
        raise SDEError("the derivative of the drift is not finite on the noise-free motion: check the coefficients")
    rate = perron_root(bound)
    if torus is not None:
        rate += float(np.abs(torus.frequencies).max())
    return rate
