"""The largest Lyapunov exponent of the noise-free flow, from its tangent equations."""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from hoomsde.analysis.in_time import as_written, untruncated_setup
from hoomsde.analysis.origin import Origin
from hoomsde.errors import InputError, Warnings
from hoomsde.models import Model, build_model
from hoomsde.models.model import States
from hoomsde.planning.lines import Lines, carrier_of
from hoomsde.planning.step import StepJudge
from hoomsde.results.result import Result, Source, single_run
from hoomsde.runfile import Setup
from hoomsde.runfile.settings import ModelSettings, OutputSettings, RunSettings
from hoomsde.theory.spectra import is_mean_field_hierarchy
from integrators import SDE, SDEError, dt
from integrators.compiler.blocks import LANES
from integrators.equations.calculus import derivative
from integrators.schemes import DEFAULT, SCHEMES
from integrators.stepping.ensemble import Clock, Ensemble
from integrators.stepping.stepper import Stepper

_LOOKS = 2000
_BLOCKS = 10
_STEP_BIAS = 3e-4
_MOST_STEPS = 2 * 10**7


class Lyapunov(NamedTuple):
    exponent: float
    stderr: float
    motion: str
    """One of "stable point", "locked to the drive", "limit cycle", "chaos", "unbounded growth" and "undecided"."""


@cache
def _with_tangent(sde: SDE, varied: tuple[str, ...]) -> SDE:
    tangent = {x: sp.Symbol(f"change of {x}", real=x.is_real) for x in sde.states if x.name in varied}
    drift = dict(zip(sde.states, sde.drift, strict=False))
    equations = {x: f * dt for x, f in drift.items()}
    return SDE(equations | {change: derivative(drift[x], tangent) * dt for x, change in tangent.items()})


def _starts(result: Result, model: Model) -> States:
    """For each lane: where a kept trajectory ended, in the equations' frame, or else where the run began."""
    point, paths = model.operating_point, result.trajectories
    starts = point.named(np.repeat(point.start, LANES, axis=0))
    for name in starts if len(paths[model.modes[0]]) and not len(result["escape/time"]) else ():
        turn = carrier_of(model, name)[0] * result.setup.duration
        starts[name] = np.resize(paths[name][:, -1], LANES) * (np.exp(1j * turn) if turn else 1)
    # Exactly on an unstable point, the flow would never leave it.
    nudge = (1e-3 if model.mirrors else 1e-6 * model.hints.size) * np.exp(1j * (np.arange(LANES) + 0.5))
    for name in model.mirrors or model.modes:
        starts[name] = starts[name] + (nudge if np.iscomplexobj(starts[name]) else nudge.real)
    return starts


def _noise_free(setup: Setup, own: Model, starts: States, duration: float) -> Setup:
    initial = tuple(complex(starts[name][0]) for name in own.modes) if setup.device else "steady"
    run = RunSettings(duration, initial=initial, start=setup.run.start)
    output = OutputSettings(source=setup.output.source)
    bare = replace(setup, model=replace(setup.model, noise="none", printed=False), twin=None, run=run, output=output)
    return untruncated_setup(bare) if own.hints.bounded and not own.hints.averaged else bare


