"""The terms of an SDE as functions of traced state vectors: what a scheme is written in."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from integrators.compiler.blocks import DRAW, draws_for
from integrators.equations.calculus import derivative, is_smooth, nonlinear_part
from integrators.equations.sde import SDE
from integrators.linear.flow import Entries, mapped
from integrators.schemes import Scheme
from integrators.tracing.expressions import Pair, Tracer, bind, bind_constants
from integrators.tracing.graph import Graph, Varying


class Terms:
    """`schemes.scheme.Terms`, traced. An exponential scheme's drift lacks `Problem.exact_part`.

    The "noise" buffer holds a standard normal for each row in `noise_rows`, then the Lévy areas of
    `pairs` in units of the step. A Gaussian step is made of `parts` shorter ones, each with normals of its own,
    and its map has the `entries` of [E | c | L]. The origin of the states `at_zero` is known to be zero.
    """

    def __init__(
        self,
        graph: Graph,
        sde: SDE,
        signals: Sequence[sp.Symbol],
        scheme: Scheme,
        entries: Entries,
        parts: int,
        at_zero: Sequence[str],
    ) -> None:
        self._graph, self._sde, self._signals, self._exponential = graph, sde, signals, scheme.exponential
        self._entries, self._parts, self._at_zero = entries, parts, list(sde.layout.rows_of(at_zero))
        self.pairs = sde.noncommuting if scheme.uses_areas else ()
        self.smooth_noise = is_smooth(sde.diffusion, sde.states)
        # A coefficient that changes within an interval rules out one draw for the whole of it.
        steady = all(row.free_symbols.isdisjoint(signals) for row in sde.diffusion[len(sde.states) :])
        late = sde.readout_noises if steady and not scheme.exact_noise else ()
        self.readout_rows = self._rows(late)
        self.noise_rows = self._rows([noise for noise in sde.noises if noise not in late])
        self._coefficients = bind_constants(graph, sde.coefficients)
        self._coefficients |= bind(signals, graph.load("signals", range(2 * len(signals))))
        self._increments = self._scaled_normals(self.noise_rows, "step")
        if scheme.exact_noise:
            normals = max(column for _, column in entries) - sde.layout.size
            self.noise_rows = tuple(range(parts * DRAW * draws_for(normals)))

    def drift(self, x: np.ndarray) -> np.ndarray:
        sde = self._sde
        if not self._exponential:
            return self._evaluate(sde.drift, x)
        rest, linearised = self._rest
        origin = np.array([self._graph.parameter(f"origin {row}") for row in range(len(x))], object)
        origin[self._at_zero] = 0.0
        frozen = bind_constants(self._graph, self._signals)
        whole = self._evaluate(rest, x)
        taken = self._evaluate(linearised, origin, along=x - origin, others=frozen)
        return whole - [self._graph.if_positive(self._graph.parameter("linearised"), row, 0.0) for row in taken]

    @cached_property
    def _rest(self) -> tuple[list[sp.Expr], list[sp.Expr]]:
        """The drift without its affine terms, and the linearisation of that."""
        sde = self._sde
        rest = [nonlinear_part(row, sde.states, self._signals) for row in sde.drift]
        return rest, [row + derivative(row, sde.directions) for row in rest]

    def stratonovich_drift(self, x: np.ndarray) -> np.ndarray:
        return self.drift(x) - self.ito_correction(x)

    def ito_correction(self, x: np.ndarray) -> np.ndarray:
        return self._evaluate(self._sde.ito_correction, x)

    def noise(self, x: np.ndarray) -> np.ndarray:
        return self._evaluate(self._sde.diffusion, x, self._increments)

    def noise_derivative(self, x: np.ndarray, along: np.ndarray) -> np.ndarray:
        return self._evaluate(self._sde.diffusion_derivative, x, self._increments, along)

    def areas(self, x: np.ndarray) -> np.ndarray | float:
        sde, first = self._sde, len(self.noise_rows)
        units = np.eye(sde.noise_layout.size).astype(object)

        def product(j: int, k: int) -> np.ndarray:
            column = self._evaluate(sde.diffusion, x, units[j])
            return self._evaluate(sde.diffusion_derivative, x, units[k], column)

        areas = self._graph.load("noise", range(first, first + len(self.pairs))) * self._graph.parameter("step")
        return sum(((product(j, k) - product(k, j)) * a for (j, k), a in zip(self.pairs, areas, strict=True)), 0.0)

    def gaussian_step(self, x: np.ndarray) -> np.ndarray:
        numbers = [self._graph.parameter(f"map {k}") for k in range(len(self._entries))]
        for normals in np.split(self._graph.load("noise", self.noise_rows), self._parts):
            x = mapped([*map(self._graph.settled, x), 1.0, *normals], self._entries, numbers)
        return np.array([*map(self._graph.settled, x)], object)

    def readout_noise(self, x: np.ndarray) -> np.ndarray:
        """What the read-out noises add over one tick."""
        return self._evaluate(self._sde.diffusion, x, self._scaled_normals(self.readout_rows, "tick"))

    def _rows(self, noises: Sequence[sp.Symbol]) -> tuple[int, ...]:
        return tuple(self._sde.noise_layout.rows_of(noise.name for noise in noises))

    def _scaled_normals(self, rows: tuple[int, ...], interval: str) -> np.ndarray:
        increments = np.full(self._sde.noise_layout.size, 0.0, object)
        root = self._graph.apply("sqrt", self._graph.parameter(interval))
        increments[list(rows)] = self._graph.load("noise", range(len(rows))) * root
        return increments

    def _evaluate(
        self,
        rows: Sequence[sp.Expr],
        x: np.ndarray,
        increments: np.ndarray | None = None,
        along: np.ndarray | None = None,
        others: dict[sp.Symbol, Pair] | None = None,
    ) -> np.ndarray:
        sde = self._sde
        for row in x:  # summed now, so that no factor spreads over its terms
            if isinstance(row, Varying):
                row.evaluated()
        bindings = self._coefficients | bind(sde.states, x) | (others or {})
        if along is not None:
            bindings |= bind(list(sde.directions.values()), along)
        if increments is not None:
            bindings |= bind(sde.noises, increments, complex_scale=0.5**0.5)
        trace = Tracer(self._graph, bindings, sde.noises)
        parts = [trace(row)[: 1 if v.is_real else 2] for v, row in zip(sde.variables, rows, strict=True)]
        return np.array([part for pair in parts for part in pair], object)
