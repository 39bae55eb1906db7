"""Symbolic derivatives that see through conjugates, and the structure of expressions."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import permutations

import sympy as sp

from integrators.equations.choice import IfPositive, parts, reduced, sign
from integrators.equations.tables import Tabulated

# Linear over the reals, so they commute with a derivative along a direction.
REAL_LINEAR = (sp.conjugate, sp.re, sp.im)
# Added to |x| in a denominator, it gives |x| the slope 0 at 0, and so x |x| its true derivative.
_TINY = sp.Float(1e-150)


def derivative(expr: sp.Expr, direction: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """d/dε of expr(x + ε v) for real ε, which is (∂f/∂x) v + (∂f/∂x*) v*.

    A jump has no slope, and nor has a root at 0.
    """
    expr = reduced(expr)
    if expr.free_symbols.isdisjoint(direction):
        return sp.S.Zero
    if expr.is_Symbol:
        return direction[expr]
    if isinstance(expr, IfPositive):
        return IfPositive(expr.args[0], *(derivative(branch, direction) for branch in expr.args[1:]))
    inner = [derivative(argument, direction) for argument in expr.args]
    if isinstance(expr, Tabulated):
        return expr.fdiff() * inner[1]
    if expr.is_Add:
        return sp.Add(*inner)
    if expr.is_Mul:
        return sp.Add(*(sp.Mul(*expr.args[:k], d, *expr.args[k + 1 :]) for k, d in enumerate(inner) if d != 0))
    if isinstance(expr, REAL_LINEAR):
        return expr.func(inner[0], evaluate=False)
    if isinstance(expr, sp.Abs) and expr.args[0].is_real:
        return sign(expr.args[0]) * inner[0]
    if isinstance(expr, sp.Abs):
        return _half_square_derivative(expr.args[0], inner[0]) / (expr + _TINY)
    if expr.is_Pow:
        base, exponent = expr.args
        if isinstance(base, sp.Abs) and inner[1] == 0:  # |x|² has a derivative at 0, though |x| has none
            change = _half_square_derivative(base.args[0], derivative(base.args[0], direction))
            modulus = base if (exponent - 2).is_nonnegative else base + _TINY
            return exponent * modulus ** (exponent - 2) * change
        by_exponent = expr * sp.log(base) * inner[1] if inner[1] != 0 else 0
        slope = exponent * base ** (exponent - 1)
        if not (exponent.is_integer or base.is_positive or (exponent - 1).is_nonnegative):
            slope = IfPositive(sp.Abs(base, evaluate=False), slope, 0)
        return slope * inner[0] + by_exponent
    return expr.fdiff() * inner[0]


def _half_square_derivative(value: sp.Expr, change: sp.Expr) -> sp.Expr:
    return sp.re(sp.conjugate(value, evaluate=False) * change, evaluate=False)


def is_linear(expr: sp.Expr, symbols: Collection[sp.Symbol]) -> bool:
    """Whether every term holds exactly one of `symbols`, or its conjugate, to the first power."""
    expr = reduced(expr)
    if isinstance(expr, IfPositive):
        test, *branches = expr.args
        return test.free_symbols.isdisjoint(symbols) and all(is_linear(branch, symbols) for branch in branches)
    if expr.is_Add or isinstance(expr, REAL_LINEAR):
        return all(is_linear(argument, symbols) for argument in expr.args)
    if expr.is_Mul:
        factors = [factor for factor in expr.args if not factor.free_symbols.isdisjoint(symbols)]
        return len(factors) == 1 and is_linear(factors[0], symbols)
    return expr in (0, sp.Float(0)) or expr in symbols


def nonlinear_part(expr: sp.Expr, states: Collection[sp.Symbol], signals: Collection[sp.Symbol]) -> sp.Expr:
    """`expr` without its terms that are affine in `states` with constant coefficients."""
    return split_affine(expr, states, signals)[1]


def split_affine(
    expr: sp.Expr, states: Collection[sp.Symbol], signals: Collection[sp.Symbol]
) -> tuple[sp.Expr, sp.Expr]:
    """The terms that are affine in `states` with constant coefficients, and the rest.

    A rate that multiplies a state is taken apart too: (k + |x|²) x has the affine term k x. Other products
    are left whole, as the terms of (x − 99) (x − 100) (x − 101) would be large and cancel.
    """
    varying = {*states, *signals}

    def is_fixed(part: sp.Expr) -> bool:
        return part.free_symbols.isdisjoint(varying)

    def split(part: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        if part in states or is_fixed(part):
            return part, sp.S.Zero
        if part.is_Add:
            affine, rest = zip(*map(split, part.args), strict=True)
            return sp.Add(*affine), sp.Add(*rest)
        if isinstance(part, REAL_LINEAR):
            first, second = (half if half == 0 else part.func(half, evaluate=False) for half in split(part.args[0]))
            return first, second
        if part.is_Mul:
            scale = sp.Mul(*filter(is_fixed, part.args))
            moving = [factor for factor in part.args if not is_fixed(factor)]
            if len(moving) == 1:
                first, second = split(moving[0])
                return scale * first, scale * second
            for rate, state in permutations(moving) if len(moving) == 2 else ():
                if rate.is_Add and is_linear(state, states):
                    fixed = sp.Add(*filter(is_fixed, rate.args))
                    changing = sp.Add(*(term for term in rate.args if not is_fixed(term)))
                    return scale * fixed * state, scale * changing * state
        return sp.S.Zero, part

    return split(expr)


def is_smooth(exprs: Iterable[sp.Expr], states: Collection[sp.Symbol]) -> bool:
    """Whether `exprs` are seen to have no jump, corner or root at any value of `states`."""
    moving = set(_moving_parts(exprs, states))
    if any(isinstance(part, IfPositive) and not part.args[0].free_symbols.isdisjoint(states) for part in moving):
        return False
    if any(part.is_Pow and not (part.exp.is_integer or part.base.is_positive) for part in moving):
        return False
    return not any(
        isinstance(inner, sp.Abs) and not (part.is_Pow and part.exp.is_even) and inner in moving
        for part in moving
        for inner in part.args
    )


def may_be_undefined(exprs: Iterable[sp.Expr], varying: Collection[sp.Symbol]) -> bool:
    """Whether `exprs` hold a root, logarithm or quotient that some value of `varying` might make NaN."""
    return any(
        (isinstance(part, sp.log) or (part.is_Pow and not (part.exp.is_integer and part.exp.is_positive)))
        and not part.args[0].is_positive
        for part in _moving_parts(exprs, varying)
    )


def _moving_parts(exprs: Iterable[sp.Expr], symbols: Collection[sp.Symbol]) -> Iterator[sp.Expr]:
    return (part for part in parts(exprs) if not part.free_symbols.isdisjoint(symbols))
