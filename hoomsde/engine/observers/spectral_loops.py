"""Welch's compiled loops, on SIMD lanes. A signal is (blocks, times, 2, LANES), with the real part first.

The Fourier transform is our own, because a library's works along one signal. That took as long as the integration.
"""

import cmath
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import njit

from integrators.compiler.intrinsics import Rows, on_lanes
from integrators.compiler.options import LOOP

Array = np.ndarray
Complex = tuple[Any, Any]
"""The real part and the imaginary."""


@on_lanes()
def _combine(real: Rows, imaginary: Rows, level: Rows, weights: Rows, out: Rows) -> None:
    x = real[0] - level[0]
    y = imaginary[0] - level[1]
    out[0] = weights[0] * x + weights[2] * y
    out[1] = weights[1] * x + weights[3] * y


@njit(**LOOP)
def read_signal(ticks: Array, real: int, imaginary: int, level: Array, weights: Array, signal: Array) -> None:
    """Fills `signal` from two rows of `ticks` (times, rows, blocks, 1, LANES).

    Each row, less its `level` (blocks, 2, LANES), is multiplied by its complex weight in `weights` (times or 1, 4).
    """
    for time in range(len(ticks)):
        now = weights[time if len(weights) > 1 else 0]
        for block in range(len(signal)):
            _combine(ticks[time, real, block], ticks[time, imaginary, block], level[block], now, signal[block, time])


@on_lanes()
def _add_weighted(value: Rows, weight: Any, total: Rows) -> None:
    for part in range(2):
        total[part] = total[part] + value[part] * weight


@on_lanes()
def _move(source: Rows, target: Rows) -> None:
    for part in range(2):
        target[part] = source[part]
        source[part] = 0.0


@njit(**LOOP)
def low_pass(signal: Array, first: int, factor: int, table: Array, weights: Array, sums: Array, out: Array) -> None:
    """Filters `signal`, which `first` values came before, and writes every `factor`-th result into `out`.

    Each value goes into as many running `sums` (blocks, taps, 2, LANES) as the filter has taps, with `weights` (taps)
    that are interpolated in `table` (phases, taps). After every `factor` values, the oldest sum is complete.
    """
    taps = len(weights)
    newest = first // factor % taps
    phase = first % factor
    written = 0
    for time in range(signal.shape[1]):
        place = (phase + 0.5) / factor * (len(table) - 1)
        row = int(place)
        for tap in range(taps):
            slope = table[row + 1, tap] - table[row, tap]
            weights[tap] = (table[row, tap] + (place - row) * slope) * (1 / factor)
        for block in range(len(signal)):
            slot = newest
            for tap in range(taps):
                _add_weighted(signal[block, time], weights[tap], sums[block, slot])
                slot = slot - 1 if slot else taps - 1

        phase += 1
        if phase == factor:
            phase = 0
            newest = (newest + 1) % taps
            for block in range(len(signal)):
                _move(sums[block, newest], out[block, written])
            written += 1


def _plus_multiple(total: Any, factor: float, value: Any) -> Any:
    """total + factor × value, with no arithmetic wasted on a factor that is 0 or ±1 but for rounding."""
    factor = {0: 0.0, 1: 1.0, -1: -1.0}.get(round(factor, 9), factor)  # type: ignore[call-overload]
    if factor == 0:
        return total
    if abs(factor) == 1:
        return total + value if factor > 0 else total - value
    return total + factor * value


def _short_transform(x: Sequence[Complex]) -> list[Complex]:
    """Xₖ = Σⱼ xⱼ exp(−2πi jk/n), written out."""
    transform = []
    for k in range(len(x)):
        real, imaginary = x[0]
        for j in range(1, len(x)):
            root = cmath.exp(-2j * cmath.pi * j * k / len(x))
            real = _plus_multiple(_plus_multiple(real, root.real, x[j][0]), -root.imag, x[j][1])
            imaginary = _plus_multiple(_plus_multiple(imaginary, root.real, x[j][1]), root.imag, x[j][0])
        transform.append((real, imaginary))
    return transform


@on_lanes()
def _butterfly(radix: int, twiddles: Rows, x0: Rows, x1: Rows, x2: Rows, x3: Rows, x4: Rows) -> None:
    """Transforms the first `radix` of the values in place, and turns each result but the first by its twiddle."""
    values = [x0, x1, x2, x3, x4][:radix]
    first, *others = _short_transform([(value[0], value[1]) for value in values])
    x0[0], x0[1] = first
    for k, (real, imaginary) in enumerate(others, 1):
        cos = twiddles[2 * k]
        sin = twiddles[2 * k + 1]
        values[k][0] = real * cos - imaginary * sin
        values[k][1] = real * sin + imaginary * cos


@on_lanes()
def _weigh(value: Rows, weight: Any, out: Rows) -> None:
    for part in range(2):
        out[part] = value[part] * weight


@on_lanes()
def _add_power(value: Rows, power: Rows) -> None:
    power[0] = power[0] + value[0] * value[0] + value[1] * value[1]


@njit(**LOOP)
def transform(
    ring: Array,
    start: int,
    window: Array,
    passes: Array,
    twiddles: Array,
    places: Array,
    power: Array,
    picks: Array,
    picked: Array,
    work: Array,
) -> None:
    """The Fourier transform of a windowed segment, by decimation in frequency.

    Args:
        ring: (blocks, length, 2, LANES), which holds the segment from `start` on, and wraps around.
        start: Where the segment begins.
        window: (length).
        passes: (passes, 4). Each turns the `radix` × `m` points from `first` on into `radix` transforms of `m`
            points, and is given as (first, radix, m, first twiddle).
        twiddles: Pairs of a cosine and a sine.
        places: Where the wanted bins lie after the passes.
        power: (blocks, bins, 1, LANES), to which |X|² of those bins is added.
        picks: The places whose values are wanted too.
        picked: (blocks, picks, 2, LANES), which is filled with those.
        work: (length, 2, LANES): room for one block.
    """
    length = len(work)
    for block in range(len(ring)):
        for k in range(length):
            place = start + k if start + k < length else start + k - length
            _weigh(ring[block, place], window[k], work[k])

        for number in range(len(passes)):
            first = passes[number, 0]
            radix = passes[number, 1]
            m = passes[number, 2]
            for j in range(m):
                turns = twiddles[passes[number, 3] + 2 * radix * j :]
                x0 = work[first + j]
                x1 = work[first + j + m]
                x2 = work[first + j + 2 * m if radix > 2 else 0]
                x3 = work[first + j + 3 * m if radix > 3 else 0]
                x4 = work[first + j + 4 * m if radix > 4 else 0]
                # The radix must be a constant, for the butterfly to be written out.
                if radix == 4:
                    _butterfly(4, turns, x0, x1, x2, x3, x4)
                elif radix == 2:
                    _butterfly(2, turns, x0, x1, x2, x3, x4)
                elif radix == 3:
                    _butterfly(3, turns, x0, x1, x2, x3, x4)
                else:
                    _butterfly(5, turns, x0, x1, x2, x3, x4)

        for k in range(len(places)):
            _add_power(work[places[k]], power[block, k])
        for k in range(len(picks)):
            _move(work[picks[k]], picked[block, k])
