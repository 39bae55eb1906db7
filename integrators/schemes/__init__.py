"""The schemes. Each is a kick, taken alone or between two exact half steps of the linear part.

Every `Scheme` that a file of this folder lists in its `VARIANTS` is offered.
"""

from importlib import import_module
from pkgutil import iter_modules

from integrators.errors import SDEError
from integrators.schemes.scheme import Scheme

SCHEMES: dict[str, Scheme] = {
    variant.name: variant
    for module in iter_modules(__path__)
    for variant in getattr(import_module(f"{__name__}.{module.name}"), "VARIANTS", ())
}
DEFAULT = "exp-midpoint"
NEARLY_LINEAR = "split-exact"
"""It takes far longer steps than the default, where the noise is constant and the equations are nearly linear."""
TURNING_NOISE = "exp-runge-kutta"
"""So does this, where noise turns the state for a long time."""


def find_scheme(name: str) -> Scheme:
    if name != "auto" and name not in SCHEMES:
        raise SDEError(f"scheme must be auto, {', '.join(SCHEMES)}, not {name!r}")
    return SCHEMES[DEFAULT if name == "auto" else name]
