"""Chooses the step, or judges the user's: first from the linearised equations, then by measurement."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hoomsde.errors import InputError, Warnings
from hoomsde.models import Model
from hoomsde.planning.advice import keys, rounded
from hoomsde.planning.lines import Lines
from hoomsde.planning.pilot import GLANCE_SECONDS, Pilot, Trial
from hoomsde.runfile import Setup
from integrators.accuracy.step_size import StepAdvisor
from integrators.equations.problem import Problem
from integrators.linear.linear_part import has_constant_noise
from integrators.schemes import DEFAULT, NEARLY_LINEAR, SCHEMES, TURNING_NOISE, Scheme

Reach = Mapping[str, np.ndarray]
"""How far out each mode goes at each point, as `Model.probes` takes it."""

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
_WATCH_SECONDS = 30.0
"""The most that is spent on following one's own equations to the end of the run."""
_WATCH_SECONDS_IF_SETTLED = 2.0
"""The same for a run that has shown all that it will long before."""
_MOST_TRIALS = 12
_LIFETIMES = 10
"""Of the slowest mode. A stationary run has then shown all that it will."""
_START_DEVIATIONS = 3
"""So many standard deviations of the start count as reached."""
_TRUSTED_CHANGE = 0.2
"""A trial that changes by more on halving says nothing of how far the modes go."""
_FEATURES_ONLY = 0.4
"""Functions of one's own give their mean over each step, so a first guess need only resolve this share of a rate."""
_EXCESS_IF_STOPPED = 16.0
"""A trial that diverged counts as so many times too far off."""
_LEAST_SHORTENING, _MOST_SHORTENING = 1.5, 8
"""From one trial to the next."""
_SHORTENING_MARGIN = 1.3
"""Beyond the factor that would just do at second order."""
_WORTH_LINEARISING = 0.7
"""The share of the paths' error that may remain, for the linearisation to become the exact part."""
_MOST_SHORTENING_FOR_OUTSKIRTS = 16
"""A state that was guessed may lie on a singularity, which no trajectory reaches."""
_WORTH_RUNGE_KUTTA = 3
"""How much longer its step must be, to pay for its further stages."""
_MOST_ROWS_FOR_EXACT_NOISE = 16
_IN_A_HARMONIC = 0.01
"""The relative error that a spectrum may have at a narrow harmonic."""
_WORTH_EXACT_NOISE = 1.5
"""How much longer its step must be, to pay for its further normals."""
_MANY_STEPS = 1e6
_WORTH_ANOTHER_SCHEME = 30
"""How many times fewer steps it must take, to be named to a user who chose a scheme that takes many."""


@dataclass(frozen=True, eq=False)
class StepChoice:
    """A step, what goes with it, and what is known of it so far."""

    step: float
    scheme: Scheme
    problem: Problem
    """With the exact part that suits the step."""
    reach: Reach
    """As far as the start and the trials have shown."""
    trial: Trial | None = None
    """The latest."""
    warning: str = ""
    """What was said of the step, if it is biased."""
    given_up: float | None = None
    """A longer step that passed at the start of the run, but not later on or at another point."""


Measure = Callable[[StepChoice], tuple[StepChoice, Trial]]


