"""Spectra, zoomed on their lines."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hoomsde.analysis.line_fit import LineFit
from hoomsde.analysis.window import windowed_lorentzian
from hoomsde.plots.canvas import (
    COLOURS,
    MEASURED,
    along_x,
    curve,
    legend,
    level,
    log_if_wide,
    new_figure,
    plain,
    quantity,
)
from hoomsde.plots.lines import Band, bands_of
from hoomsde.results.result import Result


def spectrum_bands(result: Result, name: str) -> list[Band]:
    return bands_of(result.spectra[name], result.spectra[f"{name}_stderr"])


def sign_note(result: Result, name: str) -> str:
    """A second line for the frequency axis of that spectrum, if it is optical."""
    return "\nω > 0: below the laser" if result.setup.device and result.roles.is_optical(name) else ""


def frequency_axis(axes: Axes, result: Result, name: str, omega: np.ndarray, narrow: bool = False) -> np.ndarray:
    if narrow:
        axes.xaxis.set_major_locator(MaxNLocator(4))
    x = along_x(axes, omega, result.datasets["spectra/omega"].units, "ω")
    if narrow:
        axes.set_xlabel(axes.get_xlabel().replace(", from", ",\nfrom"))
    axes.set_xlabel(axes.get_xlabel() + sign_note(result, name))
    return x


def spectrum_label(result: Result, name: str) -> str:
    units = result.datasets[f"spectra/{name}"].units
    if name.startswith("homodyne_") and result.kind == "run":
        name = f"homodyne at {np.degrees(result.setup.output.homodyne[int(name.split('_')[1])]):.3g}°"
    return plain(f"spectrum of {name}") + {"s": " (1/Hz)", "1": " (quanta)" * (result.kind == "run")}.get(units, "")


def draw_spectrum(result: Result, name: str, bands: Sequence[Band], panels: Sequence[Axes]) -> None:
    """One band in each panel. The panels share their vertical axis, so that the lines can be compared."""
    density, error, shown = result.spectra[name], result.spectra[f"{name}_stderr"], []
    difference = result.group("difference/spectra").get(name)
    for axes, band in zip(panels, bands, strict=True):
        x = frequency_axis(axes, result, name, band.of(result.spectra["omega"]), len(bands) > 1)
        shown.append(band.of(density))
        label = None if difference is None else "run"
        curve(axes, x, shown[-1], band.of_error(error), color=MEASURED, linewidth=1, label=label)
        if difference is not None:
            curve(axes, x, band.of(density - difference), color=COLOURS[3], linewidth=1, label="twin")
        is_light = result.roles.is_output(name)
        if is_light and result.kind == "run" and result.attributes["noisy"] and shown[-1].min() < 2:
            level(axes, 0.5, "vacuum")
    log_if_wide(panels[0], *shown)
    panels[0].set_ylabel(spectrum_label(result, name))
    legend(panels[-1])


def fit_figure(fit: LineFit) -> Figure:
    result, variable, inside = fit.fitted
    omega, units = result.spectra["omega"], result.datasets["spectra/omega"].units
    line = windowed_lorentzian(omega[inside], fit.center, fit.width, 2 * np.pi / (omega[1] - omega[0]), fit.skew)
    figure = new_figure(7, 4.2, f"A line at {quantity(fit.center, units, 7)}, {quantity(fit.width, units)} wide")
    axes = figure.subplots()
    x, density = frequency_axis(axes, result, variable, omega[inside]), result.spectra[variable][inside]
    curve(axes, x, density, result.spectra[f"{variable}_stderr"][inside], color=MEASURED, linewidth=1, label="run")
    curve(axes, x, fit.floor + fit.area * line, color=COLOURS[3], label="fit")
    log_if_wide(axes, density)
    axes.set_ylabel(spectrum_label(result, variable))
    legend(axes)
    return figure
