"""Pieces from which transforms make new equations."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import sympy as sp

from integrators import SDE, dt

States = dict[str, Any]
"""Values by name, each a number or an array over lanes or points."""


def mean_of(name: str) -> str:
    """The name of a state's noise-free copy, which some models carry alongside."""
    return f"mean of {name}"


def with_means(states: States, means: States) -> States:
    return states | {mean_of(name): value for name, value in means.items()}


def mean_symbols(sde: SDE) -> dict[sp.Symbol, sp.Symbol]:
    return {x: sp.Symbol(mean_of(x.name), real=x.is_real) for x in sde.states}


def mean_field(sde: SDE) -> dict[sp.Symbol, sp.Expr]:
    """The noise-free equations of the states, in symbols of their own."""
    means = mean_symbols(sde)
    return {means[x]: drift.xreplace(means) * dt for x, drift in zip(sde.states, sde.drift, strict=False)}


@lru_cache(maxsize=32)
def without(sde: SDE, coefficients: tuple[str, ...]) -> SDE:
    """With these coefficients at zero."""
    zeros = {symbol: sp.S.Zero for symbol in sde.coefficients if symbol.name in coefficients}
    return rebuilt(sde, {x: side.xreplace(zeros) for x, side in sde.sides.items()})


def rebuilt(sde: SDE, sides: Mapping[sp.Symbol, Any], **changes: Any) -> SDE:
    """With these right-hand sides. A variable that `sde` lacks is a further state."""
    states = {x: side for x, side in sides.items() if x not in sde.integrals}
    kept: dict[str, Any] = {"noises": sde.noises, "carriers": sde.carriers, "readings": sde.readings}
    return SDE(states, integrals={x: sides[x] for x in sde.integrals}, **kept | changes)
