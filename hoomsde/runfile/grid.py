"""A grid of values for some keys, laid over a setup.

Keys that only change a number of the equations are read for all points at once, and bound to one Setup as arrays.
Any other key may change the equations themselves, so each of its values gets a Setup of its own.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from hoomsde.runfile.edits import address
from hoomsde.runfile.schema import STRENGTHS, dimension_of
from hoomsde.runfile.setups import Setup
from hoomsde.runfile.varied import Varied

_TABLES_OF_NUMBERS = ("system", "cavity", "mechanics", "coupling", "laser", "values")
DETECTOR_KEYS = ("efficiency", "added_noise")


def setups_on_grid(base: Setup, axes: Mapping[str, Sequence[Any]]) -> Iterator[tuple[dict[str, Any], Setup]]:
    """Setups whose points, one after the other, are those of the grid, with the last axis running fastest.

    With each come the values of the leading axes, which it has throughout.
    """
    keys = list(axes)
    split = len(keys)
    while split and _changes_a_number(base, keys[split - 1], axes[keys[split - 1]]):
        split -= 1
    shape = [len(axes[key]) for key in keys[split:]]
    points = math.prod(shape)
    if points == 1:
        split, shape = len(keys), []
    indices = np.indices(shape).reshape(len(shape), points)
    varied = {key: Varied(list(axes[key]), index) for key, index in zip(keys[split:], indices, strict=True)}

    for values in product(*(axes[key] for key in keys[:split])):
        changes = dict(zip(keys[:split], values, strict=True))
        setup = base.bound(changes | varied, points)
        if setup.device is None or (setup.device.endless and setup.device.in_frames().constant):
            yield changes, setup
        else:  # a drive that depends on time is a function of its own at each point
            yield from ((changes, setup.at(point)) for point in range(points))


def _changes_a_number(base: Setup, key: str, values: Sequence[Any]) -> bool:
    """Whether the key can be bound to an array of these values."""
    kind, _, name = address(key)
    if name is None or dimension_of(kind, name) is None:
        return False
    if not all(isinstance(value, int | float | str) for value in values):
        return False
    if kind == "drive" and name == "offset":  # a pulse or a temporal mode would take its frame from it
        return not base.output.modes and base.device is not None and base.device.endless
    if kind == "drive":
        return name in (*STRENGTHS, "phase")
    return kind in _TABLES_OF_NUMBERS or (kind == "output" and name in DETECTOR_KEYS)
