"""What a program is asked to do, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .equations import Equations


@dataclass(frozen=True)
class Task:
    equations: Equations
    scheme: str
    step: float
    steps: int
    trajectories: int

    @property
    def work(self) -> int:
        return self.steps * self.trajectories


@dataclass(frozen=True)
class Moments:
    """E x and E|x|² of each variable at the end of a run."""

    mean: np.ndarray
    mean_square: np.ndarray
    count: int


@dataclass(frozen=True)
class Outcome:
    nanoseconds: float
    """For each step of each trajectory, without compilation and start-up."""
    moments: Moments


Program: TypeAlias = Callable[[], Outcome]
"""Compiled and ready. Each call does the task again, with the same seed."""


class Missing(Exception):
    """A peer that cannot run here. The message says how to get it."""


def outcome(task: Task, seconds: float, states: np.ndarray) -> Outcome:
    """From the final real states, of shape (trajectories, parts)."""
    x = states[:, ::2] + 1j * states[:, 1::2]
    moments = Moments(x.mean(axis=0), (abs(x) ** 2).mean(axis=0), len(x))
    return Outcome(1e9 * seconds / (task.steps * len(x)), moments)
