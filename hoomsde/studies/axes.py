"""The axes of a grid: each key with its values, as they were given and as a result stores them."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hoomsde.common.dataset import Dataset, Datasets
from hoomsde.errors import InputError
from hoomsde.limits import MAX_GRID_POINTS
from hoomsde.runfile import axis_values, parse_axis
from hoomsde.runfile.varied import plain_number

Axes = dict[str, list[Any]]


def read_axes(over: Mapping[str, str | Iterable[Any]]) -> Axes:
    """Each key's values as a list, from a list, an array, or text such as "-90 MHz:90 MHz:64"."""
    axes: Axes = {}
    for given, values in over.items():
        if isinstance(values, str):
            key, listed = parse_axis(f"{given}={values}")
        else:
            key, _ = parse_axis(f"{given}=0")
            listed = [plain_number(value) for value in (values if np.iterable(values) else [values])]
        if key in axes or not listed:
            raise InputError(f"{key} must be given once, with at least one value.")
        axes[key] = listed
    points = math.prod(shape_of(axes)) if axes else 0
    if not 1 <= points <= MAX_GRID_POINTS:
        raise InputError(f"The grid has {points:,} points. Give from 1 to {MAX_GRID_POINTS:,}.")
    return axes


def shape_of(axes: Axes) -> tuple[int, ...]:
    return tuple(map(len, axes.values()))


def labels_of(axes: Axes) -> tuple[str, ...]:
    """The paths of their datasets."""
    return tuple(f"axes/{key}" for key in axes)


def axis_datasets(axes: Axes) -> Datasets:
    """In base units, or else as text."""
    datasets = {}
    for path, (key, given) in zip(labels_of(axes), axes.items(), strict=True):
        values, units = axis_values(key, given)
        datasets[path] = Dataset(values, units or "1", (path,))
    return datasets


def axes_as_text(axes: Axes) -> str:
    """JSON of the values as they were given."""
    return json.dumps(axes, default=_pair)


def _pair(value: Any) -> list[float]:
    if not isinstance(value, complex):
        raise InputError(f"A sweep cannot store {type(value).__name__} values on an axis. Use numbers or text.")
    return [value.real, value.imag]
