"""The symbols of an SDE by their roles, and the rows that they take in real vectors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from integrators.equations.layout import Layout


@dataclass(frozen=True)
class Symbols:
    """`layout` has the n rows of the states and then the integrals, and `noise_layout` the m real noises."""

    states: tuple[sp.Symbol, ...]
    integrals: tuple[sp.Symbol, ...]
    noises: tuple[sp.Symbol, ...]
    coefficients: tuple[sp.Symbol, ...]

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.states + self.integrals)

    @cached_property
    def noise_layout(self) -> Layout:
        return layout_of(self.noises)

    @cached_property
    def directions(self) -> dict[sp.Symbol, sp.Symbol]:
        """For each state, the symbol along which derivatives are taken."""
        return {x: sp.Dummy(f"d{x}", real=x.is_real) for x in self.states}


def layout_of(symbols: Sequence[sp.Symbol]) -> Layout:
    """Their rows, in order. A symbol is complex unless it is declared real."""
    return Layout(tuple((symbol.name, not symbol.is_real) for symbol in symbols))
