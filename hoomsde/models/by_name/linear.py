"""The equations as they stand, linearised; with a warning where the conditions for that fail."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hoomsde.common.dataset import Datasets
from hoomsde.errors import InputError, OfPoints
from hoomsde.models.from_setups import as_stated
from hoomsde.models.linear_conditions import judge
from hoomsde.models.linearise import linearise
from hoomsde.models.mean_field import States
from hoomsde.models.model import Model
from hoomsde.runfile import Setup
from integrators import SDEError


def build(setups: Sequence[Setup]) -> Model:
    model = linearise(as_stated(setups))
    duration = setups[0].run.duration
    if doubts := _doubts(model, _covariance(model, model.start.variance), duration):
        return model.doubting(*doubts)

    def review(datasets: Datasets) -> list[str]:
        largest = {}
        for name in model.modes:
            variance = datasets[f"mean_square/{name}"].values - abs(datasets[f"mean/{name}"].values) ** 2
            largest[name] = np.nan_to_num(variance).max(axis=1).clip(0)
        reached = _covariance(model, largest)
        return _doubts(model, reached, duration) or _doubts(model, _stationary_within(model, reached), duration)

    return replace(model, review=review)


def _covariance(model: Model, variance: States) -> np.ndarray:
    """(points, state rows, state rows), of modes that are spread evenly and independently."""
    sde = model.operating_point.problem.sde
    diagonal = np.zeros((model.points, sde.state_rows))
    for name, value in variance.items():
        parts = 2 if sde.layout.is_complex(name) else 1
        diagonal[:, sde.layout.rows(name)] = np.reshape(value, (-1, 1)) / parts
    return diagonal[:, :, None] * np.eye(sde.state_rows)


def _stationary_within(model: Model, reached: np.ndarray) -> np.ndarray:
    """The stationary covariance, whose correlations tell near a fold, shrunk to what the run has `reached`."""
    if model.operating_point.static:
        with suppress(InputError, SDEError), np.errstate(all="ignore"):
            stationary = model.operating_point.linear.mean_covariance
            share = np.minimum(reached.trace(0, 1, 2) / stationary.trace(0, 1, 2), 1)
            return share[:, None, None] * stationary
    return np.full(reached.shape, np.nan)


def _doubts(model: Model, covariance: np.ndarray, duration: float | None) -> list[str]:
    verdict = judge(model, covariance, duration)
    worst = int(verdict.change.argmax())
    if not verdict.fails[worst]:
        return []
    why = verdict.in_words(worst, what="them")
    message = f'The fluctuations are too large for the model "linear": {why}. {verdict.remedy(worst)}'
    return [OfPoints(message, np.flatnonzero(verdict.fails))]
