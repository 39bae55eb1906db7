"""Where the signals need short steps, and where they stand still."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from integrators.equations.signals import read
from integrators.linear.collocation import WEIGHTS, nodes, roughness
from integrators.linear.dynamics import lines_of

ROUGH = 2e-3
_AREA_ERROR = 1e-6
_LAST = legendre.Legendre.basis(8)
_LOBATTO = np.concatenate([[-1], _LAST.deriv().roots(), [1]])
_LOBATTO_WEIGHTS = 1 / (72 * _LAST(_LOBATTO) ** 2)


def subdivided(breaks: np.ndarray, longest: float, most: int) -> np.ndarray:
    """The edges of the first `most` steps, when each gap is cut evenly into steps of up to `longest`."""
    counts = np.ceil(np.diff(breaks) / longest - 1e-3).clip(1).astype(np.int64)
    starts = np.append(0, np.cumsum(counts))
    return np.unique(np.interp(np.arange(min(starts[-1], most) + 1), starts, breaks))


def refined(edges: np.ndarray, sources: Mapping[str, Any], most: int) -> np.ndarray:
    """Halves steps until each source is smooth on them and delivers its area, and keeps the first `most`.

    That closes in on jumps and kinks, and finds pulses that lie between the stages.
    """
    suspect = np.ones(len(edges) - 1, bool)
    areas = {name: np.zeros(len(suspect)) for name in sources}
    while suspect.any():
        low, high = edges[:-1][suspect], edges[1:][suspect]
        split = np.zeros(len(suspect), bool)
        for name, source in sources.items():
            values, mean = _read(name, source, nodes(low, high)), _mean(name, source, low, high)
            areas[name][suspect] = (high - low) * np.maximum(np.abs(values) @ WEIGHTS, np.abs(mean))
            error = np.maximum(roughness(values) / ROUGH, np.abs(values @ WEIGHTS - mean) / _AREA_ERROR)
            split[suspect] |= error * (high - low) > areas[name].max()
        split &= np.diff(edges) > 64 * np.spacing(np.abs(edges[1:]))
        halves = np.where(split, 2, 1)
        edges = np.insert(edges, np.flatnonzero(split) + 1, (edges[:-1] + edges[1:])[split] / 2)[: most + 1]
        suspect = np.repeat(split, halves)[:most]
        areas = {name: np.repeat(area / halves, halves)[:most] for name, area in areas.items()}
    return edges


def _read(name: str, source: Any, times: np.ndarray) -> np.ndarray:
    return read(name, source, times.ravel()).reshape(times.shape)


def _mean(name: str, source: Any, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The source's own average, or else one by a rule that also looks at the ends."""
    if not hasattr(source, "average"):
        return _read(name, source, low[:, None] + (high - low)[:, None] * (_LOBATTO + 1) / 2) @ _LOBATTO_WEIGHTS
    edges = np.union1d(low, high)
    return np.broadcast_to(source.average(edges), len(edges) - 1)[np.searchsorted(edges, low)]


class Activity:
    """When a source changes, between the times `start` and `stop`."""

    def __init__(self, name: str, source: Any, start: float, stop: float) -> None:
        self._name, self._source, self._stop = name, source, stop
        self.lit = np.array([[start, stop]])
        """Sorted intervals, outside which it is zero."""
        if hasattr(source, "lit") and start >= 0:
            self.lit = np.reshape(source.lit(stop), (-1, 2))

    def still_until(self, now: float, step: float) -> float:
        """The time up to which it keeps the value that it has just after `now`. `step` resolves the equations."""
        source, lines = self._source, lines_of(self._source)
        if lines is not None:
            return now if lines[0].any() else self._stop
        upcoming = np.searchsorted(self.lit[:, 1], now, side="right")
        begin, end = self.lit[upcoming] if upcoming < len(self.lit) else (self._stop, self._stop)
        if begin > now:
            return float(begin)
        if not (hasattr(source, "rate") and hasattr(source, "average")) or end - now < 64 * step:
            return now
        rate = source.rate(self._stop)
        cell, count, level = min(max(8 * step, 1 / rate if rate else np.inf), (end - now) / 16), 16, None
        while now < end:
            edges = np.unique(np.minimum(now + cell * np.arange(count + 1), end))
            middles = _read(self._name, source, (edges[:-1] + edges[1:]) / 2)
            level = middles[0] if level is None else level
            moved = np.maximum(np.abs(middles - level), np.abs(source.average(edges) - level)) > 1e-10 * abs(level)
            if moved.any():
                return float(edges[moved.argmax()])
            now, count = edges[-1], min(4 * count, 2**16)
        return float(end)
