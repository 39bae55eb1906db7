"""An SDE with numbers for its coefficients."""

import copy
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp

from integrators.equations.calculus import split_affine
from integrators.equations.numeric import Numeric
from integrators.equations.sde import SDE, t
from integrators.equations.signals import as_numbers, is_signal, read
from integrators.equations.tables import by_point, is_table, table_parameters
from integrators.errors import NOT_FINITE, SDEError


def by_name(values: Mapping[Any, Any] | None) -> dict[str, Any]:
    return {key.name if isinstance(key, sp.Symbol) else str(key): value for key, value in (values or {}).items()}


def _time(times: np.ndarray) -> np.ndarray:
    return times


class Problem:
    """A coefficient is a number, a function of time, or an array or list of them over parameter points.

    One that the equations look up is a `Table`.

    Time begins at `start`. The origin is `about`, which gives states and time-dependent coefficients.
    A state left out is zero there, and a coefficient has its value at the start. If `linearised`,
    exponential schemes advance the drift's linearisation at the origin exactly, which is best for a state
    that stays near it. If not, they so advance only the terms that are affine with constant coefficients.
    """

    def __init__(
        self,
        sde: SDE,
        values: Mapping[Any, Any],
        about: Mapping[Any, Any] | None = None,
        linearised: bool = True,
        start: float = 0.0,
    ) -> None:
        if not (isinstance(as_numbers(start)[()], Real) and np.isfinite(as_numbers(start))):
            raise SDEError(f"start must be a finite time, not {start!r}")
        values, about = by_name(values), {name: as_numbers(value) for name, value in by_name(about).items()}
        if any(c.name == t.name for c in sde.coefficients):
            values.setdefault(t.name, _time)
        missing = [c.name for c in sde.coefficients if c.name not in values]
        if missing:
            raise SDEError(f"no value is given for {', '.join(missing)}")
        for table in (table for table in sde.tables if not is_table(values[table.name])):
            raise SDEError(f"{table} is looked up, so it must be a Table, not {values[table.name]!r}")
        self.sde, self.linearised, self.start = sde, linearised, float(start)
        self.signals = {c.name: values[c.name] for c in sde.coefficients if is_signal(values[c.name])}
        reported = set().union(*(expr.free_symbols for expr in [*sde.carriers.values(), *sde.readings.values()]))
        for name in self.signals.keys() & {symbol.name for symbol in reported}:
            raise SDEError(f"{name} is part of a carrier or a reading, so it cannot depend on time")
        for name, source in self.signals.items():
            sources, first = source if isinstance(source, list) else [source], np.array([self.start])
            values[name] = about[name] if name in about else [read(name, f, first)[0] for f in sources]
        self.values = {
            c.name: np.atleast_1d(by_point(values[c.name])) if c in sde.tables else checked(c, values[c.name])
            for c in sde.coefficients
        }
        given = {name: about[name] for name in sde.layout.names if name in about} | self.values
        self.points = common_size(given | {n: s for n, s in self.signals.items() if isinstance(s, list)})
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
        values = self.values | self.signals
        return self if sde is self.sde else Problem(sde, values, self.about, self.linearised, self.start)

    def with_linearisation(self, linearised: bool) -> "Problem":
        other = copy.copy(self)
        other.linearised = linearised
        return other

    def parameters(self) -> dict[str, Any]:
        """The numbers, by the names under which kernels ask for them."""
        parameters: dict[str, Any] = {"start": self.start, "linearised": 1.0 if self.linearised else 0.0}
        parameters |= {f"origin {row}": values for row, values in enumerate(self.origin.T)}
        tables = {name: value for name, value in self.values.items() if is_table(value)}
        for name in self.values.keys() - tables.keys():
            parameters |= {f"re of {name}": self.values[name].real, f"im of {name}": self.values[name].imag}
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
        affine = sde.numeric.with_drift([split_affine(row, sde.states, signals)[0] for row in sde.drift])
        jacobian, drift = self._at_origin(affine)
        if not (np.isfinite(jacobian).all() and np.isfinite(drift).all()):
            raise SDEError(NOT_FINITE)
        return jacobian, drift

    def _at_origin(self, numeric: Numeric) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            return numeric.jacobian(self.origin, self.values), numeric.drift(self.origin, self.values)


def common_size(values: Mapping[str, Any]) -> int:
    """The length of the arrays and lists among `values`, which must agree."""
    sizes = {name: len(v) if isinstance(v, list) else np.size(v) for name, v in values.items()}
    sizes = {name: size for name, size in sizes.items() if size != 1}
    if len(set(sizes.values())) > 1 or 0 in sizes.values():
        raise SDEError(f"arrays of values must share one length above zero, not {sizes}")
    return max(sizes.values(), default=1)


def checked(symbol: Any, value: Any, kind: str = "a finite number or a function of time") -> np.ndarray:
    """`value` as an array, once it is seen to be what SymPy was told of `symbol`."""
    array = np.atleast_1d(as_numbers(value))
    if array.dtype.kind not in "biufc" or array.ndim > 1 or not np.isfinite(array).all():
        raise SDEError(f"{symbol} must be {kind}, not {value!r}")
    if symbol.is_real and np.any(array.imag):
        raise SDEError(f"{symbol} is declared real, but its value is {value}")
    if symbol.is_nonnegative and np.any(array.real < 0):
        raise SDEError(f"{symbol} is declared not negative, but its value is {value}")
    if symbol.is_nonpositive and np.any(array.real > 0):
        raise SDEError(f"{symbol} is declared not positive, but its value is {value}")
    return array.real.astype(float) if symbol.is_real else array.astype(complex)
