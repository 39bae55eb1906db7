"""A cavity whose mirror swings steadily, so that its detuning is Δ′ + zΩ cos θ:

    a = exp(i z sin θ) Σ aₙ exp(−inθ),     aₙ = −α Jₙ(z) / hₙ,     hₙ = κ/2 − i(Δ′ + nΩ)

Δ′ holds the static shift K Σ|aₙ|². Each coefficient here is for α = 1, and has the powers of z that it vanishes with
divided out, so that it is a smooth function of z².
"""

import math
from functools import cached_property

import numpy as np

from hoomsde.device.system import System

_LEAST_DEPTH = 1e-4
_MOST_ITERATIONS = 60
_QUICK_LENGTH = 16
"""Multiples of this are quick to transform."""
Coefficients = dict[str, np.ndarray]


def orders_for(depth: float) -> int:
    """Beyond this order, Σ Jₙ² is under 1e-5."""
    return int(np.ceil(depth + 2.3 * np.cbrt(depth) + 0.5))


def orders_to_rounding(depth: float) -> int:
    """Beyond this order, every Jₙ is lost in rounding."""
    return int(depth + 10 * np.cbrt(depth) + 10)


def bessel(depths: np.ndarray, highest: int) -> np.ndarray:
    """Jₙ(z), (depths, n from −highest to highest): the Fourier coefficients of exp(i z sin θ).

    One transform gives every order, many times faster than `scipy.special.jv` gives them one by one.
    """
    # The order n is mixed with n − count, which must be negligible.
    least = highest + max(highest, orders_to_rounding(abs(depths).max())) + 1
    count = _QUICK_LENGTH * math.ceil(least / _QUICK_LENGTH)
    phases = 2 * np.pi * np.arange(count) / count
    series = np.fft.fft(np.exp(1j * depths[:, None] * np.sin(phases))).real / count
    return series[:, np.arange(-highest, highest + 1)]


class Sidebands:
    """The aₙ for α = 1, from the `bessels` Jₙ(z) and the `detunings` Δ′ + nΩ, both (depths, n)."""

    def __init__(self, bessels: np.ndarray, detunings: np.ndarray, kappa: float) -> None:
        self.h = kappa / 2 - 1j * detunings
        self.a = -bessels / self.h

    @property
    def photons(self) -> np.ndarray:
        """Σ |aₙ|², the mean of |a|²."""
        return (abs(self.a) ** 2).sum(axis=1)

    @property
    def beat(self) -> np.ndarray:
        """Σ aₙ₊₁ aₙ*, the part of |a|² that turns with the mirror."""
        return (self.a[:, 1:] * self.a[:, :-1].conj()).sum(axis=1)


class Swing:
    """At each of `depths` z, under a drive of |α|² = `power`. The static shift is sought from `shift` on."""

    def __init__(self, system: System, power: float, depths: np.ndarray, shift: float = 0.0) -> None:
        self.system, self.depths = system, np.maximum(depths, _LEAST_DEPTH)
        highest = orders_for(depths.max()) + 6
        self._bessel = bessel(self.depths, highest)
        detunings = system.detuning + system.omega_m * np.arange(-highest, highest + 1)
        pulls, width = system.kerr * power * self._bessel**2, system.kappa / 2
        shifts = np.full(len(depths), shift)
        for _ in range(_MOST_ITERATIONS):  # Newton's method, held to strides within which a line changes little
            moved = detunings + shifts[:, None]
            lines = 1 / (width**2 + moved**2)
            miss, gain = (pulls * lines).sum(axis=1) - shifts, -2 * (pulls * moved * lines**2).sum(axis=1)
            stride = abs(moved).min(axis=1) / 4 + width / 4
            shifts = shifts + np.clip(miss / np.maximum(1 - gain, 0.1), -stride, stride)
            if abs(miss).max() < 1e-10 * width:
                break
        self.feedback = gain
        """How much of a change in the static shift comes back. At 1 the cavity is bistable."""
        self._sidebands = Sidebands(self._bessel, detunings + shifts[:, None], system.kappa)
        self._h = self._sidebands.h
        self._a = self._sidebands.a

    @property
    def photons(self) -> np.ndarray:
        return self._sidebands.photons

    @cached_property
    def rate(self) -> np.ndarray:
        """(i g0 / r) Σ aₙ₊₁ aₙ*, which is −Γ_opt/2 − iδΩ."""
        return 2j * self.system.g0**2 * self._sidebands.beat / (self.system.omega_m * self.depths)

    def line(self, order: int) -> np.ndarray:
        """The part of a that turns as exp(−i order θ)."""
        return (self._a * _moved(self._bessel, -order)).sum(axis=1) / self.depths ** abs(order)

    @cached_property
    def _kicks(self) -> tuple[np.ndarray, np.ndarray]:
        """The force's noise is g0 Σ (uₙ dWₙ + vₙ dWₙ*)."""
        vacuum = -1j * np.sqrt(self.system.kappa / 2)
        return vacuum * _moved(self._a, -1).conj() / self._h, vacuum * _moved(self._a, 1) / self._h.conj()

    @cached_property
    def noise(self) -> tuple[np.ndarray, np.ndarray]:
        """c and d of the one noise g0 (c dW + d z² dW*) that has the same law as that sum."""
        u, v = self._kicks
        c, d = _factors((abs(u) ** 2 + abs(v) ** 2).sum(axis=1), 2 * (u * v).sum(axis=1))
        return c, d / self.depths**2

    def echo(self, order: int, share: float, floor: float) -> Coefficients:
        """The output's noise at the sideband ±1, conjugated at −1, is p dW + q z² dW* + e dW′ + f z² dW′*.

        Its density is `floor`, of which `share` is the vacuum that drove the cavity, and so the mirror.
        """
        (u, v), (c, d), square = self._kicks, self.noise, self.depths**2
        passed, d = np.sqrt(share) * _moved(self._bessel, -order) * (1 - self.system.kappa / self._h), d * square
        against, along = (passed * u.conj()).sum(axis=1), (passed * v).sum(axis=1)
        if order < 0:
            against, along = along.conj(), against.conj()
        determinant = np.maximum(c**2 - abs(d) ** 2, 1e-9 * c**2)
        p, q = (against * c - along * d.conj()) / determinant, (along * c - against * d) / determinant
        e, f = _factors(floor - abs(p) ** 2 - abs(q) ** 2, -2 * p * q)
        return {"p": p, "q": q / square, "e": e, "f": f / square}


def _moved(values: np.ndarray, by: int) -> np.ndarray:
    """The entry n + `by` in the place of n. Those at the ends are negligible."""
    return np.roll(values, -by, axis=1)


def _factors(power: np.ndarray, square: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A real c and a d, such that ζ = c dW + d dW* has E|ζ|² = `power` dt and E ζ² = `square` dt."""
    c = np.sqrt(((power + np.sqrt((power**2 - abs(square) ** 2).clip(0))) / 2).clip(1e-300))
    return c, square / (2 * c)
