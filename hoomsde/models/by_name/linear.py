"""Fluctuations to first order about the operating point x̄(t), in whole fields:

dx = [f(x̄) + f′(x̄) (x − x̄)] dt + G(x̄) dW
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hoomsde.common.dataset import Datasets
from hoomsde.models.from_device import from_device
from hoomsde.models.from_equations import from_equations
from hoomsde.models.mean_field import mean_field, mean_symbols, rebuilt
from hoomsde.models.model import Model, States, with_means
from hoomsde.runfile import Setup
from integrators import SDE, dt
from integrators.equations.problem import Problem

_VISIBLE = 0.02


def build(setups: Sequence[Setup]) -> Model:
    model = from_equations(setups) if setups[0].equations else from_device(setups)
    point, whole = model.operating_point, model.operating_point.problem
    rest = point.named(point.centre)
    values = whole.values | whole.signals | (with_means({}, rest) if point.static else {})
    about = whole.values | with_means(rest, rest)
    on_orbit = None if point.orbits is None else np.array([orbit(np.zeros(1))[0] for orbit in point.orbits])

    def review(datasets: Datasets) -> list[str]:
        variance = {
            n: datasets[f"mean_square/{n}"].values - abs(datasets[f"mean/{n}"].values) ** 2 for n in model.modes
        }
        return _doubts(model, {name: values.max(axis=1).clip(0) for name, values in variance.items()})

    doubts = _doubts(model, model.start.variance)
    return replace(
        model,
        problem=Problem(linearised(whole.sde, point.static), values, about),
        means=on_orbit,
        scheme="exact",
        bounded=False,
        dark=None,
        review=(lambda datasets: ()) if doubts else review,
    ).doubting(*doubts)


@lru_cache(maxsize=32)
def linearised(sde: SDE, static: bool) -> SDE:
    """At a fixed point x̄ is a number. Otherwise it is stepped alongside."""
    means = mean_symbols(sde)
    at_mean = means | {sde.directions[x]: x - means[x] for x in sde.states}
    rows = zip(sde.variables, sde.drift, sde.drift_derivative, sde.diffusion, strict=True)
    sides = {x: (f.xreplace(means) + slope.xreplace(at_mean)) * dt + g.xreplace(means) for x, f, slope, g in rows}
    return rebuilt(sde, sides | ({} if static else mean_field(sde)))


def _doubts(model: Model, variance: States) -> list[str]:
    change = float(nonlinearity(model, variance).max())
    if change <= _VISIBLE:
        return []
    size = f"roughly {change:.0%}" if change < 1 else "as much as their own size"
    return [
        f'The fluctuations are too large for the model "linear": the nonlinearity would change them by {size}. '
        'Use model.name = "nonlinear", and twin.name = "linear" to measure the difference.'
    ]


def nonlinearity(model: Model, variance: States) -> np.ndarray:
    """At each point, roughly what the nonlinear terms would change, relatively, given each mode's variance.

    Fluctuations shake the Jacobian. Its mean change moves the lines, which counts against their widths. Its variance
    scatters power into further sidebands, which counts against the square of the fastest rate.
    """
    problem = model.operating_point.problem
    layout, states = problem.sde.layout, slice(problem.sde.state_rows)
    spread = layout.pack(
        {name: np.sqrt(v / 2) * (1 + 1j) if layout.is_complex(name) else np.sqrt(v) for name, v in variance.items()}
    )

    def jacobian(x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.nan_to_num(problem.sde.numeric.jacobian(x, problem.values)[:, states, states])

    centre = jacobian(problem.origin)
    shift, shaking = np.zeros(centre.shape), np.zeros(len(centre))
    for row in np.flatnonzero(np.atleast_2d(spread).any(axis=0)):
        stride = spread * np.eye(layout.size)[row]
        above, below = jacobian(problem.origin + stride), jacobian(problem.origin - stride)
        shift += (above + below) / 2 - centre
        shaking += abs(np.linalg.eigvals((above - below) / 2)).max(axis=1) ** 2
    lines, moved = np.linalg.eigvals(centre), np.linalg.eigvals(centre + shift)
    widths = np.maximum(2 * abs(lines.real), 1 / (model.setup.run.duration or np.inf)) + 1e-300
    moves = abs(lines[:, :, None] - moved[:, None]).min(axis=2) / widths
    return np.maximum(moves.max(axis=1), shaking / (abs(lines).max(axis=1) ** 2 + 1e-300))
