"""A stochastic differential equation, stated in SymPy and checked."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import sympy as sp

from integrators.equations.calculus import REAL_LINEAR, is_linear
from integrators.equations.choice import CHOICES, IfPositive, parts
from integrators.equations.noise_products import corrected_rows, noncommuting_pairs
from integrators.equations.numeric import FUNCTIONS, Numeric, takes_complex_values
from integrators.equations.symbols import Symbols
from integrators.equations.tables import Tabulated, tables_in
from integrators.errors import SDEError

dt = sp.Symbol("dt", positive=True)
t = sp.Symbol("t", real=True)


class SDE:
    """dx = f(x) dt + G(x) dW, given as {x: right-hand side} with `dt` and the symbols in `noises`.

    A symbol is complex unless it is declared real. Each noise is independent, with E|dW|² = dt; a
    complex one is circular. `t` is time, and every other symbol is a coefficient. `integrals` are
    stated like the equations, but nothing depends on them and runs report their mean over each
    interval. `calculus` is "ito" or "stratonovich"; `drift` always holds the Itô form.

    `readings` {state: expression} are what samples report in place of those states. `carriers`
    {complex variable: constant rate} say that the equations are written in a turning frame: what is
    reported of a state, or averaged into an integral, is first multiplied by exp(−i rate t).
    """

    def __init__(
        self,
        equations: Mapping[sp.Symbol, Any],
        noises: Sequence[sp.Symbol] = (),
        *,
        integrals: Mapping[sp.Symbol, Any] | None = None,
        calculus: str = "ito",
        carriers: Mapping[sp.Symbol, Any] | None = None,
        readings: Mapping[sp.Symbol, Any] | None = None,
    ) -> None:
        if calculus not in ("ito", "stratonovich"):
            raise SDEError(f'calculus must be "ito" or "stratonovich", not {calculus!r}')
        integrals, carriers, readings = integrals or {}, carriers or {}, readings or {}
        if not all(isinstance(table, Mapping) for table in (equations, integrals, carriers, readings)):
            raise SDEError("equations, integrals, carriers and readings must be dictionaries, as in {x: -x * dt + dW}")
        if not isinstance(noises, Iterable):
            raise SDEError(f"noises must be a list of symbols, as in [{noises}]")
        self.states, self.integrals, self.noises = tuple(equations), tuple(integrals), tuple(noises)
        self.variables = self.states + self.integrals
        sides = [_expression(side) for side in [*equations.values(), *integrals.values()]]
        self.carriers = {x: _expression(rate) for x, rate in carriers.items()}
        self.readings = {x: _expression(reading) for x, reading in readings.items()}
        declared = [*self.variables, *self.noises, dt]
        stated = [*sides, *self.carriers.values(), *self.readings.values()]
        used = set().union(*(expr.free_symbols for expr in stated))
        self.coefficients = tuple(sorted(used - set(declared), key=str))
        _check_symbols(self.states, [*declared, *self.coefficients])
        self.tables = tables_in(stated)
        self._check_tables(stated)
        for variable, side in zip(self.variables, sides, strict=True):
            self._check_side(variable, side)
        self._check_carriers()
        self._check_readings()

        symbols = Symbols(self.states, self.integrals, self.noises, self.coefficients)
        self.layout, self.noise_layout, self.directions = symbols.layout, symbols.noise_layout, symbols.directions
        self.state_rows = self.layout.rows(self.states[-1].name).stop
        self.drift = [side.xreplace({dt: sp.S.One, **dict.fromkeys(self.noises, sp.S.Zero)}) for side in sides]
        self.diffusion = [side.xreplace({dt: sp.S.Zero}) for side in sides]
        turning = {y: rate for y, rate in self.carriers.items() if y in self.integrals}
        self.numeric = Numeric(symbols, self.drift, self.diffusion, turning)
        if calculus == "stratonovich":
            self.drift = [f + c for f, c in zip(self.drift, self.ito_correction, strict=True)]
            self.numeric = self.numeric.with_drift(self.drift)

    @property
    def sides(self) -> dict[sp.Symbol, sp.Expr]:
        """The right-hand sides of states and integrals, in Itô's calculus."""
        return {x: f * dt + g for x, f, g in zip(self.variables, self.drift, self.diffusion, strict=True)}

    def with_integrals(
        self, integrals: Mapping[sp.Symbol, Any], carriers: Mapping[sp.Symbol, Any] | None = None
    ) -> "SDE":
        """These equations with further integrals and carriers."""
        sides = self.sides
        return SDE(
            {x: sides[x] for x in self.states},
            self.noises,
            integrals={**{y: sides[y] for y in self.integrals}, **integrals},
            carriers={**self.carriers, **(carriers or {})},
            readings=self.readings,
        )

    def renamed(self, mapping: Mapping[sp.Symbol, sp.Symbol]) -> "SDE":
        """These equations in other symbols. Only coefficients may be given the same one."""
        own = {*self.variables, *self.noises}
        for old, new in mapping.items():
            if not isinstance(new, sp.Symbol) or (old in own and bool(old.is_real) != bool(new.is_real)):
                raise SDEError(f"{old} cannot become {new!r}: both must be symbols, and both real or both complex")
        coefficients = {mapping.get(c, c) for c in self.coefficients}
        _check_symbols(self.states, [*(mapping.get(s, s) for s in own), *coefficients])
        sides = self.sides

        def table(keys: Iterable[sp.Symbol], exprs: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
            return {mapping.get(x, x): exprs[x].xreplace(mapping) for x in keys}

        return SDE(
            table(self.states, sides),
            [mapping.get(noise, noise) for noise in self.noises],
            integrals=table(self.integrals, sides),
            carriers=table(self.carriers, self.carriers),
            readings=table(self.readings, self.readings),
        )

    @property
    def drift_derivative(self) -> list[sp.Expr]:
        return self.numeric.drift_derivative

    @property
    def diffusion_derivative(self) -> list[sp.Expr]:
        return self.numeric.diffusion_derivative

    @cached_property
    def readout_noises(self) -> tuple[sp.Symbol, ...]:
        """Noises that are only added to integrals. One draw for each interval then suffices."""
        count, states = len(self.states), set(self.states)
        entered: dict[sp.Symbol, list[int]] = {noise: [] for noise in self.noises}
        for k, row in enumerate(self.diffusion):
            for noise in row.free_symbols.intersection(entered):
                entered[noise].append(k)

        def suffices(noise: sp.Symbol, rows: list[int]) -> bool:
            silent = {other: sp.S.Zero for other in self.noises if other != noise}
            if any(k < count for k in rows):
                return False
            terms = [self.diffusion[k].xreplace(silent) for k in rows]
            if any(term.free_symbols & states for term in terms):
                return False
            # Turning leaves the law of a circular noise as it is, if all that it enters turn alike.
            rates = {self.carriers.get(self.variables[k], sp.S.Zero) for k in rows}
            circular = not noise.is_real and not any(
                isinstance(part, REAL_LINEAR) and part.has(noise) for part in parts(terms)
            )
            return rates <= {sp.S.Zero} or (len(rates) == 1 and circular)

        return tuple(noise for noise, rows in entered.items() if suffices(noise, rows))

    @cached_property
    def ito_correction(self) -> list[sp.Expr]:
        """½ Σⱼ (Gⱼ·∇) Gⱼ: the Itô drift less the Stratonovich drift."""
        if not self.numeric.multiplied:
            return [sp.S.Zero] * len(self.variables)
        has_cases = any(isinstance(part, IfPositive) for part in parts(self.diffusion))  # probes may miss one
        needed = corrected_rows(self.numeric) | has_cases
        rows = [k for k, variable in enumerate(self.variables) if needed[self.layout.rows(variable.name)].any()]
        correction = [sp.S.Zero] * len(self.variables)
        for noise, unit in self._unit_noises() if rows else ():
            column = [g.xreplace(unit) if g.has(noise) else sp.S.Zero for g in self.diffusion]
            along = {**unit, **dict(zip(self.directions.values(), column, strict=False))}
            for k in rows:
                if self.diffusion_derivative[k].has(noise):
                    correction[k] += self.diffusion_derivative[k].xreplace(along) / 2
        return correction

    @cached_property
    def noncommuting(self) -> tuple[tuple[int, int], ...]:
        """The pairs j < k of real noises whose Lévy area a scheme of strong order 1 needs."""
        return noncommuting_pairs(self.numeric) if self.numeric.multiplied else ()

    def _unit_noises(self) -> Iterable[tuple[sp.Symbol, dict[sp.Symbol, sp.Expr]]]:
        for noise in self.noises:
            for unit in [sp.S.One] if noise.is_real else [1 / sp.sqrt(2), sp.I / sp.sqrt(2)]:
                yield noise, {**dict.fromkeys(self.noises, sp.S.Zero), noise: unit}

    def _check_side(self, variable: sp.Symbol, side: sp.Expr) -> None:
        if not is_linear(side, {dt, *self.noises}):
            raise SDEError(
                f"d{variable} = {side}: each term must hold dt or one noise, to the first power. "
                f"The noises are {list(self.noises)}"
            )
        for integral in side.free_symbols.intersection(self.integrals):
            raise SDEError(f"d{variable} depends on the integral {integral}: make {integral} a state")
        _check_compilable(f"d{variable}", side)
        if variable.is_real:
            _check_real(side, f"{variable} is real but d{variable} is complex")

    def _check_tables(self, stated: list[sp.Expr]) -> None:
        for table in self.tables:
            if table not in self.coefficients or not table.is_real:
                raise SDEError(f"{table} cannot name a table: only a coefficient that is declared real can")
        if self.tables:
            held = (part.args[1:] if isinstance(part, Tabulated) else part.args for part in parts(stated))
            for table in self.tables.intersection(set(stated).union(*held)):
                raise SDEError(f"{table} names a table, so it can stand only as Tabulated({table}, u)")

    def _check_carriers(self) -> None:
        for variable, rate in self.carriers.items():
            if variable not in self.variables or variable.is_real:
                raise SDEError(f"{variable!r} cannot have a carrier: only a complex state or integral can")
            for symbol in rate.free_symbols.difference(self.coefficients):
                raise SDEError(f"the carrier of {variable} holds {symbol}, but may hold only constant coefficients")
            _check_compilable(f"the carrier of {variable}", rate)
            _check_real(rate, f"the carrier of {variable} is complex")

    def _check_readings(self) -> None:
        for state, reading in self.readings.items():
            if state not in self.states:
                raise SDEError(f"{state!r} cannot have a reading: only a state can")
            for symbol in reading.free_symbols.difference(self.coefficients, self.states):
                raise SDEError(f"the reading of {state} holds {symbol}, but may hold only states and coefficients")
            _check_compilable(f"the reading of {state}", reading)
            if state.is_real:
                _check_real(reading, f"{state} is real but its reading is complex")


def _check_compilable(subject: str, expr: sp.Expr) -> None:
    found = list(parts([expr]))
    for part in found:
        if isinstance(part, Tabulated):
            _check_real(part.args[1], f"{subject} looks up the table {part.args[0]} at a complex number")
        elif not (part.is_Atom or part.is_Add or part.is_Mul or part.is_Pow or part.func in (*FUNCTIONS, IfPositive)):
            known = ", ".join(function.__name__ for function in (*FUNCTIONS, *CHOICES))
            raise SDEError(
                f"{subject} holds {part}, which cannot be compiled. Use powers and {known}, "
                "or make it a coefficient whose value is a function of time"
            )
    for test in {part.args[0] for part in found if isinstance(part, IfPositive)}:
        _check_real(test, f"Max, Min, sign, Heaviside and conditions need real arguments, but {subject} tests {test}")


def _check_real(expr: sp.Expr, fault: str) -> None:
    if takes_complex_values(expr):
        undeclared = sorted((s for s in expr.free_symbols if not s.is_real), key=str)
        raise SDEError(f"{fault}. Take its real part, or declare with real=True those of {undeclared} that are real")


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
