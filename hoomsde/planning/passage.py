"""First passage: what a run needs for its escape times to be right to about 1 %.

The kernel allows for the crossings that noise makes between steps. That holds while a step is short against the way
to the threshold, and while the rest of the motion is nearly straight within it.
"""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hoomsde.errors import InputError
from hoomsde.models import Model
from hoomsde.planning.advice import keys, rounded
from hoomsde.planning.over_time import values_over_time
from hoomsde.runfile import Setup
from integrators import SDEError
from integrators.equations.problem import Problem
from integrators.linear import algebra

_ONLY_A_GUARD = 0.01
"""Of the default threshold. One beyond this only stops divergence, as does the one in a result's own setup."""
_STEPS_ON_THE_WAY = 50
"""What is left of the bias is about a quarter of a step."""
_RADIANS = 0.1
"""In a step, at the fastest rate. Peaks between steps are then missed by 0.04 % of their height."""
_MOST_STEPS = 10**7
"""Of one trajectory, for the sake of escape times alone."""
_MOST_TABULATED = 200_000
"""Entries of matrices over all steps and points, where each exact step has a map of its own to be worked out."""
_ROOM_FOR_TRIALS = 2
_VISIBLY_LONGER = 4
_UNREACHED = 8
"""Standard deviations of a Gaussian mode."""
_FAR_BEYOND_THE_NOISE = 100
"""Spreads of the start. In the dark, noise then makes no crossing worth stepping for."""
_EVALUATIONS = 256
"""Times, over all points."""
_FEWEST_TIMES = 4
_WAY = np.append(0, np.geomspace(1e-6, 1, 32))
"""The ends of the pieces into which the way to the threshold is cut, as shares of it."""


class Passage(NamedTuple):
    """What a threshold that the user has put within reach asks of a run."""

    good_step: float
    longest_step: float
    """The good one, unless that takes too many."""
    may_leap: bool
    trial_threshold: float
    """Where trials of the step stop: further out, so that one which merely grazes the threshold has not failed."""


