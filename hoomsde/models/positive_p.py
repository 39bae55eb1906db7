"""Device → Model: a device in the positive-P representation, which is exact while its trajectories stay bounded.

Each mode z has a partner z⁺ for z†. With H in normal order, and baths that hold their thermal quanta alone,

    dz = [−i ∂H/∂z⁺ − (rate/2) z] dt − √(rate n) dB + dζ,    dζⱼ dζₖ = −i ∂²H/∂zⱼ⁺∂zₖ⁺ dt

The states are u and v, with z = u + i v and z⁺ = u* + i v*: every quadrature has gained an imaginary part. So a mean
is that of u, and a normally ordered second moment is that of u less that of v.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy import I, sqrt

from hoomsde.device.device import Device, Structure, numbers_of
from hoomsde.device.equations import (
    bath,
    decay_rate,
    gradient,
    hamiltonian,
    mode,
    noise,
    number,
    on_paths,
    output,
    partner,
)
from hoomsde.device.operating_point import OperatingPoint
from hoomsde.device.operators import Order, spelt
from hoomsde.errors import InputError
from hoomsde.models.gauge import Source, gauge_values
from hoomsde.models.linearise import linearised_problem
from hoomsde.models.mean_field import States, rebuilt, with_means
from hoomsde.models.model import Derivation, Model, Start
from hoomsde.models.tails import tail_doubts
from hoomsde.models.wiring import wired, wired_mean_field
from integrators import SDE, dt
from integrators.equations.problem import Problem
from integrators.schemes import DEFAULT

PARTNER = "partner of "
"""What the name of each v begins with."""


class Split(NamedTuple):
    """An expression in z and z⁺, as what it adds to u and to v."""

    u: Any
    v: Any = 0

    def times(self, other: "Split") -> "Split":
        return Split(self.u * other.u - self.v * other.v, self.u * other.v + self.v * other.u)

    def plus(self, other: "Split") -> "Split":
        return Split(self.u + other.u, self.v + other.v)


@dataclass(frozen=True)
class Form:
    """What the equations depend on, beside the structure. A noise that is zero at every point is not drawn."""

    sources: tuple[Source, ...]
    warm_cavities: bool
    following: bool
    """Whether the gauge follows the field, as under pulses."""


def in_positive_p(model: Model, devices: Sequence[Device], duration: float | None, counted: bool) -> Model:
    """The `nonlinear` or the `linear` model of these devices, with its signals, in normal order.

    The gauge is chosen for a run of that `duration`, and for whether the photons of temporal modes are `counted`.
    """
    assert model.ports
    if key := devices[0].real_damping:
        raise InputError(
            f"Positive-P has the rotating-wave bath, and cannot hold {key}. "
            'Remove that, or use model.representation = "wigner".'
        )
    ports = model.ports
    for signal in ports.signals:
        if signal.form.reads and not signal.form.of_mean_field:
            raise InputError(f"The signal {signal.name} reads single trajectories, which positive-P cannot give.")
    linear = model.hints.scheme == "exact"
    structure = devices[0].structure
    sources = tuple(_sources(devices))
    warm = any(np.any(c.n_port) or np.any(c.n_loss) for device in devices for c in device.cavities)
    form = Form(sources, warm, following=devices[0].pulsed)
    gauge = gauge_values(model, devices, sources, duration, counted, linear)

    def doubled(problem: Problem, sde: SDE) -> Problem:
        values = numbers_of(devices) | problem.values | problem.signals | gauge
        return Problem(_partners_last(sde), values, problem.values | problem.sde.layout.unpack(problem.origin))

    partners = {name: PARTNER + name for name in (*model.modes, *model.fields)}
    zeros = {partners[name]: 0j for name in model.modes}
    remake = partial(in_positive_p, devices=devices, duration=duration, counted=counted)
    normal = replace(
        model,
        begin=lambda _: _without_vacuum(model),
        partners=partners,
        complete=lambda states, means: zeros | with_means({}, zeros) | model.complete(states, means),
        derivation=Derivation(remake, (model,)),
    )
    if linear:
        bare = _equations(ports.bare_mean_field, structure, form, "classical")
        return _linear(normal, doubled(model.operating_point.problem, wired_mean_field(bare, ports.signals)))

    sde = wired(_equations(ports.bare, structure, form, "normal"), ports.bare_mean_field, ports.signals, {})
    dark = model.hints.dark
    if dark:
        strengths = [symbol.name for source in sources for symbol in source.strengths]
        dark = dark._replace(coefficients=(*dark.coefficients, *strengths))
    # Itô's variant is the cheapest, but would not keep a modulus that a signal's noise only turns.
    scheme = "exp-midpoint-ito" if model.hints.scheme == DEFAULT else model.hints.scheme
    return replace(
        normal,
        problem=doubled(model.problem, sde),
        hints=model.hints._replace(dark=dark, scheme=scheme),
        review=partial(tail_doubts, model.modes, devices),
    )


def _linear(model: Model, whole: Problem) -> Model:
    """Exact steps are those of the operating point's equations, so these gain the partners, at zero."""
    point = model.operating_point
    added = whole.sde.state_rows - point.start.shape[1]

    def padded(x: np.ndarray) -> np.ndarray:
        return np.pad(x, ((0, 0), (0, added)))

    orbits = point.orbits and [replace(orbit, coefficients=padded(orbit.coefficients)) for orbit in point.orbits]
    point = OperatingPoint(whole, orbits, padded(point.start), point.transient)
    return replace(model, problem=linearised_problem(point), operating_point=point, means=point.on_orbit)


