"""Chooses the step, or judges the user's: first from the linearised equations, then by measurement."""

import math
from collections.abc import Mapping

import numpy as np

from hoomsde.errors import InputError, Warnings
from hoomsde.models import Model
from hoomsde.planning.advice import keys, rounded
from hoomsde.planning.lines import Lines
from hoomsde.planning.pilot import GLANCE_SECONDS, Pilot, Trial
from integrators.accuracy.step_size import StepAdvisor
from integrators.equations.problem import Problem
from integrators.linear.linear_part import has_constant_noise
from integrators.schemes import DEFAULT, NEARLY_LINEAR, SCHEMES, Scheme

VISIBLE_BIAS = 0.02
_PREDICTED = {
    "first order": 3e-3,
    "stationary": 3e-3,
    "orbit": 5e-4,
    "transient": 1e-4,
    "noise-free": 1e-5,
    "own": 3e-3,
}
"""The bias that a first guess aims for. A device's transients are judged by their means, which have little noise."""
_MEASURED = 4e-3
"""The most that a chosen step may be found to be off by."""
_EXTRAPOLATION = 1.7
"""The error over the change on halving: 2 at first order, and 4/3 at second."""
PILOT_SECONDS = 0.4
_MOST_TRIALS = 8
_LIFETIMES = 10
"""Of the slowest mode. A stationary run has then shown all that it will."""
_MOST_ROWS_FOR_EXACT_NOISE = 16
_IN_A_HARMONIC = 0.01
_WORTH_EXACT_NOISE = 1.5
"""How much longer its step must be, to pay for its further normals."""


