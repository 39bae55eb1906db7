"""Means, mean squares and quadrature covariances over the ensemble, at every sample."""

from collections.abc import Iterator

import numpy as np

from hoomsde.dataset import Dataset, Datasets
from hoomsde.observers.base import Batch, Flight, Frame, Observer, Tapped, sample_slice
from hoomsde.observers.tallies import Contribution, Moments, Pooled, Shapes, Totals, hold_last
from integrators.compiler.native import native
from integrators.ensemble import Stretch
from integrators.lanes import LANES
from integrators.taps import Tap


def _tally(
    samples: np.ndarray,  # (samples, rows, lanes)
    first_sample: int,
    rows: np.ndarray,  # as Frame.part_rows gives them
    state: np.ndarray,  # the ensemble's, whose last row is the age
    steps_per_sample: int,
    age: np.ndarray,  # (points, trajectories): scratch
    first_tallied: int,
    count: np.ndarray,  # (samples, points)
    mean: np.ndarray,  # (samples, points, variables, 3): of Re x, Im x and |x|²
    scatter: np.ndarray,
) -> None:
    n = age.shape[1]
    for p in range(len(age)):
        for i in range(n):
            age[p, i] = state[(p * n + i) // LANES, -1, (p * n + i) % LANES]
    for k in range(len(samples)):
        s, step = first_sample + k - first_tallied, float((first_sample + k) * steps_per_sample)
        for p in range(len(age)):
            ages, alive = age[p], 0
            for i in range(n):
                alive += ages[i] >= step
            count[s, p], weight = alive, 1 / max(alive, 1)
            for v in range(len(rows)):
                real, imaginary = samples[k, rows[v, 0], p * n :], samples[k, rows[v, 1], p * n :]
                is_complex = 1.0 * (rows[v, 0] != rows[v, 1])
                mean_x = mean_y = mean_q = sum_x = sum_y = sum_q = 0.0
                for i in range(n):
                    x, y = real[i], imaginary[i] * is_complex
                    x, y = (x, y) if ages[i] >= step else (0.0, 0.0)
                    mean_x, mean_y, mean_q = mean_x + x, mean_y + y, mean_q + (x * x + y * y)
                mean_x, mean_y, mean_q = mean_x * weight, mean_y * weight, mean_q * weight
                for i in range(n):
                    x, y = real[i], imaginary[i] * is_complex
                    x, y, q = (x - mean_x, y - mean_y, x * x + y * y - mean_q) if ages[i] >= step else (0.0, 0.0, 0.0)
                    sum_x, sum_y, sum_q = sum_x + x * x, sum_y + y * y, sum_q + q * q
                mean[s, p, v, 0], mean[s, p, v, 1], mean[s, p, v, 2] = mean_x, mean_y, mean_q
                scatter[s, p, v, 0], scatter[s, p, v, 1], scatter[s, p, v, 2] = sum_x, sum_y, sum_q


_tally_natively = native(_tally, reorder=True)


class Statistics(Observer):
    """E x and E|x|² against time."""

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        self._rows = frame.part_rows(frame.variables)

    def totals(self) -> Shapes:
        return Moments.shapes("series", (self.frame.points, self.frame.intervals + 1), 3 * len(self._rows))

    def tap(self, flight: Flight, samples: range) -> Tapped:
        batch, steps = flight.batch, self.frame.clock.steps_per_sample
        shape, age = (len(samples), len(batch.points)), np.empty((len(batch.points), len(batch.trajectories)))
        count, (mean, scatter) = np.empty(shape, np.int64), np.empty((2, *shape, len(self._rows), 3))

        def collect(stop: int) -> Iterator[Contribution]:
            parts = count, mean.reshape(*shape, -1), scatter.reshape(*shape, -1)
            moments = Moments(*(part[: stop - samples.start].swapaxes(0, 1) for part in parts))
            yield Pooled("series", (batch.point_slice, slice(samples.start, stop)), moments)

        state = flight.ensemble.state
        return Tapped(Tap(_tally_natively, self._rows, state, steps, age, samples.start, count, mean, scatter), collect)

    def report(self, totals: Totals) -> Datasets:
        frame, series = self.frame, Moments.stored(totals, "series")
        datasets = {"remaining": Dataset(series.count, axes=("point", "time"))}
        for v, name in enumerate(frame.variables):
            own = Moments(series.count, series.mean[..., 3 * v : 3 * v + 3], series.scatter[..., 3 * v : 3 * v + 3])
            mean, variance = own.mean.copy(), own.variance_of_mean() if frame.noisy else np.zeros_like(own.mean)
            hold_last(mean, own.count > 0)
            hold_last(variance, own.count > 1)
            first = mean[..., 0] + 1j * mean[..., 1] if frame.layout.is_complex(name) else mean[..., 0]
            (axis, samples), power = frame.time_axis(name), frame.time_power(name)
            for path, values, order in (
                (f"mean/{name}", first, 1),
                (f"mean/{name}_stderr", np.sqrt(variance[..., 0] + variance[..., 1]), 1),
                (f"mean_square/{name}", mean[..., 2].copy(), 2),
                (f"mean_square/{name}_stderr", np.sqrt(variance[..., 2]), 2),
            ):
                datasets[path] = Dataset(values[:, samples], frame.units.time(order * power), ("point", axis))
        return datasets


class Covariance(Observer):
    """The covariance of (X_a, P_a, X_b, P_b), with X = √2 Re and P = √2 Im, so that the vacuum has ½."""

    def totals(self) -> Shapes:
        return Moments.shapes("covariance", (self.frame.points, self.frame.intervals + 1), 4, products=True)

    def reads_samples(self, batch: Batch) -> bool:
        return True

    def observe(self, flight: Flight, stretch: Stretch) -> Iterator[Contribution]:
        if len(stretch.samples):
            layout, samples = self.frame.layout, sample_slice(stretch)
            parts = flight.batch.by_point(stretch.samples[:, np.r_[layout.rows("a"), layout.rows("b")]])
            moments = Moments.of(parts, self.alive_at(flight, samples), products=True)
            yield Pooled("covariance", (flight.batch.point_slice, samples), moments)

    def report(self, totals: Totals) -> Datasets:
        moments = Moments.stored(totals, "covariance")
        covariance = 2 * moments.variance()
        error = covariance_error(covariance, moments.per_scatter(moments.count))
        axes = "point", "time", "quadrature", "quadrature"
        for values in covariance, error:
            hold_last(values, moments.count > 1)
        return {"covariance": Dataset(covariance, axes=axes), "covariance_stderr": Dataset(error, axes=axes)}


def covariance_error(covariance: np.ndarray, count: np.ndarray | int) -> np.ndarray:
    """The standard error of each entry of a covariance matrix that `count` Gaussian samples gave."""
    spread = np.diagonal(covariance, axis1=-2, axis2=-1)
    return np.sqrt((spread[..., None] * spread[..., None, :] + covariance**2) / np.maximum(count - 1, 1))
