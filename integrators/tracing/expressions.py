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
"""A complex number, as its traced real and imaginary parts."""
_MOST_ROOT_FACTORS = 8
"""Up to this |p|, x^(p/2) and x^(p/4) are products of roots, which are far quicker than a power."""
_HALVES = [p / 2 for p in range(1 - _MOST_ROOT_FACTORS, _MOST_ROOT_FACTORS, 2)]
_NUMPY_NAMES = {sp.Abs: "absolute", sp.atan: "arctan"}
"""Where they differ from SymPy's."""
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
    """The complex product."""
    return x[0] * y[0] - x[1] * y[1], x[0] * y[1] + x[1] * y[0]


def _plus(x: Pair, y: Pair) -> Pair:
    return x[0] + y[0], x[1] + y[1]


def _norm(x: Pair) -> Any:
    """|x|²."""
    return x[0] * x[0] + x[1] * x[1]


def bind(symbols: Sequence[sp.Symbol], vector: Any, complex_scale: float = 1.0) -> dict[sp.Symbol, Pair]:
    """Gives each symbol its rows of `vector`: one if it is real, or else two, multiplied by `complex_scale`."""
    rows = iter(vector)
    bindings = {}
    for symbol in symbols:
        if symbol.is_real:
            bindings[symbol] = (next(rows), 0.0)
        else:
            bindings[symbol] = (next(rows) * complex_scale, next(rows) * complex_scale)
    return bindings


def bind_constants(graph: Graph, symbols: Sequence[sp.Symbol]) -> dict[sp.Symbol, Pair]:
    """Gives each symbol the parameters that `Problem.parameters` has for it."""
    bindings = {}
    for symbol in symbols:
        real = graph.parameter(f"re of {symbol.name}")
        imaginary = 0.0 if symbol.is_real else graph.parameter(f"im of {symbol.name}")
        bindings[symbol] = (real, imaginary)
    return bindings


