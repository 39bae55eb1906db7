"""The self-sustained oscillation in which a run of the untruncated equations ends, if it does."""

from typing import NamedTuple

import numpy as np

from hoomsde.analysis.origin import Origin
from hoomsde.results.result import Result
from hoomsde.theory.instability import balanced_amplitude, displacement, thermal_power

_LATE = 0.2
"""The share of the run, at its end, that is looked at."""
_BLOCKS = 10
_ABOVE_THERMAL = 30
"""How far the power must exceed what noise alone sustains at a stable point."""


class Saturation(NamedTuple):
    amplitude: float
    stderr: float
    predicted: float | None
    frequency: float | None


def power_about(result: Result, variable: str, centre: np.ndarray) -> np.ndarray:
    """E|x − centre|² against time."""
    scatter = np.nan_to_num(result.variance(variable)) * (1 - 1 / np.maximum(result["remaining"], 1))
    return scatter + abs(result.mean[variable] - centre) ** 2


def find_saturation(result: Result, origin: Origin, name: str, grew: bool) -> Saturation | None:
    """None if the variable ends at rest, in thermal motion, shaken by another, or while its amplitude still changes."""
    setup, since = result.setup, result.time - result.time[0]
    late = slice(int((1 - _LATE) * len(since)), None)
    if len(since[late]) < _BLOCKS:
        return None
    mirrors = {mirror.name: mirror for mirror in setup.device.mechanics} if setup.device else {}
    photons = {cavity: float(result.occupation(cavity)[0][late].mean()) for cavity in result.roles.cavities if mirrors}
    # The mean force gives the centre far better than an average over a few samples does.
    forced, centre = displacement(setup, name, photons), origin.centre(name, since)
    rest = origin.model.operating_point.named(origin.model.operating_point.centre)[name][0]
    if forced is None:
        centre = centre + (result.mean[name] - centre)[late].mean()
    else:
        centre = forced + (centre - rest if np.ptp(centre) else 0 * centre)
    power, paths = power_about(result, name, centre)[late], (result.trajectories[name] - centre)[:, late]

    # Trajectories at rest on different branches differ in position alone, so velocity tells if they swing.
    swing = paths.var(axis=1) if len(paths) else power
    if len(paths) and name in mirrors:
        tilt = mirrors[name].gamma_m / (2 * mirrors[name].omega_m) if mirrors[name].rotating else 0.0
        swing = 2 * (paths.imag - tilt * paths.real) ** 2
    elif name in mirrors and origin.rate > 0 and not origin.oscillates(name):
        return None  # a static instability parts them so, and none was kept to tell by
    thermal = max(thermal_power(setup, name), origin.model.start.variance[name][0] if len(mirrors) > 1 else 0)
    each = swing.reshape(max(len(paths), 1), -1).mean(axis=1)  # a few that swing among many at rest are no cycle
    if not np.median(each) > _ABOVE_THERMAL * thermal + (1e-4 * abs(centre).max()) ** 2:
        return None
    relaxation = min(
        mirrors[name].gamma_m if name in mirrors else np.inf, 2 * abs(origin.predicted(name) or origin.rate)
    )
    blocks = np.array([part.mean() for part in np.array_split(power / power.mean(), _BLOCKS)])
    if not _is_steady(blocks, relaxation * since[-1], grew):
        return None
    frequency = _frequency(since[late], paths, mirrors[name].omega_m if name in mirrors else 0.0)
    if frequency and name in mirrors:
        miss = {other: abs(mirror.omega_m - frequency) for other, mirror in mirrors.items()}
        if miss[name] > 10 * min(miss.values()) and not grew:
            return None

    amplitude = float(np.sqrt(power.mean()))
    sampling = np.nan_to_num(result.mean_square[f"{name}_stderr"][late].mean())
    if len(paths) > 1:  # that is a bound, since most of the scatter at one time averages out over a period
        sampling = (abs(paths) ** 2).mean(axis=1).std(ddof=1) / np.sqrt(result["remaining"][0])
    error = amplitude / 2 * float(np.hypot(sampling / power.mean(), np.std(blocks)))
    predicted = balanced_amplitude(setup, amplitude, frequency, photons) if name in mirrors else None
    return Saturation(amplitude, error, predicted, frequency)


def _is_steady(blocks: np.ndarray, lifetimes: float, grew: bool) -> bool:
    """A slow oscillator changes little in any short time, so it must also have had time to change."""
    slope, level = np.polyfit(np.arange(_BLOCKS), blocks, 1)
    scatter = float(np.std(blocks - level - slope * np.arange(_BLOCKS), ddof=2))
    relaxed = lifetimes > 3
    allowed = 0.01 * min(_LATE * lifetimes, 1) + min(3 * scatter, 0.3 if relaxed else 0.002)
    return abs(_BLOCKS * slope) <= allowed and (relaxed or grew)


def _frequency(time: np.ndarray, paths: np.ndarray, omega: float) -> float | None:
    """From the phase against e^{−iΩt}, which sparse samples still follow while δΩ · interval is under π."""
    if not (len(paths) and np.iscomplexobj(paths)):
        return None
    phases = np.unwrap(np.angle(paths * np.exp(1j * omega * time)))
    return float(omega - np.polyfit(time - time[0], phases.T, 1)[0].mean())
