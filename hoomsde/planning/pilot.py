"""Measures the error of a step: a few trajectories at that step and at half of it, on the same noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from hoomsde.engine.job import OPERATIONS_PER_SECOND, TABLE_COST
from hoomsde.engine.route import dark_spans
from hoomsde.models import Model
from integrators import noise
from integrators.compiler.blocks import LANES
from integrators.equations.problem import Problem
from integrators.stepping.ensemble import Clock, Ensemble
from integrators.stepping.stepper import Stepper

_SEED = 0
"""Its own, so that a chosen step depends on neither the run's seed nor its size."""
_SAMPLES = 1024
_WINDOWS = 8
_MOST_POINTS = 8
_CHEAP_SECONDS = 0.05
"""More trajectories are flown as long as they take no longer than this."""
_MOST_TRAJECTORIES = 2048
GLANCE_SECONDS = 0.01
_FALSE_ALARM = 1e-4
_NUDGE = 1e-4
"""Without noise the lanes start this far apart, relatively. In chaos they then scatter, which shows what is chance."""


@dataclass(frozen=True)
class StepError:
    """Changes when the step is halved, against the variable's rms fluctuation or, without noise, its rms."""

    path: float
    """Of single trajectories, rms."""
    mean: float
    """Of the ensemble's mean, against the rms of the variable itself."""
    variance: float
    variance_stderr: float


class Trial(NamedTuple):
    errors: dict[str, StepError]
    change: float
    """The largest relative change of a mean or variance, in any part of the run, that is more than chance."""
    time: float
    """How far it came."""
    complete: bool
    stopped: bool
    """Whether a trajectory diverged at the step, but not at half of it."""
    reach: dict[str, np.ndarray]
    trajectories: int
    seconds: float

    @property
    def suspected(self) -> float:
        """What the change of a variance may be, for all that so few trajectories show."""
        return max((abs(error.variance) + 2 * error.variance_stderr for error in self.errors.values()), default=0.0)


