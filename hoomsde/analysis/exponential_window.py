"""Finds where a mean square grows as A exp(2 λ t) + C, and measures λ there."""

from dataclasses import dataclass

import numpy as np

_POINTS = 120
_STRAIGHTNESS = (0.001, 0.003, 0.01, 0.03)
"""How far the logarithm may stray from its chord, against its rise. The strictest that finds a window is used."""
_LEAST_RISE = 1.0


@dataclass(frozen=True)
class Exponential:
    rate: float
    rate_stderr: float
    start: float
    stop: float


def find_exponential(time: np.ndarray, power: np.ndarray, trajectories: int | None) -> Exponential | None:
    """`power` is a mean square over `trajectories`, or over None without noise. None if it does not grow."""
    early = power[: max(len(power) // 1000, 3)].mean()
    if len(time) < 16 or not power.max() > early * (3 + (20 / np.sqrt(trajectories) if trajectories else 0)):
        return None
    top = max(int(np.argmax(power >= 0.7 * power.max())), 15)
    lag = int(np.clip(top / np.log(power[top] / max(early, 1e-60 * power[top]) + 10) / 2, 1, top // 6))

    # The difference of two running means has the same rate, but neither the offset C nor the ripple at 2Ω.
    starts = np.unique(np.linspace(0, top + 1 - 2 * lag, _POINTS).astype(int))
    rise = np.array([power[k + lag : k + 2 * lag].mean() - power[k : k + lag].mean() for k in starts])
    with np.errstate(divide="ignore", invalid="ignore"):
        level, middles = np.log(rise), time[starts]
    window = _straight_part(middles, level)
    if window is None:
        return None

    t, y, first = middles[window], level[window], starts[window][0]
    whole, *halves = (
        np.polyfit(t[part] - t[0], y[part], 1)[0] / 2
        for part in (slice(None), slice(len(t) // 2 + 1), slice(len(t) // 2, None))
    )
    # Noise still matters early in the window, in proportion to how little has grown by then.
    sampling = (
        np.sqrt(min(early / power[first + lag], 1) / trajectories) / (t[-1] - t[0]) if trajectories else 0.0
    )
    error = float(np.hypot(abs(halves[0] - halves[1]) / 2, sampling))
    last = starts[window][-1] + 2 * lag - 1
    if whole < 4 * error or power[last] < 3 * power[first]:
        return None
    return Exponential(float(whole), error, float(time[first]), float(time[last]))


def _straight_part(time: np.ndarray, level: np.ndarray) -> slice | None:
    """The stretch that rises most while staying straight."""
    found = []
    for first in range(len(time)):
        for last in range(first + max(len(time) // 8, 4), len(time)):
            part = slice(first, last + 1)
            if np.isfinite(level[part]).all() and (rise := level[last] - level[first]) >= _LEAST_RISE:
                chord = level[first] + rise * (time[part] - time[first]) / (time[last] - time[first])
                found.append((abs(level[part] - chord).max() / rise, rise, first, last))
    for straightness in _STRAIGHTNESS:
        if fitting := [candidate[1:] for candidate in found if candidate[0] <= straightness]:
            _, first, last = max(fitting)
            return slice(first, last + 1)
    return None
