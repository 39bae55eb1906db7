"""Half-overlapping Hann segments of a signal (blocks, times, 2, LANES), and their Fourier transforms."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from integrators.compiler.blocks import LANES, aligned
from integrators.compiler.native import native_from

_transform = native_from("hoomsde.engine.observers.spectral_loops", "transform")
_RADICES = (5, 3, 4, 2)
_LEAF = 256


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

    def completed(self, signal: np.ndarray, first: int, ring: np.ndarray) -> Iterator[int]:
        """Puts `signal` into `ring`, and yields each segment's number while it is there. `first` values came before."""
        half, done = self.length // 2, 0
        while done < signal.shape[1]:
            place = (first + done) % self.length
            taken = min(half - place % half, signal.shape[1] - done)
            ring[:, place : place + taken] = signal[:, done : done + taken]
            done += taken
            if (first + done) % half == 0 and first + done >= self.length:
                yield self.count(first + done) - 1

    def transform(self, ring: np.ndarray, number: int, power: np.ndarray, picks: np.ndarray) -> np.ndarray:
        """Adds |X|² of the segment to `power` (blocks, bins, 1, LANES), and gives X at the bins `picks`."""
        start, window = number % 2 * self.length // 2, _window(self.length, self.interval)
        if plan := _fourier_plan(self.length, self.reach):
            picked, work = aligned((len(ring), len(picks), 2, LANES)), aligned(ring.shape[1:])
            _transform(ring, start, window, *plan, power, plan.places[picks], picked, work)
            return picked
        values = np.roll(ring[:, :, 0] + 1j * ring[:, :, 1], -start, axis=1)
        spectrum = np.fft.fft(values * window[:, None], axis=1)[:, self.bins]
        power[:, :, 0] += abs(spectrum) ** 2
        return np.stack([spectrum[:, picks].real, spectrum[:, picks].imag], axis=2)


class _FourierPlan(NamedTuple):
    stages: np.ndarray
    twiddles: np.ndarray
    leaf: int
    places: np.ndarray


@lru_cache(maxsize=4)
def _fourier_plan(length: int, reach: int) -> _FourierPlan | None:
    """None for a length with a prime factor above 5, which is left to NumPy."""
    digits = np.arange(-reach, reach + 1) % length
    stages, twiddles, places, size, first = [], [], np.zeros_like(digits), length, 0
    for radix in _RADICES:
        while size % radix == 0:
            turns = np.outer(np.arange(size // radix), np.arange(radix)) / size
            twiddles.append(np.exp(-2j * np.pi * turns).view(float).ravel())
            size //= radix
            stages.append((radix, size, first))
            digits, places, first = digits // radix, places + digits % radix * size, first + len(twiddles[-1])
    if size > 1:
        return None
    leaf = next(radix * m for radix, m, _ in stages if radix * m <= _LEAF)
    return _FourierPlan(np.array(stages), np.concatenate(twiddles), leaf, places)


@lru_cache(maxsize=4)
def _window(length: int, interval: float) -> np.ndarray:
    hann = np.sin(np.pi * np.arange(length) / length) ** 2
    return hann * np.sqrt(interval / (hann**2).sum())


def independent_segments(count: int) -> float:
    """How many independent ones `count` segments are worth. The powers of neighbours correlate by 1/36."""
    return count / (1 + (count - 1) / count / 18)


def droop(omega: np.ndarray, interval: float) -> np.ndarray:
    """What taking means over `interval` does to a spectrum, its white floor aside."""
    return np.sinc(omega * interval / (2 * np.pi)) ** 2
