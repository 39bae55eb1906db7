"""From an SDE and a scheme to a kernel."""

from functools import lru_cache

from integrators.equations.calculus import may_be_undefined
from integrators.equations.sde import SDE
from integrators.equations.symbols import layout_of
from integrators.linear.flow import Entries, mapped
from integrators.schemes import Scheme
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
) -> Kernel:
    """`signals` are the coefficients that depend on time; `watched` states are held to the threshold.

    `entries` are those that an exponential scheme's flow keeps of its map. See `Terms` for `parts` and `at_zero`.
    """
    rows = Rows(sde)
    symbols, step = [c for c in sde.coefficients if c.name in signals], rows.graph.parameter("step")
    terms = Terms(rows.graph, sde, symbols, scheme, entries, parts, at_zero)
    kicked = scheme.kick(terms, rows.x, step)
    kicked = kicked if scheme.exponential else rows.turned_integrals(kicked, step)
    entries = () if scheme.exact_noise else entries  # its kick holds the map
    flow = mapped([*rows.x, 1.0], entries, rows.graph.load("flow", range(len(entries)))) if entries else ()
    return rows.kernel(
        kick=rows.watching(kicked, watched, may_be_undefined([*sde.drift, *sde.diffusion], {*sde.states, *symbols})),
        flow=rows.graph.program(state=dict(enumerate(flow))) if entries else Program(),
        end_tick=rows.end_tick(terms.readout_noise(rows.x)),
        signals=layout_of(symbols),
        noise_rows=terms.noise_rows,
        readout_count=len(terms.readout_rows),
        area_pairs=terms.pairs,
        flow_entries=entries,
    )
