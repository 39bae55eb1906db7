"""Quasi-periodic functions of time, as functions of the phases θ = basis · t on a grid."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

_SIZES = np.unique(np.prod(np.meshgrid(3 ** np.arange(14), 5 ** np.arange(5), [1, 7], [1, 11]), axis=0))
"""Odd, so that every harmonic has its negative, and quick to transform."""


class Torus:
    """Values on the grid, and their Fourier coefficients, lie along the first axis of an array."""

    def __init__(self, basis: np.ndarray, least: Iterable[float]) -> None:
        self.basis = basis
        self.shape = tuple(int(_SIZES[np.searchsorted(_SIZES, size)]) for size in least)
        self.size = math.prod(self.shape)

    @cached_property
    def harmonics(self) -> np.ndarray:
        """(size, dimensions): the integers k of each coefficient's exp(i k·θ)."""
        half = np.array(self.shape) // 2
        return (np.indices(self.shape).reshape(len(half), -1).T + half) % self.shape - half

    @cached_property
    def frequencies(self) -> np.ndarray:
        return self.harmonics @ self.basis

    def index(self, harmonics: np.ndarray) -> np.ndarray:
        """Where the coefficients of `harmonics` (..., dimensions) lie. Those beyond the grid fold back."""
        return np.ravel_multi_index(tuple(np.moveaxis(harmonics, -1, 0)), self.shape, mode="wrap")

    def pick(self, coefficients: np.ndarray, harmonics: np.ndarray) -> np.ndarray:
        """The coefficients of `harmonics`, and zero for those beyond the grid."""
        picked = coefficients[self.index(harmonics)]
        picked[(2 * np.abs(harmonics) > self.shape).any(axis=-1)] = 0
        return picked

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        return np.fft.fftn(self._unfolded(values), axes=self._axes, norm="forward").reshape(values.shape)

    def values(self, harmonics: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Σ coefficient · exp(i harmonic·θ)."""
        dense = np.zeros((self.size, *coefficients.shape[1:]), complex)
        np.add.at(dense, self.index(harmonics), coefficients)
        return np.fft.ifftn(self._unfolded(dense), axes=self._axes, norm="forward").reshape(dense.shape)

    def filtered(self, matrices: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """Real matrices, with each harmonic multiplied by its `gain`."""
        halved = np.fft.rfftn(self._unfolded(matrices), axes=self._axes)
        halved *= gain.reshape(self.shape)[..., : self.shape[-1] // 2 + 1, None, None]
        return np.fft.irfftn(halved, self.shape, self._axes).reshape(matrices.shape)

    def _unfolded(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(*self.shape, *values.shape[1:])

    @property
    def _axes(self) -> tuple[int, ...]:
        return tuple(range(len(self.shape)))
