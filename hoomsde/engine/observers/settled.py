"""Averages over the time after settling. Their errors come from the scatter between trajectories."""

from collections.abc import Iterator, Sequence

import numpy as np

from hoomsde.common.dataset import Dataset, Datasets
from hoomsde.engine.observers.base import Flight, Frame, Observer, for_loops
from hoomsde.engine.observers.separation import contrasts, separate_mean
from hoomsde.engine.observers.tallies import Contribution, Moments, Pooled, Shapes, Totals
from integrators.compiler.blocks import LANES, from_blocks, to_blocks
from integrators.compiler.cache import Compiled
from integrators.stepping.ensemble import Stretch

_accumulate = Compiled("hoomsde.engine.observers.sample_loops", "accumulate")


class _Average(Observer):
    """Of `variables`, from the sample `first` on. `prefix` sets a twin's sums apart."""

    group: str

    def __init__(self, frame: Frame, variables: Sequence[str], first: int, prefix: str = "") -> None:
        super().__init__(frame)
        self._variables, self._first, self._name = variables, min(first, frame.intervals), prefix + self.group
        self._samples, self.size = frame.intervals + 1 - self._first, len(variables)
        self.paths: dict[str, slice | int] = {f"{self.group}/{name}": v for v, name in enumerate(variables)}

    def _settled_samples(self, stretch: Stretch) -> np.ndarray:
        return stretch.samples[max(self._first - stretch.first_sample, 0) :]

    def _datasets(self, group: str, values: np.ndarray, variance: np.ndarray, count: np.ndarray) -> Datasets:
        missing, datasets = np.where(count > 0, 0.0, np.nan), {}
        error = np.sqrt(variance) if self.frame.noisy else np.zeros_like(variance)
        for v, name in enumerate(self._variables if count.any() else ()):
            datasets[f"{group}/{name}"] = Dataset((values + missing)[:, v], axes=("point",))
            datasets[f"{group}/{name}_stderr"] = Dataset((error + missing)[:, v], axes=("point",))
        return datasets


class Settled(_Average):
    """E|x|², and the variance about one mean for all times. Sums are about `origin`, to keep their digits."""

    group = "settled"

    def __init__(
        self, frame: Frame, variables: Sequence[str], first: int, origin: np.ndarray, prefix: str = ""
    ) -> None:
        super().__init__(frame, variables, first, prefix)
        self._origin = np.stack([frame.layout.take(origin, name) for name in variables], axis=1)
        self._rows = frame.part_rows(variables)
        by_variable = self._origin.T
        is_complex = np.broadcast_to(np.diff(self._rows), by_variable.shape)
        self._origin_parts = np.stack([by_variable.real, by_variable.imag, is_complex], axis=1)

    def totals(self) -> Shapes:
        return Moments.shapes(self._name, (self.frame.points, self.size), 3, products=True)

    def carried(self, lanes: int) -> Shapes:
        return {self._name: ((lanes // LANES, self.size, 3, LANES), float)}

    def observe(self, flight: Flight, stretch: Stretch) -> tuple[()]:
        samples = self._settled_samples(stretch)
        if len(samples):
            origin = to_blocks(self._origin_parts[..., flight.ensemble.points])
            _accumulate(for_loops(samples), self._rows, origin, flight.carried[self._name])
        return ()

    def _averages(self, flight: Flight) -> np.ndarray:
        """(points, variables, 3, trajectories): of |d|², Re d and Im d."""
        return flight.batch.by_point(from_blocks(flight.carried[self._name])) / self._samples

    def values(self, flight: Flight) -> tuple[np.ndarray, np.ndarray]:
        origin = self._origin[flight.batch.point_slice, :, None]
        square, real, imaginary = np.moveaxis(self._averages(flight), 2, 0)
        return square + 2 * (origin.real * real + origin.imag * imaginary), flight.batch.by_point(flight.ensemble.alive)

    def finish(self, flight: Flight) -> Iterator[Contribution]:
        alive = flight.batch.by_point(flight.ensemble.alive)[:, None]
        yield Pooled(self._name, flight.batch.point_slice, Moments.of(self._averages(flight), alive, products=True))

    def report(self, totals: Totals) -> Datasets:
        moments = Moments.stored(totals, self._name)
        about_zero = self._datasets("settled", *moments.power_about(-self._origin), moments.count)
        return about_zero | self._datasets("settled_variance", *moments.power_about(), moments.count)


class SettledVariance(_Average):
    """E|x − E x|² about the mean at each time. Where that mean moves, this takes the place of `Settled`'s."""

    group = "settled_variance"

    def totals(self) -> Shapes:
        return Moments.shapes(self._name, (self.frame.points,), self.size)

    def carried(self, lanes: int) -> Shapes:
        return {self._name: ((self.size, lanes), float)}

    def observe(self, flight: Flight, stretch: Stretch) -> tuple[()]:
        samples = self._settled_samples(stretch)
        for v, name in enumerate(self._variables if len(samples) else ()):
            parts = samples[:, self.frame.layout.rows(name)].copy()
            separate_mean(parts, flight)
            flight.carried[self._name][v] += np.einsum("trl,trl->l", parts, parts)
        return ()

    def values(self, flight: Flight) -> tuple[np.ndarray, np.ndarray]:
        return flight.batch.by_point(flight.carried[self._name]) / self._samples, contrasts(flight)

    def finish(self, flight: Flight) -> Iterator[Contribution]:
        yield Pooled(self._name, flight.batch.point_slice, Moments.of(*self.values(flight)))

    def report(self, totals: Totals) -> Datasets:
        moments = Moments.stored(totals, self._name)
        count = np.broadcast_to(moments.count[:, None], moments.mean.shape)
        return self._datasets(self.group, moments.mean, moments.variance_of_mean(), count)
