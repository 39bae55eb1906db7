"""Lyapunov's equation A V + V Aᵀ + N = 0 at many points at once, and his criterion of stability:

    every mode of A decays   ⇔   A P + P Aᵀ + 1 = 0 has a positive definite solution P

Stacks have the points last, (n, n, points), so that NumPy's inner loops run over them and not over a few rows.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from integrators.linear import algebra

_MOST_ROWS_AT_ONCE = 16
"""Elimination costs n⁶ and Schur's method n³. Beyond so many rows the latter wins, though it goes point by point."""
_ENTRIES_AT_ONCE = 200_000
"""Of the matrices that are eliminated together, so that they stay in the cache."""
_CERTAIN = 1e13
"""The largest ‖A‖ ‖P‖ that decides stability. P's residual is about 1e-16 of it, and must be well below 1."""
_IMBALANCE = 16.0
"""A variable is rescaled if its row and its column of A differ in size by more than this factor."""
_MOST_SWEEPS = 40
_MOST_REFINEMENTS = 8
_RESIDUAL = 1e-13
"""A solution is refined if any equation misses by more than this share of its own terms."""
_ROUNDING = 1e-16
"""No entry of V counts as smaller than this share of the standard deviations."""
_REFINED = 1e-13
"""A correction below this share of the standard deviations ends the refinement."""
_CONVERGED = 1e-10
"""A last correction above this share of them shows that it has failed."""


class Solution(NamedTuple):
    covariance: np.ndarray
    """V, (n, n, points). It means something only where every mode decays."""
    decays: np.ndarray
    """(points): whether every mode decays, for certain."""
    in_doubt: np.ndarray
    """(points): whether a mode is too near to neutral for the criterion to tell."""


def solve(matrix: np.ndarray, power: np.ndarray) -> Solution:
    """For finite stacks (n, n, points) of A and of the symmetric N. A singular point is only `in_doubt`."""
    size = len(matrix)
    with np.errstate(all="ignore"):
        scale = _balancing(matrix)
        balanced = matrix * (scale / scale[:, None])
        units = scale * scale[:, None]
        if size <= _MOST_ROWS_AT_ONCE:
            covariance, witness = _by_elimination(balanced, power / units)
        else:
            covariance, witness = _by_schur(balanced, power / units)
        certain = _norm(balanced) * _norm(witness) < _CERTAIN
        return Solution(covariance * units, certain & _positive_definite(witness), ~certain)


