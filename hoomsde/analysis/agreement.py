"""Whether a measured curve and a theory differ by more than sampling error."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hoomsde.analysis.line_shapes import Line, lines_of
from hoomsde.analysis.window import BIN_CORRELATION

FALSE_ALARM = 1e-4
"""The chance that a correct theory is said to disagree."""
ALLOWANCE = 0.005
"""Relative, for spectra and variances. It covers the step's error and the aliasing of far tails."""
_FEWEST_TRAJECTORIES = 30
_WRONG_WIDTH = 1 / 6
"""The lesser way of being off by a factor of 1.2. A spectrum agrees only if that is ruled out for each strong line."""
_RULED_OUT = 2.33
"""Standard errors: a wrong width gets by once in a hundred times."""
_STRONG = 1.0
"""A strong line at least doubles its floor."""
_ABOVE_NOISE = 10
"""Errors. Among 10⁴ bins, noise alone spans 8 from its lowest to its highest."""
_UNRESOLVED = 1.5
"""Bins of half width."""
_PARTS = 7, 15
"""Into how many a line is cut, to test its shape. They are odd, so that one holds the peak."""
_FEWEST_IN_A_PART = 3
_VERY_NOISY = 0.25
"""The relative error of a bin."""
_LEVEL_BINS = 4
"""On each side."""

Estimate = tuple[np.ndarray, np.ndarray]
"""Values, and their standard errors."""


@dataclass(frozen=True)
class Agreement:
    """One measured curve beside one theory, both on `axis`."""

    variable: str
    theory: str
    axis: np.ndarray
    measured: np.ndarray
    error: np.ndarray
    predicted: np.ndarray
    verdict: str
    """"agrees", "disagrees" or "too noisy to tell"."""
    tolerance: np.ndarray
    """What the verdict holds a difference against: the standard error and the step's allowance, in quadrature."""
    spectral: bool = False

    @property
    def residuals(self) -> np.ndarray:
        """The differences in units of the tolerance; NaN where there is none."""
        return (self.measured - self.predicted) * (1 / np.where(self.tolerance > 0, self.tolerance, np.nan))

    @property
    def misfit(self) -> float | None:
        """The rms residual: about 1 for a correct theory, and less where the allowance outweighs the error."""
        known = np.asarray(self.residuals)[self.tolerance > 0]
        return float(np.sqrt(np.mean(abs(known) ** 2))) if len(known) else None

    @property
    def largest_ratio(self) -> float | None:
        """The largest factor, either way, between two positive curves, where the measured one is above its noise."""
        measured, predicted = self.measured, self.predicted
        if measured.ndim != 1 or np.iscomplexobj(measured):
            return None
        clear = (measured > 3 * self.error) & (predicted > 1e-9 * measured) & (measured > 1e-9 * measured.max())
        if not self.spectral:  # occupations pass through zero, where a ratio is noise alone
            clear &= np.minimum(measured, predicted) > 1e-3 * predicted.max() + 5 * self.error
        return float(np.exp(abs(np.log(measured[clear] / predicted[clear])).max())) if clear.any() else None

    def as_dict(self) -> dict[str, object]:
        summary = {name: getattr(self, name) for name in ("variable", "theory", "misfit", "largest_ratio", "verdict")}
        numbers = ("measured", "error", "predicted") if self.measured.ndim == 0 else ()
        return summary | {name: float(getattr(self, name)) for name in numbers}


def critical_ratio(tests: int, count: float = np.inf) -> float:
    """How many standard errors tell. It is Bonferroni's bound, which holds however the tests are correlated.

    Means of `count` squares are skewed, and their errors with them, by about 1/√count.
    """
    normal = -NormalDist().inv_cdf(FALSE_ALARM / 2 / tests)
    return normal * (1 + normal / max(count, 1) ** 0.5)


