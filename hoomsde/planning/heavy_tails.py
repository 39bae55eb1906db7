"""Where errors that come from the scatter of trajectories cannot be trusted, because rare ones carry the moments.

Two signs are looked for. A few of the trajectories that were drawn may hold most of a mean square. Or, in linear
equations with multiplicative noise, the exact variance may lie far above the run's: then those were never drawn.
"""

import numpy as np

from hoomsde.common.dataset import Datasets
from hoomsde.engine.observers.statistics import variance_of
from hoomsde.models import Model
from hoomsde.planning.plan import Plan
from hoomsde.planning.spectrum_review import Finding
from integrators.linear import algebra

_LAST_PART = 8
"""Only the last part in so many of a run is judged. Earlier, the first few to leave a well would count as a tail."""
_HEAVY = 25
"""E|x|⁴ over (E|x|²)². A Gaussian has up to 3, an exponential 6, and N trajectories can show at most N."""
_FEW = 15
"""Trajectories. Where more than so many carry a mean square, its error is sound."""
_FEW_IF_MULTIPLIED = 100
"""Multiplicative noise makes tails that go on far beyond the largest value drawn."""
_UNLIKELY = 9
"""E-folds by which a chance is too small to believe."""
_SHAPE = 0.25
"""A squared deviation counts as a gamma variate of this shape. A Gaussian's has ½, and so scatters less."""
_LEAST_SHORTFALL = 1.5
"""The ratio of the exact variance to the run's, up to which the step may be to blame."""
_ROUNDING = 1e-9
"""Against a mean square, a variance that has lost its digits."""
_MOST_ROWS = 8
_TRIAL_STARTS = 1024
_PIECES = 64
"""Of the run. A power of the flow over one keeps the digits of a moment that decays."""
_REMEDY = (
    "Its means and variances may be off by far more than their errors. Shorten run.duration, raise run.trajectories "
    "many times over, or follow a quantity with lighter tails, such as its logarithm."
)


def review_tails(plan: Plan, datasets: Datasets) -> list[Finding]:
    """One finding for each variable with heavy tails. Positive-P has a check of its own."""
    model = plan.model
    if not model.noisy or model.partners or plan.job.frame.trajectories < 2:
        return []
    exact = _exact_variances(model, plan.setup.duration) if _moments_close(plan) else {}
    few = _FEW_IF_MULTIPLIED if model.problem.sde.numeric.multiplied else _FEW
    findings = []
    for name in model.modes + model.fields:
        unseen = np.zeros(model.points, bool)
        if name in exact:
            found = variance_of(datasets, name)[:, -1]
            unseen = _falls_short(found, exact[name], datasets["remaining"].values)
        if unseen.any():
            k = int(unseen.argmax())
            message = (
                f"{name} has heavy tails, and the rare trajectories that carry it were not drawn: its variance ends "
                f"at {found[k]:.3g}, where the equations give {exact[name][k]:.3g}. {_REMEDY}"
            )
            findings.append((message, np.flatnonzero(unseen)))

        carriers, count = _carriers(datasets, name)
        carried = (carriers < few) & (carriers * _HEAVY < count) & ~unseen
        if carried.any():
            k = int(carried.argmax())
            message = (
                f"{name} has heavy tails: by the end, about {carriers[k]:.0f} of {count[k]} trajectories carry its "
                f"mean square. {_REMEDY}"
            )
            findings.append((message, np.flatnonzero(carried)))
    return findings


