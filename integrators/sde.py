"""A stochastic differential equation, stated in SymPy and checked."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np
import sympy as sp

from integrators.calculus import derivative, is_linear
from integrators.errors import SDEError
from integrators.layout import Layout
from integrators.numeric import FUNCTIONS, Numeric

dt = sp.Symbol("dt", positive=True)
t = sp.Symbol("t", real=True)


class SDE:
    """dx = f(x) dt + G(x) dW, given as {x: right-hand side} with `dt` and the symbols in `noises`.

    A symbol is complex unless it is declared real. Each noise is independent, with E|dW|² = dt; a
    complex one is circular. `t` is time, and every other symbol is a coefficient. `integrals` are
    stated like the equations, but nothing depends on them and runs report their mean over each
    interval. `calculus` is "ito" or "stratonovich"; `drift` always holds the Itô form.
    """

    def __init__(
        self,
        equations: Mapping[sp.Symbol, Any],
        noises: Sequence[sp.Symbol] = (),
        *,
        integrals: Mapping[sp.Symbol, Any] | None = None,
        calculus: str = "ito",
    ) -> None:
        if calculus not in ("ito", "stratonovich"):
            raise SDEError(f'calculus must be "ito" or "stratonovich", not {calculus!r}')
        if not all(isinstance(table, Mapping) for table in (equations, integrals or {})):
            raise SDEError("equations and integrals must be dictionaries, as in {x: -x * dt + dW}")
        if not isinstance(noises, Iterable):
            raise SDEError(f"noises must be a list of symbols, as in [{noises}]")
        self.states, self.integrals, self.noises = tuple(equations), tuple(integrals or {}), tuple(noises)
        self.variables = self.states + self.integrals
        sides = [_expression(side) for side in [*equations.values(), *(integrals or {}).values()]]
        declared = [*self.variables, *self.noises, dt]
        others = set().union(*(side.free_symbols for side in sides)) - set(declared)
        self.coefficients = tuple(sorted(others, key=str))
        _check_symbols(self.states, [*declared, *self.coefficients])
        for variable, side in zip(self.variables, sides, strict=True):
            self._check_side(variable, side)

        self.layout, self.noise_layout = _layout(self.variables), _layout(self.noises)
        self.state_rows = self.layout.rows(self.states[-1].name).stop
        self.directions = {x: sp.Dummy(f"d{x}", real=x.is_real) for x in self.states}
        self.drift = [side.xreplace({dt: sp.S.One, **dict.fromkeys(self.noises, sp.S.Zero)}) for side in sides]
        self.diffusion = [side.xreplace({dt: sp.S.Zero}) for side in sides]
        self.diffusion_derivative = [derivative(row, self.directions) for row in self.diffusion]
        self.numeric = Numeric(self)
        self._check_real(sides)
        if calculus == "stratonovich":
            self.drift = [f + c for f, c in zip(self.drift, self.ito_correction, strict=True)]

    @property
    def sides(self) -> dict[sp.Symbol, sp.Expr]:
        """The right-hand sides of states and integrals, in Itô's calculus."""
        return {x: f * dt + g for x, f, g in zip(self.variables, self.drift, self.diffusion, strict=True)}

    def with_integrals(self, integrals: Mapping[sp.Symbol, Any]) -> "SDE":
        """These equations with further integrals."""
        sides = self.sides
        kept = {x: sides[x] for x in self.integrals}
        return SDE({x: sides[x] for x in self.states}, self.noises, integrals={**kept, **integrals})

    @cached_property
    def drift_derivative(self) -> list[sp.Expr]:
        return [derivative(row, self.directions) for row in self.drift]

    @cached_property
    def readout_noises(self) -> tuple[sp.Symbol, ...]:
        """Noises that are only added to integrals. One draw for each interval then suffices."""
        in_states = set().union(*(row.free_symbols for row in self.diffusion[: len(self.states)]))
        multiplied = set().union(*(row.free_symbols for row in self.diffusion_derivative))
        return tuple(noise for noise in self.noises if noise not in in_states | multiplied)

    @cached_property
    def ito_correction(self) -> list[sp.Expr]:
        """½ Σⱼ (Gⱼ·∇) Gⱼ: the Itô drift less the Stratonovich drift."""
        needed = _nonzero(*(np.einsum("pjji->pi", part) for part in self._noise_products))
        correction = [sp.S.Zero] * len(self.variables)
        for unit in self._unit_noises() if needed.any() else ():
            column = [g.xreplace(unit) for g in self.diffusion]
            along = {**unit, **dict(zip(self.directions.values(), column, strict=False))}
            for k, variable in enumerate(self.variables):
                if needed[self.layout.rows(variable.name)].any():
                    correction[k] += self.diffusion_derivative[k].xreplace(along) / 2
        return correction

    @cached_property
    def noncommuting(self) -> tuple[tuple[int, int], ...]:
        """The pairs j < k of real noises whose Lévy area a scheme of strong order 1 needs."""
        products, sizes = self._noise_products
        return tuple(
            (j, k)
            for j, k in combinations(range(self.noise_layout.size), 2)
            if _nonzero(products[:, j, k] - products[:, k, j], sizes[:, j, k] + sizes[:, k, j]).any()
        )

    @cached_property
    def _noise_products(self) -> tuple[np.ndarray, np.ndarray]:
        """(Gⱼ·∇) Gₖ, and its size before terms cancel, at random points: only true identities hold there."""
        x, values = self.numeric.probes()
        with np.errstate(all="ignore"):
            gradient, columns = self.numeric.diffusion_jacobian(x, values), self.numeric.diffusion(x, values)
            along = partial(np.einsum, "pkil,plj->pjki")
            return along(gradient, columns), along(np.abs(gradient), np.abs(columns))

    def _unit_noises(self) -> Iterable[dict[sp.Symbol, sp.Expr]]:
        for noise in self.noises:
            for unit in [sp.S.One] if noise.is_real else [1 / sp.sqrt(2), sp.I / sp.sqrt(2)]:
                yield {**dict.fromkeys(self.noises, sp.S.Zero), noise: unit}

    def _check_side(self, variable: sp.Symbol, side: sp.Expr) -> None:
        if not is_linear(side, {dt, *self.noises}):
            raise SDEError(
                f"d{variable} = {side}: each term must hold dt or one noise, to the first power. "
                f"The noises are {list(self.noises)}"
            )
        for integral in side.free_symbols.intersection(self.integrals):
            raise SDEError(f"d{variable} depends on the integral {integral}: make {integral} a state")
        for part in sp.preorder_traversal(side):
            if not (part.is_Atom or part.is_Add or part.is_Mul or part.is_Pow or part.func in FUNCTIONS):
                known = ", ".join(function.__name__ for function in FUNCTIONS)
                raise SDEError(
                    f"d{variable} holds {part}, which cannot be compiled. Use powers and {known}, "
                    "or make it a coefficient whose value is a function of time"
                )

    def _check_real(self, sides: list[sp.Expr]) -> None:
        for variable, side in zip(self.variables, sides, strict=True):
            if variable.is_real and self.numeric.takes_complex_values(side):
                undeclared = sorted((s for s in side.free_symbols if not s.is_real), key=str)
                raise SDEError(
                    f"{variable} is real but d{variable} is complex. Take its real part, "
                    f"or declare with real=True those of {undeclared} that are real"
                )


def _expression(side: Any) -> sp.Expr:
    if isinstance(side, sp.Expr | int | float):
        return sp.sympify(side, strict=True)
    raise SDEError(f"a right-hand side must be a SymPy expression, not {side!r}")


def _check_symbols(states: Sequence[Any], symbols: Sequence[Any]) -> None:
    if not states:
        raise SDEError("an SDE needs at least one equation")
    names: set[str] = set()
    for symbol in symbols:
        if not isinstance(symbol, sp.Symbol):
            raise SDEError(f"variables and noises must be SymPy symbols, not {symbol!r}")
        if symbol.name in names:
            raise SDEError(f"two symbols are named {symbol.name}: rename one, and take dt from `integrators`")
        names.add(symbol.name)


def _layout(symbols: Sequence[sp.Symbol]) -> Layout:
    return Layout(tuple((symbol.name, not symbol.is_real) for symbol in symbols))


def _nonzero(values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Which columns differ from zero beyond rounding at some probe, or were defined at none."""
    return (np.abs(values) > 1e-10 * scale).any(axis=0) | np.isnan(values).all(axis=0)
