"""The noise-free motion that fluctuations ride on: a fixed point, an orbit or a transient."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hoomsde.errors import InputError
from integrators.equations.problem import Problem
from integrators.linear import LinearSystem, Orbit


class FixedPoints(Sequence[Orbit]):
    """The rows of an array (points, state rows) as orbits, each made only when it is asked for."""

    def __init__(self, x: np.ndarray) -> None:
        self.x = x

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, point: Any) -> Any:
        return FixedPoints(self.x[point]) if isinstance(point, slice) else Orbit.fixed(self.x[point])


def centres(orbits: Sequence[Orbit]) -> np.ndarray:
    """(points, state rows): their means over time."""
    return orbits.x if isinstance(orbits, FixedPoints) else np.array([orbit.centre for orbit in orbits])


def at_time_zero(orbits: Sequence[Orbit]) -> np.ndarray:
    """(points, state rows)."""
    return orbits.x if isinstance(orbits, FixedPoints) else np.array([orbit(np.zeros(1))[0] for orbit in orbits])


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Arrays are (points, state rows) of `problem`, in the frame in which its equations are written."""

    problem: Problem
    """The equations whose drift this motion obeys, with the noise of linear theory. Its origin is the mean rest."""
    orbits: Sequence[Orbit] | None
    """The lasting motion at each point, of which a fixed point is the simplest. None where there is no such thing."""
    start: np.ndarray
    transient: bool
    """Whether the motion from `start` is anything but its orbit."""
    lasting: "OperatingPoint | None" = None
    """Under pulses, that of the continuous tones alone."""
    doubt: str = ""
    """Why no orbit is given, where one was sought."""
    found: np.ndarray | bool = True
    """At which points the centre is that of a lasting motion, and no mere guess."""

    @property
    def centre(self) -> np.ndarray:
        return self.problem.origin[:, : self.problem.sde.state_rows]

    @cached_property
    def rest(self) -> dict[str, np.ndarray]:
        """The centre, by name."""
        return self.named(self.centre)

    @property
    def on_orbit(self) -> np.ndarray | None:
        """Where the lasting motion is at t = 0."""
        return None if self.orbits is None else at_time_zero(self.orbits)

    @property
    def static(self) -> bool:
        """Whether there is a fixed point at every point."""
        return self.orbits is not None and not self.problem.signals

    @property
    def moves(self) -> bool:
        """Whether the mean that a run reports depends on time."""
        return self.transient or not self.static or bool(self.problem.sde.carriers)

    @cached_property
    def linear(self) -> LinearSystem:
        """Linear theory about the lasting motion, at every point."""
        if isinstance(self.orbits, FixedPoints):
            return LinearSystem(self.problem, self.orbits.x)
        if self.orbits is not None:
            return LinearSystem(self.problem, self.orbits)
        if self.problem.signals or np.all(self.found) or not np.any(self.found):
            raise InputError("there is no stationary state: the noise-free motion has no fixed point or orbit")
        return LinearSystem(self.problem, self.centre)  # which means something only where a fixed point is `found`

    def named(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Each state, out of real vectors."""
        return {state.name: self.problem.sde.layout.take(x, state.name) for state in self.problem.sde.states}

    def motion(self, point: int) -> Orbit | np.ndarray:
        """The orbit of that point, or else the state from which its transient starts."""
        return self.start[point] if self.transient or self.orbits is None else self.orbits[point]
