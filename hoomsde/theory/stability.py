"""Stability from the eigenvalues of a model's matrix M."""

import numpy as np

from hoomsde.device.system import Numbers, System
from hoomsde.device.working_point import WorkingPoint, alpha_squared, coherent_phonons, mean_fields
from hoomsde.models.paper.equations import drift_matrix
from integrators.linear import algebra

STABILITY_CLASSES = (
    "linearly and nonlinearly stable",
    "linearly unstable, nonlinearly stable",
    "linearly and nonlinearly unstable",
    "linearly stable, nonlinearly unstable",
)
"""The paper's four classes, in its order."""
CLASSES_BY_MODEL = (
    "linear4 and ho5 stable",
    "linear4 unstable, ho5 stable",
    "linear4 and ho5 unstable",
    "linear4 stable, ho5 unstable",
)
"""The same for a reader. The paper's "nonlinearly" means its hierarchy ho5, and not the model `nonlinear`."""

_COUPLINGS = np.logspace(-16, 4, 20 * 50 + 1)
"""The values of g0² n̄ / Ω² that are searched for an onset."""


def growth_rate(name: str, system: System, point: WorkingPoint) -> Numbers:
    """The largest real part of M's eigenvalues: an amplitude's rate of growth, negative for decay."""
    return algebra.eigenvalues(drift_matrix(name, system, point)).real.max(axis=-1)


def stability_class(linear_rate: Numbers, nonlinear_rate: Numbers) -> Numbers:
    """The index into STABILITY_CLASSES, from the growth rates of linear4 and a hierarchy (the paper's ho5).

    A rate of zero counts as stable.
    """
    if np.any(np.isnan(linear_rate) | np.isnan(nonlinear_rate)):
        raise ValueError("a growth rate is NaN, which belongs to no stability class")
    in_linear, nonlinear = np.greater(linear_rate, 0), np.greater(nonlinear_rate, 0)
    return np.where(in_linear, np.where(nonlinear, 2, 1), np.where(nonlinear, 3, 0))[()]


def _unstable(name: str, system: System, n_bar: np.ndarray) -> np.ndarray:
    alpha = np.sqrt(alpha_squared(system, n_bar))
    point = WorkingPoint(alpha, *mean_fields(system, alpha, n_bar), n_bar, coherent_phonons(system, n_bar))
    # An undamped mode's real part is zero only to rounding.
    rounding = 1e-14 * (system.omega_m + system.kappa + np.abs(system.detuning) + system.kerr * n_bar)
    return growth_rate(name, system, point) > rounding


def instability_onset(name: str, system: System) -> Numbers:
    """The least n̄ at which the model is unstable at the system's detuning, with m̄ of S30; inf if none.

    n̄ runs over every branch of S9, up to g0² n̄ = 10⁴ Ω², in steps of 5 %. A narrower window of
    instability can be missed.
    """
    shape = np.broadcast(*vars(system).values()).shape
    # Without coupling M does not depend on n̄, so any scale serves.
    photons_per_unit = np.broadcast_to((system.omega_m / np.where(system.g0 == 0, 1, system.g0)) ** 2, shape)
    first = np.full(shape, -1)
    for indices in np.array_split(np.arange(len(_COUPLINGS)), 40):
        unstable = _unstable(name, system, np.multiply.outer(_COUPLINGS[indices], photons_per_unit))
        first = np.where((first < 0) & unstable.any(axis=0), indices[unstable.argmax(axis=0)], first)
        if np.all(first >= 0):
            break
    low, high = np.where(first > 0, _COUPLINGS[first - 1], 0), _COUPLINGS[first]
    for _ in range(40):
        middle = (low + high) / 2
        unstable = _unstable(name, system, middle * photons_per_unit)
        low, high = np.where(unstable, low, middle), np.where(unstable, middle, high)
    return np.where(first < 0, np.inf, high * photons_per_unit)[()]
