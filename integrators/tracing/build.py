"""From an SDE and a scheme to a kernel."""

from functools import lru_cache
from typing import Any

from integrators.equations.calculus import may_be_undefined
from integrators.equations.sde import SDE
from integrators.equations.symbols import layout_of
from integrators.linear.flow import Entries, mapped
from integrators.schemes import Scheme
from integrators.tracing import crossings
from integrators.tracing.graph import Program
from integrators.tracing.kernel import Kernel
from integrators.tracing.rows import LARGEST, Rows
from integrators.tracing.terms import Terms

__all__ = ["LARGEST", "build_kernel"]


@lru_cache(maxsize=64)
def build_kernel(
    sde: SDE,
    scheme: Scheme,
    signals: tuple[str, ...],
    watched: tuple[str, ...],
    entries: Entries,
    parts: int = 1,
    at_zero: tuple[str, ...] = (),
    between_steps: bool = False,
) -> Kernel:
    """Traces one step of `scheme` on `sde`. The kernel holds no values of coefficients, so it serves them all.

    signals: the names of the coefficients that depend on time.
    watched: the names of the states that are held to the threshold.
    entries: those that an exponential scheme's flow keeps of its map.
    parts, at_zero: as for `Terms`.
    between_steps: whether to allow for crossings of the threshold between steps.
    """
    rows = Rows(sde)
    graph = rows.graph
    signal_symbols = [c for c in sde.coefficients if c.name in signals]
    step = graph.parameter("step")
    terms = Terms(graph, sde, signal_symbols, scheme, entries, parts, at_zero)

    kicked = scheme.kick(terms, rows.x, step)
    if not scheme.exponential:
        kicked = rows.turned_integrals(kicked, step)

    flow_entries = () if scheme.exact_noise else entries  # its kick holds the map
    flowed = {}
    if flow_entries:
        numbers = graph.load("flow", range(len(flow_entries)))
        flowed = dict(enumerate(mapped([*rows.x, 1.0], flow_entries, numbers)))

    margins = at_end = None
    if between_steps:
        margins = {name: _margin(rows, terms, sde, name, entries if scheme.exact_noise else ()) for name in watched}
        if flow_entries:  # the kick comes in the middle of the step
            half_flow = [graph.parameter(f"half flow {k}") for k in range(len(flow_entries))]
            at_end = mapped([*map(graph.settled, kicked), 1.0], flow_entries, half_flow)

    undefinable = may_be_undefined([*sde.drift, *sde.diffusion], {*sde.states, *signal_symbols})
    return rows.kernel(
        kick=rows.watching(kicked, watched, undefinable, margins, at_end),
        flow=graph.program(state=flowed) if flowed else Program(),
        end_tick=rows.end_tick(terms.readout_noise(rows.x)),
        signals=layout_of(signal_symbols),
        noise_rows=terms.noise_rows,
        readout_count=len(terms.readout_rows),
        area_pairs=terms.pairs,
        flow_entries=flow_entries,
    )


def _margin(rows: Rows, terms: Terms, sde: SDE, name: str, gaussian_entries: Entries) -> Any:
    graph = rows.graph
    variance = crossings.variance_of_noise(graph, sde, name, rows.x, terms.coefficients)
    if not gaussian_entries:
        return crossings.margin(graph, variance)
    numbers = [graph.parameter(f"map {k}") for k in range(len(gaussian_entries))]
    gathered = crossings.variance_of_map(graph, sde, name, rows.x, gaussian_entries, numbers)
    return crossings.margin(graph, variance, at_most=gathered)
