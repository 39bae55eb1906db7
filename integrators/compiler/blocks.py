"""Trajectories advance in blocks of `LANES`, one to each lane of the processor's SIMD vectors."""

import math
from typing import Any

import numpy as np

LANES = 8
"""So many doubles fill a cache line, and an AVX-512 register. A narrower processor takes them in parts."""
DRAW = 4
"""The generator gives each lane this many normals at a time."""
CHUNK = 32
"""Noise is made for this many steps at a time, which stay in the first cache."""
_CACHE_LINE = 64


def draws_for(normals: int) -> int:
    """How many draws give so many normals."""
    return -(-normals // DRAW)


def blocks_for(trajectories: int) -> int:
    """How many blocks hold so many trajectories."""
    return -(-trajectories // LANES)


def aligned(shape: tuple[int, ...], dtype: Any = float) -> np.ndarray:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned_zeros(shape: tuple[int, ...], dtype: Any = float) -> np.ndarray:
    zeros = aligned(shape, dtype)
    zeros.fill(0)
    return zeros


def aligned_copy(array: np.ndarray) -> np.ndarray:
    copy = aligned(array.shape, array.dtype)
    copy[...] = array
    return copy


def padded(values: np.ndarray) -> np.ndarray:
    """`values` with its last axis filled up to whole blocks by repeating the last trajectory."""
    count = values.shape[-1]
    if count % LANES == 0:
        return values
    lanes = np.arange(blocks_for(count) * LANES)
    return values[..., np.minimum(lanes, count - 1)]


def split_lanes(values: np.ndarray) -> np.ndarray:
    """(..., lanes) -> (..., blocks, LANES), without moving a number."""
    return values.reshape(*values.shape[:-1], values.shape[-1] // LANES, LANES)


def to_blocks(values: np.ndarray) -> np.ndarray:
    """(..., trajectories) -> (blocks, ..., LANES), as a copy in which each block's numbers lie together."""
    return aligned_copy(np.moveaxis(split_lanes(padded(values)), -2, 0))


def from_blocks(blocks: np.ndarray) -> np.ndarray:
    """(blocks, ..., LANES) -> (..., lanes)."""
    return np.moveaxis(blocks, 0, -2).reshape(*blocks.shape[1:-1], len(blocks) * LANES)
