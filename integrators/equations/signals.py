"""Coefficients that depend on time, tabulated outside the kernel."""

import threading
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from integrators.compiler.blocks import to_blocks
from integrators.equations.layout import Layout
from integrators.errors import SDEError

_NUMBER_KINDS = "biufc"
"""NumPy's boolean, integer, real and complex types."""
_REMEMBERED_BYTES = 64 * 2**20
"""The room that each `Signals` has for keeping tables."""
_ENTRY_BYTES = 400
"""What Python itself needs to keep a table."""
_LOCK = threading.Lock()


def is_signal(value: Any) -> bool:
    """Whether `value` is a function of time, or a list of them."""
    if isinstance(value, list) and value:
        return callable(value[0])
    return callable(value)


def as_numbers(value: Any) -> np.ndarray:
    """`value` as an array, in which numbers that NumPy does not know, such as SymPy's, have become its own."""
    array = np.asarray(value)
    if array.dtype == object:
        with suppress(TypeError, ValueError, OverflowError):
            if not any(item is None or isinstance(item, str) for item in array.flat):
                numbers = array.astype(complex)
                return numbers if numbers.imag.any() else numbers.real
    return array


def read(name: str, source: Any, times: np.ndarray) -> np.ndarray:
    """The function `source` of the coefficient `name` at `times`: in one call if it takes arrays, else one by one."""
    asked = np.resize(times, max(len(times), 2))  # an array of one time could pass for a number
    with suppress(Exception):  # a fault that is not about the array comes again below
        values = as_numbers(source(asked))
        if values.dtype.kind in _NUMBER_KINDS and values.shape == asked.shape:
            return values[: len(times)]
    each = [as_numbers(source(time)) for time in times]
    if any(value.dtype.kind not in _NUMBER_KINDS or value.size != 1 for value in each):
        raise SDEError(f"the function for {name} must give one number for each time")
    return np.array([value.item() for value in each])


class Signals:
    """The values of time-dependent coefficients in each step, where step k begins at start + k × step.

    layout: the rows that the coefficients take.
    sources: for each name a function of time, or a list of such functions, one for each point.
    offset: the fraction of a step at which a source is read.

    A source with a method `average(edges)` gives its mean over each step instead, so that it delivers its area
    however short it is.
    """

    def __init__(
        self, layout: Layout, sources: Mapping[str, Any], step: float, offset: float, start: float = 0.0
    ) -> None:
        self._layout = layout
        self._sources = dict(sources)
        self._step = step
        self._offset = offset
        self._start = start
        self.shared = not any(isinstance(source, list) for source in sources.values())
        self._remembered: dict[tuple[int, int, int], np.ndarray] = {}
        self._room = _REMEMBERED_BYTES

    def for_kernel(self, first: int, steps: int, points: np.ndarray) -> np.ndarray:
        """The values in `steps` steps from step `first`, for trajectories at the parameter `points`.

        They are (steps, rows) if all trajectories share them, or else (blocks, steps, rows, LANES).
        """
        if not self._sources:
            return np.empty((1, 0))
        if self.shared or (points == points[0]).all():
            return self.table(first, steps, int(points[0]))
        present, which = np.unique(points, return_inverse=True)
        tables = np.stack([self.table(first, steps, int(point)) for point in present], axis=-1)
        return to_blocks(tables[..., which])

    def table(self, first: int, steps: int, point: int = 0) -> np.ndarray:
        """(steps, rows). Every batch asks for the same tables, so they are kept while there is room."""
        key = first, steps, 0 if self.shared else point
        table = self._remembered.get(key)
        if table is None:
            edges = self._start + np.arange(first, first + steps + 1) * self._step
            table = self._layout.pack({name: self._tabulate(name, edges, point) for name in self._sources})
            self._remember(key, table)
        return table

    def _remember(self, key: tuple[int, int, int], table: np.ndarray) -> None:
        size = table.nbytes + _ENTRY_BYTES
        with _LOCK:
            if key not in self._remembered and size <= self._room:
                self._remembered[key] = table
                self._room -= size

    def _tabulate(self, name: str, edges: np.ndarray, point: int) -> np.ndarray:
        source = self._sources[name]
        if isinstance(source, list):
            source = source[point]
        times = edges[:-1] + self._offset * self._step
        if hasattr(source, "average"):
            values = np.broadcast_to(source.average(edges), times.shape)
        else:
            values = read(name, source, times)
        if not np.isfinite(values).all():
            raise SDEError(f"{name} is not finite at t = {times[~np.isfinite(values)][0]:g}")
        if not self._layout.is_complex(name) and np.any(np.imag(values)):
            raise SDEError(f"{name} is declared real, but its function gives complex values")
        return values

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_remembered": {}, "_room": _REMEMBERED_BYTES}
