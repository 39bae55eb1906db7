"""Whether a measured curve and a theory differ by more than sampling error."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from hoomsde.analysis.window import BIN_CORRELATION

FALSE_ALARM = 1e-4
"""The chance that a correct theory is said to disagree."""
SPECTRUM_ALLOWANCE = 0.005
"""Relative. It covers the step's error and the aliasing of far tails."""
COVARIANCES = "linear4 covariances"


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

    @property
    def spectral(self) -> bool:
        return self.theory != COVARIANCES

    @property
    def misfit(self) -> float | None:
        """The rms difference in units of its standard error: about 1 for a correct theory."""
        known = self.error > 0
        if not known.any():
            return None
        measured, predicted, error = self.measured[known], self.predicted[known], self.error[known]
        if self.spectral:  # an estimate that came out low has a low error too
            doubt = 1 + 3 * error / abs(measured)
            error = error * np.clip(predicted / abs(measured), 1 / doubt, doubt)
        return float(np.sqrt(np.mean((abs(measured - predicted) / error) ** 2)))

    @property
    def largest_ratio(self) -> float | None:
        """The largest factor, either way, between two positive curves, where the measured one is above its noise."""
        measured, predicted = self.measured, self.predicted
        if measured.ndim > 1 or np.iscomplexobj(measured):
            return None
        clear = (measured > 3 * self.error) & (predicted > 1e-9 * measured) & (measured > 1e-9 * measured.max())
        if not self.spectral:  # occupations pass through zero, where a ratio is noise alone
            clear &= np.minimum(measured, predicted) > 1e-3 * predicted.max() + 5 * self.error
        return float(np.exp(abs(np.log(measured[clear] / predicted[clear])).max())) if clear.any() else None

    def as_dict(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in ("variable", "theory", "misfit", "largest_ratio", "verdict")}


def _critical(tests: int) -> float:
    """Bonferroni's bound, which holds however the tests are correlated."""
    return -NormalDist().inv_cdf(FALSE_ALARM / 2 / tests)


def _band_means(values: np.ndarray, size: int) -> np.ndarray:
    """Over bands of `size` bins that overlap by half, so that no line is always split between two."""
    return np.lib.stride_tricks.sliding_window_view(values, size)[:: max(size // 2, 1)].mean(axis=1)


def judge_spectrum(measured: np.ndarray, error: np.ndarray, predicted: np.ndarray, least_error: float) -> str:
    """Tests every bin, and means over ever wider bands, which show a small smooth offset.

    `least_error` is the relative error of a Gaussian signal: few trajectories can understate their scatter.
    """
    relative = np.maximum(error / np.maximum(abs(measured), 1e-300), least_error)
    sizes = [2**k for k in range(len(measured).bit_length())]
    for size in sizes:
        ratio, variance = (_band_means(values, size) for values in (measured / predicted, relative**2))
        spread = np.sqrt(variance / size * (BIN_CORRELATION if size > 1 else 1))
        # An estimate that came out low has a low error too, so errors are taken at the larger of the two values.
        offset = abs(ratio - 1) / np.maximum(ratio, 1)
        if (offset > SPECTRUM_ALLOWANCE + _critical(len(sizes) * len(ratio)) * spread).any():
            return "disagrees"
    decisive = np.median(relative) < min(0.5, 0.02 * np.sqrt(len(relative)))
    return "agrees" if decisive else "too noisy to tell"


def judge_series(measured: np.ndarray, error: np.ndarray, predicted: np.ndarray, allowance: float, count: int) -> str:
    """Tests every sample of a mean over `count` trajectories. `allowance` is absolute."""
    if not np.isfinite(error).all() or (error.any() and count < 30):
        return "too noisy to tell"
    # Means of squares are skewed, and their errors with them, by about 1/√count.
    critical = _critical(measured.size)
    critical *= 1 + critical / np.sqrt(count)
    return "disagrees" if (abs(measured - predicted) > allowance + critical * error).any() else "agrees"
