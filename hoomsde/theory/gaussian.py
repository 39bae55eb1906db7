"""The Gaussian state that linear theory gives: occupations, squeezing and entanglement, at every point of a model."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from hoomsde.common.gaussian_state import MOST_PAIRED, least_variance, log_negativity, of_modes
from hoomsde.models import Model
from integrators.linear import Orbit

_TIMES_ON_AN_ORBIT = 1009
"""A prime, so that evenly spaced times average every harmonic of a period exactly, but for its multiples."""
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class GaussianState(NamedTuple):
    """Arrays over the points, with NaN where there is no stationary state. On an orbit they are means over time."""

    occupations: dict[str, np.ndarray]
    """Each mode's quanta about its mean field; of a classical variable, its variance."""
    squeezing: dict[str, np.ndarray]
    """The least variance of any quadrature of each complex mode. The vacuum has ½."""
    entanglement: dict[tuple[str, str], np.ndarray]
    """The logarithmic negativity of each pair of quantum modes."""


def gaussian_state(model: Model) -> GaussianState:
    """Of the model's equations, linearised about their fixed point or orbit."""
    point = model.operating_point
    layout = point.problem.sde.layout
    mean_covariance = point.linear.mean_covariance
    variances = mean_covariance.diagonal(0, -2, -1)
    occupations = {
        name: variances[:, layout.rows(name)].sum(axis=1) - model.vacuum.get(name, 0) for name in model.modes
    }

    # A squeezed quadrature turns with its mode, so the covariance's own mean over time would hide it.
    in_time = _along_orbits(model) if point.problem.signals else mean_covariance[:, None]
    of_quadratures = 2 * in_time  # X = √2 Re and P = √2 Im
    rows = {name: layout.rows(name).start for name in model.modes if layout.is_complex(name)}
    squeezing = {}
    for name, row in rows.items():
        least, _ = least_variance(of_modes(of_quadratures, row), np.inf)
        squeezing[name] = least.mean(axis=1)

    quantum = [name for name in rows if model.vacuum.get(name)]
    entanglement = {}
    for one, other in combinations(quantum if len(quantum) <= MOST_PAIRED else (), 2):
        negativity, _ = log_negativity(of_modes(of_quadratures, rows[one], rows[other]), np.inf)
        entanglement[one, other] = negativity.mean(axis=1)
    return GaussianState(occupations, squeezing, entanglement)


def _along_orbits(model: Model) -> np.ndarray:
    """The covariance (points, times, rows, rows), at times that go evenly round each orbit."""
    point = model.operating_point
    assert point.orbits is not None
    rows = point.problem.sde.state_rows
    covariance = np.full((model.points, _TIMES_ON_AN_ORBIT, rows, rows), np.nan)
    for k in np.flatnonzero(point.linear.stable).tolist():
        covariance[k] = point.linear.at(k).covariance(_times_round(point.orbits[k]))
    return covariance


def _times_round(orbit: Orbit) -> np.ndarray:
    steps = np.arange(_TIMES_ON_AN_ORBIT)
    if orbit.period:
        return steps * (orbit.period / _TIMES_ON_AN_ORBIT)
    # With no common period, an irrational stride spreads the phases of all the tones.
    slowest = orbit.basis[orbit.basis > 0].min(initial=np.inf)
    return steps * (2 * np.pi * _GOLDEN_RATIO / slowest)
