"""Welch spectra of the fluctuation about the stationary mean, with errors from the scatter of trajectories."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hoomsde.dataset import Dataset, Datasets
from hoomsde.observers import decimation
from hoomsde.observers.base import Flight, Frame, Observer
from hoomsde.observers.segments import Segments, droop, independent_segments
from hoomsde.observers.tallies import Contribution, Moments, Pooled, Shapes, Totals
from hoomsde.quantities import Quantity
from integrators.compiler.native import native
from integrators.ensemble import Stretch
from integrators.lanes import padded

_TRANSFORM_BYTES = 2**19
"""So many lanes are transformed at once as stay in the cache."""


def _add_power(transform: np.ndarray, power: np.ndarray) -> None:
    reach = power.shape[1] // 2
    for lane in range(len(power)):
        for source, target in (transform[lane, -reach:], power[lane, :reach]), (transform[lane], power[lane, reach:]):
            for k in range(len(target)):
                target[k] += source[k].real ** 2 + source[k].imag ** 2


def _centre(ticks: np.ndarray, real: int, imaginary: int, level: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    for t in range(len(ticks)):
        x, y, signal = ticks[t, real], ticks[t, imaginary], out[t]
        for lane in range(len(signal)):
            dx, dy = x[lane] - level[0, lane], y[lane] - level[1, lane]
            signal[lane] = complex(weights[0, 0] * dx + weights[1, 0] * dy, weights[0, 1] * dx + weights[1, 1] * dy)


_add_power_natively, _centre_natively = native(_add_power, reorder=False), native(_centre, reorder=False)


@dataclass(frozen=True)
class Band:
    """Ticks from `first_tick` on are shifted down by `centre_bin` bins, decimated, and cut into segments.

    An even `centre_bin` puts zero frequency on a bin, with the same phase in every segment.
    """

    first_tick: int
    factor: int
    segments: Segments
    count: int
    centre_bin: int = 0

    @property
    def omega(self) -> np.ndarray:
        return self.centre_bin * self.segments.resolution + self.segments.offsets


class Welch(Observer):
    """`integral` averages the quantity's source. `level` (points) is its rough mean; `floor` its white noise."""

    def __init__(
        self,
        frame: Frame,
        band: Band,
        quantity: Quantity,
        integral: str,
        level: np.ndarray,
        floor: np.ndarray,
    ) -> None:
        super().__init__(frame)
        self._band, self._quantity, self._floor = band, quantity, floor
        self._level = np.array([level.real, level.imag])
        weights = np.array(quantity.weights, complex) * [1, frame.layout.is_complex(integral)]
        self._weights = weights.view(float).reshape(2, 2)
        self._rows, self._name = frame.tick_rows(integral), f"spectra/{quantity.name}"
        # A Hann window spreads a constant over three bins, and no further.
        zero = band.segments.reach - band.centre_bin
        self._mean_bins = np.array([k for k in (zero - 1, zero, zero + 1) if 0 <= k <= 2 * band.segments.reach], int)

    def totals(self) -> Shapes:
        points, bins = self.frame.points, 2 * self._band.segments.reach + 1
        at_zero = Moments.shapes(f"{self._name}/zero", (points, len(self._mean_bins)), 3, products=True)
        return Moments.shapes(f"{self._name}/power", (points,), bins) | at_zero

    def carried(self, lanes: int) -> Shapes:
        segments = self._band.segments
        return {
            f"{self._name}/filter": ((decimation.TAPS, lanes), complex),
            f"{self._name}/ring": ((lanes, segments.length), complex),
            f"{self._name}/power": ((lanes, 2 * segments.reach + 1), float),
            f"{self._name}/zero": ((lanes, len(self._mean_bins)), complex),
        }

    def observe(self, flight: Flight, stretch: Stretch) -> tuple[()]:
        band, size = self._band, flight.batch.size
        skipped = max(band.first_tick - stretch.first_tick, 0)
        ticks, first = stretch.ticks[skipped:], stretch.first_tick + skipped - band.first_tick
        if not len(ticks):
            return ()
        sums, ring, power, zero = (
            flight.carried[f"{self._name}/{part}"] for part in ("filter", "ring", "power", "zero")
        )
        values = decimation.decimate(self._signal(ticks, first, flight.ensemble.points), first, band.factor, sums)
        before = decimation.output_count(first, band.factor)
        at_once = max(_TRANSFORM_BYTES // ring[0].nbytes // 2, 1) * 2
        for number in band.segments.completed(values[:, :size], before, ring[:size]):
            for lanes in (slice(lane, min(lane + at_once, size)) for lane in range(0, size, at_once)):
                transform = band.segments.transform(ring[lanes], number)
                zero[lanes] += transform[:, self._mean_bins - band.segments.reach]
                _add_power_natively(transform, power[lanes])
        return ()

    def _signal(self, ticks: np.ndarray, first: int, points: np.ndarray) -> np.ndarray:
        """The quantity less its rough mean, shifted in frequency: (times, lanes)."""
        band, rows, signal = self._band, self._rows, np.empty((len(ticks), ticks.shape[2]), complex)
        level = np.ascontiguousarray(self._level[:, padded(points)])
        _centre_natively(ticks, rows.start, rows.stop - 1, level, self._weights, signal)
        if band.centre_bin:
            period = band.segments.length * band.factor  # whole numbers keep the phase exact in long runs
            turns = (first * band.centre_bin % period) / period + np.arange(len(ticks)) * (band.centre_bin / period)
            signal *= np.exp(-2j * np.pi * turns)[:, None]
        return signal

    def finish(self, flight: Flight) -> Iterator[Contribution]:
        batch, alive = flight.batch, flight.batch.by_point(flight.ensemble.alive)
        power, zero = (flight.carried[f"{self._name}/{part}"].T / self._band.count for part in ("power", "zero"))
        yield Pooled(f"{self._name}/power", batch.point_slice, Moments.of(batch.by_point(power), alive))
        at_zero = batch.by_point(np.stack([power[self._mean_bins], zero.real, zero.imag], axis=1))
        yield Pooled(f"{self._name}/zero", batch.point_slice, Moments.of(at_zero, alive[:, None], products=True))

    def report(self, totals: Totals) -> Datasets:
        frame, band = self.frame, self._band
        power, zero = (
            Moments.stored(totals, f"{self._name}/power"),
            Moments.stored(totals, f"{self._name}/zero"),
        )
        if not power.count.any():
            return {}
        density, variance = power.mean.copy(), power.variance_of_mean()
        density[:, self._mean_bins], variance[:, self._mean_bins] = zero.power_about()

        # One trajectory has no scatter, but a Gaussian signal's is known.
        alone = density**2 / independent_segments(band.count)
        variance = np.where(power.count[:, None] == 1, alone, variance) * frame.noisy
        loss, floor = droop(band.omega, frame.clock.tick), self._floor[:, None]
        density = np.where(power.count[:, None] > 0, floor + (density - floor) / loss, np.nan)
        units, axes = (
            frame.units.time(1 + 2 * frame.time_power(self._quantity.source)),
            ("point", "spectra/omega"),
        )
        return {
            "spectra/omega": Dataset(band.omega, frame.units.rate, ("spectra/omega",)),
            self._name: Dataset(density, units, axes),
            f"{self._name}_stderr": Dataset(np.sqrt(variance) / loss, units, axes),
        }
