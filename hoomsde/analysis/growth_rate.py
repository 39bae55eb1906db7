"""How fast a run grows away from its working point, and what it settles into."""

from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hoomsde.analysis.exponential_window import find_exponential
from hoomsde.analysis.lyapunov_exponent import lyapunov
from hoomsde.errors import warn
from hoomsde.result import Result, Source, single_run
from hoomsde.text_table import table, with_error
from hoomsde.theory.limit_cycle import limit_cycles
from hoomsde.theory.reporting import eigenvalues
from hoomsde.theory.spectra import is_mean_field_hierarchy, point_of
from hoomsde.theory.stationary import Linearised

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LATE = 0.2
"""The share of the run, at its end, in which saturation is sought."""


@dataclass
class Growth:
    """Rates are of amplitudes, not energies, and angular. None marks what the run does not show."""

    result: Result = field(repr=False)
    power: np.ndarray = field(repr=False)
    """E|x − x̄|² against time, for as long as every trajectory remains."""
    variable: str
    predicted: float
    """The largest real part of the model's eigenvalues."""
    predicted_mean_square: float | None
    """The rate of √E|x|², which multiplicative noise raises. This is what `rate` measures."""
    growing: bool = False
    rate: float | None = None
    rate_stderr: float | None = None
    window: tuple[float, float] | None = None
    saturation: float | None = None
    """The rms distance of b from the centre of its orbit."""
    saturation_stderr: float | None = None
    saturation_predicted: float | None = None
    """The nearest stable cycle of the Bessel-series power balance."""
    saturation_frequency: float | None = None
    onset_mean: float | None = None
    onset_spread: float | None = None
    """The standard deviation of when kept trajectories reach half of the amplitude that all of them reach."""
    escaped: int = 0
    lyapunov: float | None = None
    lyapunov_stderr: float | None = None
    motion: str | None = None

    def as_dict(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.repr} | {"verdict": self.verdict}

    @property
    def verdict(self) -> str:
        if self.growing:
            end = (
                ", and saturates"
                if self.saturation
                else ", until trajectories diverge"
                if self.escaped
                else ""
            )
            return f"{self.variable} grows exponentially{end}."
        if self.escaped:
            return "Trajectories diverge, but too few samples come before that to give a rate. Shorten run.sample_interval."
        if self.saturation:
            return "Nothing grows: the run is on a self-sustained oscillation throughout."
        if self.predicted > 0:
            remedy = f"run for at least {6 / self.predicted:.3g}, from near the working point, with noise or a small displacement"
            return f"Nothing grows exponentially in this run, though the working point is unstable: {remedy}."
        return "Nothing grows: the device is stable."

    def __str__(self) -> str:
        rows = [
            ("measured rate", self.rate, self.rate_stderr),
            ("predicted by eigenvalues", self.predicted, None),
            ("predicted for the mean square", self.predicted_mean_square, None),
            ("saturation amplitude", self.saturation, self.saturation_stderr),
            ("predicted by power balance", self.saturation_predicted, None),
            ("saturation frequency", self.saturation_frequency, None),
            ("onset time and its spread", self.onset_mean, self.onset_spread),
            (f"Lyapunov exponent ({self.motion})", self.lyapunov, self.lyapunov_stderr),
        ]
        lines = [[label, with_error(value, error)] for label, value, error in rows if value is not None]
        if self.window:
            lines.insert(1, ["fitted between t =", f"{self.window[0]:.4g} and {self.window[1]:.4g}"])
        units = "Rates are in 1/s, frequencies in rad/s, times in s." if self.result.setup.si else ""
        return f"{self.verdict} {units}".rstrip() + "\n" + table([], lines)

    def figure(self) -> "Figure":
        from hoomsde.plots.instability import growth_figure

        return growth_figure(self)