class Tracer:
    """Called with an expression, records its arithmetic in `graph` and returns its (real, imaginary) pair.

    bindings: the pair of each symbol.
    noises: the symbols that are noises, which decides the order of a product's factors.
    """

    def __init__(self, graph: Graph, bindings: Mapping[sp.Symbol, Pair], noises: Collection[sp.Symbol] = ()) -> None:
        self._graph = graph
        self._noises = noises
        self._known: dict[sp.Expr, Pair] = dict(bindings)

    def __call__(self, expr: sp.Expr) -> Pair:
        if expr not in self._known:
            self._known[expr] = self._evaluate(reduced(expr))
        return self._known[expr]

    def _evaluate(self, expr: sp.Expr) -> Pair:
        if isinstance(expr, IfPositive):
            (test, _), then, otherwise = map(self, expr.args)
            real = self._graph.if_positive(test, then[0], otherwise[0])
            imaginary = self._graph.if_positive(test, then[1], otherwise[1])
            return real, imaginary
        if isinstance(expr, Tabulated):
            u, _ = self(expr.args[1])
            return self._look_up(expr.args[0].name, u, expr.order), 0.0
        if expr.is_Symbol:
            return self._known[expr]
        if expr.is_number:
            number = complex(expr)
            return number.real, number.imag
        if expr.is_Add:
            return reduce(_plus, map(self, expr.args))
        if expr.is_Mul:
            factors = sorted(expr.args, key=self._rank_in_product)
            return reduce(times, map(self, factors))
        if expr.is_Pow:
            return self._power(*expr.args)
        return self._function(expr.func, self(expr.args[0]))

    def _look_up(self, name: str, u: Any, order: int) -> Any:
        """As `Table.at`. Every choice takes a safe branch at NaN, so that no place lies outside the table."""
        graph = self._graph
        first = graph.parameter(f"first of {name}")
        last = graph.parameter(f"last of {name}")
        capped = graph.apply("if_positive", FARTHEST - u, u, FARTHEST)
        inside = graph.if_positive(u, capped, 0.0)
        whole = graph.apply("floor", inside)
        # Each node has two knots, and those after the last node hold the end.
        place = graph.if_positive(last - whole, first + whole * 2.0, first + last * 2.0 + 2.0)
        knots = [graph.apply(knot, place) for knot in KNOTS]
        value = hermite(knots, inside - whole, order)
        if order == 0:
            return value
        return graph.if_positive(-u, 0.0, value)

    def _rank_in_product(self, factor: sp.Expr) -> int:
        """Constants, then noises, then the rest: a constant times a noise is shared between equations."""
        if not any(isinstance(part, Varying) for part in self(factor)):
            return 0
        if not factor.free_symbols.isdisjoint(self._noises):
            return 1
        return 2

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Pair:
        if isinstance(base, sp.Abs) and exponent == 2:
            return _norm(self(base.args[0])), 0.0
        if exponent.is_Integer:
            return self._integer_power(base, exponent)
        value = self(base)
        power = self(exponent)
        if value[1] != 0 or power[1] != 0:
            if power[0] in _HALVES and power[1] == 0:
                return self._product_of_complex_roots(value, round(2 * power[0]))
            return self._complex_power(value, power)
        if exponent.is_Rational and exponent.q in (2, 4) and abs(exponent.p) <= _MOST_ROOT_FACTORS:
            return self._product_of_roots(value[0], exponent)
        if power[0] == 0.5:
            return self._graph.apply("sqrt", value[0]), 0.0
        return self._graph.apply("power", value[0], power[0]), 0.0

    def _integer_power(self, base: sp.Expr, exponent: sp.Integer) -> Pair:
        """By repeated squaring."""
        if exponent <= 0:
            return self._reciprocal(self(base**-exponent))
        half = self(base ** (exponent // 2))
        square = times(half, half)
        if exponent % 2:
            return times(square, self(base))
        return square

    def _reciprocal(self, value: Pair) -> Pair:
        real, imaginary = value
        if imaginary == 0:
            return self._graph.apply("divide", 1.0, real), 0.0
        scale = self._graph.apply("divide", 1.0, _norm(value))
        return real * scale, -imaginary * scale

    def _product_of_roots(self, real: Any, exponent: sp.Rational) -> Pair:
        """real^(p/q), for q = 2 or 4."""
        root = self._graph.apply("sqrt", real)
        if exponent.q == 4:
            root = self._graph.apply("sqrt", root)
        if exponent < 0:
            root = self._graph.apply("divide", 1.0, root)
        return reduce(times, [(root, 0.0)] * abs(exponent.p))

    def _product_of_complex_roots(self, value: Pair, factors: int) -> Pair:
        """value^(factors/2). The root of a negative number has no real part at all, so no later cut is crossed."""
        graph = self._graph
        real, imaginary = value
        modulus = graph.apply("sqrt", _norm(value))
        larger = graph.apply("sqrt", (modulus + graph.apply("absolute", real)) / 2)
        ratio = graph.apply("divide", graph.apply("absolute", imaginary), larger * 2.0)
        smaller = graph.if_positive(larger, ratio, 0.0)
        height = graph.if_positive(real, smaller, larger)
        root = graph.if_positive(real, larger, smaller), graph.if_positive(-imaginary, -height, height)
        if factors < 0:
            root = self._reciprocal(root)
        return reduce(times, [root] * abs(factors))

    def _complex_power(self, value: Pair, power: Pair) -> Pair:
        apply = self._graph.apply
        modulus = apply("sqrt", _norm(value))
        angle = self._angle(value)
        if power[1] == 0:  # in polar form a zero base stays finite
            size = apply("power", modulus, power[0])
            return size * apply("cos", angle * power[0]), size * apply("sin", angle * power[0])
        logarithm = (apply("log", modulus), angle)
        return self._function(sp.exp, times(power, logarithm))

    def _function(self, function: Any, value: Pair) -> Pair:
        real, imaginary = value
        apply = self._graph.apply
        if function in (sp.conjugate, sp.re, sp.im):
            results = {sp.conjugate: (real, -imaginary), sp.re: (real, 0.0), sp.im: (imaginary, 0.0)}
            return results[function]
        if imaginary == 0:
            return apply(_NUMPY_NAMES.get(function, function.__name__), real), 0.0
        if function is sp.Abs:
            return apply("sqrt", _norm(value)), 0.0
        if function is sp.log:
            return apply("log", _norm(value)) / 2, self._angle(value)
        if function is sp.exp:
            size = apply("exp", real)
            angle = self._wrapped(imaginary)
            return size * apply("cos", angle), size * apply("sin", angle)
        by_parts = Tracer(self._graph, {_X: (real, 0.0), _Y: (imaginary, 0.0)})
        return by_parts(_BY_PARTS[function])

    def _angle(self, value: Pair) -> Any:
        """In (−π, π], as SymPy has it. arctan2 alone gives −π for a negative number whose imaginary part is −0."""
        real, imaginary = value
        graph = self._graph
        upper = graph.apply("arctan2", graph.apply("absolute", imaginary), real)
        return graph.if_positive(-imaginary, -upper, upper)

    def _wrapped(self, angle: Any) -> Any:
        """A varying angle, brought within ±π. The C library is slow beyond 1e8, which a phase at high Q reaches."""
        if not isinstance(angle, Varying):
            return angle
        angle = self._graph.settled(angle)
        turns = self._graph.apply("floor", angle / math.tau + 0.5)
        return angle - turns * math.tau
