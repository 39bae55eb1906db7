"""Welch's hot loops, on SIMD lanes. A signal is (blocks, times, 2, LANES), with the real part first.

Imported only to compile. Library FFTs work along one signal and took as long as the integration itself.
"""

import cmath
from typing import Any

import numpy as np
from numba import njit

from integrators.compiler.blocks import LANES
from integrators.compiler.vectors import on_lanes
from integrators.tracing.expressions import Pair, times

Array = np.ndarray


@on_lanes(("real", 1), ("imaginary", 1), ("level", 2), ("weights", 4), ("out", 0))
def _combine(real: Any, imaginary: Any, level: Any, weights: Any, _out: Any) -> dict[str, Any]:
    return {"out": weights[:2] * (real[0] - level[0]) + weights[2:] * (imaginary[0] - level[1])}


def read_signal(ticks: Array, real: int, imaginary: int, level: Array, weights: Array, signal: Array) -> None:
    """Two rows of `ticks`, less `level` (blocks, 2, LANES), each times its complex weight (times or 1, 4)."""
    for block in range(len(signal)):
        x, y = ticks[:, real:, block * LANES :], ticks[:, imaginary:, block * LANES :]
        for t in range(len(ticks)):
            _combine((x[t], y[t], level[block], weights[min(t, len(weights) - 1)], signal[block, t]))


@on_lanes(("value", 2), ("weight", 1), ("sum", 2))
def _add_weighted(value: Any, weight: Any, total: Any) -> dict[str, Any]:
    return {"sum": total + value * weight[0]}


@on_lanes(("sum", 2), ("out", 0))
def _take_sum(total: Any, _out: Any) -> dict[str, Any]:
    return {"out": total, "sum": (0.0, 0.0)}


def low_pass(signal: Array, first: int, factor: int, table: Array, weights: Array, sums: Array, out: Array) -> None:
    """Each value goes into as many running `sums` as there are taps; every `factor` values, one is complete."""
    taps, written = len(weights), 0
    newest, phase = divmod(first, factor)
    for t in range(signal.shape[1]):
        place = (phase + 0.5) / factor * (len(table) - 1)
        row = int(place)
        for tap in range(taps):
            weights[tap] = (table[row, tap] + (place - row) * (table[row + 1, tap] - table[row, tap])) * (1 / factor)
        for block in range(len(signal)):
            slot = newest % taps
            for tap in range(taps):
                _add_weighted((signal[block, t], weights[tap:], sums[block, slot]))
                slot = slot - 1 if slot else taps - 1
        phase += 1
        if phase == factor:
            newest, phase, written = newest + 1, 0, written + 1
            for block in range(len(signal)):
                _take_sum((sums[block, newest % taps], out[block, written - 1]))


def _turned(value: Pair, turns: float) -> Array:
    """`value` times exp(−2πi turns). A part that is zero but for rounding is dropped, with its arithmetic."""
    root = cmath.exp(-2j * cmath.pi * turns)
    return np.array(times(value, (root.real * (abs(root.real) > 1e-9), root.imag * (abs(root.imag) > 1e-9))))


def _dft(x: list[Pair]) -> list[Any]:
    return [sum(_turned(value, j * k % len(x) / len(x)) for j, value in enumerate(x)) for k in range(len(x))]


def _butterfly(radix: int) -> Any:
    @on_lanes(("twiddles", 2 * radix), *((f"x{k}", 2) for k in range(radix)))
    def butterfly(twiddles: Any, *x: Pair) -> dict[str, Any]:
        first, *others = _dft(list(x))
        return {"x0": first} | {f"x{k}": times(y, twiddles[2 * k : 2 * k + 2]) for k, y in enumerate(others, 1)}

    return butterfly


_two, _three, _four, _five = map(_butterfly, (2, 3, 4, 5))


@njit(inline="always")
def _split(x: Array, radix: int, m: int, twiddles: Array) -> None:
    """One stage of decimation in frequency: turns a transform of radix × m points into `radix` of m."""
    for j in range(m):
        w = twiddles[2 * radix * j :]
        if radix == 4:
            _four((w, x[j], x[j + m], x[j + 2 * m], x[j + 3 * m]))
        elif radix == 2:
            _two((w, x[j], x[j + m]))
        elif radix == 3:
            _three((w, x[j], x[j + m], x[j + 2 * m]))
        else:
            _five((w, x[j], x[j + m], x[j + 2 * m], x[j + 3 * m], x[j + 4 * m]))


@on_lanes(("value", 2), ("weight", 1), ("out", 0))
def _weigh(value: Any, weight: Any, _out: Any) -> dict[str, Any]:
    return {"out": value * weight[0]}


@on_lanes(("value", 2), ("power", 1))
def _add_power(value: Any, power: Any) -> dict[str, Any]:
    return {"power": power + value @ value}


def transform(
    ring: Array,  # (blocks, length, 2, LANES)
    start: int,  # where in it the segment begins
    window: Array,
    stages: Array,  # (stages, 3): radix, length of each part, first twiddle
    twiddles: Array,
    leaf: int,  # parts of this length fit in the first cache, and are finished one by one
    places: Array,  # where the bins end up
    power: Array,  # (blocks, bins, 1, LANES), added to
    picks: Array,  # the places whose values are wanted too
    picked: Array,  # (blocks, picks, 2, LANES)
    work: Array,  # (length, 2, LANES)
) -> None:
    length = len(work)
    for block in range(len(ring)):
        for k in range(length):
            _weigh((ring[block, k + start - length * (k + start >= length)], window[k:], work[k]))
        for part in range(length // leaf):
            for stage in range(len(stages)):
                radix, m = stages[stage, 0], stages[stage, 1]
                due = max(leaf // (radix * m), 1) if part * leaf % (radix * m) == 0 else 0
                for group in range(due):
                    _split(work[part * leaf + group * radix * m :], radix, m, twiddles[stages[stage, 2] :])
        for k in range(len(places)):
            _add_power((work[places[k]], power[block, k]))
        for k in range(len(picks)):
            _take_sum((work[picks[k]], picked[block, k]))
