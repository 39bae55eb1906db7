"""The scheme, the step and the clock of a run: within what its read-outs allow, and what its equations do."""

import math
from dataclasses import dataclass, replace

from hoomsde.errors import InputError, Warnings
from hoomsde.models import Model
from hoomsde.planning import ticks
from hoomsde.planning.advice import keys, rounded
from hoomsde.planning.clock import exact_clock, make_clock
from hoomsde.planning.lines import Lines
from hoomsde.planning.readouts import with_readouts, with_twins
from hoomsde.planning.spectra import TAIL_ERROR, Spectra
from hoomsde.planning.step import StepChoice, StepJudge
from hoomsde.runfile import Setup
from hoomsde.runfile.settings import RunSettings
from integrators.equations.problem import Problem
from integrators.schemes import find_scheme
from integrators.stepping.ensemble import Clock

_SHARE_FOR_CHECKING = 0.1
"""Of a run's cost, what may be spent on measuring its step's error."""
_MOST_SECONDS_CHECKING = 10
_LONGEST_CHECKED = 1e6
"""Core-seconds. A run that is longer still is not checked further."""


@dataclass(frozen=True, eq=False)
class Stepping:
    """How a run is stepped. Exact steps have no error, and so neither `judge` nor `choice`."""

    scheme: str
    clock: Clock
    problem: Problem
    """The equations to step, without read-outs."""
    judge: StepJudge | None = None
    choice: StepChoice | None = None


def choose_scheme(run: RunSettings, model: Model) -> str:
    """The scheme to begin with. The choice of a step may change any but "exact"."""
    if run.scheme == "auto":
        return model.hints.scheme
    if run.scheme == "exact" and model.hints.scheme != "exact":
        raise InputError('run.scheme = "exact" needs model.name = "linear", and no twin. Use run.scheme = "auto".')
    return run.scheme


def choose_stepping(
    setup: Setup,
    model: Model,
    scheme: str,
    lines: Lines,
    spectra: Spectra,
    intervals: int,
    modes_integrated: bool,
    threshold: float,
    warnings: Warnings,
    for_escapes: float = math.inf,
) -> Stepping:
    """Chooses the step or judges run.step, and fits a clock to it.

    scheme: from `choose_scheme`.
    intervals: how many sample intervals the run has.
    modes_integrated: whether the equations integrate the temporal modes, so that ticks need not resolve them.
    threshold: the modulus of a mode at which its trajectory stops.
    for_escapes: the longest step that may be chosen, if escape times are to be right.
    """
    interval = setup.duration / intervals
    modes_on_ticks = () if modes_integrated else setup.output.modes
    limits = ticks.limits_of_readouts(model, spectra, lines, modes_on_ticks, interval)
    if scheme == "exact":
        clock = exact_clock(interval, min(limits.tick, setup.run.step or for_escapes))
        return Stepping(scheme, clock, model.operating_point.problem)

    read = [] if spectra.mixed else with_twins(model, spectra.quantities)
    judged = with_readouts(model.problem, read)
    judge = StepJudge(setup, model, judged, find_scheme(scheme), lines, threshold, warnings)

    def clock_for(step: float) -> Clock:
        return make_clock(setup, intervals, step, limits.tick, lines.stationary)

    if setup.run.step:
        clock = clock_for(setup.run.step)
        choice = judge.judge(clock.step)
    else:
        clock_for(min(1 / lines.band, setup.duration))  # refuses too many steps, before any trial is paid for
        choice = _choose_step(judge, setup, model, spectra, lines, limits, interval, for_escapes)
        clock = clock_for(choice.step)
        choice = judge.with_exact_part(replace(choice, step=clock.step))  # as if this step had been given
    if not choice.scheme.exact_noise:
        _warn_of_tails(clock.step, limits.step, setup.si, warnings)

    problem = model.problem
    if choice.problem.linearised != problem.linearised:
        problem = problem.with_linearisation(choice.problem.linearised)
    return Stepping(choice.scheme.name, clock, problem, judge, choice)


def measured_further(stepping: Stepping, run_seconds: float) -> Stepping:
    """Spends a share of the run's cost, which is `run_seconds` on one core, on measuring the step's error."""
    if not (stepping.judge and stepping.choice and run_seconds < _LONGEST_CHECKED):
        return stepping
    seconds = min(_SHARE_FOR_CHECKING * run_seconds, _MOST_SECONDS_CHECKING)
    return replace(stepping, choice=stepping.judge.measure_further(stepping.choice, seconds))


def _choose_step(
    judge: StepJudge,
    setup: Setup,
    model: Model,
    spectra: Spectra,
    lines: Lines,
    limits: ticks.Limits,
    interval: float,
    for_escapes: float,
) -> StepChoice:
    tick = min(limits.tick, interval)
    longest = min(limits.step, ticks.step_for_echo(model, spectra, lines, interval), tick)
    if_nearly_linear = tick
    if not (spectra.zoom or setup.output.modes or model.twinned):
        if_nearly_linear = ticks.longest_tick_if_linear(model, spectra.quantities, lines, interval, tick)
    return judge.choose(min(longest, for_escapes), min(if_nearly_linear, for_escapes), bool(spectra.quantities))


def _warn_of_tails(step: float, good_step: float, si: bool, warnings: Warnings) -> None:
    """At `good_step` the tails of spectra are off by TAIL_ERROR, and that grows with the square of the step."""
    if step > 2 * good_step:
        error = min(TAIL_ERROR * (step / good_step) ** 2, 0.5)
        warnings.add(
            f"At a run.step of {step:.3g} the far tails of spectra are off by up to "
            f"{error:.0%}, though their lines are right. "
            f"Use {keys({'run.step': rounded(good_step)}, si)}, or a longer run.sample_interval."
        )
