"""Half-overlapping Hann segments of a signal (blocks, times, 2, LANES), and their Fourier transforms."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from integrators.compiler.blocks import LANES, aligned
from integrators.compiler.cache import Compiled

_transform = Compiled("hoomsde.engine.observers.spectral_loops", "transform")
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
    """As `spectral_loops.transform` takes them."""

    passes: np.ndarray
    twiddles: np.ndarray
    places: np.ndarray


@lru_cache(maxsize=4)
def _fourier_plan(length: int, reach: int) -> _FourierPlan | None:
    """For the bins within `reach` of zero. None for a length with a prime factor above 5, which is left to NumPy."""
    digits = np.arange(-reach, reach + 1) % length
    places = np.zeros_like(digits)
    passes: list[np.ndarray] = []
    twiddles: list[np.ndarray] = []
    size = length
    for radix in _RADICES:
        while size % radix == 0:
            m = size // radix
            firsts = np.arange(0, length, size)
            first_twiddle = sum(map(len, twiddles))
            passes.append(np.column_stack(np.broadcast_arrays(firsts, radix, m, first_twiddle)))
            turns = np.outer(np.arange(m), np.arange(radix)) / size
            twiddles.append(np.exp(-2j * np.pi * turns).view(float).ravel())
            # Each stage sorts the bins by their next digit.
            places += digits % radix * m
            digits //= radix
            size = m
    if size > 1:
        return None

    # Each part of _LEAF points is finished before the next is begun, while it is in the first cache.
    leaf = next(stage[0, 1] * stage[0, 2] for stage in passes if stage[0, 1] * stage[0, 2] <= _LEAF)
    by_stage = np.concatenate(passes)
    by_leaf = by_stage[np.argsort(by_stage[:, 0] // leaf, kind="stable")]
    return _FourierPlan(by_leaf, np.concatenate(twiddles), places)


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
