"""The growth rate from single paths of the leading mode's amplitude u.

While the motion is linear, u(t + τ) = e^{λτ} u(t) + noise for any lag τ, with no transient and no ripple. The noise
has no mean even where it multiplies u, so regression gives the eigenvalue itself.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from hoomsde.analysis.exponential_window import BEND_WEIGHT, Exponential, most_precise, window_ends
from hoomsde.analysis.origin import Origin

_LAGS = {True: 64, False: 1024}
"""By whether the motion saturates. Its nonlinearity makes neighbouring residuals alike, unless lags are long."""
_FEWEST_LAGS = 6
_LEAST_RISE = 1.5


def fit_mode(time: np.ndarray, paths: np.ndarray, load: np.ndarray, origin: Origin) -> Exponential | None:
    """`paths` (paths, samples) holds u, and `load`, of that shape, the power on which saturation depends."""
    fits: list[Exponential] = []
    settled = int(np.searchsorted(time, origin.transient))
    for last in window_ends(load.mean(axis=0), _FEWEST_LAGS) if origin.bounded else [len(time) - 1]:
        # A start far from the working point is not linear, though it may decay into a motion that is.
        firsts = {min(settled * k // 4, last // 2) for k in (0, 1, 4)}
        for first, relative in product(firsts, {False, not origin.bounded}):
            used = np.arange(last, first - 1, -max((last - first) // _LAGS[origin.bounded], 1))[::-1]
            if len(used) > _FEWEST_LAGS and time[last] - time[first] >= origin.shortest_window:
                fits += _fits(time[used], paths[:, used], load[:, used] if origin.bounded else None, relative)
    return most_precise(fits)


def _fits(time: np.ndarray, paths: np.ndarray, load: np.ndarray | None, relative: bool) -> Iterator[Exponential]:
    """The noise is taken to be of one size throughout, or else `relative` to u."""
    power = abs(paths) ** 2
    mean = power.mean(axis=0)
    if not (mean.min() > 0 and (rise := float(mean[-1] / mean[0])) >= _LEAST_RISE):
        return
    scale = np.sqrt((power + mean)[:, :-1] if relative else mean.max())
    before, after = (paths[:, :-1] / scale).ravel(), (paths[:, 1:] / scale).ravel()
    if load is None:
        slopes = [_regress(before[:, None], after)]
    else:
        # The gain is a polynomial in the load. Each degree is judged by what the next two would change.
        terms = before[:, None] * np.vander((load[:, 1:] + load[:, :-1]).ravel() / load.max(), 5, increasing=True)
        fitted = [_regress(terms[:, : degree + 1], after) for degree in range(5)]
        slopes = [
            (slope, np.hypot(error, BEND_WEIGHT * max(abs(near[0] - slope), abs(far[0] - slope) - 2 * far[1])))
            for (slope, error), near, far in zip(fitted, fitted[1:], fitted[2:], strict=False)
        ]
    lag = float(time[1] - time[0])
    for slope, error in slopes:
        yield Exponential(slope / lag, float(error) / lag, float(time[0]), float(time[-1]), rise)


def _regress(terms: np.ndarray, after: np.ndarray) -> tuple[float, float]:
    """The logarithm of the first term's gain, and its error."""
    inverse = np.linalg.pinv(terms)
    gains = inverse @ after
    # Each residual stands for its own variance, enlarged by how much its point has drawn the fit to itself.
    residuals = (after - terms @ gains) / (1 - (inverse.T * terms).sum(axis=1).real).clip(1e-9)
    return float(np.log(abs(gains[0]))), float(np.linalg.norm((inverse[0] * residuals / gains[0]).real))