def growth(source: Source, with_lyapunov: bool = True) -> Growth:
    """Measures the growth of a result, or of the file of that name, beside what theory predicts."""
    result = single_run(source)
    setup, noisy = result.setup, bool(result.attributes["noisy"])
    for message in result.warnings:
        if "run.step" in message:  # growth that may be the integrator's
            warn(message)
    if not setup.drive.constant:
        warn("The drive depends on time. Predictions are for a constant drive at its peak.")
    # A mean-field hierarchy's b feels no light, so its instability shows in a.
    variable = "a" if is_mean_field_hierarchy(setup.model) or setup.model.name == "ho6" else "b"
    point, count = point_of(setup), int(result["remaining"][0])
    centre, whole = getattr(point, variable), result["remaining"] == count
    power = _power_about(result, variable, centre)[whole]
    predicted: float = float(eigenvalues(setup)[0].real)
    mean_square: float | None = predicted
    if is_mean_field_hierarchy(setup.model) and setup.model.noise == "multiplicative":
        mean_square = Linearised(setup.model, setup.system, point).mean_square_rate()
    found = Growth(result, power, variable, predicted, mean_square, escaped=len(result["escape/time"]))

    if fit := find_exponential(result.time[whole], power, count if noisy else None):
        found = replace(
            found, growing=True, rate=fit.rate, rate_stderr=fit.rate_stderr, window=(fit.start, fit.stop)
        )
    if variable == "b" and not found.escaped and not setup.model.name.startswith("linear"):
        _measure_saturation(found)
    if found.growing:
        _measure_onsets(found, centre)
    if with_lyapunov and not setup.drive.pulsed:
        found.lyapunov, found.lyapunov_stderr, found.motion = lyapunov(result)
    return found


def _power_about(result: Result, variable: str, centre: complex) -> np.ndarray:
    count = result["remaining"]
    return (
        np.nan_to_num(result.variance(variable)) * (1 - 1 / np.maximum(count, 1))
        + abs(result.mean[variable] - centre) ** 2
    )


def _measure_saturation(found: Growth) -> None:
    result, setup = found.result, found.result.setup
    system, late = setup.system, slice(int((1 - _LATE) * len(result.time)), None)
    if len(result.time[late]) < 10:
        return
    # The mean force fixes the centre, even where samples fall at the same phase of every period.
    centre = (
        1j * system.g0 * result.occupation("a")[0][late].mean() / (1j * system.omega_m + system.gamma_m / 2)
    )
    power = _power_about(result, "b", centre)[late]
    if not (
        found.growing or (setup.run.initial != "steady" and power.mean() > 100 * (system.n_thermal + 0.5))
    ):
        return
    if abs(result.mean["b"][late].mean() - centre) ** 2 + (1e-4 * abs(centre)) ** 2 > power.mean():
        return  # it has come to rest on another branch
    blocks = np.array([part.mean() for part in np.array_split(power / power.mean(), 10)])
    slope, level = np.polyfit(np.arange(10), blocks, 1)
    scatter = float(np.std(blocks - level - slope * np.arange(10), ddof=2))
    # A high-Q oscillator changes little in any short time, so the drift is also held against its own damping.
    allowed = 0.02 * min(system.gamma_m * _LATE * result.time[-1], 1)
    if abs(10 * slope) > allowed + 3 * min(scatter, 0.1):
        return
    found.saturation = amplitude = float(np.sqrt(power.mean()))
    sampling = np.nan_to_num(result.mean_square["b_stderr"][late].mean()) / power.mean()
    found.saturation_stderr = amplitude / 2 * float(np.hypot(sampling, np.std(blocks)))
    if setup.drive.constant:
        cycles = [
            cycle.amplitude
            for cycle in limit_cycles(system, setup.drive.steady, 2 * amplitude)
            if cycle.stable
        ]
        found.saturation_predicted = min(cycles, key=lambda cycle: abs(cycle - amplitude), default=None)
    if len(paths := result.trajectories["b"][:, late]):
        time = result.time[late]
        phases = np.unwrap(np.angle((paths - centre) * np.exp(1j * system.omega_m * time)))
        found.saturation_frequency = float(system.omega_m - np.polyfit(time - time[0], phases.T, 1)[0].mean())


def _measure_onsets(found: Growth, centre: complex) -> None:
    result = found.result
    distance = abs(result.trajectories[found.variable] - centre)
    if len(distance) > 1 and result.attributes["noisy"]:
        onsets = result.time[np.argmax(distance >= distance.max(axis=1).min() / 2, axis=1)]
        found.onset_mean, found.onset_spread = float(onsets.mean()), float(onsets.std(ddof=1))