def _carriers(datasets: Datasets, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Over the points, how many trajectories in effect carry E|x|², which is (Σ|x|²)² / Σ|x|⁴; and how many remain."""
    power, error = (datasets[f"mean_square/{name}{suffix}"].values for suffix in ("", "_stderr"))
    last = slice(-max(power.shape[1] // _LAST_PART, 1), None)
    count = datasets["remaining"].values[:, last].clip(1)
    relative = np.nan_to_num(error[:, last] / np.where(power[:, last] > 0, power[:, last], np.inf))
    return np.median(count / (1 + (count - 1) * relative**2), axis=1), count[:, -1]


def _falls_short(found: np.ndarray, exact: np.ndarray, remaining: np.ndarray) -> np.ndarray:
    """Over the points, whether a variance is lower than light tails could make it, by Chernoff's bound."""
    count = remaining[:, -1]
    with np.errstate(all="ignore"):
        ratio = exact / found
        surprise = _SHAPE * (count - 1) * (1 / ratio - 1 + np.log(ratio))
    whole = count == remaining[:, 0]  # survivors alone have other moments
    return whole & (found > 0) & (ratio > _LEAST_SHORTFALL) & (surprise > _UNLIKELY)


def _moments_close(plan: Plan) -> bool:
    """Whether the equations are one's own, linear and constant, with multiplicative noise."""
    problem = plan.model.problem
    sde = problem.sde
    if plan.setup.device or problem.signals or sde.readings or sde.state_rows > _MOST_ROWS:
        return False
    states = len(sde.states)
    slopes = [*sde.drift_derivative[:states], *sde.diffusion_derivative[:states]]
    return bool(sde.numeric.multiplied) and not any(slope.free_symbols & set(sde.states) for slope in slopes)


def _exact_variances(model: Model, duration: float) -> dict[str, np.ndarray]:
    """Of each mode at the end, over the points. NaN where rounding hides it.

    With y = (x, 1), the equations are dy = A y dt + Σ Bⱼ y dWⱼ. So M = E y yᵀ obeys dM/dt = A M + M Aᵀ + Σ Bⱼ M Bⱼᵀ.
    """
    drift, noises = _homogeneous(model)
    size = drift.shape[-1]
    unit = np.eye(size)
    generator = np.einsum("pik,jl->pijkl", drift, unit) + np.einsum("ik,pjl->pijkl", unit, drift)
    generator += np.einsum("pmik,pmjl->pijkl", noises, noises)
    with np.errstate(all="ignore"):
        piece = algebra.exponential(generator.reshape(-1, size**2, size**2), duration / _PIECES)
        moments = _starting_moments(model).reshape(-1, size**2, 1)
        for _ in range(_PIECES):
            later = piece @ moments
            # What has grown past all bounds is held at its last value, which is large enough to tell.
            moments = np.where(np.isfinite(later).all(axis=1, keepdims=True), later, moments)
        moments = moments.reshape(-1, size, size)
        squares = moments.diagonal(0, 1, 2)
        spread = squares - moments[:, -1] ** 2

    variances = {}
    for name in model.modes:
        rows = model.problem.sde.layout.rows(name)
        variance = spread[:, rows].sum(axis=1)
        variances[name] = np.where(variance > _ROUNDING * squares[:, rows].sum(axis=1), variance, np.nan)
    return variances


def _homogeneous(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """A (points, n + 1, n + 1) and B (points, noises, n + 1, n + 1), for the n real states."""
    problem = model.problem
    numeric, n = problem.sde.numeric, problem.sde.state_rows
    zero = np.zeros(problem.origin.shape)
    drift = np.zeros((model.points, n + 1, n + 1))
    drift[:, :n, :n] = numeric.jacobian(zero, problem.values)[:, :n, :n]
    drift[:, :n, n] = numeric.drift(zero, problem.values)[:, :n]
    noises = np.zeros((model.points, problem.sde.noise_layout.size, n + 1, n + 1))
    noises[..., :n, :n] = numeric.diffusion_jacobian(zero, problem.values)[..., :n, :n]
    noises[..., :n, n] = numeric.diffusion(zero, problem.values)[:, :n].mT
    return drift, noises


def _starting_moments(model: Model) -> np.ndarray:
    """E y yᵀ (points, n + 1, n + 1), from draws of the start."""
    sde = model.problem.sde
    normals = np.random.default_rng(0).standard_normal((model.start.normals, _TRIAL_STARTS))
    points = np.repeat(np.arange(model.points), _TRIAL_STARTS)
    x = sde.layout.pack(model.initial(points, np.tile(normals, model.points)))[..., : sde.state_rows]
    y = np.ones((len(points), sde.state_rows + 1))
    y[:, :-1] = x
    y = y.reshape(model.points, _TRIAL_STARTS, -1)
    return y.mT @ y / _TRIAL_STARTS
