"""Lévy areas, which a scheme of strong order 1 needs where two noises do not commute.

    Aⱼₖ = ½ (∫ Wⱼ dWₖ − ∫ Wₖ dWⱼ)

An area is the Fourier series of the Brownian bridge, cut after some terms, with the Gaussian tail of Mrongowius
and Rößler (2022). Its variance is exact, and its error falls as 1/terms.
"""

import math
from collections.abc import Sequence

import numpy as np

from integrators.compiler.blocks import DRAW, LANES, aligned, draws_for
from integrators.compiler.cache import Compiled
from integrators.noise.streams import increments as draw_increments

Pairs = Sequence[tuple[int, int]]

_sum_areas = Compiled("integrators.noise.loops", "sum_areas")


def normals_per_step(noises: int, pairs: int, terms: int) -> int:
    """Each noise takes its increment, a tail, and two for each term. Each pair takes one more."""
    return draws_for(noises * (2 + 2 * terms) + pairs) * DRAW


def increments_with_areas(streams: np.ndarray, steps: int, noises: int, pairs: Pairs, terms: int) -> np.ndarray:
    """Brownian increments over unit steps, then the areas of `pairs`: (blocks, steps, noises + pairs, LANES)."""
    normals = draw_increments(streams, steps, normals_per_step(noises, len(pairs), terms))
    out = aligned((len(streams), steps, noises + len(pairs), LANES))
    out[:, :, :noises] = normals[:, :, :noises]

    left_out = math.pi**2 / 6 - sum(1 / term**2 for term in range(1, terms + 1))
    tail = math.sqrt(2 * left_out)
    indices = np.array(pairs, np.int64).reshape(-1, 2)
    _sum_areas(normals[..., None, :], noises, indices, terms, tail, out[..., None, :])
    return out


def coarsen(increments: np.ndarray, areas: np.ndarray, pairs: Pairs, factor: int) -> tuple[np.ndarray, np.ndarray]:
    """The same Brownian path, on steps that are `factor` times as long.

    Args:
        increments: (steps, real noises, trajectories).
        areas: (steps, pairs, trajectories).
        pairs: The two noises of each area.
        factor: How many steps become one. It divides `steps`.

    Returns:
        The increments and the areas of the long steps.
    """
    steps, _, trajectories = increments.shape
    long_steps = steps // factor
    parts = increments.reshape(long_steps, factor, -1, trajectories)
    long_areas = areas.reshape(long_steps, factor, len(pairs), trajectories).sum(axis=1)

    # Each part also sweeps the triangle between itself and the path before it.
    before = np.cumsum(parts, axis=1) - parts
    for pair, (j, k) in enumerate(pairs):
        swept = before[:, :, j] * parts[:, :, k] - before[:, :, k] * parts[:, :, j]
        long_areas[:, pair] += swept.sum(axis=1) / 2
    return parts.sum(axis=1), long_areas
