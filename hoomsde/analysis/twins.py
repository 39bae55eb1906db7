"""What a run differs by from its twin, and which twins have an exact theory."""

from dataclasses import dataclass

import numpy as np

from hoomsde.analysis.agreement import critical_ratio, over_bands
from hoomsde.common.text_table import number, with_error
from hoomsde.models import build_model
from hoomsde.models.quantities import Quantity
from hoomsde.results.result import Result
from hoomsde.runfile import Setup
from hoomsde.theory.spectra import is_mean_field_hierarchy, theories_for


@dataclass(frozen=True)
class Difference:
    """Of the dataset `path`. For a spectrum it is the mean over the band at `omega` in which it stands clearest."""

    path: str
    value: float
    stderr: float
    relative: float | None
    resolved: bool
    omega: float | None

    def row(self) -> list[str]:
        place = "" if self.omega is None else f" near ω = {self.omega:.5g}"
        resolved = "yes" if self.resolved else "no"
        return [self.path + place, with_error(self.value, self.stderr), number(self.relative), resolved]


def differences(result: Result) -> list[Difference]:
    found, stored = [], result.group("difference")
    for group in "settled_variance", "settled", "spectra":
        for path in (path for path in stored if path.startswith(f"{group}/") and f"{path}_stderr" in stored):
            error = np.atleast_1d(stored[f"{path}_stderr"])
            (values, errors), (own, _) = (over_bands(np.atleast_1d(x), error) for x in (stored[path], result[path]))
            k = np.argmax(abs(values) / np.maximum(errors, 1e-12 * abs(own) + 1e-300))
            resolved = abs(values[k]) > critical_ratio(len(values), result["remaining"][-1]) * errors[k]
            relative = float(values[k] / own[k]) if own[k] else None
            omega = float(over_bands(result["spectra/omega"], error)[0][k]) if group == "spectra" else None
            found.append(Difference(path, float(values[k]), float(errors[k]), relative, bool(resolved), omega))
    return found


def exact_theory(setup: Setup, quantity: Quantity) -> str | None:
    """The theory, if any, that solves the setup's own model."""
    model, first = build_model([setup]), theories_for(setup, quantity)[0]
    if model.hints.shares_stability and not model.hints.bounded:
        return "linear"
    return first if is_mean_field_hierarchy(setup.model) and first != "linear" else None
