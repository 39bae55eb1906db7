"""Welch spectra of the fluctuation about the mean, with errors from the scatter of trajectories."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hoomsde.common.dataset import Dataset, Datasets
from hoomsde.engine.observers import decimation, few_trajectories
from hoomsde.engine.observers.base import Flight, Frame, Observer, for_loops
from hoomsde.engine.observers.segments import Segments, droop
from hoomsde.engine.observers.separation import contrasts, separate_mean
from hoomsde.engine.observers.tallies import Contribution, Moments, Pooled, Shapes, Totals
from hoomsde.models.quantities import Quantity
from integrators.compiler.blocks import LANES, aligned, from_blocks, to_blocks
from integrators.compiler.cache import Compiled
from integrators.stepping.ensemble import Stretch

_read_signal = Compiled("hoomsde.engine.observers.spectral_loops", "read_signal")


@dataclass(frozen=True)
class Band:
    """Ticks from `first_tick` on are shifted down by `centre_bin` bins, decimated, and cut into segments.

    An even `centre_bin` puts zero frequency on a bin, with the same phase in every segment.
    """

    first_tick: int
    factor: int
    segments: Segments
    count: int
    centre_bin: int
    mixed: bool = False
    """Whether the ticks come shifted already, as integrals against the centre's carrier."""

    @property
    def centre(self) -> float:
        return self.centre_bin * self.segments.resolution

    @property
    def omega(self) -> np.ndarray:
        return self.centre + self.segments.offsets


