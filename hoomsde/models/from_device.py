"""Device → Model: the untruncated equations, in symmetric order."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hoomsde.device.device import Device, numbers_of, of_mode, over_points
from hoomsde.device.equations import hot_phonons, langevin, output
from hoomsde.device.steady_state import drives_of, operating_point_of
from hoomsde.models.connect import connect
from hoomsde.models.device_hints import hints_for
from hoomsde.models.model import Model, Ports, Start
from hoomsde.models.signals import Output, Signal, WhiteNoise, low_pass
from hoomsde.models.starts import settled_start, thermal_start, with_thermal_elements
from integrators.equations.problem import Problem


def from_device(
    devices: Sequence[Device],
    noisy: bool = True,
    upper: np.ndarray | bool = False,
    start: np.ndarray | None = None,
    settled: bool = False,
    duration: float | None = None,
) -> Model:
    """The model of devices that share a structure. Each cavity is stepped in the frame of its brightest tone.

    Args:
        devices: Each gives one point, or many if its numbers are arrays.
        noisy: Without noise the modes are classical.
        upper: For each point, whether it lies on the upper branch, where there are several.
        start: (points, modes): the amplitudes at t = 0. A point that has NaN starts in its steady state.
        settled: Whether the start has the spread of the stationary state, and not that of the baths.
        duration: Of the run, if there is to be one.
    """
    frames = frames_of(devices)
    turned = [device.in_frames() for device in devices]
    first = turned[0]
    numbers = numbers_of(turned) | {f"{name}.frame": offsets for name, offsets in frames.items()}
    values = numbers | drives_of(turned)

    mean_field = langevin(first.structure, "classical", noisy, tuple(frames))
    sde = langevin(first.structure, "symmetric", True, tuple(frames)) if noisy else mean_field
    find_operating_point = partial(operating_point_of, turned, upper, start)
    point = find_operating_point(mean_field, values)
    fields = tuple(output(name).name for name in first.structure.cavities)
    inputs = tuple(name for name in first.numbers if not np.iscomplexobj(numbers[name]))
    model = Model(
        "nonlinear",
        Problem(sde, values, numbers | point.rest),
        point,
        settled_start if noisy and settled else _thermal(turned),
        first.modes,
        variables=(*first.modes, *fields),
        fields=fields,
        mirrors=first.structure.mechanics,
        vacuum=dict.fromkeys(first.modes, 0.5 if noisy else 0.0),
        ports=Ports(inputs, sde, mean_field, find_operating_point),
        hints=hints_for(turned, frames, point, duration),
    )
    return connect(model, *_heating(turned), *(_laser_noise(turned) if noisy else ()))


def _thermal(devices: Sequence[Device]) -> Callable[[Model], Start]:
    baths = {name: of_mode(devices, name, "n_thermal") for name in devices[0].modes}
    structural = {
        name: (elements, of_mode(devices, name, "static_stiffness"))
        for name, elements in devices[0].structure.real_baths
        if elements
    }
    return partial(with_thermal_elements, structural, baths) if structural else partial(thermal_start, baths)


def frames_of(devices: Sequence[Device]) -> dict[str, np.ndarray]:
    """The offset of each cavity's frame over the points, for those that have one."""
    frames = {name: _frame_of(devices, name) for name in devices[0].structure.cavities}
    return {name: offsets for name, offsets in frames.items() if offsets.any()}


def _frame_of(devices: Sequence[Device], cavity: str) -> np.ndarray:
    return over_points(devices, lambda device: device.frames[cavity])


def _laser_noise(devices: Sequence[Device]) -> list[Signal]:
    """White frequency noise, E dφ² = linewidth · dt, on the detuning of every cavity that a laser drives."""
    structure = devices[0].structure
    if not structure.phase_noise:
        return []
    noise = WhiteNoise(over_points(devices, lambda device: device.linewidth))
    return [
        Signal(f"laser of {cavities[0]}", tuple(f"{name}.detuning" for name in cavities), noise)
        for cavities in structure.lasers
    ]


def _heating(devices: Sequence[Device]) -> list[Signal]:
    return [_absorption(devices, mirror) for mirror in devices[0].structure.heated]


def _absorption(devices: Sequence[Device], mirror: str) -> Signal:
    """τ dn_hot/dt = heating · photons − n_hot, which adds to the mirror's bath.

    The photons are the mean number in the cavities that the mirror is coupled to: the mean field's, and thermal ones.
    """
    cavities = devices[0].structure.cavities_on(mirror)
    heating = of_mode(devices, mirror, "heating")
    delay = of_mode(devices, mirror, "heating_time")
    thermal = sum(of_mode(devices, name, "n_thermal") for name in cavities)
    photons = Output(tuple(f"n_{name}" for name in cavities), heating, setpoint=-thermal, of_mean_field=True)
    return Signal(hot_phonons(mirror), (f"{mirror}.n_thermal",), photons, low_pass(1 / delay))