class StepJudge:
    """`problem` is the model's, with its read-outs. The choice of a step may change its exact part, and `scheme`."""

    def __init__(
        self, model: Model, problem: Problem, scheme: Scheme, lines: Lines, threshold: float, warnings: Warnings
    ) -> None:
        if scheme.exact_noise and not has_constant_noise(problem):
            # A result's own setup names this scheme, and may be run again with another model.
            warnings.add(
                f'run.scheme = "{scheme.name}" needs noise that depends on neither state nor time, so '
                f'"{DEFAULT}" is used. Use run.scheme = "auto".'
            )
            scheme = SCHEMES[DEFAULT]
        self._model, self.problem, self.scheme, self._warnings = model, problem, scheme, warnings
        self._pilot, self._stationary = Pilot(model, scheme.name, threshold), lines.stationary and model.noisy
        self._threshold, self._lifetime = threshold, math.inf
        if self._stationary and lines.stable:
            self._lifetime = 2 / lines.narrowest
        on_orbit = model.operating_point.orbits is not None and lines.stable
        self._kind = "stationary" if self._stationary else "orbit" if on_orbit else "transient"
        if not model.noisy:
            self._kind = "noise-free"
        elif model.scales.far is None:  # nothing is known of these equations, so measurement must decide
            self._kind = "own"
        self._given = problem
        self._trial: Trial | None = None
        self.warned = ""
        """What was said of the step, if it is biased."""
        at_rest = model.operating_point.named(model.operating_point.start)
        start = {name: at_rest[name][:, None] for name in model.modes}
        squares = {name: abs(x) ** 2 + 9 * model.start.variance[name][:, None] for name, x in start.items()}
        self._reach = model.reach(start, squares)

    def _advisor(self, reach: Mapping[str, np.ndarray] | None = None, resolving: float = 1.0) -> StepAdvisor:
        model, modes = self._model, self._model.setup.output.modes
        rate = max([resolving * model.scales.signal_rate, *(max(m.rate, 1 / (m.stop - m.start)) for m in modes)])
        probes = model.probes(self._reach if reach is None else reach)
        return StepAdvisor(self.problem, probes, model.setup.duration, rate, stationary=self._stationary)

    def _predicted(self, scheme: Scheme) -> float:
        # Functions of one's own give their mean over each step, so a first guess need only see their features.
        advisor = self._advisor(resolving=0.4 if self._kind == "own" else 1)
        bias = _PREDICTED["first order" if scheme.drift_order == 1 else self._kind]
        # Multiplicative noise scatters the means too, so a far smaller bias of its own would never show.
        return advisor.step_for(scheme, bias, of_noise=_PREDICTED["first order"])

    def _fly(self, step: float, limit: float = _MEASURED, seconds: float = PILOT_SECONDS) -> Trial:
        self._trial = trial = self._pilot.measure(
            self.problem, step, seconds, limit / _EXTRAPOLATION, _LIFETIMES * self._lifetime
        )
        if not trial.stopped and trial.change < 0.2 and self._model.scales.far is not None:
            unseen = {} if trial.complete or self._stationary else self._model.scales.far
            parts = self._reach, trial.reach, unseen
            self._reach = {name: np.fmax.reduce([p[name] for p in parts if name in p]) for name in self._reach}
        return trial

    def choose_exact_part(self, step: float) -> None:
        """Advancing nonlinear terms by their linearisation helps only while the state stays near it."""
        own, other = self._given, self._given.with_linearisation(True)
        if own.linearised or not self.scheme.exponential or not np.isfinite(other.origin).all():
            return
        if not np.allclose(own.exact_part()[0], own.linearisation()[0], rtol=1e-9, atol=0):
            trials = [self._pilot.fly(each, step, PILOT_SECONDS / 4) for each in (own, other)]
            paths = [
                max((e.path for e in t.errors.values()), default=np.inf) if not t.stopped else np.inf for t in trials
            ]
            self.problem = other if paths[1] < 0.7 * paths[0] else own

    def _shortened(self, step: float) -> float:
        """A step at or below `step` that prediction and measurement both accept."""
        for _ in range(_MOST_TRIALS):
            trial, predicted = self._fly(step), self._predicted(self.scheme)
            excess = 16.0 if trial.stopped else _EXTRAPOLATION * trial.change / _MEASURED
            if excess <= 1 and predicted > step / 1.5:
                return min(step, predicted)
            step = min(predicted, step / float(np.clip(1.3 * math.sqrt(excess), 1.5, 8)) if excess > 1 else step)
        self._warn(step, _EXTRAPOLATION * trial.change, "and shorter steps help little. Check it with `hoomsde check`")
        return step

    def for_bias(self, bias: float) -> float:
        """A step of that predicted bias, as far out as a trial goes."""
        self._fly(self._advisor().step_for(self.scheme, 3e-3))
        return self._advisor().step_for(self.scheme, bias)

    def _step_with_exact_noise(self, longest: float, shortest: float, spectra: bool) -> float | None:
        """A step at which single paths are right, so that its rough treatment of nonlinear terms cannot show.

        A twin is there to measure just those terms, so it keeps the short step.
        """
        model, problem = self._model, self.problem
        free = model.setup.run.scheme == "auto" and self.scheme.name == DEFAULT and not (model.twinned or model.dark)
        small = problem.sde.state_rows <= _MOST_ROWS_FOR_EXACT_NOISE
        if not (free and small and self._lifetime < math.inf and problem.linearised and has_constant_noise(problem)):
            return None
        if longest < shortest:
            return None
        pilot, advisor = Pilot(model, NEARLY_LINEAR, self._threshold), self._advisor()
        step = min(advisor.step_for(SCHEMES[NEARLY_LINEAR], _PREDICTED["stationary"]), longest)
        # At worst, all of the error falls on one narrow harmonic, where the spectrum holds only a line's tail.
        contrast = max(advisor.rate * self._lifetime / 2 * _MEASURED / _IN_A_HARMONIC, 1) if spectra else 1
        while step >= shortest:
            trial = pilot.fly(problem, step, GLANCE_SECONDS)
            if trial.stopped or not trial.errors:
                return None
            # An error of phase grows until the slowest mode has forgotten it.
            unseen = max(min(2 * self._lifetime, model.setup.duration) / trial.time, 1)
            path = unseen * contrast * max(each.path for each in trial.errors.values())
            if (excess := _EXTRAPOLATION * max(trial.change, path) / _MEASURED) <= 1:
                self.scheme, self._pilot, self._trial = SCHEMES[NEARLY_LINEAR], pilot, trial
                return step
            step /= max(2, math.sqrt(excess))
        return None

    def choose(self, longest: float, if_nearly_linear: float = 0.0, spectra: bool = True) -> float:
        """A step up to `longest`; or up to `if_nearly_linear`, with a `scheme` that takes the noise exactly."""
        step = min(self._predicted(self.scheme), longest)
        if longer := self._step_with_exact_noise(if_nearly_linear, _WORTH_EXACT_NOISE * step, spectra):
            return longer
        self.choose_exact_part(step)
        return self._shortened(step)

    def judge(self, step: float) -> None:
        """Refuses a given step that makes the scheme unstable, and warns of one that is visibly biased."""
        self.choose_exact_part(step)
        growth = self._advisor().false_growth(self.scheme, step)
        if growth * self._model.setup.duration > 1:
            raise InputError(
                f"{self._subject(step)} is itself unstable: a mode that should not grow does, at {growth:.3g}. "
                f"{self._remedy(step)}."
            )
        trial = self._fly(step, VISIBLE_BIAS)
        self.predict_at(step, self._reach)
        self._judge_trial(step, trial)

    def measure_further(self, step: float, seconds: float) -> None:
        """A large run can afford to be checked beyond where the first trial ended."""
        if (
            self._trial
            and not (self._trial.complete or self._stationary or self.warned)
            and seconds > 2 * PILOT_SECONDS
        ):
            self._judge_trial(step, self._fly(step, VISIBLE_BIAS, seconds))

    def _judge_trial(self, step: float, trial: Trial) -> None:
        if not self.warned and (error := 1.0 if trial.stopped else _EXTRAPOLATION * trial.change) > VISIBLE_BIAS:
            self._warn(step, error, f"as measured by halving it. {self._remedy(step)}")

    def predict_at(self, step: float, reach: Mapping[str, np.ndarray]) -> None:
        """Warns if the linearised equations show the step to be biased as far out as `reach`."""
        if not self.warned and (bias := self._advisor(reach).bias(self.scheme, step)) > VISIBLE_BIAS:
            self._reach = {name: np.fmax(self._reach[name], reach[name]) for name in self._reach}
            self._warn(step, bias, f"by estimate. {self._remedy(step)}")

    def _subject(self, step: float) -> str:
        return f'At a run.step of {step:.3g}{" s" if self._model.setup.si else ""} the scheme "{self.scheme.name}"'

    def _remedy(self, step: float) -> str:
        si, good = self._model.setup.si, self._shortened(min(self._predicted(self.scheme), step / 2))
        remedy = f"Use {keys({'run.step': rounded(good)}, si)}"
        if self.scheme.drift_order == 1:
            remedy += f", or {keys({'run.scheme': 'auto', 'run.step': rounded(self._predicted(SCHEMES[DEFAULT]))}, si)}"
        return remedy

    def _warn(self, step: float, error: float, ending: str) -> None:
        size = f"{error:.0%}" if error < 1 else "as much as their own size"
        self.warned = f"{self._subject(step)} is biased: means, variances or rates are off by {size}, {ending}."
        self._warnings.add(self.warned)
