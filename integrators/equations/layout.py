"""Named real and complex variables, as the rows of a real vector."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Layout:
    """(name, is complex) for each variable. A complex one takes two rows, the real part first."""

    entries: tuple[tuple[str, bool], ...]

    @cached_property
    def _slices(self) -> dict[str, slice]:
        slices = {}
        row = 0
        for name, is_complex in self.entries:
            width = 2 if is_complex else 1
            slices[name] = slice(row, row + width)
            row += width
        return slices

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._slices)

    @property
    def size(self) -> int:
        """The number of rows, n."""
        return sum(1 + is_complex for _, is_complex in self.entries)

    def rows(self, name: str) -> slice:
        """The one or two rows of a variable."""
        return self._slices[name]

    def rows_of(self, names: Iterable[str]) -> list[int]:
        """The rows of several variables, in the order of `names`."""
        return [row for name in names for row in range(self.rows(name).start, self.rows(name).stop)]

    def is_complex(self, name: str) -> bool:
        return self.rows(name).stop - self.rows(name).start == 2

    def pack(self, values: Mapping[str, Any]) -> np.ndarray:
        """The real vectors (..., size) that hold `values`; a name left out is zero."""
        shape = np.broadcast_shapes(*(np.shape(values[name]) for name in self.names if name in values))
        vector = np.zeros((*shape, self.size))
        for name in self._slices.keys() & values.keys():
            row = self.rows(name).start
            vector[..., row] = np.real(values[name])
            if self.is_complex(name):
                vector[..., row + 1] = np.imag(values[name])
        return vector

    def take(self, vector: np.ndarray, name: str, axis: int = -1) -> np.ndarray:
        """One variable, out of real vectors that lie along `axis`."""
        axis %= vector.ndim
        rows_first = vector.transpose(axis, *range(axis), *range(axis + 1, vector.ndim))
        parts = rows_first[self.rows(name)]
        if len(parts) == 1:
            return parts[0]
        value = np.empty(parts.shape[1:], complex)
        value.real, value.imag = parts
        return value

    def unpack(self, vector: np.ndarray, axis: int = -1) -> dict[str, np.ndarray]:
        """Every variable by name, each with the shape of `vector` less `axis`."""
        return {name: self.take(vector, name, axis) for name in self.names}
