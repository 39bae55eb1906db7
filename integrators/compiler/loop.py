"""The loop that steps blocks of trajectories with any kernel."""

from typing import Any, NamedTuple

from llvmlite import ir

from integrators.compiler.blocks import CHUNK, DRAW, LANES, draws_for
from integrators.compiler.code import Array, Code, Integer
from integrators.compiler.emission import DOUBLES, PAIR, Rows, emit, emit_row_by_row
from integrators.tracing.graph import Program
from integrators.tracing.kernel import Kernel


class Arguments(NamedTuple):
    """Arrays and integers: NumPy's and Python's in a call, and those of `Code` while the loop is written."""

    states: Any  # (blocks, rows, LANES)
    streams: Any  # (blocks, 2, 4, LANES): for the steps, and for the read-out
    constants: Any  # (blocks or 1, rows, LANES), or without LANES like `signals`
    flows: Any  # (blocks or 1, 2, rows, LANES), likewise: a half step and a whole one
    signals: Any  # (blocks or 1, steps or 1, rows, LANES), or without LANES if they share their values
    tables: Any  # (knots)
    supplied: Any  # (steps or 0, rows, lanes): noise in place of the generator's
    generator: Any  # (words)
    coarsen: Any  # a step joins the noise of so many
    scratch: Any  # (rows, LANES): the read-out's noise for CHUNK ticks, then that of CHUNK × coarsen steps
    ticks: Any  # (ticks, rows, lanes)
    samples: Any  # (samples, rows, lanes), or only those of one piece
    taps: Any  # (taps, words)
    stored: Any  # 1 if `samples` holds them all
    piece: Any  # the steps that all blocks take before the taps are called
    steps: Any
    steps_done: Any  # within the current tick
    steps_per_tick: Any
    ticks_done: Any  # within the current sample
    ticks_per_sample: Any
    first_sample: Any


def _copy_rows(count: int) -> Program:
    return Program(tuple(("load", "from", k) for k in range(count)), tuple(("to", k, k) for k in range(count)))


class Loop:
    """Writes the loop into `code`. If a trajectory is `alone`, only the first lane counts."""

    def __init__(self, kernel: Kernel, alone: bool, code: Code) -> None:
        self._kernel, self._code, self._vector = kernel, code, PAIR if alone else DOUBLES
        self._given = given = Arguments(*code.arguments)
        steps_per_sample = given.steps_per_tick * given.ticks_per_sample
        before = given.ticks_done * given.steps_per_tick + given.steps_done
        with code.loop(0, given.steps, given.piece) as first:
            stop, sample = (first + given.piece).at_most(given.steps), (before + first) // steps_per_sample
            count = (before + stop) // steps_per_sample - sample
            fresh = Array(given.samples.after(sample * given.stored).address, (count, *given.samples.shape[1:]))
            with code.loop(0, given.states.shape[0]) as block:
                self._advance(block, first, stop, fresh)
            with code.loop(0, given.taps.shape[0]) as tap:
                code.pack(given.taps[tap], fresh, given.first_sample + sample)
                code.call(given.taps[tap])

    def _advance(self, block: Integer, start: Integer, stop: Integer, samples: Array) -> None:
        kernel, code, given = self._kernel, self._code, self._given
        noise_rows, readout_rows = kernel.noise_buffer_rows
        readout, noise = given.scratch, given.scratch.after(CHUNK * readout_rows)
        maps, signals, streams = given.flows.nearest(block), given.signals.nearest(block), given.streams[block]
        state = stored = given.states[block].rows()
        if not kernel.large:
            state = Rows(code.builder, code.local(self._vector, kernel.buffer_rows), 8 * self._vector.count)
            self._copy(kernel.buffer_rows, stored, state)
        own = {"state": state, "constants": given.constants.nearest(block).rows(), "tables": given.tables.rows()}
        tick = code.variable((given.steps_done + start) // given.steps_per_tick)
        in_tick = code.variable((given.steps_done + start) % given.steps_per_tick)
        sample, in_sample = code.variable(0), code.variable((given.ticks_done + tick) % given.ticks_per_sample)
        with code.loop(start, stop, CHUNK) as first:
            chunk, ticks_ended = (stop - first).at_most(CHUNK), code.variable(0)
            with code.when(given.supplied.shape[0] > 0), code.loop(0, chunk) as k:
                count = len(kernel.noise_rows) + len(kernel.area_pairs)
                self._copy(count, given.supplied[first + k].rows(block), noise.after(k * noise_rows).rows())
            with code.when(given.supplied.shape[0] < 1):
                self._draw(streams[0], noise, chunk, len(kernel.noise_rows), given.coarsen)
            self._draw(streams[1], readout, (in_tick + chunk) // given.steps_per_tick, kernel.readout_count, 1)
            with code.loop(0, chunk) as k:
                # Within a tick, the half step that ends one step joins the half that begins the next.
                self._run("flow", state=state, flow=maps[in_tick > 0].rows())
                self._run(
                    "kick", **own, noise=noise.after(k * noise_rows).rows(), signals=signals.nearest(first + k).rows()
                )
                in_tick.set(in_tick + 1)
                with code.when(in_tick >= given.steps_per_tick):
                    self._run("flow", state=state, flow=maps[0].rows())
                    normals = readout.after(ticks_ended * readout_rows).rows()
                    self._run("end_tick", **own, noise=normals, out=given.ticks[tick].rows(block))
                    in_tick.set(0)
                    for counter in (tick, ticks_ended, in_sample):
                        counter.set(counter + 1)
                    with code.when(in_sample >= given.ticks_per_sample):
                        self._run("end_sample", **own, out=samples[sample].rows(block))
                        in_sample.set(0)
                        sample.set(sample + 1)
        if not kernel.large:
            self._copy(kernel.buffer_rows, state, stored)

    def _draw(self, stream: Array, out: Array, times: Integer, normals: int, joined: Integer | int) -> None:
        """Calls the generator for one block. Compiled apart, it is compiled once for all kernels."""
        if width := DRAW * draws_for(normals):
            streams, rows = Array(stream.address, (1, 1, 4, LANES)), Array(out.address, (times * joined * width, LANES))
            with self._code.when(times):
                self._code.pack(self._given.generator, streams, rows, width, joined)
                self._code.call(self._given.generator)

    def _copy(self, count: int, source: Rows, target: Rows) -> None:
        emit_row_by_row(self._code.builder, _copy_rows(count), {"from": source, "to": target}, self._vector)

    def _run(self, name: str, **buffers: Rows) -> None:
        """A large kernel's programs are functions of their own, so that none is compiled twice."""
        code, program = self._code, getattr(self._kernel, name)
        if not self._kernel.large:
            emit(code.builder, program, buffers, self._vector)
            return
        strides = {key: rows.stride for key, rows in buffers.items() if isinstance(rows.stride, ir.Value)}
        arguments = [*(rows.data for rows in buffers.values()), *strides.values()]
        if name not in code.module.globals:
            function = ir.Function(code.module, ir.FunctionType(ir.VoidType(), [x.type for x in arguments]), name)
            function.linkage, builder = "internal", ir.IRBuilder(function.append_basic_block())
            passed = dict(zip(strides, function.args[len(buffers) :], strict=True))
            pairs = zip(buffers.items(), function.args, strict=False)
            inner = {key: Rows(builder, data, passed.get(key, rows.stride)) for (key, rows), data in pairs}
            emit_row_by_row(builder, program, inner)
            builder.ret_void()
        code.builder.call(code.module.globals[name], arguments)
