"""The shapes of a single pulse, without strength or carrier."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from hoomsde.device.drives.bandwidth import bandwidth
from hoomsde.device.drives.intervals import lit_between, merge


class Envelope(ABC):
    """f(t), which is zero before its first knot and after its last. Either may be infinite."""

    knots: np.ndarray
    """Ascending times between which f is smooth."""
    resolution: float = math.inf
    """The longest stretch over which f is as good as a polynomial."""
    origin: float = 0.0
    """The time at which a chirp passes through zero."""
    peak: float = 1.0
    heights: np.ndarray | None = np.ones(2)
    growth: float = 0.0
    curvature: float = 0.0
    """f = (straight lines through the heights at the knots) · exp(growth s + curvature s²), with s = t − origin.

    An envelope that has no such form has no heights.
    """

    @abstractmethod
    def __call__(self, t: np.ndarray) -> np.ndarray: ...

    @property
    def start(self) -> float:
        return float(self.knots[0])

    @property
    def stop(self) -> float:
        return float(self.knots[-1])

    @property
    def rate(self) -> float:
        """The fastest rate that a step must resolve."""
        return 0.0

    @property
    def energy(self) -> float:
        """∫ |f|² dt; infinite where f has no known end."""
        return math.inf

    @property
    def lit(self) -> np.ndarray:
        """Intervals outside which f is dark."""
        return np.array([[self.start, self.stop]])

    def for_duration(self, duration: float) -> "Envelope":
        return self

    def may_be_lit(self, edges: np.ndarray) -> np.ndarray | slice:
        """The intervals between these ascending `edges` in which f is not known to be exactly zero."""
        return slice(None)


class Constant(Envelope):
    knots = np.array([-np.inf, np.inf])

    def __call__(self, t: np.ndarray) -> np.ndarray:
        return np.ones(t.shape)


class Gaussian(Envelope):
    """exp(−(t − center)² / 2 sigma²), cut off where it has fallen below 1e-9."""

    def __init__(self, center: float, sigma: float) -> None:
        self.origin, self.sigma = center, sigma
        self.knots = np.array([center - 6.5 * sigma, center + 6.5 * sigma])
        self.resolution, self.curvature = 0.7 * sigma, -0.5 / sigma**2

    def __call__(self, t: np.ndarray) -> np.ndarray:
        inside = (t >= self.start) & (t <= self.stop)
        return inside * np.exp(-0.5 * ((t - self.origin) / self.sigma) ** 2)

    @property
    def rate(self) -> float:
        return 1 / self.sigma

    @property
    def energy(self) -> float:
        return math.sqrt(math.pi) * self.sigma


class Exponential(Envelope):
    """exp(growth · t) on [start, stop], with a peak of 1."""

    def __init__(self, start: float, stop: float, growth: float) -> None:
        self.knots, self.growth = np.array([start, stop]), growth
        self.resolution = 1 / abs(growth) if growth else math.inf
        self.origin = stop if growth > 0 else start

    def __call__(self, t: np.ndarray) -> np.ndarray:
        inside = np.clip(t, self.start, self.stop)
        return (t == inside) * np.exp(self.growth * (inside - self.origin))

    @property
    def rate(self) -> float:
        return abs(self.growth)


class Polyline(Envelope):
    """Straight lines through (times, values). A time given twice is a jump.

    Outside the times it is zero, or with `held` it keeps its first and last values.
    """

    def __init__(self, times: np.ndarray, values: np.ndarray, held: bool = False) -> None:
        self.times, self.values = times, values
        self.before = float(values[0]) if held else 0.0
        self.after = float(values[-1]) if held else 0.0
        self.knots = np.concatenate([[-np.inf] if self.before else [], times, [np.inf] if self.after else []])
        ends = [self.before] if self.before else [], [self.after] if self.after else []
        self.heights = np.concatenate([ends[0], values, ends[1]]) if any(ends) else values
        self.origin = float(times[0] + times[-1]) / 2
        self.peak = float(np.abs(values).max())

    def __call__(self, t: np.ndarray) -> np.ndarray:
        return np.interp(t, self.times, self.values, self.before, self.after)

    @cached_property
    def energy(self) -> float:
        if self.before or self.after:
            return math.inf
        left, right = self.values[:-1], self.values[1:]
        squares = np.abs(left) ** 2 + (left * right.conj()).real + np.abs(right) ** 2
        return float(np.sum(np.diff(self.times) * squares)) / 3

    @cached_property
    def lit(self) -> np.ndarray:
        tails = [[self.start, self.times[0]], [self.times[-1], self.stop]]
        return merge(np.concatenate([lit_between(self.times, self.values), tails]))


class Table(Polyline):
    """A measured or computed waveform."""

    @cached_property
    def rate(self) -> float:
        return bandwidth(self.times, self.values)


class Square(Polyline):
    """On for start <= t < stop. Straight edges begin at start and at stop, so the area stays stop − start."""

    def __init__(self, start: float, stop: float, rise: float = 0.0) -> None:
        corners = np.array([start, min(start + rise, stop), stop, stop + rise])
        super().__init__(corners, np.array([0.0, 1.0, 1.0, 0.0]))
        self.shortest = rise or stop - start

    @property
    def rate(self) -> float:
        return 1 / self.shortest


class Ramp(Polyline):
    """From `level` at start to 1 at stop. Given `hold` or `fall`, it then returns to `level`."""

    def __init__(
        self, start: float, stop: float, level: float = 0.0, hold: float | None = None, fall: float | None = None
    ) -> None:
        times, values = [start, stop], [level, 1.0]
        if hold is not None or fall is not None:
            descent = stop + (hold or 0.0)
            times += [descent, descent + (fall or 0.0)]
            values += [1.0, level]
        super().__init__(np.array(times), np.array(values), held=True)
        self.shortest = min(stop - start, fall or math.inf)

    @property
    def rate(self) -> float:
        return 1 / self.shortest
