"""A Lorentzian on a flat floor, fitted to a Welch spectrum through its window."""

from dataclasses import dataclass, field

import numpy as np

from hoomsde.analysis.window import BIN_CORRELATION, windowed_lorentzian
from hoomsde.common.report import Report, Section
from hoomsde.common.text_table import with_error
from hoomsde.errors import InputError, warn
from hoomsde.results.result import Result, Source, as_result

_PARAMETERS = ("center", "width", "area", "floor", "skew")
_WIDTHS_FITTED = 6
_FEWEST_BINS = 12
_SMOOTH_ENOUGH = 0.15
"""The relative error at which a peak and its width can be read off."""
_MOST_SMOOTHING = 6
"""Bins on each side."""


@dataclass(frozen=True)
class LineFit(Report):
    """S = floor + area (width + 2 skew δ) / (δ² + width²/4) with δ = ω − center. The line's ∫ S dω/2π is `area`."""

    drawn_by = "hoomsde.plots.spectra:fit_figure"

    center: float
    center_stderr: float
    width: float
    """The full width at half maximum, with the window's broadening taken out."""
    width_stderr: float
    area: float
    area_stderr: float
    floor: float
    floor_stderr: float
    skew: float
    """Interference with other lines tilts this one. Left out of the fit, that would move its centre."""
    skew_stderr: float
    misfit: float
    """The rms residual in units of its error. Well above 1, the line is no Lorentzian."""
    fitted: tuple[Result, str, np.ndarray] = field(repr=False, compare=False)
    """The result, the name of its spectrum, and the bins that were used."""

    def as_dict(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if name != "fitted"}

    def sections(self) -> list[Section]:
        values = self.as_dict()
        rows = [[name, with_error(values[name], values[f"{name}_stderr"])] for name in _PARAMETERS]
        units = self._units()
        rows = [[name, f"{value} {units.get(name, '')}".rstrip()] for name, value in rows]
        return [([], [*rows, ["misfit / error", f"{self.misfit:.2f}"]])]

    def _units(self) -> dict[str, str]:
        """A mode's area is a number of quanta, and that of the light which leaves is a flux of them."""
        result, variable, _ = self.fitted
        rate, time = result.datasets["spectra/omega"].units, result.datasets["time"].units
        if result.kind != "run":
            area, floor = f"(unit of {variable})²", f"(unit of {variable})² × {time}"
        elif result.roles.is_output(variable):
            area, floor = f"quanta per {time}", "quanta"
        else:
            area, floor = "quanta", f"quanta × {time}"
        return {"center": rate, "width": rate, "area": area, "floor": floor}


def fit_line(
    source: Source, variable: str | None = None, center: float | None = None, span: float | None = None
) -> LineFit:
    """Fits the highest peak of a spectrum, or the one nearest to the angular frequency `center`.

    `span` is the whole range fitted; left out, it is a dozen widths.
    """
    if span is not None and not span > 0:
        raise InputError(f"span = {span:g} must be positive. Leave it out to fit a dozen widths.")
    result = as_result(source)
    spectra, names = result.spectra, result.spectrum_names
    variable = variable or next(iter(names), "")
    if not names:
        raise InputError("The result has no spectra. Ask for them with output.spectra, as a pulsed run must.")
    if variable not in names or spectra[variable].ndim > 1:
        raise InputError(f'The result has no single spectrum "{variable}". It has: {", ".join(names)}.')
    omega, density, error = spectra["omega"], spectra[variable], spectra[f"{variable}_stderr"]
    if center is not None and not omega[0] <= center <= omega[-1]:
        raise InputError(
            f"center = {center:g} lies outside the spectrum, which spans {omega[0]:g} to {omega[-1]:g} (angular)."
        )
    if not (error > 0).all():
        raise InputError("A spectrum without noise, or without survivors, has no line shape to fit.")
    bin_width = omega[1] - omega[0]
    smooth, smooth_error = _smoothed(density, error)
    peak, bins_wide = _find_peak(omega, smooth, smooth_error, center, span)
    half = max(span / 2 / bin_width if span else _WIDTHS_FITTED * bins_wide, _FEWEST_BINS / 2)
    inside = abs(np.arange(len(omega)) - peak) <= half
    x, y, height = (omega[inside] - omega[peak]) / bin_width, density[inside] / smooth[peak], smooth[peak]
    relative = float(1 / np.mean((density / error)[inside]))
    values, errors, misfit = _least_squares(x, y, smooth[inside] / height, relative, bins_wide)
    if values[2] < 4 * errors[2] or values[1] < 2 * errors[1] or abs(values[0]) > 0.9 * half:
        warn("No resolved line stands clear of the noise there. Check center, span and zoom, or run for longer.")
    elif misfit > 1 + 6 / np.sqrt(len(y)):
        warn(f"The line is no single Lorentzian: the misfit is {misfit:.1f} times the error. Try a narrower span.")
    scales = np.array([bin_width, bin_width, bin_width * height, height, 1])
    values, errors = values * scales + [omega[peak], 0, 0, 0, 0], errors * scales
    named = dict(zip(_PARAMETERS, values.tolist(), strict=True))
    named |= {f"{name}_stderr": error for name, error in zip(_PARAMETERS, errors.tolist(), strict=True)}
    return LineFit(**named, misfit=misfit, fitted=(result, variable, inside))


