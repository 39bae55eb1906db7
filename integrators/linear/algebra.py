"""Exact steps of dx = (J x + c) dt + B dW for stacks of matrices, and the structure and eigenvalues of J.

`jacobian` is J, of shape (..., n, n), throughout.
"""

import numpy as np

from integrators.linear.doubling import doubled_excess, halvings, perron_root, taylor_series
from integrators.linear.transition import transition_over

_TAYLOR_ORDER = 17
_LONG_CHAIN = 8
"""Blocks of more rows than this are balanced here, and smaller ones are left to LAPACK. See `balancing`."""
_ANCHOR = 1e-9
"""Balancing fixes only the ratios of scales. This slight pull towards 1 makes its equations regular."""


def exponential(jacobian: np.ndarray, h: float) -> np.ndarray:
    """exp(J h), by products alone: unlike a Padé solve, they do not mix small variables with large."""
    count = halvings(perron_root(jacobian), h)
    excess = taylor_series(jacobian, lambda flow: jacobian @ flow, h / 2**count, _TAYLOR_ORDER)
    for _ in range(count):
        excess = doubled_excess(excess, excess)
    return excess + np.eye(jacobian.shape[-1])


def affine_flow(jacobian: np.ndarray, drift: np.ndarray, origin: np.ndarray, h: float) -> np.ndarray:
    """[E | c] such that x -> E x + c solves dx/dt = drift + J (x − origin) over a time h.

    `drift` and `origin` are (..., n), and the result is (..., n, n + 1).
    """
    size = jacobian.shape[-1]
    extended = np.zeros((*jacobian.shape[:-2], size + 1, size + 1))
    extended[..., :size, :size] = jacobian
    extended[..., :size, size] = drift
    flow = exponential(extended, h)[..., :size, :]
    moved_origin = (flow[..., :size] @ origin[..., None])[..., 0]
    flow[..., size] += origin - moved_origin
    return flow


def noise_factor(jacobian: np.ndarray, diffusion: np.ndarray, h: float) -> np.ndarray:
    """A square C (..., n, n) with C Cᵀ = ∫₀ʰ exp(J s) B Bᵀ exp(Jᵀ s) ds, where `diffusion` is B (..., n, noises)."""
    power = diffusion @ diffusion.mT
    covariance = transition_over(jacobian, power, h, perron_root(jacobian), _TAYLOR_ORDER).noise
    spread = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    scale = np.where(spread > 0, spread, 1.0)
    correlation = covariance / scale[..., :, None] / scale[..., None, :]
    variances, axes = np.linalg.eigh(correlation)
    scaled_axes = axes * np.sqrt(variances.clip(0))[..., None, :]
    # The symmetric root is unique, so every machine maps the same normals to the same noise.
    return spread[..., :, None] * scaled_axes @ axes.mT


def solve_each(matrices: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Solves each of a stack (..., n, n) for its `sides` (..., n, k). A singular one gives NaN, and spoils no other."""
    try:
        return np.linalg.solve(matrices, sides)
    except np.linalg.LinAlgError:
        with np.errstate(all="ignore"):
            regular = np.isfinite(np.linalg.slogdet(matrices).logabsdet)
        solutions = np.full(sides.shape, np.nan, np.result_type(matrices, sides))
        solutions[regular] = np.linalg.solve(matrices[regular], sides[regular])
        return solutions


def reachable(jacobian: np.ndarray) -> np.ndarray:
    """(n, n): whether variable j acts on variable i, directly or not, in any matrix of the stack."""
    size = jacobian.shape[-1]
    direct = (jacobian != 0).reshape(-1, size, size).any(axis=0)
    linked = direct | np.eye(size, dtype=bool)
    for _ in range(size.bit_length()):  # each squaring doubles the length of the paths
        linked = linked @ linked
    return linked


def diagonal_blocks(jacobian: np.ndarray) -> list[np.ndarray]:
    """The rows of each group of variables that act on each other. Their eigenvalues are J's, and better conditioned."""
    linked = reachable(jacobian)
    groups = np.unique(linked & linked.T, axis=0)
    return [np.flatnonzero(members) for members in groups]


def block(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The square part of each matrix whose rows and columns have the indices `rows`."""
    return matrix[..., rows[:, None], rows]


def balancing(matrix: np.ndarray) -> np.ndarray:
    """Scales (..., n) for the variables, under which each pair of them acts on the other about equally.

    They fit log sᵢ − log sⱼ = ½ log |Mᵢⱼ / Mⱼᵢ| by least squares, over the pairs that act both ways.
    LAPACK balances only until neighbours are within a factor of two. Along a chain of thirty variables
    that leaves the eigenvalues without a correct digit.
    """
    size = abs(matrix)
    mutual = (size > 0) & (size.mT > 0)
    logarithm = np.log(np.where(mutual, size, 1.0))
    imbalance = (logarithm - logarithm.mT).sum(axis=-1, keepdims=True) / 2
    partners = mutual.sum(axis=-1, keepdims=True)
    laplacian = np.eye(size.shape[-1]) * (partners + _ANCHOR) - mutual
    return np.exp(np.linalg.solve(laplacian, imbalance)[..., 0])


def rescaled(matrix: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The same linear map (..., n, n), on the variables x / scale. `scale` is (..., n)."""
    return matrix * (scale[..., None, :] / scale[..., :, None])


def eigenvalues(jacobian: np.ndarray) -> np.ndarray:
    """(..., n), complex, one diagonal block after another."""
    parts = []
    for rows in diagonal_blocks(jacobian):
        matrix = block(jacobian, rows)
        if len(rows) > _LONG_CHAIN:
            matrix = rescaled(matrix, balancing(matrix))
        parts.append(np.linalg.eigvals(matrix))
    return np.concatenate(parts, axis=-1).astype(complex)
