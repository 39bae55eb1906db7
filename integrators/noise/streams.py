"""Streams of standard normals, one for each trajectory and purpose."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from integrators.compiler.blocks import DRAW, LANES, aligned, draws_for, from_blocks, to_blocks
from integrators.compiler.cache import Compiled

DYNAMICS, READOUT, INITIAL = range(3)
"""What a stream is for. Each purpose has its own, so that none shifts another."""

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_draw_steps = Compiled("integrators.noise.loops", "draw_steps")


@lru_cache(maxsize=16)
def _key(seed: int, purpose: int) -> np.ndarray:
    return np.random.SeedSequence(seed, spawn_key=(purpose,)).generate_state(4, np.uint64)


def _mixed(z: np.ndarray) -> np.ndarray:
    """SplitMix64's mixer. It is a bijection, so no two trajectories share a state."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def seed_streams(seed: int, trajectories: np.ndarray, purposes: Sequence[int]) -> np.ndarray:
    """Generator states (blocks, purposes, 4, LANES). Each depends on seed, purpose and trajectory's number alone."""
    keys = np.array([_key(seed, purpose) for purpose in purposes])
    counters = np.asarray(trajectories, np.uint64) * _GOLDEN_GAMMA
    return to_blocks(_mixed(keys[..., None] + counters))


def increments(streams: np.ndarray, steps: int, noises: int, joined: int = 1) -> np.ndarray:
    """What a kernel would draw from the first purpose of `streams`, which advance: (blocks, steps, noises, LANES).

    Each is a standard normal: the sum of those of `joined` shorter steps, over √joined.
    """
    width = draws_for(noises) * DRAW
    out = aligned((len(streams), steps * joined * width, LANES))
    _draw_steps(streams, steps, width, joined, out)
    by_step = out[:, : steps * width].reshape(len(streams), steps, width, LANES)
    return by_step[:, :, :noises]


def normals(streams: np.ndarray, count: int) -> np.ndarray:
    """The next standard normals (count, lanes) of the first purpose in `streams`, which advance."""
    return from_blocks(increments(streams, 1, count)[:, 0])
