"""A device: its modes with their baths and drives, and the terms of the Hamiltonian that join them.

One Device may stand for many points. Any of its numbers is then an array over them, as long as its drives are
constant in their frames.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hoomsde.device.damping import USUAL_BAND, VISCOUS, Band, Bath, relaxation_rates, structural_bath
from hoomsde.device.drives import Drive
from hoomsde.device.operators import Operator, operator
from hoomsde.device.system import Numbers, System
from hoomsde.errors import InputError

T = TypeVar("T")
HBAR = 6.62607015e-34 / (2 * np.pi)


@dataclass(frozen=True)
class Cavity:
    """Seen in the frame of its laser. `n_port` and `n_loss` are the thermal photons of its two baths."""

    name: str
    kappa: float
    detuning: float = 0.0
    eta: float = 1.0
    n_port: float = 0.0
    n_loss: float = 0.0
    photon_energy: float | None = None
    drive: Drive = field(default_factory=Drive)

    @property
    def n_thermal(self) -> float:
        """What it holds when it is not driven."""
        return self.eta * self.n_port + (1 - self.eta) * self.n_loss


@dataclass(frozen=True)
class Mechanics:
    """Each photon in the cavities that it is coupled to adds `heating` phonons to its bath, after `heating_time`."""

    name: str
    omega_m: float
    gamma_m: float
    n_thermal: float = 0.0
    heating: float = 0.0
    heating_time: float | None = None
    damping: str | None = None
    """One of `DAMPINGS`. None is "rotating" too, but by default and not by choice."""
    damping_band: Band = USUAL_BAND
    mass: float | None = None
    """In kilograms."""

    @property
    def rotating(self) -> bool:
        """Whether its bath is the rotating-wave one, which damps position and momentum alike."""
        return self.damping in (None, "rotating")

    @property
    def elements(self) -> int:
        """How many Maxwell elements its bath has."""
        return len(relaxation_rates(self.damping_band)) if self.damping == "structural" else 0

    @cached_property
    def bath(self) -> Bath:
        """Unless it is `rotating`."""
        if self.damping == "structural":
            return structural_bath(self.gamma_m / self.omega_m, self.damping_band)
        return VISCOUS

    @property
    def static_stiffness(self) -> Numbers:
        """Against that at Ω."""
        return 1 - self.gamma_m / self.omega_m * self.bath.softening

    @property
    def static_frequency(self) -> Numbers:
        """A constant force F holds it at b = F over this."""
        return self.omega_m - 0.5j * self.gamma_m if self.rotating else self.omega_m * self.static_stiffness

    @property
    def x_zpf(self) -> Numbers:
        """√(ħ/2mΩ) in metres, or None without a mass."""
        return None if self.mass is None else np.sqrt(HBAR / (2 * self.mass * self.omega_m))

    @property
    def numbers(self) -> dict[str, Numbers]:
        """The value of each symbol in its equations."""
        numbers = {key: getattr(self, key) for key in ("omega_m", "gamma_m", "n_thermal")}
        if not self.rotating:
            numbers |= {"dashpot": self.bath.dashpot, "softening": self.bath.softening}
        for k in range(self.elements):
            numbers |= {f"weight {k}": self.bath.weights[..., k][()], f"relaxation {k}": self.bath.rates[k]}
        return numbers


class Term(NamedTuple):
    """strength × operator. `kind` is the run file's key: g0, g2, hopping, kerr, duffing or term."""

    kind: str
    modes: tuple[str, ...]
    operator: Operator
    strength: complex


@cache
def standard_operator(kind: str, *modes: str) -> Operator:
    """What multiplies each key of a run file in the Hamiltonian."""
    u, v = operator(modes[0]), operator(modes[-1])
    x = v + v.dag()
    return {
        "g0": -u.dag() * u * x,
        "g2": -u.dag() * u * x**2,
        "hopping": -(u.dag() * v + v.dag() * u),
        "kerr": -(u.dag() ** 2) * u**2 / 2,
        "duffing": x**4 / 4,
    }[kind]


class Structure(NamedTuple):
    """What a device's equations depend on. Devices that share it share a kernel."""

    cavities: tuple[str, ...]
    mechanics: tuple[str, ...]
    terms: tuple[tuple[str, Operator], ...]
    heated: tuple[str, ...]
    phase_noise: bool
    real_baths: tuple[tuple[str, int], ...] = ()
    """Each mirror whose damping is viscous or structural, with the number of its Maxwell elements."""

    @property
    def lasers(self) -> list[tuple[str, ...]]:
        """The groups of cavities that exchange photons, and so share a laser."""
        group = {name: {name} for name in self.cavities}
        for _, term in self.terms:
            traded = [name for name in term.modes.intersection(group) if not term.conserves([name])]
            joined = set().union(*(group[name] for name in traded))
            group |= dict.fromkeys(joined, joined)
        return list(dict.fromkeys(tuple(n for n in self.cavities if n in group[name]) for name in self.cavities))

    def can_turn(self, cavities: tuple[str, ...]) -> bool:
        """Whether the Hamiltonian is blind to the common phase of these cavities."""
        return all(term.conserves(cavities) for _, term in self.terms)

    def cavities_on(self, mirror: str) -> list[str]:
        return [name for name in self.cavities if any({name, mirror} <= term.modes for _, term in self.terms)]


