"""Noise-free motion that is a sum of lines."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

_PHASES_AT_ONCE = 2**18
_MOST_CYCLES = 10**4


@dataclass(frozen=True, eq=False)
class Orbit:
    """x(t) = Σₖ cₖ exp(i νₖ t) in real rows, so lines come in conjugate pairs. ν = harmonics @ basis."""

    basis: np.ndarray
    harmonics: np.ndarray
    """(k, len(basis)), integers."""
    coefficients: np.ndarray
    """(k, state_rows)."""

    @classmethod
    def fixed(cls, x: np.ndarray) -> "Orbit":
        return cls(np.zeros(1), np.zeros((1, 1), np.int64), np.array(x, complex)[None])

    @property
    def frequencies(self) -> np.ndarray:
        return self.harmonics @ self.basis

    @property
    def centre(self) -> np.ndarray:
        """The mean over time."""
        return self.coefficients[self.frequencies == 0].sum(axis=0).real

    @property
    def static(self) -> bool:
        return not self.frequencies.any()

    @property
    def period(self) -> float | None:
        """None at a fixed point, and where the tones share no period of up to 10⁴ cycles of the fastest."""
        if self.static:
            return None
        ratios = self.basis / self.basis.max()
        fractions = [Fraction(ratio).limit_denominator(_MOST_CYCLES) for ratio in ratios]
        cycles = math.lcm(*(fraction.denominator for fraction in fractions))
        if cycles > _MOST_CYCLES or np.abs(np.array(fractions, float) - ratios).max() > 1e-13:
            return None
        return float(2 * np.pi * cycles / self.basis.max())

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """(times, state_rows)."""
        return sum_of_lines(self.frequencies, self.coefficients, times)


def sum_of_lines(frequencies: np.ndarray, coefficients: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Σₖ cₖ exp(i νₖ t), of shape (*times.shape, *c.shape), for lines in conjugate pairs."""
    flat, upper = np.ravel(times), frequencies > 0
    doubled = 2 * coefficients.reshape(len(frequencies), -1)[upper]
    real, imaginary = doubled.real.copy(), doubled.imag.copy()
    total = np.tile(coefficients[frequencies == 0].sum(axis=0).real.ravel(), (len(flat), 1))
    chunk = max(_PHASES_AT_ONCE // len(frequencies), 1)
    for first in range(0, len(flat) if upper.any() else 0, chunk):
        phases = np.outer(flat[first : first + chunk], frequencies[upper])
        total[first : first + chunk] += np.cos(phases) @ real - np.sin(phases) @ imaginary
    return total.reshape(*np.shape(times), *coefficients.shape[1:])
