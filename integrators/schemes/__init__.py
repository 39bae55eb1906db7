"""The schemes. Each is a kick, taken alone or between two exact half steps of the linear part."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from integrators.errors import SDEError
from integrators.schemes import euler, midpoint, milstein

if TYPE_CHECKING:
    from integrators.compiler.terms import Terms


@dataclass(frozen=True)
class Scheme:
    name: str
    kick: Callable[["Terms", np.ndarray, Any], np.ndarray]
    exponential: bool
    """Whether the drift's linearisation is taken out of the kick and advanced exactly."""
    drift_order: int
    """The order to which the kick follows a noise-free equation."""
    uses_areas: bool


SCHEMES = {
    scheme.name: scheme
    for scheme in (
        Scheme("euler", euler.kick, exponential=False, drift_order=1, uses_areas=False),
        Scheme("milstein", milstein.kick, exponential=False, drift_order=1, uses_areas=True),
        Scheme("exp-euler", euler.kick, exponential=True, drift_order=1, uses_areas=False),
        Scheme("exp-milstein", milstein.kick, exponential=True, drift_order=1, uses_areas=True),
        Scheme("exp-midpoint", midpoint.kick, exponential=True, drift_order=2, uses_areas=True),
    )
}
DEFAULT = "exp-midpoint"


def find_scheme(name: str) -> Scheme:
    if name != "auto" and name not in SCHEMES:
        raise SDEError(f"scheme must be auto, {', '.join(SCHEMES)}, not {name!r}")
    return SCHEMES[DEFAULT if name == "auto" else name]