@cache
def _partners_last(sde: SDE) -> SDE:
    """So that the states of the Wigner model keep their rows. The noises are put in the order of their names."""
    in_order = sorted(sde.sides.items(), key=lambda item: item[0].name.startswith(PARTNER))
    return rebuilt(sde, dict(in_order), noises=sorted(sde.noises, key=str))


def _sources(devices: Sequence[Device]) -> Iterator[Source]:
    """One for each term and each pair of creation operators in it."""
    energy, names = hamiltonian(devices[0].structure, "normal"), devices[0].modes
    for k, term in enumerate(devices[0].terms):
        if not any(np.any(device.terms[k].strength) for device in devices):
            continue
        for word in term.operator.symbol("normal"):
            if sum(up for _, up in word) > 2:
                key = "A [[term]]" if term.kind == "term" else f"{term.kind} of {' and '.join(term.modes)}"
                raise InputError(
                    f'{key} puts "{spelt(word)}" into the Hamiltonian, but positive-P can hold no more than two '
                    'creation operators in a product. Remove it, or use model.representation = "wigner".'
                )
        own = gradient(energy, number(f"{term.kind}.{k}"))
        for one, other in combinations_with_replacement([name for name in names if name in term.operator.modes], 2):
            if (field := sp.expand(sp.diff(own, partner(one), partner(other)))) != 0:
                yield Source(k, one, other, field)


def _split(expr: sp.Expr, parts: dict[sp.Expr, Split]) -> Split:
    """Of a polynomial, given those of its symbols. Factors stay as they are, which keeps the kernel short."""
    if expr in parts or not expr.has(*parts):
        return parts.get(expr, Split(expr))
    if expr.is_Pow:
        return reduce(Split.times, [_split(expr.base, parts)] * int(expr.exp))
    return reduce(Split.plus if expr.is_Add else Split.times, [_split(each, parts) for each in expr.args])


def _partner_of(x: sp.Symbol) -> sp.Symbol:
    return sp.Symbol(PARTNER + x.name)


