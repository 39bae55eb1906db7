"""The stability and the covariance of dq = A q dt + B dW, where A and B are constant, at many points at once.

A is (n, n, points) and B is (n, noises, points), as in `lyapunov`. Results have the points first.
A point at which they are not finite has NaN for its numbers, and is not stable.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from integrators.linear import algebra, lyapunov

_NEUTRAL = 1e-14
"""An exponent's real part may be rounding below this share of the largest exponent."""
_ROUNDING = 1e-15
"""It is rounding below this share of the terms that make up its own exponent."""


class LongRun(NamedTuple):
    decays: np.ndarray
    """(points): whether every mode decays."""
    stable: np.ndarray
    """(points): whether all that noise reaches decays, and nothing else grows."""
    covariance: np.ndarray
    """(points, n, n), and NaN where it is not stable."""

    @classmethod
    def unstable(cls, points: int, size: int) -> "LongRun":
        """To be filled in."""
        return cls(np.zeros(points, bool), np.zeros(points, bool), np.full((points, size, size), np.nan))

    def fill(self, points: np.ndarray | slice, part: "LongRun") -> None:
        """Enters what was found at some of the `points`."""
        self.decays[points] = part.decays
        self.stable[points] = part.stable
        self.covariance[points] = part.covariance


def long_run(matrix: np.ndarray, noise: np.ndarray) -> LongRun:
    """What becomes of the fluctuations, for stacks of A and B."""
    size, _, points = matrix.shape
    power = np.einsum("ikp,jkp->ijp", noise, noise)
    finite = np.isfinite(matrix).all(axis=(0, 1)) & np.isfinite(power).all(axis=(0, 1))
    kicked = np.asarray(noise.any(axis=1))
    pattern = np.concatenate([(matrix != 0).reshape(-1, points), kicked])

    found = LongRun.unstable(points, size)
    for group in _alike(pattern, finite):
        alike = matrix[..., group]
        linked = algebra.reachable(alike[..., 0])
        noisy = linked @ kicked[:, group][:, 0]
        found.fill(group, _long_run_of_alike(alike, power[..., group], noisy))
    return found


def exponents(matrix: np.ndarray) -> np.ndarray:
    """A's eigenvalues (points, n), each in the place of a row of its own diagonal block.

    A real part that is only rounding is given as 0, so that an undamped mode never passes for one that decays.
    """
    size, _, points = matrix.shape
    finite = np.isfinite(matrix).all(axis=(0, 1))
    found = np.full((points, size), np.nan, complex)
    for group in _alike((matrix != 0).reshape(-1, points), finite):
        stack = matrix[..., group].transpose(2, 0, 1)
        values = np.empty((len(stack), size), complex)
        for rows in algebra.diagonal_blocks(stack[0]):
            values[:, rows] = _exponents_of_block(algebra.block(stack, rows))
        found[group] = values
    return found


def is_stable(exponents: np.ndarray, noisy: np.ndarray) -> np.ndarray:
    """Whether the `exponents` (..., n) of the rows that are `noisy` (n) decay, and no others grow."""
    growth = exponents.real
    rounding = _NEUTRAL * np.abs(exponents).max(axis=-1, keepdims=True)
    return np.asarray(np.where(noisy, growth < 0, growth <= rounding).all(axis=-1))


def why_not_stationary(exponents: np.ndarray) -> str:
    """For `exponents` (n) of which one does not decay: whether it grows, or is merely undamped."""
    leading = exponents[exponents.real.argmax()]
    if not leading.real <= _NEUTRAL * np.abs(exponents).max():
        return f"there is no stationary state: a mode has the growth rate {leading.real:+.4g}"
    return (
        f"there is no stationary state: a mode of frequency {abs(leading.imag):.4g} is undamped, so it never forgets "
        "its start. Give it some damping"
    )


def leading_first(exponents: np.ndarray) -> np.ndarray:
    """`exponents` (..., n), in the order of falling real parts."""
    order = np.argsort(-exponents.real, axis=-1, kind="stable")
    return np.take_along_axis(exponents, order, axis=-1)


