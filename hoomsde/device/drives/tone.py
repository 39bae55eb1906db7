"""One pulse, train or continuous wave."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hoomsde.device.drives.envelopes import Constant, Envelope
from hoomsde.device.drives.intervals import merge
from hoomsde.device.drives.quadrature import gauss_legendre, product, ragged_sum
from hoomsde.errors import InputError
from hoomsde.limits import MAX_REPEAT

MOST_PARTS = 10**7
"""Of one interval, for its quadrature."""


def too_fast(parts: float) -> InputError:
    return InputError(
        f"The drive changes {parts:.3g} times within one step. "
        "Shorten run.step, or check drive.offset, drive.chirp and drive.resolution."
    )


@dataclass(frozen=True)
class Tone:
    """amplitude · exp(−i offset t) · Σ_k g(t − k period), with g(t) = f(t) exp(−i chirp (t − origin)² / 2).

    f is the envelope, and k runs from 0 to repeat − 1. The amplitude includes the phase.
    """

    envelope: Envelope
    amplitude: complex = 1.0
    offset: float = 0.0
    chirp: float = 0.0
    repeat: int = 1
    period: float = 0.0

    @property
    def continuous(self) -> bool:
        return isinstance(self.envelope, Constant)

    @property
    def constant(self) -> bool:
        return self.continuous and not np.any(self.offset) and not self.chirp

    @property
    def stop(self) -> float:
        return self.envelope.stop + (self.repeat - 1) * self.period

    @property
    def peak(self) -> float:
        if not self.amplitude:
            return 0.0
        length = self.envelope.stop - self.envelope.start
        overlap = 1 if self.repeat == 1 else min(self.repeat, max(1, math.ceil(length / self.period - 1e-9)))
        return abs(self.amplitude) * self.envelope.peak * overlap

    def for_duration(self, duration: float) -> "Tone":
        envelope = self.envelope.for_duration(duration)
        return self if envelope is self.envelope else replace(self, envelope=envelope)

    def rate(self, duration: float) -> float:
        if not self.amplitude or self.envelope.start >= duration or self.stop <= 0:
            return 0.0
        earliest = max(self.envelope.start, -(self.repeat - 1) * self.period)
        latest = min(self.envelope.stop, duration)
        reach = max(abs(earliest - self.envelope.origin), abs(latest - self.envelope.origin))
        repetition = 1 / self.period if self.repeat > 1 else 0.0
        return max(self.envelope.rate, repetition) + abs(self.offset) + abs(self.chirp) * reach

    def lit(self, duration: float) -> np.ndarray:
        lit = self.envelope.lit if self.amplitude else np.empty((0, 2))
        if self.repeat > 1 and len(lit):
            (first,), (count,) = self._pulses(np.array([0.0]), np.array([duration]))
            if count * len(lit) > MAX_REPEAT:
                lit = np.array([[lit[0, 0], lit[-1, 1]]])
            lit = (self.period * (first + np.arange(count))[:, None, None] + lit).reshape(-1, 2)
        return merge(np.clip(lit, 0.0, duration))

    def __call__(self, t: np.ndarray) -> np.ndarray:
        t = np.asarray(t, float)
        flat = t.ravel()
        if self.repeat == 1:
            values = self._pulse(flat)
        else:
            first, counts = self._pulses(flat, flat)

            def pulse(i: np.ndarray, j: np.ndarray) -> np.ndarray:
                delay = (first[i] + j) * self.period
                local = flat[i] - delay
                # Where one pulse ends as the next begins, only the next is on.
                return self._delayed(self._pulse(local), delay) * (local < self.envelope.stop)

            values = ragged_sum(counts, pulse)
        return product(self.amplitude, values).reshape(t.shape)

    def average(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The mean over each [low, high]."""
        if self.constant:
            return np.full(len(low), self.amplitude, complex)
        if self.continuous and not self.chirp:
            return self((low + high) / 2) * np.sinc(self.offset * (high - low) / (2 * np.pi))
        if self.repeat == 1:
            areas = self._area(low, high)
        else:
            first, counts = self._pulses(low, high)

            def pulse(i: np.ndarray, j: np.ndarray) -> np.ndarray:
                delay = (first[i] + j) * self.period
                return self._delayed(self._area(low[i] - delay, high[i] - delay), delay)

            areas = ragged_sum(counts, pulse)
        return product(self.amplitude, areas * (1 / (high - low)))

    def _pulses(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first pulse of the train that touches each [low, high], and how many do."""
        first = np.clip(np.ceil((low - self.envelope.stop) / self.period - 1e-6), 0, self.repeat)
        last = np.clip(np.floor((high - self.envelope.start) / self.period + 1e-6), -1, self.repeat - 1)
        return first, np.maximum(last - first + 1, 0).astype(np.int64)

    def _delayed(self, values: np.ndarray, delay: np.ndarray) -> np.ndarray:
        return product(values, np.exp(-1j * (self.offset * delay))) if self.offset else values

    def _pulse(self, t: np.ndarray) -> np.ndarray:
        """The first pulse on its carrier."""
        if not self.offset and not self.chirp:
            return self.envelope(t)
        phase = self.offset * t + self.chirp / 2 * (t - self.envelope.origin) ** 2
        return product(self.envelope(t), np.exp(-1j * phase))

    def _area(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The integral of the first pulse over each [low, high], cut at the envelope's knots."""
        knots = self.envelope.knots
        first = np.maximum(np.searchsorted(knots, low, side="right") - 1, 0)
        end = np.minimum(np.searchsorted(knots, high, side="left"), len(knots) - 1)

        def piece(i: np.ndarray, j: np.ndarray) -> np.ndarray:
            k = first[i] + j
            return self._smooth_area(np.maximum(low[i], knots[k]), np.minimum(high[i], knots[k + 1]))

        return ragged_sum(np.maximum(end - first, 0), piece)

    def _smooth_area(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The same between knots, in parts over which the envelope is simple and the phase turns by 1 rad."""
        rate: float | np.ndarray = abs(self.offset) + 1 / self.envelope.resolution
        if self.chirp:
            origin = self.envelope.origin
            rate = rate + 2 * abs(self.chirp) * np.maximum(np.abs(low - origin), np.abs(high - origin))
        parts = np.maximum(np.ceil((high - low) * rate), 1)
        if parts.max() == 1:
            return gauss_legendre(self._pulse, low, high)
        if parts.max() > MOST_PARTS:
            raise too_fast(parts.max())
        width = (high - low) / parts

        def part(i: np.ndarray, j: np.ndarray) -> np.ndarray:
            return gauss_legendre(self._pulse, low[i] + j * width[i], low[i] + (j + 1) * width[i])

        return ragged_sum(parts.astype(np.int64), part)
