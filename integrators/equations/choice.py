"""Max, Min, sign, Heaviside and Piecewise, all reduced to one function of a real test."""

from collections.abc import Iterable, Iterator
from functools import lru_cache, reduce
from typing import Any

import sympy as sp
from sympy.logic.boolalg import ITE

from integrators.errors import SDEError

CHOICES = (sp.Max, sp.Min, sp.sign, sp.Heaviside, sp.Piecewise)


class IfPositive(sp.Function):
    """IfPositive(test, a, b) is a where test > 0, and b elsewhere."""

    @classmethod
    def eval(cls, test: sp.Expr, then: sp.Expr, otherwise: sp.Expr) -> sp.Expr | None:
        if then == otherwise:
            return then
        if test.is_number and test.is_extended_real:
            return then if test > 0 else otherwise
        return None


def reduced(expr: sp.Expr) -> sp.Expr:
    """`expr`, written with IfPositive if it is itself one of `CHOICES`."""
    return _reduced(expr) if isinstance(expr, CHOICES) else expr


def parts(exprs: Iterable[sp.Expr]) -> Iterator[sp.Expr]:
    """Each distinct subexpression, with choices reduced."""
    seen = set()
    waiting = list(exprs)
    while waiting:
        part = reduced(waiting.pop())
        if part not in seen:
            seen.add(part)
            yield part
            waiting += part.args


def sign(x: sp.Expr) -> sp.Expr:
    """1, 0 or −1, for a real x."""
    return IfPositive(x, 1, IfPositive(-x, -1, 0))


@lru_cache(maxsize=4096)
def _reduced(expr: sp.Expr) -> sp.Expr:
    if isinstance(expr, sp.Max):
        return reduce(lambda a, b: IfPositive(b - a, b, a), expr.args)
    if isinstance(expr, sp.Min):
        return reduce(lambda a, b: IfPositive(a - b, b, a), expr.args)
    if isinstance(expr, sp.sign):
        return sign(expr.args[0])
    if isinstance(expr, sp.Heaviside):
        x, at_zero = expr.args
        return IfPositive(x, 1, IfPositive(-x, 0, at_zero))
    return _reduced_piecewise(expr)


def _reduced_piecewise(expr: sp.Piecewise) -> sp.Expr:
    """Nested from the last case outwards, so that the first that holds is taken."""
    cases = [pair.args for pair in expr.args]
    value, last_condition = cases.pop()
    if last_condition is not sp.true:
        raise SDEError(f"{expr} may have no value: end it with a case (value, True)")
    for then, condition in reversed(cases):
        value = _where(condition, then, value)
    return reduced(value)


def _where(condition: Any, then: sp.Expr, otherwise: sp.Expr) -> sp.Expr:
    """`then` where the SymPy `condition` holds, and `otherwise` elsewhere."""
    if condition in (sp.true, sp.false):
        return then if condition else otherwise
    if isinstance(condition, sp.Not):
        return _where(condition.args[0], otherwise, then)
    if isinstance(condition, sp.And):
        return reduce(lambda inner, part: _where(part, inner, otherwise), condition.args, then)
    if isinstance(condition, sp.Or):
        return reduce(lambda inner, part: _where(part, then, inner), condition.args, otherwise)
    if isinstance(condition, ITE):
        test, if_true, if_false = condition.args
        return _where(test, _where(if_true, then, otherwise), _where(if_false, then, otherwise))
    if isinstance(condition, sp.StrictGreaterThan | sp.StrictLessThan):
        return IfPositive(condition.gts - condition.lts, then, otherwise)
    if isinstance(condition, sp.GreaterThan | sp.LessThan):
        return IfPositive(condition.lts - condition.gts, otherwise, then)
    if isinstance(condition, sp.Eq | sp.Ne):
        distance = sp.Abs(condition.lhs - condition.rhs, evaluate=False)
        if isinstance(condition, sp.Eq):
            return IfPositive(distance, otherwise, then)
        return IfPositive(distance, then, otherwise)
    raise SDEError(f"the condition {condition} cannot be compiled. Use <, <=, >, >=, Eq, Ne, And, Or and Not")
