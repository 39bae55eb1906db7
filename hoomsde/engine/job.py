"""A planned run, cut into batches and legs. Workers need nothing else."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hoomsde.engine.observers.base import Batch, Flight, Frame, Observer
from hoomsde.engine.observers.tallies import Contribution, Shapes, Totals
from hoomsde.engine.route import Route
from integrators.compiler.blocks import LANES, aligned_zeros, blocks_for
from integrators.stepping.ensemble import Ensemble, Stretch

OPERATIONS_PER_SECOND = 4e9
"""Vector operations on one core. It sizes legs and announces costs; no number in a result depends on it."""
TABLE_COST = 600
"""What it takes to tabulate a drive for one step, in those operations."""
_STRETCH_BYTES = 2**20
_CARRIED_BYTES = 2**23
_LEG_BYTES = 2**22
_LEG_SECONDS = 0.1


def zeros(shapes: Shapes) -> Totals:
    return {name: np.zeros(shape, dtype) for name, (shape, dtype) in shapes.items()}


def size_in_bytes(shapes: Shapes) -> int:
    return sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in shapes.values())


@dataclass(frozen=True)
class Leg:
    flight: Flight
    contributions: list[Contribution]


class Job:
    def __init__(self, frame: Frame, route: Route, observers: Sequence[Observer], seed: int, keep: int) -> None:
        self.frame, self.route, self.observers, self.seed = frame, route, observers, seed
        self.totals: Shapes = {name: shape for o in observers for name, shape in o.totals().items()}
        # Batches depend on the run alone, so statistics add up in one order on any number of threads.
        blocks = blocks_for(frame.points * frame.trajectories)
        wanted = max(min(blocks // 8, 16), min(blocks // 64, 64), 1)
        fitting = max(min(wanted, _CARRIED_BYTES // self.carried_bytes(LANES)), 1)
        self.lanes = LANES * 2 ** (fitting.bit_length() - 1)

        clock, points = frame.clock, min(max(self.lanes // frame.trajectories, 1), frame.points)
        self._table_cost = TABLE_COST * len(route.stepper.kernel.signals.names) * points
        cost = route.stepper.cost_per_step() * self.lanes // LANES + self._table_cost
        self._leg_steps = max(int(_LEG_SECONDS * OPERATIONS_PER_SECOND / cost), 1)
        self._leg_samples = max(_LEG_BYTES // (8 * frame.layout.size * points * (4 + min(keep, self.lanes))), 1)

        tick_rows, sample_rows = frame.layout.size - frame.state_rows, frame.layout.size
        output = 8 * self.lanes * (tick_rows / clock.steps_per_tick + sample_rows / clock.steps_per_sample)
        in_cache = int(_STRETCH_BYTES / (output + route.stepper.scratch_per_step(self.lanes)))
        self._stretch_steps = max(min(in_cache, self._leg_steps), 1)

    def _carried(self, lanes: int) -> Shapes:
        return {name: shape for o in self.observers for name, shape in o.carried(lanes).items()}

    def carried_bytes(self, lanes: int) -> int:
        return size_in_bytes(self._carried(lanes))

    def seconds(self, first_trajectory: int = 0) -> float:
        """A rough cost on one core."""
        frame, clock = self.frame, self.frame.clock
        integrals = frame.layout.size - frame.state_rows
        per_step = self.route.stepper.cost_per_step() + 100 * integrals / clock.steps_per_tick
        per_step += self._table_cost * LANES / self.lanes
        operations = self.route.fine_steps * per_step + frame.intervals * 40 * frame.layout.size
        return operations * blocks_for(frame.points * (frame.trajectories - first_trajectory)) / OPERATIONS_PER_SECOND

    @property
    def signature(self) -> str:
        """What saved work must share with a job for the job to carry it on."""
        kernel = self.route.stepper.kernel
        return repr((self.lanes, kernel.layout, kernel.noise_rows, self.totals, self._carried(LANES)))

    def batches(self) -> int:
        """Roughly, how many there are."""
        return -(-self.frame.points * self.frame.trajectories // self.lanes)

    def batch(self, number: int, first_trajectory: int) -> Batch | None:
        """The batch of that number, if there are so many. Small ensembles share one, and so share blocks."""
        frame = self.frame
        trajectories = range(first_trajectory, frame.trajectories)
        points_each = max(self.lanes // len(trajectories), 1)
        row, column = divmod(number, -(-len(trajectories) // self.lanes))
        points = range(frame.points)[row * points_each : (row + 1) * points_each]
        return Batch(points, trajectories[column * self.lanes : (column + 1) * self.lanes]) if points else None

    def launch(self, batch: Batch, x: np.ndarray) -> Flight:
        """A flight from the states `x` (lanes, rows)."""
        points, indices = batch.lanes()
        ensemble = Ensemble.start(self.route.stepper.kernel, x, self.seed, indices, points)
        carried = {name: aligned_zeros(*shape) for name, shape in self._carried(len(ensemble.state) * LANES).items()}
        return Flight(batch, ensemble, carried)

    def fly(self, flight: Flight, length: int = 1) -> Leg:
        """Advances `flight` in place, by `length` times a tenth of a second's work or so."""
        ensemble, frame, per_sample = flight.ensemble, self.frame, self.frame.clock.steps_per_sample
        first = ensemble.step // per_sample + (ensemble.step > 0)
        enough, steps_left = first + length * self._leg_samples, length * self._leg_steps
        contributions: list[Contribution] = []
        with np.errstate(all="ignore"):  # the lanes of stopped trajectories may overflow
            if ensemble.step == 0:
                contributions += self._observe(flight, self.route.stepper.first_sample(ensemble))
            while ensemble.step < min(frame.steps, enough * per_sample) and steps_left > 0 and ensemble.alive.any():
                stretch, steps = self.route.advance(ensemble, self._stretch_steps)
                contributions += self._observe(flight, stretch)
                steps_left -= steps
                del stretch  # so that the next one gets the same memory, still in the cache
            if ensemble.step == frame.steps or not ensemble.alive.any():
                ensemble.step = frame.steps
                contributions += [part for observer in self.observers for part in observer.finish(flight)]
        return Leg(flight, contributions)

    def _observe(self, flight: Flight, stretch: Stretch) -> list[Contribution]:
        return [part for observer in self.observers for part in observer.observe(flight, stretch)]
