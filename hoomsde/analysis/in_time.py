"""A run's means and covariances beside those of the equations linearised about its noise-free motion."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hoomsde.analysis.agreement import ALLOWANCE, Agreement, Estimate, judge_series
from hoomsde.analysis.shots import shot_statistics
from hoomsde.errors import InputError
from hoomsde.models import Model, build_model
from hoomsde.planning.lines import carrier_of
from hoomsde.planning.readouts import with_readouts
from hoomsde.results.result import Result
from hoomsde.runfile import Setup
from hoomsde.runfile.settings import ModelSettings
from integrators import SDEError
from integrators.equations.problem import Problem
from integrators.linear import history

COVARIANCES = "linear4 covariances"
"""The theory's name: for one cavity and one mirror, the linearised equations are linear4."""
_OF_THE_PEAK = 1e-3
"""The step's allowance for a mean, against its largest value."""
_ROUNDING = 1e-9
"""Against a variable's own size."""
_CANCELLATION = 1e-13
"""Against the terms that drive a variable: what is left of them where they cancel."""
_MOST_SAMPLES = 50_000
_MOST_VALUES = 2**23


def mirrors_first(result: Result) -> list[str]:
    return sorted(result.roles.modes, key=lambda name: name not in result.roles.mirrors)


def about_the_mean(result: Result, mode: str) -> str:
    """What to call a mode's occupation without its mean field."""
    roles = result.roles
    return f"thermal {roles.quanta(mode)}" if roles.vacuum.get(mode) else f"variance of {mode}"


def untruncated_setup(setup: Setup) -> Setup:
    """With the untruncated equations, and its own drive, start and noise."""
    noise = "none" if setup.model.noise == "none" else ModelSettings.noise
    return replace(setup, model=ModelSettings(noise=noise, branch=setup.model.branch), twin=None)


def as_written(setup: Setup) -> Model:
    """The untruncated equations, with the setup's own drive, start and noise."""
    return build_model([untruncated_setup(setup)])


def compare_in_time(result: Result) -> list[Agreement]:
    """Raises InputError where the linearised equations have no solution."""
    model, count = as_written(result.setup), int(result["remaining"][0])
    shots = result.setup.output.modes and model.noisy and result["remaining"][-1] == count >= 4
    try:
        return [*_of_modes(result, model), *(_of_shots(result, model) if shots else ())]
    except SDEError as error:
        raise InputError(str(error)) from None


