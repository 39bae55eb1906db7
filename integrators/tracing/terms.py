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

    signals: the coefficients that depend on time.
    entries: those of the map [E | c | L] of a Gaussian step.
    parts: how many shorter steps make a Gaussian step, each with normals of its own.
    at_zero: the states whose origin is known to be zero.

    Each x is an array (n) of traced numbers, and so is each term. The "noise" buffer holds a standard normal
    for each row in `noise_rows`, then the Lévy areas of `pairs` in units of the step. The noises in
    `readout_rows` are drawn only once a tick.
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
        self._graph = graph
        self._sde = sde
        self._signals = signals
        self._exponential = scheme.exponential
        self._entries = entries
        self._parts = parts
        self._at_zero = sde.layout.rows_of(at_zero)
        self.pairs = sde.noncommuting if scheme.uses_areas else ()
        self.smooth_noise = is_smooth(sde.diffusion, sde.states)

        readout = _drawn_once_a_tick(sde, signals, scheme)
        self.readout_rows = self._rows(readout)
        self.noise_rows = self._rows([noise for noise in sde.noises if noise not in readout])

        self.coefficients = bind_constants(graph, sde.coefficients)
        self.coefficients |= bind(signals, graph.load("signals", range(2 * len(signals))))
        self._increments = self._scaled_normals(self.noise_rows, "step")
        if scheme.exact_noise:  # it takes a normal for each column of L, and these follow column n, which is c
            normals = max(column for _, column in entries) - sde.layout.size
            self.noise_rows = tuple(range(parts * DRAW * draws_for(normals)))

    def drift(self, x: np.ndarray) -> np.ndarray:
        if not self._exponential:
            return self._evaluate(self._sde.drift, x)
        graph = self._graph
        nonlinear, linearisation = self._nonlinear_drift
        origin = np.array([graph.parameter(f"origin {row}") for row in range(len(x))], object)
        origin[self._at_zero] = 0.0
        signals_at_origin = bind_constants(graph, self._signals)
        whole = self._evaluate(nonlinear, x)
        tangent = self._evaluate(linearisation, origin, along=x - origin, others=signals_at_origin)
        # Only in a linearised problem does the flow advance the tangent as well as the affine terms.
        linearised = graph.parameter("linearised")
        return whole - [graph.if_positive(linearised, row, 0.0) for row in tangent]

    @cached_property
    def _nonlinear_drift(self) -> tuple[list[sp.Expr], list[sp.Expr]]:
        """The drift without its affine terms, and the linearisation of that."""
        sde = self._sde
        nonlinear = [nonlinear_part(row, sde.states, self._signals) for row in sde.drift]
        linearisation = [row + derivative(row, sde.directions) for row in nonlinear]
        return nonlinear, linearisation

    def stratonovich_drift(self, x: np.ndarray) -> np.ndarray:
        return self.drift(x) - self.ito_correction(x)

    def ito_correction(self, x: np.ndarray) -> np.ndarray:
        return self._evaluate(self._sde.ito_correction, x)

    def noise(self, x: np.ndarray) -> np.ndarray:
        return self._evaluate(self._sde.diffusion, x, self._increments)

    def noise_derivative(self, x: np.ndarray, along: np.ndarray) -> np.ndarray:
        return self._evaluate(self._sde.diffusion_derivative, x, self._increments, along)

    def areas(self, x: np.ndarray) -> np.ndarray | float:
        sde = self._sde
        units = np.eye(sde.noise_layout.size).astype(object)

        def product(j: int, k: int) -> np.ndarray:
            """(Gⱼ·∇) Gₖ."""
            column = self._evaluate(sde.diffusion, x, units[j])
            return self._evaluate(sde.diffusion_derivative, x, units[k], along=column)

        first = len(self.noise_rows)
        unit_areas = self._graph.load("noise", range(first, first + len(self.pairs)))
        areas = unit_areas * self._graph.parameter("step")
        total: np.ndarray | float = 0.0
        for (j, k), area in zip(self.pairs, areas, strict=True):
            commutator = product(j, k) - product(k, j)
            total = total + commutator * area
        return total

    def gaussian_step(self, x: np.ndarray) -> np.ndarray:
        """x → E x + c + L ξ, once for each part, with standard normals ξ."""
        graph = self._graph
        numbers = [graph.parameter(f"map {k}") for k in range(len(self._entries))]
        all_normals = graph.load("noise", self.noise_rows)
        for normals in np.split(all_normals, self._parts):
            inputs = [*map(graph.settled, x), 1.0, *normals]
            x = mapped(inputs, self._entries, numbers)
        return np.array([graph.settled(row) for row in x], object)

    def readout_noise(self, x: np.ndarray) -> np.ndarray:
        """What the read-out noises add over one tick."""
        increments = self._scaled_normals(self.readout_rows, "tick")
        return self._evaluate(self._sde.diffusion, x, increments)

    def _rows(self, noises: Sequence[sp.Symbol]) -> tuple[int, ...]:
        return tuple(self._sde.noise_layout.rows_of(noise.name for noise in noises))

    def _scaled_normals(self, rows: tuple[int, ...], interval: str) -> np.ndarray:
        """ΔW (m): in `rows` its variance is the parameter `interval`, and elsewhere it is 0."""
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
        """`rows`, one for each variable, as a real vector at x.

        `increments` stand for the noises and `along` for the directions of derivatives. `others` override coefficients.
        """
        sde = self._sde
        for row in x:  # summed now, so that no factor spreads over its terms
            if isinstance(row, Varying):
                row.evaluated()
        bindings = self.coefficients | bind(sde.states, x) | (others or {})
        if along is not None:
            bindings |= bind(list(sde.directions.values()), along)
        if increments is not None:  # a complex noise is (dW₁ + i dW₂)/√2
            bindings |= bind(sde.noises, increments, complex_scale=0.5**0.5)

        trace = Tracer(self._graph, bindings, sde.noises)
        vector = []
        for variable, row in zip(sde.variables, rows, strict=True):
            real, imaginary = trace(row)
            vector.append(real)
            if not variable.is_real:
                vector.append(imaginary)
        return np.array(vector, object)


def _drawn_once_a_tick(sde: SDE, signals: Sequence[sp.Symbol], scheme: Scheme) -> tuple[sp.Symbol, ...]:
    # A coefficient that changes within an interval rules out one draw for the whole of it.
    of_integrals = sde.diffusion[len(sde.states) :]
    steady = all(row.free_symbols.isdisjoint(signals) for row in of_integrals)
    if steady and not scheme.exact_noise:
        return sde.readout_noises
    return ()
