"""Compiled functions that see samples as the kernel makes them, while they are still in the cache."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from integrators.compiler.native import Native

_NO_SAMPLES = np.empty((0, 0, 0))


class Tap:
    """Has the kernel call `function(samples, first_sample, *arguments)` for every few samples."""

    def __init__(self, function: Native, *arguments: Any) -> None:
        self._function, self._arguments = function, arguments
        self.words = function.pack(_NO_SAMPLES, 0, *arguments)

    def __call__(self, samples: np.ndarray, first_sample: int) -> None:
        self._function(samples, first_sample, *self._arguments)


class Taps:
    """If they are all that reads the samples, `store_samples` is false and a stretch has none."""

    def __init__(self, taps: Sequence[Tap] = (), store_samples: bool = True) -> None:
        self.taps, self.store_samples = taps, store_samples
        self.table = np.zeros((len(taps), max((len(tap.words) for tap in taps), default=0)), np.int64)
        for row, tap in zip(self.table, taps, strict=True):
            row[: len(tap.words)] = tap.words


NO_TAPS = Taps()
