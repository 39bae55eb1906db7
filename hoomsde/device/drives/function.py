"""An envelope given as a Python function, whose features must be found by looking."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hoomsde.device.drives.bandwidth import bandwidth
from hoomsde.device.drives.envelopes import Envelope
from hoomsde.device.drives.intervals import lit_between, merge
from hoomsde.errors import InputError, warn

_SCAN_POINTS = 200_001
_MOST_SCAN_POINTS = 4_000_001
_SMOOTH_STRIDE = 128
"""Scan points between knots, where the function is smooth."""
_REPEATED_STRIDE = 97
"""Scan points between those that are read twice."""
_HALVINGS = 30
_MOST_HALVED = 20_000


class Function(Envelope):
    """function(t) on [start, stop]. Its peak is unknown, so infinite, until `for_duration` has scanned it."""

    heights = None

    def __init__(
        self,
        function: Callable[[Any], Any],
        key: str = "drive.function",
        resolution: float = math.inf,
        start: float = -math.inf,
        stop: float = math.inf,
    ) -> None:
        self.function, self.key, self.resolution = function, key, resolution
        self.knots = np.array([start, stop])
        self.peak = math.inf
        self._rate = 1 / resolution
        self._lit = np.array([[start, stop]])
        self._scanned_to: float | None = None

    @property
    def rate(self) -> float:
        return self._rate

    @property
    def lit(self) -> np.ndarray:
        return self._lit

    def __call__(self, t: np.ndarray) -> np.ndarray:
        values = np.zeros(t.shape, complex)
        inside = (t >= self.start) & (t <= self.stop)
        # Overflow in a branch that np.where discards is harmless; what does come out is checked below.
        with np.errstate(all="ignore"):
            values[inside] = self._evaluate(t[inside])
        bad = ~np.isfinite(values)
        if bad.any():
            raise InputError(f"{self.key} is not finite at t = {t[bad][0]:.9g}. Make it finite at all times.")
        return values

    def _evaluate(self, t: np.ndarray) -> np.ndarray:
        try:
            values = np.asarray(self.function(t.copy()), complex) if len(t) > 1 else None
        except Exception:  # Written for one time at a call; a true fault shows again below.
            values = None
        if values is not None and values.shape == t.shape:
            return values
        return np.array([self._evaluate_one(moment) for moment in t], complex)

    def _evaluate_one(self, t: float) -> complex:
        try:
            return complex(self.function(t))
        except Exception as error:
            try:  # Written for arrays only.
                return complex(np.asarray(self.function(np.array([t]))).item())
            except Exception:
                raise InputError(
                    f"{self.key} fails at t = {t:.9g} ({type(error).__name__}: {error}). "
                    "It must take a time and return one number."
                ) from error

    def for_duration(self, duration: float) -> "Function":
        start, stop = max(self.start, 0.0), min(self.stop, duration)
        if self._scanned_to == stop or stop <= start:
            return self
        needed = 2 * (stop - start) / self.resolution
        grid = self._even_times(start, stop)
        on_grid = self(grid)
        self._refuse_if_random(grid[::_REPEATED_STRIDE])
        rough = _rough(on_grid)
        extra, on_extra = self._refine(grid, on_grid, rough[:-1] | rough[1:])
        if len(telling := self._telling_times(grid)):
            extra, on_extra = np.append(extra, telling), np.append(on_extra, self(telling))
        times, order = np.unique(np.append(grid, extra), return_index=True)
        values = np.append(on_grid, on_extra)[order]

        scanned = copy.copy(self)
        scanned._scanned_to = stop
        scanned.peak = 1.01 * float(np.abs(values).max())  # The summit lies between samples.
        ends = [self.start, self.stop]
        scanned.knots = np.unique(np.concatenate([ends, grid[::_SMOOTH_STRIDE], grid[rough], extra]))
        if needed <= _MOST_SCAN_POINTS:
            scanned._lit = merge(np.concatenate([self._lit_between(times, values), [[stop, self.stop]]]))
        if math.isinf(self.resolution):
            scanned._rate = bandwidth(times, values)
        if scanned.peak == 0 and not len(telling):
            warn(
                f"{self.key} is zero at all {len(grid)} times tried. "
                "If it holds a narrower pulse, give its shortest time scale as resolution."
            )
        return scanned

    def _even_times(self, start: float, stop: float) -> np.ndarray:
        needed = 2 * (stop - start) / self.resolution
        return np.linspace(start, stop, int(np.clip(needed, _SCAN_POINTS, _MOST_SCAN_POINTS)))

    def _telling_times(self, grid: np.ndarray) -> np.ndarray:
        """Further times at which to look, if anything is known of where features lie between those of the `grid`."""
        return np.empty(0)

    def _lit_between(self, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        return lit_between(times, values)

    def _refuse_if_random(self, times: np.ndarray) -> None:
        first, second = self(times), self(times)
        differs = np.abs(first - second) > 1e-12 * np.abs(first)
        if differs.any():
            raise InputError(
                f"{self.key} gives different values when it is asked twice for t = {times[differs][0]:.9g}, as random "
                "numbers do. It must depend on time alone: write noise as a term of the equations, or draw the "
                "numbers once and interpolate between them."
            )

    def _refine(self, grid: np.ndarray, values: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """More samples in the chosen cells, halving those that are not straight: jumps and narrow pulses."""
        low, high, at_low, at_high = grid[:-1][cells], grid[1:][cells], values[:-1][cells], values[1:][cells]
        peak = np.abs(values).max()
        times, samples = [np.empty(0)], [np.empty(0, complex)]
        for _ in range(_HALVINGS):
            if len(low) == 0:
                break
            middle = (low + high) / 2
            at_middle = self(middle)
            peak = max(peak, np.abs(at_middle).max())
            bent = np.abs(at_middle - (at_low + at_high) / 2) > 1e-5 * peak
            middle, at_middle = middle[bent], at_middle[bent]
            times.append(middle)
            samples.append(at_middle)
            if len(middle) > _MOST_HALVED:
                break
            low, at_low = np.append(low[bent], middle), np.append(at_low[bent], at_middle)
            high, at_high = np.append(middle, high[bent]), np.append(at_middle, at_high[bent])
        return np.concatenate(times), np.concatenate(samples)


def _rough(values: np.ndarray) -> np.ndarray:
    """Where evenly spaced samples do not lie on a cubic."""
    return np.pad(np.abs(np.diff(values, 4)) > 1e-10 * np.abs(values).max(), 2, mode="edge")
