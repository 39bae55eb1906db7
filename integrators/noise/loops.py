"""The compiled loops that make noise outside a kernel. Their arrays have the blocks as their first axis."""

import math
from typing import Any

import numpy as np
from numba import njit

from integrators.compiler.intrinsics import Rows, on_lanes, on_stack
from integrators.compiler.options import LOOP
from integrators.noise.generator import fill, join_steps

Array = np.ndarray


@njit(**LOOP)
def draw_steps(streams: Array, steps: int, width: int, joined: int, out: Array) -> None:
    """What a kernel would draw for `steps` steps of `width` rows, each of which joins `joined` shorter ones."""
    for block in range(len(streams)):
        normals = out[block]
        fill(streams[block, 0], normals, steps * joined * width)
        if joined > 1:
            join_steps(normals, steps, width, joined)


@on_lanes()
def _start_with_tail(j: Rows, k: Rows, j_tail: Rows, k_tail: Rows, own: Rows, tail: Any, total: Rows) -> None:
    total[0] = tail * (own[0] + j[0] * k_tail[0] - k[0] * j_tail[0])


@on_lanes()
def _add_term(j: Rows, k: Rows, j_cos: Rows, k_cos: Rows, j_sin: Rows, k_sin: Rows, weight: Any, total: Rows) -> None:
    forward = j_cos[0] * (k_sin[0] - math.sqrt(2) * k[0])
    backward = k_cos[0] * (j_sin[0] - math.sqrt(2) * j[0])
    total[0] = total[0] + (forward - backward) * weight


@on_lanes()
def _finish(total: Rows, area: Rows) -> None:
    area[0] = total[0] * (0.5 / math.pi)


@njit(**LOOP)
def sum_areas(normals: Array, noises: int, pairs: Array, terms: int, tail: float, out: Array) -> None:
    """The series of `levy_areas`, from `normals` into the rows of `out` that follow the increments.

    Both are (blocks, steps, rows, 1, LANES). A step's normals come in groups of one for each noise: the increments,
    the tails, and then the cosine and the sine of each term. The last group has one for each pair.
    """
    total = on_stack(1, np.float64)
    last_group = noises * (2 + 2 * terms)
    for block in range(len(normals)):
        for step in range(normals.shape[1]):
            z = normals[block, step]
            for pair in range(len(pairs)):
                j = pairs[pair, 0]
                k = pairs[pair, 1]
                _start_with_tail(z[j], z[k], z[noises + j], z[noises + k], z[last_group + pair], tail, total)
                for term in range(1, terms + 1):
                    cos = 2 * term * noises
                    sin = cos + noises
                    _add_term(z[j], z[k], z[cos + j], z[cos + k], z[sin + j], z[sin + k], 1 / term, total)
                _finish(total, out[block, step, noises + pair])