def over_bands(values: np.ndarray, errors: np.ndarray, correlation: float = BIN_CORRELATION) -> Estimate:
    """Every bin, then means over ever wider bands. These overlap by half, so that no line is always split."""
    means, variances = [], []
    for size in (2**k for k in range(len(values).bit_length())):
        mean, variance = (sliding_window_view(x, size)[:: max(size // 2, 1)].mean(axis=1) for x in (values, errors**2))
        means.append(mean)
        variances.append(variance / size * (correlation if size > 1 else 1))
    return np.concatenate(means), np.sqrt(np.concatenate(variances))


@dataclass(frozen=True)
class _Ratio:
    """A measured spectrum over the predicted one, with the relative error of each. A run, as a prediction, has one."""

    omega: np.ndarray
    values: np.ndarray
    of_measured: np.ndarray
    of_predicted: np.ndarray
    gain_fitted: bool
    correlation: float
    """As BIN_CORRELATION, for the measured bins."""

    def bands_differ(self) -> bool:
        """Whether any bin, or the mean over any band, is off. Half of the false alarms are spent here."""
        ratio, above = over_bands(self.values, self.of_measured, self.correlation)
        below = over_bands(self.values, self.of_predicted)[1]
        allowed = np.clip(1, ratio - ALLOWANCE, ratio + ALLOWANCE)
        # A mean of squares is skewed, but its cube root is normal (Wilson and Hilferty), and Paulson gives the ratio
        # of two. So a lone bin that is far off tells, even where the errors are large.
        root = np.cbrt(allowed)
        difference = (1 - below**2 / 9) * root - (1 - above**2 / 9)
        error = np.hypot(above, root * below) / 3
        return bool(((allowed != 1) & (abs(difference) > critical_ratio(2 * len(ratio)) * error)).any())

    def changes(self, line: Line) -> dict[str, "_Change"]:
        """By how much the line differs in each way, as least squares find it."""
        repeats = self._repeats(line)
        return {name: self._change(line, pattern, repeats) for name, pattern in line.patterns().items()}

    def shape_differs(self, line: Line, parts: int, chance: float) -> bool:
        """By χ² over so many parts of the line, about their common level. This needs no Lorentzian."""
        from scipy.special import chdtri

        bins = np.arange(line.first, line.last + 1)
        if len(bins) < _FEWEST_IN_A_PART * parts:
            return False
        of_bins = self.correlation * self.of_measured**2 + BIN_CORRELATION * self.of_predicted**2
        pieces = np.array_split(bins, parts)
        levels = np.array([3 * np.cbrt(self.values[piece].mean()) for piece in pieces])
        variances = np.array([self._repeats(line) * of_bins[piece].mean() / len(piece) for piece in pieces])
        weights = 1 / (variances + ALLOWANCE**2)
        common = np.average(levels, weights=weights)
        return bool(weights @ (levels - common) ** 2 > chdtri(parts - 1, chance))

    def _repeats(self, line: Line) -> int:
        """A real signal has each bin twice, and the few bins of an unresolved line scatter as one."""
        mirrored = self.omega[line.first] < 0 < self.omega[line.last]
        return 2 if mirrored or line.half_width < _UNRESOLVED else 1

    def _change(self, line: Line, pattern: np.ndarray, repeats: int) -> "_Change":
        weights = np.zeros(len(self.values))
        weights[line.bins] = pattern
        if self.gain_fitted:
            weights -= weights.mean()
        weights /= max(float(weights @ weights), 1e-300)
        in_divisor = repeats * BIN_CORRELATION * self.of_predicted**2
        variances = repeats * self.correlation * self.of_measured**2 + in_divisor
        error = np.sqrt(weights**2 @ variances)
        third_cumulant = 2 * abs(weights**3 @ (variances * (variances + in_divisor)))
        skewness = third_cumulant / max(error**3, 1e-300)
        return _Change(abs(weights @ (self.values - 1)), error, skewness, ALLOWANCE * abs(weights).sum())


class _Change(NamedTuple):
    size: float
    error: float
    skewness: float
    allowance: float

    def tells(self, tests: int) -> bool:
        """With Cornish and Fisher's correction for the skew."""
        normal = critical_ratio(tests)
        return self.size > self.allowance + (normal + self.skewness * (normal**2 - 1) / 6) * self.error


def _verdict_on_lines(ratio: _Ratio, predicted: np.ndarray) -> str:
    """A wrong line leaves a pattern that changes sign, and so averages away in a band. Each is looked for as such."""
    lines = lines_of(predicted, ALLOWANCE + _ABOVE_NOISE * ratio.of_predicted)
    changes = [(line, name, change) for line in lines for name, change in ratio.changes(line).items()]
    if any(change.tells(4 * len(changes)) for _, _, change in changes):
        return "disagrees"
    shapes = [(line, parts) for line in lines for parts in _PARTS]
    if any(ratio.shape_differs(line, parts, FALSE_ALARM / 4 / len(shapes)) for line, parts in shapes):
        return "disagrees"
    widths = [change for line, name, change in changes if line.height > _STRONG and name == "width at one area"]
    if any(change.size + _RULED_OUT * change.error > _WRONG_WIDTH for change in widths):
        return "too noisy to tell"
    return "agrees"


def _relative_error(measured: np.ndarray, error: np.ndarray, least_error: float) -> np.ndarray:
    """A very noisy bin may come out near zero, so its error counts against the level around it."""
    level = abs(measured)
    if least_error > _VERY_NOISY:
        around = sliding_window_view(np.pad(level, _LEVEL_BINS, mode="edge"), 2 * _LEVEL_BINS + 1)
        level = np.maximum(level, around.mean(axis=1))
    return np.maximum(error / np.maximum(level, 1e-300), least_error)


def judge_spectrum(
    variable: str,
    theory: str,
    omega: np.ndarray,
    estimate: Estimate,
    predicted: np.ndarray,
    least_error: float = 0.0,
    *,
    of_predicted: np.ndarray | float = 0.0,
    gain_fitted: bool = False,
    correlation: float = BIN_CORRELATION,
) -> Agreement:
    """Tests every bin; wide bands, which show a small smooth offset; and the height, width, place and shape of lines.

    `least_error` is the relative error of a Gaussian signal: few trajectories can understate their scatter.
    `of_predicted` is the relative error of a prediction that is itself an estimate.
    `correlation` is by how much the noise that measured bins share raises the variance of a mean over many.
    """
    measured, error = estimate
    of_measured = _relative_error(measured, error, least_error)
    of_predicted = np.broadcast_to(of_predicted, predicted.shape)
    unbiased = measured / predicted / (1 + of_predicted**2)  # dividing by a noisy number raises the mean
    ratio = _Ratio(omega, unbiased, of_measured, of_predicted, gain_fitted, correlation)
    relative = np.hypot(of_measured, of_predicted)

    verdict = "disagrees" if ratio.bands_differ() else _verdict_on_lines(ratio, predicted)
    if verdict == "agrees" and not np.median(relative) < min(0.5, 0.02 * np.sqrt(len(relative))):
        verdict = "too noisy to tell"
    level = np.clip(predicted, abs(measured) / (1 + 3 * relative), abs(measured) * (1 + 3 * relative))
    tolerance = np.hypot(relative, ALLOWANCE) * level
    error = np.hypot(error, of_predicted * measured)
    return Agreement(variable, theory, omega, measured, error, predicted, verdict, tolerance, spectral=True)


def judge_series(
    variable: str, theory: str, axis: np.ndarray, estimate: Estimate, predicted: np.ndarray, allowance: Any, count: int
) -> Agreement:
    """Tests every sample of a mean over `count` trajectories. `allowance` is absolute."""
    measured, error = estimate
    critical = critical_ratio(measured.size, count)
    verdict = "disagrees" if (abs(measured - predicted) > allowance + critical * error).any() else "agrees"
    if not np.isfinite(error).all() or (error.any() and count < _FEWEST_TRAJECTORIES):
        verdict = "too noisy to tell"
    return Agreement(variable, theory, axis, measured, error, predicted, verdict, np.hypot(error, allowance))
