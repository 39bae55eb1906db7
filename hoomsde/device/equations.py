"""A device's Langevin equations, derived from its Hamiltonian and its baths.

dz = [−i ∂H/∂z* − (rate/2) z] dt − √rate dZ

That is the rotating-wave bath. A viscous or structural one has `_real_bath` in place of the last two terms.
"""

from functools import cache

import sympy as sp
from sympy import I, sqrt

from hoomsde.device.damping import ELEMENT
from hoomsde.device.device import Structure
from hoomsde.device.operators import Operator, Order
from integrators import SDE, dt

HALF = sp.Rational(1, 2)
Sides = dict[sp.Symbol, sp.Expr]


def mode(name: str) -> sp.Symbol:
    return sp.Symbol(name)


def partner(name: str) -> sp.Symbol:
    """Stands for z† in a Hamiltonian's symbol."""
    return sp.Symbol(f"{name}†")


def output(name: str) -> sp.Symbol:
    return sp.Symbol(f"{name}_out")


def hot_phonons(name: str) -> str:
    """The name of what absorption adds to a mirror's bath."""
    return f"{name}_hot"


def element(mirror: str, k: int) -> sp.Symbol:
    """The extension of a Maxwell element's spring, scaled so that its thermal variance is n + ½, as that of X is."""
    return sp.Symbol(f"{ELEMENT}{k} of {mirror}", real=True)


def noise(name: str) -> sp.Symbol:
    return sp.Symbol(f"dW {name}")


def number(name: str) -> sp.Symbol:
    """The symbol of an entry in `Device.numbers`, or of a cavity's "alpha" or "frame"."""
    kind, _, key = name.rpartition(".")
    if key == "alpha" or (kind == "term" and key.isdigit()):
        return sp.Symbol(name)
    return (
        sp.Symbol(name, real=True)
        if key in ("detuning", "frame") or key.isdigit()
        else sp.Symbol(name, nonnegative=True)
    )


def _numbers(name: str, keys: str) -> list[sp.Symbol]:
    return [number(f"{name}.{key}") for key in keys.split()]


@cache
def _symbol(term: Operator, order: Order) -> sp.Expr:
    parts = (
        sp.Rational(factor.real) * sp.Mul(*(partner(name) if up else mode(name) for name, up in monomial))
        for monomial, factor in term.symbol(order).items()
    )
    return sp.factor(sp.Add(*parts))


def hamiltonian(structure: Structure, order: Order) -> sp.Expr:
    """A polynomial in each `mode` and its `partner`."""
    parts = [number(f"{kind}.{k}") * _symbol(term, order) for k, (kind, term) in enumerate(structure.terms)]
    for name in structure.cavities:
        detuning, alpha = _numbers(name, "detuning alpha")
        parts += [
            -detuning * partner(name) * mode(name),
            I * (sp.conjugate(alpha) * mode(name) - alpha * partner(name)),
        ]
    parts += [number(f"{name}.omega_m") * partner(name) * mode(name) for name in structure.mechanics]
    return sp.Add(*parts)