class Welch(Observer):
    """`integral` averages the quantity's source, and `floor` (points) is its white noise.

    `level` (points) is its rough mean, if that stands still. Without one, the mean at each time is taken out, and
    its own spectrum is reported apart.
    """

    def __init__(
        self, frame: Frame, band: Band, quantity: Quantity, integral: str, level: np.ndarray | None, floor: np.ndarray
    ) -> None:
        super().__init__(frame)
        self._band, self._quantity, self._floor, self._moves = band, quantity, floor, level is None
        self._level = np.zeros((2, frame.points)) if level is None else np.array([level.real, level.imag])
        self._weights = np.array([quantity.weights], complex) * [1, frame.layout.is_complex(integral)]
        self._rows, self._name = frame.tick_rows(integral), f"spectra/{quantity.dataset}"
        self._loss = droop(band.segments.offsets if band.mixed else band.omega, frame.clock.tick)
        self.size = 2 * band.segments.reach + 1
        self.paths: dict[str, slice | int] = {self._name: slice(None)}
        # A Hann window spreads a constant over three bins, and no further.
        zero = band.segments.reach - band.centre_bin
        self._mean_bins = np.array(
            [k for k in (zero - 1, zero, zero + 1) if 0 <= k < self.size and not self._moves], int
        )

    def totals(self) -> Shapes:
        points = self.frame.points
        if self._moves:
            of_mean = Moments.shapes(f"{self._name}/mean", (points,), self.size + 1)
        else:
            of_mean = Moments.shapes(f"{self._name}/zero", (points, len(self._mean_bins)), 3, products=True)
        return Moments.shapes(f"{self._name}/power", (points,), self.size) | of_mean

    def carried(self, lanes: int) -> Shapes:
        rows = {
            "filter": (decimation.TAPS, 2),
            "ring": (self._band.segments.length, 2),
            "power": (self.size, 1),
            "zero": (len(self._mean_bins), 2),
        }
        return {f"{self._name}/{part}": ((lanes // LANES, *shape, LANES), float) for part, shape in rows.items()}

    def _parts(self, flight: Flight, *parts: str) -> list[np.ndarray]:
        return [flight.carried[f"{self._name}/{part}"] for part in parts]

    def observe(self, flight: Flight, stretch: Stretch) -> tuple[()]:
        band, skipped = self._band, max(self._band.first_tick - stretch.first_tick, 0)
        ticks, first = stretch.ticks[skipped:], stretch.first_tick + skipped - band.first_tick
        if len(ticks):
            sums, ring, power, zero = self._parts(flight, "filter", "ring", "power", "zero")
            signal = decimation.decimate(self._signal(ticks, first, flight), first, band.factor, sums)
            for number in band.segments.completed(signal, decimation.output_count(first, band.factor), ring):
                zero += band.segments.transform(ring, number, power, self._mean_bins)
        return ()

    def _signal(self, ticks: np.ndarray, first: int, flight: Flight) -> np.ndarray:
        """The quantity less its mean, shifted in frequency: (blocks, times, 2, LANES)."""
        band, rows, weights = self._band, self._rows, self._weights
        if self._moves:
            ticks, rows = ticks[:, rows].copy(), slice(0, rows.stop - rows.start)
            separate_mean(ticks, flight)
        if band.centre_bin and not band.mixed:
            period = band.segments.length * band.factor  # whole numbers keep the phase exact in long runs
            turns = (first * band.centre_bin % period) / period + np.arange(len(ticks)) * (band.centre_bin / period)
            weights = weights * np.exp(-2j * np.pi * turns)[:, None]
        level = to_blocks(self._level[:, flight.ensemble.points])
        signal = aligned((len(level), len(ticks), 2, LANES))
        _read_signal(for_loops(ticks), rows.start, rows.stop - 1, level, weights.view(float), signal)
        return signal

    def _power(self, flight: Flight) -> tuple[np.ndarray, np.ndarray]:
        (power,), batch = self._parts(flight, "power"), flight.batch
        counted = contrasts(flight) if self._moves else batch.by_point(flight.ensemble.alive)
        return batch.by_point(from_blocks(power)[:, 0] / self._band.count), counted

    def values(self, flight: Flight) -> tuple[np.ndarray, np.ndarray]:
        power, counted = self._power(flight)
        return power / self._loss[:, None], counted

    def finish(self, flight: Flight) -> Iterator[Contribution]:
        batch, (power, counted) = flight.batch, self._power(flight)
        yield Pooled(f"{self._name}/power", batch.point_slice, Moments.of(power, counted))
        if self._moves:  # the batch's mean holds 1/n of the noise, so that share is tallied beside it
            of_mean = np.pad(power[..., :1], ((0, 0), (0, 1), (0, 0)), constant_values=1) / power.shape[-1]
            yield Pooled(
                f"{self._name}/mean", batch.point_slice, Moments.of(of_mean, counted.max(axis=-1, keepdims=True))
            )
            return
        zero = batch.by_point(from_blocks(self._parts(flight, "zero")[0])) / self._band.count
        at_zero = np.concatenate([power[:, self._mean_bins, None], zero], axis=2)
        yield Pooled(f"{self._name}/zero", batch.point_slice, Moments.of(at_zero, counted[:, None], products=True))

    def report(self, totals: Totals) -> Datasets:
        frame, band, power = self.frame, self._band, Moments.stored(totals, f"{self._name}/power")
        if not power.count.any():
            return {}
        units, axes = frame.units.time(1 + 2 * frame.time_power(self._quantity.source)), ("point", "spectra/omega")
        datasets = {"spectra/omega": Dataset(band.omega, frame.units.rate, ("spectra/omega",))}
        density, variance = power.mean.copy(), power.variance_of_mean()
        if not self._moves:
            at_zero = Moments.stored(totals, f"{self._name}/zero").power_about()
            density[:, self._mean_bins], variance[:, self._mean_bins] = at_zero
        elif not band.mixed:  # which would let the carrier alias into the band
            mean = Moments.stored(totals, f"{self._name}/mean").mean
            coherent = (mean[:, :-1] - mean[:, -1:] * density) / self._loss
            datasets[f"coherent/{self._quantity.dataset}"] = Dataset(coherent, units, axes)
        if frame.noisy:
            self._mend_few(density, variance, power.count)
        floor, least = self._floor[:, None], few_trajectories.least_density(density, power.count, band.count)
        density = np.where(power.count[:, None] > 0, np.maximum(floor + (density - floor) / self._loss, least), np.nan)
        error = np.sqrt(variance) / self._loss if frame.noisy else np.zeros_like(density)
        return datasets | {
            self._name: Dataset(density, units, axes),
            f"{self._name}_stderr": Dataset(error, units, axes),
        }

    def _mend_few(self, density: np.ndarray, variance: np.ndarray, count: np.ndarray) -> None:
        """In place, at the points where the `count` of trajectories is too small for them to scatter."""
        segments, bins = self._band.count, self._mean_bins
        zero = self._band.segments.reach - self._band.centre_bin
        for k in np.flatnonzero((count > 0) & (count < few_trajectories.FEW)):
            if count[k] == 1 and len(bins):
                density[k, bins] = few_trajectories.without_own_mean(density[k], bins, zero, segments)
            variance[k] = few_trajectories.pooled_variance(density[k], variance[k], count[k], segments)
