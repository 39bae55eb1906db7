"""Exact steps of any length, for a linear SDE with constant coefficients and additive noise."""

from collections.abc import Sequence
from typing import Any

from integrators.equations.problem import Problem
from integrators.linear.maps import pattern_of
from integrators.linear.transition import about, constant_transition, extended
from integrators.stepping.ensemble import Clock, Ensemble, Stretch
from integrators.stepping.loaded_kernel import Position, clock_parameters
from integrators.stepping.loaded_maps import LoadedMaps
from integrators.taps import NO_TAPS, Taps

_REMEMBERED_POINTS = 4096


class Leaper:
    """It shares ensembles with a `Stepper` of the same variables and clock, but gives no ticks."""

    def __init__(self, problem: Problem, clock: Clock, watched: Sequence[str] = (), threshold: Any = 1e70) -> None:
        self.clock, self._problem, self._watched, self._threshold = clock, problem, watched, threshold
        self._matrices = extended(
            *problem.linearisation(), problem.sde.numeric.diffusion(problem.origin, problem.values)
        )
        self._remembered: dict[int, LoadedMaps] = {}
        self._remembered[clock.steps_per_sample] = whole_sample = self._loaded(clock.steps_per_sample)
        self.kernel = whole_sample.kernel

    def _loaded(self, steps: int) -> LoadedMaps:
        """Every batch takes the same leaps, so their maps are kept while there is room."""
        if steps in self._remembered:
            return self._remembered[steps]
        problem = self._problem
        leap = about(constant_transition(*self._matrices, steps * self.clock.step), problem.origin, problem.origin)
        parameters = clock_parameters(self.clock, self._threshold) | {"span": float(steps)}
        loaded = LoadedMaps(problem, self._watched, parameters, pattern_of(problem.sde).pack(leap))
        if len(self._remembered) * problem.points < _REMEMBERED_POINTS:
            self._remembered[steps] = loaded
        return loaded

    def advance(self, ensemble: Ensemble, steps: int, taps: Taps = NO_TAPS) -> Stretch:
        """Leaps from one tick to another: across whole samples, or else no further than the next sample."""
        first, per_sample = ensemble.step, self.clock.steps_per_sample
        whole = first % per_sample == 0 and steps % per_sample == 0
        assert whole or first % per_sample + steps <= per_sample
        leaps, length = (steps // per_sample, per_sample) if whole else (1, steps)
        ends_sample = (first + steps) % per_sample == 0
        position = Position(leaps, 0, 1, 0, 1 if ends_sample else 2, first // per_sample + 1)
        ticks, samples = self._loaded(length).run(ensemble, position, taps)
        ensemble.step += steps
        return Stretch(first // self.clock.steps_per_tick, ticks[:0], position.next_sample, samples)