def gradient(energy: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    return sp.Add(*(sp.diff(term, symbol) for term in sp.Add.make_args(energy) if symbol in term.free_symbols))


def decay_rate(structure: Structure, name: str) -> sp.Symbol:
    return number(f"{name}.kappa" if name in structure.cavities else f"{name}.gamma_m")


def bath(structure: Structure, name: str) -> sp.Expr:
    """The thermal quanta that a mode's baths would give it."""
    if name in structure.cavities:
        eta, n_port, n_loss = _numbers(name, "eta n_port n_loss")
        return eta * n_port + (1 - eta) * n_loss
    return number(f"{name}.n_thermal")


def _real_bath(name: str, elements: int, velocity: sp.Expr, noisy: bool) -> tuple[Sides, list[sp.Symbol]]:
    """What it adds to the side of the mirror, the sides of its elements uₖ, and its noises. `velocity` is dX/dt.

    dP  += [Γ softening X − Γ dashpot P − Ω Σ √(φ wₖ) uₖ] dt + √(2 Γ dashpot (n + ½)) dW
    duₖ  = √(φ wₖ) dX − Ω rₖ uₖ dt + √(2 Ω rₖ (n + ½)) dWₖ
    """
    omega, gamma, thermal, dashpot, softening = _numbers(name, "omega_m gamma_m n_thermal dashpot softening")
    b = mode(name)
    noises = []

    def kick(label: str, rate: sp.Expr) -> sp.Expr:
        if not noisy:
            return sp.S.Zero
        noises.append(sp.Symbol(f"dW {label}", real=True))
        return sqrt(rate) * sqrt(thermal + HALF) * noises[-1]

    # Im b is P/√2.
    push = -gamma * dashpot * sp.im(b, evaluate=False) * dt + kick(name, gamma * dashpot)
    if elements:
        push += gamma * softening * sp.re(b, evaluate=False) * dt
    sides = {}
    for k in range(elements):
        u = element(name, k)
        coupling = sqrt(gamma * number(f"{name}.weight {k}") / omega)
        rate = omega * number(f"{name}.relaxation {k}")
        push -= omega * coupling / sqrt(2) * u * dt
        sides[u] = (coupling * velocity - rate * u) * dt + kick(u.name, 2 * rate)
    return {b: I * push} | sides, noises


def _velocity(energy: sp.Expr, name: str, names: tuple[str, ...]) -> sp.Expr:
    """dX/dt = ∂H/∂P, in which all that depends on the position alone cancels."""
    slope = sp.expand(gradient(energy, partner(name)) - gradient(energy, mode(name)))
    conjugates = {partner(other): sp.conjugate(mode(other)) for other in names}
    return sp.im(slope.xreplace(conjugates)) / sqrt(2)


def _output_field(structure: Structure, name: str, noisy: bool) -> sp.Expr:
    """a_out dt at the detector. The port's noise is a share of what drove the cavity, and a rest that did not."""
    kappa, eta, alpha, n_port, n_loss = _numbers(name, "kappa eta alpha n_port n_loss")
    efficiency = number("efficiency")
    field = sqrt(efficiency) * (alpha / sqrt(eta * kappa) + sqrt(eta * kappa) * mode(name)) * dt
    if not noisy:
        return field
    port, inside = n_port + HALF, bath(structure, name) + HALF
    rest = efficiency * port * (1 - eta) * (n_loss + HALF) / inside + (1 - efficiency) / 2 + number("added_noise")
    return field + sqrt(efficiency * eta) * port / sqrt(inside) * noise(name) + sqrt(rest) * noise(f"{name}_out")


def on_paths(expr: sp.Expr, names: tuple[str, ...]) -> sp.Expr:
    """With z* for each partner. A kernel is shorter for knowing that z z* and z + z* are real."""
    present = expr.free_symbols
    for z, other in ((mode(name), partner(name)) for name in names if partner(name) in present):
        real = {z * other: sp.Abs(z, evaluate=False) ** 2, z + other: 2 * sp.re(z, evaluate=False)}
        expr = expr.subs(list(real.items())).xreplace({other: sp.conjugate(z)})
    return expr


@cache
def langevin(structure: Structure, order: Order, noisy: bool, turning: tuple[str, ...] = ()) -> SDE:
    """The modes and any Maxwell elements are the states, and the output fields are the integrals.

    In "classical" order the drift is that of the noise-free motion. The cavities in `turning` are in a tone's frame.
    """
    names, energy = structure.cavities + structure.mechanics, hamiltonian(structure, order)
    real_baths = dict(structure.real_baths)
    sides: Sides = {}
    elements: Sides = {}
    noises = []
    for name in names:
        rate, force = decay_rate(structure, name), on_paths(gradient(energy, partner(name)), names)
        undamped = sp.Add(*(-I * term for term in sp.Add.make_args(force)))
        if name in real_baths:
            added, own_noises = _real_bath(name, real_baths[name], _velocity(energy, name, names), noisy)
            sides[mode(name)] = undamped * dt + added.pop(mode(name))
            elements |= added
            noises += own_noises
            continue
        sides[mode(name)] = (undamped - rate / 2 * mode(name)) * dt
        if noisy:
            sides[mode(name)] -= sqrt(rate) * sqrt(bath(structure, name) + HALF) * noise(name)
            noises.append(noise(name))
    noises += [noise(f"{name}_out") for name in structure.cavities if noisy]
    fields = {output(name): _output_field(structure, name, noisy) for name in structure.cavities}
    carriers = {symbol(name): number(f"{name}.frame") for name in turning for symbol in (mode, output)}
    return SDE(sides | elements, noises, integrals=fields, carriers=carriers)
