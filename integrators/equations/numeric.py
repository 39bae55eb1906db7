"""An SDE's drift, noise and Jacobians as NumPy functions of the real state vector.

They serve set-up, theory and the sdeint bridge, and share no code with the compiled path.
"""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp

from integrators.equations.calculus import REAL_LINEAR, derivative
from integrators.equations.choice import IfPositive, parts, reduced
from integrators.equations.symbols import Symbols
from integrators.equations.tables import Table, Tabulated, by_point, is_table, look_up, tables_in

Values = Mapping[str, Any]
FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{getattr(sp, name): getattr(np, name) for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    sp.atan: np.arctan,
    sp.Abs: np.abs,
    sp.conjugate: np.conj,
    sp.re: np.real,
    sp.im: np.imag,
}
"""The functions that an SDE may use, besides sums, products, powers, choices and tables."""
_OPERATORS = {sp.Add: operator.add, sp.Mul: operator.mul, sp.Pow: operator.pow}
_PROBES = 24


class Numeric:
    """`x` is (..., n). `values` maps coefficients' names to numbers, or to arrays of shape (...).

    The drift of an integral y that has a rate in `turning` gains i · rate · y.
    """

    def __init__(
        self,
        symbols: Symbols,
        drift: Sequence[sp.Expr],
        diffusion: Sequence[sp.Expr],
        turning: Mapping[sp.Symbol, sp.Expr],
    ) -> None:
        self._symbols, self._drift, self._diffusion, self._turning = symbols, drift, diffusion, turning

    def with_drift(self, drift: Sequence[sp.Expr]) -> "Numeric":
        return Numeric(self._symbols, drift, self._diffusion, self._turning)

    @cached_property
    def drift_derivative(self) -> list[sp.Expr]:
        return [derivative(row, self._symbols.directions) for row in self._drift]

    @cached_property
    def diffusion_derivative(self) -> list[sp.Expr]:
        return [derivative(row, self._symbols.directions) for row in self._diffusion]

    @cached_property
    def multiplied(self) -> list[int]:
        """The real noises whose amplitude depends on the state."""
        present = set().union(*(row.free_symbols for row in self.diffusion_derivative))
        return self._symbols.noise_layout.rows_of(noise.name for noise in self._symbols.noises if noise in present)

    def drift(self, x: np.ndarray, values: Values) -> np.ndarray:
        """f, of shape (..., n)."""
        drift = self._evaluate(self._drift, x, values, 0)
        return drift + (self._turns(values) @ x[..., None])[..., 0] if self._turning else drift

    def diffusion(self, x: np.ndarray, values: Values) -> np.ndarray:
        """G, of shape (..., n, m), against m real noises of variance dt."""
        return self._evaluate(self._diffusion, x, values, 1, noises=self._unit_noises).swapaxes(-1, -2)

    def jacobian(self, x: np.ndarray, values: Values) -> np.ndarray:
        """∂fᵢ/∂xₖ, of shape (..., n, n)."""
        units = np.eye(self._symbols.layout.size)
        jacobian = self._evaluate(self.drift_derivative, x, values, 1, directions=units).swapaxes(-1, -2)
        return jacobian + self._turns(values) if self._turning else jacobian

    def diffusion_jacobian(self, x: np.ndarray, values: Values, noises: Sequence[int] | None = None) -> np.ndarray:
        """∂Gᵢⱼ/∂xₖ, of shape (..., m, n, n) with the noise j first; or only for the real `noises` given."""
        units, chosen = np.eye(self._symbols.layout.size), slice(None) if noises is None else list(noises)
        rows = self.diffusion_derivative
        return self._evaluate(rows, x, values, 2, self._unit_noises[chosen, None], units).swapaxes(-1, -2)

    def probes(self) -> tuple[np.ndarray, dict[Any, np.ndarray]]:
        """Fixed random states and coefficients, at which identities and zeros can be told.

        Each function's argument is drawn as well, or tanh(x − 50) would pass for a constant.
        """
        symbols, rng = self._symbols, np.random.default_rng(0)
        states = {x.name: _probe(x, rng) for x in symbols.states + symbols.integrals}
        tables = tables_in([*self._drift, *self._diffusion])
        values = {c.name: _probe_table(rng) if c in tables else _probe(c, rng) for c in symbols.coefficients}
        calls = [part for part in parts([*self._drift, *self._diffusion]) if part.is_Function]
        return symbols.layout.pack(states), values | _drawn_arguments(calls, rng)

    @cached_property
    def _unit_noises(self) -> np.ndarray:
        entries = self._symbols.noise_layout.entries
        return np.diag([s for _, is_complex in entries for s in ([0.5**0.5] * 2 if is_complex else [1.0])])

    def _coefficients(self, values: Values) -> dict[sp.Symbol, np.ndarray]:
        given = {c: values[c.name] for c in self._symbols.coefficients}
        return {
            c: by_point(value) if is_table(value) else np.asarray(value, float if c.is_real else complex)
            for c, value in given.items()
        }

    def _turns(self, values: Values) -> np.ndarray:
        layout = self._symbols.layout
        rates = np.broadcast_arrays(*map(np.real, evaluate(self._turning.values(), self._coefficients(values))))
        matrix = np.zeros((*rates[0].shape, layout.size, layout.size))
        for integral, rate in zip(self._turning, rates, strict=True):
            real, imaginary = layout.rows_of([integral.name])
            matrix[..., imaginary, real], matrix[..., real, imaginary] = rate, -rate
        return matrix

    def _evaluate(
        self,
        rows: Sequence[sp.Expr],
        x: np.ndarray,
        values: Values,
        new_axes: int,
        noises: np.ndarray | None = None,
        directions: np.ndarray | None = None,
    ) -> np.ndarray:
        symbols, layout = self._symbols, self._symbols.layout
        noises = np.zeros(symbols.noise_layout.size) if noises is None else noises
        directions = np.zeros(layout.size) if directions is None else directions
        leading = {s: layout.take(x, s.name) for s in symbols.states} | self._coefficients(values)
        leading |= {drawn: value for drawn, value in values.items() if not isinstance(drawn, str)}
        known = {key: value[(..., *[None] * new_axes)] for key, value in leading.items()}
        known |= {noise: symbols.noise_layout.take(noises, noise.name) for noise in symbols.noises}
        known |= {along: layout.take(directions, s.name) for s, along in symbols.directions.items()}
        shape = np.broadcast_shapes(noises.shape[:-1], *{value.shape for value in known.values()})
        result = layout.pack(dict(zip(layout.names, evaluate(rows, known), strict=True)))
        return np.broadcast_to(result, (*shape, layout.size))


