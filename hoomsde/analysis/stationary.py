"""A run's spectra and settled occupations beside the stationary theories."""

import numpy as np

from hoomsde.analysis.agreement import ALLOWANCE, Agreement, Estimate, judge_series, judge_spectrum
from hoomsde.analysis.in_time import about_the_mean, mirrors_first
from hoomsde.analysis.twins import exact_theory
from hoomsde.analysis.window import seen_through_window
from hoomsde.engine.observers.segments import independent_segments
from hoomsde.errors import InputError
from hoomsde.models import Model
from hoomsde.models.quantities import known_quantities
from hoomsde.results.result import Result
from hoomsde.runfile import Setup
from hoomsde.theory.reporting import occupations
from hoomsde.theory.spectra import quantity_of, theories_for, theory_spectrum


class Stationary:
    """Once the run has `settled`, a twin's exact value plus the difference is the better estimate of its own."""

    def __init__(self, result: Result, settled: bool) -> None:
        self._result, self._count = result, int(result["remaining"][-1])
        whole = self._count == result["remaining"][0] > 1  # survivors alone are a biased sample
        self._twin = result.setup.as_twin() if result.setup.twin and settled and whole else None
        self.undefined: dict[str, str] = {}
        self.notes: list[str] = []

    def spectra(self) -> list[Agreement]:
        result, setup, agreements = self._result, self._result.setup, []
        omega, span = result["spectra/omega"], setup.duration - (setup.run.settle or 0)
        segments = max(int(span * (omega[1] - omega[0]) / np.pi) - 1, 1)
        for name in result.spectrum_names:
            path, quantity = f"spectra/{name}", quantity_of(setup, name)
            estimate, least_error = self._own(path), 1 / np.sqrt(independent_segments(segments) * self._count)
            if self._twin and f"difference/{path}" in result:
                exact = exact_theory(self._twin, quantity)
                if exact and (known := self._seen(self._twin, exact, name)) is not None:
                    estimate, least_error = self._through_twin(path, known, exact), 0.0
            for theory in theories_for(setup, quantity):
                if (predicted := self._seen(setup, theory, name)) is not None:
                    agreements.append(judge_spectrum(name, theory, omega, estimate, predicted, least_error))
        return agreements

    def occupations(self, model: Model) -> list[Agreement]:
        """`model` is the untruncated one."""
        try:
            predicted = occupations(model)
        except InputError as why:
            self.undefined["linear"] = str(why)
            return []
        output = self._result.setup.output
        known = known_quantities(model.variables, model.mirrors, output.source, output.homodyne)
        agreements = []
        for name in mirrors_first(self._result):
            path, vacuum = f"settled_variance/{name}", model.vacuum.get(name, 0)
            variance, error = self._own(path)
            twin = self._twin if f"difference/{path}" in self._result else None
            if twin and exact_theory(twin, known[name]) == "linear":
                variance, error = self._through_twin(path, predicted[name] + vacuum, "linear")
            label, estimate = about_the_mean(self._result, name), (np.array(variance - vacuum), np.array(error))
            expected, allowance = np.array(predicted[name]), ALLOWANCE * (predicted[name] + vacuum)
            agreements.append(judge_series(label, "linear", np.array(0), estimate, expected, allowance, self._count))
        return agreements

    def _own(self, path: str) -> Estimate:
        return self._result[path], self._result[f"{path}_stderr"]

    def _through_twin(self, path: str, exact: np.ndarray | float, theory: str) -> Estimate:
        difference, error = self._own(f"difference/{path}")
        gain = np.median(self._own(path)[1]) / max(np.median(error), 1e-300)
        if not gain > 1:
            return self._own(path)
        self.notes.append(
            f"The run's {path} is taken as the twin's exact one (\"{theory}\") plus the difference, "
            "with the difference's error" + (f", which is {gain:.3g} times less." if gain < 1e12 else ".")
        )
        return exact + difference, error

    def _seen(self, setup: Setup, theory: str, name: str) -> np.ndarray | None:
        try:
            spectrum = theory_spectrum(setup, theory, quantity_of(setup, name))
            predicted = seen_through_window(spectrum, self._result["spectra/omega"])
        except InputError as why:
            self.undefined[theory] = str(why)
            return None
        if not predicted.min() > 0:
            self.undefined[theory] = f"it gives {name} no fluctuations"
            return None
        return predicted


def unsteadiness(result: Result) -> str:
    """A message if a variance itself shows that the run had not settled, whatever linear theory expected."""
    count, after = result["remaining"][-1], result.time >= result.time[0] + (result.setup.run.settle or 0)
    for name in mirrors_first(result) if count > 1 and after.sum() >= 4 else ():
        early, *_, late = (part.mean() for part in np.array_split(result.variance(name)[after], 4))
        if abs(early - late) > (0.02 + 6 / np.sqrt(count)) * max(early, late):
            return (
                f"The run has not settled: after run.settle the variance of {name} goes from {early:.4g} "
                f"to {late:.4g}. Lengthen run.settle and run.duration."
            )
    return ""
