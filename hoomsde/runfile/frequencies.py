"""Lists of frequencies, as `theory` and `response` are asked for them."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from hoomsde.errors import InputError
from hoomsde.runfile.overrides import parse_axis, parse_rate

Frequencies = str | float | Iterable[Any]
"""Angular numbers, or text with units; or one text, "W,W,..." or "START:STOP:COUNT[:log]"."""


def read_frequencies(given: Frequencies, si: bool, name: str = "omega") -> np.ndarray:
    """Angular frequencies, in the shape in which they were given. `name` is what a refusal calls them."""
    try:
        if isinstance(given, str):
            _, given = parse_axis(f"drive.offset={given}")  # as a sweep reads a drive's offsets
        listed = np.asarray(given if isinstance(given, np.ndarray) or not np.iterable(given) else list(given))
        if listed.dtype.kind in "iuf":
            return listed.astype(float)
        rates = [parse_rate(str(value), si) for value in listed.ravel()]
    except InputError as error:
        raise InputError(re.sub(r"^(\"?)(drive.offset|omega)", rf"\1{name}", str(error))) from None
    return np.reshape(rates, listed.shape)
