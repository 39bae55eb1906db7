"""An SDE with numbers for its coefficients."""

import copy
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp

from integrators.equations.assumptions import broken_by, remedy
from integrators.equations.calculus import split_affine
from integrators.equations.numeric import Numeric
from integrators.equations.sde import SDE, t
from integrators.equations.signals import as_numbers, is_signal, read
from integrators.equations.tables import by_point, is_table, table_parameters
from integrators.errors import NOT_FINITE, SDEError


def by_name(values: Mapping[Any, Any] | None) -> dict[str, Any]:
    """A new dictionary, keyed by name where `values` is keyed by symbol or name."""
    if not values:
        return {}
    return {key.name if isinstance(key, sp.Symbol) else str(key): value for key, value in values.items()}


def _time(times: np.ndarray) -> np.ndarray:
    return times


class Problem:
    """The equations with their numbers, at one parameter point or several.

    values: each coefficient, by symbol or name: a number, a function of time, or an array or list of them over points.
    about: the origin, which gives states and time-dependent coefficients.
    linearised: whether exponential schemes advance the drift's linearisation at the origin exactly.
    start: the time at which a run begins.

    A coefficient that the equations look up is a `Table`. A state that `about` leaves out is zero at the origin, and
    a coefficient has its value at the start. Linearising is best for a state that stays near the origin. Without it,
    only the terms that are affine with constant coefficients are advanced exactly.

    The attribute `values` holds each coefficient at the origin, as (points) or (1). `signals` holds the functions
    of time, and `origin` is (points, n).
    """

    def __init__(
        self,
        sde: SDE,
        values: Mapping[Any, Any],
        about: Mapping[Any, Any] | None = None,
        linearised: bool = True,
        start: float = 0.0,
    ) -> None:
        _check_start(start)
        self.sde = sde
        self.linearised = linearised
        self.start = float(start)
        about = {name: as_numbers(value) for name, value in by_name(about).items()}
        values = _all_values(sde, values)

        self.signals = {c.name: values[c.name] for c in sde.coefficients if is_signal(values[c.name])}
        _check_reports_are_constant(sde, self.signals)
        for name, source in self.signals.items():
            if name in about:
                values[name] = about[name]
            else:
                values[name] = _values_at(self.start, name, source)
        self.values = {c.name: _over_points(sde, c, values[c.name]) for c in sde.coefficients}

        given_states = {name: about[name] for name in sde.layout.names if name in about}
        signal_lists = {name: source for name, source in self.signals.items() if isinstance(source, list)}
        self.points = common_size(given_states | self.values | signal_lists)
        self.origin = np.broadcast_to(sde.layout.pack(about), (self.points, sde.layout.size))
        left_out = tuple(x.name for x in sde.states if x.name not in about)
        self.at_zero = left_out if len(left_out) < len(sde.states) else ()
        """The states that `about` leaves out, where it gives others. Kernels can count on their origin being zero."""

    @property
    def about(self) -> dict[str, Any]:
        """The origin and the coefficients there, as another problem would be given them."""
        origin = self.sde.layout.unpack(self.origin)
        return self.values | {name: x for name, x in origin.items() if name not in self.at_zero}

    def for_sde(self, sde: SDE) -> "Problem":
        """The same numbers, for equations with the same states and no further coefficients."""
        if sde is self.sde:
            return self
        return Problem(sde, self.values | self.signals, self.about, self.linearised, self.start)

    def with_linearisation(self, linearised: bool) -> "Problem":
        """A copy that differs only in `linearised`."""
        other = copy.copy(self)
        other.linearised = linearised
        return other

    def parameters(self) -> dict[str, Any]:
        """The numbers, by the names under which kernels ask for them."""
        parameters: dict[str, Any] = {"start": self.start, "linearised": 1.0 if self.linearised else 0.0}
        parameters |= {f"origin {row}": values for row, values in enumerate(self.origin.T)}
        tables = {name: value for name, value in self.values.items() if is_table(value)}
        for name in self.values.keys() - tables.keys():
            parameters[f"re of {name}"] = self.values[name].real
            parameters[f"im of {name}"] = self.values[name].imag
        return parameters | table_parameters(tables)

    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian (points, n, n) and the drift (points, n) at the origin.

        Unless the problem is `linearised`, an entry that is not finite is given as 0.
        """
        jacobian, drift = self._at_origin(self.sde.numeric)
        if not self.linearised:
            return np.where(np.isfinite(jacobian), jacobian, 0.0), np.where(np.isfinite(drift), drift, 0.0)
        if not (np.isfinite(jacobian).all() and np.isfinite(drift).all()):
            raise SDEError(
                "the drift or its derivative is not finite where it is linearised: check the coefficients, "
                'start elsewhere, or use the scheme "euler" or "milstein"'
            )
        return jacobian, drift

    def exact_part(self) -> tuple[np.ndarray, np.ndarray]:
        """As `linearisation`, of that part of the drift which exponential schemes advance exactly."""
        if self.linearised:
            return self.linearisation()
        sde = self.sde
        signals = [c for c in sde.coefficients if c.name in self.signals]
        affine = [split_affine(row, sde.states, signals)[0] for row in sde.drift]
        jacobian, drift = self._at_origin(sde.numeric.with_drift(affine))
        if not (np.isfinite(jacobian).all() and np.isfinite(drift).all()):
            raise SDEError(NOT_FINITE)
        return jacobian, drift

    def _at_origin(self, numeric: Numeric) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            return numeric.jacobian(self.origin, self.values), numeric.drift(self.origin, self.values)


def _check_start(start: Any) -> None:
    time = as_numbers(start)[()]
    if not (isinstance(time, Real) and np.isfinite(as_numbers(start))):
        raise SDEError(f"start must be a finite time, not {start!r}")


def _all_values(sde: SDE, given: Mapping[Any, Any]) -> dict[str, Any]:
    """`given` by name and with time itself, once it is seen to lack no coefficient or table."""
    values = by_name(given)
    if any(c.name == t.name for c in sde.coefficients):
        values.setdefault(t.name, _time)
    missing = [c.name for c in sde.coefficients if c.name not in values]
    if missing:
        raise SDEError(f"no value is given for {', '.join(missing)}")
    for table in sde.tables:
        if not is_table(values[table.name]):
            raise SDEError(f"{table} is looked up, so it must be a Table, not {values[table.name]!r}")
    return values


def _check_reports_are_constant(sde: SDE, signals: Mapping[str, Any]) -> None:
    reports = [*sde.carriers.values(), *sde.readings.values()]
    reported = {symbol.name for expr in reports for symbol in expr.free_symbols}
    for name in signals:
        if name in reported:
            raise SDEError(f"{name} is part of a carrier or a reading, so it cannot depend on time")


def _values_at(time: float, name: str, source: Any) -> list[Any]:
    """The value of a function of time, or of each in a list."""
    functions = source if isinstance(source, list) else [source]
    times = np.array([time])
    return [read(name, function, times)[0] for function in functions]


def _over_points(sde: SDE, coefficient: sp.Symbol, value: Any) -> np.ndarray:
    if coefficient in sde.tables:
        return np.atleast_1d(by_point(value))
    return checked(coefficient, value)


def common_size(values: Mapping[str, Any]) -> int:
    """The length of the arrays and lists among `values`, which must agree."""
    sizes = {name: len(v) if isinstance(v, list) else np.size(v) for name, v in values.items()}
    sizes = {name: size for name, size in sizes.items() if size != 1}
    if len(set(sizes.values())) > 1 or 0 in sizes.values():
        raise SDEError(f"arrays of values must share one length above zero, not {sizes}")
    return max(sizes.values(), default=1)


def checked(symbol: Any, value: Any, kind: str = "a finite number or a function of time") -> np.ndarray:
    """`value` as an array of one axis, once it is seen to be what SymPy was told of `symbol`.

    `kind` is what the error asks for, if `value` is not finite numbers at all.
    """
    array = np.atleast_1d(as_numbers(value))
    if array.dtype.kind not in "biufc" or array.ndim > 1 or not np.isfinite(array).all():
        raise SDEError(f"{symbol} must be {kind}, not {value!r}")
    if symbol.is_real and np.any(array.imag):
        raise SDEError(f"{symbol} is declared real, but its value is {value}")
    if broken := broken_by(symbol, array):
        words, breaking = broken
        raise SDEError(f"{symbol} is declared {words}, but its value is {breaking:g}. {remedy(symbol)}")
    return array.real.astype(float) if symbol.is_real else array.astype(complex)