def evaluate(exprs: Iterable[sp.Expr], values: Mapping[sp.Symbol, Any]) -> list[Any]:
    """`exprs` on NumPy arrays. Unlike lambdify, this neither generates code nor takes time to set up."""
    known = dict(values)

    def work_out(expr: sp.Expr) -> Any:
        if isinstance(expr, IfPositive):
            with np.errstate(all="ignore"):  # the branch that is not taken need not be defined
                test, then, otherwise = map(value, expr.args)
            return np.where(np.real(test) > 0, then, otherwise)
        if isinstance(expr, Tabulated):
            return look_up(known[expr.args[0]], value(expr.args[1]), expr.order)
        if expr.is_number:
            return _number(expr)
        if expr.func in _OPERATORS:
            return reduce(_OPERATORS[expr.func], map(value, expr.args))
        return known[expr] if expr.is_Symbol else FUNCTIONS[expr.func](value(expr.args[0]))

    def value(expr: sp.Expr) -> Any:
        if expr not in known:
            known[expr] = work_out(reduced(expr))
        return known[expr]

    return [value(expr) for expr in exprs]


@lru_cache(maxsize=1024)
def _number(expr: sp.Expr) -> Any:
    number = complex(expr)
    return np.complex128(number) if number.imag else np.float64(number.real)


def takes_complex_values(expr: sp.Expr) -> bool:
    rng = np.random.default_rng(0)
    values = {symbol: _probe(symbol, rng) for symbol in sorted(expr.free_symbols, key=str)}
    values |= {symbol: _probe_table(rng) for symbol in sorted(tables_in([expr]), key=str)}
    values |= _drawn_arguments([part for part in parts([expr]) if isinstance(part, IfPositive)], rng)
    with np.errstate(all="ignore"):
        (value,) = evaluate([expr], values)
    return bool(np.any(np.abs(np.imag(value)) > 1e-10 * np.abs(value)))


def _drawn_arguments(calls: Sequence[sp.Expr], rng: np.random.Generator) -> dict[Any, np.ndarray]:
    tests = {call.args[0] for call in calls if isinstance(call, IfPositive)}
    bent = [call for call in calls if not isinstance(call, REAL_LINEAR)]
    arguments = {call.args[1] if isinstance(call, Tabulated) else call.args[0] for call in bent}
    return {
        argument: rng.uniform(-1, 1, _PROBES) if argument in tests else _probe(argument, rng)
        for argument in sorted(arguments, key=sp.default_sort_key)
        if not (argument.is_Symbol or argument.is_number)
    }


def _probe_table(rng: np.random.Generator) -> np.ndarray:
    return by_point(Table(rng.uniform(0.1, 0.9, (_PROBES, 4))))


def _probe(symbol: sp.Expr, rng: np.random.Generator) -> np.ndarray:
    size = rng.uniform(0.1, 0.9, _PROBES)
    if not symbol.is_real:
        return size * np.exp(2j * np.pi * rng.random(_PROBES))
    # Half of the probes stay positive, so that roots and logarithms are defined at some.
    return size if symbol.is_nonnegative else size * np.where(np.arange(_PROBES) % 2, rng.choice([-1, 1], _PROBES), 1)
