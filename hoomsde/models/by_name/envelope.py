"""One mirror of high Q, averaged over its period: `envelope_equations` with their tables, start and conditions."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hoomsde.common.dataset import Datasets
from hoomsde.device.device import Device
from hoomsde.errors import InputError
from hoomsde.models import envelope_equations as equations
from hoomsde.models import slaved
from hoomsde.models.from_setups import as_stated
from hoomsde.models.mean_field import States
from hoomsde.models.model import Model
from hoomsde.models.swing import Coefficients, Swing, bessel, orders_for
from hoomsde.runfile import Setup
from integrators.equations.problem import Problem
from integrators.equations.tables import Table

_DEEPEST = 32.0
"""The largest z. A reading of the cavity holds a term for each sideband."""
_MOST_ERROR = 0.03
_BARRIER = 20.0
"""Noise climbs a potential of this height once in exp(20) tries."""


class _Point:
    """One device, and how far its mirror may swing from a start at `offset` from rest with E|δb|² = `variance`."""

    def __init__(self, setup: Setup, device: Device, rest: complex, offset: complex, variance: float) -> None:
        self.device, self.system, self.drive = device, device.system, device.cavities[0].drive
        system, self.variance = self.system, variance + abs(offset) ** 2
        self.power = abs(self.drive.steady) ** 2 if self.drive.constant else self.drive.peak**2
        self.scale, self.slowest = 2 * abs(system.g0) / system.omega_m, min(system.kappa, system.omega_m)
        self._shift, self._noisy = 2 * system.g0 * rest.real, setup.model.noise != "none"
        first, farthest = (self.scale * (abs(offset) + sigmas * math.sqrt(variance)) for sigmas in (0, 4.5))
        for deepest in 6.0, _DEEPEST:
            depths = np.linspace(0, deepest, 257)
            swing = self.swing(depths)
            shares = (1.0,) if self.drive.constant else (0.0, 0.1, 0.3, 1.0)
            self.reach = max(self._reach(swing, farthest, share, setup.run.duration or math.inf) for share in shares)
            if self.reach < deepest:
                break
        else:
            raise slaved.refusal(
                setup,
                f"a mirror that may sweep the cavity over more than {_DEEPEST:.0f} sidebands",
                'Use model.name = "fast-cavity" if kappa is far above omega_m',
            )
        rates, within = self.power * swing.rate, depths <= self.reach
        self.fastest = float(abs(rates[within] - system.gamma_m / 2).max())
        self.damping = float(abs(system.gamma_m - 2 * rates[within].real).max())
        self.feedback = float(swing.feedback[within].max())
        growth = rates.real - system.gamma_m / 2
        cycles = np.flatnonzero((growth[:-1] > 0) & (growth[1:] <= 0) & within[:-1])
        cycles = cycles[-1:] if growth[0] > 0 or np.interp(first, depths, growth) > 0 else cycles[:0]
        spring = np.interp(0, -growth[cycles[0] :][:2], rates.imag[cycles[0] :][:2]) if len(cycles) else rates[0].imag
        self.frequency = system.omega_m - float(spring)
        """On the cycle that the run reaches, or else at rest."""

    def swing(self, depths: np.ndarray, share: float = 1.0) -> Swing:
        return Swing(self.system, share * self.power, depths, share * self._shift)

    def _reach(self, swing: Swing, start: float, share: float, duration: float) -> float:
        """The z beyond `start` that is too high a climb for the noise, or too far for the run's duration."""
        system, depths, (c, d) = self.system, swing.depths, swing.noise
        growth = share * self.power * swing.rate.real - system.gamma_m / 2
        shot = share * self.power * system.g0**2 * abs(c + d * depths**2) ** 2
        diffusion = self.scale**2 * (system.gamma_m * (system.n_thermal + 0.5) + shot if self._noisy else 0 * shot)
        climb = np.cumsum(np.where(depths > start, -4 * growth * depths * depths[1] / (diffusion + 1e-200), 0))
        beyond = depths[climb - np.minimum.accumulate(climb) > _BARRIER]
        with np.errstate(over="ignore", invalid="ignore"):
            in_time = (start + 4.5 * np.sqrt(diffusion.max() * duration)) * np.exp(max(growth.max(), 0) * duration)
        return float(np.fmin(beyond.min(initial=np.inf), in_time))

    def coefficients(self, depths: np.ndarray, sideband: int, share: float = 1.0) -> Coefficients:
        swing, device = self.swing(depths, share), self.device
        found = {"rate": swing.rate, "photons": swing.photons, "carrier": swing.line(0)}
        found |= dict(zip("cd", swing.noise, strict=True))
        if sideband:
            found["sideband"] = swing.line(1) if sideband > 0 else swing.line(-1).conj()
            found |= swing.echo(sideband, device.efficiency * self.system.eta / 2, 0.5 + device.added_noise)
        parts = {name: values for name, values in found.items() if not np.iscomplexobj(values)}
        for name in found.keys() - parts.keys():
            parts |= {f"re {name}": found[name].real, f"im {name}": found[name].imag}
        return parts


