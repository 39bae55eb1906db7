"""g²(0) = ⟨z†²z²⟩/⟨z†z⟩² of each mode's whole field, against time and after settling.

Where the vacuum holds E|z|² = s, ⟨z†z⟩ is the mean of |z|² − s, and ⟨z†²z²⟩ that of |z|⁴ − 4s|z|² + 2s².
In positive-P they are the means of z⁺z and of its square, with z⁺z = |u|² − |v|² + 2i Re(u* v).
"""

from collections.abc import Iterator, Mapping

import numpy as np

from hoomsde.common.dataset import Dataset, Datasets
from hoomsde.engine.observers.base import Flight, Frame, Observer, sample_slice
from hoomsde.engine.observers.tallies import Contribution, Moments, Pooled, Shapes, Totals, hold_last
from integrators.stepping.ensemble import Stretch


class Coherence(Observer):
    """Of the modes in `vacuum`. Averages run from the sample `first` on."""

    def __init__(self, frame: Frame, vacuum: Mapping[str, float], partners: Mapping[str, str], first: int) -> None:
        super().__init__(frame)
        self._vacuum, self._partners, self._first = vacuum, partners, min(first, frame.intervals)

    def totals(self) -> Shapes:
        frame, modes = self.frame, len(self._vacuum)
        series = Moments.shapes("g2", (frame.points, frame.intervals + 1, modes), 2, products=True)
        return series | Moments.shapes("settled_g2", (frame.points, modes), 2, products=True)

    def carried(self, lanes: int) -> Shapes:
        return {"settled_g2": ((len(self._vacuum), 2, lanes), float)}

    def _quanta_and_pairs(self, samples: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
        u, s = samples[:, self.frame.layout.rows(name)], self._vacuum[name]
        power = _dot(u, u)
        if name not in self._partners:
            return power - s, (power - 2 * s) ** 2 - 2 * s**2
        v = samples[:, self.frame.layout.rows(self._partners[name])]
        quanta = power - _dot(v, v)
        return quanta, quanta**2 - 4 * _dot(u, v) ** 2

    def observe(self, flight: Flight, stretch: Stretch) -> Iterator[Contribution]:
        if not len(stretch.samples):
            return
        values = np.empty((len(stretch.samples), len(self._vacuum), 2, stretch.samples.shape[-1]))
        for k, name in enumerate(self._vacuum):
            values[:, k, 0], values[:, k, 1] = self._quanta_and_pairs(stretch.samples, name)
        flight.carried["settled_g2"] += values[max(self._first - stretch.first_sample, 0) :].sum(axis=0)
        samples = sample_slice(stretch)
        moments = Moments.of(flight.batch.by_point(values), self.alive_at(flight, samples)[:, :, None], products=True)
        yield Pooled("g2", (flight.batch.point_slice, samples), moments)

    def finish(self, flight: Flight) -> Iterator[Contribution]:
        averages = flight.batch.by_point(flight.carried["settled_g2"]) / (self.frame.intervals + 1 - self._first)
        alive = flight.batch.by_point(flight.ensemble.alive)[:, None]
        yield Pooled("settled_g2", flight.batch.point_slice, Moments.of(averages, alive, products=True))

    def report(self, totals: Totals) -> Datasets:
        datasets = {}
        for group, axes in ("g2", ("point", "time")), ("settled_g2", ("point",)):
            moments = Moments.stored(totals, group)
            for suffix, values in zip(("", "_stderr"), self._ratio(moments), strict=True):
                if "time" in axes:
                    hold_last(values, moments.count[..., 0] > 0)
                for k, name in enumerate(self._vacuum):
                    datasets[f"{group}/{name}{suffix}"] = Dataset(values[..., k], axes=axes)
        return datasets

    def _ratio(self, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
        """With its error, to first order. Both are NaN for an empty mode."""
        quanta, pairs = np.moveaxis(moments.mean, -1, 0)
        quanta = np.where(quanta**2 > 1e-100, quanta, np.nan)
        slope = np.stack([-2 * pairs / quanta**3, 1 / quanta**2], axis=-1)
        errors = moments.variance_of_mean() if self.frame.noisy else np.zeros_like(moments.scatter)
        return pairs / quanta**2, np.sqrt(np.einsum("...i,...ij,...j", slope, errors, slope).clip(0))


def _dot(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.einsum("trl,trl->tl", x, y)