class StepJudge:
    """Makes and revises StepChoices for one set of equations. It keeps nothing of what it finds.

    problem: the model's, with its read-outs.
    scheme: the one asked for. A choice may have another.
    threshold: the modulus of a mode at which its trajectory stops.
    warnings: is given what is said of a biased step.
    """

    def __init__(
        self,
        setup: Setup,
        model: Model,
        problem: Problem,
        scheme: Scheme,
        lines: Lines,
        threshold: float,
        warnings: Warnings,
    ) -> None:
        self._setup = setup
        self._model = model
        self._problem = problem
        self._scheme = _usable(scheme, problem, warnings)
        self._threshold = threshold
        self._warnings = warnings
        self._kind = _kind_of_run(model, lines)
        self._uncharted = model.hints.far is None
        self._stationary = lines.stationary and model.noisy
        self._time_to_show_all = math.inf
        if lines.stationary and lines.stable:
            self._time_to_show_all = 2 * _LIFETIMES / lines.narrowest
        self._lifetime = math.inf
        if self._stationary and lines.stable:
            self._lifetime = 2 / lines.narrowest

    def choose(self, longest: float, if_nearly_linear: float, spectra: bool) -> StepChoice:
        """A step up to `longest`; or up to `if_nearly_linear`, with a scheme that takes the noise exactly.

        spectra: whether any are taken. They ask more of the longer step.
        """
        choice = self._untried(longest)
        choice = replace(choice, step=min(self._predicted(choice), longest))
        self._name_exponential_variant(choice, longest)
        if longer := self._with_exact_noise(choice, if_nearly_linear, spectra):
            return self._watched(longer)
        return self._watched(self._with_best_scheme(self.with_exact_part(choice)))

    def judge(self, step: float) -> StepChoice:
        """Refuses a given step that makes the scheme unstable, and warns of one that is visibly biased."""
        choice = self.with_exact_part(self._untried(step))
        growth = self._advisor(choice).false_growth(choice.scheme, step)
        if growth * self._setup.duration > 1:
            raise InputError(
                f"{self._subject(choice)} is itself unstable: a mode that should not grow does, at {growth:.3g}. "
                f"{self._remedy(choice)}."
            )
        choice, trial = self._tried(choice, VISIBLE_BIAS)
        if self._needs_watching(choice) and _excess(trial) <= VISIBLE_BIAS / _MEASURED:
            choice, trial = self._tried_throughout(choice)
        choice = self.predict_at(choice, choice.reach)
        return self._judged_by(choice, trial)

    def step_for_bias(self, bias: float) -> float:
        """A step of that predicted bias, as far out as a trial goes."""
        choice = self._untried(math.inf)
        rough = self._advisor(choice).step_for(choice.scheme, _PREDICTED["first order"])
        choice, _ = self._tried(replace(choice, step=rough))
        return self._advisor(choice).step_for(choice.scheme, bias)

    def with_exact_part(self, choice: StepChoice) -> StepChoice:
        """Advancing nonlinear terms by their linearisation helps only while the state stays near it."""
        own, linearised = self._problem, self._problem.with_linearisation(True)
        if own.linearised or not choice.scheme.exponential or not np.isfinite(linearised.origin).all():
            return choice
        if np.allclose(own.exact_part()[0], own.linearisation()[0], rtol=1e-9, atol=0):
            return choice
        pilot = self._pilot(choice.scheme)
        error_without = pilot.fly(own, choice.step, PILOT_SECONDS / 4).path_error
        error_with = pilot.fly(linearised, choice.step, PILOT_SECONDS / 4).path_error
        if error_with < _WORTH_LINEARISING * error_without:
            return replace(choice, problem=linearised)
        return replace(choice, problem=own)

    def measure_further(self, choice: StepChoice, seconds: float) -> StepChoice:
        """A large run can afford to be checked for `seconds`, beyond where the first trial ended."""
        if choice.warning or self._stationary or seconds <= 2 * PILOT_SECONDS or self._uncharted:
            return choice
        if choice.trial is None or choice.trial.complete:
            return choice
        choice, trial = self._tried(choice, VISIBLE_BIAS, seconds)
        return self._judged_by(choice, trial)

    def predict_at(self, choice: StepChoice, reach: Reach) -> StepChoice:
        """Warns if the linearised equations show the step to be biased as far out as `reach`."""
        if choice.warning:
            return choice
        bias = self._advisor(replace(choice, reach=reach)).bias(choice.scheme, choice.step)
        if bias > VISIBLE_BIAS:
            choice = replace(choice, reach=_farthest(choice.reach, reach))
            return self._warned(choice, bias, f"by estimate. {self._remedy(choice)}")
        return choice

    def _name_exponential_variant(self, choice: StepChoice, longest: float) -> None:
        """A plain scheme must resolve each turn of a mode far more finely than the mode decays."""
        variant = SCHEMES.get(f"exp-{choice.scheme.name}")
        steps = self._setup.duration / choice.step
        if variant is None or steps < _MANY_STEPS:
            return
        fewer = self._setup.duration / min(self._predicted(replace(choice, scheme=variant)), longest)
        if steps > _WORTH_ANOTHER_SCHEME * fewer:
            self._warnings.add(
                f'The scheme "{choice.scheme.name}" needs about {steps:.0e} steps here. Use run.scheme = '
                f'"{variant.name}", which advances the linear part exactly and needs about {fewer:.0e}.'
            )

    def _untried(self, step: float) -> StepChoice:
        return StepChoice(step, self._scheme, self._problem, _reach_of_start(self._model))

    def _pilot(self, scheme: Scheme) -> Pilot:
        escapes = self._model.noisy and self._setup.run.threshold is not None
        return Pilot(self._model, scheme.name, self._threshold, self._setup.duration, escapes=escapes)

    def _advisor(self, choice: StepChoice, resolving: float = 1.0) -> StepAdvisor:
        """`resolving` is the share of the coefficients' fastest rate that a step must follow."""
        rate = resolving * self._model.hints.signal_rate
        for mode in self._setup.output.modes:
            rate = max(rate, mode.rate, 1 / (mode.stop - mode.start))
        probes = self._model.probes(choice.reach)
        return StepAdvisor(choice.problem, probes, self._setup.duration, rate, self._stationary, self._model.elements)

    def _predicted(self, choice: StepChoice) -> float:
        """The step that the linearised equations suggest, for the scheme and the reach of `choice`."""
        resolving = _FEATURES_ONLY if self._kind == "own" else 1
        bias = _PREDICTED[self._kind]
        if choice.scheme.drift_order == 1:
            bias = _PREDICTED["first order"]
        # Multiplicative noise scatters the means too, so a far smaller bias of its own would never show.
        return self._advisor(choice, resolving).step_for(choice.scheme, bias, of_noise=_PREDICTED["first order"])

    def _tried(
        self, choice: StepChoice, limit: float = _MEASURED, seconds: float = PILOT_SECONDS
    ) -> tuple[StepChoice, Trial]:
        """Measures whether the step's error is over `limit`. The choice gains the trial, and how far that went."""
        enough = _LIFETIMES * self._lifetime
        trial = self._pilot(choice.scheme).measure(choice.problem, choice.step, seconds, limit / _EXTRAPOLATION, enough)
        reach, far = choice.reach, self._model.hints.far
        if not trial.stopped and trial.change < _TRUSTED_CHANGE and far is not None:
            reach = _farthest(reach, trial.reach)
            if not (trial.complete or self._stationary):  # the rest of the run is unseen
                reach = _farthest(reach, far)
        return replace(choice, trial=trial, reach=reach), trial

    def _needs_watching(self, choice: StepChoice) -> bool:
        """No prediction covers what a trial of one's own equations has not seen."""
        return self._uncharted and not (choice.trial and self._pilot(choice.scheme).has_seen_all(choice.trial))

    def _tried_throughout(self, choice: StepChoice) -> tuple[StepChoice, Trial]:
        """As `_tried`, to the end of the run and at every point."""
        settles = choice.trial is not None and choice.trial.time > self._time_to_show_all
        seconds = _WATCH_SECONDS_IF_SETTLED if settles else _WATCH_SECONDS
        trial = self._pilot(choice.scheme).watch(choice.problem, choice.step, seconds)
        if not (trial.complete or settles or _excess(trial) > 1):
            self._warnings.add(
                f"The run is so long that its step is checked only up to t = {trial.time:.3g}. If the equations "
                "grow stiffer later on, compare with a run at half of run.step."
            )
        return replace(choice, trial=trial), trial

    def _watched(self, choice: StepChoice) -> StepChoice:
        """With a step, at or below its own, that holds to the end of the run and at every point."""
        if choice.warning or not self._needs_watching(choice):
            return choice
        watched = self._with_best_scheme(choice, throughout=True)
        return replace(watched, given_up=choice.step) if watched.step < choice.step / _LEAST_SHORTENING else watched

    def _with_best_scheme(self, choice: StepChoice, throughout: bool = False) -> StepChoice:
        """As `_shortened`. Where multiplicative noise makes the step far too long, another scheme may keep it."""
        measure = self._tried_throughout if throughout else self._tried
        choice, trial = measure(choice)
        is_free = self._setup.run.scheme == "auto" and choice.scheme.name == DEFAULT
        if (
            is_free
            and not trial.stopped
            and _excess(trial) > _WORTH_RUNGE_KUTTA
            and choice.problem.sde.numeric.multiplied
        ):
            other, other_trial = measure(replace(choice, scheme=SCHEMES[TURNING_NOISE]))
            if _excess(trial) > _WORTH_RUNGE_KUTTA * max(_excess(other_trial), 1):
                choice = other
        return self._shortened(choice, measure, tried=True)

    def _shortened(self, choice: StepChoice, measure: Measure | None = None, tried: bool = False) -> StepChoice:
        """With a step, at or below its own, that prediction and measurement both accept.

        measure: makes each trial, by default `_tried`.
        tried: whether the choice's trial is of its present step.
        """
        for _ in range(_MOST_TRIALS):
            if not tried:
                choice, _ = (measure or self._tried)(choice)
            assert choice.trial
            step, excess, tried = choice.step, _excess(choice.trial), False
            predicted = self._predicted(choice)
            if excess <= 1 and predicted > step / _LEAST_SHORTENING:
                return replace(choice, step=min(_safe_in_outskirts(step, choice.trial), predicted))
            if excess > 1:
                step /= float(np.clip(_SHORTENING_MARGIN * math.sqrt(excess), _LEAST_SHORTENING, _MOST_SHORTENING))
            choice = replace(choice, step=min(predicted, step))
        return self._warned(choice, excess * _MEASURED, "and shorter steps help little. Check it with `hoomsde check`")

    def _may_take_noise_exactly(self) -> bool:
        """Such a step treats nonlinear terms roughly. A twin is there to measure just those, so it may not."""
        model, problem = self._model, self._problem
        if self._setup.run.scheme != "auto" or self._scheme.name != DEFAULT or model.twinned or model.hints.dark:
            return False
        if problem.sde.state_rows > _MOST_ROWS_FOR_EXACT_NOISE:
            return False
        return self._lifetime < math.inf and problem.linearised and has_constant_noise(problem)

    def _with_exact_noise(self, usual: StepChoice, longest: float, spectra: bool) -> StepChoice | None:
        """A step well beyond the `usual` one, at which single paths are right, so that its roughness cannot show."""
        shortest = _WORTH_EXACT_NOISE * usual.step
        if not self._may_take_noise_exactly() or longest < shortest:
            return None
        scheme, advisor = SCHEMES[NEARLY_LINEAR], self._advisor(usual)
        step = min(advisor.step_for(scheme, _PREDICTED["stationary"]), longest)
        contrast = 1.0
        if spectra:
            # At worst, all of the error falls on one narrow harmonic, where the spectrum holds only a line's tail.
            contrast = max(advisor.rate * self._lifetime / 2 * _MEASURED / _IN_A_HARMONIC, 1)
        # An error of phase grows until the slowest mode has forgotten it.
        memory = min(2 * self._lifetime, self._setup.duration)
        while step >= shortest:
            trial = self._pilot(scheme).fly(usual.problem, step, GLANCE_SECONDS)
            if trial.stopped or not trial.errors:
                return None
            unseen = max(memory / trial.time, 1)
            path_error = unseen * contrast * trial.path_error
            excess = _EXTRAPOLATION * max(trial.change, path_error) / _MEASURED
            if excess <= 1:
                return replace(usual, step=step, scheme=scheme, trial=trial)
            step /= max(2, math.sqrt(excess))
        return None

    def _judged_by(self, choice: StepChoice, trial: Trial) -> StepChoice:
        error = 1.0 if trial.stopped else _EXTRAPOLATION * trial.change
        if error > VISIBLE_BIAS and not choice.warning:
            return self._warned(choice, error, f"as measured by halving it. {self._remedy(choice)}")
        return choice

    def _subject(self, choice: StepChoice) -> str:
        unit = " s" if self._setup.si else ""
        return f'At a run.step of {choice.step:.3g}{unit} the scheme "{choice.scheme.name}"'

    def _remedy(self, choice: StepChoice) -> str:
        shorter = min(self._predicted(choice), choice.step / 2)
        good = self._shortened(replace(choice, step=shorter))
        remedy = f"Use {keys({'run.step': rounded(good.step)}, self._setup.si)}"
        if choice.scheme.drift_order == 1:
            by_default = self._predicted(replace(good, scheme=SCHEMES[DEFAULT]))
            remedy += f", or {keys({'run.scheme': 'auto', 'run.step': rounded(by_default)}, self._setup.si)}"
        return remedy

    def _warned(self, choice: StepChoice, error: float, ending: str) -> StepChoice:
        size = f"{error:.0%}" if error < 1 else "as much as their own size"
        warning = f"{self._subject(choice)} is biased: means, variances or rates are off by {size}, {ending}."
        self._warnings.add(warning)
        return replace(choice, warning=warning)


