"""The compiled code that takes exact steps, with its numbers."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from integrators import noise
from integrators.compiler.blocks import LANES, aligned, to_blocks
from integrators.compiler.native import native_from
from integrators.equations.layout import Layout
from integrators.equations.problem import Problem
from integrators.equations.sde import SDE
from integrators.errors import SDEError
from integrators.linear.maps import pattern_of
from integrators.stepping.ensemble import Ensemble, Stretch
from integrators.stepping.loaded_kernel import LoadedKernel, Position
from integrators.taps import Taps
from integrators.tracing.graph import Program
from integrators.tracing.kernel import Kernel
from integrators.tracing.rows import Rows

_MOST_IN_KERNEL = 500
"""Entries. The time to compile grows faster than their number, so more are left to a loop."""
_LOOP_FOR_ALL_LANES, _LOOP_FOR_EACH_LANE = (native_from("integrators.stepping.looped", "take_steps") for _ in range(2))


class LoadedMaps:
    """`maps` (points, entries) serve every step. Without them, each run is given a table."""

    def __init__(
        self, problem: Problem, watched: Sequence[str], parameters: dict[str, Any], maps: np.ndarray | None = None
    ) -> None:
        self.pattern, self._maps = pattern_of(problem.sde), maps
        self.looped = self.pattern.size > _MOST_IN_KERNEL
        source = "noise" if self.looped else "signals" if maps is None else "constants"
        self.kernel = _build_kernel(problem.sde, tuple(watched), source)
        parameters = parameters | problem.parameters()
        if maps is not None and not self.looped:
            parameters |= {f"map {k}": values for k, values in enumerate(maps.T)}
        self._loaded = LoadedKernel(self.kernel, parameters, np.empty((2, 0, problem.points)))

    def first_sample(self, ensemble: Ensemble) -> Stretch:
        return self._loaded.first_sample(ensemble)

    def run(
        self, ensemble: Ensemble, position: Position, taps: Taps, table: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `LoadedKernel.run`. `table` is (steps, entries) for all lanes, or (blocks, steps, entries, LANES)."""
        if self.looped:
            return self._loaded.run(ensemble, position, taps, supplied=self._path(ensemble, position.steps, table))
        return self._loaded.run(ensemble, position, taps, np.empty((1, 0)) if table is None else table)

    def _path(self, ensemble: Ensemble, steps: int, table: np.ndarray | None) -> np.ndarray:
        """The variables after each step. The kernel then only keeps the books."""
        if ensemble.state.shape[1] != self.kernel.buffer_rows:  # the compiled loop checks no bounds
            raise SDEError("the ensemble was started for other equations")
        if table is None:
            assert self._maps is not None
            points = ensemble.points if len(self._maps) > 1 else np.zeros(1, int)
            table = self._maps[points[:1]] if (points == points[0]).all() else to_blocks(self._maps.T[None, :, points])
        shared, size, noises = table.ndim == 2, self.kernel.layout.size, len(self.pattern.noisy)
        path = aligned((steps, size, len(ensemble.state) * LANES))
        (_LOOP_FOR_ALL_LANES if shared else _LOOP_FOR_EACH_LANE)(
            ensemble.state,
            np.ascontiguousarray(table[None, ..., None] if shared else table[..., None, :]),
            *(indices.astype(np.uint32) for indices in self.pattern.entries),
            np.ascontiguousarray(noise.increments(ensemble.streams, steps, noises, 1)),
            aligned((size + 1 + noises, 1, LANES)),
            aligned((size, 1, LANES)),
            path,
        )
        return path


@lru_cache(maxsize=16)
def _build_kernel(sde: SDE, watched: tuple[str, ...], source: str) -> Kernel:
    """The entries come from the "constants" or the "signals". Or the "noise" holds the step's result."""
    rows, pattern = Rows(sde), pattern_of(sde)
    graph, names = rows.graph, [f"map {k}" for k in range(pattern.size)]
    noises = range(len(rows.x) if source == "noise" else len(pattern.noisy))
    stepped = graph.load("noise", noises)
    if source != "noise":
        numbers = graph.load("signals", range(pattern.size)) if source == "signals" else map(graph.parameter, names)
        inputs, stepped = [*rows.x, 1.0, *stepped], np.full(len(rows.x), 0.0, object)
        for i, j, number in zip(*pattern.entries, numbers, strict=True):
            stepped[i] += number * inputs[j]
    return rows.kernel(
        kick=rows.watching(stepped, watched),
        flow=Program(),
        end_tick=rows.end_tick(np.zeros(len(rows.x), object), graph.parameter("span") * graph.parameter("step")),
        signals=Layout(tuple((name, False) for name in names) if source == "signals" else ()),
        noise_rows=tuple(noises),
        readout_count=0,
        area_pairs=(),
        flow_entries=(),
    )