def _history(model: Model, problem: Problem, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the start that the run drew, whose spread is how it answers to each of its standard normals."""
    size, sde = model.start.normals, model.operating_point.problem.sde
    normals = np.hstack([np.eye(size), -np.eye(size)])
    starts = sde.layout.pack(model.start.draw(np.zeros(2 * size, int), normals))
    starts = np.broadcast_to(starts, (2 * size, starts.shape[-1]))[:, : sde.state_rows]
    root = (starts[:size] - starts[size:]) / 2
    return history(problem, model.operating_point.motion(0), root.T @ root, times)


def _allowance(variance: np.ndarray) -> np.ndarray:
    """While a variance falls by orders, a small error in its rate tells more than it would at rest."""
    peak = variance.max(axis=0)
    return np.clip(_OF_THE_PEAK * peak, ALLOWANCE * variance, 10 * ALLOWANCE * variance) + 1e-9 * peak


def _of_covariance(covariance: np.ndarray) -> np.ndarray:
    spread = np.sqrt(covariance.diagonal(0, -2, -1).clip(0))
    return _allowance(spread[..., None] * spread[..., None, :])


def _rounding(problem: Problem, rows: dict[str, np.ndarray], sizes: np.ndarray, duration: float) -> np.ndarray:
    """For each row of the state, in its own unit. `sizes` are the rows' largest rms values."""
    states = problem.sde.state_rows
    rates = np.nan_to_num(abs(problem.linearisation()[0][0, :states, :states]), posinf=0)
    rounding = np.zeros(len(sizes))
    for own in rows.values():
        driven = (rates[own] @ sizes[:states]).max() / max(rates[np.ix_(own, own)].max(), 1 / duration)
        rounding[own] = _ROUNDING * np.linalg.norm(sizes[own]) + _CANCELLATION * driven
    return rounding


def _of_modes(result: Result, model: Model) -> Iterator[Agreement]:
    problem, count = model.operating_point.problem, int(result["remaining"][0])
    layout, whole = problem.sde.layout, int((result["remaining"] == count).sum())  # survivors are a biased sample
    used = slice(0, whole, -(-whole // min(_MOST_SAMPLES, _MOST_VALUES // layout.size**2)))
    time = result.time[used]
    mean, covariance = _history(model, problem, time - time[0])
    rows = {name: np.arange(layout.size)[layout.rows(name)] for name in model.modes}
    blocks = {name: covariance[:, own[:, None], own] for name, own in rows.items()}
    variances = {name: block.trace(0, 1, 2) for name, block in blocks.items()}
    squares = {name: variances[name] + abs(layout.take(mean, name)) ** 2 for name in rows}
    sizes = np.sqrt(abs(mean**2 + covariance.diagonal(0, 1, 2)).max(axis=0))
    of_rows = _rounding(problem, rows, sizes, result.setup.duration)
    rounding = {name: of_rows[own[0]] for name, own in rows.items()}

    def judged(label: str, estimate: Estimate, predicted: np.ndarray, allowance: Any) -> Agreement:
        return judge_series(label, COVARIANCES, time, estimate, predicted, allowance, count)

    def stored(path: str, less: float = 0) -> Estimate:
        return result[path][used] - less, result[f"{path}_stderr"][used]

    for name in mirrors_first(result) if model.noisy and count > 1 else ():
        measured, predicted, vacuum = result.variance(name)[used], variances[name], model.vacuum.get(name, 0)
        # A Gaussian's variance has the error √(2 tr C² / N), which squeezing raises.
        shape = np.sqrt(2 * (blocks[name] ** 2).sum(axis=(1, 2))) / np.maximum(predicted, 1e-300)
        estimate = measured - vacuum, measured * shape.clip(1) / np.sqrt(count - 1)
        allowance = _allowance(predicted) + rounding[name] ** 2
        yield judged(about_the_mean(result, name), estimate, predicted - vacuum, allowance)
    for name in mirrors_first(result):
        vacuum, allowance = model.vacuum.get(name, 0), _OF_THE_PEAK * squares[name].max() + rounding[name] ** 2
        yield judged(
            result.roles.quanta(name), stored(f"mean_square/{name}", vacuum), squares[name] - vacuum, allowance
        )
    for name in model.modes:
        predicted = layout.take(mean, name)
        allowance = _OF_THE_PEAK * abs(predicted).max() + rounding[name]
        yield judged(f"mean {name}", stored(f"mean/{name}"), predicted, allowance)
    if "covariance" in result:
        kept = np.concatenate(list(rows.values()))
        scale = np.sqrt([len(own) for own in rows.values() for _ in own])
        predicted = np.outer(scale, scale) * covariance[:, kept[:, None], kept]
        allowance = _of_covariance(predicted) + np.outer(of_rows[kept], of_rows[kept])
        yield judged("covariance", stored("covariance"), predicted, allowance)


def linear_shots(setup: Setup, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """By linear theory: each temporal mode's mean, and the covariance of their X and P."""
    modes = setup.output.modes
    profiles = [(mode, mode.in_frame(float(carrier_of(model, mode.source)[0]))) for mode in modes]
    problem = with_readouts(model.operating_point.problem, [], None, profiles)
    mean, covariance = (each[-1] for each in _history(model, problem, np.array([0, setup.duration])))
    rows = problem.sde.layout.rows_of(f"shot of {mode.name}" for mode in modes)
    scale = np.repeat([1 / mode.norm for mode in modes], 2)
    return (mean[rows] * scale).view(complex), 2 * np.outer(scale, scale) * covariance[np.ix_(rows, rows)]


def _of_shots(result: Result, model: Model) -> Iterator[Agreement]:
    shots, count = shot_statistics(result), int(result["remaining"][0])
    mean, covariance = linear_shots(result.setup, model)
    index = np.arange(len(mean))
    sources = np.array([mode.source for mode in result.setup.output.modes])
    brightest = np.array([abs(mean[sources == source]).max() for source in sources])
    for label, estimate, predicted, allowance in (
        ("mode means", (shots.mean, shots.mean_stderr), mean, _OF_THE_PEAK * brightest),
        (
            "mode covariance",
            (shots.covariance, shots.covariance_stderr),
            covariance,
            _of_covariance(covariance[None])[0],
        ),
    ):
        yield judge_series(label, COVARIANCES, index, estimate, predicted, allowance, count)