def _alike(pattern: np.ndarray, wanted: np.ndarray) -> Iterator[np.ndarray | slice]:
    """The `wanted` points, in groups that share their column of `pattern` (marks, points)."""
    left = wanted.copy()
    while left.any():
        same = left & (pattern == pattern[:, left.argmax(), None]).all(axis=0)
        if same.all():
            yield slice(None)  # which spares the copies
        else:
            yield np.flatnonzero(same)
        left &= ~same


def _long_run_of_alike(matrix: np.ndarray, power: np.ndarray, noisy: np.ndarray) -> LongRun:
    """For points at which noise reaches the same rows. These act on no others, so each set has modes of its own."""
    if noisy.all():
        covariance, decays, undecided = lyapunov.solve(matrix, power)
    else:
        quiet_block = np.ix_(~noisy, ~noisy)
        decays = lyapunov.solve(matrix[quiet_block], power[quiet_block]).decays
        undecided = ~decays  # a mode without noise may be neutral
        covariance = np.zeros(matrix.shape)
        if noisy.any():
            noisy_block = np.ix_(noisy, noisy)
            reached = lyapunov.solve(matrix[noisy_block], power[noisy_block])
            covariance[noisy_block] = reached.covariance
            decays &= reached.decays
            undecided |= reached.in_doubt

    stable = decays.copy()
    if undecided.any():
        values = exponents(matrix[..., undecided])
        decays[undecided] = (values.real < 0).all(axis=1)
        stable[undecided] = is_stable(values, noisy)
    return LongRun(decays, stable, np.where(stable, covariance, np.nan).transpose(2, 0, 1))


def _exponents_of_block(stack: np.ndarray) -> np.ndarray:
    """The eigenvalues (points, k) of matrices (points, k, k) whose rows all act on each other."""
    values = algebra.eigenvalues(stack)
    in_doubt = _nearly_neutral(values).any(axis=1)
    if stack.shape[-1] > 1 and in_doubt.any():
        values[in_doubt] = _refined_eigenvalues(stack[in_doubt])
    return values


def _nearly_neutral(values: np.ndarray) -> np.ndarray:
    return np.abs(values.real) <= _NEUTRAL * np.abs(values).max(axis=1, keepdims=True)


def _refined_eigenvalues(stack: np.ndarray) -> np.ndarray:
    """With λ = y A x, from its left and right eigenvectors, for each mode that is nearly neutral.

    That is rounded against the mode's own rates, where LAPACK's λ is rounded against those of the fastest mode.
    """
    scale = algebra.balancing(stack)
    balanced = algebra.rescaled(stack, scale)
    values, right = np.linalg.eig(balanced)
    left = algebra.solve_each(right, np.broadcast_to(np.eye(stack.shape[-1]), stack.shape))
    with np.errstate(all="ignore"):
        refined = (left.mT * (balanced @ right)).sum(axis=1)
        terms = (np.abs(left.mT) * (np.abs(balanced) @ np.abs(right))).sum(axis=1)
        loss, loss_terms = _growth_by_energy(stack, left.mT / scale[..., None], right * scale[..., None])
    by_energy = np.where(np.abs(loss) > _ROUNDING * loss_terms, loss, 0.0)
    growth = np.where(np.abs(refined.real) > _ROUNDING * terms, refined.real, by_energy)
    return np.where(_nearly_neutral(values), growth + 1j * values.imag, values)


def _growth_by_energy(stack: np.ndarray, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Re λ = x† S x / x† x, with S = (A + Aᵀ)/2, and the size of the terms against which that is rounded.

    A mode's own frequency drops out of S, so this finds a damping far below the rounding of that frequency.
    The error of x enters only as far as the left eigenvector differs from x†. Both are given as columns.
    """
    length = np.linalg.norm(right, axis=1, keepdims=True)
    x = right / length
    symmetric = (stack + stack.mT) / 2
    growth = (x.conj() * (symmetric @ x)).sum(axis=1).real
    terms = (np.abs(x) * (np.abs(symmetric) @ np.abs(x))).sum(axis=1)
    skew = np.linalg.norm(left * length - x.conj(), axis=1) + _ROUNDING
    return growth, terms + skew * np.linalg.norm(stack, axis=(1, 2))[:, None]
