"""Follows a curve of solutions r(c, s) = 0 by its arc length, and so round its folds, until the strength s is 1.

The length is measured in relative changes, so a stride serves as well at s = 1e-9 as at s = 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_LONGEST_STRIDE = 0.5
_SHORTEST_STRIDE = 1e-7
_ITERATIONS = 6
_SETTLED = 1e-3
"""A correction below this share of the stride ends Newton's method."""
_ASTRAY = 0.5
"""A correction above this share of the stride may have led to another branch."""
_EASY = 0.15
"""After one below this share, the stride is lengthened."""

Corrections = Callable[[np.ndarray, float], tuple[np.ndarray, np.ndarray]]
"""At (c, s): Newton's step −r′⁻¹ r, and the slope ∂c/∂ln s. Both are NaN where they cannot be found."""


class Place(NamedTuple):
    """A point of the curve."""

    c: np.ndarray
    """(harmonics, rows), complex."""
    strength: float


class Arc:
    """Keeps the heading and the stride from one step to the next. `c` may gain harmonics between steps."""

    def __init__(self) -> None:
        self._stride = _LONGEST_STRIDE
        self._heading = np.zeros((0, 0)), 1.0

    def step(self, corrections: Corrections, here: Place, sizes: np.ndarray) -> Place | None:
        """The next point, with changes in each row measured against its entry in `sizes`. None if there is none."""
        _, slope = corrections(*here)
        along_c, along_strength = self._tangent(slope, sizes)
        while self._stride > _SHORTEST_STRIDE:
            ahead = Place(here.c + self._stride * along_c, here.strength * float(np.exp(self._stride * along_strength)))
            found, distance = self._corrected(corrections, ahead, along_c / sizes**2, along_strength, sizes)
            if distance < _ASTRAY * self._stride:
                if distance < _EASY * self._stride:
                    self._stride = min(1.5 * self._stride, _LONGEST_STRIDE)
                self._heading = along_c, along_strength
                return found
            self._stride /= 2
        return None

    def _tangent(self, slope: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, float]:
        """Of unit length, and on the way that the last one went."""
        earlier_c, earlier_strength = self._heading
        agreement = earlier_strength
        if earlier_c.size:
            agreement += _dot(earlier_c / sizes**2, slope[: len(earlier_c)])
        along_strength = float(np.sign(agreement) / _length(slope / sizes, 1.0))
        return along_strength * slope, along_strength

    def _corrected(
        self, corrections: Corrections, place: Place, normal_c: np.ndarray, normal_strength: float, sizes: np.ndarray
    ) -> tuple[Place, float]:
        """Newton's method across the tangent: where it ends, and how far it went. That is infinite if it failed."""
        distance = 0.0
        for _ in range(_ITERATIONS):
            step, slope = corrections(*place)
            rise = -_dot(normal_c, step) / (_dot(normal_c, slope) + normal_strength)
            change = step + rise * slope
            length = _length(change / sizes, rise)
            distance += length
            if not distance < _ASTRAY * self._stride:
                break
            place = Place(place.c + change, place.strength * float(np.exp(rise)))
            if length < _SETTLED * self._stride:
                return place, distance
        return place, np.inf


def _dot(one: np.ndarray, other: np.ndarray) -> float:
    return np.vdot(one, other).real


def _length(c: np.ndarray, strength: float) -> float:
    return np.sqrt(_dot(c, c) + strength**2)
