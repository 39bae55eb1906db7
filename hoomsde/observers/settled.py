"""Averages over the time after settling. Their errors come from the scatter between trajectories."""

from collections.abc import Iterator, Sequence

import numpy as np

from hoomsde.dataset import Dataset, Datasets
from hoomsde.observers.base import Flight, Frame, Observer, Tapped
from hoomsde.observers.tallies import Contribution, Moments, Pooled, Shapes, Totals
from integrators.compiler.native import native
from integrators.lanes import padded
from integrators.taps import Tap


def _accumulate(samples: np.ndarray, first_sample: int, settled: int, rows: np.ndarray, origin: np.ndarray, sums: np.ndarray) -> None:
    """Adds |d|², Re d and Im d to `sums` (variables, 3, lanes), where d = x − `origin` (rows, lanes)."""
    for v in range(len(rows)):
        squares = sums[v, 0]
        for part in range(rows[v, 1] - rows[v, 0] + 1):
            centre, plain = origin[rows[v, 0] + part], sums[v, 1 + part]
            for s in range(max(settled - first_sample, 0), len(samples)):
                values = samples[s, rows[v, 0] + part]
                for i in range(len(values)):
                    squares[i] += (values[i] - centre[i]) ** 2
                    plain[i] += values[i] - centre[i]


_accumulate_natively = native(_accumulate, reorder=False)


class Settled(Observer):
    """E|x|² and E|x − E x|² from sample `first` on. Sums are about `origin` (points, rows), to keep their digits."""

    def __init__(self, frame: Frame, variables: Sequence[str], origin: np.ndarray, first: int) -> None:
        super().__init__(frame)
        self._variables, self._origin, self._first = variables, origin, min(first, frame.intervals)
        self._rows = frame.part_rows(variables)

    def totals(self) -> Shapes:
        return Moments.shapes("settled", (self.frame.points, len(self._variables)), 3, products=True)

    def carried(self, lanes: int) -> Shapes:
        return {"settled": ((len(self._variables), 3, lanes), float)}

    def tap(self, flight: Flight, samples: range) -> Tapped:
        origin = np.ascontiguousarray(self._origin[padded(flight.ensemble.points)].T)
        return Tapped(Tap(_accumulate_natively, self._first, self._rows, origin, flight.carried["settled"]))

    def finish(self, flight: Flight) -> Iterator[Contribution]:
        batch = flight.batch
        averages = batch.by_point(flight.carried["settled"]) / (self.frame.intervals + 1 - self._first)
        alive = batch.by_point(flight.ensemble.alive)[:, None]
        yield Pooled("settled", batch.point_slice, Moments.of(averages, alive, products=True))

    def report(self, totals: Totals) -> Datasets:
        moments, datasets = Moments.stored(totals, "settled"), {}
        if not moments.count.any():
            return {}
        origin = np.stack([self.frame.layout.take(self._origin, name) for name in self._variables], axis=1)
        for group, centre in ("settled", -origin), ("settled_variance", None):
            values, variance = moments.power_about(centre)
            missing = np.where(moments.count > 0, 0.0, np.nan)
            error = np.sqrt(variance) if self.frame.noisy else np.zeros_like(variance)
            for v, name in enumerate(self._variables):
                datasets[f"{group}/{name}"] = Dataset((values + missing)[:, v], axes=("point",))
                datasets[f"{group}/{name}_stderr"] = Dataset((error + missing)[:, v], axes=("point",))
        return datasets
