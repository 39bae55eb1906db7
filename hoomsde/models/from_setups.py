"""Setups → Model: the equations as they stand, of a device or of the user's own.

The setups may differ in their numbers, but in nothing else. Each gives one point, or many if it is bound to arrays.
"""

from collections.abc import Sequence

import numpy as np

from hoomsde.device.device import Device, over_points
from hoomsde.device.steady_state import is_on_at_start
from hoomsde.models.from_device import from_device
from hoomsde.models.from_equations import from_equations
from hoomsde.models.model import Model
from hoomsde.runfile import Setup

_ON = 0.01
"""Of its peak. A pulse that is weaker at t = 0 is taken to have begun in the dark."""


def as_stated(setups: Sequence[Setup]) -> Model:
    """The untruncated model, whichever one the setups name."""
    first = setups[0]
    noisy = first.model.noise != "none"
    settled = first.run.initial == "settled"
    if first.equations:
        numbers = {name: _own_numbers(setups, name) for name in first.equations.numbers}
        return from_equations(first.equations, numbers, noisy, settled, first.duration, first.run.start, first.run.step)
    devices = scanned_devices(setups)
    upper = over_points(setups, lambda setup: setup.model.branch == "upper")
    model = from_device(devices, noisy, upper, _given_starts(setups), settled, first.run.duration)
    if model.operating_point.doubt:
        model = model.doubting(model.operating_point.doubt)
    return model.doubting(*_doubts_of_pulses(first, devices))


def scanned_devices(setups: Sequence[Setup]) -> list[Device]:
    """Their devices, with any Python function scanned over the run."""
    duration = setups[0].run.duration
    devices = [setup.device for setup in setups if setup.device]
    if duration and setups[0].has_functions:
        return [device.with_drives(lambda drive: drive.for_duration(duration)) for device in devices]
    return devices


def single_devices(setups: Sequence[Setup]) -> list[Device]:
    """One for each point, in the frames of its tones: for models that work out tables or conditions point by point."""
    return [device.at(k).in_frames() for device in scanned_devices(setups) for k in range(device.points)]


def _own_numbers(setups: Sequence[Setup], name: str) -> np.ndarray:
    values = over_points(setups, lambda setup: setup.equations.numbers[name])
    return values if values.imag.any() else values.real


def _given_starts(setups: Sequence[Setup]) -> np.ndarray | None:
    """As `from_device` takes them."""
    if all(setup.run.initial in ("steady", "settled") for setup in setups):
        return None
    starts = []
    for setup in setups:
        assert setup.device
        start = np.full((setup.points, len(setup.device.modes)), np.nan, complex)
        if setup.run.initial == "rest":
            start[:] = 0
        elif isinstance(setup.run.initial, tuple):
            start[:] = setup.run.initial
        starts.append(start)
    return np.concatenate(starts)


def _doubts_of_pulses(setup: Setup, devices: Sequence[Device]) -> list[str]:
    duration = setup.run.duration
    pulsed = [device for device in devices if device.pulsed]
    if not duration:
        return []
    doubts = []
    tones = [tone for device in pulsed for cavity in device.cavities for tone in cavity.drive.tones]
    if any(tone.peak and not len(tone.lit(duration)) for tone in tones):
        doubts.append("A pulse is off throughout the run. Check its times against run.duration.")
    ending_soon_after = [tone for tone in tones if tone.repeat == 1 and duration < tone.stop < 1.5 * duration]
    if any(abs(tone(np.array([duration]))[0]) > 0.1 * tone.peak for tone in ending_soon_after):
        doubts.append("The run ends in the middle of a pulse. Lengthen run.duration to see all of it.")
    meant = setup.has_functions or "initial" in setup.tables.get("run", {})
    if not meant and any(is_on_at_start(device, _ON) for device in pulsed):
        doubts.append(
            'A pulse is already on at t = 0, so the run starts from its steady state. Set run.initial = "rest" to '
            'start from the dark, or run.initial = "steady" if this is meant.'
        )
    return doubts
