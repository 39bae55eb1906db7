"""Stops a run in which a state does not keep to what its symbol was declared to be."""

import numpy as np
import sympy as sp

from hoomsde.common.dataset import Datasets
from hoomsde.engine.observers.base import Flight, Frame, Observer, sample_slice
from hoomsde.engine.observers.tallies import Shapes, Totals
from hoomsde.errors import InputError
from integrators.equations.assumptions import broken_by, remedy
from integrators.stepping.ensemble import Stretch

_ROUNDING = 1e-12
"""Of a trajectory's largest value in a stretch."""


class Declared(Observer):
    """Checks the samples of `state`; or `only_start`, if its equation is known to keep the assumption from there."""

    def __init__(self, frame: Frame, state: sp.Symbol, only_start: bool) -> None:
        super().__init__(frame)
        self._state = state
        self._only_start = only_start

    def totals(self) -> Shapes:
        return {}

    def observe(self, flight: Flight, stretch: Stretch) -> tuple[()]:
        if not len(stretch.samples) or (self._only_start and stretch.first_sample):
            return ()
        state = self._state
        values = flight.batch.by_point(self.frame.layout.take(stretch.samples, state.name, axis=1))
        alive = self.alive_at(flight, sample_slice(stretch))
        sizes = np.where(alive, abs(values), 0.0)
        counted = sizes > _ROUNDING * sizes.max(axis=1, keepdims=True)
        if broken := broken_by(state, values[counted]):
            words, value = broken
            raise InputError(f"{state} is declared {words}, but a trajectory reached {value:.3g}. {remedy(state)}.")
        return ()

    def report(self, totals: Totals) -> Datasets:
        return {}
