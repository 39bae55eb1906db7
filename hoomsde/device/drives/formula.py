"""An envelope given as a formula in time. Unlike a Python function, it tells where to look for its features."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from hoomsde.device.drives.function import Function
from integrators import t
from integrators.equations.choice import IfPositive, parts
from integrators.equations.numeric import evaluate
from integrators.equations.signals import read

Numbers = Mapping[sp.Symbol, Any]
"""For each coefficient, a number or a function of time."""

_FEWEST_POINTS = 4099
_POINTS_PER_RADIAN = 40
_PERIODIC_POINTS = 200_003
"""The fewest for a formula that turns, since that may hide a narrow pulse in each period."""
_MOST_POINTS = 4_000_037
_BISECTIONS = 52
_MOST_LANDMARKS = 256
"""More than that are those of a period, which the even scan resolves."""
_DISTANCES = 2.0 ** -np.arange(10, 34, 0.5)
"""From a landmark, against the duration: from that of the even scan down to where rounding begins."""


class Formula(Function):
    """`expr`, a function of t and of coefficients with these `numbers`."""

    def __init__(self, expr: sp.Expr, numbers: Numbers) -> None:
        super().__init__(_Evaluator(expr, numbers), f"The term {expr}")
        self._expr = expr
        self._numbers = numbers
        self._has_functions = any(callable(value) for value in numbers.values())

    def may_be_lit(self, edges: np.ndarray) -> np.ndarray | slice:
        if self._expr.has(sp.sin, sp.cos, sp.tan) or self._has_functions:  # the scan may have missed a pulse
            return slice(None)
        next_lit = np.searchsorted(self.lit[:, 1], edges[:-1], side="left").clip(max=len(self.lit) - 1)
        return np.flatnonzero(self.lit[next_lit, 0] <= edges[1:])

    def _lit_between(self, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        """However faint a background is beside a short pulse, it may add up to more."""
        return super()._lit_between(times, 1.0 * (values != 0))

    def _even_times(self, start: float, stop: float) -> np.ndarray:
        if self._has_functions:
            return super()._even_times(start, stop)
        radians = max((rate.max() for rate in turning_rates([self._expr], self._numbers, stop)), default=0) * stop
        count = _FEWEST_POINTS
        if radians:
            count = int(np.clip(_POINTS_PER_RADIAN * radians, _PERIODIC_POINTS, _MOST_POINTS))
        return np.linspace(start, stop, count)

    def _telling_times(self, grid: np.ndarray) -> np.ndarray:
        """Ever closer to each time at which a test or a sum within the formula passes through zero."""
        crossing = {part.args[0] for part in parts([self._expr]) if isinstance(part, IfPositive)}
        crossing |= {part for part in parts([self._expr]) if part.is_Add}
        zeros = [_zeros(_Evaluator(each, self._numbers), grid) for each in crossing if each.has(t)]
        landmarks = np.unique(np.concatenate([grid[:1], *zeros]))
        # A pole has no finest scale.
        landmarks = landmarks[np.isfinite(_Evaluator(self._expr, self._numbers).as_it_is(landmarks))]
        if len(landmarks) > _MOST_LANDMARKS:
            return landmarks
        distances = (grid[-1] - grid[0]) * np.concatenate([-_DISTANCES, [0], _DISTANCES])
        return np.add.outer(landmarks, distances).ravel().clip(grid[0], grid[-1])


class _Evaluator:
    """A formula as a function of time, which can be sent to other processes."""

    def __init__(self, expr: sp.Expr, numbers: Numbers) -> None:
        self._expr = expr
        self._numbers = {symbol: value for symbol, value in numbers.items() if expr.has(symbol)}

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """A lone time at which it is not defined, as in sin(t)/t, takes the value just after."""
        values = self.as_it_is(times)
        undefined = ~np.isfinite(values)
        if undefined.any():
            values = np.where(undefined, self.as_it_is(times + 1e-9 * np.max(abs(times)) + 1e-30), values)
        return values

    def as_it_is(self, times: np.ndarray) -> np.ndarray:
        times = np.atleast_1d(times)
        known = {t: times}
        for symbol, value in self._numbers.items():
            known[symbol] = read(symbol.name, value, times) if callable(value) else value
            if symbol.is_real:
                known[symbol] = np.real(known[symbol])
        with np.errstate(all="ignore"):
            return np.broadcast_to(evaluate([self._expr], known)[0], times.shape)


def turning_rates(exprs: list[sp.Expr], numbers: Numbers, duration: float) -> list[np.ndarray]:
    """For each sine or complex exponential of time in `exprs`, how fast it turns: (times, points).

    numbers: every other symbol, as a number or as an array over the points.
    """
    times = np.linspace(0, duration, 257)[:, None]
    rates = []
    for part in parts(exprs):
        if not (isinstance(part, sp.sin | sp.cos | sp.tan | sp.exp) and part.has(t)):
            continue
        if any(callable(numbers[symbol]) for symbol in part.free_symbols - {t}):
            continue
        with np.errstate(all="ignore"):
            (argument,) = evaluate(part.args, {**numbers, t: times})
        phase = np.imag(argument) if isinstance(part, sp.exp) else np.real(argument)
        rate = np.nan_to_num(abs(np.diff(phase, axis=0)) / np.diff(times, axis=0), posinf=0)
        if rate.any():
            rates.append(rate)
    return rates


def _zeros(function: _Evaluator, grid: np.ndarray) -> np.ndarray:
    """Where its real part changes sign, to rounding. A sum with a summit near zero, as (t − 5)² + ε, counts too."""
    values = function.as_it_is(grid).real
    positive = values > 0
    cells = np.flatnonzero(positive[:-1] != positive[1:])
    low, high = grid[cells], grid[cells + 1]
    for _ in range(_BISECTIONS if len(cells) else 0):
        middle = (low + high) / 2
        as_at_low = (function.as_it_is(middle).real > 0) == positive[cells]
        low, high = np.where(as_at_low, middle, low), np.where(as_at_low, high, middle)
    return np.append(high, _summit(grid, values))


def _summit(grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    """That of the parabola through the three values nearest to zero, if it lies among them."""
    nearest = int(np.nan_to_num(abs(values), nan=np.inf).argmin())
    if not 0 < nearest < len(grid) - 1:
        return np.empty(0)
    before, at, after = values[nearest - 1 : nearest + 2]
    with np.errstate(all="ignore"):
        shift = (before - after) / (2 * (before - 2 * at + after))
    if not abs(shift) <= 1:
        return np.empty(0)
    return grid[[nearest]] + shift * (grid[1] - grid[0])
