"""Leaps: exact steps of any length, for a linear SDE with constant coefficients and additive noise.

A run leaps through the dark between pulses, and takes a scheme's steps where there is light.
"""

from collections.abc import Sequence
from typing import Any

from integrators.equations.problem import Problem
from integrators.linear.maps import pattern_of
from integrators.linear.transition import about, constant_transition, extended
from integrators.stepping.ensemble import Clock, Ensemble, Stretch
from integrators.stepping.loaded_kernel import Position, clock_parameters
from integrators.stepping.loaded_maps import LoadedMaps
from integrators.tracing.rows import LARGEST

_REMEMBERED_POINTS = 4096
"""Maps are kept for so many points, over all lengths of a leap."""


class Leaper:
    """It takes a `Stepper`'s arguments, and shares ensembles with one of the same variables. It gives no ticks."""

    def __init__(self, problem: Problem, clock: Clock, watched: Sequence[str] = (), threshold: Any = LARGEST) -> None:
        self.clock = clock
        self._problem = problem
        self._watched = watched
        self._threshold = threshold
        jacobian, drift = problem.linearisation()
        diffusion = problem.sde.numeric.diffusion(problem.origin, problem.values)
        self._matrices = extended(jacobian, drift, diffusion)
        self._remembered: dict[int, LoadedMaps] = {}
        self.kernel = self._loaded(clock.steps_per_sample).kernel

    def advance(self, ensemble: Ensemble, steps: int) -> Stretch:
        """Leaps from one tick to another: across whole samples, or else no further than the next sample."""
        first = ensemble.step
        per_sample = self.clock.steps_per_sample
        if first % per_sample == 0 and steps % per_sample == 0:
            leaps, length = steps // per_sample, per_sample
        else:
            assert first % per_sample + steps <= per_sample
            leaps, length = 1, steps

        # To the loop, each leap is a tick of one step. One that ends short of a sample is the first of two.
        ends_sample = (first + steps) % per_sample == 0
        position = Position(leaps, 0, steps_per_tick=1, ticks_done=0, ticks_per_sample=1 if ends_sample else 2)
        ticks, samples = self._loaded(length).run(ensemble, position)
        ensemble.step += steps
        return Stretch(first // self.clock.steps_per_tick, ticks[:0], first // per_sample + 1, samples)

    def _loaded(self, steps: int) -> LoadedMaps:
        """The map of a leap over so many steps. Every batch takes the same leaps, so maps are kept."""
        if steps in self._remembered:
            return self._remembered[steps]
        problem = self._problem
        of_deviations = constant_transition(*self._matrices, steps * self.clock.step)
        maps = pattern_of(problem.sde).pack(about(of_deviations, problem.origin, problem.origin))
        parameters = clock_parameters(self.clock, self._threshold) | {"span": float(steps)}
        loaded = LoadedMaps(problem, self._watched, parameters, maps)
        if len(self._remembered) * problem.points < _REMEMBERED_POINTS:
            self._remembered[steps] = loaded
        return loaded
