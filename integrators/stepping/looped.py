"""x' = Φ x + c + L ξ as a loop over the entries, for systems too large to compile as straight-line code."""

import numpy as np

from integrators.compiler.blocks import LANES
from integrators.compiler.vectors import on_lanes

Array = np.ndarray


@on_lanes(("total", 1), ("number", 1), ("value", 1))
def _accumulate(total: Array, number: Array, value: Array) -> dict[str, Array]:
    return {"total": total + number * value}


def take_steps(
    states: Array,  # (blocks, rows, LANES)
    maps: Array,  # (blocks or 1, steps or 1, entries, 1), with a last axis of LANES if they differ
    rows: Array,  # (entries)
    columns: Array,  # (entries)
    normals: Array,  # (steps, noises, lanes)
    inputs: Array,  # (variables + 1 + noises, 1, LANES): scratch
    totals: Array,  # (variables, 1, LANES): scratch
    path: Array,  # (steps, variables, lanes): the result
) -> None:
    size = len(totals)
    for b in range(len(states)):
        for lane in range(LANES):
            inputs[size, 0, lane] = 1.0
            for i in range(size):
                inputs[i, 0, lane], totals[i, 0, lane] = states[b, i, lane], 0.0
        for step in range(len(path)):
            numbers = maps[min(b, len(maps) - 1), min(step, maps.shape[1] - 1)]
            for i in range(normals.shape[1]):
                for lane in range(LANES):
                    inputs[size + 1 + i, 0, lane] = normals[step, i, b * LANES + lane]
            for k in range(len(rows)):
                _accumulate((totals[rows[k]], numbers[k], inputs[columns[k]]))
            for i in range(size):
                for lane in range(LANES):
                    path[step, i, b * LANES + lane] = inputs[i, 0, lane] = totals[i, 0, lane]
                    totals[i, 0, lane] = 0.0
