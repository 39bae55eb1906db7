"""Where a mirror's bath does not hold for what is asked: the rotating-wave one, or a structural one beyond its band.

The rotating-wave bath kicks the position as well as the momentum. That makes no difference near Ω. But the tails of the
position's spectrum are wrong, and under a spring of frequency Ω′ the mirror heats (1 + Ω′²/Ω²)/2 times as fast.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hoomsde.device.damping import structural_misfit
from hoomsde.device.device import Mechanics
from hoomsde.errors import InputError
from hoomsde.models import Model
from hoomsde.models.quantities import Quantity
from hoomsde.runfile import Setup
from hoomsde.theory.spectra import steady, untruncated
from integrators import SDEError

_VISIBLE = 0.03
"""A relative difference in a mode's variance."""
_VISIBLE_IN_SPECTRA = 0.25
"""The same in a spectrum, whose bins scatter more. A free mirror's reaches it about Ω/4 from its line."""
_VISIBLE_IN_FIELDS = 1.0
"""The same in that of a whole field of light, which is read at its lines and not between them."""
_PROMISED = 0.02
"""The error of a structural bath within its band."""
_MOST_FREQUENCIES = 64
_CHOOSE = (
    'Set damping = "viscous" or "structural" for a real mirror, or damping = "rotating" if the rotating-wave bath is '
    "meant."
)


class Asked(NamedTuple):
    """A spectrum, at these angular frequencies."""

    quantity: Quantity
    omega: np.ndarray


def damping_doubts(
    setups: Sequence[Setup], model: Model, spectra: Sequence[Asked] = (), of_run: bool = False
) -> list[str]:
    """Warnings of the occupations and these `spectra`, judged at the point where the springs have changed most.

    model: that of the setups.
    of_run: whether the state is that at the end of a run, which may be too short for the bath to matter.
    """
    if not (model.noisy and _in_question(setups[0])):
        return []
    doubts = list(_of_low_q(setups))
    with suppress(InputError, SDEError):  # without a stationary state there is nothing to compare
        if setups[0].pulsed or setups[0].model.representation:
            model = _held(setups)
        change = spring_change(model)
        point = int(change.argmax())
        setup = _setup_at(setups, point)
        if change[point] > _VISIBLE:
            doubts += _of_springs(setup, _time_under_springs(setup) if of_run else np.inf)
        doubts += spectral_doubts(setup, spectra)
    return doubts


def spring_change(model: Model) -> np.ndarray:
    """(points): the largest |ln Ω′²/Ω²| among the mirrors, and 0 where there is no stationary state."""
    change = np.zeros(model.points)
    for name in model.mirrors:
        change = np.fmax(change, abs(np.log(_stiffening(model, name))))
    return change


def spectral_doubts(setup: Setup, spectra: Sequence[Asked]) -> list[str]:
    """Warnings of these spectra alone, at one point."""
    spectra = [asked for asked in spectra if asked.omega.size]
    doubts = list(_beyond_the_band(setup, spectra))
    if spectra and _by_default(setup):
        with suppress(InputError, SDEError):
            doubts += _of_tails(setup, spectra)
    return doubts


def _mirrors(setup: Setup) -> tuple[Mechanics, ...]:
    return setup.device.mechanics if setup.device else ()


def _by_default(setup: Setup) -> list[Mechanics]:
    """The mirrors whose bath nobody chose."""
    return [mirror for mirror in _mirrors(setup) if mirror.damping is None and np.any(mirror.gamma_m)]


def _structural(setup: Setup) -> list[Mechanics]:
    return [mirror for mirror in _mirrors(setup) if mirror.elements and np.any(mirror.gamma_m)]


def _in_question(setup: Setup) -> bool:
    return bool(_by_default(setup) or _structural(setup))


def _setup_at(setups: Sequence[Setup], point: int) -> Setup:
    for setup in setups:
        if point < setup.points:
            return setup.at(point)
        point -= setup.points
    raise IndexError("the setups have fewer points")


def _held(setups: Sequence[Setup]) -> Model:
    """With the strongest pulse at its peak. An orbit that only this check would need is not worth its cost."""
    held = [steady(setup) for setup in setups]
    if setups[0].pulsed and not all(setup.device and setup.device.in_frames().constant for setup in held):
        raise InputError("the held pulse beats with another tone")
    return untruncated(*held)


def _time_under_springs(setup: Setup) -> float:
    assert setup.device
    if setup.run.initial == "settled" and not setup.pulsed:
        return np.inf
    drives = [cavity.drive.for_duration(setup.duration) for cavity in setup.device.cavities]
    return max((float(np.diff(drive.lit(setup.duration)).sum()) for drive in drives), default=setup.duration)


def _variances(model: Model, name: str) -> np.ndarray:
    """(points, 2): of the real and the imaginary part of a mode."""
    point = model.operating_point
    return point.linear.mean_covariance.diagonal(0, 1, 2)[:, point.problem.sde.layout.rows(name)]


