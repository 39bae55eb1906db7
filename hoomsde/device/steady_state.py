"""Finds a device's operating point: the fixed point of its constant tones, and the orbit that the others make of it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hoomsde.device.device import Device, over_points
from hoomsde.device.drives import Drive
from hoomsde.device.drives.envelopes import Constant
from hoomsde.device.drives.tone import Tone
from hoomsde.device.fixed_point import on_branch
from hoomsde.device.operating_point import FixedPoints, OperatingPoint, at_time_zero, centres
from hoomsde.device.system import System
from hoomsde.device.working_point import mean_fields, photon_number
from hoomsde.errors import InputError
from integrators import SDE, SDEError
from integrators.equations.problem import Problem
from integrators.linear import Orbit, find_orbit
from integrators.linear.newton import Drift, newton

Values = dict[str, Any]


def operating_point_of(
    devices: Sequence[Device], upper: np.ndarray | bool, given: np.ndarray | None, sde: SDE, values: Values
) -> OperatingPoint:
    """The operating point of devices that are in their frames.

    Args:
        devices: Their drives stand in for those among the `values`, wherever other drives are needed.
        upper: For each point, whether to take the upper branch.
        given: (points, modes): the amplitudes at t = 0, or NaN for the steady ones.
        sde: Their noise-free equations. States beyond the modes are those of signals.
        values: Of the coefficients.
    """
    endless = all(device.endless for device in devices)
    continuous = devices if endless else [device.with_drives(_continuous_part) for device in devices]
    lasting_values = values if endless else _under_drives(continuous, values)
    orbits, failure = _steady_motion(sde, continuous, lasting_values, upper)
    on_orbit = at_time_zero(orbits)

    start = on_orbit
    if not endless and any(is_on_at_start(device) for device in devices):
        as_at_zero = [device.with_drives(held) for device in devices]
        start = at_time_zero(_steady_motion(sde, as_at_zero, _under_drives(as_at_zero, values), upper)[0])
    if given is not None:
        amplitudes = sde.layout.pack(dict(zip(devices[0].modes, given.T, strict=True)))[:, : sde.state_rows]
        start = np.where(np.isnan(given[:, :1]), start, amplitudes)

    about = _about(sde, devices, centres(orbits))
    found = None if failure else orbits
    lasting = None
    if not endless:
        lasting = OperatingPoint(Problem(sde, lasting_values, about), found, on_orbit, bool(failure))
    doubt = failure and (
        f"No steady orbit is found under these tones ({failure}). The run starts from the steady state of the "
        "brightest alone, so the settling time is a guess: check that the run has settled."
    )
    transient = bool(failure) or not endless or not np.array_equal(start, on_orbit)
    return OperatingPoint(Problem(sde, values, about), found if endless else None, start, transient, lasting, doubt)


def drives_of(devices: Sequence[Device]) -> Values:
    """Those α that depend on time: a drive for each point, or one for all, which costs far less to tabulate."""
    drives: Values = {}
    for name in devices[0].structure.cavities:
        if all(device.mode(name).drive.constant for device in devices):
            continue
        each = [device.at(k).mode(name).drive for device in devices for k in range(device.points)]
        drives[f"{name}.alpha"] = each[0] if all(_same(each[0], drive) for drive in each[1:]) else each
    return drives


def system_of(devices: Sequence[Device]) -> System:
    """Devices of one cavity and one mirror in the paper's terms, as arrays over all their points."""
    names = vars(devices[0].system)
    return System(*(_of_system(devices, name).astype(float) for name in names))


def _of_system(devices: Sequence[Device], name: str) -> np.ndarray:
    return over_points(devices, lambda device: getattr(device.system, name))


def held(drive: Drive, at_peak: bool = False) -> Drive:
    """Every tone as a continuous one, with the strength that it has at t = 0, or else at its peak."""
    tones = []
    for tone in drive.tones:
        amplitude = tone.peak if at_peak and not tone.continuous else complex(tone(np.zeros(1))[0])
        if amplitude:
            tones.append(Tone(Constant(), amplitude, tone.offset))
    return Drive(tuple(tones))


