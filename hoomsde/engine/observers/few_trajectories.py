"""Keeps a Welch estimate positive, and its error honest, where there are too few trajectories to scatter."""

import numpy as np

from hoomsde.engine.observers.segments import independent_segments

FEW = 8
"""With fewer trajectories than this, their scatter is too uncertain to serve as an error."""
_LEVEL_BINS = 4
"""On each side, over which the true density is estimated. A resolved line is wider."""
_SCATTER_BINS = 16
"""On each side, over which the relative scatter is pooled."""
_CHANCE = 4
"""So many relative errors, in e-folds, may lie between an estimate and the true density."""
_OVERLAP = 1 / 6
"""The correlation between the transforms of neighbouring segments."""


def without_own_mean(density: np.ndarray, bins: np.ndarray, zero: int, segments: int) -> np.ndarray:
    """For `bins` of a lone trajectory's `density`, which lost some of their power together with its own mean.

    zero: the bin of zero frequency.
    segments: how many there are. The mean of a single one takes all the power, so the nearest bins stand in.
    """
    if segments == 1:
        beside = [k for k in (zero - 2, zero + 2) if 0 <= k < len(density)]
        return np.full(len(bins), density[beside].mean())
    correlation = np.where(bins == zero, _OVERLAP, -_OVERLAP)  # the odd bins turn by π from segment to segment
    lost = (1 + 2 * correlation * (segments - 1) / segments) / segments
    return density[bins] / (1 - lost)


def pooled_variance(density: np.ndarray, scatter: np.ndarray, count: int, segments: int) -> np.ndarray:
    """The variance of a `density` that is the mean of `count` trajectories, from each of which came `segments`.

    It is that of a Gaussian signal, unless the variance `scatter` between the trajectories is more, over many bins.
    It goes with the level around a bin, or a bin that came out low would claim a small error too.
    """
    gaussian = 1 / (count * independent_segments(segments))
    relative = np.nan_to_num(scatter / np.where(density > 0, density, np.inf) / np.where(density > 0, density, 1))
    relative = np.maximum(_running_mean(relative, _SCATTER_BINS), gaussian)
    error = np.sqrt(relative)
    level = np.clip(_running_mean(density, _LEVEL_BINS), density / (1 + _CHANCE * error), None)
    return relative * np.minimum(level, density * np.exp(_CHANCE * error)) ** 2


def least_density(raw: np.ndarray, count: np.ndarray, segments: int) -> np.ndarray:
    """(points, bins). Correcting the droop subtracts a little of the floor, which a low bin may not have to give.

    This bound is a quarter of a bin's own error, so it binds only where the correction means nothing.
    """
    return raw / (4 * np.sqrt(np.maximum(count, 1) * independent_segments(segments)))[:, None]


def _running_mean(values: np.ndarray, reach: int) -> np.ndarray:
    padded = np.pad(values, reach, mode="reflect")
    return np.convolve(padded, np.full(2 * reach + 1, 1 / (2 * reach + 1)), "valid")
