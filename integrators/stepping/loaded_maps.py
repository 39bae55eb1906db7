"""The compiled code that takes exact steps x' = Φ x + c + L ξ, with its numbers."""

from collections.abc import Sequence
from enum import Enum, auto
from functools import lru_cache
from typing import Any

import numpy as np

from integrators import noise
from integrators.compiler.blocks import LANES, aligned, to_blocks
from integrators.compiler.cache import Compiled
from integrators.equations.layout import Layout
from integrators.equations.problem import Problem
from integrators.equations.sde import SDE
from integrators.errors import SDEError
from integrators.linear.maps import pattern_of
from integrators.stepping.ensemble import Ensemble, Stretch
from integrators.stepping.loaded_kernel import NO_SIGNALS, LoadedKernel, Position
from integrators.tracing import crossings
from integrators.tracing.expressions import bind_constants
from integrators.tracing.graph import Program
from integrators.tracing.kernel import Kernel
from integrators.tracing.rows import Rows

_MOST_IN_KERNEL = 500
"""Entries. The time to compile grows faster than their number, so more are left to a loop."""
_take_steps = Compiled("integrators.stepping.map_loop", "take_steps")


class _Kind(Enum):
    """How the kernel comes by its step."""

    CONSTANT = auto()
    """The map's entries are among its constants."""
    TABULATED = auto()
    """They are its signals."""
    LOOPED = auto()
    """`map_loop` takes the steps. The kernel finds their results in place of its noise, and only keeps the books."""


class LoadedMaps:
    """Exact steps of a problem's variables.

    Args:
        problem: Its equations tell which entries of the map are not zero.
        watched: The states that are held to the threshold.
        parameters: Those of the clock.
        maps: (points, entries), if they serve every step. Otherwise each `run` is given a table.
        between_steps: Whether to allow for crossings of the threshold between steps.
    """

    def __init__(
        self,
        problem: Problem,
        watched: Sequence[str],
        parameters: dict[str, Any],
        maps: np.ndarray | None = None,
        between_steps: bool = False,
    ) -> None:
        self.pattern = pattern_of(problem.sde)
        self.looped = self.pattern.size > _MOST_IN_KERNEL
        self._maps = maps
        parameters = parameters | problem.parameters()
        if self.looped:
            kind = _Kind.LOOPED
        elif maps is None:
            kind = _Kind.TABULATED
        else:
            kind = _Kind.CONSTANT
            parameters |= {f"map {k}": values for k, values in enumerate(maps.T)}
        self.kernel = _build_kernel(problem.sde, tuple(watched), kind, between_steps, tuple(problem.signals))
        self._loaded = LoadedKernel(self.kernel, parameters, np.empty((2, 0, problem.points)))

    def first_sample(self, ensemble: Ensemble) -> Stretch:
        return self._loaded.first_sample(ensemble)

    def run(
        self, ensemble: Ensemble, position: Position, table: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `LoadedKernel.run`. `table` is (steps, entries) for all lanes, or (blocks, steps, entries, LANES)."""
        if self.looped:
            if table is None:
                table = self._constant_table(ensemble.points)
            signals = np.ascontiguousarray(table) if self.kernel.signals.size else NO_SIGNALS
            return self._loaded.run(ensemble, position, signals, self._path(ensemble, position.steps, table))
        return self._loaded.run(ensemble, position, NO_SIGNALS if table is None else table)

    def _constant_table(self, points: np.ndarray) -> np.ndarray:
        """The maps of these points, as a table of one step."""
        assert self._maps is not None
        if len(self._maps) == 1:
            return self._maps
        if (points == points[0]).all():
            return self._maps[points[:1]]
        return to_blocks(self._maps.T[None, :, points])

    def _path(self, ensemble: Ensemble, steps: int, table: np.ndarray) -> np.ndarray:
        """The variables after each step: (blocks, steps, rows, LANES)."""
        if ensemble.state.shape[1] != self.kernel.buffer_rows:  # the compiled loop checks no bounds
            raise SDEError("the ensemble was started for other equations")
        maps = table[None, ..., None] if table.ndim == 2 else table[..., None, :]

        variables = self.kernel.layout.size
        noises = len(self.pattern.noisy)
        normals = np.ascontiguousarray(noise.increments(ensemble.streams, steps, noises))
        inputs = aligned((variables + 1 + noises, 1, LANES))
        inputs[variables] = 1.0
        path = aligned((len(ensemble.state), steps, variables, LANES))
        # An unsigned index needs no test for being negative.
        rows, columns = (indices.astype(np.uint32) for indices in self.pattern.entries)
        states = ensemble.state[..., None, :]
        _take_steps(
            states, np.ascontiguousarray(maps), rows, columns, normals[..., None, :], inputs, path[..., None, :]
        )
        return path


@lru_cache(maxsize=16)
def _build_kernel(
    sde: SDE, watched: tuple[str, ...], kind: _Kind, between_steps: bool, timed: tuple[str, ...]
) -> Kernel:
    """`timed` names the coefficients that depend on time."""
    rows = Rows(sde)
    graph = rows.graph
    pattern = pattern_of(sde)
    names = [f"map {k}" for k in range(pattern.size)]
    signals = Layout(())
    numbers: Any = [graph.parameter(name) for name in names]
    if kind is _Kind.TABULATED or (kind is _Kind.LOOPED and between_steps):
        signals = Layout(tuple((name, False) for name in names))
        numbers = graph.load("signals", range(pattern.size))
    if kind is _Kind.LOOPED:
        noise_rows = range(len(rows.x))
        stepped = graph.load("noise", noise_rows)
    else:
        noise_rows = range(len(pattern.noisy))
        inputs = [*rows.x, 1.0, *graph.load("noise", noise_rows)]
        stepped = np.full(len(rows.x), 0.0, object)
        for row, column, number in zip(*pattern.entries, numbers, strict=True):
            stepped[row] += number * inputs[column]

    margins = {name: _margin(rows, sde, name, stepped, numbers, timed) for name in watched if between_steps}
    kick = rows.watching(stepped, watched, margins=margins)
    no_readout_noise = np.zeros(len(rows.x), object)
    elapsed = graph.parameter("span") * graph.parameter("step")
    return rows.kernel(
        kick=kick,
        flow=Program(),
        end_tick=rows.end_tick(no_readout_noise, elapsed),
        signals=signals,
        noise_rows=tuple(noise_rows),
        readout_count=0,
        area_pairs=(),
        flow_entries=(),
    )


def _margin(rows: Rows, sde: SDE, name: str, x: np.ndarray, numbers: Sequence[Any], timed: Sequence[str]) -> Any:
    """For crossings between steps. Noise that changes along the noise-free motion is known only from the map."""
    graph = rows.graph
    entries = np.transpose(pattern_of(sde).entries).tolist()
    gathered = crossings.variance_of_map(graph, sde, name, x, entries, numbers)
    symbols = sde.diffusion[sde.layout.names.index(name)].free_symbols
    if any(symbol in sde.states or symbol.name in timed for symbol in symbols):
        return crossings.margin(graph, gathered)
    direct = crossings.variance_of_noise(graph, sde, name, x, bind_constants(graph, sde.coefficients))
    return crossings.margin(graph, direct, at_most=gathered)
