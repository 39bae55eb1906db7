"""The way through a run: step by step where there is light, and in exact leaps through the dark."""

from dataclasses import dataclass

import numpy as np

from integrators.stepping.ensemble import Clock, Ensemble, Stretch
from integrators.stepping.exact import ExactStepper
from integrators.stepping.leaper import Leaper
from integrators.stepping.stepper import Stepper

_SHORTEST_LEAP = 256
"""Steps. Setting up a leap costs about as much as taking so many."""


@dataclass(frozen=True)
class Route:
    stepper: Stepper | ExactStepper
    steps: int
    leaper: Leaper | None
    dark: np.ndarray
    """(spans, 2): the first and last step of each leap."""

    @property
    def fine_steps(self) -> int:
        return self.steps - int(np.diff(self.dark).sum())

    def _next_dark(self, now: int) -> tuple[int, int]:
        upcoming = int(np.searchsorted(self.dark[:, 1], now, side="right"))
        start, stop = self.dark[upcoming] if upcoming < len(self.dark) else (self.steps, self.steps)
        return int(start), int(stop)

    def steps_until_dark(self, now: int) -> int:
        return max(self._next_dark(now)[0] - now, 0)

    def advance(self, ensemble: Ensemble, most: int) -> tuple[Stretch, int]:
        """One stretch, of up to `most` steps or as many leaps as give as much output; and how many it took."""
        clock, now = self.stepper.clock, ensemble.step
        start, stop = self._next_dark(now)
        if now < start or self.leaper is None:
            steps = min(most - now % most, start - now)
            return self.stepper.advance(ensemble, steps), steps
        per_sample = clock.steps_per_sample
        whole = 0 if now % per_sample else min((stop - now) // per_sample, max(most // clock.steps_per_tick, 1))
        steps = whole * per_sample if whole else min(per_sample - now % per_sample, stop - now)
        return self.leaper.advance(ensemble, steps), whole * clock.steps_per_tick or _SHORTEST_LEAP


def dark_spans(busy: np.ndarray, clock: Clock, steps: int) -> np.ndarray:
    """The whole ticks, in steps, that lie outside all `busy` (intervals, 2) times and are worth a leap."""
    busy = busy[np.argsort(busy[:, 0])].clip(0, steps * clock.step)
    starts = np.append(0, np.ceil(np.maximum.accumulate(busy[:, 1]) / clock.tick)) * clock.steps_per_tick
    stops = np.append(np.floor(busy[:, 0] / clock.tick) * clock.steps_per_tick, steps)
    return np.stack([starts, stops], axis=1)[stops - starts >= _SHORTEST_LEAP].astype(np.int64)
