"""A kernel: the straight-line programs that the compiled loop calls. It holds no SymPy, and pickles."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

from integrators.compiler.blocks import DRAW, draws_for
from integrators.equations.layout import Layout
from integrators.tracing.graph import Program

_LARGE = 2000


@dataclass(frozen=True)
class Kernel:
    """Rows of the "state" buffer: the variables, each integral's sum over the sample, phases, undefined, alive, age."""

    layout: Layout
    state_rows: int
    """How many of the layout's rows are states; the rest are integrals."""
    buffer_rows: int
    signals: Layout
    noise_rows: tuple[int, ...]
    readout_count: int
    area_pairs: tuple[tuple[int, int], ...]
    flow_entries: tuple[tuple[int, int], ...]
    """Where the affine map [E | c] of the "flow" buffer is not zero; empty if the scheme has none."""
    constants: Program
    kick: Program
    flow: Program
    end_tick: Program
    end_sample: Program

    @property
    def integral_rows(self) -> int:
        return self.layout.size - self.state_rows

    @property
    def area_rows(self) -> list[tuple[int, int]]:
        """`area_pairs`, as rows of a step's noise."""
        return [(self.noise_rows.index(j), self.noise_rows.index(k)) for j, k in self.area_pairs]

    @property
    def noise_buffer_rows(self) -> tuple[int, int]:
        """The rows that a step's noise takes, and a tick's."""
        return DRAW * draws_for(len(self.noise_rows) + len(self.area_pairs)), DRAW * draws_for(self.readout_count)

    @property
    def large(self) -> bool:
        """Whether compiling it takes long, and its numbers would crowd the first cache if each lane had its own."""
        return len(self.kick.nodes) + len(self.flow.nodes) > _LARGE

    @cached_property
    def identity(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()
