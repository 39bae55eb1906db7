"""Crossings of the threshold that happen between two steps, and are undone before the second.

A path that is looked at once a step stops as a continuous one would at a threshold that is further out by

    β σ √h,    β = −ζ(½) / √(2π)

where σ is the noise along the threshold's normal. So each state is held to a threshold that is nearer by that margin.
See Broadie, Glasserman and Kou, Math. Finance 7, 325 (1997), and Gobet and Menozzi, Stoch. Proc. Appl. 120, 130 (2010).
It draws no random numbers, so the paths stay as they are. Noise that comes only through another variable leaves a
smooth path, which needs no margin.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from integrators.equations.sde import SDE
from integrators.tracing.expressions import Pair, Tracer, bind
from integrators.tracing.graph import Graph

_MEAN_OVERSHOOT = 0.5825971579
"""β, in standard deviations of one step."""
_TINY = 1e-300
"""Added to |z|², it gives the origin, which has no normal, no margin."""


def variance_of_noise(graph: Graph, sde: SDE, name: str, x: np.ndarray, coefficients: Mapping[sp.Symbol, Pair]) -> Any:
    """σ² h of the state `name`, from the noise G(x) that enters it directly."""
    rows = sde.layout.rows(name)
    diffusion = sde.diffusion[sde.layout.names.index(name)]
    columns = []
    for unit in np.eye(sde.noise_layout.size).tolist():
        bindings = {**coefficients, **bind(sde.states, x), **bind(sde.noises, unit, complex_scale=0.5**0.5)}
        columns.append(Tracer(graph, bindings, sde.noises)(diffusion))
    return _along_normal(graph, x[rows], columns) * graph.parameter("step")


def variance_of_map(
    graph: Graph, sde: SDE, name: str, x: np.ndarray, entries: Iterable[tuple[int, int]], numbers: Sequence[Any]
) -> Any:
    """What the exact step [Φ | c | L], with `numbers` at its `entries`, adds along the normal at x."""
    rows = sde.layout.rows(name)
    columns: dict[int, list[Any]] = {}
    for (row, column), number in zip(entries, numbers, strict=True):
        if rows.start <= row < rows.stop and column > sde.layout.size:
            columns.setdefault(column, [0.0, 0.0])[row - rows.start] = number
    return _along_normal(graph, x[rows], list(columns.values()))


def margin(graph: Graph, variance: Any, at_most: Any = None) -> Any:
    """β √variance. In a step that outlasts a state's memory, σ² h is more than it gathers, which is `at_most`."""
    if at_most is not None:
        variance = graph.if_positive(variance - at_most, at_most, variance)
    not_below_zero = graph.apply("absolute", variance)  # as rounding may leave it
    return graph.apply("sqrt", not_below_zero) * _MEAN_OVERSHOOT


def _along_normal(graph: Graph, z: np.ndarray, columns: Sequence[Sequence[Any]]) -> Any:
    """Σ (n·column)², where n = z/|z|. The sums over columns come first, since they are often constant."""

    def covariance(j: int, k: int) -> Any:
        return sum(column[j] * column[k] for column in columns)

    if len(z) == 1:
        return covariance(0, 0)
    weighted = sum(z[j] * z[k] * covariance(j, k) for j, k in product(range(2), repeat=2))
    return graph.apply("divide", weighted, z[0] * z[0] + z[1] * z[1] + _TINY)
