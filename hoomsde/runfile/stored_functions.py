"""A result keeps a Python function as samples. They stand in for it only over the times at which they were taken."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hoomsde.errors import InputError

_ROUNDING = 1e-9
"""Of the sampled span."""

Span = tuple[float, float]


@dataclass(frozen=True)
class Sampled:
    """Straight lines through samples, in place of a function of one's own equations."""

    times: np.ndarray
    values: np.ndarray

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.times, self.values)


class StoredFunction(NamedTuple):
    """Where a stored function is known, and where it is read."""

    name: str
    sampled: Span
    window: Span | None = None
    """Where it is read, if not throughout the run."""
    repeats: bool = False
    """Whether it is one pulse of a train, which must fill its period and no more."""

    def check(self, run: Span | None) -> None:
        """Refuses to read it beyond its samples. `run` is None where no duration is given."""
        needed = self.window or run
        if needed is None:
            return
        first, last = self.sampled
        rounding = _ROUNDING * (last - first)
        beyond = needed[0] < first - rounding or needed[1] > last + rounding
        overlaps = self.repeats and needed[1] < last - rounding
        if beyond or overlaps:
            raise InputError(
                f"{self.name} is a Python function that a result has stored as samples from t = {first:g} to "
                f"{last:g}, but it is now needed from {needed[0]:g} to {needed[1]:g}. "
                "Give the function itself again, or keep the times of the stored run."
            )
