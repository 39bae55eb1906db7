"""What changes between trajectories at a step and at half of it, and whether that is more than chance."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

Window = slice | np.ndarray
"""Some of the times."""

_WINDOWS = 8
_CLOSE_WINDOWS = 48
_SAMPLES_AFTER = 8
_FALSE_ALARM = 1e-4
"""The probability that chance alone passes one test."""
_DIED_AWAY = 1e-2
"""A window's scale is at least this share of the whole run's, so that a variable that has died away counts little."""
_LEAST_LEVEL = 3
"""A mean near zero is measured against the rms divided by this."""


@dataclass(frozen=True)
class StepError:
    """Changes when the step is halved, against the variable's rms fluctuation or, without noise, its rms."""

    path: float
    """Of single trajectories, rms."""
    mean: float
    """Of the ensemble's mean, against the rms of the variable itself."""
    variance: float
    variance_stderr: float


def compare(coarse: np.ndarray, fine: np.ndarray, noisy: bool, closely: bool = False) -> tuple[StepError, float]:
    """The worst point's error over the whole time, and the largest change beyond chance in any part of it.

    coarse, fine: samples (times, points, trajectories) of one variable, at the step and at half of it.
    noisy: without noise, variances are not judged.
    closely: also judges far shorter parts, in which a brief event is not diluted.
    """
    pair, whole = _Pair(coarse, fine), slice(None)
    parts = np.array_split(np.arange(len(fine)), min(_WINDOWS, len(fine)))
    windows: list[Window] = [whole, *parts]
    if closely:
        windows += np.array_split(np.arange(len(fine)), min(_CLOSE_WINDOWS, len(fine)))
    changes = [pair.sudden_shift() if closely else 0.0]
    for window in windows:
        changes.append(pair.change_of_mean(window).max())
        if noisy:
            change, stderr = pair.change_of_variance(window)
            changes.append(np.where(abs(change) > pair.critical * stderr, abs(change), 0).max())

    mean = pair.change_of_mean(whole)
    variance, stderr = pair.change_of_variance(whole)
    worst = int(np.argmax(abs(variance) + mean))
    scale = pair.variance(whole) if noisy else pair.mean_square(whole)
    path = float(np.sqrt((abs(pair.gap[:, worst]) ** 2).mean() / scale[worst]))
    if noisy:
        error = StepError(path, float(mean[worst]), float(variance[worst]), float(stderr[worst]))
    else:
        error = StepError(path, float(mean[worst]), 0.0, 0.0)
    return error, float(max(changes))


class _Pair:
    """The samples at both steps. Each method gives a value for each point, over a window of the times."""

    def __init__(self, coarse: np.ndarray, fine: np.ndarray) -> None:
        from scipy.special import stdtrit  # here, since a command that runs nothing should not wait for SciPy

        self._freedom = fine.shape[-1] - 1
        self.critical = float(stdtrit(self._freedom, 1 - _FALSE_ALARM / 2))
        """Student's quantile: so many standard errors are more than chance."""
        self.gap = coarse - fine
        self._fine = fine
        self._coarse_spread = _squared_deviations(coarse)
        self._fine_spread = _squared_deviations(fine)

        # Over the ensemble, at each time.
        self._mean_square = (abs(fine) ** 2).mean(axis=-1)
        self._squared_shift = abs(self.gap.mean(axis=-1)) ** 2
        self._squared_stderr = self.gap.var(axis=-1) / self._freedom
        self._tiny = 1e-20 * self._mean_square.max(axis=0) + 1e-300

    def mean_square(self, window: Window) -> np.ndarray:
        """The scale for a change of the mean."""
        least = _DIED_AWAY * self._mean_square.mean(axis=0)
        return np.maximum(self._mean_square[window].mean(axis=0), least) + self._tiny

    def variance(self, window: Window) -> np.ndarray:
        """The scale for a change of the variance."""
        least = _DIED_AWAY * self._fine_spread.mean(axis=(0, 2))
        return np.maximum(self._fine_spread[window].mean(axis=(0, 2)), least) + self._tiny

    def change_of_mean(self, window: Window) -> np.ndarray:
        """Relative, and zero where chance explains it."""
        scale = self.mean_square(window)
        return np.maximum(self._shift_at_each_time(window, scale), self._lasting_shift(window, scale))

    def sudden_shift(self) -> float:
        """The largest relative change of the mean at any one time, beyond chance, and against the size just after.

        A pulse that empties a state leaves an error that is small against what the state was before.
        """
        from scipy.special import stdtrit

        critical = stdtrit(self._freedom, 1 - _FALSE_ALARM / 2 / len(self.gap))
        significant = self._squared_shift > critical**2 * self._squared_stderr
        # An oscillation passes through zero, so the size is the largest of a few samples.
        padded = np.pad(self._mean_square, ((0, _SAMPLES_AFTER - 1), (0, 0)), mode="edge")
        after = sliding_window_view(padded, _SAMPLES_AFTER, axis=0).max(axis=-1)
        scale = np.maximum(after, _DIED_AWAY * self._mean_square.mean(axis=0)) + self._tiny
        return float(np.sqrt(np.where(significant, self._squared_shift, 0) / scale).max())

    def change_of_variance(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Relative and signed, with its standard error."""
        difference = self._coarse_spread[window] - self._fine_spread[window]
        by_trajectory = difference.mean(axis=0) / self.variance(window)[:, None]
        stderr = by_trajectory.std(axis=-1, ddof=1) / np.sqrt(self._freedom)
        return by_trajectory.mean(axis=-1), stderr

    def _shift_at_each_time(self, window: Window, scale: np.ndarray) -> np.ndarray:
        shift = self._squared_shift[window].mean(axis=0)
        by_chance = self._squared_stderr[window].mean(axis=0)
        significant = shift > self.critical**2 * by_chance
        return np.sqrt(np.where(significant, shift - by_chance, 0) / scale)

    def _lasting_shift(self, window: Window, scale: np.ndarray) -> np.ndarray:
        """A small bias that lasts shows in the mean over time, against which the scatter of paths averages out."""
        by_trajectory = self.gap[window].mean(axis=0)
        shift = abs(by_trajectory.mean(axis=-1))
        significant = shift**2 > self.critical**2 * by_trajectory.var(axis=-1) / self._freedom
        squared_mean = abs(self._fine[window].mean(axis=(0, 2))) ** 2
        level = np.sqrt(np.maximum(squared_mean, scale / _LEAST_LEVEL**2))
        return np.where(significant, shift, 0) / level


def _squared_deviations(samples: np.ndarray) -> np.ndarray:
    """From the ensemble's mean at each time."""
    return abs(samples - samples.mean(axis=-1, keepdims=True)) ** 2