@dataclass(frozen=True)
class Device:
    """H = − Σ Δ a†a + Σ Ω b†b + Σ i(α* a − α a†) + Σ terms."""

    cavities: tuple[Cavity, ...]
    mechanics: tuple[Mechanics, ...]
    terms: tuple[Term, ...] = ()
    linewidth: float | None = None
    """Of each laser."""
    efficiency: float = 1.0
    added_noise: float = 0.0
    rest: tuple[complex, ...] | None = None
    """Each mode's steady amplitude, where a lock holds the device on one of several branches."""
    points: int = 1

    def at(self, point: int) -> "Device":
        """The device at one of its points, in plain numbers."""
        if self.points == 1:
            return self
        cavities = []
        for cavity in self.cavities:
            tones = tuple(_at(tone, point) for tone in cavity.drive.tones)
            cavities.append(replace(_at(cavity, point), drive=Drive(tones)))
        return replace(
            _at(self, point),
            cavities=tuple(cavities),
            mechanics=tuple(_at(mirror, point) for mirror in self.mechanics),
            terms=tuple(term._replace(strength=_number_at(term.strength, point)) for term in self.terms),
            rest=self.rest and tuple(_number_at(amplitude, point) for amplitude in self.rest),
            points=1,
        )

    def mode(self, name: str) -> Any:
        """The cavity or the mirror of that name."""
        return (self.cavities + self.mechanics)[self.modes.index(name)]

    @property
    def modes(self) -> tuple[str, ...]:
        return tuple(mode.name for mode in self.cavities) + tuple(mode.name for mode in self.mechanics)

    @cached_property
    def structure(self) -> Structure:
        return Structure(
            self.modes[: len(self.cavities)],
            self.modes[len(self.cavities) :],
            tuple((term.kind, term.operator) for term in self.terms),
            tuple(mirror.name for mirror in self.mechanics if mirror.heating_time is not None),
            self.linewidth is not None,
            tuple((mirror.name, mirror.elements) for mirror in self.mechanics if not mirror.rotating),
        )

    @property
    def numbers(self) -> dict[str, Any]:
        """The value of each symbol in its equations, the drives aside."""
        numbers: dict[str, Any] = {"efficiency": self.efficiency, "added_noise": self.added_noise}
        for cavity in self.cavities:
            keys = "kappa", "detuning", "eta", "n_port", "n_loss"
            numbers |= {f"{cavity.name}.{key}": getattr(cavity, key) for key in keys}
        for mirror in self.mechanics:
            numbers |= {f"{mirror.name}.{key}": value for key, value in mirror.numbers.items()}
        return numbers | {f"{term.kind}.{k}": term.strength for k, term in enumerate(self.terms)}

    @property
    def pulsed(self) -> bool:
        return any(cavity.drive.pulsed for cavity in self.cavities)

    @property
    def endless(self) -> bool:
        """Whether every tone goes on for ever as it is: there is no pulse and no chirp."""
        return not any(tone.chirp or not tone.continuous for cavity in self.cavities for tone in cavity.drive.tones)

    @property
    def constant(self) -> bool:
        return all(cavity.drive.constant for cavity in self.cavities)

    @property
    def beyond_one_pair(self) -> str | None:
        """What it has besides one cavity and one mirror joined by g0, with the rotating-wave bath, if anything."""
        if len(self.cavities) != 1 or len(self.mechanics) != 1:
            cavities, mirrors = len(self.cavities), len(self.mechanics)
            return f"{cavities} {'cavity' if cavities == 1 else 'cavities'} and {mirrors} mechanical mode(s)"
        if self.real_damping:
            return self.real_damping
        others = [term.kind for term in self.terms if np.any(term.strength) and term.kind != "g0"]
        return f"a {others[0]} term".replace("term term", "[[term]]") if others else None

    @property
    def real_damping(self) -> str | None:
        """The first key, if any, that asks for another bath than the rotating-wave one."""
        return next((f'damping = "{mirror.damping}"' for mirror in self.mechanics if not mirror.rotating), None)

    @property
    def technical_noise(self) -> str | None:
        """The first key, if any, that adds to the vacuum and the mirrors' own baths."""
        keys = {"laser.linewidth": self.linewidth, "output.added_noise": self.added_noise}
        keys["output.efficiency"] = 1 - self.efficiency
        for cavity in self.cavities:
            keys |= {f"n_port of {cavity.name}": cavity.n_port, f"n_loss of {cavity.name}": cavity.n_loss}
        keys |= {f"heating of {mirror.name}": mirror.heating for mirror in self.mechanics}
        return next((key for key, value in keys.items() if np.any(value)), None)

    @cached_property
    def system(self) -> System:
        """The device in the paper's terms. Raises InputError if it is more than those can hold."""
        if key := self.real_damping:
            raise InputError(f"The paper's formulas have the rotating-wave bath, and cannot hold {key}. Remove that.")
        if extra := self.beyond_one_pair:
            raise InputError(f"This needs one cavity and one mirror, joined by g0 alone, but the device has {extra}.")
        (a,), (b,), g0 = self.cavities, self.mechanics, sum(term.strength.real for term in self.terms)
        return System(b.omega_m, b.gamma_m, a.kappa, g0, a.detuning, a.eta, b.n_thermal)

    def with_drives(self, change: Any) -> "Device":
        """With `change(drive)` for each cavity's drive."""
        return replace(self, cavities=tuple(replace(each, drive=change(each.drive)) for each in self.cavities))

    @cached_property
    def frames(self) -> dict[str, Numbers]:
        """For each cavity, the offset of the tone in whose frame its equations are simplest.

        That is the brightest continuous tone of its laser, or else the one offset that all of its pulses share.
        """
        frames: dict[str, Numbers] = dict.fromkeys(self.structure.cavities, 0.0)
        if self.constant:
            return frames
        for group in filter(self.structure.can_turn, self.structure.lasers):
            frames |= dict.fromkeys(group, _frame([self.mode(name) for name in group]))
        return frames

    def in_frames(self) -> "Device":
        """The same experiment, with each laser moved onto the tone that `frames` names."""
        if not any(map(np.any, self.frames.values())):
            return self
        cavities = tuple(
            replace(each, detuning=each.detuning + offset, drive=each.drive.shifted(offset))
            for each, offset in zip(self.cavities, self.frames.values(), strict=True)
        )
        return replace(self, cavities=cavities)


