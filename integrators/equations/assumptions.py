"""What SymPy was told of a symbol. It simplifies by that, unseen, so the values must keep to it."""

from collections.abc import Callable

import numpy as np
import sympy as sp

_KEEPS: dict[str, tuple[str, Callable[[np.ndarray], np.ndarray]]] = {
    "real": ("real", lambda values: values.imag == 0),
    "imaginary": ("imaginary", lambda values: values.real == 0),
    "nonnegative": ("not negative", lambda values: values.real >= 0),
    "nonpositive": ("not positive", lambda values: values.real <= 0),
    "zero": ("zero", lambda values: values == 0),
    "integer": ("an integer", lambda values: values.real % 1 == 0),
    "even": ("even", lambda values: values.real % 2 == 0),
    "odd": ("odd", lambda values: values.real % 2 == 1),
}
"""For each assumption, its words and its test. Zero passes for positive: most formulas hold in that limit."""


def restricts(symbol: sp.Symbol) -> bool:
    """Whether more is assumed of `symbol` than that it is real."""
    return any(symbol.assumptions0.get(assumption) for assumption in _KEEPS if assumption != "real")


def broken_by(symbol: sp.Symbol, values: np.ndarray) -> tuple[str, complex] | None:
    """The first assumption that finite `values` do not keep, in words, and a value that breaks it."""
    for assumption, (words, keeps) in _KEEPS.items():
        if symbol.assumptions0.get(assumption):
            breaking = values[~keeps(values)]
            if breaking.size:
                return words, breaking[0] if breaking[0].imag else breaking[0].real
    return None


def remedy(symbol: sp.Symbol) -> str:
    """The end of a message about a broken assumption, without its full stop."""
    declaration = "with real=True alone" if symbol.is_real else "without assumptions"
    return (
        "SymPy simplifies the equations on that assumption, as it turns Abs(x) into x for a positive x. "
        f"Declare {symbol} {declaration}"
    )
