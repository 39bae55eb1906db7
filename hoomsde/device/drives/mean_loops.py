"""The compiled loops of `means`.

They call no library and branch on no value, so that they run on SIMD lanes, with the same bits in any lane.
`sums` holds the real and the imaginary part of each mean in turn.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from integrators.compiler.options import INLINED, LOOP

Array = np.ndarray
Pair = tuple[float, float]
_INVERSE_FACTORIALS = tuple(1 / math.factorial(n) for n in range(18))
_ONE, _TWO = np.uint64(1), np.uint64(2)  # an unsigned index needs no test for being negative


@njit(**INLINED)
def _times(x: Pair, y: Pair) -> Pair:
    return x[0] * y[0] - x[1] * y[1], x[0] * y[1] + x[1] * y[0]


@njit(**INLINED)
def _rotation(angle: float) -> Pair:
    """exp(i angle), as the fourth power of its series at a quarter of the angle, within ±π/4."""
    turns = angle * (1 / math.tau)
    x = (turns - np.rint(turns)) * (math.tau / 4)
    cos, sin = 0.0, 0.0
    for n in range(14, -1, -2):
        cos, sin = _INVERSE_FACTORIALS[n] - x * x * cos, _INVERSE_FACTORIALS[n + 1] - x * x * sin
    half = _times((cos, x * sin), (cos, x * sin))
    return _times(half, half)


@njit(**INLINED)
def _decay(exponent: float) -> float:
    """exp(exponent) for exponent ≤ 0, as the 64th power of a series. Below 1e-19 it is zero."""
    x, value = exponent * (1 / 64), 0.0
    for n in range(11, -1, -1):
        value = _INVERSE_FACTORIALS[n] + x * value
    for _ in range(6):
        value *= value
    return value if exponent > -44 else 0.0


@njit(**INLINED)
def _moments(u: Pair, v: Pair) -> tuple[Pair, Pair]:
    """The means of g and of x g over [−1, 1], for g = exp(u x + v x²). To 1e-9 for |u| ≤ 1/4 and |v| ≤ 1/100."""
    w, vv = _times(u, u), _times(v, v)
    # As series in w = u²: the mean of xⁿ exp(v x²) is Σ vᵏ / (k! (n + 2k + 1)).
    vvv = _times(vv, v)
    m0 = 1 + v[0] * (1 / 3) + vv[0] * 0.1 + vvv[0] * (1 / 42), v[1] * (1 / 3) + vv[1] * 0.1 + vvv[1] * (1 / 42)
    m2 = 1 / 3 + v[0] * 0.2 + vv[0] * (1 / 14), v[1] * 0.2 + vv[1] * (1 / 14)
    m4 = 0.2 + v[0] * (1 / 7), v[1] * (1 / 7)
    even = _times(w, (m4[0] * (1 / 24) + w[0] * (1 / 5040), m4[1] * (1 / 24) + w[1] * (1 / 5040)))
    even = _times(w, (m2[0] * 0.5 + even[0], m2[1] * 0.5 + even[1]))
    odd = _times(w, (m4[0] * (1 / 6) + w[0] * (1 / 840), m4[1] * (1 / 6) + w[1] * (1 / 840)))
    return (m0[0] + even[0], m0[1] + even[1]), _times(u, (m2[0] + odd[0], m2[1] + odd[1]))


@njit(**INLINED)
def _count_up_to(values: Array, shift: float, limit: float) -> int:
    """How many of the ascending values, less `shift`, are at most `limit`."""
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if values[middle] - shift <= limit else (low, middle)
    return low


@njit(**LOOP)
def add_wave(edges: Array, sums: Array, real: float, imaginary: float, offset: float) -> None:
    """The mean of exp(−i offset t) is its value in the middle, times sin(x) / x at x = offset · width / 2."""
    for k in range(np.uint64(len(edges) - 1)):
        x = 0.5 * offset * (edges[k + _ONE] - edges[k])
        sinc = _rotation(x)[1] / x if x else 1.0
        mean = _times((real * sinc, imaginary * sinc), _rotation(-0.5 * offset * (edges[k] + edges[k + _ONE])))
        sums[_TWO * k] += mean[0]
        sums[_TWO * k + _ONE] += mean[1]


@njit(**LOOP)
def add_pulses(edges: Array, sums: Array, knots: Array, heights: Array, numbers: Array, first: int, end: int) -> None:
    """Each step is cut at the knots, and then into parts short enough for `_moments`.

    The last of `numbers` is the most parts allowed. If a step needs more, it becomes that count.
    """
    offset, chirp, period, origin, growth = numbers[2], numbers[3], numbers[4], numbers[5], numbers[6]
    curvature, bend = (numbers[7], -0.5 * chirp), abs(numbers[7]) + 0.5 * abs(chirp)
    least_rate, imaginary = 2 * (abs(offset) + abs(growth)) + 5 * math.sqrt(bend), heights.shape[1] > 1
    for pulse in range(first, end):
        delay = pulse * period
        amplitude = _times((numbers[0], numbers[1]), _rotation(-offset * delay))
        begin = max(_count_up_to(knots, 0.0, edges[0] - delay) - 1, 0)
        step = max(_count_up_to(edges, delay, knots[begin]) - 1, 0)
        for piece in range(begin, min(_count_up_to(knots, 0.0, edges[-1] - delay), len(knots) - 1)):
            start, stop = knots[piece], knots[piece + 1]
            left = heights[piece, 0], heights[piece, -1] if imaginary else 0.0
            right = heights[piece + 1, 0], heights[piece + 1, -1] if imaginary else 0.0
            if start == stop:
                continue
            slope = _times(amplitude, ((right[0] - left[0]) / (stop - start), (right[1] - left[1]) / (stop - start)))
            level, base = _times(amplitude, left), start if math.isfinite(start) else 0.0
            while step < len(edges) - 1 and edges[step + 1] - delay <= start:
                step += 1
            after, part, most = step, 0.0, 1.0
            while after < len(edges) - 1 and edges[after] - delay < stop:
                after += 1
            while part < most:
                unfinished: Any = 0
                for k in range(np.uint64(step), np.uint64(after)):
                    low, high = max(edges[k] - delay, start), min(edges[k + _ONE] - delay, stop)
                    rate = least_rate + 4 * bend * max(abs(low - origin), abs(high - origin))
                    parts = max(np.ceil((high - low) * rate), 1.0)
                    unfinished = max(unfinished, np.int32(min(parts, 2e9)))
                    half = 0.5 * (high - low) / parts
                    t = low + (2 * part + 1) * half
                    s = t - origin
                    u = (growth + 2 * curvature[0] * s) * half, (2 * curvature[1] * s - offset) * half
                    plain, tilted = _moments(u, (curvature[0] * half * half, curvature[1] * half * half))
                    plain = _times(plain, (level[0] + slope[0] * (t - base), level[1] + slope[1] * (t - base)))
                    tilted = _times(tilted, slope)
                    mean = plain[0] + half * tilted[0], plain[1] + half * tilted[1]
                    mean = _times(mean, _rotation(curvature[1] * s * s - offset * t))
                    weight = _decay((growth + curvature[0] * s) * s) * 2 * half / (edges[k + _ONE] - edges[k])
                    sums[_TWO * k] += weight * mean[0] if part < parts else 0.0
                    sums[_TWO * k + _ONE] += weight * mean[1] if part < parts else 0.0
                part, most = part + 1, float(unfinished)
                if most > numbers[-1]:
                    numbers[-1] = most
                    return
