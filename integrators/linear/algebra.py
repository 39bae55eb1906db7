"""Exact steps of dx = (J x + c) dt + B dW, for stacks of matrices."""

import numpy as np

_TAYLOR_TERMS = 18
_LONG_CHAIN = 8


def _halvings(jacobian: np.ndarray, h: float) -> int:
    # The Perron root of |J| is its norm in the best-scaled variables. A plain norm is far larger where
    # variables differ in size by many orders, as a and a b⁵ do, and would halve all accuracy away.
    radius = np.abs(np.linalg.eigvals(np.abs(jacobian))).max() * h
    return max(0, int(np.ceil(np.log2(max(4 * radius, 1.0)))))


def exponential(jacobian: np.ndarray, h: float) -> np.ndarray:
    """exp(J h), by products alone: unlike a Padé solve, they do not mix small variables with large."""
    halvings = _halvings(jacobian, h)
    scaled = jacobian * (h / 2**halvings)
    term = excess = scaled
    for k in range(2, _TAYLOR_TERMS):
        term = term @ scaled / k
        excess = excess + term
    for _ in range(halvings):  # on exp(J h) − 1, which keeps the digits of slow decays
        excess = 2 * excess + excess @ excess
    return excess + np.eye(jacobian.shape[-1])


def affine_flow(jacobian: np.ndarray, drift: np.ndarray, origin: np.ndarray, h: float) -> np.ndarray:
    """[E | c] such that x -> E x + c solves dx/dt = drift + J (x − origin) over a time h."""
    size = jacobian.shape[-1]
    extended = np.zeros((*jacobian.shape[:-2], size + 1, size + 1))
    extended[..., :size, :size], extended[..., :size, size] = jacobian, drift
    flow = exponential(extended, h)[..., :size, :]
    flow[..., size] += origin - (flow[..., :size] @ origin[..., None])[..., 0]
    return flow


def noise_factor(jacobian: np.ndarray, diffusion: np.ndarray, h: float) -> np.ndarray:
    """A square C with C Cᵀ = ∫₀ʰ exp(J s) B Bᵀ exp(Jᵀ s) ds."""
    halvings = _halvings(jacobian, h)
    short = h / 2**halvings
    term = covariance = diffusion @ diffusion.mT * short
    for k in range(2, _TAYLOR_TERMS):
        term = (jacobian @ term + term @ jacobian.mT) * (short / k)
        covariance = covariance + term
    flow = exponential(jacobian, short)
    for _ in range(halvings):
        covariance, flow = covariance + flow @ covariance @ flow.mT, flow @ flow
    spread = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    scale = np.where(spread > 0, spread, 1.0)
    variances, axes = np.linalg.eigh(covariance / scale[..., :, None] / scale[..., None, :])
    # The symmetric root is unique, so every machine maps the same normals to the same noise.
    return spread[..., :, None] * (axes * np.sqrt(variances.clip(0))[..., None, :]) @ axes.mT


def reachable(jacobian: np.ndarray) -> np.ndarray:
    """(n, n): whether variable j acts on variable i, directly or not, in any matrix of the stack."""
    size = jacobian.shape[-1]
    linked = (jacobian != 0).reshape(-1, size, size).any(axis=0) | np.eye(size, dtype=bool)
    for _ in range(size.bit_length()):
        linked = linked @ linked
    return linked


def diagonal_blocks(jacobian: np.ndarray) -> list[np.ndarray]:
    """The groups of variables that act on each other. Their eigenvalues are J's, and better conditioned."""
    linked = reachable(jacobian)
    return [np.flatnonzero(members) for members in np.unique(linked & linked.T, axis=0)]


def block(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return matrix[..., rows[:, None], rows]


def balancing(matrix: np.ndarray) -> np.ndarray:
    """Scales (..., n) for the variables, under which each pair of them acts on the other about equally.

    LAPACK balances only until neighbours are within a factor of two. Along a chain of thirty variables
    that leaves the eigenvalues without a correct digit.
    """
    size = abs(matrix)
    mutual = (size > 0) & (size.mT > 0)
    logarithm = np.log(np.where(mutual, size, 1.0))
    laplacian = np.eye(size.shape[-1]) * (mutual.sum(axis=-1, keepdims=True) + 1e-9) - mutual
    return np.exp(np.linalg.solve(laplacian, (logarithm - logarithm.mT).sum(axis=-1, keepdims=True) / 2)[..., 0])


def rescaled(matrix: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The same linear map, on the variables x / scale."""
    return matrix * (scale[..., None, :] / scale[..., :, None])


def eigenvalues(jacobian: np.ndarray) -> np.ndarray:
    blocks = (block(jacobian, rows) for rows in diagonal_blocks(jacobian))
    parts = [np.linalg.eigvals(rescaled(m, balancing(m)) if m.shape[-1] > _LONG_CHAIN else m) for m in blocks]
    return np.concatenate(parts, axis=-1).astype(complex)
