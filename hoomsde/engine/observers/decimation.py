"""A streaming low-pass filter that keeps every D-th value: flat and free of aliases up to half of Nyquist."""

import numpy as np

from integrators.compiler.blocks import aligned
from integrators.compiler.cache import Compiled

TAPS = 14
"""The filter's length, in output samples. With Kaiser's β = 10 it rejects 100 dB beyond 1.5 Nyquist."""
_PHASES = 2048


def _phase_table() -> np.ndarray:
    """(phases + 1, TAPS): the windowed sinc, finely sampled so that one table serves every factor."""
    position = np.arange(TAPS) + np.linspace(0, 1, _PHASES + 1)[:, None] - TAPS / 2
    table = np.sinc(position) * np.i0(10 * np.sqrt((1 - (2 * position / TAPS) ** 2).clip(0)))
    return table / table.sum(axis=1, keepdims=True)


_TABLE = _phase_table()
_low_pass = Compiled("hoomsde.engine.observers.spectral_loops", "low_pass")


def output_count(inputs: int, factor: int) -> int:
    return inputs if factor == 1 else max(inputs // factor - (TAPS - 1), 0)


def decimate(signal: np.ndarray, first: int, factor: int, sums: np.ndarray) -> np.ndarray:
    """The outputs that `signal` (blocks, times, 2, LANES), from input number `first` on, completes.

    `sums` (blocks, TAPS, 2, LANES) carries the unfinished ones. Outputs that would reach before input 0 are dropped.
    """
    if factor == 1:
        return signal
    last = first + signal.shape[1]
    out = aligned((len(signal), last // factor - first // factor, *signal.shape[2:]))
    _low_pass(signal, first, factor, _TABLE, np.empty(TAPS), sums, out)
    return out[:, out.shape[1] - (output_count(last, factor) - output_count(first, factor)) :]
