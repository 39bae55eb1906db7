"""What symmetric order gets wrong: its vacuum's |a|² fluctuates, as no real vacuum's does.

That pushes a mirror, which gains Σ g0² κ / 2(κ² + Ω²) phonons in each unit of time; these scatter further photons; and
with a Kerr term it dephases the cavity itself. Each is estimated to leading order, against the occupation it adds to.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hoomsde.device.device import Cavity, Device, Mechanics, device_at, over_points
from hoomsde.errors import InputError
from hoomsde.models.from_device import from_device
from hoomsde.models.from_setups import scanned_devices
from hoomsde.models.tails import within_reach
from hoomsde.runfile import Setup
from integrators import SDEError

_VISIBLE = 0.02
_FEWEST = 0.025
"""An occupation counts as at least this, since sampling the vacuum hides what is smaller."""
_MOST_POINTS = 8
"""Of a sweep, those that linear theory looks at."""


def truncation_doubts(setups: Sequence[Setup]) -> list[str]:
    first = setups[0]
    if first.device is None or first.model.noise == "none" or first.model.representation or not first.run.duration:
        return []
    devices = scanned_devices(setups)
    rates = over_points(devices, lambda device: sum(_heating(device, mirror) for mirror in device.mechanics))
    suspects = np.flatnonzero(rates * first.duration > _VISIBLE * _FEWEST)
    looked_at = np.unique(np.linspace(0, len(suspects) - 1, min(len(suspects), _MOST_POINTS)).round()).astype(int)
    upper = over_points(setups, lambda setup: setup.model.branch == "upper")

    errors: list[tuple[float, str]] = []
    for point in suspects[looked_at]:
        errors += _of_radiation_pressure(device_at(devices, point), upper[point], first.duration)
    for device in devices:
        errors += _of_kerr(device.in_frames())
    share, what = max(errors, default=(0, ""))
    if share <= _VISIBLE:
        return []
    return [
        f"The coupling is too strong for these semiclassical equations: their vacuum noise {what}, which a quantum "
        f"treatment would not. {_remedy(first, devices)}"
    ]


def _remedy(setup: Setup, devices: Sequence[Device]) -> str:
    """Positive-P, only where it would neither fail nor refuse."""
    terms = [term for device in devices for term in device.terms if np.any(term.strength)]
    creations = [sum(up for _, up in word) for term in terms for word in term.operator.symbol("normal")]
    if max(creations, default=0) > 2 or not all(within_reach(device) for device in devices):
        return "This device is beyond positive-P too: use a master equation."
    if setup.model.name == "nonlinear":
        return 'Use model.representation = "positive-p".'
    return 'Use model.name = "nonlinear" with model.representation = "positive-p".'


def _pushes(device: Device, mirror: Mechanics) -> list[tuple[float, Cavity]]:
    cavities = {cavity.name: cavity for cavity in device.cavities}
    return [(abs(t.strength), cavities[t.modes[0]]) for t in device.terms if t.kind == "g0" and mirror.name in t.modes]


def _heating(device: Device, mirror: Mechanics) -> float:
    return sum(g0**2 * c.kappa / (2 * (c.kappa**2 + mirror.omega_m**2)) for g0, c in _pushes(device, mirror))


def _of_radiation_pressure(device: Device, upper: bool, duration: float) -> Iterator[tuple[float, str]]:
    """Each relative error, with its description."""
    device = device.in_frames()
    stationary = {} if device.pulsed else _by_linear_theory(device, upper, duration)
    for mirror in device.mechanics:
        added, phonons = stationary.get(mirror.name) or _by_rates(device, mirror, duration)
        added = min(added, _heating(device, mirror) * duration)
        yield added / max(phonons, _FEWEST), f"adds up to {added:.2g} phonons to the {phonons:.2g} of {mirror.name}"
        for g0, cavity in _pushes(device, mirror):
            sidebands = cavity.kappa**2 / 4 + (cavity.detuning + np.array([-1, 1]) * mirror.omega_m) ** 2
            if cavity.drive.tones:
                share = 1.3 * added * (g0**2 / sidebands).sum()
                yield share, f"changes the photons in {cavity.name} by up to {share:.0%}"


def _by_linear_theory(device: Device, upper: bool, duration: float) -> dict[str, tuple[float, float]]:
    """For each mirror, the phonons that are added and those that it should have. Empty if nothing is stationary."""
    if not all(mirror.gamma_m for mirror in device.mechanics):
        return {}
    hotter = tuple(replace(m, n_thermal=m.n_thermal + _heating(device, m) / m.gamma_m) for m in device.mechanics)
    with suppress(InputError, SDEError):
        point = from_device([device, replace(device, mechanics=hotter)], upper=upper).operating_point
        true, heated = (point.named(point.linear.at(k).mean_covariance.diagonal()) for k in (0, 1))
        quanta = {m.name: [(x[m.name].real + x[m.name].imag - 0.5).clip(0) for x in (true, heated)] for m in hotter}
        # A run that is too short to settle still holds what it began with.
        left = np.exp(2 * point.linear.at(0).exponents[0].real * duration)
        return {
            m.name: (quanta[m.name][1] - quanta[m.name][0], quanta[m.name][0] + left * m.n_thermal)
            for m in device.mechanics
        }
    return {}


def _by_rates(device: Device, mirror: Mechanics, duration: float) -> tuple[float, float]:
    """The same at the end of the run, if the light cools the mirror as fast as it can."""
    time, cooled = 1 / max(mirror.gamma_m, 1 / duration), 0.0
    for g0, cavity in _pushes(device, mirror):
        for tone in cavity.drive.tones:
            if (detuning := cavity.detuning + tone.offset) < 0:
                photons = tone.peak**2 / (cavity.kappa**2 / 4 + detuning**2)
                cooled += 4 * g0**2 * photons / cavity.kappa * np.diff(tone.lit(duration)).sum()
    return _heating(device, mirror) * time, mirror.n_thermal * min(mirror.gamma_m * time + np.exp(-cooled), 1)


def _of_kerr(device: Device) -> Iterator[tuple[float, str]]:
    cavities = {cavity.name: cavity for cavity in device.cavities}
    for term in device.terms if any(cavity.drive.tones for cavity in device.cavities) else ():
        if term.kind == "kerr":
            cavity = cavities[term.modes[0]]
            one, three = (np.hypot(n * cavity.kappa / 2, cavity.detuning) for n in (1, 3))
            share = float(np.max(abs(term.strength) ** 2 / (2 * one * three)))
            yield share, f"changes the photons in {cavity.name} by up to {min(share, 1):.0%}"
