"""What a device tells planning beyond its linearised equations: its scales, how far it may go, and when it is dark."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from hoomsde.device.device import Cavity, Device, of_mode, over_points
from hoomsde.device.operating_point import OperatingPoint
from hoomsde.device.system import Numbers
from hoomsde.models.mean_field import States
from hoomsde.models.model import Dark, Hints

_RUNG_DOWN = 1e-6
"""The amplitude below which a cavity counts as empty."""


def hints_for(
    devices: Sequence[Device], frames: Mapping[str, np.ndarray], point: OperatingPoint, duration: float | None
) -> Hints:
    """`devices` are in their `frames`. Without a `duration` there is no run, and only the bands are given."""
    structure = devices[0].structure
    frequencies = [float(np.max(mirror.omega_m)) for device in devices for mirror in device.mechanics]
    fastest_mirror = max(frequencies, default=0.0)
    edge: float = 2 * fastest_mirror  # second sidebands
    for name in structure.cavities:
        detuning = of_mode(devices, name, "detuning")
        kappa = of_mode(devices, name, "kappa")
        edge = max(edge, (abs(detuning) + np.abs(frames.get(name, 0.0)) + 2 * fastest_mirror + 1.5 * kappa).max())
    hints = Hints(band=float(edge), least_band=float(1.25 * fastest_mirror), creep=_creep(devices))
    if not duration:
        return hints

    moving = [cavity.drive for device in devices for cavity in device.cavities if not cavity.drive.constant]
    rate = max((drive.rate(duration) for drive in moving), default=0.0)
    brightest = max((np.max(_brightest(device)) for device in devices if device.cavities), default=0.0)
    return hints._replace(
        size=float(max(1.0, brightest)),
        signal_rate=rate,
        band=hints.band + rate,
        far=_far(devices, point),
        dark=_dark(devices, point, duration, brightest),
    )


def _creep(devices: Sequence[Device]) -> np.ndarray | None:
    rates = []
    for name, elements in devices[0].structure.real_baths:
        omega = of_mode(devices, name, "omega_m")
        rates += [omega * _relaxation(devices, name, k) for k in range(elements)]
    return np.column_stack(rates) if rates else None


def _relaxation(devices: Sequence[Device], mirror: str, element: int) -> np.ndarray:
    return over_points(devices, lambda device: device.mode(mirror).bath.rates[element])


def _brightest(device: Device) -> Numbers:
    """A bound on every cavity's amplitude."""
    slowest = reduce(np.minimum, [cavity.kappa for cavity in device.cavities])
    return sum(2 * cavity.drive.peak for cavity in device.cavities) / slowest


def _far(devices: Sequence[Device], point: OperatingPoint) -> dict[str, np.ndarray]:
    rows = point.problem.sde.state_rows
    jacobian = point.problem.linearisation()[0][:, :rows, :rows]
    unstable = np.linalg.eigvals(jacobian).real.max(axis=1) > 0
    parts = []
    first = 0
    for device in devices:
        own = slice(first, first + device.points)
        rest = {name: values[own] for name, values in point.rest.items()}
        parts.append(_far_of_device(device, rest, unstable[own]))
        first = own.stop
    return {name: np.concatenate([part[name] for part in parts]) for name in devices[0].modes}


def _far_of_device(device: Device, rest: States, unstable: np.ndarray) -> dict[str, np.ndarray]:
    """The steady state at the drive's peak, and, where the device is unstable, its first limit cycle."""
    far = {mirror.name: np.zeros(device.points) for mirror in device.mechanics}
    far |= {cavity.name: abs(rest[cavity.name]) + _swing(cavity) for cavity in device.cavities}
    for term in device.terms:
        if term.kind != "g0":
            continue
        a, b = term.modes
        cavity = device.mode(a)
        omega = device.mode(b).omega_m
        g0 = np.abs(term.strength)
        # The first cycle lies where the mirror sweeps the cavity a few sidebands past the laser.
        with np.errstate(divide="ignore"):
            cycle = np.where(unstable, (3 * omega + abs(cavity.detuning) + cavity.kappa) / (2 * g0), 0.0)
        nearest = np.where(far[b] > 0, np.minimum(far[b], cycle), cycle)
        pushed = g0 * (far[a] ** 2 - abs(rest[a]) ** 2) / omega
        far[b] = np.where(g0 > 0, np.maximum(nearest, pushed), far[b])
    return far


def _swing(cavity: Cavity) -> float:
    """What the tones that are not constant add to its amplitude. Of many pulses, few are on together."""
    tones = [tone for tone in cavity.drive.tones if not tone.constant]
    added = [tone.peak / abs(complex(cavity.kappa / 2, cavity.detuning + tone.offset)) for tone in tones]
    return min(sum(added), 2 * max(added, default=0))


def _dark(devices: Sequence[Device], point: OperatingPoint, duration: float, brightest: float) -> Dark | None:
    """An empty cavity leaves the modes linear, unless a mirror is nonlinear itself or something else fills it."""
    structure = devices[0].structure
    cavities = [cavity for device in devices for cavity in device.cavities]
    if not any(device.pulsed for device in devices):
        return None
    if any(kind in ("duffing", "term") for kind, _ in structure.terms) or any(c.n_thermal for c in cavities):
        return None

    at_start = max(abs(point.named(point.start)[name]).max() for name in structure.cavities)
    lit = [cavity.drive.lit(duration) for cavity in cavities]
    if at_start:
        lit.append(np.zeros((1, 2)))
    ring_down = 2 * np.log((1 + at_start + brightest) / _RUNG_DOWN) / min(cavity.kappa for cavity in cavities)
    couplings = [f"{kind}.{k}" for k, (kind, _) in enumerate(structure.terms) if kind != "hopping"]
    drives = [f"{name}.alpha" for name in structure.cavities]
    return Dark((*couplings, *drives), np.concatenate(lit) + np.array([0, ring_down]))
