"""A kernel with its numbers laid out in lanes, ready to be called."""

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from integrators.compiler.blocks import CHUNK, LANES, aligned, aligned_copy, from_blocks, padded, to_blocks
from integrators.compiler.loop import Arguments, Loop
from integrators.compiler.native import Native, native_written
from integrators.errors import NOT_FINITE, SDEError
from integrators.noise import packed_generator
from integrators.stepping.ensemble import Clock, Ensemble, Stretch
from integrators.taps import Taps
from integrators.tracing.kernel import Kernel

_PIECE_BYTES = 2**17
_NO_NOISE = np.empty((0, 0, 0))
_NO_SIGNALS = np.empty((1, 0))
_loops: dict[tuple[Any, ...], Native] = {}


class Position(NamedTuple):
    """How many steps to take, and where they begin within a tick and a sample."""

    steps: int
    steps_done: int
    steps_per_tick: int
    ticks_done: int
    ticks_per_sample: int
    next_sample: int


def clock_parameters(clock: Clock, threshold: Any) -> dict[str, Any]:
    return {"step": clock.step, "tick": clock.tick, "sample": clock.sample, "span": 1.0, "threshold": threshold}


def _loop(kernel: Kernel, alone: bool, *axes: int) -> Native:
    """Numbers that the lanes share have fewer `axes`, and are read by other code than those of each lane."""
    key = kernel.identity, alone, *axes
    return _loops.get(key) or _loops.setdefault(key, native_written(partial(Loop, kernel, alone), repr(key)))


class LoadedKernel:
    """`flows` is (2, entries, points): the affine map of half a step, and of a whole one."""

    def __init__(self, kernel: Kernel, parameters: dict[str, Any], flows: np.ndarray) -> None:
        self._kernel, self._flows, self._tables = kernel, flows, parameters["tables"]
        with np.errstate(all="ignore"):
            values = kernel.constants.evaluate(parameters)
        self._constants = np.empty((len(values), flows.shape[-1]))
        for row, value in enumerate(values):
            self._constants[row] = value
        if not np.isfinite(self._constants).all():
            raise SDEError(NOT_FINITE)

    def _in_lanes(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return to_blocks(self._constants[..., points]), to_blocks(self._flows[..., points])

    @cached_property
    def _shared(self) -> tuple[np.ndarray, np.ndarray]:
        if self._kernel.large:
            return aligned_copy(self._constants[None, ..., 0]), aligned_copy(self._flows[None, ..., 0])
        return self._in_lanes(np.zeros(1, int))

    def first_sample(self, ensemble: Ensemble) -> Stretch:
        """What a sample reports of the initial state."""
        state, program = from_blocks(ensemble.state), self._kernel.end_sample
        constants = self._constants if self._flows.shape[-1] == 1 else self._constants[:, padded(ensemble.points)]
        with np.errstate(all="ignore"):
            values = program.evaluate({"state": state, "constants": constants, "tables": self._tables})
        samples = aligned((1, self._kernel.layout.size, state.shape[1]))
        for (buffer, row, _), value in zip(program.stores, values, strict=True):
            if buffer == "out":
                samples[0, row] = value
        return Stretch(0, np.empty((0, self._kernel.integral_rows, state.shape[1])), 0, samples)

    def run(
        self,
        ensemble: Ensemble,
        position: Position,
        taps: Taps,
        signals: np.ndarray = _NO_SIGNALS,
        supplied: np.ndarray | None = None,
        coarsen: int = 1,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Advances the ensemble's state, and gives the ticks and the samples that were completed.

        `signals` is (steps, rows) for all lanes, (blocks, steps, rows), or (blocks, steps, rows, LANES).
        One step, or one block, may stand for all.
        """
        signals = signals[None] if signals.ndim == 2 else signals
        kernel, lanes = self._kernel, len(ensemble.state) * LANES
        if ensemble.state.shape[1] != kernel.buffer_rows:  # the compiled loop checks no bounds
            raise SDEError("the ensemble was started for other equations, or by another version")
        tick_count = (position.steps_done + position.steps) // position.steps_per_tick
        sample_count = (position.ticks_done + tick_count) // position.ticks_per_sample
        steps_per_sample = position.steps_per_tick * position.ticks_per_sample
        in_piece = max(_PIECE_BYTES // (8 * kernel.layout.size * lanes), -(-CHUNK // steps_per_sample))
        ticks = aligned((tick_count, kernel.integral_rows, lanes))
        samples = aligned((sample_count if taps.store_samples else in_piece, kernel.layout.size, lanes))
        step_rows, tick_rows = kernel.noise_buffer_rows
        constants, flows = self._shared if self._flows.shape[-1] == 1 else self._in_lanes(ensemble.points)
        alone = len(ensemble.points) == 1 and not kernel.large
        arguments = Arguments(
            ensemble.state,
            ensemble.streams,
            constants,
            flows,
            signals,
            self._tables,
            _NO_NOISE if supplied is None else supplied,
            packed_generator(alone),
            coarsen,
            aligned((CHUNK * (tick_rows + coarsen * step_rows), LANES)),
            ticks,
            samples,
            taps.table,
            int(taps.store_samples),
            in_piece * steps_per_sample,
            *position,
        )
        _loop(kernel, alone, flows.ndim, signals.ndim)(*arguments)
        return ticks, samples if taps.store_samples else samples[:0]
