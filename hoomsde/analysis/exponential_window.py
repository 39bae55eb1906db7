"""Finds where a mean square P grows exponentially, and measures the rate λ of its amplitude there.

While the motion is linear, d ln P = (2λ + c/P) dt + noise. The term c/P is what the bath adds, and the noise is a
random walk whose steps shrink as 1/P. Fitting that law gives a rate, and its error, even from one trajectory or a
few e-folds.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np

from hoomsde.analysis.origin import Origin

BEND_WEIGHT = 1.5
"""Saturation bends the curve. What allowing for that would change counts as error, this many times."""
_BLOCKS = 48
_FEWEST_BLOCKS = 8
_LEAST_RISE = 2.5
"""The factor by which P must grow within the window."""
_SHARES = (0.0, *np.logspace(-3, 5, 5))
"""What is tried for the size of each kind of scatter, against the others."""


@dataclass(frozen=True)
class Exponential:
    rate: float
    rate_stderr: float
    start: float
    stop: float
    rise: float
    """The factor by which P grows from start to stop."""

    @property
    def significant(self) -> bool:
        return self.rate > 5 * self.rate_stderr


def find_exponential(time: np.ndarray, power: np.ndarray, noisy: bool, origin: Origin) -> Exponential | None:
    """The window that gives the most precise rate, or None."""
    fits = []
    for last in window_ends(power, _FEWEST_BLOCKS):
        window = slice(max(min(int(np.searchsorted(time, origin.transient)), last // 3), 1), last + 1)
        if time[last] - time[window.start] >= origin.shortest_window:
            fits.append(_fit(time[window], power[window], noisy))
    found = [fit for fit in fits if fit]
    # A window may look straight by chance. The next one ends at twice the power, and so shows its bias once more.
    for k, (fit, longer) in enumerate(pairwise(found.copy()) if origin.bounded else ()):
        found[k] = replace(fit, rate_stderr=float(np.hypot(fit.rate_stderr, longer.rate - fit.rate)))
    return most_precise(found)


def most_precise(fits: Iterable[Exponential | None]) -> Exponential | None:
    """The least error among the rates near the clearest one. The least relative error would favour high rates."""
    rising = [fit for fit in fits if fit and fit.rate > 0]
    if not rising:
        return None
    clearest = min(rising, key=lambda fit: fit.rate_stderr / fit.rate)
    near = (fit for fit in rising if fit.rate >= clearest.rate - 3 * clearest.rate_stderr)
    return min(near, key=lambda fit: fit.rate_stderr)


def window_ends(power: np.ndarray, earliest: int) -> np.ndarray:
    """The samples at which P first reaches its largest value, half of that, a quarter, and so on."""
    levels = power.max(initial=0) / 2.0 ** np.r_[0:12, 12:40:2]
    ends = np.unique(np.searchsorted(np.maximum.accumulate(power), levels))
    return ends[ends >= earliest]


def _fit(time: np.ndarray, power: np.ndarray, noisy: bool) -> Exponential | None:
    each = -(-len(time) // _BLOCKS)
    count = len(time) // each
    if count < _FEWEST_BLOCKS:
        return None
    blocks = power[-count * each :].reshape(count, each).mean(axis=1)
    if not (blocks.min() > 0 and (rise := blocks[-2:].mean() / blocks[:2].mean()) >= _LEAST_RISE):
        return None
    steps, between = np.diff(np.log(blocks)), np.sqrt(blocks[1:]) * np.sqrt(blocks[:-1])
    bath, bend = between.min() / between, between / between.max()
    terms = np.array([np.ones(count - 1), *[bath] * noisy, bend]).T
    slope, error, unbent = _regress(steps, terms, bath)
    error = float(np.hypot(error, BEND_WEIGHT * (unbent - slope)))
    span = 2 * each * float(time[1] - time[0])
    return Exponential(slope / span, error / span, float(time[-count * each]), float(time[-1]), float(rise))


def _regress(steps: np.ndarray, terms: np.ndarray, bath: np.ndarray) -> tuple[float, float, float]:
    """Generalised least squares: the first coefficient and its error without the last term, and its value with it.

    The steps scatter through additive noise, through multiplicative noise, and through ripple on P itself, which
    cancels from one step to the next. The most likely mixture of the three is used.
    """
    same, next_to = np.eye(len(steps)), np.eye(len(steps), k=1) + np.eye(len(steps), k=-1)
    walk, ripple = same + next_to / 4, 2 * same - next_to
    additive = walk * np.sqrt(np.outer(bath, bath))
    mixtures = np.array([ripple + a * additive + m * walk for a, m in product(_SHARES, _SHARES[:-1])])
    roots = np.linalg.cholesky(mixtures)
    # The triangle of a QR factorisation holds the fits to the first k terms, for every k.
    triangles = np.asarray(np.linalg.qr(np.linalg.solve(roots, np.column_stack([terms, steps])), mode="r"))
    k, freedom = terms.shape[1] - 1, len(steps) - terms.shape[1] + 1
    variances = np.maximum((triangles[:, k:, -1] ** 2).sum(axis=1) / freedom, 1e-30)
    diagonals = np.concatenate([roots.diagonal(0, 1, 2), triangles.diagonal(0, 1, 2)[:, :k]], axis=1)
    best = np.argmin(freedom / 2 * np.log(variances) + np.log(abs(diagonals).clip(1e-300)).sum(axis=1))
    plain, full = (np.linalg.pinv(triangles[best, :n, :n])[0] for n in (k, k + 1))
    error = np.sqrt(variances[best] * plain @ plain)
    return float(plain @ triangles[best, :k, -1]), float(error), float(full @ triangles[best, : k + 1, -1])
