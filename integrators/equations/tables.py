"""Functions of one real argument that are known at the whole numbers, and looked up inside a step.

With k = ⌊u⌋, s = u − k, values v and slopes m, Hermite's cubic is

T(u) = vₖ + s² (3 − 2s) (vₖ₊₁ − vₖ) + s (1 − s)² mₖ + s² (s − 1) mₖ₊₁

The slopes are differences of five nodes, so a polynomial up to a cubic is exact. T is constant beyond the ends.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from math import comb
from typing import Any

import numpy as np
import sympy as sp

from integrators.equations.choice import parts
from integrators.errors import SDEError

FARTHEST = 2.0**40
"""Beyond the end of every table."""


class Tabulated(sp.Function):
    """Tabulated(symbol, u) is the `Table` that the coefficient `symbol` is given, at the real u.

    A third argument is the order of a derivative.
    """

    nargs = (2, 3)
    is_real = True

    @property
    def order(self) -> int:
        return int(self.args[2]) if len(self.args) > 2 else 0

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        return Tabulated(*self.args[:2], self.order + 1) if argindex == 2 and self.order < 3 else sp.S.Zero


class Table:
    """`values` (points or 1, nodes) at u = 0, 1, …, nodes − 1. A problem keeps an array of tables, one a point."""

    def __init__(self, values: Any) -> None:
        array = np.atleast_2d(values)
        if array.dtype.kind not in "iuf" or array.ndim > 2 or not array.size or not np.isfinite(array).all():
            raise SDEError("a table must hold finite real numbers, of the shape (points, nodes)")
        self.values = array.astype(float)

    def __repr__(self) -> str:
        return f"a table of the shape {self.values.shape}"

    @property
    def last(self) -> int:
        return self.values.shape[1] - 1

    @cached_property
    def knots(self) -> np.ndarray:
        """The value and the slope at each node of the first point, and then at two nodes that hold the end."""
        v, degree = self.values[0], min(self.last, 4)
        next_one = [(-1) ** k * comb(degree + 1, k + 1) for k in range(degree + 1)]
        for _ in range(4):  # two more nodes at each end, on the polynomial through the nearest
            v = np.append(v[::-1], v[: degree + 1] @ next_one)
        slopes = (8 * (v[3:-1] - v[1:-3]) - (v[4:] - v[:-4])) / 12
        return np.append(np.column_stack([v[2:-2], slopes]), [v[-3], 0.0] * 2)

    def at(self, u: np.ndarray, order: int = 0) -> np.ndarray:
        """The first point's function, or a derivative of it."""
        inside = np.where(u > 0, np.minimum(u, FARTHEST), 0.0)
        whole = np.floor(inside)
        place = 2 * np.where(whole < self.last, whole, self.last + 1).astype(int)
        value = hermite([self.knots[place + k] for k in range(4)], inside - whole, order)
        return np.where(u < 0, 0.0, value) if order else value


def hermite(knots: Any, s: Any, order: int) -> Any:
    """The cubic or its derivative, from (vₖ, mₖ, vₖ₊₁, mₖ₊₁). It serves arrays and traced numbers."""
    value, slope, next_value, next_slope = knots
    square = s * s
    powers = [(s, square, square * s), (1.0, s * 2.0, square * 3.0), (0.0, 2.0, s * 6.0), (0.0, 0.0, 6.0)]
    first, second, third = powers[order]
    change = (next_value - value) * (second * 3.0 - third * 2.0)
    change = change + slope * (first - second * 2.0 + third) + next_slope * (third - second)
    return change if order else value + change


def is_table(value: Any) -> bool:
    if isinstance(value, np.ndarray) and value.dtype == object and value.size:
        return all(isinstance(item, Table) for item in value.flat)
    return isinstance(value, Table)


def by_point(value: Any) -> np.ndarray:
    """An array of tables of one point each, which can be indexed and broadcast like any coefficient."""
    if isinstance(value, Table) and len(value.values) > 1:
        return np.array([Table(row) for row in value.values], object)
    return np.asarray(value, object)


def look_up(tables: Any, u: Any, order: int) -> np.ndarray:
    tables = by_point(tables)
    owners, u = np.broadcast_arrays(np.arange(tables.size).reshape(tables.shape), np.real(u))
    found, places = np.empty(u.size), np.argsort(owners, axis=None, kind="stable").reshape(tables.size, -1)
    for table, own in zip(tables.flat, places, strict=True):
        found[own] = table.at(u.flat[own], order)
    return found.reshape(u.shape)


def tables_in(exprs: Iterable[sp.Expr]) -> set[sp.Symbol]:
    return {part.args[0] for part in parts(exprs) if isinstance(part, Tabulated)}


def table_parameters(tables: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """All knots in one array, and for each name and point where they begin in it and which node is the last."""
    distinct = list(dict.fromkeys(table for each in tables.values() for table in each))
    firsts = dict(zip(distinct, np.cumsum([0.0, *(len(table.knots) for table in distinct)]), strict=False))
    parameters = {"tables": np.concatenate([np.empty(0), *(table.knots for table in distinct)])}
    for name, each in tables.items():
        parameters[f"first of {name}"] = np.array([firsts[table] for table in each])
        parameters[f"last of {name}"] = np.array([float(table.last) for table in each])
    return parameters