def _excess(trial: Trial) -> float:
    """The error that it found, against what a chosen step may have."""
    return _EXCESS_IF_STOPPED if trial.stopped else _EXTRAPOLATION * trial.change / _MEASURED


def _safe_in_outskirts(step: float, trial: Trial) -> float:
    """A step at which the rare trajectory that strays farthest is not thrown out."""
    return step / float(np.clip(step * trial.stiffness, 1, _MOST_SHORTENING_FOR_OUTSKIRTS))


def _usable(scheme: Scheme, problem: Problem, warnings: Warnings) -> Scheme:
    """A result's own setup may name a scheme with exact noise, and be run again with a model that cannot use it."""
    if not scheme.exact_noise or has_constant_noise(problem):
        return scheme
    warnings.add(
        f'run.scheme = "{scheme.name}" needs noise that depends on neither state nor time, so '
        f'"{DEFAULT}" is used. Use run.scheme = "auto".'
    )
    return SCHEMES[DEFAULT]


def _kind_of_run(model: Model, lines: Lines) -> str:
    """A key of _PREDICTED."""
    if not model.noisy:
        return "noise-free"
    if model.hints.far is None:  # nothing is known of these equations, so measurement must decide
        return "own"
    if lines.stationary:
        return "stationary"
    if model.operating_point.orbits is not None and lines.stable:
        return "orbit"
    return "transient"


def _reach_of_start(model: Model) -> Reach:
    centre = model.operating_point.named(model.operating_point.start)
    mean, mean_square = {}, {}
    for name in model.modes:
        mean[name] = centre[name][:, None]
        mean_square[name] = abs(mean[name]) ** 2 + _START_DEVIATIONS**2 * model.start.variance[name][:, None]
    return model.reach(mean, mean_square)


def _farthest(reach: Reach, other: Reach) -> Reach:
    """`other` need not know of every mode."""
    return {name: np.fmax(size, other.get(name, size)) for name, size in reach.items()}
