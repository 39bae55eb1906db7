"""Means, mean squares and quadrature covariances over the ensemble, at every sample."""

from collections.abc import Iterator, Sequence

import numpy as np

from hoomsde.common.dataset import Dataset, Datasets
from hoomsde.engine.observers.base import Flight, Frame, Observer, for_loops, sample_slice
from hoomsde.engine.observers.tallies import Contribution, Moments, Pooled, Shapes, Totals, hold_last
from integrators.compiler.blocks import LANES
from integrators.compiler.cache import Compiled
from integrators.stepping.ensemble import Stretch

_tally = Compiled("hoomsde.engine.observers.sample_loops", "tally")


class Statistics(Observer):
    """E x and E|x|² against time; and, where it will not follow from the mean's error, the `variance`."""

    def __init__(self, frame: Frame, variance: bool = False) -> None:
        super().__init__(frame)
        self._rows, self._with_variance = frame.part_rows(frame.variables), variance

    def totals(self) -> Shapes:
        return Moments.shapes("series", (self.frame.points, self.frame.intervals + 1), 3 * len(self._rows))

    def observe(self, flight: Flight, stretch: Stretch) -> Iterator[Contribution]:
        if not len(stretch.samples):
            return
        batch = flight.batch
        shape = len(batch.points), len(stretch.samples)
        count = np.empty(shape, np.int64)
        mean, scatter = np.empty((2, *shape, len(self._rows), 3))
        steps_per_sample = self.frame.clock.steps_per_sample
        first_step = stretch.first_sample * steps_per_sample
        ages = flight.ensemble.age.reshape(len(batch.points), -1)
        own_ages = np.empty((len(flight.ensemble.state), 1, LANES))
        samples = for_loops(stretch.samples)
        _tally(samples, self._rows, first_step, steps_per_sample, ages, own_ages, count, mean, scatter)
        moments = Moments(count, mean.reshape(*shape, -1), scatter.reshape(*shape, -1))
        yield Pooled("series", (batch.point_slice, sample_slice(stretch)), moments)

    def report(self, totals: Totals) -> Datasets:
        frame, series = self.frame, Moments.stored(totals, "series")
        datasets = {"remaining": Dataset(series.count, axes=("point", "time"))}
        for v, name in enumerate(frame.variables):
            own = Moments(series.count, series.mean[..., 3 * v : 3 * v + 3], series.scatter[..., 3 * v : 3 * v + 3])
            mean, variance = own.mean.copy(), own.variance_of_mean().clip(0) if frame.noisy else np.zeros_like(own.mean)
            hold_last(mean, own.count > 0)
            hold_last(variance, own.count > 1)
            first = mean[..., 0] + 1j * mean[..., 1] if frame.layout.is_complex(name) else mean[..., 0]
            (axis, samples), power = frame.time_axis(name), frame.time_power(name)
            found = [
                (f"mean/{name}", first, 1),
                (f"mean/{name}_stderr", np.sqrt(variance[..., 0] + variance[..., 1]), 1),
                (f"mean_square/{name}", mean[..., 2].copy(), 2),
                (f"mean_square/{name}_stderr", np.sqrt(variance[..., 2]), 2),
            ]
            if self._with_variance:  # with the error of a Gaussian's
                count = own.count.copy()
                hold_last(count, count > 1)
                parts = variance[..., :2] * count[..., None]
                error = np.sqrt(2 * (parts**2).sum(axis=-1) / np.maximum(count - 1, 1))
                found += [(f"variance/{name}", parts.sum(axis=-1), 2), (f"variance/{name}_stderr", error, 2)]
            for path, values, order in found:
                datasets[path] = Dataset(values[:, samples], frame.units.time(order * power), ("point", axis))
        return datasets


def variance_of(datasets: Datasets, name: str) -> np.ndarray:
    """E|x − E x|² against time, in symmetric order, from a report or a result."""
    if f"variance/{name}" in datasets:
        return datasets[f"variance/{name}"].values
    error, count = datasets[f"mean/{name}_stderr"].values, datasets["remaining"].values.copy()
    hold_last(count, count > 1)  # as the error is
    return error**2 * count[..., -error.shape[-1] :]


class Covariance(Observer):
    """Of X = √2 Re and P = √2 Im of each mode in turn, so that the vacuum has ½. A real variable is taken as it is."""

    def __init__(self, frame: Frame, modes: Sequence[str]) -> None:
        super().__init__(frame)
        rows = [np.arange(frame.layout.size)[frame.layout.rows(name)] for name in modes]
        self._rows, self._scale = np.concatenate(rows), np.sqrt([len(own) for own in rows for _ in own])

    def totals(self) -> Shapes:
        return Moments.shapes(
            "covariance", (self.frame.points, self.frame.intervals + 1), len(self._rows), products=True
        )

    def observe(self, flight: Flight, stretch: Stretch) -> Iterator[Contribution]:
        if len(stretch.samples):
            samples = sample_slice(stretch)
            parts = flight.batch.by_point(stretch.samples[:, self._rows])
            moments = Moments.of(parts, self.alive_at(flight, samples), products=True)
            yield Pooled("covariance", (flight.batch.point_slice, samples), moments)

    def report(self, totals: Totals) -> Datasets:
        moments = Moments.stored(totals, "covariance")
        covariance = np.outer(self._scale, self._scale) * moments.variance()
        error = covariance_error(covariance, moments.per_scatter(moments.count))
        axes = "point", "time", "quadrature", "quadrature"
        for values in covariance, error:
            hold_last(values, moments.count > 1)
        return {"covariance": Dataset(covariance, axes=axes), "covariance_stderr": Dataset(error, axes=axes)}


def covariance_error(covariance: np.ndarray, count: np.ndarray | int) -> np.ndarray:
    """The standard error of each entry of a covariance matrix that `count` Gaussian samples gave."""
    spread = np.diagonal(covariance, axis1=-2, axis2=-1)
    return np.sqrt((spread[..., None] * spread[..., None, :] + covariance**2) / np.maximum(count - 1, 1))
