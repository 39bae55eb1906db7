"""The noise-free motion that fluctuations ride on: a fixed point, an orbit or a transient."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hoomsde.device.device import Device
from hoomsde.device.drives import Drive
from hoomsde.device.drives.envelopes import Constant
from hoomsde.device.drives.tone import Tone
from hoomsde.device.fixed_point import Drift, newton, on_branch
from hoomsde.device.system import stack
from hoomsde.device.working_point import mean_fields, photon_number
from hoomsde.errors import InputError
from integrators import SDE, SDEError
from integrators.equations.problem import Problem
from integrators.linear import Fluctuations, Orbit, find_orbit


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Arrays are (points, state rows) of `problem`, in the frame in which its equations are written."""

    problem: Problem
    """The equations whose drift this motion obeys, with the noise of linear theory. Its origin is the mean rest."""
    orbits: Sequence[Orbit] | None
    """The lasting motion at each point, of which a fixed point is the simplest. None where there is no such thing."""
    start: np.ndarray
    transient: bool
    """Whether the motion from `start` is anything but its orbit."""
    _fluctuations: dict[int, Fluctuations] = field(default_factory=dict, repr=False)

    @property
    def centre(self) -> np.ndarray:
        return self.problem.origin[:, : self.problem.sde.state_rows]

    @property
    def static(self) -> bool:
        """Whether there is a fixed point at every point."""
        return self.orbits is not None and not self.problem.signals

    @property
    def moves(self) -> bool:
        """Whether the mean that a run reports depends on time."""
        return self.transient or not self.static or bool(self.problem.sde.carriers)

    def named(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return {state.name: self.problem.sde.layout.take(x, state.name) for state in self.problem.sde.states}

    def motion(self, point: int) -> Orbit | np.ndarray:
        return self.start[point] if self.transient or self.orbits is None else self.orbits[point]

    def fluctuations(self, point: int = 0) -> Fluctuations:
        """Linear theory about the orbit."""
        if self.orbits is None:
            raise InputError("there is no stationary state: the noise-free motion has no fixed point or orbit")
        if point not in self._fluctuations:
            self._fluctuations[point] = Fluctuations(self.problem, self.orbits[point], point)
        return self._fluctuations[point]


def held(drive: Drive, at_peak: bool = False) -> Drive:
    """Every tone as a continuous one, with the strength that it has at t = 0, or else at its peak."""
    amplitudes = (
        tone.peak if at_peak and not tone.continuous else complex(tone(np.zeros(1))[0]) for tone in drive.tones
    )
    pairs = zip(amplitudes, drive.tones, strict=True)
    return Drive(tuple(Tone(Constant(), amplitude, tone.offset) for amplitude, tone in pairs if amplitude))


def continuous_part(drive: Drive) -> Drive:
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


def values_of(devices: Sequence[Device]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Each number over the points, with the constant tones for each α; and those α that depend on time."""
    numbers = [device.numbers for device in devices]
    values: dict[str, Any] = {name: np.array([each[name] for each in numbers]) for name in numbers[0]}
    signals: dict[str, Any] = {}
    for k, cavity in enumerate(devices[0].cavities):
        name, drives = f"{cavity.name}.alpha", [device.cavities[k].drive for device in devices]
        values[name] = np.array([drive.steady for drive in drives])
        if not all(drive.constant for drive in drives):  # one table for all costs far less than one for each
            signals[name] = drives[0] if all(_same(drives[0], drive) for drive in drives[1:]) else drives
    return values, signals


def _fixed_points(sde: SDE, devices: Sequence[Device], values: dict[str, Any], upper: np.ndarray) -> np.ndarray:
    first = devices[0]
    drift = Drift(sde, values, [f"{cavity.name}.alpha" for cavity in first.cavities])
    if first.rest is not None:
        guess = dict(zip(first.modes, np.array([device.rest for device in devices]).T, strict=True))
    elif not any(device.beyond_one_pair for device in devices):  # S9 has every root in closed form
        system, alpha = stack([device.system for device in devices]), values[f"{first.modes[0]}.alpha"]
        guess = dict(zip(first.modes, mean_fields(system, alpha, photon_number(system, alpha, upper)), strict=True))
        if not first.structure.heated:
            return sde.layout.pack(guess)[:, : sde.state_rows]
    else:
        return on_branch(drift, np.zeros((len(devices), sde.state_rows)), upper)
    x = sde.layout.pack(guess)[:, : sde.state_rows]
    return newton(drift, x)[0] if all(device.constant for device in devices) or first.rest is None else x


def steady_motion(
    sde: SDE, devices: Sequence[Device], frames: dict[str, Any], upper: np.ndarray
) -> tuple[list[Orbit], str | None]:
    """The orbit of each device under its continuous tones. If one is not found: the fixed points, and why."""
    values, signals = values_of(devices)
    fixed = _fixed_points(sde, devices, values | frames, upper)
    if signals:
        about = {x.name: sde.layout.take(fixed, x.name) for x in sde.states} | {name: values[name] for name in signals}
        problem = Problem(sde, values | frames | signals, about)
        try:
            return [find_orbit(problem, x, point) for point, x in enumerate(fixed)], None
        except SDEError as error:
            return [Orbit.fixed(x) for x in fixed], str(error)
    return [Orbit.fixed(x) for x in fixed], None