def is_on_at_start(device: Device, share: float = 0.0) -> bool:
    """Whether a pulse or a chirp has more than this share of its peak at t = 0."""
    tones = (tone for cavity in device.cavities for tone in cavity.drive.tones if not tone.continuous or tone.chirp)
    return any(abs(tone(np.zeros(1))[0]) > share * tone.peak for tone in tones)


def _continuous_part(drive: Drive) -> Drive:
    return Drive(tuple(tone for tone in drive.tones if tone.continuous and not tone.chirp))


def _same(one: Drive, other: Drive) -> bool:
    if len(one.tones) != len(other.tones):
        return False
    for mine, theirs in zip(one.tones, other.tones, strict=True):
        f, g = mine.envelope, theirs.envelope
        if replace(mine, envelope=g) != theirs or type(f) is not type(g) or not np.array_equal(f.knots, g.knots):
            return False
        knots = f.knots[np.isfinite(f.knots)]
        times = np.concatenate([knots, (knots[1:] + knots[:-1]) / 2])
        if f is not g and not np.array_equal(f(times), g(times)):
            return False
    return True


def _constant_drives(devices: Sequence[Device]) -> Values:
    """Each α over the points, of the constant tones alone."""
    return {f"{name}.alpha": _steady_alpha(devices, name) for name in devices[0].structure.cavities}


def _steady_alpha(devices: Sequence[Device], cavity: str) -> np.ndarray:
    return over_points(devices, lambda device: device.mode(cavity).drive.steady)


def _under_drives(devices: Sequence[Device], values: Values) -> Values:
    return values | _constant_drives(devices) | drives_of(devices)


def _about(sde: SDE, devices: Sequence[Device], x: np.ndarray) -> Values:
    """The origin of a Problem: the states `x`, under the constant tones."""
    return {state.name: sde.layout.take(x, state.name) for state in sde.states} | _constant_drives(devices)


def _steady_motion(
    sde: SDE, devices: Sequence[Device], values: Values, upper: np.ndarray | bool
) -> tuple[Sequence[Orbit], str]:
    """The orbit of each point under continuous tones. If one is not found: the fixed points, and why."""
    fixed = _fixed_points(sde, devices, values | _constant_drives(devices), upper)
    if all(device.constant for device in devices):
        return FixedPoints(fixed), ""
    problem = Problem(sde, values, _about(sde, devices, fixed))
    try:
        return [find_orbit(problem, x, point) for point, x in enumerate(fixed)], ""
    except SDEError as error:
        return FixedPoints(fixed), str(error)


def _fixed_points(sde: SDE, devices: Sequence[Device], values: Values, upper: np.ndarray | bool) -> np.ndarray:
    """(points, state rows), under the constant tones."""
    first = devices[0]
    points = sum(device.points for device in devices)
    drift = Drift(sde, values, [f"{name}.alpha" for name in first.structure.cavities])
    if first.rest is not None:
        guess = {name: _locked_at(devices, k) for k, name in enumerate(first.modes)}
    elif not any(device.beyond_one_pair for device in devices):  # S9 has every root in closed form
        system = system_of(devices)
        alpha = values[f"{first.modes[0]}.alpha"]
        guess = dict(zip(first.modes, mean_fields(system, alpha, photon_number(system, alpha, upper)), strict=True))
    else:
        return on_branch(drift, np.zeros((points, sde.state_rows)), np.broadcast_to(upper, points))

    x = sde.layout.pack(guess)[:, : sde.state_rows]
    has_signals = len(sde.states) > len(first.modes)
    if first.rest is not None and not all(device.constant for device in devices):
        return x  # the lock's amplitudes hold the push of all tones, so they are nearer to the orbit
    if first.rest is None and not has_signals:
        return x
    x, found = newton(drift, x)
    if has_signals and not found.all():
        raise InputError("No steady state is found once the signals are connected. Lower their gain, or the drive.")
    return x


def _locked_at(devices: Sequence[Device], mode: int) -> np.ndarray:
    return over_points(devices, lambda device: device.rest[mode])
