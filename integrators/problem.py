"""An SDE with numbers for its coefficients."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from integrators.errors import SDEError
from integrators.sde import SDE, t
from integrators.signals import is_signal, read


def by_name(values: Mapping[Any, Any] | None) -> dict[str, Any]:
    return {str(symbol): value for symbol, value in (values or {}).items()}


def _time(times: np.ndarray) -> np.ndarray:
    return times


class Problem:
    """A coefficient is a number, a function of time, or an array or list of them over parameter points.

    Exponential schemes linearise about `about`, which gives states and time-dependent coefficients.
    A state left out is zero there, and a coefficient has its value at t = 0.
    """

    def __init__(self, sde: SDE, values: Mapping[Any, Any], about: Mapping[Any, Any] | None = None) -> None:
        values, about = by_name(values), by_name(about)
        if any(c.name == t.name for c in sde.coefficients):
            values.setdefault(t.name, _time)
        missing = [c.name for c in sde.coefficients if c.name not in values]
        if missing:
            raise SDEError(f"no value is given for {', '.join(missing)}")
        self.sde = sde
        self.signals = {c.name: values[c.name] for c in sde.coefficients if is_signal(values[c.name])}
        for name, source in self.signals.items():
            sources = source if isinstance(source, list) else [source]
            values[name] = about[name] if name in about else [read(name, f, np.zeros(1))[0] for f in sources]
        self.values = {c.name: checked(c, values[c.name]) for c in sde.coefficients}
        given = {name: about[name] for name in sde.layout.names if name in about} | self.values
        self.points = common_size(given | {n: s for n, s in self.signals.items() if isinstance(s, list)})
        self.origin = np.broadcast_to(sde.layout.pack(about), (self.points, sde.layout.size))

    def for_sde(self, sde: SDE) -> "Problem":
        """The same numbers, for equations with the same states and no further coefficients."""
        about = self.values | self.sde.layout.unpack(self.origin)
        return self if sde is self.sde else Problem(sde, self.values | self.signals, about)

    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian (points, n, n) and the drift (points, n) at the origin."""
        with np.errstate(all="ignore"):
            jacobian = self.sde.numeric.jacobian(self.origin, self.values)
            drift = self.sde.numeric.drift(self.origin, self.values)
        if not (np.isfinite(jacobian).all() and np.isfinite(drift).all()):
            raise SDEError(
                "the drift or its derivative is not finite where it is linearised: check the coefficients, "
                'start elsewhere, or use the scheme "euler" or "milstein"'
            )
        return jacobian, drift


def common_size(values: Mapping[str, Any]) -> int:
    """The length of the arrays and lists among `values`, which must agree."""
    sizes = {name: len(v) if isinstance(v, list) else np.size(v) for name, v in values.items()}
    sizes = {name: size for name, size in sizes.items() if size != 1}
    if len(set(sizes.values())) > 1 or 0 in sizes.values():
        raise SDEError(f"arrays of values must share one length above zero, not {sizes}")
    return max(sizes.values(), default=1)


def checked(symbol: Any, value: Any, kind: str = "a finite number or a function of time") -> np.ndarray:
    """`value` as an array, once it is seen to be what SymPy was told of `symbol`."""
    array = np.atleast_1d(value)
    if array.dtype.kind not in "biufc" or array.ndim > 1 or not np.isfinite(array).all():
        raise SDEError(f"{symbol} must be {kind}, not {value!r}")
    if symbol.is_real and np.any(array.imag):
        raise SDEError(f"{symbol} is declared real, but its value is {value}")
    if symbol.is_nonnegative and np.any(array.real < 0):
        raise SDEError(f"{symbol} is declared not negative, but its value is {value}")
    if symbol.is_nonpositive and np.any(array.real > 0):
        raise SDEError(f"{symbol} is declared not positive, but its value is {value}")
    return array.real.astype(float) if symbol.is_real else array.astype(complex)
