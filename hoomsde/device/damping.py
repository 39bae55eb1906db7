"""The baths of a real mirror, which act on its momentum alone: a dashpot, and Maxwell elements.

A Maxwell element is a spring and a dashpot in series. With frequencies in multiples of Ω, and the loss angle φ = Γ/Ω,
elements of weights wₖ and relaxation rates rₖ give the mirror the stiffness

    k(ω) = 1 + φ [iω · dashpot + Σ wₖ iω / (iω + rₖ) − softening],      softening = Σ wₖ / (1 + rₖ²),

whose real part is 1 at Ω. Viscous damping is the dashpot alone. Structural damping is k = 1 + iφ sgn ω, which no causal
bath has: a constant loss makes the spring creep, by (2/π) φ ln ω. So the weights are fitted to what is measured, the
thermal spectrum of the position, Im k / ω |k − ω²|².
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hoomsde.device.system import Numbers

DAMPINGS = ("rotating", "viscous", "structural")
ELEMENT = "Maxwell element "
"""What the name of such a state holds."""
Band = tuple[float, float]
USUAL_BAND: Band = (1e-3, 20.0)
"""Where structural damping holds, in multiples of Ω."""

_ELEMENTS_PER_DECADE = 1.5
"""Evenly spaced elements ripple by 2 exp(−π²/ln ratio), which is then 0.3 %."""
_BELOW_THE_BAND = 3.0
_ABOVE_THE_BAND = 1.3
"""How far the rates reach beyond it. The dashpot stands in for all faster elements, which would shorten the step."""
_SAMPLES_PER_ELEMENT = 8
_ITERATIONS = 8
_WEIGHT_OF_THE_LINE = 10.0
"""In the fit, against one frequency elsewhere. It keeps the line's width at Γ."""


class Bath(NamedTuple):
    """The last axis of `rates` and `weights` runs over the elements. Any axis before it runs over points."""

    rates: np.ndarray
    weights: np.ndarray
    dashpot: Numbers

    @property
    def softening(self) -> Numbers:
        """How much softer the spring is at rest than at Ω, over φ."""
        return (self.weights / (1 + self.rates**2)).sum(axis=-1)

    def stiffness(self, loss_angle: float, omega: np.ndarray) -> np.ndarray:
        """k(ω), at one point."""
        s = 1j * omega[:, None]
        elements = (self.weights * s / (s + self.rates)).sum(axis=1)
        return 1 + loss_angle * (1j * omega * self.dashpot + elements - self.softening)


VISCOUS = Bath(np.empty(0), np.empty(0), 1.0)


def relaxation_rates(band: Band) -> np.ndarray:
    slowest = band[0] / _BELOW_THE_BAND
    fastest = band[1] * _ABOVE_THE_BAND
    gaps = math.ceil(_ELEMENTS_PER_DECADE * math.log10(fastest / slowest))
    return np.geomspace(slowest, fastest, gaps + 1)


def structural_bath(loss_angle: Numbers, band: Band) -> Bath:
    """For one loss angle, or an array of them."""
    if not np.ndim(loss_angle):
        return _fitted(float(loss_angle), band)
    angles, places = np.unique(loss_angle, return_inverse=True)
    baths = [_fitted(float(angle), band) for angle in angles]
    weights = np.array([bath.weights for bath in baths])
    dashpots = np.array([bath.dashpot for bath in baths])
    return Bath(relaxation_rates(band), weights[places], dashpots[places])


def structural_misfit(loss_angle: float, band: Band) -> float:
    """The largest relative error of a free mirror's position spectrum within the band."""
    bath = _fitted(loss_angle, band)
    omega = _frequencies(band)
    loss = _losses(bath.rates, omega) @ np.append(bath.weights, bath.dashpot)
    return float(abs(loss / _wanted_loss(bath, loss_angle, omega) - 1).max())


def _frequencies(band: Band) -> np.ndarray:
    """Across the band, and Ω last."""
    return np.append(np.geomspace(*band, _SAMPLES_PER_ELEMENT * len(relaxation_rates(band))), 1.0)


def _losses(rates: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """(frequencies, elements + 1): Im k / φ for a unit weight of each element, and of the dashpot."""
    column = omega[:, None]
    return np.hstack([column * rates / (column**2 + rates**2), column])


def _wanted_loss(bath: Bath, loss_angle: float, omega: np.ndarray) -> np.ndarray:
    """The Im k / φ that gives the ideal spectrum, with the spring that this bath has. At Ω it is 1."""
    wanted = np.ones(len(omega))
    away = omega != 1
    actual = bath.stiffness(loss_angle, omega[away]) - omega[away] ** 2
    ideal = 1 + 1j * loss_angle - omega[away] ** 2
    wanted[away] = abs(actual / ideal) ** 2
    return wanted


@lru_cache(maxsize=1024)
def _fitted(loss_angle: float, band: Band) -> Bath:
    """Least squares in the relative error. The spring depends on the weights in turn, so the fit is repeated."""
    rates = relaxation_rates(band)
    omega = _frequencies(band)
    losses = _losses(rates, omega)
    emphasis = np.where(omega == 1, _WEIGHT_OF_THE_LINE, 1.0)
    wanted = np.ones(len(omega))
    for _ in range(_ITERATIONS):
        solution = np.linalg.lstsq(losses * (emphasis / wanted)[:, None], emphasis)[0].clip(0)
        bath = Bath(rates, solution[:-1], float(solution[-1]))
        wanted = np.sqrt(wanted * _wanted_loss(bath, loss_angle, omega))  # half a stride, or a low Q would overshoot
    return bath


def without_creep(exponents: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The `exponents` (points, n) of a device, less those of the elements that relax at `rates` (points, elements).

    An element is part of the bath: it has no line, and starts in equilibrium. Its place is taken by a copy of the
    leading exponent among the rest. One that the light has moved by half its rate or more is left in.
    """
    creeps = np.zeros(exponents.shape, bool)
    points = np.arange(len(exponents))
    for rate in rates.T:
        distance = np.where(creeps, np.inf, abs(exponents + rate[:, None]))
        nearest = distance.argmin(axis=1)
        creeps[points, nearest] |= distance[points, nearest] < rate / 2
    leading = np.where(creeps, -np.inf, exponents.real).argmax(axis=1)
    return np.where(creeps, exponents[points, leading][:, None], exponents)
