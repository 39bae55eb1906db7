"""What an observer is told, and what it must do."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hoomsde.common.dataset import Datasets, Units
from hoomsde.engine.observers.tallies import Contribution, Shapes, Totals
from integrators.compiler.blocks import split_lanes
from integrators.equations.layout import Layout
from integrators.stepping.ensemble import Clock, Ensemble, Stretch


@dataclass(frozen=True)
class Frame:
    """The shape of a run: `trajectories` at each of `points` sets of parameters."""

    layout: Layout
    state_rows: int
    variables: tuple[str, ...]
    """Those that the result stores."""
    clock: Clock
    intervals: int
    points: int
    trajectories: int
    noisy: bool
    units: Units

    @property
    def steps(self) -> int:
        return self.intervals * self.clock.steps_per_sample

    def is_integral(self, name: str) -> bool:
        return self.layout.rows(name).start >= self.state_rows

    def dtype(self, name: str) -> type:
        return complex if self.layout.is_complex(name) else float

    def part_rows(self, names: Iterable[str]) -> np.ndarray:
        """(names, 2): the rows of the real part and of the imaginary; the same row twice for a real variable."""
        return np.array([(rows.start, rows.stop - 1) for rows in map(self.layout.rows, names)])

    def tick_rows(self, name: str) -> slice:
        rows = self.layout.rows(name)
        return slice(rows.start - self.state_rows, rows.stop - self.state_rows)

    def time_axis(self, name: str) -> tuple[str, slice]:
        """The dataset that labels a variable's samples, and which of them it has."""
        return ("interval_time", slice(1, None)) if self.is_integral(name) else ("time", slice(None))

    def time_power(self, name: str) -> float:
        """An integral is taken to be a flux amplitude, as a_out is."""
        return -0.5 if self.is_integral(name) else 0


@dataclass(frozen=True)
class Batch:
    """Some trajectories of some points. Lanes run through the trajectories of each point in turn."""

    points: range
    trajectories: range

    @property
    def size(self) -> int:
        return len(self.points) * len(self.trajectories)

    @property
    def point_slice(self) -> slice:
        return slice(self.points.start, self.points.stop)

    @property
    def slices(self) -> tuple[slice, slice]:
        return self.point_slice, slice(self.trajectories.start, self.trajectories.stop)

    def lanes(self) -> tuple[np.ndarray, np.ndarray]:
        """The point and the trajectory of each lane."""
        return np.repeat(self.points, len(self.trajectories)), np.tile(self.trajectories, len(self.points))

    def by_point(self, lanes: np.ndarray) -> np.ndarray:
        """(..., lanes) -> (points, ..., trajectories)."""
        split = lanes[..., : self.size].reshape(*lanes.shape[:-1], len(self.points), len(self.trajectories))
        return np.moveaxis(split, -2, 0)


@dataclass
class Flight:
    """A batch under way. `carried` is what its observers remember from one stretch to the next."""

    batch: Batch
    ensemble: Ensemble
    carried: dict[str, np.ndarray]


def for_loops(values: np.ndarray) -> np.ndarray:
    """(times, rows, lanes) -> (times, rows, blocks, 1, LANES), as the compiled loops take samples and ticks."""
    return split_lanes(values)[..., None, :]


def sample_slice(stretch: Stretch) -> slice:
    return slice(stretch.first_sample, stretch.first_sample + len(stretch.samples))


class Observer:
    """Holds settings alone. What changes lives in flights and totals, which are plain arrays and can be saved."""

    def __init__(self, frame: Frame) -> None:
        self.frame = frame

    def totals(self) -> Shapes:
        """What it accumulates, all starting at zero. Each has the points as its first axis."""
        raise NotImplementedError

    def carried(self, lanes: int) -> Shapes:
        return {}

    def observe(self, flight: Flight, stretch: Stretch) -> Iterable[Contribution]:
        return ()

    def finish(self, flight: Flight) -> Iterable[Contribution]:
        return ()

    def report(self, totals: Totals) -> Datasets:
        """Its part of the result. A dataset whose first axis is named "point" has a value for each."""
        raise NotImplementedError

    def alive_at(self, flight: Flight, samples: slice) -> np.ndarray:
        """(points, samples, trajectories)."""
        steps = np.arange(samples.start, samples.stop) * self.frame.clock.steps_per_sample
        return flight.batch.by_point(flight.ensemble.age >= steps[:, None])
