"""An SDE's drift, noise and Jacobians as NumPy functions of the real state vector.

They serve set-up, theory and the sdeint bridge, and share no code with the compiled path.
"""

import operator
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from integrators.calculus import REAL_LINEAR

if TYPE_CHECKING:
    from integrators.sde import SDE

Values = Mapping[str, Any]
FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{getattr(sp, name): getattr(np, name) for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    sp.atan: np.arctan,
    sp.Abs: np.abs,
    sp.conjugate: np.conj,
    sp.re: np.real,
    sp.im: np.imag,
}
"""The functions that an SDE may use, besides sums, products and powers."""
_OPERATORS = {sp.Add: operator.add, sp.Mul: operator.mul, sp.Pow: operator.pow}
_PROBES = 24


class Numeric:
    """`x` is (..., n). `values` maps coefficients' names to numbers, or to arrays of shape (...)."""

    def __init__(self, sde: "SDE") -> None:
        self._sde = sde

    def drift(self, x: np.ndarray, values: Values) -> np.ndarray:
        """f, of shape (..., n)."""
        return self._evaluate(self._sde.drift, x, values, 0)

    def diffusion(self, x: np.ndarray, values: Values) -> np.ndarray:
        """G, of shape (..., n, m), against m real noises of variance dt."""
        return self._evaluate(self._sde.diffusion, x, values, 1, noises=self._unit_noises).swapaxes(-1, -2)

    def jacobian(self, x: np.ndarray, values: Values) -> np.ndarray:
        """∂fᵢ/∂xₖ, of shape (..., n, n)."""
        units = np.eye(self._sde.layout.size)
        return self._evaluate(self._sde.drift_derivative, x, values, 1, directions=units).swapaxes(-1, -2)

    def diffusion_jacobian(self, x: np.ndarray, values: Values) -> np.ndarray:
        """∂Gᵢⱼ/∂xₖ, of shape (..., m, n, n) with the noise j first."""
        units, noises = np.eye(self._sde.layout.size), self._unit_noises[:, None]
        return self._evaluate(self._sde.diffusion_derivative, x, values, 2, noises, units).swapaxes(-1, -2)

    def probes(self) -> tuple[np.ndarray, dict[Any, np.ndarray]]:
        """Fixed random states and coefficients, at which identities and zeros can be told.

        Each function's argument is drawn as well, or tanh(x − 50) would pass for a constant.
        """
        sde, rng = self._sde, np.random.default_rng(0)
        states = {x.name: _probe(x, rng) for x in sde.variables}
        values = {c.name: _probe(c, rng) for c in sde.coefficients}
        calls = set().union(*(row.atoms(sp.Function) for row in [*sde.drift, *sde.diffusion]))
        arguments = {call.args[0] for call in calls if not isinstance(call, REAL_LINEAR)}
        for argument in sorted(arguments, key=sp.default_sort_key):
            if not (argument.is_Symbol or argument.is_number):
                values[argument] = _probe(argument, rng)
        return sde.layout.pack(states), values

    def takes_complex_values(self, expr: sp.Expr) -> bool:
        rng = np.random.default_rng(0)
        symbols = sorted(expr.free_symbols, key=str)
        with np.errstate(all="ignore"):
            (value,) = evaluate([expr], {symbol: _probe(symbol, rng) for symbol in symbols})
        return bool(np.any(np.abs(np.imag(value)) > 1e-10 * np.abs(value)))

    @cached_property
    def _unit_noises(self) -> np.ndarray:
        entries = self._sde.noise_layout.entries
        return np.diag([s for _, is_complex in entries for s in ([0.5**0.5] * 2 if is_complex else [1.0])])

    def _evaluate(
        self,
        rows: list[sp.Expr],
        x: np.ndarray,
        values: Values,
        new_axes: int,
        noises: np.ndarray | None = None,
        directions: np.ndarray | None = None,
    ) -> np.ndarray:
        sde, layout = self._sde, self._sde.layout
        noises = np.zeros(sde.noise_layout.size) if noises is None else noises
        directions = np.zeros(layout.size) if directions is None else directions
        leading = [layout.take(x, s.name) for s in sde.states]
        leading += [np.asarray(values[c.name], float if c.is_real else complex) for c in sde.coefficients]
        drawn = [key for key in values if not isinstance(key, str)]
        leading += [values[argument] for argument in drawn]
        arguments = [argument[(..., *[None] * new_axes)] for argument in leading]
        arguments += sde.noise_layout.unpack(noises).values()
        arguments += [layout.take(directions, s.name) for s in sde.states]
        shape = np.broadcast_shapes(noises.shape[:-1], *(argument.shape for argument in arguments))
        symbols = [*sde.states, *sde.coefficients, *drawn, *sde.noises, *sde.directions.values()]
        results = evaluate(rows, dict(zip(symbols, arguments, strict=True)))
        result = layout.pack(dict(zip(layout.names, results, strict=True)))
        return np.broadcast_to(result, (*shape, layout.size))


def evaluate(exprs: Iterable[sp.Expr], values: Mapping[sp.Symbol, Any]) -> list[Any]:
    """`exprs` on NumPy arrays. Unlike lambdify, this neither generates code nor takes time to set up."""
    known = dict(values)

    def value(expr: sp.Expr) -> Any:
        if expr not in known:
            if expr.is_number:
                number = complex(expr)
                known[expr] = number if number.imag else number.real
            elif expr.func in _OPERATORS:
                known[expr] = reduce(_OPERATORS[expr.func], map(value, expr.args))
            else:
                known[expr] = FUNCTIONS[expr.func](value(expr.args[0]))
        return known[expr]

    return [value(expr) for expr in exprs]


def _probe(symbol: sp.Expr, rng: np.random.Generator) -> np.ndarray:
    size = rng.uniform(0.1, 0.9, _PROBES)
    if not symbol.is_real:
        return size * np.exp(2j * np.pi * rng.random(_PROBES))
    # Half of the probes stay positive, so that roots and logarithms are defined at some.
    return size if symbol.is_nonnegative else size * np.where(np.arange(_PROBES) % 2, rng.choice([-1, 1], _PROBES), 1)
