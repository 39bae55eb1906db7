"""Symbolic derivatives that see through conjugates, and the structure of expressions."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import permutations

import sympy as sp

from integrators.equations.choice import IfPositive, parts, reduced, sign
from integrators.equations.tables import Tabulated

# Linear over the reals, so they commute with a derivative along a direction.
REAL_LINEAR = (sp.conjugate, sp.re, sp.im)
# Added to |x| in a denominator, it gives |x| the slope 0 at 0, and so x |x| its true derivative.
_TINY = sp.Float(1e-150)


def derivative(expr: sp.Expr, direction: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """d/dε of expr(x + ε v) for real ε, which is (∂f/∂x) v + (∂f/∂x*) v*. `direction` is {x: v}.

    A jump has no slope, and nor has a root at 0.
    """
    expr = reduced(expr)
    if expr.free_symbols.isdisjoint(direction):
        return sp.S.Zero
    if expr.is_Symbol:
        return direction[expr]
    if isinstance(expr, IfPositive):
        test, then, otherwise = expr.args
        return IfPositive(test, derivative(then, direction), derivative(otherwise, direction))
    inner = [derivative(argument, direction) for argument in expr.args]
    if isinstance(expr, Tabulated):
        return expr.fdiff() * inner[1]
    if expr.is_Add:
        return sp.Add(*inner)
    if expr.is_Mul:
        return _product_rule(expr.args, inner)
    if isinstance(expr, REAL_LINEAR):
        return expr.func(inner[0], evaluate=False)
    if isinstance(expr, sp.Abs):
        (argument,) = expr.args
        if argument.is_real:
            return sign(argument) * inner[0]
        return _half_square_derivative(argument, inner[0]) / (expr + _TINY)
    if expr.is_Pow:
        if isinstance(expr.base, sp.Abs) and inner[1] == 0:
            return _modulus_power_rule(expr, direction)
        return _power_rule(expr, *inner)
    return expr.fdiff() * inner[0]


def _product_rule(factors: Sequence[sp.Expr], changes: Sequence[sp.Expr]) -> sp.Expr:
    terms = [sp.Mul(*factors[:k], change, *factors[k + 1 :]) for k, change in enumerate(changes) if change != 0]
    return sp.Add(*terms)


def _power_rule(power: sp.Expr, base_change: sp.Expr, exponent_change: sp.Expr) -> sp.Expr:
    """d(bᵖ) = p bᵖ⁻¹ db + bᵖ ln b dp."""
    base, exponent = power.args
    by_exponent = power * sp.log(base) * exponent_change if exponent_change != 0 else 0
    slope = exponent * base ** (exponent - 1)
    may_be_root_of_zero = not (exponent.is_integer or base.is_positive or (exponent - 1).is_nonnegative)
    if may_be_root_of_zero:
        slope = IfPositive(sp.Abs(base, evaluate=False), slope, 0)
    return slope * base_change + by_exponent


def _modulus_power_rule(power: sp.Expr, direction: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """d|x|ᵖ = p |x|ᵖ⁻² Re(x* dx), so that |x|² has a derivative at 0, though |x| has none."""
    modulus, exponent = power.args
    (x,) = modulus.args
    change = _half_square_derivative(x, derivative(x, direction))
    if not (exponent - 2).is_nonnegative:
        modulus = modulus + _TINY
    return exponent * modulus ** (exponent - 2) * change


def _half_square_derivative(value: sp.Expr, change: sp.Expr) -> sp.Expr:
    """d(|x|²/2) = Re(x* dx)."""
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
    `signals` are the coefficients that are not constant.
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
            affine, rest = split(part.args[0])
            return _unless_zero(part.func, affine), _unless_zero(part.func, rest)
        if part.is_Mul:
            return split_product(part)
        return sp.S.Zero, part

    def split_product(product: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        scale = sp.Mul(*filter(is_fixed, product.args))
        moving = [factor for factor in product.args if not is_fixed(factor)]
        if len(moving) == 1:
            affine, rest = split(moving[0])
            return scale * affine, scale * rest
        if len(moving) == 2:
            for rate, state in permutations(moving):
                if rate.is_Add and is_linear(state, states):
                    fixed = sp.Add(*filter(is_fixed, rate.args))
                    changing = sp.Add(*(term for term in rate.args if not is_fixed(term)))
                    return scale * fixed * state, scale * changing * state
        return sp.S.Zero, product

    return split(expr)


def _unless_zero(function: type[sp.Function], argument: sp.Expr) -> sp.Expr:
    if argument == 0:
        return argument
    return function(argument, evaluate=False)


def is_smooth(exprs: Iterable[sp.Expr], states: Collection[sp.Symbol]) -> bool:
    """Whether `exprs` are seen to have no jump, corner or root at any value of `states`."""
    moving = set(_moving_parts(exprs, states))
    for part in moving:
        jumps = isinstance(part, IfPositive) and not part.args[0].free_symbols.isdisjoint(states)
        is_root = part.is_Pow and not (part.exp.is_integer or part.base.is_positive)
        holds_modulus = any(isinstance(inner, sp.Abs) and inner in moving for inner in part.args)
        has_corner = holds_modulus and not (part.is_Pow and part.exp.is_even)
        if jumps or is_root or has_corner:
            return False
    return True


def may_be_undefined(exprs: Iterable[sp.Expr], varying: Collection[sp.Symbol]) -> bool:
    """Whether `exprs` hold a root, logarithm or quotient that some value of `varying` might make NaN."""
    # A step may overshoot zero, whatever a symbol was declared to be.
    unsigned = {symbol: sp.Dummy(real=True) for symbol in varying if symbol.is_nonnegative or symbol.is_nonpositive}
    for part in _moving_parts(exprs, varying):
        is_root_or_quotient = part.is_Pow and not (part.exp.is_integer and part.exp.is_positive)
        if (is_root_or_quotient or isinstance(part, sp.log)) and not part.args[0].xreplace(unsigned).is_positive:
            return True
    return False


def _moving_parts(exprs: Iterable[sp.Expr], symbols: Collection[sp.Symbol]) -> Iterator[sp.Expr]:
    return (part for part in parts(exprs) if not part.free_symbols.isdisjoint(symbols))
