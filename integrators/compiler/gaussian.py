"""Standard normals for all lanes at once: xoshiro256++, then Box–Muller in single precision.

Two 64-bit words give a lane four normals. Each pair takes 40 bits for its radius, which reaches
7.5 σ, and 24 for its angle. The logarithm, sine and cosine are Taylor polynomials good to rounding.
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir

from integrators.compiler.blocks import DRAW, LANES
from integrators.compiler.code import Array, Code, Integer
from integrators.compiler.emission import DOUBLE, DOUBLES, PAIR, Rows, in_all_lanes, joined, llvm_call, pick

WORDS = ir.VectorType(ir.IntType(64), LANES)
AT_ONCE = 4
"""One draw is a long chain of dependent steps. So many side by side keep the processor's pipes full."""
_AT_ONCE_ALONE = 16
_ROOT_HALF_BITS = int(np.float32(0.5**0.5).view(np.int32))
_MANTISSA = 23


def _like(vector: Any, value: float) -> Any:
    return vector.type([value] * vector.type.count)


def _as(element: ir.Type, vector: Any) -> ir.VectorType:
    return ir.VectorType(element, vector.type.count)


def _rotate(b: ir.IRBuilder, word: Any, bits: int) -> Any:
    return b.or_(b.shl(word, _like(word, bits)), b.lshr(word, _like(word, 64 - bits)))


def _xoshiro(b: ir.IRBuilder, s: list[Any]) -> Any:
    """The next word of Blackman and Vigna's xoshiro256++, as two halves for each lane; advances `s`."""
    word = b.add(_rotate(b, b.add(s[0], s[3]), 23), s[0])
    second, third, shifted = b.xor(s[2], s[0]), b.xor(s[3], s[1]), b.shl(s[1], _like(word, 17))
    s[:] = b.xor(s[0], third), b.xor(s[1], second), b.xor(second, shifted), _rotate(b, third, 45)
    return b.bitcast(word, ir.VectorType(ir.IntType(32), 2 * word.type.count))