def _frame(cavities: Sequence[Cavity]) -> Numbers:
    """The offset for cavities that share a laser."""
    tones = [(cavity, tone) for cavity in cavities for tone in cavity.drive.tones if np.any(tone.amplitude)]
    continuous = [(cavity, tone) for cavity, tone in tones if tone.continuous]
    if not continuous:
        offsets = {tone.offset for _, tone in tones}
        return offsets.pop() if len(offsets) == 1 else 0.0
    frame = brightest = np.zeros(())
    for cavity, tone in continuous:
        amplitude = abs(tone.amplitude) / np.hypot(cavity.kappa / 2, cavity.detuning + tone.offset)
        frame = np.where(amplitude > brightest, tone.offset, frame)
        brightest = np.maximum(amplitude, brightest)
    return frame if frame.ndim else float(frame)


def _number_at(number: Any, point: int) -> Any:
    return number[point].item() if isinstance(number, np.ndarray) and number.ndim else number


def _at(record: T, point: int) -> T:
    """A dataclass with each of its arrays replaced by one entry."""
    values = {each.name: getattr(record, each.name) for each in fields(record)}  # type: ignore[arg-type]
    arrays = {name: _number_at(value, point) for name, value in values.items() if isinstance(value, np.ndarray)}
    return replace(record, **arrays) if arrays else record  # type: ignore[type-var]


def over_points(parts: Sequence[Any], read: Callable[[Any], Numbers]) -> np.ndarray:
    """What `read` gives for each of some devices or setups, as one array over all their points."""
    if all(part.points == 1 for part in parts):
        return np.array([read(part) for part in parts])
    return np.concatenate([np.broadcast_to(read(part), part.points) for part in parts])


def of_mode(devices: Sequence[Device], name: str, key: str) -> np.ndarray:
    """One number of a cavity or a mirror, over all their points."""
    return over_points(devices, lambda device: getattr(device.mode(name), key))


def device_at(devices: Sequence[Device], point: int) -> Device:
    """That of one among all their points."""
    for device in devices:
        if point < device.points:
            return device.at(point)
        point -= device.points
    raise IndexError("the devices have fewer points")


def numbers_of(devices: Sequence[Device]) -> dict[str, np.ndarray]:
    """Each symbol of their equations over all their points. A cavity's α is the sum of its constant tones."""
    each = []
    for device in devices:
        each.append(device.numbers | {f"{cavity.name}.alpha": cavity.drive.steady for cavity in device.cavities})
    if all(device.points == 1 for device in devices):
        return {name: np.array([numbers[name] for numbers in each]) for name in each[0]}
    pairs = list(zip(each, devices, strict=True))
    return {
        name: np.concatenate([np.broadcast_to(numbers[name], device.points) for numbers, device in pairs])
        for name in each[0]
    }
