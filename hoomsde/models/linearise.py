"""Model → Model: fluctuations to first order about the operating point x̄(t), in whole fields.

dx = [f(x̄) + f′(x̄) (x − x̄)] dt + G(x̄) dW
"""

from dataclasses import replace
from functools import lru_cache

from hoomsde.device.operating_point import OperatingPoint
from hoomsde.errors import InputError
from hoomsde.models.mean_field import mean_field, mean_symbols, rebuilt, with_means
from hoomsde.models.model import Derivation, Model
from integrators import SDE, dt
from integrators.equations.problem import Problem


def linearise(model: Model) -> Model:
    """The linear model, which takes exact steps. Its spectra and covariances are `operating_point.linear`'s."""
    if model.derivation:
        return model.derivation.after(linearise)
    if model.ports is None:
        raise InputError(f'The model "{model.name}" is an approximation of its own. Linearise "nonlinear" instead.')
    point = model.operating_point
    return replace(
        model,
        name="linear",
        problem=linearised_problem(point),
        means=point.on_orbit,
        hints=model.hints._replace(scheme="exact", bounded=False, dark=None),
        derivation=Derivation(linearise, (model,)),
    )


def linearised_problem(point: OperatingPoint) -> Problem:
    """At a fixed point x̄ is a number. Otherwise it is stepped alongside."""
    whole = point.problem
    values = whole.values | whole.signals
    if point.static:
        values |= with_means({}, point.rest)
    return Problem(_linearised(whole.sde, point.static), values, whole.values | with_means(point.rest, point.rest))


@lru_cache(maxsize=32)
def _linearised(sde: SDE, static: bool) -> SDE:
    means = mean_symbols(sde)
    along_deviation = means | {sde.directions[x]: x - means[x] for x in sde.states}
    sides = {}
    for x, drift, slope, noise in zip(sde.variables, sde.drift, sde.drift_derivative, sde.diffusion, strict=True):
        sides[x] = (drift.xreplace(means) + slope.xreplace(along_deviation)) * dt + noise.xreplace(means)
    if not static:
        sides |= mean_field(sde)
    return rebuilt(sde, sides)
