"""A streaming low-pass filter that keeps every D-th value: flat and free of aliases up to half of Nyquist."""

import numpy as np

from integrators.compiler.native import native

TAPS = 14
"""The filter's length, in output samples. With Kaiser's β = 10 it rejects 100 dB beyond 1.5 Nyquist."""
_PHASES = 2048


def _phase_table() -> np.ndarray:
    """(phases + 1, TAPS): the windowed sinc, finely sampled so that one table serves every factor."""
    position = np.arange(TAPS) + np.linspace(0, 1, _PHASES + 1)[:, None] - TAPS / 2
    table = np.sinc(position) * np.i0(10 * np.sqrt((1 - (2 * position / TAPS) ** 2).clip(0)))
    return table / table.sum(axis=1, keepdims=True)


_TABLE = _phase_table()


def _filter(values: np.ndarray, first: int, factor: int, table: np.ndarray, sums: np.ndarray, out: np.ndarray) -> None:
    taps, written = len(sums), 0
    newest, phase = divmod(first, factor)
    for value in values:
        place = (phase + 0.5) / factor * (len(table) - 1)
        row = int(place)
        slot = newest % taps
        for tap in range(taps):
            weight = (table[row, tap] + (place - row) * (table[row + 1, tap] - table[row, tap])) / factor
            running = sums[slot]
            for lane in range(len(value)):
                running[lane] += weight * value[lane]
            slot = slot - 1 if slot else taps - 1
        phase += 1
        if phase == factor:
            newest, phase = newest + 1, 0
            done = sums[newest % taps]
            for lane in range(len(done)):
                out[written, lane], done[lane] = done[lane], 0.0
            written += 1


_filter_natively = native(_filter, reorder=True)


def output_count(inputs: int, factor: int) -> int:
    return inputs if factor == 1 else max(inputs // factor - (TAPS - 1), 0)


def decimate(values: np.ndarray, first: int, factor: int, sums: np.ndarray) -> np.ndarray:
    """The outputs that the complex `values` (times, lanes), from input number `first` on, complete.

    `sums` (TAPS, lanes) carries the unfinished ones. Outputs that would reach before input 0 are dropped.
    """
    if factor == 1:
        return values
    last = first + len(values)
    out = np.empty((last // factor - first // factor, values.shape[1]), complex)
    _filter_natively(values.view(float), first, factor, _TABLE, sums.view(float), out.view(float))
    return out[len(out) - (output_count(last, factor) - output_count(first, factor)) :]
