"""The transfer function H(s) = c (s − A)⁻¹ B + d of a constant system, at very many frequencies."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from integrators.linear import algebra

_VALUES_AT_ONCE = 2**18
_BLOCK = 24
_NODES = chebyshev.chebpts1(18)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_FEW = 2048


class Transfer:
    """One output, and an input for each column of B. The Schur form serves where eigenvectors would not."""

    def __init__(self, matrix: np.ndarray, inputs: np.ndarray, reading: np.ndarray, direct: np.ndarray) -> None:
        from scipy.linalg import matrix_balance, schur

        linked = algebra.reachable(matrix) if len(matrix) else np.zeros((0, 0), bool)
        rows = np.flatnonzero(linked[reading != 0].any(axis=0) & linked[:, inputs.any(axis=1)].any(axis=1))
        self._triangle, basis, scale = np.empty((0, 0), complex), np.empty((0, 0)), np.empty(0)
        if len(rows):  # SciPy 1.13 refuses an empty matrix
            balanced, (scale, _) = matrix_balance(algebra.block(matrix, rows), permute=False, separate=True)
            self._triangle, basis = schur(balanced, output="complex")
        self._inputs = basis.conj().T @ (inputs[rows] / scale[:, None])
        self._reading, self._direct = (reading[rows] * scale) @ basis, direct
        self.poles = self._triangle.diagonal()

    def __call__(self, s: np.ndarray) -> np.ndarray:
        """(len(s), inputs)."""
        triangle, size = self._triangle, len(self.poles)
        r = np.empty((size, len(s)), complex)
        for first in range(0, size, _BLOCK):
            rows = slice(first, first + _BLOCK)
            r[rows] = self._reading[rows, None] + triangle[:first, rows].T @ r[:first]
            for k in range(size)[rows]:
                r[k] = (r[k] + triangle[first:k, k] @ r[first:k]) / (s - triangle[k, k])
        return r.T @ self._inputs + self._direct

    def power(self, omega: np.ndarray) -> np.ndarray:
        """Σ |H(iω)|² over the inputs."""
        return self._tabulated(lambda part: (np.abs(self(1j * part)) ** 2).sum(axis=1), omega)

    def amplitude(self, omega: np.ndarray) -> np.ndarray:
        """H(iω) of the first input."""
        return self._tabulated(lambda part: self(1j * part)[:, 0], omega)

    def heights(self) -> np.ndarray:
        """The height of each pole's term in `power`: 2 |residue of H · H(−λ*)†| / |Re λ|."""
        if not len(self.poles):
            return np.empty(0)
        # Poles that coincide are moved apart, so that each has an eigenvector.
        poles = self.poles + 1e-5j * self.poles.real * np.linspace(0, 1, len(self.poles))
        vectors = np.eye(len(poles), dtype=complex)
        with np.errstate(all="ignore"):
            for k in reversed(range(len(poles) - 1)):
                gaps = poles[k + 1 :] - poles[k]
                pull = self._triangle[k, k + 1 :] @ vectors[k + 1 :, k + 1 :]
                vectors[k, k + 1 :] = pull / np.where(gaps == 0, np.inf, gaps)
            residues = (self._reading @ vectors)[:, None] * np.linalg.solve(vectors, self._inputs)
            mirrored = self(np.abs(poles.real) + 1j * poles.imag)
            return np.nan_to_num(2 * np.abs((residues * mirrored.conj()).sum(axis=1) / poles.real))

    def _tabulated(self, function: Callable[[np.ndarray], np.ndarray], omega: np.ndarray) -> np.ndarray:
        """Where many frequencies lie close together, compared with the nearest pole, a polynomial serves."""
        order = np.argsort(omega, axis=None, kind="stable")
        flat = np.ravel(omega)[order]
        direct, panels = self._panels(flat)
        ends = flat[np.array(panels, int).reshape(-1, 2) - [0, 1]]
        centres, radii = ends.mean(axis=1), np.diff(ends)[:, 0] / 2
        asked = np.concatenate([flat[direct], (centres[:, None] + radii[:, None] * _NODES).ravel()])
        chunks = 1 + len(asked) * (len(self.poles) + len(self._direct)) // _VALUES_AT_ONCE
        values = np.concatenate([function(part) for part in np.array_split(asked, chunks)])
        result = np.empty(len(flat), values.dtype)
        result[order[direct]], at_nodes = np.split(values, [direct.sum()])
        series = at_nodes.reshape(-1, len(_NODES)) @ _TO_SERIES.T
        for (first, stop), centre, radius, terms in zip(panels, centres, radii, series, strict=True):
            result[order[first:stop]] = chebyshev.chebval((flat[first:stop] - centre) / (radius or 1.0), terms)
        return result.reshape(np.shape(omega))

    def _panels(self, omega: np.ndarray) -> tuple[np.ndarray, list[tuple[int, int]]]:
        """Which of the sorted frequencies are worked out one by one, and the runs of the others."""
        direct, panels, pending = np.ones(len(omega), bool), [], [(0, len(omega))]
        fewest = max(_FEW // (len(self.poles) + 1), 2 * len(_NODES))
        while pending and len(omega) > _FEW:
            first, stop = pending.pop()
            if stop - first < fewest:
                continue
            centre, radius = (omega[stop - 1] + omega[first]) / 2, (omega[stop - 1] - omega[first]) / 2
            # Rounding moves the nodes, which a line that is narrow for its frequency would show.
            smooth = np.abs(self.poles - 1j * centre).min(initial=np.inf) > 3 * radius > 1e-10 * abs(centre)
            if smooth and stop - first <= 4 * _FEW:
                direct[first:stop] = False
                panels.append((first, stop))
            else:
                pending += [(first, (first + stop) // 2), ((first + stop) // 2, stop)]
        return direct, panels
