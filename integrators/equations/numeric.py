"""The f and G of dx = f(x) dt + G(x) dW, and their Jacobians, as NumPy functions of the real state vector.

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


def _above_the_cut(value: Any) -> Any:
    """An imaginary part of −0 becomes 0. NumPy would put a negative number below the cut, and SymPy does not."""
    return value + 0j if np.iscomplexobj(value) else value


def _power(base: Any, exponent: Any) -> Any:
    if np.iscomplexobj(base) and isinstance(exponent, float) and exponent % 1 == 0.5:
        return np.sqrt(_above_the_cut(base)) ** int(2 * exponent)  # in polar form, √−1 would have a real part
    return _above_the_cut(base) ** exponent


def _log(value: Any) -> Any:
    return np.log(_above_the_cut(value))


def _arctan(value: Any) -> Any:
    """On its cuts, SymPy's real part has the sign of the imaginary one, and NumPy's that of a zero."""
    result = np.arctan(value)
    if not np.iscomplexobj(value):
        return result
    on_the_cut = np.copysign(result.real, value.imag) + 1j * result.imag
    return np.where(value.real == 0, on_the_cut, result)


FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{getattr(sp, name): getattr(np, name) for name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    sp.log: _log,
    sp.atan: _arctan,
    sp.Abs: np.abs,
    sp.conjugate: np.conj,
    sp.re: np.real,
    sp.im: np.imag,
}
"""The functions that an SDE may use, besides sums, products, powers, choices and tables."""
_OPERATORS = {sp.Add: operator.add, sp.Mul: operator.mul, sp.Pow: _power}
_PROBES = 24
"""The random points at which an identity must hold to be believed."""
_ROUNDING = 1e-10
"""An imaginary part below this fraction of the modulus is taken for rounding."""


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
        self._symbols = symbols
        self._drift = drift
        self._diffusion = diffusion
        self._turning = turning

    def with_drift(self, drift: Sequence[sp.Expr]) -> "Numeric":
        """The same noise with another `drift`, an expression for each variable."""
        return Numeric(self._symbols, drift, self._diffusion, self._turning)

    @cached_property
    def drift_derivative(self) -> list[sp.Expr]:
        """(v·∇) f for each variable, where v is `Symbols.directions`."""
        return [derivative(row, self._symbols.directions) for row in self._drift]

    @cached_property
    def diffusion_derivative(self) -> list[sp.Expr]:
        """(v·∇) G dW for each variable."""
        return [derivative(row, self._symbols.directions) for row in self._diffusion]

    @cached_property
    def multiplied(self) -> list[int]:
        """The real noises whose amplitude depends on the state."""
        present = set().union(*(row.free_symbols for row in self.diffusion_derivative))
        return self._symbols.noise_layout.rows_of(noise.name for noise in self._symbols.noises if noise in present)

    def drift(self, x: np.ndarray, values: Values) -> np.ndarray:
        """f, of shape (..., n)."""
        drift = self._evaluate(self._drift, x, values, new_axes=0)
        if not self._turning:
            return drift
        return drift + (self._turns(values) @ x[..., None])[..., 0]

    def diffusion(self, x: np.ndarray, values: Values) -> np.ndarray:
        """G, of shape (..., n, m), against m real noises of variance dt."""
        columns = self._evaluate(self._diffusion, x, values, new_axes=1, noises=self._unit_noises)
        return columns.swapaxes(-1, -2)

    def jacobian(self, x: np.ndarray, values: Values) -> np.ndarray:
        """∂fᵢ/∂xₖ, of shape (..., n, n)."""
        units = np.eye(self._symbols.layout.size)
        columns = self._evaluate(self.drift_derivative, x, values, new_axes=1, directions=units)
        jacobian = columns.swapaxes(-1, -2)
        if not self._turning:
            return jacobian
        return jacobian + self._turns(values)

    def diffusion_jacobian(self, x: np.ndarray, values: Values, noises: Sequence[int] | None = None) -> np.ndarray:
        """∂Gᵢⱼ/∂xₖ, of shape (..., m, n, n) with the noise j first; or only for the real `noises` given."""
        units = np.eye(self._symbols.layout.size)
        chosen = self._unit_noises if noises is None else self._unit_noises[list(noises)]
        columns = self._evaluate(
            self.diffusion_derivative, x, values, new_axes=2, noises=chosen[:, None], directions=units
        )
        return columns.swapaxes(-1, -2)

    def linearised_states(self, x: np.ndarray, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """`jacobian` and `diffusion` of the states alone, at very many points: (rows, rows, points), (rows, m, points).

        `x` is (points, rows), without the integrals. With the points last, NumPy's inner loops are long and quick.
        """
        symbols = self._symbols
        layout = symbols.layout
        points, rows = x.shape
        states = len(symbols.states)
        known = {s: layout.take(x, s.name) for s in symbols.states} | self._coefficients(values)
        units = np.eye(rows, layout.size)[:, None]
        known |= {along: layout.take(units, s.name) for s, along in symbols.directions.items()}
        known |= {dW: symbols.noise_layout.take(self._unit_noises[:, None], dW.name) for dW in symbols.noises}

        def matrices(sides: Sequence[sp.Expr], columns: int) -> np.ndarray:
            stack = np.empty((rows, columns, points))
            for state, value in zip(symbols.states, evaluate(sides[:states], known), strict=True):
                row = layout.rows(state.name).start
                stack[row] = np.real(value)
                if layout.is_complex(state.name):
                    stack[row + 1] = np.imag(value)
            return stack

        return matrices(self.drift_derivative, rows), matrices(self._diffusion, symbols.noise_layout.size)

    def probes(self) -> tuple[np.ndarray, dict[Any, np.ndarray]]:
        """Fixed random states (probes, n) and values (probes), at which identities and zeros can be told.

        Each function's argument is drawn as well, or tanh(x − 50) would pass for a constant.
        """
        symbols = self._symbols
        rng = np.random.default_rng(0)
        states = {x.name: _probe(x, rng) for x in symbols.states + symbols.integrals}
        tables = tables_in([*self._drift, *self._diffusion])
        values = {c.name: _probe_table(rng) if c in tables else _probe(c, rng) for c in symbols.coefficients}
        calls = [part for part in parts([*self._drift, *self._diffusion]) if part.is_Function]
        return symbols.layout.pack(states), values | _drawn_arguments(calls, rng)

    @cached_property
    def _unit_noises(self) -> np.ndarray:
        """(m, m): each real noise alone. A complex noise is (dW₁ + i dW₂)/√2."""
        scales = []
        for _, is_complex in self._symbols.noise_layout.entries:
            if is_complex:
                scales += [0.5**0.5, 0.5**0.5]
            else:
                scales.append(1.0)
        return np.diag(scales)

    def _coefficients(self, values: Values) -> dict[sp.Symbol, np.ndarray]:
        arrays = {}
        for coefficient in self._symbols.coefficients:
            value = values[coefficient.name]
            if is_table(value):
                arrays[coefficient] = by_point(value)
            else:
                arrays[coefficient] = np.asarray(value, float if coefficient.is_real else complex)
        return arrays

    def _turns(self, values: Values) -> np.ndarray:
        """(..., n, n): the real matrix of y → i · rate · y."""
        layout = self._symbols.layout
        evaluated = evaluate(self._turning.values(), self._coefficients(values))
        rates = np.broadcast_arrays(*map(np.real, evaluated))
        matrix = np.zeros((*rates[0].shape, layout.size, layout.size))
        for integral, rate in zip(self._turning, rates, strict=True):
            real, imaginary = layout.rows_of([integral.name])
            matrix[..., imaginary, real] = rate
            matrix[..., real, imaginary] = -rate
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
        """`rows`, one for each variable, as real vectors (..., new axes, n).

        `noises` (new axes, m) stand for dW, and `directions` (new axes, n) for the v of a derivative.
        """
        symbols = self._symbols
        layout = symbols.layout
        if noises is None:
            noises = np.zeros(symbols.noise_layout.size)
        if directions is None:
            directions = np.zeros(layout.size)

        leading = {s: layout.take(x, s.name) for s in symbols.states} | self._coefficients(values)
        # The arguments that `probes` draws are keyed by expression, not by name.
        leading |= {drawn: value for drawn, value in values.items() if not isinstance(drawn, str)}
        known = {key: value[(..., *[None] * new_axes)] for key, value in leading.items()}
        known |= {noise: symbols.noise_layout.take(noises, noise.name) for noise in symbols.noises}
        known |= {along: layout.take(directions, s.name) for s, along in symbols.directions.items()}

        shape = np.broadcast_shapes(noises.shape[:-1], *{value.shape for value in known.values()})
        by_variable = dict(zip(layout.names, evaluate(rows, known), strict=True))
        return np.broadcast_to(layout.pack(by_variable), (*shape, layout.size))


def evaluate(exprs: Iterable[sp.Expr], values: Mapping[sp.Symbol, Any]) -> list[Any]:
    """The value of each of `exprs`, with the symbols' `values` broadcast against each other.

    Unlike lambdify, this neither generates code nor takes time to set up.
    """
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
        if expr.is_Symbol:
            return known[expr]
        return FUNCTIONS[expr.func](value(expr.args[0]))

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
    """Whether `expr` has an imaginary part at random values of its symbols, each real or complex as declared."""
    rng = np.random.default_rng(0)
    values = {symbol: _probe(symbol, rng) for symbol in sorted(expr.free_symbols, key=str)}
    values |= {symbol: _probe_table(rng) for symbol in sorted(tables_in([expr]), key=str)}
    values |= _drawn_arguments([part for part in parts([expr]) if isinstance(part, IfPositive)], rng)
    with np.errstate(all="ignore"):
        (value,) = evaluate([expr], values)
    return bool(np.any(np.abs(np.imag(value)) > _ROUNDING * np.abs(value)))


def _drawn_arguments(calls: Sequence[sp.Expr], rng: np.random.Generator) -> dict[Any, np.ndarray]:
    """Values for the compound arguments of nonlinear `calls`. A test takes both signs, to reach both branches."""
    tests = {call.args[0] for call in calls if isinstance(call, IfPositive)}
    nonlinear = [call for call in calls if not isinstance(call, REAL_LINEAR)]
    arguments = {call.args[1] if isinstance(call, Tabulated) else call.args[0] for call in nonlinear}
    drawn = {}
    for argument in sorted(arguments, key=sp.default_sort_key):
        if argument.is_Symbol or argument.is_number:
            continue
        if argument in tests:
            drawn[argument] = rng.uniform(-1, 1, _PROBES)
        else:
            drawn[argument] = _probe(argument, rng)
    return drawn


def _probe_table(rng: np.random.Generator) -> np.ndarray:
    return by_point(Table(rng.uniform(0.1, 0.9, (_PROBES, 4))))


def _probe(symbol: sp.Expr, rng: np.random.Generator) -> np.ndarray:
    size = rng.uniform(0.1, 0.9, _PROBES)
    if not symbol.is_real:
        return size * np.exp(2j * np.pi * rng.random(_PROBES))
    if symbol.is_nonnegative:
        return size
    signs = rng.choice([-1, 1], _PROBES)
    signs[::2] = 1  # half of the probes stay positive, so that roots and logarithms are defined at some
    return size * signs
