"""The taps that sum samples (times, rows, lanes), on SIMD lanes. Imported only to compile.

`rows` (variables, 2) gives the rows of each real and imaginary part; a real variable has the same row twice.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import as_strided

from integrators.compiler.blocks import LANES
from integrators.compiler.vectors import on_lanes

Array = np.ndarray


@njit(inline="always")
def _in_blocks(samples: Array) -> Array:
    """A view (times, rows, blocks, 1, LANES)."""
    (times, rows, lanes), strides = samples.shape, samples.strides
    return as_strided(samples, (times, rows, lanes // LANES, 1, LANES), (strides[0], strides[1], 8 * LANES, 0, 8))


@on_lanes(("real", 1), ("imaginary", 1), ("shift", 5), ("age", 1), ("sums", 6))
def _add_deviations(real: Any, imaginary: Any, shift: Any, age: Any, sums: Any) -> dict[str, Any]:
    """`shift` holds values near Re x, Im x and |x|², then 1 if x is complex, and the age to be exceeded."""
    x, y, graph = real[0], imaginary[0] * shift[3], real[0].graph
    values = np.array([x, y, x * x + y * y]) - shift[:3]
    deviations = np.array([graph.apply("if_below", shift[4], age[0], value) for value in values])
    return {"sums": sums + np.concatenate([deviations, deviations * deviations])}


@on_lanes(("sums", 6), ("shift", 3), ("weight", 1), ("mean", 0), ("scatter", 0))
def _conclude(sums: Any, shift: Any, weight: Any, *_: Any) -> dict[str, Any]:
    plain, squares = np.array([row.graph.apply("sum_of_lanes", row) for row in sums]).reshape(2, 3)
    offset = plain * weight[0]
    return {"mean": shift + offset, "scatter": squares - plain * offset, "sums": [0.0] * 6}


def tally(
    samples: Array,
    first_sample: int,
    rows: Array,
    state: Array,  # the ensemble's, whose last row is the age
    steps_per_sample: int,
    trajectories: int,  # of each point
    ages: Array,  # (blocks, 1, LANES): scratch
    shifts: Array,  # (variables, 5): scratch
    weights: Array,  # (1): scratch
    sums: Array,  # (variables, 6, LANES): scratch, zero between calls
    first_tallied: int,
    count: Array,  # (samples, points)
    mean: Array,  # (samples, points, variables, 3): of Re x, Im x and |x|²
    scatter: Array,
) -> None:
    """Sums are taken about the values of the longest-lived trajectory, so that they keep their digits."""
    parts = _in_blocks(samples)
    for point in range(count.shape[1]):
        lanes = range(point * trajectories, (point + 1) * trajectories)
        blocks, oldest, youngest = range(lanes.start // LANES, (lanes.stop - 1) // LANES + 1), lanes.start, np.inf
        for lane in range(blocks.start * LANES, blocks.stop * LANES):  # lanes of other points count as stopped
            own = lanes.start <= lane < lanes.stop
            age = ages[lane // LANES, 0, lane % LANES] = state[lane // LANES, -1, lane % LANES] if own else -1.0
            oldest = lane if age > state[oldest // LANES, -1, oldest % LANES] else oldest
            youngest = min(youngest, age) if own else youngest

        for k in range(len(samples)):
            limit = (first_sample + k) * steps_per_sample - 0.5
            s, alive = first_sample + k - first_tallied, trajectories
            if youngest < limit:
                for lane in lanes:
                    alive -= ages[lane // LANES, 0, lane % LANES] < limit
            for v in range(len(rows)):
                is_complex = 1.0 * (rows[v, 0] != rows[v, 1])
                x, y = samples[k, rows[v, 0], oldest], samples[k, rows[v, 1], oldest] * is_complex
                x, y = (x, y) if alive else (0.0, 0.0)
                shifts[v, 0], shifts[v, 1], shifts[v, 2] = x, y, x * x + y * y
                shifts[v, 3], shifts[v, 4] = is_complex, limit
            for v in range(len(rows)):
                real, imaginary = parts[k, rows[v, 0]], parts[k, rows[v, 1]]
                for block in range(np.uint64(blocks.start), np.uint64(blocks.stop)):
                    _add_deviations((real[block], imaginary[block], shifts[v], ages[block], sums[v]))
            count[s, point], weights[0] = alive, 1 / max(alive, 1)
            for v in range(len(rows)):
                _conclude((sums[v], shifts[v], weights, mean[s, point, v], scatter[s, point, v]))


@on_lanes(("real", 1), ("imaginary", 1), ("origin", 3), ("sums", 3))
def _add_distance(real: Any, imaginary: Any, origin: Any, sums: Any) -> dict[str, Any]:
    x, y = real[0] - origin[0], (imaginary[0] - origin[1]) * origin[2]
    return {"sums": sums + np.array([x * x + y * y, x, y])}


def accumulate(samples: Array, first_sample: int, settled: int, rows: Array, origin: Array, sums: Array) -> None:
    """Adds |d|², Re d and Im d to `sums` (blocks, variables, 3, LANES), from the sample `settled` on.

    `origin`, of the same shape, holds the parts of what d is measured from, then 1 if d is complex.
    """
    parts = _in_blocks(samples)
    for k in range(max(settled - first_sample, 0), len(samples)):
        for v in range(len(rows)):
            real, imaginary = parts[k, rows[v, 0]], parts[k, rows[v, 1]]
            for block in range(len(sums)):
                _add_distance((real[block], imaginary[block], origin[block, v], sums[block, v]))
