"""Matplotlib figures of results and analyses."""

import os

from matplotlib.figure import Figure

from hoomsde.analysis.grids import GridSummary
from hoomsde.analysis.headlines import Headlines
from hoomsde.analysis.theory_maps import TheorySummary
from hoomsde.common.report import as_html
from hoomsde.plots.canvas import figure_path
from hoomsde.plots.grids import stability_figure, sweep_figure
from hoomsde.plots.runs import run_figure
from hoomsde.plots.theory_maps import theory_figure
from hoomsde.results.result import Result, Source, as_result

_FIGURES = {"sweep": sweep_figure, "stability": stability_figure, "theory": theory_figure}
_REPORTS = {"sweep": GridSummary, "stability": GridSummary, "theory": TheorySummary}


def plot(source: Source, path: str | os.PathLike[str] | None = None) -> Figure:
    """The figure of any result, or of the file of that name. With a `path` it is saved, as PNG, PDF or SVG."""
    target, result = None if path is None else figure_path(path), as_result(source)
    figure = _FIGURES.get(result.kind, run_figure)(result)
    if target:
        figure.savefig(target)
    return figure


def for_notebook(result: Result) -> str:
    """What its command prints, what the run warned of, and its figure."""
    report = _REPORTS.get(result.kind, Headlines)(result)
    return as_html([*report.sections(), *(f"Warning: {message}" for message in result.warnings)], plot(result))
