"""The integrals that a run adds to its equations, for its observers to read."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from hoomsde.device.drives import Drive
from hoomsde.engine.observers.welch import Band
from hoomsde.models import Model
from hoomsde.models.model import TWIN
from hoomsde.models.positive_p import PARTNER
from hoomsde.models.quantities import Quantity
from hoomsde.models.streams import source_of
from hoomsde.planning.lines import carrier_of
from hoomsde.runfile.settings import Mode
from integrators import SDE, dt
from integrators.equations.problem import Problem

Profile = tuple[Mode, Drive | list[Drive]]
"""A temporal mode with its f(t) in the field's frame: one for all points, or one for each."""

_CENTRE = sp.Symbol("centre of the zoom", real=True)
_MOST_INTEGRATED_MODES = 12


def with_twins(model: Model, quantities: Sequence[Quantity]) -> list[Quantity]:
    """The quantities, and after them those of the twin or, in positive-P, of the partners."""
    prefix, doubled = TWIN, model.twinned
    if model.partners:
        prefix, doubled = PARTNER, tuple(model.partners)
    shared = [each for each in quantities if each.source in doubled]
    copies = [Quantity(prefix + each.name, prefix + each.source, each.weights) for each in shared]
    return [*quantities, *copies]


def integrated_profiles(modes: Sequence[Mode], model: Model, exact: bool) -> list[Profile]:
    """`exact` steps may be far longer than a temporal mode, so their equations integrate it, in the field's frame."""
    if not exact or len(modes) > _MOST_INTEGRATED_MODES:
        return []
    profiles: list[Profile] = []
    for mode in modes:
        offsets = carrier_of(model, mode.source)
        if np.ptp(offsets):
            profiles.append((mode, [mode.in_frame(float(offset)) for offset in offsets]))
        else:
            profiles.append((mode, mode.in_frame(float(offsets[0]))))
    return profiles


def with_readouts(
    problem: Problem, quantities: Sequence[Quantity], band: Band | None = None, profiles: Sequence[Profile] = ()
) -> Problem:
    """`problem` with an integral for the spectrum of each of the `quantities`, and for each of the `profiles`.

    band: if it is mixed, the integrals of the quantities turn with its centre.
    """
    mixed = bool(band and band.mixed)
    modes = tuple((mode.name, mode.source) for mode, _ in profiles)
    sde = _with_integrals(problem.sde, tuple(quantities), mixed, modes)
    if sde is problem.sde:
        return problem
    values = problem.values | problem.signals | {_CENTRE.name: band.centre if band else 0.0}
    values |= {f"profile of {mode.name}": profile for mode, profile in profiles}
    return Problem(sde, values, problem.about, linearised=problem.linearised)


def integral_of(sde: SDE, quantity: Quantity, mixed: bool) -> str:
    """The name of the integral that feeds a quantity's spectrum. An output is one already."""
    if mixed:
        return f"zoom of {quantity.name}"
    source = source_of(sde, quantity.source)
    if any(x.name == source for x in sde.integrals):
        return source
    return f"integral of {source}"


@lru_cache(maxsize=64)
def _with_integrals(sde: SDE, quantities: tuple[Quantity, ...], mixed: bool, modes: tuple[tuple[str, str], ...]) -> SDE:
    """Point samples of a line alias, so a spectrum is fed with means over each tick.

    modes: the name and the source of each temporal mode.
    """
    by_name, sides = {x.name: x for x in sde.variables}, sde.sides
    integrals, carriers = {}, {}
    for quantity in quantities:
        name = integral_of(sde, quantity, mixed)
        if name in by_name:
            continue
        x = by_name[source_of(sde, quantity.source)]
        side = sides[x] if x in sde.integrals else sde.readings.get(x, x) * dt
        rate = sde.carriers.get(x, 0)
        if mixed:
            integral = sp.Symbol(name, real=None)
            integrals[integral] = _weighted(side, quantity)
            carriers[integral] = rate + _CENTRE
        else:
            integral = sp.Symbol(name, real=x.is_real)
            integrals[integral] = side
            if rate != 0:
                carriers[integral] = rate
    for name, source in modes:
        profile = sp.conjugate(sp.Symbol(f"profile of {name}"))
        for prefix in ("", PARTNER):
            if prefix + source in by_name:
                integrals[sp.Symbol(f"shot of {prefix}{name}")] = profile * sides[by_name[prefix + source]]
    if not integrals:
        return sde
    return sde.with_integrals(integrals, carriers)


def _weighted(side: sp.Expr, quantity: Quantity) -> sp.Expr:
    if quantity.whole:
        return side
    of_real, of_imaginary = quantity.weights
    return of_real * sp.re(side, evaluate=False) + of_imaginary * sp.im(side, evaluate=False)