def build(setups: Sequence[Setup]) -> Model:
    first, devices = setups[0], slaved.checked_devices(setups)
    _refuse_devices(first, devices)
    whole = as_stated(setups)
    turning = bool(whole.problem.sde.carriers)
    (a, b), operating = whole.modes, whole.operating_point
    rest, at_start = operating.rest, operating.named(operating.start)
    slopes, start = slaved.slopes_of(whole, devices), slaved.with_stand_ins(whole, devices)
    at_zero = np.array([device.cavities[0].drive(np.zeros(1))[0] for device in devices])
    shifted = [
        Swing(d.system, abs(alpha) ** 2, np.zeros(1), 2 * d.system.g0 * x.real)
        for d, alpha, x in zip(devices, at_zero, rest[b], strict=True)
    ]
    centre = np.array([_centre(swing, alpha) for swing, alpha in zip(shifted, at_zero, strict=True)])
    points = [
        _Point(first, *each) for each in zip(devices, rest[b], at_start[b] - centre, start.variance[b], strict=True)
    ]
    streamed, sideband = _spectra(first, whole, points, turning)

    reach = max(point.reach for point in points)
    orders = 4 * math.ceil(orders_for(reach) / 4) or 4
    sde = equations.envelope_equations(a, b, whole.noisy, bool(slopes), turning, orders, streamed, sideband)
    values = (
        whole.problem.values | _numbers(points, first.run.duration) | _tables(points, orders, sideband, bool(slopes))
    )
    about = values | dict.fromkeys(slopes, 0.0)
    if slopes:  # a step is judged where the drive is strongest
        about[f"{a}.alpha"] = np.array([point.drive.peak for point in points])

    def draw(lanes: np.ndarray, normals: np.ndarray) -> States:
        states = start.draw(lanes, normals)
        return states | {b: states[b] - centre[lanes] + rest[b][lanes]}

    def review(datasets: Datasets) -> list[str]:
        spacing = datasets["time"].values[1] - datasets["time"].values[0]
        if turning or spacing * min(point.system.omega_m for point in points) > 2 * np.pi:
            return []
        return [
            f'Samples are less than a period apart, but those of {whole.fields[0]} in the model "envelope" hold its '
            "carrier alone. Lengthen run.sample_interval if you read them."
        ]

    far = np.array([point.reach / (point.scale or math.inf) for point in points])
    hints = whole.hints._replace(
        band=0.0, least_band=0.0, far={a: abs(rest[a]), b: far}, dark=None, scheme="exp-midpoint-weak", averaged=True
    )
    doubts = _conditions(first, points, at_start[a] - at_zero * np.array([swing.line(0)[0] for swing in shifted]))
    return replace(
        whole,
        name="envelope",
        problem=Problem(sde, values | whole.problem.signals | slopes, about, linearised=False),
        begin=lambda _: start._replace(draw=draw),
        complete=lambda states, means: states | {b: states[b] - means[b]},
        means=operating.centre,
        ports=None,
        hints=hints,
        variables=(a, b) if turning else whole.variables,
        fields=() if turning else whole.fields,
        review=review,
    ).doubting(*doubts)


def _centre(swing: Swing, alpha: complex) -> complex:
    system = swing.system
    return 1j * system.g0 * abs(alpha) ** 2 * swing.photons[0] / (1j * system.omega_m + system.gamma_m / 2)


def _numbers(points: Sequence[_Point], duration: float | None) -> dict[str, Any]:
    return {
        equations.G0.name: np.array([point.system.g0 for point in points]),
        equations.FREQUENCY.name: np.array([point.frequency for point in points]),
        equations.PEAK.name: np.array([point.power or 1.0 for point in points]),
        # No slower than the mirror, so that it is never what a run waits for.
        slaved.STAND_IN_RATE.name: np.array([point.damping + 20 / (duration or 1e100) for point in points]),
    }


def _tables(points: Sequence[_Point], orders: int, sideband: int, varying: bool) -> dict[str, Any]:
    deepest = 1.25 * max(point.reach for point in points) + 1
    squares, evenly = np.linspace(0, deepest**2, int(4 * deepest**2) + 16), np.linspace(0, deepest, int(8 * deepest))
    each = [point.coefficients(np.sqrt(squares), sideband) for point in points]
    for point, at_peak in zip(points if varying else (), each, strict=False):
        dark = point.coefficients(np.sqrt(squares), sideband, share=0.0)
        at_peak |= {f"dimmed {name}": dark[name] - at_peak[name] for name in dark}
    tables = {name: Table(np.array([found[name] for found in each])) for name in each[0]}
    tables |= {f"J{n}": Table(values) for n, values in enumerate(bessel(evenly, orders).T[orders:])}
    return tables | {equations.SQUARE_SPACING.name: squares[1], equations.SPACING.name: evenly[1]}


