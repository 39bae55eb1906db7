"""Quasi-periodic functions of time, as functions of the phases θ = basis · t on a grid.

f(θ) = Σₖ cₖ exp(i k·θ),   so the harmonic k has the frequency k·basis
"""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

_SIZES = np.unique(np.prod(np.meshgrid(3 ** np.arange(14), 5 ** np.arange(5), [1, 7], [1, 11]), axis=0))
"""A grid's points along one phase. Odd, so that every harmonic has its negative, and quick to transform."""


class Torus:
    """A grid with a phase for each frequency of the `basis`, and `least` points or more along each.

    It has `shape` points along the phases, and `size` in all. Values on the grid, and their Fourier coefficients,
    lie along the first axis of an array: (size, ...).
    """

    def __init__(self, basis: np.ndarray, least: Iterable[float]) -> None:
        self.basis = basis
        self.shape = tuple(int(_SIZES[np.searchsorted(_SIZES, size)]) for size in least)
        self.size = math.prod(self.shape)

    @cached_property
    def harmonics(self) -> np.ndarray:
        """(size, dimensions): the integers k of each coefficient's exp(i k·θ)."""
        half = np.array(self.shape) // 2
        indices = np.indices(self.shape).reshape(len(half), -1).T
        return (indices + half) % self.shape - half  # the FFT's order: the upper half is negative

    @cached_property
    def frequencies(self) -> np.ndarray:
        """(size): the frequency of each coefficient."""
        return self.harmonics @ self.basis

    def index(self, harmonics: np.ndarray) -> np.ndarray:
        """Where the coefficients of `harmonics` (..., dimensions) lie. Those beyond the grid fold back."""
        return np.ravel_multi_index(tuple(np.moveaxis(harmonics, -1, 0)), self.shape, mode="wrap")

    def pick(self, coefficients: np.ndarray, harmonics: np.ndarray) -> np.ndarray:
        """The coefficients of `harmonics`, and zero for those beyond the grid."""
        picked = coefficients[self.index(harmonics)]
        beyond = (2 * np.abs(harmonics) > self.shape).any(axis=-1)
        picked[beyond] = 0
        return picked

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """The cₖ of `values` on the grid, in the order of `harmonics`."""
        return np.fft.fftn(self._unfolded(values), axes=self._axes, norm="forward").reshape(values.shape)

    def values(self, harmonics: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Σ coefficient · exp(i harmonic·θ) on the grid. The arguments are (k, dimensions) and (k, ...)."""
        dense = np.zeros((self.size, *coefficients.shape[1:]), complex)
        np.add.at(dense, self.index(harmonics), coefficients)
        return np.fft.ifftn(self._unfolded(dense), axes=self._axes, norm="forward").reshape(dense.shape)

    def filtered(self, matrices: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """Real matrices (size, m, n), with each harmonic multiplied by its `gain` (size)."""
        halved = np.fft.rfftn(self._unfolded(matrices), axes=self._axes)
        halved *= gain.reshape(self.shape)[..., : self.shape[-1] // 2 + 1, None, None]
        return np.fft.irfftn(halved, self.shape, self._axes).reshape(matrices.shape)

    def _unfolded(self, values: np.ndarray) -> np.ndarray:
        """With an axis for each phase."""
        return values.reshape(*self.shape, *values.shape[1:])

    @property
    def _axes(self) -> tuple[int, ...]:
        return tuple(range(len(self.shape)))
