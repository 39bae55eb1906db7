"""Cavities that follow their mirrors, to first order in Ω/κ, however far those move.

With x = b + b*, the detuning D = Δ + Σ (g0 x + g2 x²), h = κ/2 − iD and ā = −α/h:

    a dt = [ā + (α̇ − i Ḋ ā) / h²] dt − √κ dA / h
    db   = (its own motion) + i (∂D/∂x) |a|² dt,   with |a|² to first order in what is added to ā
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp
from sympy import I, conjugate, sqrt

from hoomsde.common.dataset import Datasets
from hoomsde.device.device import Device, Structure
from hoomsde.device.equations import HALF, bath, langevin, mode, noise, number, output
from hoomsde.models import slaved
from hoomsde.models.from_device import frames_of
from hoomsde.models.from_setups import as_stated, scanned_devices
from hoomsde.models.mean_field import States
from hoomsde.models.model import Dark, Model
from hoomsde.models.streams import stream
from hoomsde.runfile import Setup
from integrators import SDE, dt
from integrators.equations.problem import Problem

_POWERS = {"g0": 1, "g2": 2}
_MOST_PACE = 0.15
"""Of the fastest change against κ/2. What is left out goes as its square."""
_FAINTEST_HARMONIC = 1e-4
_MOST_HARMONICS = 64


def build(setups: Sequence[Setup]) -> Model:
    first, devices = setups[0], slaved.checked_devices(setups)
    structure = devices[0].structure
    for kind, term in structure.terms:
        if kind not in _POWERS and term.modes.intersection(structure.cavities):
            raise slaved.refusal(first, f"{'a [[term]]' if kind == 'term' else kind} on a cavity")
    if any(elements for _, elements in structure.real_baths):
        raise slaved.refusal(first, 'damping = "structural"')
    whole = as_stated(setups)
    frames = frames_of(scanned_devices(setups))
    slopes, rest = slaved.slopes_of(whole, devices), whole.operating_point.rest
    varying = tuple(name for name in structure.cavities if slaved.slope(name).name in slopes)
    streamed = tuple(sorted(slaved.spectra_asked(whole, first.output).intersection(structure.cavities)))
    # A twin has no noise of its own, so the stand-in borrows the detector's, unless shots would show the likeness.
    borrows = not (first.output.snapshots and first.output.modes)
    sde = _equations(structure, whole.noisy, tuple(frames), varying, streamed, borrows)

    fastest = max(mirror.omega_m for device in devices for mirror in device.mechanics)
    values = whole.problem.values | {slaved.STAND_IN_RATE.name: fastest}
    about = values | {name: rest[name] for name in structure.mechanics} | dict.fromkeys(slopes, 0.0)
    start, at_start = slaved.with_stand_ins(whole, devices), whole.operating_point.named(whole.operating_point.start)
    squares = {name: abs(at_start[name] - rest[name]) ** 2 + start.variance[name] for name in structure.mechanics}
    harmonics = _harmonics(devices, rest, squares)
    band = (harmonics + 0.5) * fastest + whole.hints.signal_rate
    offset = max((abs(offsets).max() for offsets in frames.values()), default=0.0)
    doubts = _too_fast(first.run.duration, devices, rest, squares)

    def review(datasets: Datasets) -> list[str]:
        moments = ({x: datasets[f"{group}/{x}"].values for x in whole.modes} for group in ("mean", "mean_square"))
        reached = {name: size**2 for name, size in whole.reach(*moments).items()}
        return [] if doubts else _too_fast(first.run.duration, devices, rest, reached)

    dark = whole.hints.dark and _dark(whole.hints.dark, devices, tuple(slopes))
    return replace(
        whole,
        name="fast-cavity",
        problem=Problem(sde, values | whole.problem.signals | slopes, about),
        begin=lambda _: start,
        ports=None,
        hints=whole.hints._replace(signal_rate=2 * band, band=band + offset, dark=dark, scheme="exp-midpoint-weak"),
        review=review,
    ).doubting(*doubts, *_left_out(first, devices))


@lru_cache(maxsize=32)
def _equations(
    structure: Structure,
    noisy: bool,
    turning: tuple[str, ...],
    varying: tuple[str, ...],
    streamed: tuple[str, ...],
    borrows: bool,
) -> SDE:
    whole, noises = langevin(structure, "classical", noisy, turning), []
    dark = {mode(name): sp.S.Zero for name in structure.cavities}
    mirrors = {mode(name): whole.sides[mode(name)].xreplace(dark) for name in structure.mechanics}
    speeds = {
        b: 2 * _real(side.xreplace(dict.fromkeys(whole.noises, sp.S.Zero) | {dt: 1})) for b, side in mirrors.items()
    }
    stand_ins, fields, readings, carriers = {}, {}, {}, dict(whole.carriers)
    for name in structure.cavities:
        a, kappa, alpha = mode(name), number(f"{name}.kappa"), number(f"{name}.alpha")
        detuning, pulls = _detuning(structure, name)
        inverse = (kappa / 2 + I * detuning) / (kappa**2 / 4 + detuning**2)
        lag = -I * sum(pull * speeds[b] for b, pull in pulls.items()) * inverse**2
        variance = bath(structure, name) + HALF

        steady = -alpha * inverse
        added = (steady * lag + (slaved.slope(name) * inverse**2 if name in varying else 0)) * dt
        added -= sqrt(kappa * variance) * noise(name) * inverse if noisy else 0
        photons = _real(conjugate(steady, evaluate=False) * (steady * dt + 2 * added))
        for b, pull in pulls.items():
            mirrors[b] += I * pull * (photons + (bath(structure, name) * dt if noisy else 0))

        gain = sqrt(number("efficiency") * number(f"{name}.eta") * kappa)
        fields[output(name)] = whole.sides[output(name)].xreplace(dark) + gain * (steady * dt + added)
        if name in streamed:
            fields[stream(name)] = steady * dt + added
            carriers |= {stream(name): carriers[a]} if a in carriers else {}
        readings[a] = a - slaved.drive_read(name, name in varying) * inverse * (1 + lag)
        own = noise(f"{name}_out" if borrows else f"{name} inside")
        stand_ins[a] = slaved.stand_in(name, variance, own if noisy else None)
        noises += [own] if noisy and not borrows else []
    states = stand_ins | mirrors | {slaved.drive_state(name): slaved.slope(name) * dt for name in varying}
    return SDE(states, [*whole.noises, *noises], integrals=fields, carriers=carriers, readings=readings)


def _real(value: sp.Expr) -> sp.Expr:
    return sp.re(value, evaluate=False)


def _detuning(structure: Structure, cavity: str) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]:
    """D, and ∂D/∂x of each mirror."""
    detuning, pulls = number(f"{cavity}.detuning"), dict.fromkeys(map(mode, structure.mechanics), sp.S.Zero)
    for k, (kind, term) in enumerate(structure.terms):
        if cavity in term.modes:
            (b,), strength, power = map(mode, term.modes - {cavity}), number(f"{kind}.{k}"), _POWERS[kind]
            detuning += strength * (2 * _real(b)) ** power
            pulls[b] += power * strength * (2 * _real(b)) ** (power - 1)
    return detuning, pulls


def _dark(dark: Dark, devices: Sequence[Device], slopes: tuple[str, ...]) -> Dark:
    """The step that ends on a pulse's edge holds its slope, and so must be taken."""
    earlier = np.array([1 / min(cavity.kappa for device in devices for cavity in device.cavities), 0])
    return Dark((*dark.coefficients, *slopes), dark.busy - earlier)