def _polynomial(b: ir.IRBuilder, x: Any, coefficients: Sequence[float]) -> Any:
    total = _like(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = llvm_call(b, "fmuladd", total, x, _like(x, coefficient))
    return total


def _radius(b: ir.IRBuilder, high: Any, low: Any) -> Any:
    """√(−2 ln u), where u = 2ᵉ m with m in [√½, √2), and ln m = 2 artanh((m − 1)/(m + 1))."""
    singles = _as(ir.FloatType(), high)
    fraction = _polynomial(b, b.sitofp(b.and_(low, _like(low, 0xFF)), singles), [2.0**-41, 2.0**-40])
    uniform = llvm_call(b, "fmuladd", b.uitofp(high, singles), _like(fraction, 2.0**-32), fraction)
    bits = b.bitcast(uniform, high.type)
    exponent = b.ashr(b.sub(bits, _like(bits, _ROOT_HALF_BITS)), _like(bits, _MANTISSA))
    mantissa = b.bitcast(b.sub(bits, b.shl(exponent, _like(bits, _MANTISSA))), singles)
    ratio = b.fdiv(b.fsub(mantissa, _like(mantissa, 1.0)), b.fadd(mantissa, _like(mantissa, 1.0)))
    series = _polynomial(b, b.fmul(ratio, ratio), [-4 / k for k in (1, 3, 5, 7, 9)])
    octaves = b.fmul(b.sitofp(exponent, singles), _like(ratio, -2 * math.log(2)))
    return llvm_call(b, "sqrt", llvm_call(b, "fmuladd", ratio, series, octaves))


def _direction(b: ir.IRBuilder, bits: Any) -> tuple[Any, Any]:
    """Bits 8 to 30 pick an angle in (−π/2, π/2), and bit 31 the sign of its cosine."""
    centred = b.or_(b.and_(b.shl(bits, _like(bits, 1)), _like(bits, -0x200)), _like(bits, 0x100))
    whole = b.sitofp(centred, _as(ir.FloatType(), bits))
    angle = b.fmul(whole, _like(whole, math.pi / 2**32))
    square = b.fmul(angle, angle)
    cosine = _polynomial(b, square, [(-1) ** k / math.factorial(2 * k) for k in range(7)])
    sine = b.fmul(angle, _polynomial(b, square, [(-1) ** k / math.factorial(2 * k + 1) for k in range(6)]))
    signed = b.xor(b.bitcast(cosine, bits.type), b.and_(bits, _like(bits, -(2**31))))
    return b.bitcast(signed, sine.type), sine


def _emit_draws(count: int, b: ir.IRBuilder, stream: Rows, out: Rows) -> None:
    state = [stream.load(row, WORDS) for row in range(4)]
    words = [_xoshiro(b, state) for _ in range(2 * count)]
    for row, word in enumerate(state):
        stream.store(row, word)
    first, second = joined(b, words[::2]), joined(b, words[1::2])
    radius = _radius(b, first, second)
    for part, projection in enumerate(_direction(b, second)):
        normals = b.fmul(radius, projection)
        for draw, half in product(range(count), range(2)):
            own = pick(b, normals, normals, range(2 * LANES * draw + half, 2 * LANES * (draw + 1), 2))
            out.store(DRAW * draw + 2 * half + part, b.fpext(own, DOUBLES))


def _emit_lone_draws(b: ir.IRBuilder, stream: Rows, out: Rows) -> None:
    """Draws of the first lane's stream, which share one transform. They fill the lanes of a PAIR."""
    state = [pick(b, word, word, range(1)) for word in (stream.load(row, WORDS) for row in range(4))]
    words = [_xoshiro(b, state) for _ in range(2 * _AT_ONCE_ALONE)]
    for row, word in enumerate(state):
        stream.store(row, pick(b, word, word, [0] * LANES))
    first, second = joined(b, words[::2]), joined(b, words[1::2])
    radius = _radius(b, first, second)
    for part, projection in enumerate(_direction(b, second)):
        normals = b.fpext(b.fmul(radius, projection), _as(ir.DoubleType(), radius))
        for place in range(2 * _AT_ONCE_ALONE):
            out.store(2 * place + part, pick(b, normals, normals, [place] * PAIR.count))


def _join(code: Code, out: Array, block: Integer, width: Integer, parts: Integer) -> None:
    b = code.builder
    count = in_all_lanes(b, b.sitofp(parts.value, DOUBLE))
    scale = b.fdiv(_like(count, 1.0), llvm_call(b, "sqrt", count))
    with code.loop(0, out.shape[0] // (width * parts)) as step, code.loop(0, width) as row:
        first = out.after(step * parts * width + row)
        total = first.rows(block)
        with code.loop(1, parts) as part:
            total.store(0, b.fadd(total.load(0), first.after(part * width).rows(block).load(0)))
        out.after(step * width + row).rows(block).store(0, b.fmul(scale, total.load(0)))


def write_fill(alone: bool, code: Code) -> None:
    """fill(streams, out, width, parts) fills `out` (a multiple of DRAW, lanes) with normals.

    They come from the first of `streams` (blocks, streams, 4, LANES), which advance. Each `parts` steps of `width`
    rows then become one, their sum over √parts, and these lead in `out`. If a trajectory is `alone`, a quicker way
    gives the same numbers, in the lanes that its kernel reads.
    """
    streams, out, width, parts = code.arguments
    ways: list[Any] = [(count, partial(_emit_draws, count)) for count in (AT_ONCE, 1)]
    with code.loop(0, streams.shape[0]) as block:
        done, stored = code.variable(0), streams[block][0].rows()
        stream = Rows(code.builder, code.local(WORDS, 4), 8 * LANES)
        for row in range(4):
            stream.store(row, stored.load(row, WORDS))
        for count, draw in [(_AT_ONCE_ALONE, _emit_lone_draws), *ways] if alone else ways:
            with code.loop(done, out.shape[0] - (DRAW * count - 1), DRAW * count) as first:
                draw(code.builder, stream, out.after(first).rows(block))
                done.set(first + DRAW * count)
        for row in range(4):
            stored.store(row, stream.load(row, WORDS))
        with code.when(parts > 1):
            _join(code, out, block, width, parts)
