"""Half-overlapping Hann segments of a stream, and their Fourier transforms."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np


class Segments:
    """Segments of `length` values (even), `interval` apart. Transforms are scaled so that |X|² is a density."""

    def __init__(self, length: int, interval: float) -> None:
        self.length, self.interval = length, interval
        self.reach = min(length // 4 + 1, length // 2 - 1)
        """The bins kept on each side of the centre: a little over half of the Nyquist range."""
        self.resolution = 2 * np.pi / (length * interval)

    @property
    def offsets(self) -> np.ndarray:
        return np.arange(-self.reach, self.reach + 1) * self.resolution

    def count(self, values: int) -> int:
        return max(2 * values // self.length - 1, 0)

    def transforms(self, values: np.ndarray, first: int, ring: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """(number, X) of each segment that `values` (times, lanes) completes, with X as (lanes, bins).

        `first` counts the values that came before, and `ring` (lanes, length) carries them.
        """
        half, done = self.length // 2, 0
        while done < len(values):
            place = (first + done) % self.length
            taken = min(half - place % half, len(values) - done)
            ring[:, place : place + taken] = values[done : done + taken].T
            done += taken
            if (first + done) % half == 0 and first + done >= self.length:
                yield (
                    self.count(first + done) - 1,
                    self._transform(ring, swapped=(first + done) % self.length > 0),
                )

    def _transform(self, ring: np.ndarray, swapped: bool) -> np.ndarray:
        half, window = self.length // 2, _window(self.length, self.interval)
        windowed = np.empty_like(ring)
        older, newer = (ring[:, half:], ring[:, :half]) if swapped else (ring[:, :half], ring[:, half:])
        np.multiply(older.view(float), window[0], out=windowed[:, :half].view(float))
        np.multiply(newer.view(float), window[1], out=windowed[:, half:].view(float))
        spectrum = np.fft.fft(windowed, out=windowed)
        return np.concatenate([spectrum[:, self.length - self.reach :], spectrum[:, : self.reach + 1]], axis=1)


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