def _swing(device: Device, cavity: str, rest: States, squares: States, point: int) -> tuple[float, float, float]:
    """D at rest; how far mirrors with E|b − b̄|² = `squares` swing it; and the frequency of that."""
    detuning = next(each.detuning for each in device.cavities if each.name == cavity)
    swing, frequency, omega = 0.0, 0.0, {mirror.name: mirror.omega_m for mirror in device.mechanics}
    for term in (term for term in device.terms if term.kind in _POWERS and term.modes[0] == cavity and term.strength):
        b, power = term.modes[1], _POWERS[term.kind]
        centre, amplitude = 2 * rest[b][point].real, 2 * math.sqrt(squares[b][point])
        detuning += term.strength.real * centre**power
        swing = math.hypot(swing, abs(term.strength) * ((abs(centre) + amplitude) ** power - abs(centre) ** power))
        frequency = max(frequency, power * omega[b])
    return detuning, swing, frequency


def _harmonics(devices: Sequence[Device], rest: States, squares: States) -> int:
    """How many show at twice the rms amplitude. Those of 1/(w + cos θ) fall off as |w − √(w² − 1)|ⁿ."""
    count = 2.0
    for k, device in enumerate(devices):
        for cavity in device.cavities:
            detuning, swing, _ = _swing(device, cavity.name, rest, squares, k)
            if swing:
                decay = np.arccosh(complex(detuning, cavity.kappa / 2) / (2 * swing)).real
                count = max(count, -math.log(_FAINTEST_HARMONIC) / 2 / decay)
    quadratic = any(kind == "g2" for kind, _ in devices[0].structure.terms)
    return min(math.ceil(count) * (2 if quadratic else 1), _MOST_HARMONICS)


