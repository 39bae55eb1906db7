"""Where steps must end, where the signals need short ones, and where the signals are constant."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from integrators.equations.signals import read
from integrators.linear.collocation import WEIGHTS, nodes, roughness
from integrators.linear.dynamics import lines_of

ROUGH = 2e-3
"""The most `collocation.roughness` that a step may have, relative to the values. Its error is about the square."""
_AREA_ERROR = 1e-6
"""The most by which a step's stages may miss a source's area, as a share of the largest area of any step."""
_SLACK = 1e-3
"""A gap that is a whole number of steps but for this share of one gets no further step."""
_UNCHANGED = 1e-10
"""A source counts as constant while it stays within this share of its value."""
_FIRST_CELLS = 16
_MOST_CELLS = 2**16
"""The cells read at once in the search for a source's next change."""

# Lobatto's rule of 9 points, on [−1, 1]. The weights sum to 1.
_LEGENDRE_8 = legendre.Legendre.basis(8)
_LOBATTO = np.concatenate([[-1], _LEGENDRE_8.deriv().roots(), [1]])
_LOBATTO_WEIGHTS = 1 / (9 * 8 * _LEGENDRE_8(_LOBATTO) ** 2)


@dataclass(frozen=True)
class Ticks:
    """`count` intervals of the given `length` from the time `start`, numbered from 0."""

    start: float
    length: float
    count: int

    @property
    def end(self) -> float:
        return self.start + self.count * self.length

    def edge(self, tick: Any) -> Any:
        """The time at which a tick begins, or each of an array of them."""
        return self.start + tick * self.length

    def containing(self, times: np.ndarray | float) -> np.ndarray:
        """The tick in which each time lies. It agrees with `edge` to the last bit, which a plain floor would not."""
        nearest = np.rint((times - self.start) / self.length).astype(np.int64)
        return np.where(times < self.edge(nearest), nearest - 1, nearest)


def shortest_step(time: Any) -> Any:
    """The length below which rounding blurs a step's stages, at a positive time or an array of them."""
    return 64 * np.spacing(time)


def subdivided(breaks: np.ndarray, longest: float, most: int) -> np.ndarray:
    """The edges of the first `most` steps, when each gap between `breaks` is cut evenly into up to `longest`."""
    steps_in_gap = np.ceil(np.diff(breaks) / longest - _SLACK).clip(1).astype(np.int64)
    steps_before_break = np.append(0, np.cumsum(steps_in_gap))
    steps = min(steps_before_break[-1], most)
    return np.unique(np.interp(np.arange(steps + 1), steps_before_break, breaks))


def refined(edges: np.ndarray, sources: Mapping[str, Any], most: int) -> np.ndarray:
    """Halves steps until each source is smooth on them and delivers its area. Returns the edges of the first `most`.

    That closes in on jumps and kinks, and finds pulses that lie between the stages.
    """
    unchecked = np.ones(len(edges) - 1, bool)
    areas = {name: np.zeros(len(unchecked)) for name in sources}
    while unchecked.any():
        low = edges[:-1][unchecked]
        high = edges[1:][unchecked]
        split = np.zeros(len(unchecked), bool)
        for name, source in sources.items():
            area, error = _area_and_error(name, source, low, high)
            areas[name][unchecked] = area
            split[unchecked] |= error > areas[name].max()
        split &= np.diff(edges) > shortest_step(np.abs(edges[1:]))

        middles = (edges[:-1] + edges[1:])[split] / 2
        edges = np.insert(edges, np.flatnonzero(split) + 1, middles)[: most + 1]
        parts = np.where(split, 2, 1)
        unchecked = np.repeat(split, parts)[:most]
        areas = {name: np.repeat(area / parts, parts)[:most] for name, area in areas.items()}
    return edges


def _area_and_error(name: str, source: Any, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The area under |source| over each step, and the area beside which that step's error would be tolerable."""
    values = _read(name, source, nodes(low, high))
    mean = _mean(name, source, low, high)
    height = np.maximum(np.abs(values) @ WEIGHTS, np.abs(mean))
    missed = np.abs(values @ WEIGHTS - mean)
    error = np.maximum(roughness(values) / ROUGH, missed / _AREA_ERROR)
    lengths = high - low
    return height * lengths, error * lengths


def _read(name: str, source: Any, times: np.ndarray) -> np.ndarray:
    return read(name, source, times.ravel()).reshape(times.shape)


def _mean(name: str, source: Any, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The source's own average, or else one by a rule that also looks at the ends."""
    if not hasattr(source, "average"):
        times = low[:, None] + (high - low)[:, None] * (_LOBATTO + 1) / 2
        return _read(name, source, times) @ _LOBATTO_WEIGHTS
    edges = np.union1d(low, high)
    averages = np.broadcast_to(source.average(edges), len(edges) - 1)
    return averages[np.searchsorted(edges, low)]


class Activity:
    """When the `source` of the signal `name` changes, between the times `start` and `stop`."""

    def __init__(self, name: str, source: Any, start: float, stop: float) -> None:
        self._name = name
        self._source = source
        self._stop = stop
        self.lit = np.array([[start, stop]])
        """(intervals, 2): sorted intervals, outside which it is zero."""
        if hasattr(source, "lit") and start >= 0:
            self.lit = np.reshape(source.lit(stop), (-1, 2))

    def constant_until(self, now: float, step: float) -> float:
        """The time up to which it keeps the value that it has just after `now`. `step` resolves the equations.

        That is `now` itself where it changes, cannot be searched, or goes off too soon for a search to pay.
        """
        lines = lines_of(self._source)
        if lines is not None:
            frequencies, _ = lines
            return now if frequencies.any() else self._stop

        begin, end = self._next_lit(now)
        if begin > now:
            return float(begin)
        searchable = hasattr(self._source, "rate") and hasattr(self._source, "average")
        if not searchable or end - now < 64 * step:
            return now
        return self._first_change(now, end, step)

    def _next_lit(self, now: float) -> tuple[float, float]:
        """The first lit interval that ends after `now`, or an empty one at the stop."""
        upcoming = np.searchsorted(self.lit[:, 1], now, side="right")
        if upcoming == len(self.lit):
            return self._stop, self._stop
        begin, end = self.lit[upcoming]
        return begin, end

    def _first_change(self, now: float, end: float, step: float) -> float:
        """The start of the first cell whose middle or average differs from the first middle, or else `end`."""
        rate = self._source.rate(self._stop)
        time_scale = 1 / rate if rate else np.inf
        cell = min(max(8 * step, time_scale), (end - now) / _FIRST_CELLS)
        cells = _FIRST_CELLS
        level = None
        while now < end:
            edges = np.unique(np.minimum(now + cell * np.arange(cells + 1), end))
            middles = _read(self._name, self._source, (edges[:-1] + edges[1:]) / 2)
            if level is None:
                level = middles[0]
            change = np.maximum(np.abs(middles - level), np.abs(self._source.average(edges) - level))
            moved = change > _UNCHANGED * abs(level)
            if moved.any():
                return float(edges[moved.argmax()])
            now = edges[-1]
            cells = min(4 * cells, _MOST_CELLS)
        return float(end)
