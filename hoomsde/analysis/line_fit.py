"""A Lorentzian on a flat floor, fitted to a Welch spectrum through its window."""

from dataclasses import asdict, dataclass

import numpy as np

from hoomsde.analysis.window import BIN_CORRELATION, windowed_lorentzian
from hoomsde.errors import InputError, warn
from hoomsde.result import Source, as_result
from hoomsde.text_table import table, with_error

_WIDTHS_FITTED = 6
_FEWEST_BINS = 12


@dataclass(frozen=True)
class LineFit:
    """S = floor + area × width / ((ω − center)² + width²/4), so that the line's ∫ S dω/2π is `area`."""

    center: float
    center_stderr: float
    width: float
    """The full width at half maximum, with the window's broadening taken out."""
    width_stderr: float
    area: float
    area_stderr: float
    floor: float
    floor_stderr: float
    misfit: float
    """The rms residual in units of its error. Well above 1, the line is no Lorentzian."""

    def as_dict(self) -> dict[str, float]:
        return asdict(self)

    def __str__(self) -> str:
        values = self.as_dict()
        rows = [
            [name, with_error(values[name], values[f"{name}_stderr"])]
            for name in ("center", "width", "area", "floor")
        ]
        return table([], [*rows, ["misfit / error", f"{self.misfit:.2f}"]])


def fit_line(
    source: Source, variable: str | None = None, center: float | None = None, span: float | None = None
) -> LineFit:
    """Fits the highest peak of a spectrum, or the one nearest to the angular frequency `center`.

    `span` is the whole range fitted; left out, it is a dozen widths.
    """
    from scipy.optimize import least_squares

    spectra = as_result(source).spectra
    names = [name for name in spectra if name != "omega" and not name.endswith("_stderr")]
    variable = variable or next(iter(names), "")
    if variable not in names or spectra[variable].ndim > 1:
        raise InputError(
            f'The result has no single spectrum "{variable}". It has: {", ".join(names) or "none"}.'
        )
    omega, density, error = spectra["omega"], spectra[variable], spectra[f"{variable}_stderr"]
    if center is not None and not omega[0] <= center <= omega[-1]:
        raise InputError(
            f"center = {center:g} lies outside the spectrum, which runs from {omega[0]:g} to {omega[-1]:g}."
        )
    if not error.all():
        raise InputError("A spectrum without noise has no line shape to fit.")
    bin_width = omega[1] - omega[0]
    peak, bins_wide = _find_peak(omega, density, error, center, span)
    half = max(span / 2 / bin_width if span else _WIDTHS_FITTED * bins_wide, _FEWEST_BINS / 2)
    inside = abs(np.arange(len(omega)) - peak) <= half
    x, y, height = (omega[inside] - omega[peak]) / bin_width, density[inside] / density[peak], density[peak]
    relative = float(np.sqrt(np.mean((error / density)[inside] ** 2)))

    def model(p: np.ndarray) -> np.ndarray:
        return p[3] + p[2] * windowed_lorentzian(x, p[0], p[1], 2 * np.pi)

    # Errors go with the true value. Weighting by the measured one would favour bins that came out low.
    values, weights = np.array([0, bins_wide, (1 - y.min()) * bins_wide / 4, y.min()]), y
    for _ in range(4):
        bounds = [x[0], 1e-4, -np.inf, -np.inf], [x[-1], np.inf, np.inf, np.inf]
        fit = least_squares(
            lambda p, w=weights: (model(p) - y) / (relative * w), values, bounds=bounds, x_scale="jac"
        )
        values, weights = fit.x, np.maximum(model(fit.x), y.min() / 2)
    misfit = float(np.sqrt(2 * fit.cost / (len(y) - 4)))
    errors = np.sqrt(np.diag(np.linalg.pinv(fit.jac.T @ fit.jac, rcond=1e-30)) * BIN_CORRELATION) * max(
        misfit, 1
    )
    if values[2] < 4 * errors[2] or values[1] < 2 * errors[1]:
        warn(
            "No resolved line stands clear of the noise there. Use more trajectories, or a longer output.segment."
        )
    elif misfit > 1 + 6 / np.sqrt(len(y)):
        warn(
            f"The line is no single Lorentzian: the misfit is {misfit:.1f} times the error. Try a narrower span."
        )
    scales = np.array([bin_width, bin_width, bin_width * height, height])
    pairs = np.stack([values * scales + [omega[peak], 0, 0, 0], errors * scales], axis=1)
    return LineFit(*pairs.ravel().tolist(), misfit)  # type: ignore[call-arg]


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
