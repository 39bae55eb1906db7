"""A key that has a value for each of many points, in place of one value."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Varied:
    """`given` are the values as they were written, and `index` (points) says which one each point has."""

    given: list[Any]
    index: np.ndarray

    def at(self, point: int) -> Any:
        return self.given[self.index[point]]

    def within(self, points: slice) -> "Varied":
        used, index = np.unique(self.index[points], return_inverse=True)
        return Varied([self.given[k] for k in used], index)

    def converted(self, convert: Callable[[Any], Any]) -> np.ndarray:
        """An array over the points. Each value is converted only once."""
        return np.array([convert(value) for value in self.given])[self.index]


def plain_number(value: Any) -> Any:
    """Python's own number for one of NumPy's. An array over points stays as it is."""
    return value.item() if isinstance(value, np.generic) else value


def at_point(tables: Any, point: int | slice) -> Any:
    """Nested tables, with each varied key at its value for one point, or varied over fewer."""
    if isinstance(tables, Varied):
        return tables.within(point) if isinstance(point, slice) else tables.at(point)
    if isinstance(tables, dict):
        return {key: at_point(value, point) for key, value in tables.items()}
    if isinstance(tables, list) and tables and isinstance(tables[0], dict):
        return [at_point(table, point) for table in tables]
    return tables
