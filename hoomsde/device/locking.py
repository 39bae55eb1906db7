"""A locked cavity: its detuning counts from where the static force of the light has put it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from hoomsde.device.device import Device
from hoomsde.device.fixed_point import on_branch
from hoomsde.errors import InputError
from integrators.linear.algebra import solve_each
from integrators.linear.newton import newton

_NO_NUMBERS = ("drive", "damping_band")
_BALANCED = 1e-9
"""The largest mismatch that passes for a solution, as a share of the photons or the position."""
_DIFFERENCE = 1e-7
"""The relative step of a numerical derivative, near the root of the rounding error."""


def locked(device: Device, names: Collection[str], key: str) -> Device:
    """The device whose cavities `names`, once shifted, have the detunings that `device` gives them.

    Any number of a mode, a term or a tone may be an array (points). Those detunings and each entry of `rest`
    are then arrays too. `key` is what an InputError calls the lock.
    """
    tones = [tone for cavity in device.cavities for tone in cavity.drive.tones]
    varies = any(tone.chirp or not tone.continuous for tone in tones)
    if varies or any(term.kind == "term" for term in device.terms):
        raise InputError(
            f"{key} = true needs one static shift, but pulses, chirps and [[term]] tables give none. "
            "Remove it, and give the detuning from the dark cavity."
        )

    shape = np.broadcast_shapes(*map(np.shape, _numbers(device)))
    statics = _Statics.of(device, names, points=shape[0] if shape else 1)
    try:
        with np.errstate(all="ignore"):
            x = _solved(statics)
    except InputError:
        raise InputError(
            f"{key} = true, but no static shift is found at this drive. Lower it, or remove the lock."
        ) from None

    def as_given(values: np.ndarray) -> Any:
        return values if shape else values.item()

    shifts, light, mirrors = statics.respond(x)
    cavities = []
    for cavity, shift in zip(device.cavities, shifts.T, strict=True):
        if cavity.name in names:
            cavities.append(replace(cavity, detuning=as_given(cavity.detuning - shift)))
        else:
            cavities.append(cavity)
    brightest = np.take_along_axis(light, abs(light).argmax(axis=1, keepdims=True), axis=1)[:, 0]
    rest = tuple(as_given(amplitude) for amplitude in (*brightest.T, *mirrors.T))
    return replace(device, cavities=tuple(cavities), rest=rest)


def _numbers(device: Device) -> list[Any]:
    """Every field that may be an array, among others that have no shape."""
    modes: list[Any] = [*device.cavities, *device.mechanics]
    numbers = [getattr(mode, field.name) for mode in modes for field in fields(mode) if field.name not in _NO_NUMBERS]
    numbers += [term.strength for term in device.terms]
    for cavity in device.cavities:
        for tone in cavity.drive.tones:
            numbers += [tone.amplitude, tone.offset]
    return numbers


@dataclass(frozen=True)
class _Statics:
    """The photons of each cavity and then the position b + b* of each mirror, x, must be those that they cause.

    As `Equations` for Newton's method, that is strength · caused(x) − x = 0. Every array has the points first.
    """

    alphas: np.ndarray
    """(lines, cavities): the drive at each frequency."""
    optical: np.ndarray
    """(lines, cavities, cavities): each line's da/dt for each unit of a, before any shift."""
    mechanical: np.ndarray
    """(mirrors, mirrors): the force for each unit of b."""
    g0: np.ndarray
    g2: np.ndarray
    """(cavities, mirrors)."""
    kerr: np.ndarray
    duffing: np.ndarray
    free: np.ndarray
    """(cavities): whether no lock takes up the shift."""

    @classmethod
    def of(cls, device: Device, names: Collection[str], points: int) -> "_Statics":
        size = len(device.modes)
        cavities = slice(len(device.cavities))
        mirrors = slice(len(device.cavities), size)
        terms = {kind: np.zeros((points, size, size)) for kind in ("g0", "g2", "hopping", "kerr", "duffing")}
        for term in device.terms:
            first = device.modes.index(term.modes[0])
            last = device.modes.index(term.modes[-1])
            terms[term.kind][:, first, last] += np.real(term.strength)

        # Without the nonlinear terms, the amplitudes of all modes change at −i times this matrix.
        linear = -(terms["hopping"] + terms["hopping"].mT).astype(complex)
        own = [-cavity.detuning - 0.5j * cavity.kappa for cavity in device.cavities]
        own += [mirror.static_frequency for mirror in device.mechanics]
        for k, frequency in enumerate(own):
            linear[:, k, k] += frequency

        offsets, alphas = _lines(device, points)
        turning = offsets[..., None, None] * np.eye(len(device.cavities))
        free = [cavity.name not in names for cavity in device.cavities]
        return cls(
            alphas=alphas,
            optical=1j * (turning - linear[:, None, cavities, cavities]),
            mechanical=linear[:, mirrors, mirrors],
            g0=terms["g0"][:, cavities, mirrors],
            g2=terms["g2"][:, cavities, mirrors],
            kerr=terms["kerr"].diagonal(axis1=1, axis2=2)[:, cavities],
            duffing=terms["duffing"].diagonal(axis1=1, axis2=2)[:, mirrors],
            free=np.broadcast_to(free, (points, len(free))),
        )

    def at(self, points: np.ndarray) -> "_Statics":
        return _Statics(*(getattr(self, field.name)[points] for field in fields(self)))

    def respond(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What x causes: the shifts (cavities), the light's amplitudes (lines, cavities), and the mirrors' b."""
        count = self.kerr.shape[1]
        photons = x[:, :count]
        positions = x[:, count:]
        pulls = self.g2 * positions[:, None]
        shifts = np.einsum("pcm,pm->pc", self.g0 + pulls, positions)
        felt = self.free * shifts + self.kerr * photons
        optical = self.optical + 1j * felt[:, None, :, None] * np.eye(count)
        light = solve_each(optical, self.alphas[..., None])[..., 0]
        pressure = np.einsum("pc,pcm->pm", _photons(light), self.g0 + 2 * pulls)
        forces = pressure - self.duffing * positions**2 * positions
        return shifts, light, solve_each(self.mechanical, forces[..., None])[..., 0]

    def caused(self, x: np.ndarray) -> np.ndarray:
        _, light, mirrors = self.respond(x)
        return np.concatenate([_photons(light), 2 * mirrors.real], axis=1)

    def __call__(self, x: np.ndarray, strength: Any = 1.0) -> np.ndarray:
        return np.reshape(strength, (-1, 1)) * self.caused(x) - x

    def jacobian(self, x: np.ndarray, strength: Any = 1.0) -> np.ndarray:
        here = self.caused(x)
        steps = _DIFFERENCE * self.sizes(x)
        identity = np.eye(x.shape[1])
        changes = np.stack([self.caused(x + steps * unit) - here for unit in identity], axis=2)
        return np.reshape(strength, (-1, 1, 1)) * changes / steps[:, None] - identity

    def sizes(self, x: np.ndarray) -> np.ndarray:
        """At least one photon, or the zero-point motion."""
        return abs(x) + 1

    def unbalanced(self, x: np.ndarray, tolerance: float) -> np.ndarray:
        """The points at which x is no solution, within this share of its size."""
        return np.flatnonzero(~(abs(self(x)) <= tolerance * self.sizes(x)).all(axis=1))


def _photons(light: np.ndarray) -> np.ndarray:
    """(points, cavities), averaged over the beats between the lines."""
    return (abs(light) ** 2).sum(axis=1)


def _lines(device: Device, points: int) -> tuple[np.ndarray, np.ndarray]:
    """The offsets (points, lines), falling, and the amplitudes (points, lines, cavities) of the drives.

    Tones whose offsets are equal at all points form one line. A dark device has one line of no strength.
    """
    offsets: list[np.ndarray] = []
    tones = []
    for cavity, each in enumerate(device.cavities):
        for tone in each.drive.tones:
            offset = np.broadcast_to(tone.offset, points)
            line = _place(offset, offsets)
            if line == len(offsets):
                offsets.append(offset)
            tones.append((line, cavity, tone.amplitude))

    table = np.column_stack(offsets or [np.zeros(points)])
    alphas = np.zeros((*table.shape, len(device.cavities)), complex)
    for line, cavity, amplitude in tones:
        alphas[:, line, cavity] += amplitude
    order = np.argsort(-table, axis=1, kind="stable")
    return np.take_along_axis(table, order, axis=1), np.take_along_axis(alphas, order[..., None], axis=1)


def _place(offset: np.ndarray, known: Sequence[np.ndarray]) -> int:
    """Where `offset` stands among those `known`, or else the place after them."""
    return next((k for k, other in enumerate(known) if np.array_equal(offset, other)), len(known))


def _solved(statics: _Statics) -> np.ndarray:
    """x at every point, by three ways of rising cost. Raises InputError if there is a point without any."""
    points, cavities, mirrors = statics.g0.shape
    dark = np.zeros((points, cavities + mirrors))

    # If every cavity is locked and g0 is the only nonlinearity, x has no effect on what it causes.
    x = statics.caused(dark)

    left = statics.unbalanced(x, tolerance=0.0)
    if not len(left):
        return x
    x[left], _ = newton(statics.at(left), x[left])

    left = statics.unbalanced(x, _BALANCED)
    if len(left):
        hard = statics.at(left)
        x[left] = on_branch(hard, dark[left], upper=np.zeros(len(left), bool), push=hard.caused)
    return x
