"""Noise-free motion that is a sum of lines: x(t) = Σₖ cₖ exp(i νₖ t)."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

_PHASES_AT_ONCE = 2**18
"""Bounds the memory of a sum over many lines at many times."""
_MOST_CYCLES = 10**4
"""The longest period, in cycles of the fastest basic frequency."""
_RATIO_ROUNDING = 1e-13
"""A ratio of frequencies that is this near to a fraction is that fraction."""


@dataclass(frozen=True, eq=False)
class Orbit:
    """x(t) = Σₖ cₖ exp(i νₖ t) in real rows, so lines come in conjugate pairs. ν = harmonics @ basis."""

    basis: np.ndarray
    """The basic angular frequencies."""
    harmonics: np.ndarray
    """(k, len(basis)), integers."""
    coefficients: np.ndarray
    """(k, state_rows): the complex cₖ."""

    @classmethod
    def fixed(cls, x: np.ndarray) -> "Orbit":
        """The orbit that stays at x (state_rows)."""
        return cls(np.zeros(1), np.zeros((1, 1), np.int64), np.array(x, complex)[None])

    @property
    def frequencies(self) -> np.ndarray:
        """(k): the νₖ."""
        return self.harmonics @ self.basis

    @property
    def centre(self) -> np.ndarray:
        """The mean over time."""
        return self.coefficients[self.frequencies == 0].sum(axis=0).real

    @property
    def static(self) -> bool:
        """Whether it is a fixed point."""
        return not self.frequencies.any()

    @property
    def period(self) -> float | None:
        """None at a fixed point, and where the tones share no period of up to 10⁴ cycles of the fastest."""
        if self.static:
            return None
        ratios = self.basis / self.basis.max()
        fractions = [Fraction(ratio).limit_denominator(_MOST_CYCLES) for ratio in ratios]
        cycles = math.lcm(*(fraction.denominator for fraction in fractions))
        mismatch = np.abs(np.array(fractions, float) - ratios).max()
        if cycles > _MOST_CYCLES or mismatch > _RATIO_ROUNDING:
            return None
        return float(2 * np.pi * cycles / self.basis.max())

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """x at `times`, of shape (*times.shape, state_rows)."""
        return sum_of_lines(self.frequencies, self.coefficients, times)


def sum_of_lines(frequencies: np.ndarray, coefficients: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Σₖ cₖ exp(i νₖ t), for `frequencies` (k) and `coefficients` (k, ...) that come in conjugate pairs.

    The result is real, of shape (*times.shape, ...).
    """
    flat_times = np.ravel(times)
    constant = coefficients[frequencies == 0].sum(axis=0).real.ravel()
    total = np.tile(constant, (len(flat_times), 1))
    positive = frequencies > 0
    if positive.any():
        # A pair sums to 2 Re(c exp(iνt)), which needs only real products.
        doubled = 2 * coefficients.reshape(len(frequencies), -1)[positive]
        real = doubled.real.copy()
        imaginary = doubled.imag.copy()
        at_once = max(_PHASES_AT_ONCE // len(frequencies), 1)
        for first in range(0, len(flat_times), at_once):
            part = slice(first, first + at_once)
            phases = np.outer(flat_times[part], frequencies[positive])
            total[part] += np.cos(phases) @ real - np.sin(phases) @ imaginary
    return total.reshape(*np.shape(times), *coefficients.shape[1:])
