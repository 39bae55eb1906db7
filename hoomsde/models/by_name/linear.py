"""The equations as they stand, linearised; with a warning where their fluctuations are too large for that."""

from collections.abc import Sequence
from dataclasses import replace

from hoomsde.common.dataset import Datasets
from hoomsde.models.from_setups import as_stated
from hoomsde.models.linearise import linearise
from hoomsde.models.mean_field import States
from hoomsde.models.model import Model
from hoomsde.models.nonlinearity import nonlinearity
from hoomsde.runfile import Setup

_VISIBLE = 0.02


def build(setups: Sequence[Setup]) -> Model:
    model = linearise(as_stated(setups))
    duration = setups[0].run.duration
    if doubts := _doubts(model, model.start.variance, duration):
        return model.doubting(*doubts)

    def review(datasets: Datasets) -> list[str]:
        largest = {}
        for name in model.modes:
            variance = datasets[f"mean_square/{name}"].values - abs(datasets[f"mean/{name}"].values) ** 2
            largest[name] = variance.max(axis=1).clip(0)
        return _doubts(model, largest, duration)

    return replace(model, review=review)


def _doubts(model: Model, variance: States, duration: float | None) -> list[str]:
    change = float(nonlinearity(model.operating_point.problem, variance, duration).max())
    if change <= _VISIBLE:
        return []
    size = f"roughly {change:.0%}" if change < 1 else "as much as their own size"
    return [
        f'The fluctuations are too large for the model "linear": the nonlinearity would change them by {size}. '
        'Use model.name = "nonlinear", and twin.name = "linear" to measure the difference.'
    ]
