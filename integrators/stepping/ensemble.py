"""An ensemble of trajectories under way, its clock, and the output that it gives."""

from dataclasses import dataclass, replace

import numpy as np

from integrators.compiler.blocks import aligned_copy, to_blocks
from integrators.noise import DYNAMICS, READOUT, seed_streams
from integrators.tracing.kernel import Kernel

_UNDEFINED, _ALIVE, _AGE = -3, -2, -1
"""The last rows of a kernel's state."""


@dataclass(frozen=True)
class Clock:
    """Three grids of time, each dividing the next.

    The equations advance by a step. Integrals are read and reset at every tick, and states are read at every sample.
    """

    step: float
    steps_per_tick: int = 1
    ticks_per_sample: int = 1

    @property
    def steps_per_sample(self) -> int:
        return self.steps_per_tick * self.ticks_per_sample

    @property
    def tick(self) -> float:
        return self.step * self.steps_per_tick

    @property
    def sample(self) -> float:
        return self.step * self.steps_per_sample


@dataclass
class Ensemble:
    """All that is needed to carry on: there is no other state."""

    state: np.ndarray
    """(blocks, rows, LANES), with the rows that `Kernel` describes."""
    streams: np.ndarray
    """The generator's states."""
    points: np.ndarray
    """For each trajectory, which entry it takes of a coefficient that is given as an array."""
    step: int = 0
    """How many steps have been taken."""

    @classmethod
    def start(
        cls, kernel: Kernel, x: np.ndarray, seed: int, indices: np.ndarray, points: np.ndarray | None = None
    ) -> "Ensemble":
        """The trajectories with the numbers `indices`, at the real state vectors `x` (trajectories, rows)."""
        state = np.zeros((kernel.buffer_rows, len(indices)))
        state[: kernel.state_rows] = x.T[: kernel.state_rows]
        state[_ALIVE] = 1.0
        if points is None:
            points = np.zeros(len(indices), np.int64)
        return cls(to_blocks(state), seed_streams(seed, indices, (DYNAMICS, READOUT)), points)

    def copy(self) -> "Ensemble":
        return replace(self, state=aligned_copy(self.state), streams=aligned_copy(self.streams))

    @property
    def alive(self) -> np.ndarray:
        """Which trajectories have not been stopped."""
        return self._row(_ALIVE) > 0

    @property
    def undefined(self) -> np.ndarray:
        """Which trajectories stopped because an ordinary state gave NaN, as under a negative root."""
        return self._row(_UNDEFINED) > 0

    @property
    def age(self) -> np.ndarray:
        """How many steps each trajectory took below the threshold. Later output of it means nothing."""
        return self._row(_AGE)

    def _row(self, row: int) -> np.ndarray:
        return self.state[:, row].flatten()[: len(self.points)]


@dataclass(frozen=True)
class Stretch:
    """The output of some steps. Arrays are (times, rows, lanes), and lanes past the last trajectory are padding."""

    first_tick: int
    ticks: np.ndarray
    """The mean of each integral over the ticks that begin at `first_tick`, `first_tick` + 1, …"""
    first_sample: int
    samples: np.ndarray
    """The states at samples `first_sample`, …, then each integral's mean over the interval before."""
