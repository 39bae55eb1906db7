"""Values kept for single trajectories: whole paths, escape times, snapshots and temporal modes."""

from collections.abc import Iterator, Sequence

import numpy as np

from hoomsde.common.dataset import Dataset, Datasets
from hoomsde.engine.observers.base import Flight, Frame, Observer, sample_slice
from hoomsde.engine.observers.tallies import Contribution, Rows, Shapes, Totals, Values
from hoomsde.runfile.settings import Mode
from integrators.stepping.ensemble import Stretch

PAIRED_SHOTS = "positive_p/u", "positive_p/v"
"""The groups that hold positive-P's temporal modes in place of "modes", since neither is a measurement."""
ESCAPES = "tallies/escapes"
"""Rows of (point, trajectory, steps survived)."""
UNDEFINED = "tallies/undefined"
"""How many of those stopped at a NaN that no overflow came before."""


class Escapes(Observer):
    """When each trajectory stopped: at the end of its last step, or `mid_step`, which does not make times late."""

    def __init__(self, frame: Frame, mid_step: bool = False) -> None:
        super().__init__(frame)
        self._share_of_last_step = 0.5 if mid_step else 1.0

    def totals(self) -> Shapes:
        return {ESCAPES: ((0, 3), np.int64), UNDEFINED: ((0,), np.int64)}

    def finish(self, flight: Flight) -> Iterator[Contribution]:
        batch, ensemble = flight.batch, flight.ensemble
        lanes = np.flatnonzero(~ensemble.alive)
        if len(lanes):
            yield Rows(UNDEFINED, np.array([ensemble.undefined.sum()]))
            trajectories = batch.trajectories.start + lanes % len(batch.trajectories)
            yield Rows(
                ESCAPES, np.stack([ensemble.points[lanes], trajectories, ensemble.age[lanes]], 1).astype(np.int64)
            )

    def report(self, totals: Totals) -> Datasets:
        points, trajectories, ages = totals[ESCAPES][np.lexsort(totals[ESCAPES].T[::-1])].T
        times = (ages + self._share_of_last_step) * self.frame.clock.step
        return {
            "escape/point": Dataset(points, axes=("escape",)),
            "escape/trajectory": Dataset(trajectories, axes=("escape",)),
            "escape/time": Dataset(times, self.frame.units.time(), ("escape",)),
        }


class Paths(Observer):
    """The first `keep` trajectories, whole. One that has stopped holds its last sample."""

    def __init__(self, frame: Frame, keep: int) -> None:
        super().__init__(frame)
        self._keep = keep

    def totals(self) -> Shapes:
        frame = self.frame
        return {
            f"trajectories/{name}": (
                (frame.points, self._keep, frame.intervals + 1 - frame.is_integral(name)),
                frame.dtype(name),
            )
            for name in frame.variables
        }

    def observe(self, flight: Flight, stretch: Stretch) -> Iterator[Contribution]:
        frame, batch = self.frame, flight.batch
        kept = range(batch.trajectories.start, min(batch.trajectories.stop, self._keep))
        if not kept or not len(stretch.samples):
            return
        lanes, samples = batch.by_point(stretch.samples)[..., : len(kept)].copy(), sample_slice(stretch)
        for name in frame.variables:
            shift = frame.is_integral(name)
            if samples.start >= shift:
                times = slice(samples.start - shift, samples.stop - shift)
                values = frame.layout.take(lanes, name, axis=2).swapaxes(1, 2)
                yield Values(f"trajectories/{name}", (batch.point_slice, slice(kept.start, kept.stop), times), values)

    def report(self, totals: Totals) -> Datasets:
        frame, datasets = self.frame, {}
        for name in frame.variables:
            paths = totals[f"trajectories/{name}"]
            for point, trajectory, age in totals[ESCAPES][totals[ESCAPES][:, 1] < self._keep]:
                valid = age // frame.clock.steps_per_sample + 1 - frame.is_integral(name)
                paths[point, trajectory, valid:] = paths[point, trajectory, valid - 1] if valid else 0
            axes = "point", "kept", frame.time_axis(name)[0]
            datasets[f"trajectories/{name}"] = Dataset(paths, frame.units.time(frame.time_power(name)), axes)
        return datasets