class Pilot:
    def __init__(self, model: Model, scheme: str, threshold: float) -> None:
        self._model, self._scheme, self._threshold = model, scheme, threshold
        self._points = np.unique(np.linspace(0, model.points - 1, _MOST_POINTS).round().astype(int))

    def measure(self, problem: Problem, step: float, seconds: float, limit: float, enough: float) -> Trial:
        """As `fly`, with as much work as it takes to tell whether the change is over `limit`.

        After the time `enough` the run only repeats itself, so a glance that comes so far may settle the matter.
        """
        if np.isfinite(enough):
            glance = self.fly(problem, step, GLANCE_SECONDS)
            if (glance.complete or glance.time >= enough) and max(glance.change, glance.suspected) <= limit / 2:
                return glance
        trial = self.fly(problem, step, seconds)
        if trial.complete and trial.change <= limit < trial.suspected:
            more = int(min(seconds / trial.seconds, 16, _MOST_TRAJECTORIES / trial.trajectories))
            return self.fly(problem, step, 2 * seconds, more * trial.trajectories) if more > 1 else trial
        return trial

    def fly(self, problem: Problem, step: float, seconds: float, trajectories: int | None = None) -> Trial:
        """For about `seconds` of work, which is counted and not timed, so that every machine finds the same."""
        model = self._model
        steps = int(min(np.ceil(model.setup.duration / step - 1e-6), 2**62))
        dark = dark_spans(model.dark.busy, Clock(step), steps) if model.dark else np.empty((0, 2), int)
        # The dark is skipped. That leaves out its decay, which errs on the safe side.
        spans = np.concatenate([[0], dark.ravel(), [steps]]).reshape(-1, 2)
        lit, single = max(int(np.diff(spans).sum()), 1), Stepper(problem, self._scheme, Clock(step), model.modes)
        per_block = 3 * single.cost_per_step() * len(self._points) / OPERATIONS_PER_SECOND
        tables = 3 * TABLE_COST * len(problem.signals) * (1 if single.signals.shared else len(self._points))
        blocks = int(np.clip(min(_CHEAP_SECONDS, seconds) / (per_block * lit), 1, 32)) if model.noisy else 1
        count = trajectories or LANES * blocks
        cost = per_block * count / LANES + tables / OPERATIONS_PER_SECOND
        affordable = min(lit, max(int(seconds / cost), _SAMPLES))
        each = -(-affordable // _SAMPLES)

        pairs, time, stopped = [], 0.0, False
        for coarse, fine, time, stopped in self._paired(problem, Clock(step, each), spans, affordable, count):  # noqa: B007
            pairs.append((coarse, fine))
        shape = -1, problem.sde.layout.size, len(self._points), count
        coarse, fine = (
            np.concatenate([np.empty((0, *shape[1:])), *(p[k].reshape(shape) for p in pairs)]) for k in (0, 1)
        )
        errors, changes, moments = {}, [0.0], {}
        for name in model.variables if len(fine) else ():
            x, y = (problem.sde.layout.take(each, name, axis=1) for each in (coarse, fine))
            errors[name], change = _compared(x, y, model.noisy)
            changes.append(change)
            moments[name] = y.transpose(1, 0, 2).reshape(len(self._points), -1)
        nearest = abs(np.arange(model.points)[:, None] - self._points).argmin(axis=1)
        reach = (
            model.reach(moments, {name: abs(y) ** 2 for name, y in moments.items()}, self._points) if moments else {}
        )
        reach = {name: values[nearest] for name, values in reach.items()}
        return Trial(
            errors, max(changes), time, affordable == lit and not stopped, stopped, reach, count, affordable * cost
        )

    def _paired(
        self, problem: Problem, clock: Clock, spans: np.ndarray, budget: int, count: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray, float, bool]]:
        model, each = self._model, clock.steps_per_tick
        coarse = Stepper(problem, self._scheme, clock, model.modes, self._threshold, coarsen=2)
        fine = Stepper(problem, self._scheme, Clock(clock.step / 2, 2 * each), model.modes, self._threshold)
        points, indices = np.repeat(self._points, count), np.tile(np.arange(count), len(self._points))
        normals = noise.normals(noise.seed_streams(_SEED, indices, [noise.INITIAL]), model.start.normals + 1)
        x = problem.sde.layout.pack(model.initial(points, normals[:-1, : len(points)]))
        x = x * (1 + (0 if model.noisy else _NUDGE) * normals[-1, : len(points), None])
        one, other = (Ensemble.start(coarse.kernel, x, _SEED, indices, points) for _ in range(2))
        for first, last in spans:
            one.step = max(one.step, int(first) // each * each)
            while one.step < last and budget > 0:
                other.step, samples = 2 * one.step, -(-int(min(last - one.step, budget)) // each)
                steps = each * min(samples, _SAMPLES // 8, max(2**16 // each, 1))
                with np.errstate(all="ignore"):
                    made = coarse.advance(one, steps).samples, fine.advance(other, 2 * steps).samples
                if not (one.alive.all() and other.alive.all()):
                    # Only a divergence that the shorter step puts off for long is the step's doing.
                    if not one.alive.all() and other.alive.all():
                        fine.advance(other, 2 * each * -(-int(min(one.age.min(), budget)) // each // 2))
                    yield (
                        made[0][:0, :, : len(points)],
                        made[1][:0, :, : len(points)],
                        one.step * clock.step,
                        bool(other.alive.all()),
                    )
                    return
                budget -= steps
                yield made[0][..., : len(points)], made[1][..., : len(points)], one.step * clock.step, False


def _students_quantile(probability: float, freedom: int) -> float:
    """Fisher's series, good to 1 % here. SciPy's own takes longer to import than a small run takes."""
    z = NormalDist().inv_cdf(probability)
    terms = [1], [1, 1], [5, 16, 3], [3, 19, 17, -15], [79, 776, 1482, -1920, -945]
    pairs = zip(terms, (1, 4, 96, 384, 92160), strict=True)
    return z * float(sum(np.polyval(term, z * z) / (scale * freedom**k) for k, (term, scale) in enumerate(pairs)))


def _compared(coarse: np.ndarray, fine: np.ndarray, noisy: bool) -> tuple[StepError, float]:
    """From samples (times, points, trajectories): the worst point's error, and the largest change beyond chance."""
    count, windows = fine.shape[-1], np.array_split(np.arange(len(fine)), min(_WINDOWS, len(fine)))
    critical = _students_quantile(1 - _FALSE_ALARM / 2, count - 1)
    spread = [abs(x - x.mean(axis=-1, keepdims=True)) ** 2 for x in (coarse, fine)]
    gap, size = coarse - fine, (abs(fine) ** 2).mean(axis=-1)
    shift, chance = abs(gap.mean(axis=-1)) ** 2, gap.var(axis=-1) / (count - 1)
    tiny, found = 1e-20 * size.max(axis=0) + 1e-300, [0.0]
    whole_and_parts: list[slice | np.ndarray] = [slice(None), *windows]
    for window in whole_and_parts:
        # A window in which the variable has all but died away counts for little.
        scale = np.maximum(size[window].mean(axis=0), 1e-2 * size.mean(axis=0)) + tiny
        moved, by_chance = shift[window].mean(axis=0), chance[window].mean(axis=0)
        mean = np.sqrt(np.where(moved > critical**2 * by_chance, moved - by_chance, 0) / scale)
        # A small bias that lasts shows in the mean over time, against which the scatter of paths averages out.
        lasting, level = gap[window].mean(axis=0), abs(fine[window].mean(axis=(0, 2))) ** 2
        clear = abs(lasting.mean(axis=-1)) ** 2 > critical**2 * lasting.var(axis=-1) / (count - 1)
        mean = np.maximum(mean, np.where(clear, abs(lasting.mean(axis=-1)), 0) / np.sqrt(np.maximum(level, scale / 9)))
        scale = np.maximum(spread[1][window].mean(axis=(0, 2)), 1e-2 * spread[1].mean(axis=(0, 2))) + tiny
        each = (spread[0][window] - spread[1][window]).mean(axis=0) / scale[:, None]
        variance, error = each.mean(axis=-1), each.std(axis=-1, ddof=1) / np.sqrt(count - 1)
        found += [mean.max(), np.where(abs(variance) > critical * error, abs(variance), 0).max() if noisy else 0]
        if isinstance(window, slice):
            k = int(np.argmax(abs(variance) + mean))
            path = np.sqrt((abs(gap[:, k]) ** 2).mean() / (scale[k] if noisy else size[:, k].mean() + tiny[k]))
            whole = StepError(*map(float, (path, mean[k], *((variance[k], error[k]) if noisy else (0, 0)))))
    return whole, float(max(found))
