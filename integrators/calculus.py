"""Symbolic derivatives that see through conjugates, and the structure of expressions."""

from collections.abc import Collection, Mapping

import sympy as sp

# Linear over the reals, so they commute with a derivative along a direction.
REAL_LINEAR = (sp.conjugate, sp.re, sp.im)
# Added to |x| in a denominator, it gives |x| the slope 0 at 0, and so x |x| its true derivative.
_TINY = sp.Float(1e-150)


def derivative(expr: sp.Expr, direction: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """d/dε of expr(x + ε v) for real ε, which is (∂f/∂x) v + (∂f/∂x*) v*."""
    if expr.free_symbols.isdisjoint(direction):
        return sp.S.Zero
    if expr.is_Symbol:
        return direction[expr]
    inner = [derivative(argument, direction) for argument in expr.args]
    if expr.is_Add:
        return sp.Add(*inner)
    if expr.is_Mul:
        return sp.Add(*(sp.Mul(*expr.args[:k], d, *expr.args[k + 1 :]) for k, d in enumerate(inner) if d != 0))
    if isinstance(expr, REAL_LINEAR):
        return expr.func(inner[0], evaluate=False)
    if isinstance(expr, sp.Abs):
        return _half_square_derivative(expr.args[0], inner[0]) / (expr + _TINY)
    if expr.is_Pow:
        base, exponent = expr.args
        if isinstance(base, sp.Abs) and inner[1] == 0:  # |x|² has a derivative at 0, though |x| has none
            change = _half_square_derivative(base.args[0], derivative(base.args[0], direction))
            modulus = base if (exponent - 2).is_nonnegative else base + _TINY
            return exponent * modulus ** (exponent - 2) * change
        by_exponent = expr * sp.log(base) * inner[1] if inner[1] != 0 else 0
        return exponent * base ** (exponent - 1) * inner[0] + by_exponent
    return expr.fdiff() * inner[0]


def _half_square_derivative(value: sp.Expr, change: sp.Expr) -> sp.Expr:
    return sp.re(sp.conjugate(value, evaluate=False) * change, evaluate=False)


def is_linear(expr: sp.Expr, symbols: Collection[sp.Symbol]) -> bool:
    """Whether every term holds exactly one of `symbols`, or its conjugate, to the first power."""
    if expr.is_Add or isinstance(expr, REAL_LINEAR):
        return all(is_linear(argument, symbols) for argument in expr.args)
    if expr.is_Mul:
        factors = [factor for factor in expr.args if not factor.free_symbols.isdisjoint(symbols)]
        return len(factors) == 1 and is_linear(factors[0], symbols)
    return expr in (0, sp.Float(0)) or expr in symbols


def nonlinear_part(expr: sp.Expr, states: Collection[sp.Symbol], signals: Collection[sp.Symbol]) -> sp.Expr:
    """`expr` without its terms that are affine in `states` with constant coefficients."""
    varying = {*states, *signals}
    if expr in states or expr.free_symbols.isdisjoint(varying):
        return sp.S.Zero
    if expr.is_Add:
        return sp.Add(*(nonlinear_part(term, states, signals) for term in expr.args))
    if isinstance(expr, REAL_LINEAR):
        inner = nonlinear_part(expr.args[0], states, signals)
        return inner if inner == 0 else expr.func(inner, evaluate=False)
    if expr.is_Mul:
        moving = [factor for factor in expr.args if not factor.free_symbols.isdisjoint(varying)]
        if len(moving) == 1:
            fixed = [factor for factor in expr.args if factor is not moving[0]]
            return sp.Mul(*fixed, nonlinear_part(moving[0], states, signals))
    return expr
