"""Where positive-P holds, and when a run cannot be trusted: it has lost trajectories, or a few outweigh the rest.

Its means are exact only if the distribution falls off faster than any power. Spikes are a first sign that it does not.
"""

from collections.abc import Sequence

import numpy as np

from hoomsde.common.dataset import Datasets
from hoomsde.device.device import Device

_MOST_SHIFT = 0.15
"""Of a cavity's line by one photon, over κ. Beyond this, runs beside QuTiP lose trajectories even in weak light."""
_MOST_COUPLING = 0.25
"""g0/κ, as far as it has been held against QuTiP."""
_FEWEST_TO_TELL = 128
"""Trajectories. Runs of 16 missed heavy tails that those of 128 found."""

_HEAVY = 100
"""The variance of |v|² over its squared mean. A Gaussian has 1 to 2, and N trajectories can show at most N."""
_LEAST_HEAVY = 16
_FAINT = 0.01
_REMEDY = (
    "Its errors do not show that, so it cannot be trusted. More trajectories or a shorter step will not help. Use a "
    "shorter run.duration, a weaker drive, more damping or a smaller g0 or kerr; or else a master equation."
)


def within_reach(device: Device) -> bool:
    """Whether one photon shifts each cavity little enough, by |K| + Σ 2 g0²/Ω, at every point."""
    frequencies = {mirror.name: mirror.omega_m for mirror in device.mechanics}
    for cavity in device.cavities:
        shift = 0.0
        for term in (term for term in device.terms if term.modes[:1] == (cavity.name,)):
            strength = abs(term.strength)
            if term.kind == "kerr":
                shift = shift + strength
            if term.kind == "g0":
                shift = shift + 2 * strength**2 / frequencies[term.modes[1]]
                if np.any(strength > _MOST_COUPLING * cavity.kappa):
                    return False
        if np.any(shift > _MOST_SHIFT * cavity.kappa):
            return False
    return True


def tail_doubts(modes: Sequence[str], devices: Sequence[Device], datasets: Datasets) -> list[str]:
    if len(lost := datasets["escape/time"].values):
        return [f"This positive-P result is biased: it lost trajectories, from t = {lost.min():.4g} on. {_REMEDY}"]
    time, count = datasets["time"].values, datasets["remaining"].values
    for name in modes:
        power, error = (datasets[f"positive_p/mean_square/{name}{suffix}"].values for suffix in ("", "_stderr"))
        heavy = error**2 * count > power**2 * np.clip(count / 2, _LEAST_HEAVY, _HEAVY)
        if (spikes := (heavy & (power > _FAINT * power.max(axis=1, keepdims=True))).any(axis=0)).any():
            return [
                f"This positive-P result may be biased: {name} has heavy tails, and at t = {time[spikes][0]:.4g} a few "
                f"trajectories outweigh all others. {_REMEDY}"
            ]
    if count.min() < _FEWEST_TO_TELL and not all(within_reach(device) for device in devices):
        return [
            "This positive-P result may be biased: g0 or kerr is so large that trajectories can run away, and "
            f"{count.min():g} are too few to show it. Use run.trajectories = 1024 to find out, or a master equation."
        ]
    return []
