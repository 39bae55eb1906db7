"""A kernel: the straight-line programs that the time loop calls. It holds no SymPy, and pickles."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

from integrators.compiler.blocks import DRAW, draws_for
from integrators.equations.layout import Layout
from integrators.tracing.graph import Program

_LARGE = 2000
"""Operations in a step. Above this, a step that is inlined into the loop takes long to compile."""


@dataclass(frozen=True)
class Kernel:
    """The programs read and write rows of named buffers.

    The rows of "state" are: the variables, each integral's sum over the sample, the carriers' phases, and then
    whether the trajectory has become undefined, whether it is alive, and its age in steps.
    """

    layout: Layout
    """The variables."""
    state_rows: int
    """How many of the layout's rows are states; the rest are integrals."""
    buffer_rows: int
    """All rows of "state"."""
    signals: Layout
    """The coefficients that depend on time."""
    noise_rows: tuple[int, ...]
    """The real noises that are drawn at every step."""
    readout_count: int
    """How many more enter the integrals alone, and are drawn once a tick."""
    area_pairs: tuple[tuple[int, int], ...]
    """The pairs of real noises whose Lévy areas follow a step's normals."""
    flow_entries: tuple[tuple[int, int], ...]
    """Where the affine map [E | c] of the "flow" buffer is not zero; empty if the scheme has none."""
    constants: Program
    """Fills "constants" from the coefficients, once, in NumPy."""
    kick: Program
    """The scheme's formula."""
    flow: Program
    """The exact linear step that an exponential scheme takes around its kick."""
    end_tick: Program
    """Reads the integrals into "out", and resets them."""
    end_sample: Program
    """Reads all variables into "out"."""

    @property
    def integral_rows(self) -> int:
        return self.layout.size - self.state_rows

    @property
    def area_rows(self) -> list[tuple[int, int]]:
        """`area_pairs`, as rows of a step's noise."""
        return [(self.noise_rows.index(j), self.noise_rows.index(k)) for j, k in self.area_pairs]

    @property
    def step_normals(self) -> int:
        """The normals that the loop draws for a step, in whole draws. Noise with areas is made outside it."""
        if self.area_pairs:
            return 0
        return DRAW * draws_for(len(self.noise_rows))

    @property
    def tick_normals(self) -> int:
        """The normals that the loop draws for a tick, in whole draws."""
        return DRAW * draws_for(self.readout_count)

    @property
    def operations(self) -> int:
        """The loads and the arithmetic of one step."""
        return len(self.kick.nodes) + len(self.flow.nodes)

    @property
    def large(self) -> bool:
        """Whether compiling it takes long, and its numbers would crowd the first cache if each lane had its own."""
        return self.operations > _LARGE

    @cached_property
    def identity(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()
