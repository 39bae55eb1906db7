"""The transfer function H(s) = c (s − A)⁻¹ B + d of a constant system, at very many frequencies."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from integrators.linear import algebra

_VALUES_AT_ONCE = 2**18
"""Bounds the memory of H at many frequencies."""
_BLOCK = 24
"""The rows of the triangle that take what the earlier ones give them in one product of matrices."""
_SPLITTING = 1e-5
"""Poles are moved apart by up to this share of their widths, so that each has an eigenvector."""

_NODES = chebyshev.chebpts1(18)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_CLEARANCE = 3
"""In a panel's radii, from its centre to the nearest pole. The polynomial's error is then (3 + √8)⁻¹⁸ = 2e-14."""
_NARROWEST = 1e-10
"""A panel's least clearance, as a share of its frequency. Rounding moves the nodes, which a narrower one would show."""
_FEW = 2048
"""So many frequencies are worked out one by one."""
_LONGEST_PANEL = 4 * _FEW
"""In frequencies, so that a polynomial is summed within the cache."""


class Transfer:
    """One output, and an input for each column of B. The Schur form serves where eigenvectors would not.

    matrix: A, (n, n).
    inputs: B, (n, inputs).
    reading: c, (n).
    direct: d, (inputs).

    `poles` are the eigenvalues of that part of A which lies between the inputs and the output.
    """

    def __init__(self, matrix: np.ndarray, inputs: np.ndarray, reading: np.ndarray, direct: np.ndarray) -> None:
        rows = _rows_between(matrix, inputs, reading)
        self._triangle, basis, scale = _schur_form(algebra.block(matrix, rows))
        self._inputs = basis.conj().T @ (inputs[rows] / scale[:, None])
        self._reading = (reading[rows] * scale) @ basis
        self._direct = direct
        self.poles = self._triangle.diagonal()

    def __call__(self, s: np.ndarray) -> np.ndarray:
        """H at the complex frequencies `s`, (len(s), inputs)."""
        triangle = self._triangle
        size = len(triangle)
        # r (s − triangle) = c is solved by substitution, for all s at once.
        r = np.empty((size, len(s)), complex)
        for first in range(0, size, _BLOCK):
            rows = slice(first, first + _BLOCK)
            r[rows] = self._reading[rows, None] + triangle[:first, rows].T @ r[:first]
            for k in range(size)[rows]:
                within_block = triangle[first:k, k] @ r[first:k]
                r[k] = (r[k] + within_block) / (s - triangle[k, k])
        return r.T @ self._inputs + self._direct

    def power(self, omega: np.ndarray) -> np.ndarray:
        """Σ |H(iω)|² over the inputs, in the shape of `omega`."""
        return self._tabulated(lambda part: (np.abs(self(1j * part)) ** 2).sum(axis=1), omega)

    def amplitude(self, omega: np.ndarray) -> np.ndarray:
        """H(iω) of the first input, in the shape of `omega`."""
        return self._tabulated(lambda part: self(1j * part)[:, 0], omega)

    def heights(self) -> np.ndarray:
        """The height of each pole's term in `power`: 2 |residue of H · H(−λ*)†| / |Re λ|."""
        if not len(self.poles):
            return np.empty(0)
        poles = self.poles + 1j * _SPLITTING * self.poles.real * np.linspace(0, 1, len(self.poles))
        with np.errstate(all="ignore"):
            vectors = _eigenvectors(self._triangle, poles)
            seen = self._reading @ vectors
            driven = np.linalg.solve(vectors, self._inputs)
            residues = seen[:, None] * driven
            mirrored = self(np.abs(poles.real) + 1j * poles.imag)
            overlap = (residues * mirrored.conj()).sum(axis=1)
            return np.nan_to_num(2 * np.abs(overlap / poles.real))

    def _tabulated(self, function: Callable[[np.ndarray], np.ndarray], omega: np.ndarray) -> np.ndarray:
        """`function` at `omega`. Where many lie close together, compared with the nearest pole, a polynomial serves."""
        order = np.argsort(omega, axis=None, kind="stable")
        ascending = np.ravel(omega)[order]
        panels = self._panels(ascending)
        alone = np.ones(len(ascending), bool)
        for panel in panels:
            alone[panel.span] = False

        nodes = [panel.centre + panel.radius * _NODES for panel in panels]
        asked = np.concatenate([ascending[alone], *nodes])
        chunks = 1 + len(asked) * (len(self.poles) + len(self._direct)) // _VALUES_AT_ONCE
        values = np.concatenate([function(part) for part in np.array_split(asked, chunks)])
        of_alone, at_nodes = np.split(values, [alone.sum()])

        result = np.empty(len(ascending), values.dtype)
        result[order[alone]] = of_alone
        series = at_nodes.reshape(-1, len(_NODES)) @ _TO_SERIES.T
        for panel, terms in zip(panels, series, strict=True):
            within = (ascending[panel.span] - panel.centre) / (panel.radius or 1.0)
            result[order[panel.span]] = chebyshev.chebval(within, terms)
        return result.reshape(np.shape(omega))

    def _panels(self, omega: np.ndarray) -> list["_Panel"]:
        """The runs of ascending frequencies over which a polynomial serves and saves work, found by halving."""
        if len(omega) <= _FEW:
            return []
        fewest = max(_FEW // (len(self.poles) + 1), 2 * len(_NODES))
        panels = []
        pending = [(0, len(omega))]
        while pending:
            first, stop = pending.pop()
            if stop - first < fewest:
                continue
            centre = (omega[stop - 1] + omega[first]) / 2
            radius = (omega[stop - 1] - omega[first]) / 2
            nearest_pole = np.abs(self.poles - 1j * centre).min(initial=np.inf)
            smooth = nearest_pole > _CLEARANCE * radius > _NARROWEST * abs(centre)
            if smooth and stop - first <= _LONGEST_PANEL:
                panels.append(_Panel(slice(first, stop), centre, radius))
            else:
                middle = (first + stop) // 2
                pending += [(first, middle), (middle, stop)]
        return panels


class _Panel(NamedTuple):
    """A `span` of the ascending frequencies, which reaches `radius` to either side of its `centre`."""

    span: slice
    centre: float
    radius: float


def _rows_between(matrix: np.ndarray, inputs: np.ndarray, reading: np.ndarray) -> np.ndarray:
    """The rows that an input reaches, and that reach the output."""
    if not len(matrix):
        return np.empty(0, int)
    linked = algebra.reachable(matrix)
    seen = linked[reading != 0].any(axis=0)
    driven = linked[:, inputs.any(axis=1)].any(axis=1)
    return np.flatnonzero(seen & driven)


def _schur_form(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An upper triangle, a unitary basis and a scale: on the variables x / scale, A = basis · triangle · basis†."""
    from scipy.linalg import matrix_balance, schur

    if not len(matrix):  # SciPy 1.13 refuses an empty matrix
        return np.empty((0, 0), complex), np.empty((0, 0)), np.empty(0)
    balanced, (scale, _) = matrix_balance(matrix, permute=False, separate=True)
    triangle, basis = schur(balanced, output="complex")
    return triangle, basis, scale


def _eigenvectors(triangle: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """In columns, those of an upper `triangle` with `poles` in place of its diagonal."""
    vectors = np.eye(len(poles), dtype=complex)
    for k in reversed(range(len(poles) - 1)):
        later = slice(k + 1, None)
        gaps = poles[later] - poles[k]
        pull = triangle[k, later] @ vectors[later, later]
        vectors[k, later] = pull / np.where(gaps == 0, np.inf, gaps)
    return vectors
