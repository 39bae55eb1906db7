"""What models share whose cavity is not stepped, but follows the mirrors and the drive.

Samples report such a cavity as that response plus its own fluctuation. The true fluctuation is too fast to step, so
the cavity's state is a slow stand-in of the same variance, on which nothing depends.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from hoomsde.device.device import Device
from hoomsde.device.drives import Drive
from hoomsde.device.equations import mode, number
from hoomsde.errors import InputError
from hoomsde.models.from_setups import single_devices
from hoomsde.models.mean_field import States
from hoomsde.models.model import Model, Start
from hoomsde.models.quantities import known_quantities
from hoomsde.runfile import Setup
from hoomsde.runfile.section import find_name
from hoomsde.runfile.settings import OutputSettings
from integrators import dt

STAND_IN_RATE = sp.Symbol("rate of the stand-in", positive=True)


def refusal(setup: Setup, what: str, remedy: str = "") -> InputError:
    others = 'model.name = "nonlinear"'
    advice = f"{remedy}, or use {others}" if remedy else f"Use {others}"
    return InputError(f'The model "{setup.model.name}" cannot hold {what}. {advice}.')


def checked_devices(setups: Sequence[Setup]) -> list[Device]:
    """In the frames of their tones. Refuses what needs the cavity's own motion."""
    first = setups[0]
    if first.device is None:
        raise refusal(first, "one's own equations")
    if not (first.device.cavities and first.device.mechanics):
        raise refusal(first, "a device that lacks a cavity or a mirror")
    devices = single_devices(setups)
    for device in devices:
        keys = {"laser.linewidth": device.structure.phase_noise}
        keys |= {f"heating of {name}": True for name in device.structure.heated}
        if key := next((key for key, given in keys.items() if given), None):
            raise refusal(first, key, "Remove that")
    return devices


def spectra_asked(model: Model, output: OutputSettings) -> set[str]:
    """The variables whose spectra the setup names."""
    known = known_quantities(model.variables, model.mirrors, output.source, output.homodyne)
    names = (find_name(name, known) for name in output.spectra or ())
    return {known[name].source for name in names if name}


def stand_in(cavity: str, variance: Any, noise: sp.Symbol | None) -> sp.Expr:
    """The side of the cavity's state, whose stationary E|ξ|² is `variance`."""
    return -STAND_IN_RATE / 2 * mode(cavity) * dt + (sp.sqrt(STAND_IN_RATE * variance) * noise if noise else 0)


def slope(cavity: str) -> sp.Symbol:
    """dα/dt, a signal."""
    return sp.Symbol(f"slope of {cavity}.alpha")


def drive_state(cavity: str) -> sp.Symbol:
    """α as a state, the integral of `slope`. A reading may hold that, but no signal."""
    return sp.Symbol(f"drive of {cavity}")


def drive_read(cavity: str, varying: bool) -> sp.Symbol:
    return drive_state(cavity) if varying else number(f"{cavity}.alpha")


@dataclass(frozen=True)
class _Slope:
    drive: Drive
    instant: float

    def average(self, edges: np.ndarray) -> np.ndarray:
        return np.diff(self.drive(edges)) / np.diff(edges)

    def __call__(self, t: np.ndarray) -> np.ndarray:
        return (self.drive(t + self.instant / 2) - self.drive(t - self.instant / 2)) / self.instant


def slopes_of(model: Model, devices: Sequence[Device]) -> dict[str, Any]:
    """For each drive of `model` that depends on time, its `slope` over the points."""
    slopes = {}
    for k, cavity in enumerate(devices[0].cavities):
        if drives := model.problem.signals.get(f"{cavity.name}.alpha"):
            instant = 1 / max(device.cavities[k].kappa for device in devices)
            each = [_Slope(drive, instant) for drive in (drives if isinstance(drives, list) else [drives])]
            slopes[slope(cavity.name).name] = each if isinstance(drives, list) else each[0]
    return slopes


def with_stand_ins(model: Model, devices: Sequence[Device]) -> Start:
    """The start of `model`, with the stand-ins in place of its cavities, and each `drive_state`."""
    start, cavities = model.start, list(zip(*(device.cavities for device in devices), strict=True))
    variance = {each[0].name: np.array([c.n_thermal + 0.5 if model.noisy else 0.0 for c in each]) for each in cavities}
    drives = {drive_state(each[0].name).name: np.array([c.drive(np.zeros(1))[0] for c in each]) for each in cavities}

    def draw(points: np.ndarray, normals: np.ndarray) -> States:
        states = start.draw(points, normals) | {name: values[points] for name, values in drives.items()}
        for k, (name, size) in enumerate(variance.items()):
            states[name] = np.sqrt(size[points] / 2) * (normals[2 * k] + 1j * normals[2 * k + 1])
        return states

    return start._replace(draw=draw, variance=start.variance | variance)
