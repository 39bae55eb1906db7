"""The compiled loops that sum samples, on SIMD lanes.

`samples` is (times, rows, blocks, 1, LANES), so that one row of one block is what a function `on_lanes` takes.
`rows` (variables, 2) gives the rows of each real and imaginary part; a real variable has the same row twice.
"""

from typing import Any

import numpy as np
from numba import njit

from integrators.compiler.blocks import LANES
from integrators.compiler.intrinsics import Rows, on_lanes, on_stack
from integrators.compiler.options import LOOP

Array = np.ndarray


@on_lanes()
def _begin_sums(x: Any, y: Any, shift: Rows, sums: Rows) -> None:
    """The sums are of three quantities, Re x, Im x and |x|², and then of their squares. All are about `shift`."""
    for row, value in enumerate([x, y, x * x + y * y]):
        shift[row] = value
        sums[row] = 0.0
        sums[3 + row] = 0.0


@on_lanes()
def _add_deviations(real: Rows, imaginary: Rows, is_complex: Any, age: Rows, now: Any, shift: Rows, sums: Rows) -> None:
    x = real[0]
    y = imaginary[0] * is_complex
    alive = age[0] >= now
    for row, value in enumerate([x, y, x * x + y * y]):
        deviation = np.where(alive, value - shift[row], 0.0)
        sums[row] = sums[row] + deviation
        sums[3 + row] = sums[3 + row] + deviation * deviation


@on_lanes()
def _end_sums(shift: Rows, sums: Rows, weight: Any, mean: Rows, scatter: Rows) -> None:
    """`weight` is one over the count."""
    for row in range(3):
        total = sums[row].sum()
        offset = total * weight[:1]
        mean[row] = shift[row][:1] + offset
        scatter[row] = sums[3 + row].sum() - total * offset


@njit(**LOOP)
def tally(
    samples: Array,
    rows: Array,
    first_step: int,
    steps_per_sample: int,
    ages: Array,
    own_ages: Array,
    count: Array,
    mean: Array,
    scatter: Array,
) -> None:
    """The moments of Re x, Im x and |x|² over the living trajectories of each point, at each sample.

    Sums are taken about the values of the longest-lived trajectory, so that they keep their digits.

    Args:
        samples: Lanes run through the trajectories of each point in turn.
        rows: Of the variables.
        first_step: The step at which the first of the samples was taken.
        steps_per_sample: The steps from one to the next.
        ages: (points, trajectories).
        own_ages: (blocks, 1, LANES): room for the ages of one point.
        count: (points, times), which is filled with the number alive.
        mean: (points, times, variables, 3), which is filled.
        scatter: Likewise, with the sums of squared deviations.
    """
    shift = on_stack(3, np.float64)
    sums = on_stack(6, np.float64)
    points, trajectories = ages.shape
    for point in range(points):
        first_lane = point * trajectories
        first_block = first_lane // LANES
        end_block = (first_lane + trajectories - 1) // LANES + 1

        oldest = 0
        youngest = 0
        for lane in range(first_block * LANES, end_block * LANES):
            own = lane - first_lane
            age = -1.0  # a lane of another point counts as one that has stopped
            if 0 <= own < trajectories:
                age = ages[point, own]
                if age > ages[point, oldest]:
                    oldest = own
                if age < ages[point, youngest]:
                    youngest = own
            own_ages[lane // LANES, 0, lane % LANES] = age
        oldest_block = (first_lane + oldest) // LANES
        oldest_lane = (first_lane + oldest) % LANES

        for time in range(len(samples)):
            now = first_step + time * steps_per_sample
            alive = trajectories
            if ages[point, youngest] < now:
                for own in range(trajectories):
                    alive -= ages[point, own] < now
            count[point, time] = alive
            weight = 1 / alive if alive else 0.0

            for variable in range(len(rows)):
                real = samples[time, rows[variable, 0]]
                imaginary = samples[time, rows[variable, 1]]
                is_complex = 1.0 if rows[variable, 0] != rows[variable, 1] else 0.0
                x = real[oldest_block, 0, oldest_lane] if alive else 0.0
                y = imaginary[oldest_block, 0, oldest_lane] * is_complex if alive else 0.0
                _begin_sums(x, y, shift, sums)
                for block in range(first_block, end_block):
                    _add_deviations(real[block], imaginary[block], is_complex, own_ages[block], now, shift, sums)
                _end_sums(shift, sums, weight, mean[point, time, variable], scatter[point, time, variable])


@on_lanes()
def _add_distance(real: Rows, imaginary: Rows, origin: Rows, sums: Rows) -> None:
    x = real[0] - origin[0]
    y = (imaginary[0] - origin[1]) * origin[2]
    sums[0] = sums[0] + x * x + y * y
    sums[1] = sums[1] + x
    sums[2] = sums[2] + y


@njit(**LOOP)
def accumulate(samples: Array, rows: Array, origin: Array, sums: Array) -> None:
    """Adds |d|², Re d and Im d of every sample to `sums` (blocks, variables, 3, LANES).

    `origin`, of the same shape, holds the parts of what d is measured from, then 1 if d is complex.
    """
    for time in range(len(samples)):
        for variable in range(len(rows)):
            real = samples[time, rows[variable, 0]]
            imaginary = samples[time, rows[variable, 1]]
            for block in range(len(sums)):
                _add_distance(real[block], imaginary[block], origin[block, variable], sums[block, variable])
