"""What theory says of a setup that may grow, and of the cycle in which it ends."""

from contextlib import suppress
from dataclasses import replace

from hoomsde.errors import InputError
from hoomsde.runfile import Setup
from hoomsde.theory.limit_cycle import nearest_amplitude
from hoomsde.theory.reporting import occupations
from hoomsde.theory.spectra import in_frame, is_mean_field_hierarchy, point_of, untruncated
from hoomsde.theory.stationary import Linearised


def mean_square_rate(setup: Setup, rate: float) -> float | None:
    """That of √E|x|², given the eigenvalue's `rate`. A hierarchy's multiplicative noise raises it."""
    if is_mean_field_hierarchy(setup.model) and setup.model.noise == "multiplicative":
        return Linearised(setup.model, in_frame(setup).system, point_of(setup)).mean_square_rate()
    return rate


def thermal_power(setup: Setup, mode: str) -> float:
    """The largest stationary variance among the stable branches; 0 if there is none, or no noise."""
    powers = [0.0]
    for branch in ("lower", "upper") if setup.model.noise != "none" else ():
        with suppress(InputError):
            model = untruncated(replace(setup, model=replace(setup.model, branch=branch)))
            powers.append(occupations(model)[mode] + model.vacuum.get(mode, 0))
    return max(powers)


def displacement(setup: Setup, mode: str, photons: dict[str, float]) -> complex | None:
    """Where these mean photon numbers hold a mirror. None if anything but g0 acts on it."""
    for mirror in setup.device.mechanics if setup.device else ():
        terms = [term for term in in_frame(setup).terms if mode in term.operator.modes]
        if mirror.name == mode and all(term.kind == "g0" for term in terms):
            force = sum(term.strength * photons[term.modes[0]] for term in terms)
            return complex(force / mirror.static_frequency)
    return None


def balanced_amplitude(
    setup: Setup, amplitude: float, frequency: float | None, photons: dict[str, float]
) -> float | None:
    """The solution of the power balance next to a measured cycle. It needs one cavity, one mirror and one tone."""
    if setup.device is None or setup.device.beyond_one_pair or not (device := setup.device.in_frames()).constant:
        return None
    system, (cavity,) = device.system, device.cavities
    return nearest_amplitude(system, cavity.drive.steady, amplitude, frequency or system.omega_m, photons[cavity.name])