class Snapshots(Observer):
    """The modes of every trajectory at the given samples; NaN for one that has stopped."""

    def __init__(self, frame: Frame, modes: Sequence[str], samples: Sequence[int]) -> None:
        super().__init__(frame)
        self._modes, self._samples = modes, samples

    def totals(self) -> Shapes:
        shape = self.frame.points, self.frame.trajectories, len(self._samples)
        return {f"snapshots/{name}": (shape, self.frame.dtype(name)) for name in self._modes}

    def observe(self, flight: Flight, stretch: Stretch) -> Iterator[Contribution]:
        for k, sample in enumerate(self._samples):
            if 0 <= sample - stretch.first_sample < len(stretch.samples):
                lanes = flight.batch.by_point(stretch.samples[sample - stretch.first_sample])
                for name in self._modes:
                    yield Values(f"snapshots/{name}", (*flight.batch.slices, k), self.frame.layout.take(lanes, name, 1))

    def report(self, totals: Totals) -> Datasets:
        frame, samples = self.frame, np.array(self._samples)
        datasets = {"snapshots/time": Dataset(samples * frame.clock.sample, frame.units.time(), ("snapshots/time",))}
        points, trajectories, ages = totals[ESCAPES].T
        escape, late = np.nonzero(ages[:, None] < samples * frame.clock.steps_per_sample)
        for path in self.totals():
            totals[path][points[escape], trajectories[escape], late] = np.nan
            datasets[path] = Dataset(totals[path], axes=("point", "trajectory", "snapshots/time"))
        return datasets


class _Shots(Observer):
    """One complex number for each trajectory; NaN for one that stopped before the mode did."""

    def __init__(self, frame: Frame, mode: Mode, group: str) -> None:
        super().__init__(frame)
        self._mode, self._path = mode, f"{group}/{mode.name}"

    def totals(self) -> Shapes:
        return {self._path: ((self.frame.points, self.frame.trajectories), complex)}

    def carried(self, lanes: int) -> Shapes:
        return {self._path: ((lanes,), complex)}

    def finish(self, flight: Flight) -> Iterator[Contribution]:
        complete = flight.ensemble.age >= min(self._mode.stop / self.frame.clock.step - 1e-6, self.frame.steps)
        shots = np.where(complete, flight.carried[self._path][: flight.batch.size], np.nan)
        yield Values(self._path, flight.batch.slices, flight.batch.by_point(shots))

    def report(self, totals: Totals) -> Datasets:
        return {self._path: Dataset(totals[self._path], axes=("point", "trajectory"))}


class IntegratedMode(_Shots):
    """A temporal mode that the equations hold as an `integral` of their own, however long the ticks."""

    def __init__(self, frame: Frame, mode: Mode, group: str, integral: str) -> None:
        super().__init__(frame, mode, group)
        self._rows, self._scale = frame.tick_rows(integral), frame.clock.tick / mode.norm

    def observe(self, flight: Flight, stretch: Stretch) -> tuple[()]:
        real, imaginary = stretch.ticks[:, self._rows].sum(axis=0) * self._scale
        flight.carried[self._path] += real + 1j * imaginary
        return ()


class TemporalMode(_Shots):
    """∫ f* a_out dt for each shot, with f normalised on the grid of ticks so that the vacuum gives exactly ½."""

    _CHUNK = 2**16

    def __init__(self, frame: Frame, mode: Mode, group: str) -> None:
        super().__init__(frame, mode, group)
        tick = frame.clock.tick
        last = frame.intervals * frame.clock.ticks_per_sample
        self._ticks = range(int(mode.start / tick), min(int(np.ceil(mode.stop / tick)), last))
        chunks = (self._ticks[k : k + self._CHUNK] for k in range(0, len(self._ticks), self._CHUNK))
        self.norm = float(np.sqrt(sum((abs(self._areas(chunk)) ** 2).sum() for chunk in chunks) / tick))

    def _areas(self, ticks: range) -> np.ndarray:
        """∫ f dt over the part of each tick that lies within the mode, by two-point Gauss."""
        mode = self._mode
        edges = (np.arange(ticks.start, ticks.stop + 1) * self.frame.clock.tick).clip(mode.start, mode.stop)
        middle, width = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        return (mode.profile(middle - width / 12**0.5) + mode.profile(middle + width / 12**0.5)) * width / 2

    def observe(self, flight: Flight, stretch: Stretch) -> tuple[()]:
        first = stretch.first_tick
        ticks = range(max(first, self._ticks.start), min(first + len(stretch.ticks), self._ticks.stop))
        if ticks:
            field = stretch.ticks[ticks.start - first : ticks.stop - first, self.frame.tick_rows(self._mode.source)]
            areas = self._areas(ticks) / self.norm
            by_real, by_imaginary = (np.einsum("t,trl->rl", part.copy(), field) for part in (areas.real, areas.imag))
            flight.carried[self._path] += by_real[0] + by_imaginary[1] + 1j * (by_real[1] - by_imaginary[0])
        return ()
