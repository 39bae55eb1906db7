"""Which states must be watched for breaking what their symbols were declared to be, such as positive."""

import numpy as np
import sympy as sp

from hoomsde.engine.observers.base import Frame, Observer
from hoomsde.engine.observers.declared import Declared
from hoomsde.models import Model
from hoomsde.planning.over_time import values_over_time
from integrators.equations.assumptions import restricts
from integrators.equations.problem import Problem

_EVALUATIONS = 256
"""Times, over all points."""
_FEWEST_TIMES = 4
_SIZES = np.logspace(-12, 12, 25)
"""Of the other states, at which a boundary must hold."""
_DRAWS = 2
"""Of the other states, for each size."""


def watch_declarations(model: Model, frame: Frame, duration: float) -> list[Observer]:
    """One for each state of which more is assumed than that it is real."""
    problem = model.operating_point.problem
    sde = problem.sde
    reported_otherwise = {*sde.readings, *sde.carriers}
    states = [x for x in sde.states if restricts(x) and x.name in frame.layout.names and x not in reported_otherwise]
    return [Declared(frame, x, only_start=_keeps_its_sign(problem, x, duration)) for x in states]


def _keeps_its_sign(problem: Problem, state: sp.Symbol, duration: float) -> bool:
    """Whether at zero the drift is infinitely repelling, or else the noise vanishes and the drift does not lead out.

    The true motion then never crosses. A step or a linearisation may, and that is no fault of the declaration.
    """
    if state.is_integer or not (state.is_nonnegative or state.is_nonpositive):
        return False
    sde = problem.sde
    row = sde.layout.rows(state.name).start
    draws = np.random.default_rng(0).standard_normal((_DRAWS * len(_SIZES), 1, sde.layout.size))
    x = draws * np.repeat(_SIZES, _DRAWS)[:, None, None]
    for other in sde.states:
        if other.is_nonnegative or other.is_nonpositive:
            own = sde.layout.rows(other.name)
            x[..., own] = abs(x[..., own]) * _sign(other)
    x[..., row] = 0.0 * _sign(state)

    values = values_over_time(problem, duration, max(_EVALUATIONS // problem.points, _FEWEST_TIMES))
    values = {name: value[:, None] for name, value in values.items()}
    with np.errstate(all="ignore"):
        inwards = _sign(state) * sde.numeric.drift(x[None], values)[..., row]
        noise = abs(sde.numeric.diffusion(x[None], values)[..., row, :]).sum(axis=-1)
    leaks = (noise > 0) | (inwards < 0)  # which NaN, as of x log x, does not
    return not (leaks & (inwards != np.inf)).any()


def _sign(state: sp.Symbol) -> int:
    return 1 if state.is_nonnegative else -1