def _stiffening(model: Model, mirror: str) -> np.ndarray:
    """(points): Ω′²/Ω², which equipartition makes the ratio of the variances of P and X."""
    position, momentum = _variances(model, mirror).T
    return momentum / position


def _viscous(setup: Setup) -> Model:
    """With viscous damping wherever none was chosen."""
    assert setup.device
    mirrors = tuple(replace(mirror, damping=mirror.damping or "viscous") for mirror in setup.device.mechanics)
    return untruncated(replace(setup, device=replace(setup.device, mechanics=mirrors)))


def _of_springs(setup: Setup, time: float) -> Iterator[str]:
    """`time` is how long the springs act."""
    model = untruncated(setup)
    for mirror in _structural(setup):
        frequency = float(np.sqrt(_stiffening(model, mirror.name)[0]))
        if frequency < mirror.damping_band[0] or frequency > mirror.damping_band[1]:
            yield _outside(mirror, f"its spring has moved its line to about {frequency:.3g} omega_m")
    if not _by_default(setup):
        return

    slowest = -2 * model.without_creep(model.operating_point.linear.exponents).real.max()
    settled_share = -np.expm1(-slowest * time) if slowest > 0 else 1.0
    viscous = _viscous(setup)
    for mirror in _by_default(setup):
        ours, theirs = (float(_variances(each, mirror.name).sum()) for each in (model, viscous))
        if settled_share * abs(ours / theirs - 1) > _VISIBLE:
            frequency = np.sqrt(_stiffening(model, mirror.name)[0])
            yield (
                f"The kind of damping matters here: the spring of {mirror.name} is at about {frequency:.3g} omega_m, "
                f"where the default bath leaves it {ours - 0.5:.4g} phonons in the long run, and a viscous one "
                f"{theirs - 0.5:.4g}. {_CHOOSE}"
            )


def _of_tails(setup: Setup, spectra: Sequence[Asked]) -> Iterator[str]:
    rotating = untruncated(setup).operating_point
    viscous = _viscous(setup).operating_point
    for quantity, omega in spectra:
        if quantity.source not in rotating.problem.sde.layout.names:
            continue
        omega = omega.ravel()
        some = omega[np.linspace(0, len(omega) - 1, min(len(omega), _MOST_FREQUENCIES)).round().astype(int)]
        ours, theirs = (
            point.linear.at(0).spectrum(quantity.source, quantity.weights, some) for point in (rotating, viscous)
        )
        ratio = ours / theirs.clip(np.finfo(float).tiny)
        difference = np.where(ours > 0, np.maximum(ratio, 1 / ratio.clip(np.finfo(float).tiny)) - 1, 0)
        worst = difference.argmax()
        of_light = quantity.whole and all(quantity.source != mirror.name for mirror in _mirrors(setup))
        if difference[worst] > (_VISIBLE_IN_FIELDS if of_light else _VISIBLE_IN_SPECTRA):
            yield (
                f"The kind of damping matters here: at ω = {some[worst]:.3g}, the default bath makes the spectrum of "
                f"{quantity.name} {ratio[worst]:.3g} times what a viscous one does. They agree only near omega_m. "
                + _CHOOSE
            )
            return


def _of_low_q(setups: Sequence[Setup]) -> Iterator[str]:
    mirrors = [mirror for setup in setups for mirror in _structural(setup)]
    if not mirrors:
        return
    worst = max(mirrors, key=lambda mirror: np.max(mirror.gamma_m / mirror.omega_m))
    loss_angle = float(np.max(worst.gamma_m / worst.omega_m))
    misfit = structural_misfit(loss_angle, worst.damping_band)
    if misfit > _PROMISED:
        yield (
            f'At Q = {1 / loss_angle:.3g}, damping = "structural" gives the spectrum of {worst.name} only within '
            f'{misfit:.0%}: no causal bath has so large a loss at all frequencies. Allow for that, or use "viscous".'
        )


def _beyond_the_band(setup: Setup, spectra: Sequence[Asked]) -> Iterator[str]:
    for mirror in _structural(setup):
        low, high = mirror.damping_band
        for quantity, omega in spectra:
            multiples = abs(omega[omega != 0]) / mirror.omega_m  # the ideal spectrum is infinite at 0
            outside = multiples[(multiples < low) | (multiples > high)]
            if len(outside):
                farthest = outside[abs(np.log(outside)).argmax()]
                yield _outside(mirror, f"the spectrum of {quantity.name} reaches {farthest:.3g} omega_m")
                break


def _outside(mirror: Mechanics, what: str) -> str:
    low, high = mirror.damping_band
    return (
        f"The structural damping of {mirror.name} holds from {low:g} to {high:g} times omega_m, but {what}. "
        "Beyond that band it turns viscous. Widen damping_band."
    )
