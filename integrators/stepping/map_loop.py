"""x' = Φ x + c + L ξ as a loop over the entries, for systems too large to compile as straight-line code."""

import numpy as np
from numba import njit

from integrators.compiler.intrinsics import Rows, on_lanes
from integrators.compiler.options import LOOP

Array = np.ndarray


@on_lanes()
def _copy(source: Rows, target: Rows) -> None:
    target[0] = source[0]


@on_lanes()
def _clear(total: Rows) -> None:
    total[0] = 0.0


@on_lanes()
def _add_product(number: Rows, value: Rows, total: Rows) -> None:
    total[0] = total[0] + number[0] * value[0]


@njit(**LOOP)
def take_steps(
    states: Array, maps: Array, rows: Array, columns: Array, normals: Array, inputs: Array, path: Array
) -> None:
    """Fills `path` with the variables after each step.

    Args:
        states: (blocks, rows, 1, LANES): where the path begins.
        maps: (blocks or 1, steps or 1, entries, 1, LANES): [Φ | c | L]. Without LANES if all lanes share them.
        rows: The row of each entry.
        columns: The column of each entry.
        normals: (blocks, steps, noises, 1, LANES).
        inputs: (variables + 1 + noises, 1, LANES): room for [x | 1 | ξ], with the 1 in place.
        path: (blocks, steps, variables, 1, LANES).
    """
    variables = path.shape[2]
    for block in range(len(path)):
        own_maps = maps[block if len(maps) > 1 else 0]
        x = states[block]
        for step in range(path.shape[1]):
            numbers = own_maps[step if len(own_maps) > 1 else 0]
            stepped = path[block, step]
            for row in range(variables):
                _copy(x[row], inputs[row])
                _clear(stepped[row])
            for noise in range(normals.shape[2]):
                _copy(normals[block, step, noise], inputs[variables + 1 + noise])
            for entry in range(len(rows)):
                _add_product(numbers[entry], inputs[columns[entry]], stepped[rows[entry]])
            x = stepped