def _too_fast(duration: float | None, devices: Sequence[Device], rest: States, squares: States) -> list[str]:
    """A pace is a rate against κ/2: that of the mirror, of its sweep across the line, of the drive, of the coupling."""
    paces = []
    for k, device in enumerate(devices):
        for cavity in device.cavities:
            detuning, swing, frequency = _swing(device, cavity.name, rest, squares, k)
            width = cavity.kappa / 2
            nearest = math.hypot(width, max(abs(detuning) - swing, 0))
            spring = math.sqrt(4 * frequency * _coupling(device, cavity.name, nearest) ** 2 / nearest)
            paces += [
                (frequency / width, "the mirror's frequency"),
                (swing * frequency / nearest**2, "the rate at which the mirror sweeps the cavity across its line"),
                (spring / width, "the frequency of the optical spring"),
                (cavity.drive.rate(duration) / width if duration else 0.0, "the rate at which the drive changes"),
            ]
    pace, what = max(paces)
    if pace <= _MOST_PACE:
        return []
    return [
        f'The cavity is too slow for the model "fast-cavity": {what} is {pace:.2g} of kappa/2, and should be under '
        f'{_MOST_PACE}. Use model.name = "nonlinear".'
    ]


def _coupling(device: Device, cavity: str, distance: float) -> float:
    """g0 |ā| at the drive's peak, where |h| = `distance`."""
    g0 = math.hypot(*(abs(term.strength) for term in device.terms if term.kind == "g0" and term.modes[0] == cavity))
    return g0 * next(each.drive.peak for each in device.cavities if each.name == cavity) / distance


def _left_out(setup: Setup, devices: Sequence[Device]) -> list[str]:
    """What the cavity's fluctuation does that its stand-in does not."""
    doubts = []
    correlation, share = 0.0, 0.0
    for device in devices if setup.model.noise != "none" else ():
        for cavity in device.cavities:
            distance, n = abs(complex(cavity.kappa / 2, cavity.detuning)), cavity.n_thermal
            correlation = max(correlation, _coupling(device, cavity.name, distance) / distance)
            for term in (term for term in device.terms if term.kind == "g0" and term.modes[0] == cavity.name and n):
                mirror = next(each for each in device.mechanics if each.name == term.modes[1])
                unit = 2 * abs(term.strength) ** 2 / cavity.kappa
                kept = unit * (2 * n + 1) * (cavity.kappa * cavity.drive.peak) ** 2 / (2 * distance**4)
                kept += (mirror.n_thermal + 0.5) * max(mirror.gamma_m, 1 / (setup.run.duration or math.inf))
                share = max(share, unit * n * (n + 1) / (kept or math.inf))
    if correlation > 0.02 and (setup.output.covariance or (setup.pulsed and setup.output.covariance is None)):
        doubts.append(
            f'The model "fast-cavity" leaves out a covariance of about {correlation:.2g} between the vacuum '
            'and a mirror. Use output.covariance = false, or model.name = "nonlinear" for their entanglement.'
        )
    if share > 0.02:
        doubts.append(
            f'The model "fast-cavity" leaves out the push of thermal photons on their own, which would add {share:.0%} '
            'to what heats the mirror. Use model.name = "nonlinear".'
        )
    return doubts
