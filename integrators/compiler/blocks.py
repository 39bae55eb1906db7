"""Trajectories advance in blocks, one to each SIMD lane."""

import math
from typing import Any

import numpy as np

LANES = 8
DRAW = 4
"""The generator gives each lane this many normals at a time."""
CHUNK = 32
"""Noise is made for this many steps at a time, which stay in the first cache."""
_CACHE_LINE = 64


def draws_for(normals: int) -> int:
    return -(-normals // DRAW)


def blocks_for(trajectories: int) -> int:
    return -(-trajectories // LANES)


def aligned(shape: tuple[int, ...], dtype: Any = float) -> np.ndarray:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned_copy(array: np.ndarray) -> np.ndarray:
    copy = aligned(array.shape, array.dtype)
    copy[...] = array
    return copy


def padded(values: np.ndarray) -> np.ndarray:
    """`values` with its last axis filled up to whole blocks by repeating the last trajectory."""
    count = values.shape[-1]
    return values[..., np.minimum(np.arange(blocks_for(count) * LANES), count - 1)]


def to_blocks(values: np.ndarray) -> np.ndarray:
    """(..., trajectories) -> (blocks, ..., LANES)."""
    values = padded(values) if values.shape[-1] % LANES else values
    return aligned_copy(np.moveaxis(values.reshape(*values.shape[:-1], values.shape[-1] // LANES, LANES), -2, 0))


def from_blocks(blocks: np.ndarray) -> np.ndarray:
    """(blocks, ..., LANES) -> (..., lanes)."""
    return np.moveaxis(blocks, 0, -2).reshape(*blocks.shape[1:-1], len(blocks) * LANES)
