"""Standard normals for all lanes at once: xoshiro256++, then Box–Muller in single precision.

Two 64-bit words give a lane four normals. Each pair takes 40 bits for its radius, which reaches
7.5 σ, and 24 for its angle. The logarithm, sine and cosine are Taylor polynomials good to rounding.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from integrators.compiler.vectors import DOUBLES, Rows, llvm_call, vector_intrinsic
from integrators.lanes import LANES

WORDS = ir.VectorType(ir.IntType(64), LANES)
HALVES = ir.VectorType(ir.IntType(32), 2 * LANES)
SINGLES = ir.VectorType(ir.FloatType(), 2 * LANES)
_ROOT_HALF_BITS = int(np.float32(0.5**0.5).view(np.int32))
_MANTISSA = 23


def _all(kind: ir.VectorType, value: float) -> Any:
    return kind([value] * kind.count)


def _rotate(b: ir.IRBuilder, word: Any, bits: int) -> Any:
    return b.or_(b.shl(word, _all(WORDS, bits)), b.lshr(word, _all(WORDS, 64 - bits)))


def _xoshiro(b: ir.IRBuilder, s: list[Any]) -> Any:
    """The next word of Blackman and Vigna's xoshiro256++; advances `s`."""
    word = b.add(_rotate(b, b.add(s[0], s[3]), 23), s[0])
    second, third = b.xor(s[2], s[0]), b.xor(s[3], s[1])
    s[:] = (
        b.xor(s[0], third),
        b.xor(s[1], second),
        b.xor(second, b.shl(s[1], _all(WORDS, 17))),
        _rotate(b, third, 45),
    )
    return b.bitcast(word, HALVES)


def _polynomial(b: ir.IRBuilder, x: Any, coefficients: Sequence[float]) -> Any:
    total = _all(SINGLES, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = llvm_call(b, "fmuladd", total, x, _all(SINGLES, coefficient))
    return total


def _radius(b: ir.IRBuilder, high: Any, low: Any) -> Any:
    """√(−2 ln u), where u = 2ᵉ m with m in [√½, √2), and ln m = 2 artanh((m − 1)/(m + 1))."""
    fraction = _polynomial(b, b.sitofp(b.and_(low, _all(HALVES, 0xFF)), SINGLES), [2.0**-41, 2.0**-40])
    uniform = llvm_call(b, "fmuladd", b.uitofp(high, SINGLES), _all(SINGLES, 2.0**-32), fraction)
    bits = b.bitcast(uniform, HALVES)
    exponent = b.ashr(b.sub(bits, _all(HALVES, _ROOT_HALF_BITS)), _all(HALVES, _MANTISSA))
    mantissa = b.bitcast(b.sub(bits, b.shl(exponent, _all(HALVES, _MANTISSA))), SINGLES)
    ratio = b.fdiv(b.fsub(mantissa, _all(SINGLES, 1.0)), b.fadd(mantissa, _all(SINGLES, 1.0)))
    series = _polynomial(b, b.fmul(ratio, ratio), [-4 / k for k in (1, 3, 5, 7, 9)])
    octaves = b.fmul(b.sitofp(exponent, SINGLES), _all(SINGLES, -2 * math.log(2)))
    return llvm_call(b, "sqrt", llvm_call(b, "fmuladd", ratio, series, octaves))


def _direction(b: ir.IRBuilder, bits: Any) -> tuple[Any, Any]:
    """Bits 8 to 30 pick an angle in (−π/2, π/2), and bit 31 the sign of its cosine."""
    centred = b.or_(b.and_(b.shl(bits, _all(HALVES, 1)), _all(HALVES, -0x200)), _all(HALVES, 0x100))
    angle = b.fmul(b.sitofp(centred, SINGLES), _all(SINGLES, math.pi / 2**32))
    square = b.fmul(angle, angle)
    cosine = _polynomial(b, square, [(-1) ** k / math.factorial(2 * k) for k in range(7)])
    sine = b.fmul(angle, _polynomial(b, square, [(-1) ** k / math.factorial(2 * k + 1) for k in range(6)]))
    signed = b.xor(b.bitcast(cosine, HALVES), b.and_(bits, _all(HALVES, -(2**31))))
    return b.bitcast(signed, SINGLES), sine


def _emit_draw(b: ir.IRBuilder, stream: Rows, out: Rows) -> None:
    state = [stream.load(row, WORDS) for row in range(4)]
    first, second = _xoshiro(b, state), _xoshiro(b, state)
    for row, word in enumerate(state):
        stream.store(row, word)
    radius = _radius(b, first, second)
    for part, projection in enumerate(_direction(b, second)):
        normals = b.fmul(radius, projection)
        for half in range(2):
            own = ir.VectorType(ir.IntType(32), LANES)(list(range(half, 2 * LANES, 2)))
            out.store(2 * half + part, b.fpext(b.shuffle_vector(normals, normals, own), DOUBLES))


draw = vector_intrinsic(_emit_draw)
"""draw((stream, out)) advances a stream of shape (4, LANES) and fills the first 4 rows of `out`."""
