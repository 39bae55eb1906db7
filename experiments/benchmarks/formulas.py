"""Complex arithmetic that writes itself out in real arithmetic, as text that is both C and Python.

So one statement of the equations serves every peer, also those that take real states alone.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Formula:
    re: str
    im: str
    """An empty part is zero."""

    def conjugate(self) -> "Formula":
        return Formula(self.re, _sum("", "-", self.im))

    def __add__(self, other: "Formula | complex") -> "Formula":
        other = _formula(other)
        return Formula(_sum(self.re, "+", other.re), _sum(self.im, "+", other.im))

    def __sub__(self, other: "Formula | complex") -> "Formula":
        other = _formula(other)
        return Formula(_sum(self.re, "-", other.re), _sum(self.im, "-", other.im))

    def __mul__(self, other: "Formula | complex") -> "Formula":
        other = _formula(other)
        return Formula(
            _sum(_product(self.re, other.re), "-", _product(self.im, other.im)),
            _sum(_product(self.re, other.im), "+", _product(self.im, other.re)),
        )

    __rmul__ = __mul__

    @property
    def real(self) -> "Formula":
        return Formula(self.re, "")

    def squared_modulus(self) -> "Formula":
        return (self * self.conjugate()).real


def _formula(value: Formula | complex) -> Formula:
    if isinstance(value, Formula):
        return value
    return Formula(*(f"({float(part)!r})" if part else "" for part in (value.real, value.imag)))


def _sum(left: str, sign: str, right: str) -> str:
    return f"({left} {sign} {right})" if right else left


def _product(left: str, right: str) -> str:
    return f"({left} * {right})" if left and right else ""


def variables(stem: str, count: int) -> list[Formula]:
    """Complex variables whose parts are named stem0, stem1, …"""
    return [Formula(f"{stem}{2 * k}", f"{stem}{2 * k + 1}") for k in range(count)]


def parts(formulas: list[Formula]) -> list[str]:
    return [part or "0.0" for formula in formulas for part in (formula.re, formula.im)]
