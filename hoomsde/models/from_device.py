"""The untruncated equations of a device, in symmetric order."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from hoomsde.device.device import Device, Structure
from hoomsde.device.equations import hot_phonons, langevin, output
from hoomsde.device.operating_point import OperatingPoint, continuous_part, held, steady_motion, values_of
from hoomsde.models.mean_field import mean_field, mean_symbols, rebuilt
from hoomsde.models.model import Dark, Model, Scales, Start, with_means
from hoomsde.models.starts import settled_start, thermal_start
from hoomsde.runfile import Setup
from integrators import SDE
from integrators.equations.problem import Problem
from integrators.schemes import DEFAULT


def devices_of(setups: Sequence[Setup]) -> list[Device]:
    """In the frames of their tones, with any Python function scanned over the run."""
    duration = setups[0].run.duration
    devices = [setup.device for setup in setups if setup.device]
    if duration and setups[0].has_functions:
        devices = [device.with_drives(lambda drive: drive.for_duration(duration)) for device in devices]
    return [device.in_frames() for device in devices]


def frames_of(setups: Sequence[Setup]) -> dict[str, np.ndarray]:
    """The offset of each cavity's frame over the points, for those that have one."""
    frames = [setup.device.frames for setup in setups if setup.device]
    offsets = {name: np.array([each[name] for each in frames]) for name in frames[0]}
    return {name: values for name, values in offsets.items() if values.any()}


def from_device(setups: Sequence[Setup]) -> Model:
    first, devices, turning = setups[0], devices_of(setups), frames_of(setups)
    structure, modes, noisy = devices[0].structure, devices[0].modes, first.model.noise != "none"
    values, signals = values_of(devices)
    values |= {f"{name}.frame": offsets for name, offsets in turning.items()}
    classical = langevin(structure, "classical", noisy, tuple(turning))
    point, lasting, doubts = _operating_point(setups, devices, classical, values, signals)

    rest = point.named(point.centre)
    about = with_means(rest, rest) | {name: values[name] for name in signals}
    sde = _symmetric(structure, tuple(turning)) if noisy else classical
    start = _start(setups, devices, point, lasting, noisy)
    outputs = tuple(output(name).name for name in structure.cavities)
    return Model(
        first,
        Problem(sde, values | signals, about),
        point,
        start,
        _scales(setups, devices, point, start),
        modes,
        variables=(*modes, *(hot_phonons(name).name for name in structure.heated), *outputs),
        outputs=outputs,
        mirrors=structure.mechanics,
        vacuum=dict.fromkeys(modes, 0.5 if noisy else 0.0),
        # Phase noise does not commute with the vacuum's. Its Lévy areas would change no mean or spectrum.
        scheme="exp-midpoint-weak" if noisy and structure.phase_noise else DEFAULT,
        dark=_dark(devices, point, first.run.duration),
        doubts=(*doubts, *_doubts_of_drives(setups, devices)),
    )


@cache
def _symmetric(structure: Structure, turning: tuple[str, ...]) -> SDE:
    """Absorption follows the mean photon number, so a heated device carries its noise-free motion alongside."""
    sde = langevin(structure, "symmetric", True, turning)
    if not structure.heated:
        return sde
    classical, heat = langevin(structure, "classical", False), list(map(hot_phonons, structure.heated))
    means = {x: mean for x, mean in mean_symbols(classical).items() if x not in heat}
    alongside = {mean: side for mean, side in mean_field(classical).items() if mean in means.values()}
    sides: dict[sp.Symbol, Any] = {x: side.xreplace(means) if x in heat else side for x, side in sde.sides.items()}
    return rebuilt(sde, sides | alongside)


