"""A run beside its theories, with the residuals of the one that it should agree with."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hoomsde.analysis.agreement import Agreement
from hoomsde.analysis.comparison import Comparison
from hoomsde.analysis.measured import DATA
from hoomsde.plots.canvas import COLOURS, MEASURED, along_x, curve, legend, log_if_wide, new_figure, plain
from hoomsde.plots.lines import Band, bands_of
from hoomsde.plots.runs import title_of
from hoomsde.plots.spectra import frequency_axis, spectrum_label
from hoomsde.results.result import Result

_STYLES = {
    "moments": (COLOURS[0], "-"),
    "additive": (COLOURS[1], "--"),
    "linear": (COLOURS[2], "-."),
    "convolution": (COLOURS[3], "-"),
    "convolution-printed": (COLOURS[4], ":"),
}
_MOST_PANELS = 4
_NEAR = 3
"""A theory within this factor of the data may widen the axis."""


def _x(axes: Axes, result: Result, agreement: Agreement, band: Band) -> np.ndarray:
    if agreement.spectral:
        narrow = band.stop - band.start < len(agreement.axis)
        return frequency_axis(axes, result, agreement.variable, band.of(agreement.axis), narrow)
    return along_x(axes, agreement.axis, result.datasets["time"].units, "time")


def _whole(agreement: Agreement) -> Band:
    return Band(0, len(agreement.axis), 1)


def draw_agreements(axes: Axes, result: Result, agreements: Sequence[Agreement], band: Band | None = None) -> None:
    """One measured curve, and each theory of it. The data set the axis, with the theories that come near them."""
    first = agreements[0]
    band, of_data = band or _whole(first), first.theory == DATA
    x, near = _x(axes, result, first, band), [first.measured]
    style = {"color": "#999999", "linewidth": 3 if len(x) < 1500 else 1}
    label = "measured" if of_data else "Monte Carlo"
    curve(axes, x, band.of(first.measured), band.of_error(first.error), label=label, **style)
    for agreement in agreements:
        colour, dashes = _STYLES.get(agreement.theory, (COLOURS[0], "-"))
        label = f"{'run' if of_data else agreement.theory}: {agreement.verdict}"
        if agreement.predicted.max() > _NEAR * abs(first.measured).max():
            label += " (off scale)"
        else:
            near.append(agreement.predicted.clip(first.measured.min() / _NEAR if first.spectral else -np.inf))
        curve(axes, x, band.of(agreement.predicted), color=colour, linestyle=dashes, label=label)
    low, high = min(each.min() for each in near), max(each.max() for each in near)
    margin = 0.06 * (high - low) or 0.5
    axes.set_ylim(low - margin, high + 3 * margin)
    log_if_wide(axes, *near)
    axes.set_ylabel(spectrum_label(result, first.variable) if first.spectral else plain(first.variable))
    legend(axes, ncols=1)


def draw_residuals(axes: Axes, result: Result, agreement: Agreement, band: Band | None = None) -> None:
    band = (band or _whole(agreement))._replace(pooled=1)
    axes.axhspan(-2, 2, color=COLOURS[5], alpha=0.2, linewidth=0)
    curve(axes, _x(axes, result, agreement, band), band.of(agreement.residuals), color=MEASURED, linewidth=0.6)
    against = agreement.theory if agreement.spectral else "theory"
    axes.set_ylabel("data − run,\nin errors" if against == DATA else f"run −\n{against},\nin errors", fontsize="small")


def draw_difference(axes: Axes, result: Result, agreement: Agreement, band: Band) -> None:
    """Of a spectrum from its twin's."""
    path, x = f"difference/spectra/{agreement.variable}", _x(axes, result, agreement, band)
    axes.axhline(0, color="#999999", linewidth=0.6)
    curve(axes, x, band.of(result[path]), band.of_error(result[f"{path}_stderr"]), color=COLOURS[3], linewidth=0.8)
    axes.set_ylabel("run − twin", fontsize="small")


def comparison_figure(comparison: Comparison) -> Figure:
    """Spectra if there are any, zoomed on their lines; and otherwise the first occupations."""
    result, spectra = comparison.result, [a for a in comparison.agreements if a.spectral]
    curves = spectra or [
        a for a in comparison.agreements if a.measured.ndim == 1 and not a.variable.startswith("mean ")
    ]
    names = list(dict.fromkeys(a.variable for a in curves if not np.iscomplexobj(a.measured)))
    groups = [[a for a in curves if a.variable == name] for name in (names if spectra else names[:_MOST_PANELS])]
    figure = new_figure(10, (4.4 if len(groups) < 3 else 3.4) * max(len(groups), 1) + 0.5, title_of(result))
    if not groups:
        figure.text(0.5, 0.5, "No theory has a solution here.", horizontalalignment="center")
        return figure
    twinned = {difference.path for difference in comparison.differences}
    places = figure.add_gridspec(len(groups), 1)
    for k, group in enumerate(groups):
        first = group[0]
        zoomed = first.spectral and first.theory != DATA
        bands = bands_of(first.measured, first.error) if zoomed else [_whole(first)]
        strips = [draw_residuals, *[draw_difference] * (f"spectra/{first.variable}" in twinned)]
        grid = places[k].subgridspec(1 + len(strips), len(bands), height_ratios=[3, *[1] * len(strips)])
        panels = grid.subplots(sharex="col", sharey="row", squeeze=False)
        for band, (top, *below) in zip(bands, panels.T, strict=True):
            draw_agreements(top, result, group, band)
            for draw, axes in zip(strips, below, strict=True):
                draw(axes, result, first, band)
        if comparison.data and not comparison.data.calibrated:
            panels[0, 0].set_title(
                f"The data are divided by a fitted gain of {comparison.data.gain:.3g}", size="medium"
            )
        for axes in panels[0, :-1]:
            axes.get_legend().remove()
        for axes in panels.flat:
            axes.label_outer()
    return figure
