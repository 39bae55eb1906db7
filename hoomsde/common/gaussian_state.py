"""Squeezing and entanglement of a Gaussian state, from covariances (..., 2n, 2n) of X and P, whose vacuum is ½.

A covariance C from N samples makes tr(W C) scatter by 2 tr(W C W C) / (N − 1), which gives the errors.
"""

from typing import Any

import numpy as np

MOST_PAIRED = 16
"""Entanglement is given for every pair of up to so many modes."""
_ROUNDING = 1e-7
"""Of a negativity. Where both symplectic eigenvalues are ½, a root halves their digits."""


def of_modes(covariance: np.ndarray, *first_rows: int) -> np.ndarray:
    rows = np.array([row + part for row in first_rows for part in (0, 1)])
    return covariance[..., rows[:, None], rows]


def least_variance(covariance: np.ndarray, count: Any) -> tuple[np.ndarray, np.ndarray]:
    """Of one mode's quadratures, and its error. Scatter alone makes a round state look oval, so that is taken out."""
    xx, pp, xp = covariance[..., 0, 0], covariance[..., 1, 1], covariance[..., 0, 1]
    mean, oval, freedom = (xx + pp) / 2, (xx - pp) ** 2 / 4 + xp**2, np.maximum(count - 1, 1)
    by_chance = (mean**2 - oval) / freedom
    least = mean - np.sqrt(np.maximum(oval - by_chance, 0))
    return least, least * np.sqrt(2 / freedom)


def log_negativity(covariance: np.ndarray, count: Any) -> tuple[np.ndarray, np.ndarray]:
    """max(0, −ln 2ν) of two modes, with ν the least symplectic eigenvalue of the partial transpose; and its error."""
    # ν⁴ − s ν² + det C = 0, where transposing has turned the sign of the last term in s.
    first, second, between = covariance[..., :2, :2], covariance[..., 2:, 2:], covariance[..., :2, 2:]
    s = _determinant(first) + _determinant(second) - 2 * _determinant(between)
    with np.errstate(all="ignore"):
        determinant = np.linalg.det(covariance)
        least_squared = 2 * determinant / (s + np.sqrt(np.maximum(s**2 - 4 * determinant, 0)))
        negativity = -np.log(4 * abs(least_squared)) / 2
    # ν is the geometric mean of two independent variances, so ln ν scatters by 1/√(N − 1).
    error = np.broadcast_to(1 / np.sqrt(np.maximum(count - 1, 1)), negativity.shape)
    return np.where(negativity < _ROUNDING, 0.0, negativity), error.copy()


def _determinant(matrix: np.ndarray) -> np.ndarray:
    return matrix[..., 0, 0] * matrix[..., 1, 1] - matrix[..., 0, 1] * matrix[..., 1, 0]