def lyapunov(source: Source, duration: float | None = None) -> Lyapunov:
    """Carries the run's last states on without noise for `duration`, and measures over the second half of it.

    Left out, that is 3000 mechanical periods or the run's own length, as far as a second or two allow.
    """
    result = single_run(source)
    setup = result.setup
    if setup.pulsed:
        raise InputError("A Lyapunov exponent needs a drive that goes on. This one is pulsed.")
    own, leading, starts = (
        build_model([replace(setup, twin=None)]),
        Origin(setup).rate,
        _starts(result, as_written(setup)),
    )
    mirrors = setup.device.mechanics if setup.device else ()
    damping = max((mirror.gamma_m for mirror in mirrors), default=0.0)
    if own.hints.averaged:
        pace = max(damping, abs(leading), 1 / setup.duration)
    else:
        pace = max(mirror.omega_m for mirror in mirrors) if mirrors else Lines(own, own.modes, setup.duration).band
    longest = 50 * _LOOKS / max(pace / 2, abs(leading))  # so that nothing overflows between two looks
    known_beyond = not (setup.equations and setup.equations.functions)
    wanted = duration or min(max(setup.duration, 2e4 / pace if known_beyond else 0), longest)
    try:
        bare = _noise_free(setup, own, starts, wanted)
        case = build_model([bare])
        judge = StepJudge(bare, case, case.problem, SCHEMES[DEFAULT], Lines(case, case.modes, wanted), 1e70, Warnings())
        looks = _LOOKS * int(np.ceil(wanted / longest))
        step = min(judge.step_for_bias(_STEP_BIAS), wanted / looks)
        clock = Clock(step, int(np.ceil((wanted / step if duration else min(wanted / step, _MOST_STEPS)) / looks)))
        gains = _stretching(case, bare.model, starts, clock, looks)
    except SDEError as error:
        raise InputError(f"There is no Lyapunov exponent: {error}.") from None

    # Means of the logarithm over blocks are free of its ripple, and their differences are rates.
    span = clock.sample * looks
    late = np.cumsum(gains[looks // 2 :], axis=0).reshape(_BLOCKS, -1, LANES).mean(axis=1)
    rates = np.diff(late, axis=0) / (span / 2 / _BLOCKS)
    exponent = float(rates.mean())
    if not np.isfinite(exponent):
        raise InputError("The noise-free equations diverge from the run's last states: there is no Lyapunov exponent.")
    # The lanes may all follow one orbit, so they count for their differences but not for their number.
    stderr = math.hypot(rates.std() / math.sqrt(_BLOCKS - 2), 1e-4 / span, _STEP_BIAS * exponent)
    return Lyapunov(exponent, stderr, _motion(case, exponent * span, stderr * span, leading * span, damping * span))


def _stretching(case: Model, settings: ModelSettings, starts: States, clock: Clock, looks: int) -> np.ndarray:
    """(looks, LANES): the logarithm of the factor by which the tangent grows in each sample interval."""
    problem, unvaried = case.problem, case.mirrors if is_mean_field_hierarchy(settings) else ()
    varied = tuple(x.name for x in problem.sde.states if x.name in case.variables and x.name not in unvaried)
    sde = _with_tangent(problem.sde, varied)
    stepper, tangent = Stepper(problem.for_sde(sde), DEFAULT, clock), slice(problem.sde.state_rows, sde.state_rows)
    means = case.operating_point.named(case.operating_point.centre) if case.hints.averaged else starts
    x = sde.layout.pack(case.complete(starts, means))
    x[:, tangent] = np.random.default_rng(0).standard_normal(x[:, tangent].shape)
    ensemble, gains = Ensemble.start(stepper.kernel, x, 0, np.arange(LANES)), np.empty((looks, LANES))
    for look in range(looks):
        stepper.advance(ensemble, clock.steps_per_sample)
        with np.errstate(all="ignore"):
            length = np.linalg.norm(ensemble.state[0, tangent], axis=0)
            ensemble.state[0, tangent] /= length
            gains[look] = np.log(length)
    return gains


def _motion(case: Model, exponent: float, error: float, leading: float, damping: float) -> str:
    """Every rate is in e-folds over the time that was followed."""
    if exponent < -3 * error:
        return "locked to the drive" if case.problem.signals else "stable point"
    if not case.hints.bounded:
        return "unbounded growth" if exponent > 3 * error else "undecided"
    if abs(exponent - leading) < 3 * error + 0.01 * abs(leading) and exponent < 60:
        return "undecided"  # it is only the working point's own exponent: the motion has not left it yet
    if exponent > 3 * error:  # the approach to a cycle stretches the tangent too, but only by a few e-folds
        return "chaos" if exponent > 20 else "undecided"
    # Any weakly damped swing looks like a cycle for a while.
    return "limit cycle" if max(damping, abs(leading)) > 1 else "undecided"
