"""Squeezing and entanglement, from a finished run's covariances and shots."""

from itertools import combinations

import numpy as np

from hoomsde.common.dataset import Dataset, Datasets
from hoomsde.common.gaussian_state import MOST_PAIRED, least_variance, log_negativity, of_modes
from hoomsde.models import Model


def squeezing_and_entanglement(model: Model, datasets: Datasets) -> Datasets:
    """Further datasets, with their errors, if `datasets` has a covariance."""
    if "covariance" not in datasets:
        return {}
    covariance = datasets["covariance"].values
    count = _gaussian_samples(datasets) if model.partners else datasets["remaining"].values
    rows = _first_rows(model)

    estimates = {}
    for name, row in rows.items():
        estimates[f"squeezing/{name}"] = least_variance(of_modes(covariance, row), count)
    quantum = [name for name in rows if model.vacuum.get(name)]
    if len(quantum) <= MOST_PAIRED:
        for one, other in combinations(quantum, 2):
            pair = of_modes(covariance, rows[one], rows[other])
            estimates[f"entanglement/{one}/{other}"] = log_negativity(pair, count)

    found = {}
    for path, (values, stderr) in estimates.items():
        found[path] = Dataset(values, axes=("point", "time"))
        found[f"{path}_stderr"] = Dataset(stderr, axes=("point", "time"))
    return found


def _first_rows(model: Model) -> dict[str, int]:
    """Where each complex mode's two quadratures begin in the covariance. A real mode takes one row."""
    rows, row = {}, 0
    for name in model.modes:
        if model.problem.sde.layout.is_complex(name):
            rows[name] = row
            row += 2
        else:
            row += 1
    return rows


def _gaussian_samples(datasets: Datasets) -> np.ndarray:
    """Where the samples' own covariance is not the state's, its errors say how many Gaussian samples they are worth."""
    variance = datasets["covariance"].values.diagonal(0, -2, -1)
    error = datasets["covariance_stderr"].values.diagonal(0, -2, -1)
    precision = variance / np.maximum(error, 1e-9 * variance)
    return 1 + (2 * precision**2).min(axis=-1)
