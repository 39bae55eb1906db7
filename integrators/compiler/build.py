"""From an SDE and a scheme to a kernel."""

from functools import lru_cache
from typing import Any

import numpy as np

from integrators.compiler.graph import Graph, Program
from integrators.compiler.kernel import Kernel
from integrators.compiler.terms import Terms
from integrators.layout import Layout
from integrators.linear import reachable
from integrators.schemes import Scheme
from integrators.sde import SDE

LARGEST = 1e70
"""Any variable stops its trajectory here, so that statistics of |x|⁴ stay finite."""


@lru_cache(maxsize=64)
def build_kernel(sde: SDE, scheme: Scheme, signals: tuple[str, ...], watched: tuple[str, ...]) -> Kernel:
    """`signals` are the coefficients that depend on time; `watched` states are held to the threshold."""
    rows = _Rows(sde)
    symbols = [c for c in sde.coefficients if c.name in signals]
    terms = Terms(rows.graph, sde, symbols, scheme.exponential, scheme.uses_areas)
    kicked = scheme.kick(terms, rows.x, rows.graph.parameter("step"))
    entries = _reachable_entries(sde) if scheme.exponential else ()
    flow = _affine(rows.x, entries, rows.graph.load("flow", range(len(entries))))
    return rows.kernel(
        kick=rows.watching(kicked, watched),
        flow=rows.graph.program(state=dict(enumerate(flow))) if entries else Program(),
        end_tick=rows.end_tick(terms.readout_noise(rows.x)),
        signals=Layout(tuple((s.name, not s.is_real) for s in symbols)),
        noise_rows=terms.noise_rows,
        readout_count=len(terms.readout_rows),
        area_pairs=terms.pairs,
        flow_entries=entries,
    )


@lru_cache(maxsize=16)
def build_leap_kernel(sde: SDE, watched: tuple[str, ...]) -> Kernel:
    """x' = E x + c + C z with standard normal z. The parameters hold the matrix [E | c | C]."""
    rows = _Rows(sde)
    size = len(rows.x) if sde.noises else 0
    inputs = [*rows.x, 1.0, *rows.graph.load("noise", range(size))]
    leapt = [
        sum(rows.graph.parameter(f"map {i} {j}") * value for j, value in enumerate(inputs)) for i in range(len(rows.x))
    ]
    return rows.kernel(
        kick=rows.watching(np.array(leapt, object), watched),
        flow=Program(),
        end_tick=rows.end_tick(np.zeros(len(rows.x), object)),
        signals=Layout(()),
        noise_rows=tuple(range(size)),
        readout_count=0,
        area_pairs=(),
        flow_entries=(),
    )


def _reachable_entries(sde: SDE) -> tuple[tuple[int, int], ...]:
    """The entries of [exp(J h) | c] that are not zero for every value of the coefficients."""
    with np.errstate(all="ignore"):
        linked = reachable(sde.numeric.jacobian(*sde.numeric.probes()))
    size = len(linked)
    return tuple((i, j) for i in range(size) for j in range(size + 1) if j == size or linked[i, j])


def _affine(x: np.ndarray, entries: tuple[tuple[int, int], ...], matrix: np.ndarray) -> list[Any]:
    inputs, outputs = [*x, 1.0], [0.0] * len(x)
    for (i, j), entry in zip(entries, matrix, strict=True):
        outputs[i] += entry * inputs[j]
    return outputs


class _Rows:
    """The traced rows of the state buffer, and the bookkeeping that all kernels share."""

    def __init__(self, sde: SDE) -> None:
        self.graph, self.layout = Graph(), sde.layout
        size = sde.layout.size
        self.states = sde.state_rows
        self.integrals = range(self.states, size)
        self.sums = range(size, size + len(self.integrals))
        self.alive, self.age = self.sums.stop, self.sums.stop + 1
        self.state = self.graph.load("state", range(self.age + 1))
        self.x = self.state[:size]

    def watching(self, x: np.ndarray, watched: tuple[str, ...]) -> Program:
        """Stores x, and counts the step in the age of a trajectory that is still below the threshold."""
        graph, alive = self.graph, self.state[self.alive]
        limit = graph.parameter("threshold") * graph.parameter("threshold")
        for name in watched:
            alive = graph.apply("if_below", sum(part * part for part in x[self.layout.rows(name)]), limit, alive)
        age = self.state[self.age] + alive * graph.parameter("span")
        return graph.program(state={**dict(enumerate(x)), self.alive: alive, self.age: age})

    def end_tick(self, readout_noise: np.ndarray) -> Program:
        graph = self.graph
        totals = (self.x + readout_noise)[self.integrals]
        sums = dict(zip(self.sums, self.state[self.sums] + totals, strict=True))
        means = totals * graph.apply("divide", 1.0, graph.parameter("tick"))
        return graph.program(state=sums | dict.fromkeys(self.integrals, 0.0), out=dict(enumerate(means)))

    def kernel(self, **parts: Any) -> Kernel:
        graph = self.graph
        means = self.state[self.sums] * graph.apply("divide", 1.0, graph.parameter("sample"))
        values = [*self.x[: self.states], *means]
        alive = graph.apply("if_below", sum(v * v for v in values), LARGEST**2, self.state[self.alive])
        age = self.state[self.age] + alive - self.state[self.alive]
        end_sample = graph.program(
            state={**dict.fromkeys(self.sums, 0.0), self.alive: alive, self.age: age}, out=dict(enumerate(values))
        )
        return Kernel(self.layout, self.states, constants=graph.constants(), end_sample=end_sample, **parts)
