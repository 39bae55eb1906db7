"""The ensemble spectrogram of the output field."""

from collections.abc import Iterator

import numpy as np

from hoomsde.common.dataset import Dataset, Datasets
from hoomsde.engine.observers.base import Flight, Frame, Observer
from hoomsde.engine.observers.segments import Segments, droop
from hoomsde.engine.observers.tallies import Contribution, Moments, Pooled, Shapes, Totals, hold_last
from integrators.compiler.blocks import LANES, from_blocks, to_blocks
from integrators.stepping.ensemble import Stretch


class Spectrogram(Observer):
    """For each window of `length` samples: an output field's density about its mean, and that of the mean."""

    def __init__(self, frame: Frame, source: str, length: int, floor: np.ndarray) -> None:
        super().__init__(frame)
        self._source, self._floor = source, floor[:, None, None]
        self._segments = Segments(length, frame.clock.sample)
        self._windows = self._segments.count(frame.intervals)

    def totals(self) -> Shapes:
        return Moments.shapes("spectrogram", (self.frame.points, self._windows), 2 * len(self._segments.offsets))

    def carried(self, lanes: int) -> Shapes:
        return {"spectrogram": ((lanes // LANES, self._segments.length, 2, LANES), float)}

    def observe(self, flight: Flight, stretch: Stretch) -> Iterator[Contribution]:
        if stretch.first_sample == 0:  # no interval ends at t = 0
            return
        batch, segments, ring = flight.batch, self._segments, flight.carried["spectrogram"]
        field, bins = to_blocks(stretch.samples[:, self.frame.layout.rows(self._source)]), len(segments.bins)
        for window in segments.completed(field, stretch.first_sample - 1, ring):
            transform = segments.transform(ring, window, np.zeros((len(ring), bins, 1, LANES)), np.arange(bins))
            end = (window + 2) * segments.length // 2
            alive = self.alive_at(flight, slice(end, end + 1))[:, 0]
            moments = Moments.of(batch.by_point(from_blocks(transform).reshape(2 * bins, -1)), alive)
            yield Pooled("spectrogram", (batch.point_slice, window), moments)

    def report(self, totals: Totals) -> Datasets:
        frame, segments, moments = self.frame, self._segments, Moments.stored(totals, "spectrogram")
        loss, floor = droop(segments.offsets, segments.interval), self._floor
        variance = moments.variance() if frame.noisy else np.zeros_like(moments.mean)
        noise = variance[..., ::2] + variance[..., 1::2]
        count = np.maximum(moments.count, 1)[..., None]
        parts = {
            self._source: floor + (noise - floor) / loss,
            f"{self._source}_stderr": noise / loss / np.sqrt(np.maximum(count - 1, 1)),
            "coherent": (abs(moments.mean.view(complex)) ** 2 - np.nan_to_num(noise) / count) / loss,
        }
        for values in parts.values():
            hold_last(values, moments.count > (frame.noisy and frame.trajectories > 1))
        middles = (np.arange(self._windows) + 1) * segments.length / 2 * segments.interval
        axes = "point", "spectrogram/time", "spectrogram/omega"
        return {
            axes[1]: Dataset(middles, frame.units.time(), axes[1:2]),
            axes[2]: Dataset(segments.offsets, frame.units.rate, axes[2:]),
            **{f"spectrogram/{name}": Dataset(values, axes=axes) for name, values in parts.items()},
        }
