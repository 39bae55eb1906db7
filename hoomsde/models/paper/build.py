"""The paper's equations as Models, on a device of one cavity and one mirror."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from hoomsde.device.device import over_points
from hoomsde.device.equations import noise, number
from hoomsde.device.steady_state import system_of
from hoomsde.device.working_point import WorkingPoint, coherent_phonons
from hoomsde.errors import InputError
from hoomsde.models.from_device import frames_of
from hoomsde.models.from_setups import as_stated, scanned_devices, single_devices
from hoomsde.models.mean_field import States, rebuilt
from hoomsde.models.model import Dark, Model
from hoomsde.models.paper import symbols
from hoomsde.models.paper.adiabatic import AdiabaticField
from hoomsde.models.paper.equations import Basis, coefficients, paper_equations
from hoomsde.models.truncation import truncation_doubts
from hoomsde.runfile import Setup
from integrators import SDE
from integrators.equations.numeric import evaluate
from integrators.equations.problem import Problem


def paper_model(setups: Sequence[Setup]) -> Model:
    settings = setups[0].model
    _refuse_what_it_cannot_hold(setups)
    whole = as_stated(setups)
    unturned = scanned_devices(setups)
    devices = [device.in_frames() for device in unturned]
    (a, b), point = whole.modes, whole.operating_point
    drive, rest = point.problem.signals.get(f"{a}.alpha"), point.rest
    basis = paper_equations(settings, moving=drive is not None)
    if clash := ({a, b} - {"a", "b"}) & {x.name for x in (*basis.sde.variables, *basis.sde.coefficients)}:
        raise InputError(f"The model {settings.name} uses the name {clash.pop()} itself. Rename that mode.")

    system, n_bar = system_of(devices), abs(rest[a]) ** 2
    given = None if settings.m_bar is None else over_points(setups, lambda setup: setup.model.m_bar)
    alpha = point.problem.values[f"{a}.alpha"]
    at_rest = WorkingPoint(alpha, rest[a], rest[b], n_bar, coherent_phonons(system, n_bar))
    frames = {f"{name}.frame": offsets for name, offsets in frames_of(unturned).items()}
    values, doubts = coefficients(system, at_rest, given) | frames | ({"alpha": drive} if drive else {}), []
    if drive and symbols.a_bar in basis.sde.coefficients:
        branches = over_points(setups, lambda setup: setup.model.branch)
        fields = [
            AdiabaticField(device.system, device.cavities[0].drive, branch, setups[0].duration)
            for device, branch in zip(single_devices(setups), branches, strict=True)
        ]
        values["a_bar"] = fields[0] if len(fields) == 1 else fields
        if (np.array([field.pace for field in fields]) > 0.1 * np.minimum(system.kappa, system.omega_m)).any():
            doubts.append(
                'The drive changes too fast for the mean field "adiabatic", which needs it to be slow against kappa '
                'and omega_m. Use model.mean_field = "dynamic".'
            )

    def complete(states: States, means: States) -> States:
        products = {name: value for name, value in basis.state(states[a], states[b]).items() if name not in ("a", "b")}
        return states | products | {"a_bar": means[a], "b_bar": means[b]}

    untruncated = settings.closure == "exact" or settings.name == "minimal"
    renamed = {"a": a, "b": b, "a_out": whole.fields[0]}
    dark = None
    if whole.hints.dark and not basis.products:
        dark = Dark(("g0", "alpha"), whole.hints.dark.busy)
    shares_stability = untruncated or settings.name == "linear4"
    return replace(
        whole,
        name=settings.name,
        problem=Problem(_placed(basis, a, b, bool(frames)), values, complete(rest, rest) | {"alpha": alpha}),
        begin=lambda _: whole.start._replace(settled=whole.start.settled and not basis.products),
        variables=tuple(renamed.get(name, name) for name in basis.variables),
        complete=complete,
        ports=None,
        hints=whole.hints._replace(dark=dark, bounded=untruncated, shares_stability=shares_stability),
    ).doubting(*doubts, *(truncation_doubts(setups) if untruncated else ()))


def _refuse_what_it_cannot_hold(setups: Sequence[Setup]) -> None:
    remedy = 'Use model.name = "nonlinear" or model.name = "linear".'
    for setup in setups:
        name, device = setup.model.name, setup.device
        if device is None:
            raise InputError(f"The model {name} is the paper's, and does not apply to one's own equations. {remedy}")
        if key := device.real_damping:
            raise InputError(f"The model {name} has the rotating-wave bath, and cannot hold {key}. {remedy}")
        if extra := device.beyond_one_pair:
            raise InputError(f"The model {name} takes one cavity and one mirror, but the device has {extra}. {remedy}")
        if extra := device.technical_noise:
            raise InputError(f"The model {name} is the paper's, and cannot hold {extra}. Remove that. Or: {remedy}")


@lru_cache(maxsize=64)
def _placed(basis: Basis, a: str, b: str, turning: bool) -> SDE:
    """Under the device's own names, and in the frame of its tone, where each product turns once for each a in it."""
    sde = basis.sde
    if turning:
        phases = evaluate(basis.products.values(), {symbols.a: np.exp(0.1j), symbols.b: 1.0})
        turns = {symbols.a: 1, symbols.a_out: 1} | {
            x: round(np.angle(z) / 0.1) for x, z in zip(basis.products, phases, strict=True)
        }
        sde = rebuilt(sde, sde.sides, carriers={x: count * number(f"{a}.frame") for x, count in turns.items() if count})
    names: dict[Any, Any] = {symbols.a: sp.Symbol(a), symbols.b: sp.Symbol(b), symbols.a_out: sp.Symbol(f"{a}_out")}
    names |= dict(zip(symbols.NOISES, map(noise, (a, b, f"{a}_out")), strict=True))
    return sde if (a, b) == ("a", "b") else sde.renamed(names)
