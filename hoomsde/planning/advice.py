"""Keys and values in the form that a run file takes, so that advice can be pasted as it stands."""

import math
from collections.abc import Mapping
from typing import Any

from hoomsde.runfile.edits import address
from hoomsde.runfile.messages import show
from hoomsde.runfile.schema import dimension_of
from hoomsde.runfile.units import RATE, TIME

_PREFIXES = {TIME: ["s", "ms", "us", "ns", "ps", "fs"], RATE: ["THz", "GHz", "MHz", "kHz", "Hz", "mHz"]}


def rounded(value: float, digits: int = 2, up: bool = False) -> float:
    """To so many digits, downwards unless `up`."""
    decade = 10.0 ** (math.floor(math.log10(value)) - digits + 1)
    to_whole = math.ceil if up else math.floor
    leading = to_whole(round(value / decade, 9))
    return float(f"{leading * decade:.{digits}g}")


def written(key: str, value: Any, si: bool) -> Any:
    """`value`, given in base units, as the run file would hold it under `key`: with a unit if `si`."""
    kind, _, name = address(key)
    if isinstance(value, Mapping):
        return {inner: written(f"{key}.{inner}", item, si) for inner, item in value.items()}
    dimension = dimension_of(kind, name or "")
    if not (si and value and dimension in _PREFIXES and dimension is not None):
        return float(f"{value:.15g}") if isinstance(value, float) else value
    for symbol in _PREFIXES[dimension]:  # the largest that fits, or else the smallest
        unit = dimension.units[symbol]
        size = 10.0**unit.exponent * unit.factor
        if size <= abs(value):
            break
    digits = 3 if key.endswith("span") else 15
    return f"{value / size:.{digits}g} {symbol}"


def keys(changes: Mapping[str, Any], si: bool) -> str:
    """As in: run.settle = "7.4 ms" and run.duration = "15 ms"."""

    def text(value: Any) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {text(item)}" for key, item in value.items()) + "}"
        return show(value)

    return " and ".join(f"{key} = {text(written(key, value, si))}" for key, value in changes.items())