@cache
def _equations(wigner: SDE, structure: Structure, form: Form, order: Order) -> SDE:
    """The device's own, before any signal. `wigner` gives their output fields and carriers."""
    names, energy = structure.cavities + structure.mechanics, hamiltonian(structure, order)
    parts: dict[sp.Expr, Split] = {}
    for name in names:
        u, v = mode(name), _partner_of(mode(name))
        starred, square = Split(sp.conjugate(u), sp.conjugate(v)), sp.Abs(u, evaluate=False) ** 2
        (ux, uy), (vx, vy) = ((sp.re(z, evaluate=False), sp.im(z, evaluate=False)) for z in (u, v))
        quanta = Split(ux**2 + uy**2 - vx**2 - vy**2, 2 * (ux * vx + uy * vy))
        parts |= {u: Split(u, v), partner(name): starred, sp.conjugate(u): starred, ux: Split(ux, vx), square: quanta}
    sides: dict[sp.Symbol, Split] = {}
    for name in names:
        terms = [-I * term for term in sp.Add.make_args(on_paths(gradient(energy, partner(name)), names))]
        drift = _split(sp.Add(*terms) - decay_rate(structure, name) / 2 * mode(name), parts)
        sides[mode(name)] = drift.times(Split(dt))
    for name in structure.cavities:
        kappa, eta, alpha = (number(f"{name}.{key}") for key in ("kappa", "eta", "alpha"))
        field = _split(alpha / sqrt(eta * kappa) + sqrt(eta * kappa) * mode(name), parts)
        sides[output(name)] = field.times(Split(sqrt(number("efficiency")) * dt))
    for x, added in (*_baths(structure, form), *_quantum_noises(form, parts)):
        sides[x] = sides[x].plus(added)

    whole = {x: side.u for x, side in sides.items()}
    whole |= {_partner_of(x): side.v for x, side in sides.items()}
    noises = {x for side in whole.values() for x in side.free_symbols if x.name.startswith("dW ")}
    fields = {x: whole.pop(x) for x in (*wigner.integrals, *map(_partner_of, wigner.integrals))}
    carriers = wigner.carriers | {_partner_of(x): rate for x, rate in wigner.carriers.items()}
    return SDE(whole, sorted(noises, key=str), integrals=fields, carriers=carriers)


def _baths(structure: Structure, form: Form) -> Iterator[tuple[sp.Symbol, Split]]:
    """Classical noises, which z and z⁺ share."""
    for name in structure.mechanics:
        yield mode(name), Split(-sqrt(decay_rate(structure, name)) * sqrt(bath(structure, name)) * noise(name))
    for name in structure.cavities:
        yield output(name), Split(sqrt(number("added_noise")) * noise(f"{name}_out"))
        if form.warm_cavities:
            kappa, eta, n_port, n_loss = (number(f"{name}.{key}") for key in ("kappa", "eta", "n_port", "n_loss"))
            port, loss = sqrt(n_port) * noise(name), sqrt(n_loss) * noise(f"loss of {name}")
            yield mode(name), Split(-sqrt(eta * kappa) * port - sqrt((1 - eta) * kappa) * loss)
            yield output(name), Split(sqrt(number("efficiency")) * port)


def _quantum_noises(form: Form, parts: dict[sp.Expr, Split]) -> Iterator[tuple[sp.Symbol, Split]]:
    """z and z⁺ each have a noise of their own. What u and v take are the sum and the difference of the two."""
    for source in form.sources:
        first, second = (sp.Symbol(f"dW {source.name} {part}", real=bool(source.root) or None) for part in "uv")
        signed, plain = (Split(strength / sqrt(2)) for strength in source.strengths)
        if source.root:
            yield mode(source.one), _split(source.root, parts).times(signed).times(Split(first, -I * second))
            continue
        field = _split(source.field / (2 if source.one == source.other else 1), parts)
        gauge = source.gauge(field, form.following)
        yield mode(source.one), field.times(Split(first, second)).times(plain).times(Split(1 / gauge))
        yield mode(source.other), Split(sp.conjugate(first), -sp.conjugate(second)).times(signed).times(Split(gauge))


def _without_vacuum(model: Model) -> Start:
    """The model's Gaussian start, less the vacuum. Where that leaves a negative variance, v takes it."""
    start, point, points = model.start, model.operating_point, np.arange(model.points)
    layout, rows = point.problem.sde.layout, point.start.shape[1]
    units = np.eye(start.normals)[:, :, None] * np.ones(model.points)
    root = np.stack([layout.pack(start.draw(points, unit))[:, :rows] - point.start for unit in units], axis=-1)
    vacuum = np.diag(np.arange(rows) < 2 * len(model.modes)) / 4
    values, axes = np.linalg.eigh(root @ root.mT - vacuum)
    values[abs(values) < 1e-12 * (1 + abs(point.start).max(axis=1, keepdims=True))] = 0  # the rounding of `root`
    roots = [(axes * np.sqrt(part.clip(0))[:, None]) @ axes.mT for part in (values, -values)]

    def draw(points: np.ndarray, normals: np.ndarray) -> States:
        halves = zip(roots, np.split(normals, 2), strict=True)
        u, v = ((root[points] * half.T[:, None]).sum(axis=-1) for root, half in halves)
        return point.named(point.start[points] + u) | {PARTNER + name: layout.take(v, name) for name in model.modes}

    return start._replace(draw=draw, normals=2 * rows)
