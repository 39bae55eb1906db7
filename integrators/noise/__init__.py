"""Streams of normals, one for each trajectory, and the Brownian increments and Lévy areas made of them."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from integrators.compiler.blocks import DRAW, LANES, aligned, draws_for, to_blocks
from integrators.compiler.gaussian import write_fill
from integrators.compiler.native import native_from, native_written

Pairs = Sequence[tuple[int, int]]
DYNAMICS, READOUT, INITIAL = range(3)
"""What a stream is for. Each purpose has its own, so that none shifts another."""
_NO_STREAMS, _NO_NORMALS = np.empty((0, 1, 4, LANES), np.uint64), np.empty((0, LANES))


@lru_cache(maxsize=16)
def _key(seed: int, purpose: int) -> np.ndarray:
    return np.random.SeedSequence(seed, spawn_key=(purpose,)).generate_state(4, np.uint64)


def seed_streams(seed: int, trajectories: np.ndarray, purposes: Sequence[int]) -> np.ndarray:
    """Generator states (blocks, purposes, 4, LANES). Each depends on seed, purpose and trajectory alone."""
    keys = [_key(seed, purpose) for purpose in purposes]
    # SplitMix64's mixer is a bijection, so no two trajectories share a state.
    z = np.array(keys)[..., None] + np.asarray(trajectories, np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return to_blocks(z ^ (z >> np.uint64(31)))


_fill, _fill_alone = (native_written(partial(write_fill, alone), f"fill {alone}") for alone in (False, True))


def packed_generator(alone: bool) -> np.ndarray:
    """The generator's call for one block, in which a kernel sets the addresses and the counts."""
    return (_fill_alone if alone else _fill).pack(_NO_STREAMS, _NO_NORMALS, 0, 1)


def normals(streams: np.ndarray, count: int) -> np.ndarray:
    """The next standard normals (count, lanes) of the first purpose in `streams`, which advance."""
    out = aligned((draws_for(count) * DRAW, len(streams) * LANES))
    _fill(streams, out, 0, 1)
    return out[:count]


def increments(streams: np.ndarray, steps: int, channels: int, joined: int = 1) -> np.ndarray:
    """What a kernel would draw: (steps, channels, lanes), each the sum of `joined` normals over √joined."""
    width, lanes = draws_for(channels) * DRAW, len(streams) * LANES
    out = aligned((steps * joined * width, lanes))
    if width:
        _fill(streams, out, width, joined)
    return out[: steps * width].reshape(steps, width, lanes)[:, :channels]


def normals_per_step(channels: int, pairs: int, terms: int) -> int:
    return draws_for(channels * (2 + 2 * terms) + pairs) * DRAW


def increments_with_areas(streams: np.ndarray, steps: int, channels: int, pairs: Pairs, terms: int) -> np.ndarray:
    """Brownian increments over unit steps, then the Lévy areas of `pairs`: (steps, channels + pairs, lanes).

    Aⱼₖ = ½ (∫ Wⱼ dWₖ − ∫ Wₖ dWⱼ) is the Fourier series of the Brownian bridge, cut after `terms`, with
    the Gaussian tail of Mrongowius and Rößler (2022). Its variance is exact, and its error falls as 1/terms.
    """
    each = normals_per_step(channels, len(pairs), terms)
    z = normals(streams, steps * each).reshape(steps, each, -1)
    out = aligned((steps, channels + len(pairs), z.shape[2]))
    out[:, :channels] = z[:, :channels]
    tail = math.sqrt(2 * (math.pi**2 / 6 - sum(1 / r**2 for r in range(1, terms + 1))))
    _areas(z, np.array(pairs, np.int64).reshape(-1, 2), terms, tail, out)
    return out


def _sum_areas(z: np.ndarray, pairs: np.ndarray, terms: int, tail: float, out: np.ndarray) -> None:
    m = out.shape[1] - len(pairs)
    for step in range(len(z)):
        w = z[step]
        for p in range(len(pairs)):
            j, k, area = pairs[p, 0], pairs[p, 1], out[step, m + p]
            for n in range(len(area)):
                area[n] = tail * (w[j, n] * w[m + k, n] - w[k, n] * w[m + j, n] + w[m * (2 + 2 * terms) + p, n])
            for r in range(1, terms + 1):
                cosine, sine = 2 * r * m, (2 * r + 1) * m
                for n in range(len(area)):
                    forward = w[cosine + j, n] * (w[sine + k, n] - math.sqrt(2) * w[k, n])
                    backward = w[cosine + k, n] * (w[sine + j, n] - math.sqrt(2) * w[j, n])
                    area[n] += (forward - backward) * (1 / r)
            for n in range(len(area)):
                area[n] *= 0.5 / math.pi


_areas = native_from(__name__, "_sum_areas")


def coarsen(increments: np.ndarray, areas: np.ndarray, pairs: Pairs, factor: int) -> tuple[np.ndarray, np.ndarray]:
    """The same Brownian path on steps `factor` times as long. Arrays are (steps, rows, trajectories)."""
    steps, _, count = increments.shape
    parts = increments.reshape(steps // factor, factor, -1, count)
    joined = areas.reshape(steps // factor, factor, len(pairs), count).sum(axis=1)
    before = np.cumsum(parts, axis=1) - parts
    for p, (j, k) in enumerate(pairs):
        joined[:, p] += (before[:, :, j] * parts[:, :, k] - before[:, :, k] * parts[:, :, j]).sum(axis=1) / 2
    return parts.sum(axis=1), joined
