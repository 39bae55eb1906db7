"""Keeps a pool busy with legs, adds up what they bring, and pauses now and then to save the work."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from hoomsde.common.progress import progress_bar
from hoomsde.common.stopping import give_up_if_overdue, since_stop, stops_held_back
from hoomsde.engine.job import Job, zeros
from hoomsde.engine.observers.base import Batch, Flight
from hoomsde.engine.observers.tallies import Totals
from hoomsde.engine.pools import Pool
from hoomsde.errors import InputError

SAVE_EVERY = 3.0
WORK_PER_SAVE = 5.0
"""Saves are SAVE_EVERY seconds apart, or so many times as long as the last one took."""


class Plan(Protocol):
    """What the driver needs of a plan."""

    @property
    def job(self) -> Job: ...

    def launch(self, batch: Batch) -> Flight: ...


@dataclass
class Work:
    """How far the plans have come. Between legs, this is all there is to save."""

    totals: list[Totals]
    signatures: list[str]
    first_trajectory: int = 0
    """Those before it were counted by the run that this one extends."""
    plan: int = 0
    next_batch: int = 0
    waiting: deque[Flight] = field(default_factory=deque)

    @classmethod
    def begin(cls, plans: Sequence[Plan]) -> "Work":
        return cls([zeros(plan.job.totals) for plan in plans], [plan.job.signature for plan in plans])

    @property
    def bytes(self) -> int:
        groups = *self.totals, *(flight.carried for flight in self.waiting)
        return sum(array.nbytes for group in groups for array in group.values())


class Driver:
    def __init__(self, plans: Sequence[Plan], work: Work, pool: Pool, save: Callable[[Work], None] | None) -> None:
        self._plans, self._work, self._pool, self._save = plans, work, pool, save
        self._flying: deque[tuple[Any, Flight, int]] = deque()
        """The ticket of each leg under way, its flight, and the step at which it took off."""
        self._save_at, self._unsaved = time.monotonic() + SAVE_EVERY, False

    def run(self, progress: bool) -> None:
        """Raises KeyboardInterrupt on Ctrl-C or SIGTERM, once the work is saved or that has taken too long."""
        work = self._work
        costs = [plan.job.seconds(work.first_trajectory) for plan in self._plans]
        done = sum(costs[: work.plan]) + (self._fraction_done() * costs[work.plan] if work.plan < len(costs) else 0)
        with stops_held_back(), progress_bar(sum(costs), progress, done) as bar:
            while work.plan < len(self._plans):
                for share in self._fly_plan():
                    bar.update(share * costs[work.plan])
                work.plan, work.next_batch = work.plan + 1, 0

    def _fraction_done(self) -> float:
        work, job = self._work, self._plans[self._work.plan].job
        last = job.batch(work.next_batch - 1, work.first_trajectory) if work.next_batch else None
        if last is None:
            return 0.0
        each = job.frame.trajectories - work.first_trajectory
        launched = (last.points.stop - 1) * each + last.trajectories.stop - work.first_trajectory
        ahead = sum(flight.batch.size * (1 - flight.ensemble.step / job.frame.steps) for flight in work.waiting)
        return (launched - ahead) / (each * job.frame.points)

    def _fly_plan(self) -> Iterator[float]:
        """Yields the share of the plan that each leg did. Legs land in the order of their take-off."""
        work, job = self._work, self._plans[self._work.plan].job
        whole = job.frame.steps * job.frame.points * (job.frame.trajectories - work.first_trajectory)
        while self._flying or work.waiting or job.batch(work.next_batch, work.first_trajectory):
            if self._must_pause() and (self._pool.copies_flights or not self._flying):
                self._pause()
            self._take_off()
            ticket, _, started = self._flying[0]
            leg = self._on_pool(self._pool.wait, ticket, 0.25)
            if leg is None:
                give_up_if_overdue()
                yield 0.0
                continue
            self._flying.popleft()
            flight = leg.flight
            share = (flight.ensemble.step - started) * flight.batch.size / whole
            if flight.ensemble.step < job.frame.steps:
                work.waiting.append(flight)
            # Threads are kept busy meanwhile. A cluster could fail here, and half a leg cannot be saved.
            if not self._pool.copies_flights and not self._must_pause():
                self._take_off()
            for contribution in leg.contributions:
                contribution.add_to(work.totals[work.plan])
            self._unsaved = True
            yield share

    def _take_off(self) -> None:
        work, plan = self._work, self._plans[self._work.plan]
        if self._flying and self._must_pause():
            return
        seats = self._pool.seats(plan.job.carried_bytes(plan.job.lanes))
        while len(self._flying) < seats:
            if not work.waiting:
                if not (batch := plan.job.batch(work.next_batch, work.first_trajectory)):
                    return
                work.waiting.append(plan.launch(batch))
                work.next_batch += 1
            flight, started = work.waiting[0], work.waiting[0].ensemble.step
            self._flying.append((self._on_pool(self._pool.submit, plan.job, flight), flight, started))
            work.waiting.popleft()

    def _on_pool(self, call: Callable[..., Any], *arguments: Any) -> Any:
        """If a cluster fails, all that has landed is saved."""
        try:
            return call(*arguments)
        except (OSError, InputError):
            if self._pool.copies_flights:
                self._save_now()
            raise

    def _must_pause(self) -> bool:
        return since_stop() is not None or time.monotonic() >= self._save_at

    def _pause(self) -> None:
        began = time.monotonic()
        if not self._flying:
            self._work.waiting = _in_order(self._work.waiting)
        self._save_now()
        if since_stop() is not None:
            raise KeyboardInterrupt
        now = time.monotonic()
        self._save_at = now + max(SAVE_EVERY, WORK_PER_SAVE * (now - began))

    def _save_now(self) -> None:
        if self._save and self._unsaved:
            flights = [*self._work.waiting, *(flight for _, flight, _ in self._flying)]
            self._save(replace(self._work, waiting=_in_order(flights)))
            self._unsaved = False


def _in_order(flights: Iterable[Flight]) -> deque[Flight]:
    return deque(sorted(flights, key=lambda flight: (flight.batch.points[0], flight.batch.trajectories[0])))
