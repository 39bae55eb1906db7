"""The Numba loops: one steps blocks of trajectories with any kernel, one fills arrays with normals."""

from collections.abc import Callable

import numpy as np

from integrators.compiler.gaussian import fill
from integrators.compiler.graph import Program
from integrators.compiler.kernel import Kernel
from integrators.compiler.vectors import as_intrinsic
from integrators.lanes import CHUNK, DRAW, LANES, draws_for

Array = np.ndarray


def _copy_rows(count: int) -> Program:
    return Program(tuple(("load", "in", k) for k in range(count)), tuple(("out", k, k) for k in range(count)))


def build_loop(kernel: Kernel) -> Callable[..., None]:
    kick = as_intrinsic(kernel.kick, "state", "constants", "noise", "signals")
    flow = as_intrinsic(kernel.flow, "state", "flow")
    end_tick = as_intrinsic(kernel.end_tick, "state", "constants", "noise", "out")
    end_sample = as_intrinsic(kernel.end_sample, "state", "constants", "out")
    copy_noise = as_intrinsic(_copy_rows(len(kernel.noise_rows) + len(kernel.area_pairs)), "in", "out")
    step_draws, tick_draws = draws_for(len(kernel.noise_rows)), draws_for(kernel.readout_count)
    noise_rows, readout_rows = kernel.noise_buffer_rows

    def advance(
        states: Array,  # (blocks, rows, LANES)
        streams: Array,  # (blocks, 2, 4, LANES): for the steps, and for the read-out
        constants: Array,  # (blocks or 1, rows, LANES)
        flows: Array,  # (blocks or 1, 2, rows, LANES): a half step and a whole one
        signals: Array,  # (blocks or 1, steps or 1, rows, LANES)
        supplied: Array,  # (steps or 0, rows, lanes): noise in place of the generator's
        noise: Array,  # (CHUNK × rows, LANES): scratch
        readout: Array,  # (CHUNK × rows, LANES): scratch
        ticks: Array,  # (ticks, rows, lanes)
        samples: Array,  # (samples, rows, lanes)
        steps: int,
        steps_done: int,  # within the current tick
        steps_per_tick: int,
        ticks_done: int,  # within the current sample
        ticks_per_sample: int,
    ) -> None:
        for block in range(len(states)):
            state, stream, lanes = states[block], streams[block], slice(block * LANES, (block + 1) * LANES)
            constant, maps = constants[block % len(constants)], flows[block % len(flows)]
            table, stride = signals[block % len(signals)], int(signals.shape[1] > 1)
            in_tick, in_sample, tick, sample = steps_done, ticks_done, 0, 0
            for first in range(0, steps, CHUNK):
                chunk, first_tick = min(CHUNK, steps - first), tick
                if len(supplied):
                    for k in range(chunk):
                        copy_noise((supplied[first + k, :, lanes], noise[k * noise_rows :]))
                else:
                    fill(stream[0], noise, chunk * step_draws)
                fill(stream[1], readout, (in_tick + chunk) // steps_per_tick * tick_draws)
                for k in range(chunk):
                    # Within a tick, the half step that ends one step joins the half that begins the next.
                    flow((state, maps[int(in_tick > 0)]))
                    kick((state, constant, noise[k * noise_rows :], table[(first + k) * stride]))
                    in_tick += 1
                    if in_tick < steps_per_tick:
                        continue
                    flow((state, maps[0]))
                    end_tick((state, constant, readout[(tick - first_tick) * readout_rows :], ticks[tick, :, lanes]))
                    in_tick, in_sample, tick = 0, in_sample + 1, tick + 1
                    if in_sample == ticks_per_sample:
                        end_sample((state, constant, samples[sample, :, lanes]))
                        in_sample, sample = 0, sample + 1

    return advance


def fill_normals(streams: Array, out: Array) -> None:
    """Fills `out` (a multiple of DRAW, lanes) from the first of `streams` (blocks, streams, 4, LANES)."""
    for block in range(len(streams)):
        fill(streams[block, 0], out[:, block * LANES : (block + 1) * LANES], len(out) // DRAW)
