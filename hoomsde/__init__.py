"""A time-domain Langevin simulator for cavity optomechanics.

The names below, and those of `hoomsde.theory`, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hoomsde.errors import HoomsdeWarning, InputError, StorageError
from hoomsde.version import __version__

if TYPE_CHECKING:
    from hoomsde import theory
    from hoomsde.analysis.comparison import compare
    from hoomsde.analysis.growth_rate import growth
    from hoomsde.analysis.line_fit import fit_line
    from hoomsde.analysis.lyapunov_exponent import lyapunov
    from hoomsde.analysis.shots import histogram, shot_statistics
    from hoomsde.checking import check
    from hoomsde.demonstration import demo
    from hoomsde.own_equations import custom
    from hoomsde.plots import plot
    from hoomsde.result import Result, info, open_result
    from hoomsde.runfile import Setup, load, setup, template
    from hoomsde.running import run
    from hoomsde.stability_map import stability
    from hoomsde.sweeping import sweep
    from integrators import SDE, SDEError, dt, t

# Imported at first use, so that the command line answers at once.
_HOMES = {
    "hoomsde.analysis.comparison": ["compare"],
    "hoomsde.analysis.growth_rate": ["growth"],
    "hoomsde.analysis.line_fit": ["fit_line"],
    "hoomsde.analysis.lyapunov_exponent": ["lyapunov"],
    "hoomsde.analysis.shots": ["histogram", "shot_statistics"],
    "hoomsde.checking": ["check"],
    "hoomsde.demonstration": ["demo"],
    "hoomsde.own_equations": ["custom"],
    "hoomsde.plots": ["plot"],
    "hoomsde.result": ["Result", "info", "open_result"],
    "hoomsde.runfile": ["Setup", "load", "setup", "template"],
    "hoomsde.running": ["run"],
    "hoomsde.stability_map": ["stability"],
    "hoomsde.sweeping": ["sweep"],
    "integrators": ["SDE", "SDEError", "dt", "t"],
}

__all__ = [
    "SDE", "HoomsdeWarning", "InputError", "Result", "SDEError", "Setup", "StorageError", "__version__",
    "check", "compare", "custom", "demo", "dt", "fit_line", "growth", "histogram", "info", "load", "lyapunov",
    "open_result", "plot", "run", "setup", "shot_statistics", "stability", "sweep", "t", "template", "theory",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module("hoomsde.theory")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(home), name)
    raise AttributeError(f"module 'hoomsde' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
