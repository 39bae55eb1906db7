"""A device in the positive-P representation, which is exact while its trajectories stay bounded.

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

from hoomsde.device.device import Device, Structure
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
from hoomsde.models.by_name.linear import linearised
from hoomsde.models.gauge import Source, gauge_values
from hoomsde.models.model import Model, Start, States, with_means
from hoomsde.models.tails import tail_doubts
from hoomsde.runfile import Setup
from integrators import SDE, dt
from integrators.equations.problem import Problem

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


def in_positive_p(model: Model, setups: Sequence[Setup]) -> Model:
    """`model` is the `nonlinear` or the `linear` one of these setups."""
    devices, linear = [setup.device for setup in setups if setup.device], model.scheme == "exact"
    _refuse_what_has_no_meaning(model)
    structure, point = devices[0].structure, model.operating_point
    sources = tuple(_sources(devices))
    form = Form(sources, any(c.n_port or c.n_loss for d in devices for c in d.cavities), model.setup.pulsed)
    gauge = gauge_values(model, devices, sources, form.following, linear)
    partners = {name: PARTNER + name for name in (*model.modes, *model.outputs)}
    zeros = {partners[name]: 0j for name in model.modes}

    def doubled(problem: Problem, order: Order) -> Problem:
        sde, about = _equations(problem.sde, structure, form, order), problem.sde.layout.unpack(problem.origin)
        numbers = {name: np.array([device.numbers[name] for device in devices]) for name in devices[0].numbers}
        return Problem(sde, numbers | problem.values | problem.signals | gauge, problem.values | about)

    changes: dict[str, Any] = {
        "setup": replace(model.setup, output=replace(model.setup.output, keep=0)),
        "start": _without_vacuum(model),
        "partners": partners,
        "complete": lambda states, means: zeros | with_means({}, zeros) | model.complete(states, means),
    }
    if linear:
        return _linear(replace(model, **changes), doubled(point.problem, "classical"))
    dark = model.dark and model.dark._replace(
        coefficients=(*model.dark.coefficients, *(x.name for source in sources for x in source.strengths))
    )
    review = partial(tail_doubts, model.modes)
    problem = doubled(model.problem, "normal")
    scheme = "exp-midpoint-weak" if structure.phase_noise else "exp-midpoint-ito"
    return replace(model, problem=problem, scheme=scheme, dark=dark, review=review, **changes)


def _linear(model: Model, whole: Problem) -> Model:
    """Exact steps are those of the operating point's equations, so these gain the partners, at zero."""
    point, added = model.operating_point, whole.sde.state_rows - model.operating_point.start.shape[1]

    def padded(x: np.ndarray) -> np.ndarray:
        return np.pad(x, ((0, 0), (0, added)))

    orbits = point.orbits and [replace(orbit, coefficients=padded(orbit.coefficients)) for orbit in point.orbits]
    point = OperatingPoint(whole, orbits, padded(point.start), point.transient)
    rest = point.named(point.centre)
    values = whole.values | whole.signals | (with_means({}, rest) if point.static else {})
    problem = Problem(linearised(whole.sde, point.static), values, whole.values | with_means(rest, rest))
    means = None if model.means is None else padded(model.means)
    return replace(model, problem=problem, operating_point=point, means=means)


def _refuse_what_has_no_meaning(model: Model) -> None:
    settings, known = model.setup.output, model.quantities
    remedy = 'Remove it, or use model.representation = "wigner".'
    for key in ("keep", "snapshots"):
        if getattr(settings, key):
            raise InputError(
                f"output.{key} stores single trajectories. In positive-P only their means over many have a meaning. "
                + remedy
            )
    for name in settings.spectra or ():
        if name in known and known[name].source in model.modes:
            raise InputError(
                f'output.spectra has "{name}", but positive-P gives the spectra of output fields alone: a mode\'s '
                f"would need its commutator at unequal times. {remedy}"
            )


def _sources(devices: Sequence[Device]) -> Iterator[Source]:
    """One for each term and each pair of creation operators in it."""
    energy, names = hamiltonian(devices[0].structure, "normal"), devices[0].modes
    for k, term in enumerate(devices[0].terms):
        if not any(device.terms[k].strength for device in devices):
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
    """Whatever else `wigner` holds, such as hot phonons, stays as it is."""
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
    for x, added in (*_baths(structure, form, order, parts), *_quantum_noises(form, parts)):
        sides[x] = sides[x].plus(added)

    whole = wigner.sides | {x: side.u for x, side in sides.items()}
    whole |= {_partner_of(x): side.v for x, side in sides.items()}
    noises = {x for side in whole.values() for x in side.free_symbols if x.name.startswith("dW ")}
    fields = {x: whole.pop(x) for x in (*wigner.integrals, *map(_partner_of, wigner.integrals))}
    carriers = wigner.carriers | {_partner_of(x): rate for x, rate in wigner.carriers.items()}
    return SDE(whole, sorted(noises, key=str), integrals=fields, carriers=carriers)


def _baths(
    structure: Structure, form: Form, order: Order, parts: dict[sp.Expr, Split]
) -> Iterator[tuple[sp.Symbol, Split]]:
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
    for group in structure.lasers if structure.phase_noise else ():
        phase, width = sp.Symbol(f"dW laser of {group[0]}", real=True), number("linewidth")
        turn = Split(I * sqrt(width) * phase - (0 if order == "classical" else width / 2 * dt))
        yield from ((mode(name), parts[mode(name)].times(turn)) for name in group)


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
