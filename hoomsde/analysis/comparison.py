"""A run beside each theory that applies to it, beside its twin, or beside a measured spectrum."""

from dataclasses import asdict, dataclass, field
from typing import Any

from hoomsde.analysis.agreement import Agreement
from hoomsde.analysis.in_time import compare_in_time
from hoomsde.analysis.measured import Measurement, compare_with_data
from hoomsde.analysis.stationary import Stationary, unsteadiness
from hoomsde.analysis.twins import Difference, differences
from hoomsde.common.paths import FilePath
from hoomsde.common.report import Report, Section
from hoomsde.common.text_table import number, with_error
from hoomsde.errors import InputError, Warnings
from hoomsde.results.result import Result, Source, single_run
from hoomsde.theory.spectra import untruncated


@dataclass
class Comparison(Report):
    """`comparison["moments"]` is that theory's agreement; `comparison["b", "linear"]` names the variable too."""

    drawn_by = "hoomsde.plots.comparisons:comparison_figure"

    result: Result
    kind: str
    """"spectra"; "time" for a run set beside the covariance equations; or "data"."""
    agreements: list[Agreement] = field(default_factory=list)
    occupations: list[Agreement] = field(default_factory=list)
    """Beside spectra: each mode's settled quanta about the mean."""
    differences: list[Difference] = field(default_factory=list)
    """The run less its twin."""
    data: Measurement | None = None
    undefined: dict[str, str] = field(default_factory=dict)
    """Theories that give no number here, and why."""
    notes: list[str] = field(default_factory=list)
    warnings: Warnings = field(default_factory=Warnings)

    def __getitem__(self, key: str | tuple[str, str]) -> Agreement:
        every = self.agreements + self.occupations
        for agreement in every:
            if key in (agreement.theory, agreement.variable, (agreement.variable, agreement.theory)):
                return agreement
        raise KeyError(f"{key} is none of {[(a.variable, a.theory) for a in every]}")

    def as_dict(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "comparisons": [agreement.as_dict() for agreement in self.agreements],
            "occupations": [agreement.as_dict() for agreement in self.occupations],
            "differences": [asdict(difference) for difference in self.differences],
            "data": self.data._asdict() if self.data else None,
            "undefined": self.undefined,
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def sections(self) -> list[Section]:
        tables = {
            ("settled", "run", "linear theory", "verdict"): [
                [a.variable, with_error(float(a.measured), float(a.error)), f"{float(a.predicted):.6g}", a.verdict]
                for a in self.occupations
            ],
            ("variable", "theory", "misfit / error", "largest ratio", "verdict"): [
                [a.variable, a.theory, number(a.misfit), number(a.largest_ratio), a.verdict] for a in self.agreements
            ],
            ("run − twin", "difference", "of the run's", "resolved"): [d.row() for d in self.differences],
        }
        remarks = [*(f"{theory}: {why}" for theory, why in self.undefined.items()), *self.notes]
        if any(a.spectral and a.verdict == "too noisy to tell" for a in self.agreements):
            remedy = "Average the data for longer, or raise" if self.data else "Raise"
            remarks.append(f"The errors could hide a wrong level or line width. {remedy} run.trajectories.")
        return [*tables.items(), "\n".join(remarks)]


def compare(
    source: Source, data: FilePath | None = None, *, variable: str | None = None, columns: list[str] | None = None
) -> Comparison:
    """Sets a result, or the file of that name, beside theory. No curve of theory is scaled, shifted or fitted.

    Spectra about a fixed point or an orbit meet the stationary theories, as seen through the same window. Any other
    run meets the linearised equations in time.

    With `data`, the run's spectrum of `variable` meets the one in that CSV file instead. `columns` stand in for its
    header, as in ["frequency (MHz)", "power (dBm)"].
    """
    result = single_run(source)
    comparison = Comparison(result, "time")
    for message in result.warnings:
        comparison.warnings.add(message)
    if data is not None:
        agreement, comparison.data, comparison.notes = compare_with_data(result, data, variable, columns)
        comparison.kind, comparison.agreements = "data", [agreement]
        return comparison
    if variable or columns:
        raise InputError("variable and columns describe a measured spectrum. Give its file as data, or remove them.")

    comparison.differences = differences(result)
    lasting = result.spectrum_names and result.attributes["noisy"] and not result.setup.pulsed
    if lasting and (model := untruncated(result.setup)).operating_point.orbits is not None:
        if doubt := unsteadiness(result):
            comparison.warnings.add(doubt)
        theory = Stationary(result, settled=not (doubt or result.attributes.get("unsettled")))
        comparison.kind, comparison.undefined, comparison.notes = "spectra", theory.undefined, theory.notes
        comparison.agreements, comparison.occupations = theory.spectra(), theory.occupations(model)
    elif result.spectrum_names:
        comparison.undefined["spectra"] = "they have a theory only with noise, about a fixed point or an orbit"
    if comparison.kind == "time" or "covariance" in result:
        try:
            comparison.agreements += compare_in_time(result)
        except InputError as why:
            comparison.undefined["in time"] = str(why)
    return comparison
