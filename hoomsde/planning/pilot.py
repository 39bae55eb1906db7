"""Measures the error of a step: a few trajectories at that step and at half of it, on the same noise."""

from typing import NamedTuple

import numpy as np

from hoomsde.engine.job import OPERATIONS_PER_SECOND, TABLE_COST
from hoomsde.engine.route import dark_spans
from hoomsde.models import Model
from hoomsde.planning.clock import divide_up
from hoomsde.planning.halving import StepError, compare
from hoomsde.planning.stiffness import stiffness, stiffness_of_outskirts
from integrators import SDE, noise
from integrators.compiler.blocks import LANES, from_blocks
from integrators.equations.problem import Problem
from integrators.stepping.ensemble import Clock, Ensemble
from integrators.stepping.stepper import Stepper

_SEED = 0
"""Its own, so that a chosen step depends on neither the run's seed nor its size."""
_SAMPLES = 1024
_MOST_POINTS = 8
_POINTS_AT_ONCE = 64
"""When all are watched. It bounds the memory."""
_CHEAP_SECONDS = 0.05
"""More trajectories are flown as long as they take no longer than this."""
_MOST_CHEAP_BLOCKS = 32
_MOST_TRAJECTORIES = 2048
_MOST_ENLARGEMENT = 16
"""Of a trial that was too small to decide."""
GLANCE_SECONDS = 0.01
_STEPS_PER_PAIR = 3
"""One whole, and two halves."""
_STRETCH_SAMPLES, _STRETCH_STEPS = _SAMPLES // 8, 2**16
"""The most between two looks at whether a trajectory has diverged."""
_STEPS_RETRACED = 256
"""At once, in search of the step at which a trajectory was lost."""
_NUDGE = 1e-4
"""Without noise the lanes start this far apart, relatively. In chaos they then scatter, which shows what is chance."""


class Trial(NamedTuple):
    errors: dict[str, StepError]
    change: float
    """The largest relative change of a mean or variance, in any part of the run, that is more than chance."""
    time: float
    """How far it came."""
    complete: bool
    stopped: bool
    """Whether a trajectory diverged because of the step."""
    reach: dict[str, np.ndarray]
    trajectories: int
    seconds: float
    stiffness: float = 0.0
    """The fastest rate that a large ensemble would meet in its outskirts, where nothing else predicts that."""

    @property
    def suspected(self) -> float:
        """What the change of a variance may be, for all that so few trajectories show."""
        return max((abs(error.variance) + 2 * error.variance_stderr for error in self.errors.values()), default=0.0)

    @property
    def path_error(self) -> float:
        """Of single trajectories, in the worst variable. Infinite where they diverged."""
        if self.stopped or not self.errors:
            return np.inf
        return max(error.path for error in self.errors.values())


class _Budget(NamedTuple):
    trajectories: int
    """At each point."""
    steps: int
    seconds: float


class _Samples(NamedTuple):
    coarse: list[np.ndarray]
    """(times, rows, lanes) for each stretch."""
    fine: list[np.ndarray]
    times: list[np.ndarray]
    time: float
    stopped: bool


