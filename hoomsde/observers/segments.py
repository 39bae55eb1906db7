"""Half-overlapping Hann segments of a stream, and their Fourier transforms."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from integrators.compiler.native import native


class Segments:
    """Segments of `length` values (even), `interval` apart. Transforms are scaled so that |X|² is a density."""

    def __init__(self, length: int, interval: float) -> None:
        self.length, self.interval = length, interval
        self.reach = min(length // 4 + 1, length // 2 - 1)
        """The bins kept on each side of the centre: a little over half of the Nyquist range."""
        self.resolution = 2 * np.pi / (length * interval)

    @property
    def bins(self) -> np.ndarray:
        return np.arange(-self.reach, self.reach + 1)

    @property
    def offsets(self) -> np.ndarray:
        return self.bins * self.resolution

    def count(self, values: int) -> int:
        return max(2 * values // self.length - 1, 0)

    def completed(self, values: np.ndarray, first: int, ring: np.ndarray) -> Iterator[int]:
        """Puts `values` (times, lanes) into `ring` (lanes, length), and yields each segment's number while it is there.

        `first` counts the values that came before.
        """
        half, done = self.length // 2, 0
        while done < len(values):
            place = (first + done) % self.length
            taken = min(half - place % half, len(values) - done)
            ring[:, place : place + taken] = values[done : done + taken].T
            done += taken
            if (first + done) % half == 0 and first + done >= self.length:
                yield self.count(first + done) - 1

    def transform(self, ring: np.ndarray, number: int) -> np.ndarray:
        """Of the segment that `ring` holds: (lanes, length), in the order of `numpy.fft`."""
        windowed = np.empty_like(ring)
        _apply_natively(_window(self.length, self.interval), ring.view(float), number % 2, windowed.view(float))
        return np.fft.fft(windowed, out=windowed)


def _apply(window: np.ndarray, ring: np.ndarray, older_half: int, out: np.ndarray) -> None:
    size = window.shape[1]
    for lane in range(len(ring)):
        for half in range(2):
            weights, source, target = window[half], ring[lane, (half ^ older_half) * size :], out[lane, half * size :]
            for k in range(size):
                target[k] = weights[k] * source[k]


_apply_natively = native(_apply, reorder=False)


@lru_cache(maxsize=4)
def _window(length: int, interval: float) -> np.ndarray:
    """Its two halves, with each value twice: for the real part and the imaginary."""
    hann = np.sin(np.pi * np.arange(length) / length) ** 2
    return np.repeat(hann * np.sqrt(interval / (hann**2).sum()), 2).reshape(2, length)


def independent_segments(count: int) -> float:
    """How many independent ones `count` segments are worth. The powers of neighbours correlate by 1/36."""
    return count / (1 + (count - 1) / count / 18)


def droop(omega: np.ndarray, interval: float) -> np.ndarray:
    """What taking means over `interval` does to a spectrum, its white floor aside."""
    return np.sinc(omega * interval / (2 * np.pi)) ** 2
