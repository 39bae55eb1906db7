"""Takes what jumps or pulses in time out of one's own equations, so that each step gets its exact area.

A kernel reads t at one instant of a step, which would round the place of every jump. So such a part of the equations
becomes a coefficient, and is tabulated as a drive is: by its mean over each step, or, where it scales a noise, by its
root mean square. Sines and polynomials of t stay in the kernel, where they are cheap and have no jumps.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from hoomsde.models.mean_field import rebuilt
from integrators import SDE, dt, t
from integrators.equations.numeric import takes_complex_values


class TimedPart(NamedTuple):
    """A part of the equations that depends on time and coefficients alone."""

    symbol: sp.Symbol
    """The coefficient that stands for it."""
    expr: sp.Expr
    scales_noise: bool
    linear: bool
    """Whether the equations are linear in it. If not, a step that holds a jump has an error, and must be short."""


@lru_cache(maxsize=16)
def with_timed_parts(sde: SDE, functions: frozenset[str]) -> tuple[SDE, tuple[TimedPart, ...]]:
    """The same equations with a coefficient for each timed part. `functions` names those given as functions."""
    lifter = _Lifter(sde, functions)
    sides = {
        x: lifter.side(drift, noise) for x, drift, noise in zip(sde.variables, sde.drift, sde.diffusion, strict=True)
    }
    if not lifter.parts:
        return sde, ()
    return rebuilt(sde, sides), tuple(lifter.parts.values())


class _Lifter:
    """Rewrites right-hand sides from the outside in, and collects the `parts` that it takes out."""

    def __init__(self, sde: SDE, functions: frozenset[str]) -> None:
        self._functions = {symbol for symbol in sde.coefficients if symbol.name in functions}
        self._timed = self._functions | {t}
        self._random = {*sde.states, *sde.noises}
        self._noises = sde.noises
        self.parts: dict[tuple[sp.Expr, bool], TimedPart] = {}

    def side(self, drift: sp.Expr, noise: sp.Expr) -> sp.Expr:
        return self._lifted(drift, in_noise=False, linear=True) * dt + self._lifted_noise(noise)

    def _lifted_noise(self, noise: sp.Expr) -> sp.Expr:
        """Each real noise is given one amplitude, since the squares of a sum's terms do not add up."""
        if not noise.free_symbols & self._timed:
            return noise
        if not all(dW.is_real for dW in self._noises if noise.has(dW)):
            return self._lifted(noise, in_noise=True, linear=True)
        silent = dict.fromkeys(self._noises, sp.S.Zero)
        terms = [noise.xreplace(silent | {dW: sp.S.One}) for dW in self._noises]
        lifted = [self._lifted(term, in_noise=True, linear=True) for term in terms]
        return sp.Add(*(amplitude * dW for amplitude, dW in zip(lifted, self._noises, strict=True)))

    def _lifted(self, expr: sp.Expr, in_noise: bool, linear: bool) -> sp.Expr:
        """`in_noise`: `expr` is a factor of a noise. `linear`: the right-hand side is linear in it."""
        if not expr.free_symbols & self._timed:
            return expr
        if not expr.free_symbols & self._random:
            return self._coefficient_for(expr, in_noise, linear)
        if expr.is_Mul:
            timed, others = expr.as_independent(*self._random, as_Add=False)
            # Two factors that both depend on time are not linear in each other.
            alone = linear and sum(bool(f.free_symbols & self._timed) for f in (timed, *sp.Mul.make_args(others))) == 1
            factors = (timed, *sp.Mul.make_args(others))
            return sp.Mul(*(self._lifted(factor, in_noise, alone) for factor in factors))
        if expr.is_Add:
            separate = all(term.has(*self._noises) for term in expr.args)
            exact = linear and (separate or not in_noise)
            return sp.Add(*(self._lifted(term, in_noise and separate, exact) for term in expr.args))
        if isinstance(expr, sp.Piecewise):
            return self._lifted_cases(expr, linear and not in_noise)
        return expr.func(*(self._lifted(part, in_noise=False, linear=False) for part in expr.args))

    def _lifted_cases(self, expr: sp.Piecewise, linear: bool) -> sp.Expr:
        """Cases that time alone chooses are weighted by their share of the step. One that has none is not evaluated."""
        values, conditions = zip(*(pair.args for pair in expr.args), strict=True)
        if any(condition.free_symbols & self._random for condition in conditions):
            return expr
        terms = []
        for value, indicator in zip(values, _indicators(conditions), strict=True):
            if not value.free_symbols & self._random:
                terms.append(self._lifted(indicator.xreplace({_CHOSEN: value}), False, linear))
                continue
            share = self._lifted(indicator.xreplace({_CHOSEN: sp.S.One}), False, linear)
            terms.append(sp.Piecewise((share * value, share > 0), (0, True)))
        return sp.Add(*terms)

    def _coefficient_for(self, expr: sp.Expr, scales_noise: bool, linear: bool) -> sp.Expr:
        """Constant factors stay in the equations, so that the points of a sweep over them share one table."""
        constant, timed = expr.as_independent(*self._timed, as_Add=False)
        if expr.is_Add and not scales_noise:
            return sp.Add(*(self._lifted(term, scales_noise, linear) for term in expr.args))
        is_tabulated_already = timed in self._functions and not scales_noise
        if is_tabulated_already or self._is_smooth(timed):
            return expr
        key = timed, scales_noise
        earlier = self.parts.get(key)
        symbol = earlier.symbol if earlier else _symbol(timed, len(self.parts))
        self.parts[key] = TimedPart(symbol, timed, scales_noise, linear and (earlier.linear if earlier else True))
        return constant * symbol

    def _is_smooth(self, expr: sp.Expr) -> bool:
        """Whether it is made of polynomials in t, their sines, and their phases."""
        if expr == t or not expr.free_symbols & self._timed:
            return True
        if expr.is_Pow:
            return bool(expr.exp.is_Integer and expr.exp > 0) and self._is_smooth(expr.base)
        is_phase = isinstance(expr, sp.exp) and expr.args[0].as_coefficient(sp.I) is not None
        if expr.is_Add or expr.is_Mul or is_phase or isinstance(expr, sp.sin | sp.cos):
            return all(map(self._is_smooth, expr.args))
        return False


_CHOSEN = sp.Dummy("chosen", real=True)


def _indicators(conditions: tuple[sp.Basic, ...]) -> Iterator[sp.Expr]:
    """For each case, what is _CHOSEN where that case is the first to hold, and 0 elsewhere."""
    for chosen in range(len(conditions)):
        yield sp.Piecewise(*((_CHOSEN if k == chosen else 0, condition) for k, condition in enumerate(conditions)))


def _symbol(expr: sp.Expr, number: int) -> sp.Symbol:
    name = f"timed part {number + 1}"
    return sp.Symbol(name) if takes_complex_values(expr) else sp.Symbol(name, real=True)