def _refuse_devices(setup: Setup, devices: Sequence[Device]) -> None:
    for device in devices:
        if key := device.real_damping:
            raise slaved.refusal(setup, f"{key}, as it averages over the mirror's period", "Remove that")
        if extra := device.beyond_one_pair:
            raise slaved.refusal(setup, f"more than one cavity and one mirror, but the device has {extra}")
        cavity, system = device.cavities[0], device.system
        if cavity.n_port or cavity.n_loss:
            raise slaved.refusal(setup, "thermal photons (n_port, n_loss)", "Remove them")
        if cavity.drive.rate(setup.run.duration or 1e100) > min(system.kappa, system.omega_m) / 2:
            raise slaved.refusal(setup, "tones that beat, or a pulse that changes, as fast as kappa or omega_m")
    for key, given in (
        ("homodyne", setup.output.homodyne),
        ("mode", setup.output.modes),
        ("spectrogram", setup.output.spectrogram),
    ):
        if given:
            raise slaved.refusal(setup, f"output.{key}, as its steps pass over the sidebands", "Remove that")


def _spectra(setup: Setup, model: Model, points: Sequence[_Point], turning: bool) -> tuple[bool, int]:
    """Whether the mirror's spectrum is taken, and which sideband of the output's: that at −sideband × Ω, or none."""
    (_, b), (field,) = model.modes, model.fields
    output, asked = setup.output, slaved.spectra_asked(model, setup.output)
    scattered = model.noisy and setup.run.trajectories != 1
    steady = not turning and all(point.drive.constant for point in points)
    if output.spectra is None and (output.zoom or output.segment or (scattered and steady)):
        asked = {field}
    if not asked:
        return False, 0
    if not asked <= {b, field} or any(
        name.lower() in ("x", f"x_{b}".lower()) for name in output.spectra or () if name != b
    ):
        raise slaved.refusal(setup, f"spectra but those of {b} and {field}", "Name those in output.spectra")
    if not scattered:
        raise slaved.refusal(setup, "spectra without noise, or of one trajectory", "Use output.spectra = []")
    if field in asked and not steady:
        remedy = f'Use output.spectra = ["{b}"], or move a constant tone\'s offset into the detuning'
        raise slaved.refusal(setup, f"the spectrum of {field} under a tone that changes or has an offset", remedy)
    sideband = 1 if b in asked or points[0].system.detuning <= 0 else -1
    if zoom := output.zoom:
        sideband = -1 if zoom.center > 0 and b not in asked else 1
        for point in points:
            if abs(zoom.center + sideband * point.frequency) + zoom.span / 2 > point.slowest / 4:
                raise InputError(
                    f'The model "envelope" has spectra only near the line at {-sideband * point.frequency:.8g}, within '
                    f"{point.slowest / 4:.3g} of it (both angular). Narrow or move output.zoom, or leave it out."
                )
    return b in asked, sideband if field in asked else 0


def _conditions(setup: Setup, points: Sequence[_Point], unsettled: np.ndarray) -> list[str]:
    """`unsettled` is how far each cavity starts from its response to the drive."""
    errors = []
    for point, away in zip(points, unsettled, strict=True):
        system, drive, duration = point.system, point.drive, setup.run.duration or 1e100
        errors += [
            (
                2 * point.fastest / point.slowest,
                "the mirror's damping and spring are not slow against kappa and omega_m",
            ),
            (drive.rate(duration) / point.slowest, "the drive is not slow against kappa and omega_m"),
            (4 * system.g0**2 / (system.omega_m * point.slowest), "one photon pulls the mirror too far"),
            (point.feedback**8, "the static force makes the cavity bistable, or nearly"),
            (
                _kick(point, abs(away), duration) ** 2 / (point.variance or math.inf),
                "light that is switched on or off at once kicks the mirror",
            ),
        ]
        if not drive.constant:
            depths = np.linspace(0, point.reach, 33)
            dark, half, peak = (point.swing(depths, share).rate for share in (0.0, 0.5, 1.0))
            curved = abs((dark + peak) / 2 - half).max() / (abs(half).max() or math.inf)
            errors.append((curved, "the static force moves the cavity too far as the drive changes"))
    error, cause = max(errors)
    if error <= _MOST_ERROR:
        return []
    size = f"roughly {error:.0%}" if error < 1 else "as much as its own size"
    return [f'The model "envelope" may be off by {size}: {cause}. Use model.name = "nonlinear".']


def _kick(point: _Point, away: float, duration: float) -> float:
    """By how much B jumps while a cavity rings down that starts `away` from its response, or that an edge leaves so."""
    system, drive, instant = point.system, point.drive, 1e-3 / max(point.system.kappa, point.system.omega_m)
    knots = np.concatenate([np.empty(0), *(tone.envelope.knots for tone in drive.tones)])
    knots = knots[(knots > 0) & (knots < duration)]
    lower, carrier, upper = (abs(complex(system.kappa / 2, system.detuning + n * system.omega_m)) for n in (-1, 0, 1))
    away = max(away, abs(drive(knots + instant) - drive(knots - instant)).max(initial=0) / carrier)
    field = math.sqrt(point.power) / carrier
    return abs(system.g0) * away * (field * (1 / lower + 1 / upper) + away / abs(complex(system.kappa, system.omega_m)))