def _norm(matrix: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ijp,ijp->p", matrix, matrix))


def _balancing(matrix: np.ndarray) -> np.ndarray:
    """Scales (n, points) for the variables, under which each one's row of A is about as large as its column.

    This is Osborne's iteration. The diagonal counts, so that a one-way coupling shrinks to the size of the rates.
    The scales are powers of two, which cost no digits.
    """
    sizes = np.abs(matrix)
    scale = np.ones(matrix.shape[1:])
    for _ in range(_MOST_SWEEPS):
        balanced = True
        for k in range(len(matrix)):
            ratio = sizes[k].sum(axis=0) / sizes[:, k].sum(axis=0)
            uneven = (ratio > _IMBALANCE) | (ratio < 1 / _IMBALANCE)
            if not uneven.any():
                continue
            uneven &= np.isfinite(ratio) & (ratio > 0)
            factor = np.exp2(np.round(np.log2(np.where(uneven, ratio, 1.0)) / 2))
            sizes[k] /= factor
            sizes[:, k] *= factor
            scale[k] *= factor
            balanced &= not uneven.any()
        if balanced:
            break
    return scale


@cache
def _places(size: int) -> np.ndarray:
    """(n, n): the place of each entry of a symmetric matrix among its n(n + 1)/2 unknowns."""
    rows, columns = np.triu_indices(size)
    places = np.empty((size, size), int)
    places[rows, columns] = np.arange(len(rows))
    places[columns, rows] = np.arange(len(rows))
    return places


@cache
def _coefficients(size: int) -> Any:
    """The sparse map from A's n² entries to those of the matrix of the equations for the unknowns."""
    from scipy.sparse import csr_array

    places = _places(size)
    i, j, k = np.indices((size, size, size)).reshape(3, -1)
    unknowns = places.max() + 1
    # Aᵢₖ Vₖⱼ stands once in the equation of the pair i, j, and twice if i = j.
    counts = np.where(i == j, 2.0, 1.0)
    targets = places[i, j] * unknowns + places[k, j]
    return csr_array((counts, (targets, i * size + k)), shape=(unknowns**2, size**2))


def _by_elimination(matrix: np.ndarray, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """V and P, from Σₖ Aᵢₖ Vₖⱼ + Aⱼₖ Vᵢₖ = −Nᵢⱼ as ordinary linear equations, one for each i ≤ j.

    Unlike a rotation to Schur's form, this never adds a mode's slow damping to its fast frequency.
    """
    identity = np.broadcast_to(np.eye(len(matrix))[..., None], matrix.shape)
    covariance, witness = _eliminated(matrix, [power, identity])

    # A pivot from an equation of large terms spoils those of small ones, as when a probe on resonance is heard
    # in one quadrature alone. Weighing each equation by its terms prevents that (Skeel, J. ACM 26, 494, 1979).
    rough = np.arange(matrix.shape[-1])
    residual, terms = _residual(matrix, power, covariance)
    unfinished = (np.abs(residual) > _RESIDUAL * terms).any(axis=(0, 1))
    for _ in range(_MOST_REFINEMENTS):
        rough = rough[unfinished]
        if not len(rough):
            break
        drift = matrix[..., rough]
        residual, terms = _residual(drift, power[..., rough], covariance[..., rough])
        floor = _ROUNDING * _both_sides(np.abs(drift), _spreads(covariance[..., rough]))
        (correction,) = _eliminated(drift, [residual], sizes=terms + floor)
        covariance[..., rough] += np.nan_to_num(correction)
        unfinished = (np.abs(correction) > _REFINED * _spreads(covariance[..., rough])).any(axis=(0, 1))
    return covariance, witness


def _eliminated(matrix: np.ndarray, powers: list[np.ndarray], sizes: np.ndarray | None = None) -> list[np.ndarray]:
    """V for each N among the `powers`. Each equation is first divided by its entry in `sizes` (n, n, points)."""
    size, _, points = matrix.shape
    i, j = np.triu_indices(size)
    unknowns = len(i)
    entries = matrix.reshape(size * size, points)
    sides = -np.stack([power[i, j] for power in powers], axis=1)

    solutions = np.empty_like(sides)
    at_once = max(_ENTRIES_AT_ONCE // unknowns**2, 1)
    for first in range(0, points, at_once):
        part = slice(first, first + at_once)
        system = (_coefficients(size) @ entries[:, part]).reshape(unknowns, unknowns, -1)
        if sizes is not None:
            _, exponents = np.frexp(sizes[i, j, None, part])
            weights = np.ldexp(1.0, -exponents)
            system *= weights
            sides[..., part] *= weights
        solved = algebra.solve_each(system.transpose(2, 0, 1), sides[..., part].transpose(2, 0, 1))
        solutions[..., part] = solved.transpose(1, 2, 0)
    return [solutions[_places(size), k] for k in range(len(powers))]


def _both_sides(matrix: np.ndarray, symmetric: np.ndarray) -> np.ndarray:
    """A V + V Aᵀ."""
    half = np.einsum("ikp,kjp->ijp", matrix, symmetric)
    return half + half.swapaxes(0, 1)


def _residual(matrix: np.ndarray, power: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A V + V Aᵀ + N, and the size of the terms that cancel in each entry."""
    residual = _both_sides(matrix, covariance) + power
    terms = _both_sides(np.abs(matrix), np.abs(covariance)) + np.abs(power)
    return residual, terms


def _spreads(covariance: np.ndarray) -> np.ndarray:
    """The products of the standard deviations, against which the entries of V (n, n, ...) are measured."""
    spread = np.sqrt(np.abs(np.einsum("ii...->i...", covariance)))
    return spread * spread[:, None]


def _by_schur(matrix: np.ndarray, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """V and P by Bartels and Stewart's method, point by point.

    Its relative error is 1e-16 times the quality factor. Solving again for V's residual wins those digits back.
    Where too few are right for that to converge, elimination takes over.
    """
    from scipy.linalg import schur

    covariances = np.empty(matrix.shape)
    witnesses = np.empty(matrix.shape)
    converged = np.empty(matrix.shape[-1], bool)
    for point in range(matrix.shape[-1]):
        drift = matrix[..., point]
        noise = power[..., point]
        triangle, basis = schur(drift)
        covariance = _in_schur_form(triangle, basis, noise)
        for _ in range(_MOST_REFINEMENTS):
            half = drift @ covariance
            correction = _in_schur_form(triangle, basis, half + half.T + noise)
            covariance += correction
            if (np.abs(correction) <= _REFINED * _spreads(covariance)).all():
                break
        converged[point] = (np.abs(correction) <= _CONVERGED * _spreads(covariance)).all()
        covariances[..., point] = covariance
        witnesses[..., point] = _in_schur_form(triangle, basis, np.eye(len(drift)))

    if not converged.all():
        failed = np.s_[..., ~converged]
        covariances[failed], witnesses[failed] = _by_elimination(matrix[failed], power[failed])
    return covariances, witnesses


def _in_schur_form(triangle: np.ndarray, basis: np.ndarray, power: np.ndarray) -> np.ndarray:
    """V at one point, where A = basis · triangle · basisᵀ."""
    from scipy.linalg.lapack import dtrsyl

    rotated, shrinkage, _ = dtrsyl(triangle, triangle, -basis.T @ power @ basis, tranb="T")
    solution = basis @ rotated @ basis.T / shrinkage
    return (solution + solution.T) / 2


def _positive_definite(matrix: np.ndarray) -> np.ndarray:
    """(points): whether every pivot of Cholesky's elimination is positive."""
    positive = np.ones(matrix.shape[-1], bool)
    while len(matrix):
        pivot = matrix[0, 0]
        column = matrix[1:, 0]
        positive &= pivot > 0
        matrix = matrix[1:, 1:] - column[:, None] * (column / pivot)
    return positive