def _operating_point(
    setups: Sequence[Setup], devices: list[Device], sde: SDE, values: dict[str, Any], signals: dict[str, Any]
) -> tuple[OperatingPoint, OperatingPoint, list[str]]:
    """That of the run; that of its continuous tones alone; and what is in doubt."""
    frames = {name: value for name, value in values.items() if name.endswith(".frame")}
    upper, doubts = np.array([setup.model.branch == "upper" for setup in setups]), []
    continuous = [device.with_drives(continuous_part) for device in devices]
    orbits, failure = steady_motion(sde, continuous, frames, upper)
    on_orbit = np.array([orbit(np.zeros(1))[0] for orbit in orbits])
    if failure:
        doubts.append(
            f"No steady orbit is found under these tones ({failure}). The run starts from the steady state of the "
            "brightest alone, so the settling time is a guess: check that the run has settled."
        )
    start, endless = on_orbit.copy(), all(c.drive.lines() is not None for device in devices for c in device.cavities)
    if not endless and any(_on_at_start(device) for device in devices):
        at_zero = steady_motion(sde, [device.with_drives(held) for device in devices], frames, upper)[0]
        start = np.array([orbit(np.zeros(1))[0] for orbit in at_zero])
    for k, setup in enumerate(setups):
        if setup.run.initial == "rest":
            start[k] = 0
        elif isinstance(setup.run.initial, tuple):
            start[k] = sde.layout.pack(dict(zip(devices[0].modes, setup.run.initial, strict=True)))[: sde.state_rows]

    centre = np.array([orbit.centre for orbit in orbits])
    about = {x.name: sde.layout.take(centre, x.name) for x in sde.states} | {name: values[name] for name in signals}
    lasting = OperatingPoint(
        Problem(sde, values | values_of(continuous)[1], about), None if failure else orbits, on_orbit, bool(failure)
    )
    transient = bool(failure) or not endless or not np.array_equal(start, on_orbit)
    point = OperatingPoint(Problem(sde, values | signals, about), lasting.orbits if endless else None, start, transient)
    return point, point if endless else lasting, doubts


def _on_at_start(device: Device, share: float = 0.0) -> bool:
    tones = (tone for cavity in device.cavities for tone in cavity.drive.tones if not tone.continuous or tone.chirp)
    return any(abs(tone(np.zeros(1))[0]) > share * tone.peak for tone in tones)


def _start(
    setups: Sequence[Setup], devices: list[Device], point: OperatingPoint, lasting: OperatingPoint, noisy: bool
) -> Start:
    modes = devices[0].modes
    if noisy and setups[0].run.initial == "settled":
        return settled_start(point, lasting, modes)
    at_start = point.named(point.start)
    quanta = np.array([[mode.n_thermal for mode in device.cavities + device.mechanics] for device in devices]).T
    baths = {name: n + at_start.get(hot_phonons(name).name, 0) for name, n in zip(modes, quanta, strict=True)}
    return thermal_start(point, {name: n + 0.5 if noisy else 0 * n for name, n in baths.items()})


def _brightest(device: Device) -> float:
    """A bound on every cavity's amplitude."""
    return sum(2 * cavity.drive.peak for cavity in device.cavities) / min(c.kappa for c in device.cavities)


def _scales(setups: Sequence[Setup], devices: list[Device], point: OperatingPoint, start: Start) -> Scales:
    duration, rest = setups[0].run.duration, point.named(point.centre)
    drives = [cavity.drive for device in devices for cavity in device.cavities]
    rate = max((drive.rate(duration) for drive in drives), default=0.0) if duration else 0.0
    fastest = max((mirror.omega_m for device in devices for mirror in device.mechanics), default=0.0)
    edges = [2 * fastest]
    for setup, device in zip(setups, devices, strict=True):
        offsets = setup.device.frames.values() if setup.device else ()
        edges += [
            abs(cavity.detuning) + abs(offset) + 2 * fastest + 1.5 * cavity.kappa
            for cavity, offset in zip(device.cavities, offsets, strict=True)
        ]
    sizes = [1.0, abs(point.start).max(), abs(point.centre).max(), *(np.sqrt(v.max()) for v in start.variance.values())]
    sizes += [_brightest(device) for device in devices if device.cavities and duration]
    far = _far(devices, point, rest) if duration else None
    return Scales(float(max(sizes)), rate, max(edges) + rate, 1.25 * fastest, far)