def _least_squares(
    x: np.ndarray, y: np.ndarray, smooth: np.ndarray, relative: float, width: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The parameters, their errors and the misfit, for a peak of height 1 near x = 0, with x in bins.

    `smooth` is y with less noise, to begin from.
    """
    from scipy.optimize import least_squares

    def model(p: np.ndarray) -> np.ndarray:
        return p[3] + p[2] * windowed_lorentzian(x, p[0], p[1], 2 * np.pi, skew=p[4])

    # Errors go with the true value. Weighting by the measured one would favour bins that came out low.
    values, weights = np.array([0, width, (1 - smooth.min()) * width / 4, smooth.min(), 0]), smooth
    bounds = [x[0], 1e-4, -np.inf, -np.inf, -3], [x[-1], np.inf, np.inf, np.inf, 3]
    for _ in range(4):
        fit = least_squares(lambda p, w=weights: (model(p) - y) / (relative * w), values, bounds=bounds, x_scale="jac")
        values, weights = fit.x, np.maximum(model(fit.x), smooth.min() / 2)
    misfit = float(np.sqrt(2 * fit.cost / max(len(y) - len(values), 1)))
    variances = np.diag(np.linalg.pinv(fit.jac.T @ fit.jac, rcond=1e-30)) * BIN_CORRELATION
    return values, np.sqrt(abs(variances)) * max(misfit, 1), misfit


def _smoothed(density: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over as many bins as it takes, with few trajectories, for chance not to pass for a peak or for its edge."""
    relative = 1 / np.mean(density / error)
    reach = min(int(BIN_CORRELATION * (relative / _SMOOTH_ENOUGH) ** 2 / 2), _MOST_SMOOTHING)
    weights = np.full(2 * reach + 1, 1 / (2 * reach + 1))
    mean, mean_error = (np.convolve(np.pad(y, reach, mode="edge"), weights, "valid") for y in (density, error))
    return mean, mean_error * min(np.sqrt(BIN_CORRELATION / len(weights)), 1)


def _find_peak(
    omega: np.ndarray, density: np.ndarray, error: np.ndarray, center: float | None, span: float | None
) -> tuple[int, float]:
    """The peak's bin, and roughly its width in bins."""
    from scipy.signal import find_peaks

    peak = int(np.argmax(density))
    if center is not None:
        candidates, found = find_peaks(density, prominence=0)
        candidates = candidates[found["prominences"] > 8 * error[candidates]]
        if span:
            candidates = candidates[abs(omega[candidates] - center) <= span / 2]
        candidates = candidates if len(candidates) else np.array([np.argmin(abs(omega - center))])
        peak = int(candidates[np.argmin(abs(omega[candidates] - center))])
    low = np.flatnonzero(density < (density[peak] + min(np.median(density), density[peak])) / 2)
    left, right = low[low < peak].max(initial=0), low[low > peak].min(initial=len(density))
    return peak, max(float(right - left - 1), 1.0)
