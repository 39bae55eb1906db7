"""SymPy expressions, evaluated on traced numbers with real and imaginary parts apart."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import reduce
from typing import Any

import sympy as sp

from integrators.equations.choice import IfPositive, reduced
from integrators.equations.tables import FARTHEST, Tabulated, hermite
from integrators.tracing.graph import KNOTS, Graph, Varying

Pair = tuple[Any, Any]
_X, _Y = sp.Dummy(real=True), sp.Dummy(real=True)
_BY_PARTS = {
    sp.sin: sp.sin(_X) * sp.cosh(_Y) + sp.I * sp.cos(_X) * sp.sinh(_Y),
    sp.cos: sp.cos(_X) * sp.cosh(_Y) - sp.I * sp.sin(_X) * sp.sinh(_Y),
    sp.tan: (sp.tan(_X) + sp.I * sp.tanh(_Y)) / (1 - sp.I * sp.tan(_X) * sp.tanh(_Y)),
    sp.sinh: sp.sinh(_X) * sp.cos(_Y) + sp.I * sp.cosh(_X) * sp.sin(_Y),
    sp.cosh: sp.cosh(_X) * sp.cos(_Y) + sp.I * sp.sinh(_X) * sp.sin(_Y),
    sp.tanh: (sp.tanh(_X) + sp.I * sp.tan(_Y)) / (1 + sp.I * sp.tanh(_X) * sp.tan(_Y)),
    sp.atan: sp.I / 2 * (sp.log(1 + _Y - sp.I * _X) - sp.log(1 - _Y + sp.I * _X)),
}
"""f(X + iY), in forms that overflow only where f does."""


def times(x: Pair, y: Pair) -> Pair:
    return x[0] * y[0] - x[1] * y[1], x[0] * y[1] + x[1] * y[0]


def _norm(x: Pair) -> Any:
    return x[0] * x[0] + x[1] * x[1]


def bind(symbols: Sequence[sp.Symbol], vector: Any, complex_scale: float = 1.0) -> dict[sp.Symbol, Pair]:
    """Gives each symbol its rows of `vector`."""
    rows = iter(vector)
    return {
        s: (next(rows), 0.0) if s.is_real else (next(rows) * complex_scale, next(rows) * complex_scale) for s in symbols
    }


def bind_constants(graph: Graph, symbols: Sequence[sp.Symbol]) -> dict[sp.Symbol, Pair]:
    """Gives each symbol the parameters that `Problem.parameters` has for it."""
    return {
        s: (graph.parameter(f"re of {s.name}"), 0.0 if s.is_real else graph.parameter(f"im of {s.name}"))
        for s in symbols
    }


class Tracer:
    """Evaluates expressions with each symbol bound to its (real, imaginary) pair."""

    def __init__(self, graph: Graph, bindings: Mapping[sp.Symbol, Pair], noises: Collection[sp.Symbol] = ()):
        self._graph, self._noises = graph, noises
        self._known: dict[sp.Expr, Pair] = dict(bindings)

    def __call__(self, expr: sp.Expr) -> Pair:
        if expr not in self._known:
            self._known[expr] = self._evaluate(reduced(expr))
        return self._known[expr]

    def _evaluate(self, expr: sp.Expr) -> Pair:
        if isinstance(expr, IfPositive):
            (test, _), then, otherwise = map(self, expr.args)
            real, imaginary = (self._graph.if_positive(test, *parts) for parts in zip(then, otherwise, strict=True))
            return real, imaginary
        if isinstance(expr, Tabulated):
            return self._look_up(expr.args[0].name, self(expr.args[1])[0], expr.order), 0.0
        if expr.is_Symbol:
            return self._known[expr]
        if expr.is_number:
            return complex(expr).real, complex(expr).imag
        if expr.is_Add:
            return reduce(lambda x, y: (x[0] + y[0], x[1] + y[1]), map(self, expr.args))
        if expr.is_Mul:
            return reduce(times, map(self, sorted(expr.args, key=self._turn)))
        if expr.is_Pow:
            return self._power(*expr.args)
        return self._function(expr.func, self(expr.args[0]))

    def _look_up(self, name: str, u: Any, order: int) -> Any:
        """As `Table.at`. Every choice takes a safe branch at NaN, so that no place lies outside the table."""
        graph = self._graph
        first, last = graph.parameter(f"first of {name}"), graph.parameter(f"last of {name}")
        inside = graph.if_positive(u, graph.apply("if_positive", FARTHEST - u, u, FARTHEST), 0.0)
        whole = graph.apply("floor", inside)
        place = graph.if_positive(last - whole, first + whole * 2.0, first + last * 2.0 + 2.0)
        value = hermite([graph.apply(knot, place) for knot in KNOTS], inside - whole, order)
        return graph.if_positive(-u, 0.0, value) if order else value

    def _turn(self, factor: sp.Expr) -> int:
        """Constants scale the noise first, since that product is shared between equations."""
        if not any(isinstance(part, Varying) for part in self(factor)):
            return 0
        return 2 if factor.free_symbols.isdisjoint(self._noises) else 1

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Pair:
        apply = self._graph.apply
        if isinstance(base, sp.Abs) and exponent == 2:
            return _norm(self(base.args[0])), 0.0
        if exponent.is_Integer and exponent > 0:
            half = self(base ** (exponent // 2))
            square = times(half, half)
            return times(square, self(base)) if exponent % 2 else square
        if exponent.is_Integer:
            real, imaginary = value = self(base**-exponent)
            if imaginary == 0:
                return apply("divide", 1.0, real), 0.0
            scale = apply("divide", 1.0, _norm(value))
            return real * scale, -imaginary * scale
        value, power = self(base), self(exponent)
        if value[1] == 0 and exponent.is_Rational and exponent.q in (2, 4) and abs(exponent.p) <= 8:
            root = apply("sqrt", apply("sqrt", value[0]) if exponent.q == 4 else value[0])  # far quicker than a power
            return reduce(times, [(apply("divide", 1.0, root) if exponent < 0 else root, 0.0)] * abs(exponent.p))
        if value[1] == 0 and power[1] == 0:
            return apply("sqrt", value[0]) if power[0] == 0.5 else apply("power", value[0], power[0]), 0.0
        modulus, angle = apply("sqrt", _norm(value)), apply("arctan2", value[1], value[0])
        if power[1] == 0:  # in polar form a zero base stays finite
            size = apply("power", modulus, power[0])
            return size * apply("cos", angle * power[0]), size * apply("sin", angle * power[0])
        return self._function(sp.exp, times(power, (apply("log", modulus), angle)))

    def _function(self, function: Any, value: Pair) -> Pair:
        real, imaginary = value
        apply = self._graph.apply
        if function in (sp.conjugate, sp.re, sp.im):
            return {sp.conjugate: (real, -imaginary), sp.re: (real, 0.0), sp.im: (imaginary, 0.0)}[function]
        if function is sp.Abs:
            return apply("absolute", real) if imaginary == 0 else apply("sqrt", _norm(value)), 0.0
        if imaginary == 0:
            return apply("arctan" if function is sp.atan else function.__name__, real), 0.0
        if function is sp.log:
            return apply("log", _norm(value)) / 2, apply("arctan2", imaginary, real)
        if function is sp.exp:
            size = apply("exp", real)
            if isinstance(imaginary, Varying):  # the C library is slow beyond 1e8, which a phase at high Q reaches
                angle = self._graph.settled(imaginary)
                imaginary = angle - apply("floor", angle / math.tau + 0.5) * math.tau
            return size * apply("cos", imaginary), size * apply("sin", imaginary)
        return Tracer(self._graph, {_X: (real, 0.0), _Y: (imaginary, 0.0)})(_BY_PARTS[function])
