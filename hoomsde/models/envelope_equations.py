"""The slow amplitude of a mirror, b = b̄ + B exp(−i(ωt + φ)), with coefficients from `swing` at z = |Z|, Z = 2 g0 B/Ω:

    dB = [−Γ/2 + |α|² Re rate] B dt − √Γ dB_th + g0 |α| (c dW + d Z² dW*)
    dφ = [Ω − ω − |α|² Im rate] dt

The optical spring turns φ alone, so it may be far faster than B changes. Nothing is singular at B = 0.
"""

from functools import lru_cache

import sympy as sp
from sympy import I, sqrt

from hoomsde.device.equations import HALF, mode, noise, number, output
from hoomsde.models import slaved
from hoomsde.models.streams import stream
from integrators import SDE, dt
from integrators.equations.tables import Tabulated

G0, FREQUENCY = sp.Symbol("coupling of the envelope", real=True), sp.Symbol("frequency of the envelope", real=True)
PEAK = sp.Symbol("peak of the drive squared", positive=True)
SQUARE_SPACING, SPACING = sp.Symbol("z² a node", positive=True), sp.Symbol("z a node", positive=True)
PHASE, CLOCK = sp.Symbol("phase of the spring", real=True), sp.Symbol("time of the envelope", real=True)


def _square(value: sp.Expr) -> sp.Expr:
    return sp.Abs(value, evaluate=False) ** 2


def _conjugate(value: sp.Expr) -> sp.Expr:
    return sp.conjugate(value, evaluate=False)


def _table(name: str, node: sp.Expr) -> sp.Expr:
    return Tabulated(sp.Symbol(name, real=True), node)


@lru_cache(maxsize=32)
def envelope_equations(
    cavity: str, mirror: str, noisy: bool, varying: bool, turning: bool, orders: int, streamed: bool, sideband: int
) -> SDE:
    """`orders` of Jₙ make up a reading of the cavity. Spectra are of the mirror if `streamed`, and of a `sideband`."""
    a, b = mode(cavity), mode(mirror)
    kappa, eta, detuning, alpha = (number(f"{cavity}.{key}") for key in ("kappa", "eta", "detuning", "alpha"))
    omega, gamma, thermal = (number(f"{mirror}.{key}") for key in ("omega_m", "gamma_m", "n_thermal"))
    depth, power = 2 * G0 / omega * b, _square(alpha)
    node = (2 * G0 / omega) ** 2 / SQUARE_SPACING * _square(b)

    def real(name: str, drive: sp.Expr = alpha) -> sp.Expr:
        """A weaker drive shifts the cavity less, which is followed to first order."""
        return _table(name, node) + ((1 - _square(drive) / PEAK) * _table(f"dimmed {name}", node) if varying else 0)

    def whole(name: str) -> sp.Expr:
        return real(f"re {name}") + I * real(f"im {name}")

    def kick(first: sp.Expr, second: sp.Expr, increment: sp.Symbol) -> sp.Expr:
        return first * increment + second * depth**2 * _conjugate(increment)

    sides = {
        a: slaved.stand_in(cavity, HALF, noise(f"{cavity} inside") if noisy else None),
        b: (power * real("re rate") - gamma / 2) * b * dt,
        PHASE: (omega - FREQUENCY - power * real("im rate")) * dt,
        CLOCK: dt,
    } | ({slaved.drive_state(cavity): slaved.slope(cavity) * dt} if varying else {})
    noises = [noise(name) for name in (cavity, mirror, f"{cavity} inside") if noisy]
    if noisy:
        sides[b] -= sqrt(gamma * (thermal + HALF)) * noise(mirror)
        sides[b] += G0 * sp.Abs(alpha, evaluate=False) * kick(real("c"), whole("d"), noise(cavity))

    fields, carriers = {}, {a: number(f"{cavity}.frame")} if turning else {}
    gain, port = sqrt(number("efficiency")), sqrt(eta * kappa)
    if not turning:
        fields[output(cavity)] = gain * alpha * (1 / port + port * whole("carrier")) * dt
        fields[output(cavity)] += sqrt(HALF + number("added_noise")) * noise(f"{cavity}_out") if noisy else 0
        noises += [noise(f"{cavity}_out")] if noisy else []
    if streamed:
        fields[stream(mirror)], carriers[stream(mirror)] = b * sp.exp(-I * PHASE) * dt, FREQUENCY
    if sideband:
        noises.append(noise(f"{cavity} sideband"))
        field = gain * port * sp.Abs(alpha, evaluate=False) * whole("sideband") * depth * dt
        field += kick(whole("p"), whole("q"), noise(cavity)) + kick(real("e"), whole("f"), noises[-1])
        field, source = field * sp.exp(-I * PHASE), stream(output(cavity).name)
        fields[source], carriers[source] = field if sideband > 0 else _conjugate(field), sideband * FREQUENCY

    drive, turn = slaved.drive_read(cavity, varying), sp.exp(-I * (FREQUENCY * CLOCK + PHASE))
    centre = I * G0 * _square(drive) * real("photons", drive) / (I * omega + gamma / 2)
    shifted = detuning + 2 * G0 * sp.re(centre, evaluate=False)
    readings = {a: a + drive * _response(depth * turn, kappa, shifted, omega, orders), b: centre + b * turn}
    return SDE(sides, noises, integrals=fields, carriers=carriers, readings=readings)


def _response(swing: sp.Expr, kappa: sp.Expr, detuning: sp.Expr, omega: sp.Expr, orders: int) -> sp.Expr:
    """a/α while the mirror is at `swing` = z exp(−iθ)."""
    depth = sp.Abs(swing, evaluate=False)
    phasor = swing / (depth + sp.Float(1e-150))

    def term(n: int) -> sp.Expr:
        turned = sp.Pow(phasor if n > 0 else -_conjugate(phasor), abs(n), evaluate=abs(n) < 2)
        return _table(f"J{abs(n)}", depth / SPACING) * turned / (kappa / 2 - I * (detuning + n * omega))

    return -sp.exp(-I * sp.im(swing, evaluate=False)) * sp.Add(*map(term, range(-orders, orders + 1)))