def plan_passage(setup: Setup, model: Model, default_threshold: float, exact: bool) -> Passage | None:
    """None unless run.threshold makes a first-passage experiment. `exact` says whether the steps are."""
    threshold = setup.run.threshold
    if threshold is None or threshold > _ONLY_A_GUARD * default_threshold:
        return None
    problem = model.operating_point.problem if exact else model.problem
    centre = model.initial(np.arange(model.points), np.zeros((model.start.normals, model.points)))
    start = np.broadcast_to(problem.sde.layout.pack(centre), problem.origin.shape)
    values = values_over_time(problem, setup.duration, max(_EVALUATIONS // model.points, _FEWEST_TIMES))

    step = math.inf
    with np.errstate(all="ignore"):
        for name in _within_reach(model, threshold, exact):
            rate = _fastest_rate(problem, name, start)
            if exact:  # a scheme's step follows the drives already
                rate = max(rate, model.hints.signal_rate)
            way = _time_on_the_way(problem, name, start, threshold, values)
            step = min(step, way / _STEPS_ON_THE_WAY, _RADIANS / rate if rate else math.inf)
    spread = math.sqrt(max(np.max(variance) for variance in model.start.variance.values()))
    may_leap = threshold > _FAR_BEYOND_THE_NOISE * spread
    tabulated = exact and not model.operating_point.static
    most_steps = _MOST_TABULATED / (model.points * problem.sde.state_rows**2) if tabulated else _MOST_STEPS
    return Passage(step, max(step, setup.duration / most_steps), may_leap, _ROOM_FOR_TRIALS * threshold)


def doubt_of_step(passage: Passage | None, step: float, si: bool) -> str:
    """What to say of escape times that were found at this step, or nothing."""
    if passage is None or step <= _VISIBLY_LONGER * passage.good_step:
        return ""
    return (
        f"At a run.step of {step:.3g} the escape times may be biased, since the motion between steps is not resolved. "
        f"Use {keys({'run.step': rounded(passage.good_step)}, si)}."
    )


def _within_reach(model: Model, threshold: float, exact: bool) -> list[str]:
    """The modes that may pass the threshold. Only of a stationary linear model is it known that some do not."""
    point = model.operating_point
    if exact and not point.moves:
        with suppress(InputError, SDEError):
            if point.linear.stable.all():
                variances = point.linear.mean_covariance.diagonal(0, 1, 2)

                def farthest(name: str) -> float:
                    settled = variances[:, point.problem.sde.layout.rows(name)].sum(axis=1)
                    spread = np.sqrt(np.fmax(settled, model.start.variance[name]))
                    return (abs(point.rest[name]) + _UNREACHED * spread).max()

                return [name for name in model.modes if farthest(name) > threshold]
    return list(model.modes)


def _fastest_rate(problem: Problem, name: str, start: np.ndarray) -> float:
    """Of the linearised motion that shows in the modulus of a mode, at the start and at the operating point."""
    own = problem.sde.layout.rows_of([name])
    jacobians = problem.sde.numeric.jacobian(np.stack([start, problem.origin]), problem.values)
    jacobians = np.where(np.isfinite(jacobians), jacobians, 0.0).reshape(-1, *jacobians.shape[-2:])
    rows = np.flatnonzero(algebra.reachable(jacobians)[own].any(axis=0))
    block = algebra.block(jacobians, rows)
    eigenvalues = algebra.eigenvalues(block)
    if len(own) == len(rows) == 2 and _only_turns(problem, own, block):
        return float(abs(eigenvalues.real).max())
    return float(abs(eigenvalues).max())


def _only_turns(problem: Problem, rows: list[int], jacobians: np.ndarray) -> bool:
    """Whether a complex mode circles about zero under even noise, so that its frequency leaves the modulus alone."""
    if problem.signals or problem.origin[:, rows].any():
        return False
    noise = problem.sde.numeric.diffusion(problem.origin, problem.values)[:, rows]
    quarter_turn = np.array([[0, -1], [1, 0]])
    return all(
        np.allclose(matrices @ quarter_turn, quarter_turn @ matrices, rtol=0, atol=1e-12 * abs(matrices).max())
        for matrices in (jacobians, noise @ noise.mT)
    )


def _time_on_the_way(problem: Problem, name: str, start: np.ndarray, threshold: float, values: dict[str, Any]) -> float:
    """Roughly, the least time in which drift and noise take a mode straight from its start to the threshold.

    At a distance d from the start, noise carries it on at the speed σ²/2d, so that it covers d in the time d²/σ².
    """
    layout, numeric = problem.sde.layout, problem.sde.numeric
    rows = layout.rows(name)
    middles = (_WAY[1:] + _WAY[:-1])[:, None] / 2
    values = {key: value[:, None] for key, value in values.items()}
    axes = np.eye(rows.stop - rows.start)
    origin = start[:, rows]
    radius = np.linalg.norm(origin, axis=-1, keepdims=True)
    nearest = np.where(radius > 0, origin / radius, axes[0])

    least = math.inf
    for direction in nearest, *axes, *-axes:
        way = threshold * direction - origin
        length = np.linalg.norm(way, axis=-1)
        x = np.tile(start, (len(middles), 1, 1))
        x[..., rows] += middles[..., None] * way
        normal = x[..., rows] / np.linalg.norm(x[..., rows], axis=-1, keepdims=True)
        # Each is (times, pieces, points). A brief kick does not set the pace, but a burst of noise sets the margin.
        drift = abs((numeric.drift(x[None], values)[..., rows] * normal).sum(axis=-1))
        noise = (numeric.diffusion(x[None], values)[..., rows, :] * normal[..., None]).sum(axis=-2)
        power = np.fmax.reduce((noise**2).sum(axis=-1))
        speed = np.fmax(drift[0], np.median(drift, axis=0)) + power / (2 * middles * length)
        times = (np.diff(_WAY)[:, None] * length / speed).sum(axis=0)
        least = min(least, float(np.fmin.reduce(times, initial=math.inf)))
    return least
