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
        """SymPy's hook for a derivative. Only u, the second argument, has one, and a cubic has no fourth."""
        if argindex == 2 and self.order < 3:
            return Tabulated(*self.args[:2], self.order + 1)
        return sp.S.Zero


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
        """The u of the last node."""
        return self.values.shape[1] - 1

    @cached_property
    def knots(self) -> np.ndarray:
        """The value and the slope at each node of the first point, and then at two nodes that hold the end."""
        values = self.values[0]
        v = _extended(values)
        slopes = (8 * (v[3:-1] - v[1:-3]) - (v[4:] - v[:-4])) / 12
        beyond_end = [values[-1], 0.0] * 2
        return np.append(np.column_stack([values, slopes]), beyond_end)

    def at(self, u: np.ndarray, order: int = 0) -> np.ndarray:
        """The first point's function at u, or its derivative of that `order`, in the shape of u."""
        inside = np.where(u > 0, np.minimum(u, FARTHEST), 0.0)
        whole = np.floor(inside)
        node = np.where(whole < self.last, whole, self.last + 1).astype(int)
        knots = [self.knots[2 * node + k] for k in range(4)]
        value = hermite(knots, inside - whole, order)
        if order == 0:
            return value
        return np.where(u < 0, 0.0, value)


def _extended(values: np.ndarray) -> np.ndarray:
    """`values` with two more nodes at each end, on the polynomial through the nearest five or fewer."""
    nearest = min(len(values), 5)
    weights = [(-1) ** k * comb(nearest, k + 1) for k in range(nearest)]  # the next higher difference vanishes
    for _ in range(4):  # each pass reverses the nodes, so the ends take turns
        values = np.append(values[::-1], values[:nearest] @ weights)
    return values


def hermite(knots: Any, s: Any, order: int) -> Any:
    """The cubic or its derivative, from (vₖ, mₖ, vₖ₊₁, mₖ₊₁). It serves arrays and traced numbers."""
    value, slope, next_value, next_slope = knots
    square = s * s
    powers = [(s, square, square * s), (1.0, s * 2.0, square * 3.0), (0.0, 2.0, s * 6.0), (0.0, 0.0, 6.0)]
    first, second, third = powers[order]  # that derivative of s, s² and s³
    change = (next_value - value) * (second * 3.0 - third * 2.0)
    change = change + slope * (first - second * 2.0 + third) + next_slope * (third - second)
    if order == 0:
        return value + change
    return change


def is_table(value: Any) -> bool:
    """Whether `value` is a `Table`, or an array of them."""
    if isinstance(value, np.ndarray) and value.dtype == object and value.size:
        return all(isinstance(item, Table) for item in value.flat)
    return isinstance(value, Table)


def by_point(value: Any) -> np.ndarray:
    """An array of tables of one point each, which can be indexed and broadcast like any coefficient."""
    if isinstance(value, Table) and len(value.values) > 1:
        return np.array([Table(row) for row in value.values], object)
    return np.asarray(value, object)


def look_up(tables: Any, u: Any, order: int) -> np.ndarray:
    """`Table.at` for each point, where the points' `tables` broadcast against u."""
    tables = by_point(tables)
    indices = np.arange(tables.size).reshape(tables.shape)
    owners, u = np.broadcast_arrays(indices, np.real(u))
    places = np.argsort(owners, axis=None, kind="stable").reshape(tables.size, -1)  # of each table's share of u
    found = np.empty(u.size)
    for table, own in zip(tables.flat, places, strict=True):
        found[own] = table.at(u.flat[own], order)
    return found.reshape(u.shape)


def tables_in(exprs: Iterable[sp.Expr]) -> set[sp.Symbol]:
    """The coefficients that `exprs` look up."""
    return {part.args[0] for part in parts(exprs) if isinstance(part, Tabulated)}


def table_parameters(tables: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """All knots in one array, and for each name and point where they begin in it and which node is the last."""
    distinct = list(dict.fromkeys(table for each in tables.values() for table in each))
    offsets = np.cumsum([0.0, *(len(table.knots) for table in distinct)])
    firsts = dict(zip(distinct, offsets[:-1], strict=True))
    parameters = {"tables": np.concatenate([np.empty(0), *(table.knots for table in distinct)])}
    for name, each in tables.items():
        parameters[f"first of {name}"] = np.array([firsts[table] for table in each])
        parameters[f"last of {name}"] = np.array([float(table.last) for table in each])
    return parameters
