"""Trajectories in flight, and the stretches of output that they give."""

from dataclasses import dataclass, replace

import numpy as np

from integrators.compiler.blocks import aligned_copy, to_blocks
from integrators.noise import DYNAMICS, READOUT, seed_streams
from integrators.tracing.kernel import Kernel


@dataclass(frozen=True)
class Clock:
    """Integrals are read and reset at every tick; states are read at every sample."""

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
    streams: np.ndarray
    points: np.ndarray
    """For each trajectory, which entry it takes of a coefficient that is given as an array."""
    step: int = 0

    @classmethod
    def start(
        cls, kernel: Kernel, x: np.ndarray, seed: int, indices: np.ndarray, points: np.ndarray | None = None
    ) -> "Ensemble":
        """Trajectories number `indices`, from the real state vectors `x` (trajectories, rows)."""
        state = np.zeros((kernel.buffer_rows, len(indices)))
        state[: kernel.state_rows], state[-2] = x.T[: kernel.state_rows], 1.0
        points = np.zeros(len(indices), np.int64) if points is None else points
        return cls(to_blocks(state), seed_streams(seed, indices, (DYNAMICS, READOUT)), points)

    def copy(self) -> "Ensemble":
        return replace(self, state=aligned_copy(self.state), streams=aligned_copy(self.streams))

    def as_first_sample(self, rows: int) -> "Stretch":
        """The initial state, in the form of output."""
        values = np.moveaxis(self.state[:, :rows], 0, 1).reshape(1, rows, -1)
        return Stretch(0, np.empty((0, rows, values.shape[2])), 0, values.copy())

    @property
    def alive(self) -> np.ndarray:
        return self.state[:, -2].ravel()[: len(self.points)] > 0

    @property
    def undefined(self) -> np.ndarray:
        """Which trajectories stopped because an ordinary state gave NaN, as under a negative root."""
        return self.state[:, -3].ravel()[: len(self.points)] > 0

    @property
    def age(self) -> np.ndarray:
        """How many steps each trajectory took below the threshold. Later output of it means nothing."""
        return self.state[:, -1].ravel()[: len(self.points)]


@dataclass(frozen=True)
class Stretch:
    """Arrays are (times, rows, lanes). Lanes past the last trajectory are padding."""

    first_tick: int
    ticks: np.ndarray
    """The mean of each integral over the ticks that begin at `first_tick`, `first_tick` + 1, …"""
    first_sample: int
    samples: np.ndarray
    """The states at samples `first_sample`, …, then each integral's mean over the interval before."""
