"""Standard normals for all lanes at once: xoshiro256++, then Box–Muller in single precision.

    z₁ + i z₂ = √(−2 ln u) exp(iθ)

A draw turns two 64-bit words into four normals for each lane. Each pair takes 40 bits for u, which reaches
7.5 σ, and 24 for θ. The logarithm, sine and cosine are Taylor polynomials, good to rounding.

A seed's noise must stay the same in every release, so no operation here may change, nor their order.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import njit

from integrators.compiler.blocks import DRAW
from integrators.compiler.intrinsics import Rows, copy_rows, on_lanes, on_stack
from integrators.compiler.options import HELPER

_STATE_WORDS = 4
_AT_ONCE = 4
"""One draw is a long chain of dependent steps. So many side by side keep the processor's pipes full."""
_AT_ONCE_ALONE = 16
"""The draws of a lone trajectory fill the lanes instead."""
_ROOT_HALF_BITS = int(np.float32(0.5**0.5).view(np.int32))
_MANTISSA_BITS = 23
_SIGN_BIT = -(2**31)
_LOG_SERIES = [-4 / k for k in (1, 3, 5, 7, 9)]
"""−2 ln m = −4 artanh r, with r = (m − 1)/(m + 1), is r times this series in r²."""
_COSINE_SERIES = [(-1) ** k / math.factorial(2 * k) for k in range(7)]
_SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(6)]


def _rotated(word: Any, bits: int) -> Any:
    return (word << bits) | (word >> (64 - bits))


def _next_word(state: list[Any]) -> Any:
    """The next word of Blackman and Vigna's xoshiro256++. It advances `state`."""
    s0, s1, s2, s3 = state
    word = _rotated(s0 + s3, 23) + s0
    s2 = s2 ^ s0
    s3 = s3 ^ s1
    state[:] = s0 ^ s3, s1 ^ s2, s2 ^ (s1 << 17), _rotated(s3, 45)
    return word


def _polynomial(x: Any, coefficients: Sequence[float]) -> Any:
    """By Horner's rule. The constant term comes first."""
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = coefficient + total * x
    return total


def _radius(high: Any, low: Any) -> Any:
    """√(−2 ln u), where u is made of the 32 bits of `high` and the last 8 of `low`."""
    fraction = 2.0**-41 + (low & 0xFF).astype(np.float32) * 2.0**-40
    uniform = fraction + high.view(np.uint32).astype(np.float32) * 2.0**-32

    # u = 2ᵉ m with m in [√½, √2), where the series for ln m converges quickly.
    bits = uniform.view(np.int32)
    exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = (bits - (exponent << _MANTISSA_BITS)).view(np.float32)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    of_exponent = exponent.astype(np.float32) * (-2 * math.log(2))
    return np.sqrt(of_exponent + ratio * _polynomial(ratio * ratio, _LOG_SERIES))


def _direction(bits: Any) -> tuple[Any, Any]:
    """cos θ and sin θ. Bits 8 to 30 pick an angle in (−π/2, π/2), and bit 31 the sign of its cosine."""
    centred = ((bits << 1) & -0x200) | 0x100
    angle = centred.astype(np.float32) * (math.pi / 2**32)
    square = angle * angle
    cosine = _polynomial(square, _COSINE_SERIES)
    sine = angle * _polynomial(square, _SINE_SERIES)
    signed_cosine = cosine.view(np.int32) ^ (bits & _SIGN_BIT)
    return signed_cosine.view(np.float32), sine


def _draw(stream: Rows, out: Rows, draws: int) -> None:
    """Writes DRAW × `draws` rows of normals into `out`, and advances `stream`."""
    state = [stream[row] for row in range(_STATE_WORDS)]
    words = [_next_word(state) for _ in range(2 * draws)]
    for row, word in enumerate(state):
        stream[row] = word

    # Each word gives two halves, and each half of the first word makes a pair with that of the second.
    first = np.concatenate(words[0::2]).view(np.int32)
    second = np.concatenate(words[1::2]).view(np.int32)
    radius = _radius(first, second)
    pairs_per_draw = len(radius) // draws
    for part, projection in enumerate(_direction(second)):
        normals = radius * projection
        for draw in range(draws):
            own = normals[draw * pairs_per_draw : (draw + 1) * pairs_per_draw]
            out[DRAW * draw + part] = own[0::2].astype(np.float64)
            out[DRAW * draw + part + 2] = own[1::2].astype(np.float64)


_draw_for_all = on_lanes()(_draw)
_draw_for_first = on_lanes(lanes=1)(_draw)
_copy = on_lanes()(copy_rows)


@njit(**HELPER)
def fill(stream: np.ndarray, out: np.ndarray, rows: int) -> None:
    """Fills the first `rows` of `out` (rows, LANES) with normals from `stream` (4, LANES), which advances.

    `rows` is a multiple of DRAW.
    """
    state = on_stack(_STATE_WORDS, np.uint64)
    _copy(stream, state, _STATE_WORDS)
    row = 0
    while row + DRAW * _AT_ONCE <= rows:
        _draw_for_all(state, out[row:], _AT_ONCE)
        row += DRAW * _AT_ONCE
    while row < rows:
        _draw_for_all(state, out[row:], 1)
        row += DRAW
    _copy(state, stream, _STATE_WORDS)


@njit(**HELPER)
def fill_first_lane(stream: np.ndarray, out: np.ndarray, rows: int) -> None:
    """As `fill`, for a lone trajectory. It gives that the same numbers sooner, and leaves the other lanes alone."""
    row = 0
    while row + DRAW * _AT_ONCE_ALONE <= rows:
        _draw_for_first(stream, out[row:], _AT_ONCE_ALONE)
        row += DRAW * _AT_ONCE_ALONE
    while row < rows:
        _draw_for_first(stream, out[row:], 1)
        row += DRAW


@on_lanes()
def _add(value: Rows, total: Rows) -> None:
    total[0] = total[0] + value[0]


@on_lanes()
def _scale(value: Rows, factor: Any, out: Rows) -> None:
    out[0] = value[0] * factor


@njit(**HELPER)
def join_steps(normals: np.ndarray, steps: int, width: int, joined: int) -> None:
    """Makes the normals of `steps` long steps from those of `joined` times as many short ones, in place.

    Each step has `width` rows. A long step's normal is the sum of its short ones over √joined.
    """
    factor = 1 / math.sqrt(joined)
    for step in range(steps):
        for row in range(width):
            first = step * joined * width + row
            total = normals[first:]
            for part in range(1, joined):
                _add(normals[first + part * width :], total)
            _scale(total, factor, normals[step * width + row :])