def _far(devices: list[Device], point: OperatingPoint, rest: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The steady state at the drive's peak, and, where the device is unstable, its first limit cycle."""
    rows = point.problem.sde.state_rows
    unstable = np.linalg.eigvals(point.problem.linearisation()[0][:, :rows, :rows]).real.max(axis=1) > 0
    far = {name: np.zeros(len(devices)) for name in devices[0].modes}
    for k, device in enumerate(devices):
        cavities, mirrors = {c.name: c for c in device.cavities}, {m.name: m for m in device.mechanics}
        for name, cavity in cavities.items():
            tones = [tone for tone in cavity.drive.tones if not tone.constant]
            added = [tone.peak / abs(complex(cavity.kappa / 2, cavity.detuning + tone.offset)) for tone in tones]
            far[name][k] = abs(rest[name][k]) + min(sum(added), 2 * max(added, default=0))
        for term in (term for term in device.terms if term.kind == "g0" and term.strength):
            (a, b), g0 = term.modes, abs(term.strength)
            cavity, omega = cavities[a], mirrors[b].omega_m
            # The first cycle lies where the mirror sweeps the cavity a few sidebands past the laser.
            cycle = (3 * omega + abs(cavity.detuning) + cavity.kappa) / (2 * g0) if unstable[k] else 0
            pushed = g0 * (far[a][k] ** 2 - abs(rest[a][k]) ** 2) / omega
            far[b][k] = max(min(far[b][k], cycle) if far[b][k] else cycle, pushed)
    return far


def _dark(devices: list[Device], point: OperatingPoint, duration: float | None) -> Dark | None:
    """An empty cavity leaves the modes linear, unless a mirror is nonlinear itself or something else fills it."""
    structure = devices[0].structure
    if not duration or not any(device.pulsed for device in devices) or structure.heated or structure.phase_noise:
        return None
    if any(kind in ("duffing", "term") for kind, _ in structure.terms):
        return None
    if any(cavity.n_thermal for device in devices for cavity in device.cavities):
        return None
    at_start = max(abs(point.named(point.start)[name]).max() for name in structure.cavities)
    amplitude, slowest = 1 + at_start + max(map(_brightest, devices)), min(c.kappa for d in devices for c in d.cavities)
    lit = [cavity.drive.lit(duration) for device in devices for cavity in device.cavities]
    busy = np.concatenate([*lit, np.zeros((1 if at_start else 0, 2))]) + np.array(
        [0, 2 * np.log(1e6 * amplitude) / slowest]
    )
    couplings = [f"{kind}.{k}" for k, (kind, _) in enumerate(structure.terms) if kind != "hopping"]
    return Dark((*couplings, *(f"{name}.alpha" for name in structure.cavities)), busy)


def _doubts_of_drives(setups: Sequence[Setup], devices: list[Device]) -> list[str]:
    first, doubts = setups[0], []
    if not (duration := first.run.duration):
        return []
    tones = [tone for device in devices for cavity in device.cavities for tone in cavity.drive.tones]
    if any(tone.peak and not len(tone.lit(duration)) for tone in tones):
        doubts.append("A pulse is off throughout the run. Check its times against run.duration.")
    ending = (tone for tone in tones if tone.repeat == 1 and duration < tone.stop < 1.5 * duration)
    if any(abs(tone(np.array([duration]))[0]) > 0.1 * tone.peak for tone in ending):
        doubts.append("The run ends in the middle of a pulse. Lengthen run.duration to see all of it.")
    meant = first.has_functions or "initial" in first.tables.get("run", {})
    if not meant and any(device.pulsed and _on_at_start(device, 0.01) for device in devices):
        doubts.append(
            'A pulse is already on at t = 0, so the run starts from its steady state. Set run.initial = "rest" to '
            'start from the dark, or run.initial = "steady" if this is meant.'
        )
    return doubts
