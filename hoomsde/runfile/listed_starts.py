"""Starting values that are given as arrays, with one for each trajectory."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from hoomsde.errors import InputError
from integrators import SDE
from integrators.equations.problem import checked
from integrators.equations.signals import as_numbers


def read_starts(sde: SDE, initial: Mapping[str, Any]) -> dict[str, Any]:
    """`initial`, in which each list of several values has become a checked array of its own."""
    starts = dict(initial)
    for state in sde.states:
        try:
            values = as_numbers(starts.get(state.name, 0))
        except ValueError:  # lists of unequal lengths
            values = np.empty((0, 0))
        if values.ndim > 1 or values.size == 0:
            raise InputError(f"The initial values of {state} must be a flat array, with one for each trajectory.")
        if values.size > 1:
            starts[state.name] = checked(state, values, "finite numbers at the start")
        elif values.ndim:
            starts[state.name] = values.item()
    lengths = {name: len(values) for name, values in listed(starts).items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"The arrays of initial values must share one length, not {lengths}.")
    return starts


def listed(initial: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Those that are arrays."""
    return {name: value for name, value in initial.items() if isinstance(value, np.ndarray) and value.ndim}


def count_listed(initial: Mapping[str, Any]) -> int:
    """How many trajectories the arrays are for; 0 if there are none."""
    return max(map(len, listed(initial).values()), default=0)


def in_words(values: np.ndarray) -> str:
    """Short, but different for different arrays, so that no run is resumed from other starts."""
    checksum = hashlib.sha256(values.astype(complex).tobytes()).hexdigest()[:12]
    return f"{len(values)} values with checksum {checksum}"
