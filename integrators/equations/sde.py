"""A stochastic differential equation dx = f(x) dt + G(x) dW, stated in SymPy and checked."""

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
    """The equations dx = f(x) dt + G(x) dW, in SymPy.

    equations: {state: right-hand side}, where each term holds `dt` or one noise.
    noises: the symbols of the Wiener increments. Each is independent, with E|dW|² = dt; a complex one is circular.
    integrals: stated like the equations, but nothing depends on them, and runs report their mean over each interval.
    calculus: "ito" or "stratonovich", in which the right-hand sides are read.
    carriers: {complex variable: constant rate}, for equations that are written in a turning frame.
    readings: {state: expression}, which samples report in place of those states.

    A symbol is complex unless it is declared real. `t` is time, and every other symbol is a coefficient.
    With a carrier, what is reported of a state, or averaged into an integral, is first multiplied by exp(−i rate t).

    `drift` holds f, always in the Itô form, and `diffusion` holds G dW, for each state and then each integral.
    Raises `SDEError` if the equations are not of this form, or hold a function that cannot be compiled.

    >>> import sympy as sp
    >>> from integrators import SDE, dt
    >>> x, gamma, dW = sp.symbols("x gamma dW", real=True)
    >>> sde = SDE({x: -gamma * x * dt + x * dW}, [dW], calculus="stratonovich")
    >>> sde.coefficients
    (gamma,)
    >>> sde.drift
    [-gamma*x + x/2]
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
        integrals = integrals or {}
        carriers = carriers or {}
        readings = readings or {}
        _check_arguments(calculus, [equations, integrals, carriers, readings], noises)
        self.states = tuple(equations)
        self.integrals = tuple(integrals)
        self.variables = self.states + self.integrals
        self.noises = tuple(noises)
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
        self.layout = symbols.layout
        self.noise_layout = symbols.noise_layout
        self.directions = symbols.directions
        self.state_rows = self.layout.rows(self.states[-1].name).stop

        only_dt = {dt: sp.S.One, **dict.fromkeys(self.noises, sp.S.Zero)}
        self.drift = [side.xreplace(only_dt) for side in sides]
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
        """These equations in other symbols, by `mapping` {old: new}. Only coefficients may be given the same one."""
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
        """(v·∇) f for each variable, where v is `directions`."""
        return self.numeric.drift_derivative

    @property
    def diffusion_derivative(self) -> list[sp.Expr]:
        """(v·∇) G dW for each variable."""
        return self.numeric.diffusion_derivative

    @cached_property
    def readout_noises(self) -> tuple[sp.Symbol, ...]:
        """Noises that are only added to integrals. One draw for each interval then suffices."""
        entered: dict[sp.Symbol, list[int]] = {noise: [] for noise in self.noises}
        for k, row in enumerate(self.diffusion):
            for noise in row.free_symbols.intersection(entered):
                entered[noise].append(k)
        return tuple(noise for noise, rows in entered.items() if self._one_draw_suffices(noise, rows))

    def _one_draw_suffices(self, noise: sp.Symbol, rows: list[int]) -> bool:
        """`rows` are the indices of the variables that `noise` enters."""
        enters_a_state = any(k < len(self.states) for k in rows)
        if enters_a_state:
            return False
        silent = {other: sp.S.Zero for other in self.noises if other != noise}
        terms = [self.diffusion[k].xreplace(silent) for k in rows]
        if any(term.free_symbols.intersection(self.states) for term in terms):
            return False
        rates = {self.carriers.get(self.variables[k], sp.S.Zero) for k in rows}
        if rates <= {sp.S.Zero}:
            return True
        # Turning leaves the law of a circular noise as it is, if all that it enters turn alike.
        conjugated = any(isinstance(part, REAL_LINEAR) and part.has(noise) for part in parts(terms))
        circular = not noise.is_real and not conjugated
        return circular and len(rates) == 1

    @cached_property
    def ito_correction(self) -> list[sp.Expr]:
        """½ Σⱼ (Gⱼ·∇) Gⱼ for each variable: the Itô drift less the Stratonovich drift."""
        correction = [sp.S.Zero] * len(self.variables)
        corrected = self._corrected_variables()
        if not corrected:
            return correction
        for noise, unit in self._unit_noises():
            column = [g.xreplace(unit) if g.has(noise) else sp.S.Zero for g in self.diffusion]
            along_column = unit | dict(zip(self.directions.values(), column, strict=False))
            for k in corrected:
                if self.diffusion_derivative[k].has(noise):
                    correction[k] += self.diffusion_derivative[k].xreplace(along_column) / 2
        return correction

    def _corrected_variables(self) -> list[int]:
        """The indices of the variables whose Itô correction may differ from zero."""
        if not self.numeric.multiplied:
            return []
        has_cases = any(isinstance(part, IfPositive) for part in parts(self.diffusion))  # probes may miss one
        needed = corrected_rows(self.numeric) | has_cases
        return [k for k, variable in enumerate(self.variables) if needed[self.layout.rows(variable.name)].any()]

    @cached_property
    def noncommuting(self) -> tuple[tuple[int, int], ...]:
        """The pairs j < k of real noises whose Lévy area a scheme of strong order 1 needs."""
        if not self.numeric.multiplied:
            return ()
        return noncommuting_pairs(self.numeric)

    def _unit_noises(self) -> Iterable[tuple[sp.Symbol, dict[sp.Symbol, sp.Expr]]]:
        """For each real noise j, its symbol and the values of all noises that turn G dW into the column Gⱼ."""
        silent = dict.fromkeys(self.noises, sp.S.Zero)
        for noise in self.noises:
            if noise.is_real:
                yield noise, silent | {noise: sp.S.One}
            else:
                yield noise, silent | {noise: 1 / sp.sqrt(2)}
                yield noise, silent | {noise: sp.I / sp.sqrt(2)}

    def _check_side(self, variable: sp.Symbol, side: sp.Expr) -> None:
        if not is_linear(side, {dt, *self.noises}):
            raise SDEError(
                f"d{variable} = {side}: each term must hold dt or one noise, to the first power. "
                f"The noises are {list(self.noises)}"
            )
        integrals = side.free_symbols.intersection(self.integrals)
        if integrals:
            integral = integrals.pop()
            raise SDEError(f"d{variable} depends on the integral {integral}: make {integral} a state")
        _check_compilable(f"d{variable}", side)
        if variable.is_real:
            _check_real(side, f"{variable} is real but d{variable} is complex")

    def _check_tables(self, stated: list[sp.Expr]) -> None:
        for table in self.tables:
            if table not in self.coefficients or not table.is_real:
                raise SDEError(f"{table} cannot name a table: only a coefficient that is declared real can")
        if not self.tables:
            return
        used_as_numbers = set(stated)
        for part in parts(stated):
            used_as_numbers.update(part.args[1:] if isinstance(part, Tabulated) else part.args)
        for table in self.tables:
            if table in used_as_numbers:
                raise SDEError(f"{table} names a table, so it can stand only as Tabulated({table}, u)")

    def _check_carriers(self) -> None:
        for variable, rate in self.carriers.items():
            if variable not in self.variables or variable.is_real:
                raise SDEError(f"{variable!r} cannot have a carrier: only a complex state or integral can")
            forbidden = rate.free_symbols.difference(self.coefficients)
            if forbidden:
                symbol = forbidden.pop()
                raise SDEError(f"the carrier of {variable} holds {symbol}, but may hold only constant coefficients")
            _check_compilable(f"the carrier of {variable}", rate)
            _check_real(rate, f"the carrier of {variable} is complex")

    def _check_readings(self) -> None:
        for state, reading in self.readings.items():
            if state not in self.states:
                raise SDEError(f"{state!r} cannot have a reading: only a state can")
            forbidden = reading.free_symbols.difference(self.coefficients, self.states)
            if forbidden:
                symbol = forbidden.pop()
                raise SDEError(f"the reading of {state} holds {symbol}, but may hold only states and coefficients")
            _check_compilable(f"the reading of {state}", reading)
            if state.is_real:
                _check_real(reading, f"{state} is real but its reading is complex")


def _check_arguments(calculus: str, dictionaries: Sequence[Any], noises: Any) -> None:
    if calculus not in ("ito", "stratonovich"):
        raise SDEError(f'calculus must be "ito" or "stratonovich", not {calculus!r}')
    if not all(isinstance(given, Mapping) for given in dictionaries):
        raise SDEError("equations, integrals, carriers and readings must be dictionaries, as in {x: -x * dt + dW}")
    if not isinstance(noises, Iterable):
        raise SDEError(f"noises must be a list of symbols, as in [{noises}]")


def _check_compilable(subject: str, expr: sp.Expr) -> None:
    """Refuses what a kernel cannot evaluate. `subject` names `expr` in the message."""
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