class Pilot:
    """Flies trials of a model.

    threshold: the modulus of a mode at which its trajectory counts as diverged.
    duration: of the run, beyond which no trial goes.
    points: at which it flies. Left out, a few that are spread evenly.
    escapes: whether noise is meant to carry trajectories over the threshold. One may then pass it at one step alone.
    """

    def __init__(
        self,
        model: Model,
        scheme: str,
        threshold: float,
        duration: float,
        points: np.ndarray | None = None,
        escapes: bool = False,
    ) -> None:
        self._model = model
        self._scheme = scheme
        self._threshold = threshold
        self._duration = duration
        if points is None:
            points = np.unique(np.linspace(0, model.points - 1, _MOST_POINTS).round().astype(int))
        self._points = points
        self._escapes = escapes
        self._uncharted = model.hints.far is None

    def has_seen_all(self, trial: Trial) -> bool:
        """Whether a trial of this pilot covered the whole run at every point."""
        return trial.complete and len(self._points) == self._model.points

    def watch(self, problem: Problem, step: float, seconds: float) -> Trial:
        """The worst of trials at every point, which go on to the end of the run if `seconds` in all allow that."""
        points = np.arange(self._model.points)
        trials = []
        for group in np.array_split(points, divide_up(len(points), _POINTS_AT_ONCE)):
            pilot = Pilot(self._model, self._scheme, self._threshold, self._duration, group, self._escapes)
            trials.append(pilot.fly(problem, step, seconds * len(group) / len(points)))
        worst = max(trials, key=lambda trial: (trial.stopped, trial.change))
        return worst._replace(
            complete=all(trial.complete for trial in trials), stiffness=max(trial.stiffness for trial in trials)
        )

    def measure(self, problem: Problem, step: float, seconds: float, limit: float, enough: float) -> Trial:
        """As `fly`, with as much work as it takes to tell whether the change is over `limit`.

        After the time `enough` the run only repeats itself, so a glance that comes so far may settle the matter.
        """
        if np.isfinite(enough):
            glance = self.fly(problem, step, GLANCE_SECONDS)
            far_enough = glance.complete or glance.time >= enough
            if far_enough and max(glance.change, glance.suspected) <= limit / 2:
                return glance
        trial = self.fly(problem, step, seconds)
        undecided = trial.change <= limit < trial.suspected
        if trial.complete and undecided:
            factor = int(min(seconds / trial.seconds, _MOST_ENLARGEMENT, _MOST_TRAJECTORIES / trial.trajectories))
            if factor > 1:
                return self.fly(problem, step, 2 * seconds, factor * trial.trajectories)
        return trial

    def fly(self, problem: Problem, step: float, seconds: float, trajectories: int | None = None) -> Trial:
        """For about `seconds` of work, which is counted and not timed, so that every machine finds the same.

        problem: the model's equations, as they would be stepped.
        trajectories: at each point. Left out, as many as are cheap.
        """
        spans = self._lit_spans(step)
        lit_steps = max(int(np.diff(spans).sum()), 1)
        budget = self._budget(problem, step, lit_steps, seconds, trajectories)
        clock = Clock(step, divide_up(budget.steps, _SAMPLES))
        samples = self._sample(problem, clock, spans, budget)

        layout = problem.sde.layout
        errors, change, reach, outskirts = {}, 0.0, {}, 0.0
        if samples.fine:
            shape = -1, layout.size, len(self._points), budget.trajectories
            coarse = np.concatenate([stretch.reshape(shape) for stretch in samples.coarse])
            fine = np.concatenate([stretch.reshape(shape) for stretch in samples.fine])
            paths = {name: layout.take(fine, name, axis=1) for name in self._model.variables}
            for name, path in paths.items():
                errors[name], own_change = compare(
                    layout.take(coarse, name, axis=1), path, self._model.noisy, closely=self._uncharted
                )
                change = max(change, own_change)
            reach = self._reach(paths)
            if self._uncharted and _samples_are_states(problem.sde):
                times = np.concatenate(samples.times).clip(max=self._duration)
                outskirts = stiffness_of_outskirts(problem, fine, self._points, times)
        complete = budget.steps == lit_steps and not samples.stopped
        return Trial(
            errors,
            change,
            samples.time,
            complete,
            samples.stopped,
            reach,
            budget.trajectories,
            budget.seconds,
            outskirts,
        )

    def _lit_spans(self, step: float) -> np.ndarray:
        """(spans, 2), in steps. The dark is skipped. That leaves out its decay, which errs on the safe side."""
        steps = int(min(np.ceil(self._duration / step - 1e-6), 2**62))
        if not self._model.hints.dark:
            return np.array([[0, steps]])
        dark = dark_spans(self._model.hints.dark.busy, Clock(step), steps)
        return np.concatenate([[0], dark.ravel(), [steps]]).reshape(-1, 2)

    def _budget(
        self, problem: Problem, step: float, lit_steps: int, seconds: float, trajectories: int | None
    ) -> _Budget:
        """How many trajectories can be flown in `seconds`, and for how many of the `lit_steps`."""
        stepper, points = Stepper(problem, self._scheme, Clock(step), self._model.modes), len(self._points)
        block_seconds = _STEPS_PER_PAIR * stepper.cost_per_step() * points / OPERATIONS_PER_SECOND
        table_cost = _STEPS_PER_PAIR * TABLE_COST * len(problem.signals)
        if not stepper.signals.shared:
            table_cost *= points

        if not trajectories:
            trajectories = LANES
            if self._model.noisy:
                cheap_blocks = min(_CHEAP_SECONDS, seconds) / (block_seconds * lit_steps)
                trajectories *= int(np.clip(cheap_blocks, 1, _MOST_CHEAP_BLOCKS))
        step_seconds = block_seconds * trajectories / LANES + table_cost / OPERATIONS_PER_SECOND
        steps = min(lit_steps, max(int(seconds / step_seconds), _SAMPLES))
        return _Budget(trajectories, steps, steps * step_seconds)

    def _starts(self, problem: Problem, points: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """(lanes, rows), from the point and the trajectory's index of each lane."""
        model = self._model
        streams = noise.seed_streams(_SEED, indices, [noise.INITIAL])
        normals = noise.normals(streams, model.start.normals + 1)[:, : len(points)]
        x = problem.sde.layout.pack(model.initial(points, normals[:-1]))
        nudge = 0 if model.noisy else _NUDGE
        return x * (1 + nudge * normals[-1, :, None])

    def _sample(self, problem: Problem, clock: Clock, spans: np.ndarray, budget: _Budget) -> _Samples:
        """Steps both ensembles through `spans`, until the budget is spent or the step throws a trajectory out.

        A point at which a trajectory diverges of itself has nothing more to show, and its later samples are zero.
        """
        modes, per_sample = self._model.modes, clock.steps_per_tick
        coarse_stepper = Stepper(problem, self._scheme, clock, modes, self._threshold, coarsen=2)
        fine_stepper = Stepper(problem, self._scheme, Clock(clock.step / 2, 2 * per_sample), modes, self._threshold)
        points = np.repeat(self._points, budget.trajectories)
        indices = np.tile(np.arange(budget.trajectories), len(self._points))
        x = self._starts(problem, points, indices)
        coarse = Ensemble.start(coarse_stepper.kernel, x, _SEED, indices, points)
        fine = Ensemble.start(coarse_stepper.kernel, x, _SEED, indices, points)

        samples = _Samples([], [], [], time=0.0, stopped=False)
        ended = np.zeros(len(points), bool)
        longest_stretch = min(_STRETCH_SAMPLES, max(_STRETCH_STEPS // per_sample, 1))
        steps_left = budget.steps
        for first, last in spans:
            coarse.step = max(coarse.step, int(first) // per_sample * per_sample)
            while coarse.step < last and steps_left > 0:
                fine.step = 2 * coarse.step
                samples_left = divide_up(int(min(last - coarse.step, steps_left)), per_sample)
                steps = per_sample * min(samples_left, longest_stretch)
                before = coarse.copy()
                with np.errstate(all="ignore"):
                    coarse_stretch = coarse_stepper.advance(coarse, steps)
                    fine_stretch = fine_stepper.advance(fine, 2 * steps)
                samples = samples._replace(time=coarse.step * clock.step)

                lost = ~(coarse.alive & fine.alive) & ~ended
                if lost.any():
                    outlived = not self._escapes and _outlived(lost, coarse, fine, fine_stepper, steps_left)
                    if outlived or self._thrown_out(problem, clock.step, before, lost & ~coarse.alive):
                        return samples._replace(stopped=True)
                    ended |= np.isin(points, points[lost])
                    if ended.all():
                        return samples
                samples.coarse.append(np.where(ended, 0.0, coarse_stretch.samples[..., : len(points)]))
                samples.fine.append(np.where(ended, 0.0, fine_stretch.samples[..., : len(points)]))
                samples.times.append(clock.step * (before.step + np.arange(per_sample, steps + 1, per_sample)))
                steps_left -= steps
        return samples

    def _thrown_out(self, problem: Problem, step: float, ensemble: Ensemble, lost: np.ndarray) -> bool:
        """Whether the first of the `lost` to go was being pulled back, faster than the step could follow.

        Such a trajectory may be lost at half of the step too. `ensemble` is from before, and is stepped again.
        """
        if not lost.any() or self._model.partners:  # positive-P has spikes of its own
            return False
        stepper = Stepper(problem, self._scheme, Clock(step), self._model.modes, self._threshold, coarsen=2)
        for steps in _STEPS_RETRACED, 1:
            ahead = ensemble.copy()
            while ahead.alive[lost].all() and ahead.step * step < 2 * self._duration:
                ensemble = ahead.copy()
                with np.errstate(all="ignore"):
                    stepper.advance(ahead, steps)
        first = lost & ~ahead.alive
        if not first.any():
            return False
        x = from_blocks(ensemble.state).T[: len(lost)][first]
        times = np.full(len(x), min((ensemble.step + 0.5) * step, self._duration))
        return bool((step * stiffness(problem, x, ensemble.points[first], times) > 1).any())

    def _reach(self, paths: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """How far `paths` (times, points flown, trajectories) go. Each point takes the nearest that was flown."""
        values = {name: path.transpose(1, 0, 2).reshape(len(self._points), -1) for name, path in paths.items()}
        squares = {name: abs(value) ** 2 for name, value in values.items()}
        reach = self._model.reach(values, squares, self._points)
        nearest = abs(np.arange(self._model.points)[:, None] - self._points).argmin(axis=1)
        return {name: size[nearest] for name, size in reach.items()}


def _outlived(lost: np.ndarray, coarse: Ensemble, fine: Ensemble, fine_stepper: Stepper, steps_left: int) -> bool:
    """Whether the shorter step puts off the loss of these trajectories for long."""
    if not fine.alive[lost].all():
        return False
    per_sample = fine_stepper.clock.steps_per_tick
    lifetime = int(min(coarse.age[lost].min(), steps_left))
    later = fine.copy()
    with np.errstate(all="ignore"):
        fine_stepper.advance(later, per_sample * divide_up(lifetime, per_sample))
    return bool(later.alive[np.isin(fine.points, fine.points[lost])].all())


def _samples_are_states(sde: SDE) -> bool:
    """They are not where a state is reported with a carrier, or through a reading."""
    return not any(x in sde.carriers or x in sde.readings for x in sde.states)
