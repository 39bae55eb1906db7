"""The sum of tones, and what a run needs to know of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hoomsde.device.drives.intervals import merge
from hoomsde.device.drives.means import add_means
from hoomsde.device.drives.tone import Tone


@dataclass(frozen=True)
class Drive:
    """α(t), an angular rate. Without tones it is dark."""

    tones: tuple[Tone, ...] = ()

    def __call__(self, t: np.ndarray) -> np.ndarray:
        t = np.asarray(t, float)
        order = np.argsort(t, axis=None, kind="stable")
        times, values = t.ravel()[order], np.zeros(t.size, complex)
        for tone, first, last in self._tones_within(times):
            values[order[first:last]] += tone(times[first:last])
        return values.reshape(t.shape)[()]

    def average(self, edges: np.ndarray) -> np.ndarray:
        """The mean of α over each [edges[k], edges[k + 1]]. It depends on those two edges alone, which ascend."""
        edges = np.ascontiguousarray(edges, float)
        means = np.zeros(max(len(edges) - 1, 0), complex)
        for tone, first, last in self._tones_within(edges):
            first = max(first - 1, 0)
            add_means(tone, edges[first : last + 1], means[first:last])
        return means

    @cached_property
    def _spans(self) -> np.ndarray:
        """(2, tones): when each starts and stops."""
        return np.array([(tone.envelope.start, tone.stop) for tone in self.tones]).reshape(-1, 2).T

    def _tones_within(self, times: np.ndarray) -> Iterator[tuple[Tone, int, int]]:
        """Those that are on between these ascending times, each with the first and the end of its own."""
        starts, stops = self._spans
        firsts: Any = np.searchsorted(times, starts)
        lasts: Any = np.searchsorted(times, stops + 1e-12 * np.abs(stops), side="right")  # a train's end is rounded
        for index in np.flatnonzero((firsts < len(times)) & (lasts > 0)):
            yield self.tones[index], int(firsts[index]), int(lasts[index])

    def for_duration(self, duration: float) -> "Drive":
        """The same drive, its Python functions scanned over the run for rate, peak and narrow pulses."""
        tones = tuple(tone.for_duration(duration) for tone in self.tones)
        return self if tones == self.tones else Drive(tones)

    def shifted(self, rate: float) -> "Drive":
        """α(t) exp(i rate t)."""
        return Drive(tuple(replace(tone, offset=tone.offset - rate) for tone in self.tones))

    def lines(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Ascending frequencies and their amplitudes, with α(t) = Σ amplitude exp(i frequency t).

        None unless every tone is cw without chirp.
        """
        if self.pulsed or any(tone.chirp for tone in self.tones):
            return None
        frequencies, line = np.unique([0.0 - tone.offset for tone in self.tones], return_inverse=True)
        amplitudes = np.zeros(len(frequencies), complex)
        np.add.at(amplitudes, line, [tone.amplitude for tone in self.tones])
        return frequencies[amplitudes != 0], amplitudes[amplitudes != 0]

    @property
    def constant(self) -> bool:
        """Whether α is the same at all times."""
        return all(tone.constant for tone in self.tones)

    @property
    def steady(self) -> Any:
        """The sum of the constant tones."""
        return sum((tone.amplitude for tone in self.tones if tone.constant), 0j)

    @property
    def pulsed(self) -> bool:
        """Whether any tone is not cw."""
        return not all(tone.continuous for tone in self.tones)

    @property
    def peak(self) -> float:
        """A bound on |α|: the largest sum of the peaks of tones that are on together."""
        if not self.pulsed:
            return sum((abs(tone.amplitude) for tone in self.tones), 0.0)
        peaks = np.array([tone.peak for tone in self.tones])
        if not np.isfinite(peaks).all():
            return np.inf
        # Of changes at one moment, the starts come first.
        order = np.argsort(self._spans, axis=None, kind="stable")
        return float(np.cumsum(np.append(peaks, -peaks)[order]).max(initial=0.0))

    def rate(self, duration: float) -> float:
        """The fastest rate within [0, duration] that a step must resolve."""
        return max((tone.rate(duration) for tone in self.tones), default=0.0)

    def lit(self, duration: float) -> np.ndarray:
        """Sorted, disjoint intervals within [0, duration], shape (k, 2), outside which |α| < 1e-9 peak."""
        return merge(np.concatenate([np.empty((0, 2)), *(tone.lit(duration) for tone in self.tones)]))
