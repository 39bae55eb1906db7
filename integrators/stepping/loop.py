"""The time loop. It takes the steps, draws their noise, and reads the ticks and samples.

Each kernel's file is a copy of this file, followed by the functions that `tracing.source` writes for its equations.
"""

from typing import TYPE_CHECKING

import numpy as np
from numba import njit

from integrators.compiler.blocks import CHUNK
from integrators.compiler.intrinsics import on_stack
from integrators.compiler.options import LOOP
from integrators.noise.generator import join_steps

Array = np.ndarray

if TYPE_CHECKING:  # what follows in a kernel's file. Each function acts on one block, in arrays (rows, LANES)
    from integrators.noise.generator import fill

    STATE_ROWS = STEP_NORMALS = TICK_NORMALS = 0

    def copy_state(source: Array, target: Array, rows: int) -> None: ...
    def linear_step(state: Array, flow: Array) -> None: ...
    def kick(state: Array, constants: Array, signals: Array, tables: Array, noise: Array) -> None: ...
    def end_tick(state: Array, constants: Array, tables: Array, noise: Array, out: Array) -> None: ...
    def end_sample(state: Array, constants: Array, tables: Array, out: Array) -> None: ...


HALF_STEP, WHOLE_STEP = 0, 1


@njit(**LOOP)
def advance(
    states: Array,
    streams: Array,
    constants: Array,
    flows: Array,
    signals: Array,
    tables: Array,
    supplied: Array,
    joined: int,
    step_noise: Array,
    tick_noise: Array,
    ticks: Array,
    samples: Array,
    steps: int,
    steps_done: int,
    steps_per_tick: int,
    ticks_done: int,
    ticks_per_sample: int,
) -> None:
    """Takes `steps` steps with each block of trajectories in turn. No index is checked against its bounds.

    Where an axis of blocks or steps may have the length 1, that one entry serves all. Constants, flows and signals
    that all lanes share lack the axis of LANES.

    Args:
        states: (blocks, STATE_ROWS, LANES), which advance.
        streams: (blocks, 2, 4, LANES): the generator's states, for the steps and for the read-out. They advance.
        constants: (blocks or 1, rows, LANES).
        flows: (blocks or 1, 2, rows, LANES): the linear map of half a step, and of a whole one.
        signals: (blocks or 1, steps or 1, rows, LANES): the coefficients that depend on time.
        tables: The knots of all tabulated functions.
        supplied: (blocks or 0, steps, rows, LANES): noise in place of the generator's.
        joined: A step joins the noise of so many shorter ones.
        step_noise: Room for the normals of CHUNK × `joined` steps.
        tick_noise: Room for the normals of CHUNK ticks.
        ticks: (ticks, integrals, blocks, LANES), which is filled.
        samples: (samples, variables, blocks, LANES), which is filled.
        steps: How many to take.
        steps_done: How many steps of the current tick were taken before.
        steps_per_tick: The steps in a tick.
        ticks_done: How many ticks of the current sample were read before.
        ticks_per_sample: The ticks in a sample.
    """
    state = on_stack(STATE_ROWS, np.float64)
    last_signal = signals.shape[1] - 1
    for block in range(len(states)):
        copy_state(states[block], state, STATE_ROWS)
        own_constants = constants[block if len(constants) > 1 else 0]
        own_flows = flows[block if len(flows) > 1 else 0]
        own_signals = signals[block if len(signals) > 1 else 0]
        steps_in_tick = steps_done
        ticks_in_sample = ticks_done
        tick = 0
        sample = 0

        for first in range(0, steps, CHUNK):
            count = min(CHUNK, steps - first)
            if STEP_NORMALS and len(supplied) == 0:
                fill(streams[block, 0], step_noise, count * joined * STEP_NORMALS)
                if joined > 1:
                    join_steps(step_noise, count, STEP_NORMALS, joined)
            if TICK_NORMALS:
                ticks_ending = (steps_in_tick + count) // steps_per_tick
                fill(streams[block, 1], tick_noise, ticks_ending * TICK_NORMALS)
            first_tick = tick

            for step in range(first, first + count):
                noise = supplied[block, step] if len(supplied) else step_noise[(step - first) * STEP_NORMALS :]
                # Within a tick, the half step that ends one step joins the half that begins the next.
                linear_step(state, own_flows[WHOLE_STEP if steps_in_tick else HALF_STEP])
                kick(state, own_constants, own_signals[min(step, last_signal)], tables, noise)
                steps_in_tick += 1
                if steps_in_tick < steps_per_tick:
                    continue

                linear_step(state, own_flows[HALF_STEP])
                noise = tick_noise[(tick - first_tick) * TICK_NORMALS :]
                end_tick(state, own_constants, tables, noise, ticks[tick, :, block])
                tick += 1
                steps_in_tick = 0
                ticks_in_sample += 1
                if ticks_in_sample < ticks_per_sample:
                    continue

                end_sample(state, own_constants, tables, samples[sample, :, block])
                sample += 1
                ticks_in_sample = 0

        copy_state(state, states[block], STATE_ROWS)
