"""A time-domain Langevin simulator for cavity optomechanics.

The names below, and those of `hoomsde.theory`, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hoomsde.common.shadowing import refuse_hidden_integrators
from hoomsde.errors import HoomsdeWarning, InputError, StorageError
from hoomsde.version import __version__

if TYPE_CHECKING:
    from hoomsde import theory
    from hoomsde.analysis.comparison import compare
    from hoomsde.analysis.counts import counts
    from hoomsde.analysis.growth_rate import growth
    from hoomsde.analysis.line_fit import fit_line
    from hoomsde.analysis.lyapunov_exponent import lyapunov
    from hoomsde.analysis.shots import histogram, shot_statistics
    from hoomsde.device.operators import operator
    from hoomsde.plots import plot
    from hoomsde.results.result import Result, info, open_result
    from hoomsde.runfile import Setup, load, setup, template
    from hoomsde.runfile.own_equations import custom
    from hoomsde.studies.check import check
    from hoomsde.studies.code import code
    from hoomsde.studies.demo import demo
    from hoomsde.studies.response import response
    from hoomsde.studies.run import run
    from hoomsde.studies.stability import stability
    from hoomsde.studies.sweep import sweep
    from hoomsde.studies.theory_map import theory_map
    from integrators import SDE, SDEError, dt, t

refuse_hidden_integrators()

# Imported at first use, so that the command line answers at once.
_HOMES = {
    "hoomsde.analysis.comparison": ["compare"],
    "hoomsde.analysis.counts": ["counts"],
    "hoomsde.analysis.growth_rate": ["growth"],
    "hoomsde.analysis.line_fit": ["fit_line"],
    "hoomsde.analysis.lyapunov_exponent": ["lyapunov"],
    "hoomsde.analysis.shots": ["histogram", "shot_statistics"],
    "hoomsde.studies.check": ["check"],
    "hoomsde.studies.code": ["code"],
    "hoomsde.studies.demo": ["demo"],
    "hoomsde.runfile.own_equations": ["custom"],
    "hoomsde.device.operators": ["operator"],
    "hoomsde.plots": ["plot"],
    "hoomsde.results.result": ["Result", "info", "open_result"],
    "hoomsde.runfile": ["Setup", "load", "setup", "template"],
    "hoomsde.studies.response": ["response"],
    "hoomsde.studies.run": ["run"],
    "hoomsde.studies.stability": ["stability"],
    "hoomsde.studies.sweep": ["sweep"],
    "hoomsde.studies.theory_map": ["theory_map"],
    "integrators": ["SDE", "SDEError", "dt", "t"],
}

__all__ = [
    "SDE", "HoomsdeWarning", "InputError", "Result", "SDEError", "Setup", "StorageError", "__version__",
    "check", "code", "compare", "counts", "custom", "demo", "dt", "fit_line", "growth", "histogram", "info", "load",
    "lyapunov", "open_result", "operator", "plot", "response", "run", "setup", "shot_statistics", "stability", "sweep",
    "t", "template", "theory", "theory_map",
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
