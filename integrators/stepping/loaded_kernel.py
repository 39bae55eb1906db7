"""A kernel with its numbers laid out in lanes: the Python side of the time loop."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from integrators.compiler.blocks import (
    CHUNK,
    LANES,
    aligned,
    aligned_copy,
    aligned_zeros,
    from_blocks,
    padded,
    split_lanes,
    to_blocks,
)
from integrators.compiler.cache import Compiled
from integrators.errors import NOT_FINITE, SDEError
from integrators.stepping.ensemble import Clock, Ensemble, Stretch
from integrators.tracing.kernel import Kernel
from integrators.tracing.source import compiled_source

NO_SIGNALS = np.empty((1, 0))
_NO_NOISE = np.empty((0, 0, 0, LANES))
_loops: dict[tuple[str, bool], Compiled] = {}


class Position(NamedTuple):
    """How many steps to take, and where they begin within a tick and a sample."""

    steps: int
    steps_done: int
    steps_per_tick: int
    ticks_done: int
    ticks_per_sample: int

    @classmethod
    def on(cls, clock: Clock, first: int, steps: int) -> "Position":
        """Of `steps` steps that follow the `first` ones."""
        ticks_done, steps_done = divmod(first % clock.steps_per_sample, clock.steps_per_tick)
        return cls(steps, steps_done, clock.steps_per_tick, ticks_done, clock.ticks_per_sample)

    @property
    def ticks(self) -> int:
        """How many ticks end on the way."""
        return (self.steps_done + self.steps) // self.steps_per_tick

    @property
    def samples(self) -> int:
        """How many samples are taken on the way."""
        return (self.ticks_done + self.ticks) // self.ticks_per_sample


def clock_parameters(clock: Clock, threshold: Any) -> dict[str, Any]:
    """By the names under which kernels ask for them. "span" is how many of the clock's steps one kick stands for."""
    return {"step": clock.step, "tick": clock.tick, "sample": clock.sample, "span": 1.0, "threshold": threshold}


def _loop(kernel: Kernel, alone: bool) -> Compiled:
    key = kernel.identity, alone
    if key not in _loops:
        _loops[key] = Compiled("integrators.stepping.loop", "advance", compiled_source(kernel, alone))
    return _loops[key]


class LoadedKernel:
    """A kernel, ready to advance ensembles.

    Args:
        kernel: The programs.
        parameters: What the kernel's constants are worked out from, each a number or an array over the points.
        flows: (2, entries, points): the affine map of half a step, and of a whole one.
    """

    def __init__(self, kernel: Kernel, parameters: dict[str, Any], flows: np.ndarray) -> None:
        self._kernel = kernel
        self._flows = flows
        self._tables = parameters["tables"]
        self._points = flows.shape[-1]
        with np.errstate(all="ignore"):
            values = kernel.constants.evaluate(parameters)
        self._constants = np.empty((len(values), self._points))
        for row, value in enumerate(values):
            self._constants[row] = value
        if not np.isfinite(self._constants).all():
            raise SDEError(NOT_FINITE)

    def first_sample(self, ensemble: Ensemble) -> Stretch:
        """What a sample reports of the initial state."""
        kernel = self._kernel
        state = from_blocks(ensemble.state)
        constants = self._constants
        if self._points > 1:
            constants = constants[:, padded(ensemble.points)]
        with np.errstate(all="ignore"):
            values = kernel.end_sample.evaluate({"state": state, "constants": constants, "tables": self._tables})

        lanes = state.shape[1]
        samples = aligned((1, kernel.layout.size, lanes))
        for (buffer, row, _), value in zip(kernel.end_sample.stores, values, strict=True):
            if buffer == "out":
                samples[0, row] = value
        return Stretch(0, np.empty((0, kernel.integral_rows, lanes)), 0, samples)

    def run(
        self,
        ensemble: Ensemble,
        position: Position,
        signals: np.ndarray = NO_SIGNALS,
        supplied: np.ndarray | None = None,
        joined: int = 1,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Advances the ensemble's state and streams, but not its count of steps.

        Args:
            ensemble: Started for this kernel.
            position: The steps to take.
            signals: (steps, rows) for all lanes, or (blocks, steps, rows, LANES). One step may stand for all.
            supplied: (blocks, steps, rows, LANES): noise in place of the generator's.
            joined: A step joins the noise of so many shorter ones.

        Returns:
            The ticks and the samples that were completed, as (times, rows, lanes).
        """
        kernel = self._kernel
        if ensemble.state.shape[1] != kernel.buffer_rows:  # the compiled loop checks no bounds
            raise SDEError("the ensemble was started for other equations, or by another version")
        alone = len(ensemble.points) == 1 and not kernel.large
        new_array = aligned_zeros if alone else aligned  # the lanes that a lone trajectory leaves must hold no garbage
        lanes = len(ensemble.state) * LANES
        ticks = new_array((position.ticks, kernel.integral_rows, lanes))
        samples = new_array((position.samples, kernel.layout.size, lanes))
        constants, flows = self._shared_numbers if self._points == 1 else self._numbers_in_lanes(ensemble.points)
        _loop(kernel, alone)(
            ensemble.state,
            ensemble.streams,
            constants,
            flows,
            signals[None] if signals.ndim == 2 else signals,
            self._tables,
            _NO_NOISE if supplied is None else supplied,
            joined,
            new_array((CHUNK * joined * kernel.step_normals, LANES)),
            new_array((CHUNK * kernel.tick_normals, LANES)),
            split_lanes(ticks),
            split_lanes(samples),
            *position,
        )
        return ticks, samples

    def _numbers_in_lanes(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The constants and the flows of trajectories at these points."""
        return to_blocks(self._constants[..., points]), to_blocks(self._flows[..., points])

    @cached_property
    def _shared_numbers(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the only point. A small kernel has them in every lane, so that it can serve sweeps too."""
        if self._kernel.large:
            return aligned_copy(self._constants[None, ..., 0]), aligned_copy(self._flows[None, ..., 0])
        return self._numbers_in_lanes(np.zeros(1, int))
