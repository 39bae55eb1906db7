"""Sweeps and stability maps."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import ListedColormap, LogNorm, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hoomsde.analysis.grids import occupations_of
from hoomsde.plots.canvas import COLOURS, MEASURED, log_if_wide, new_figure, plain, scaled, spans_decades
from hoomsde.plots.spectra import sign_note
from hoomsde.results.result import Result
from hoomsde.theory.stability import CLASSES_BY_MODEL

_MOST_CURVES = len(COLOURS)
_MOST_PANELS = 3
_CATEGORIES = ListedColormap([COLOURS[5], "#F0E442", COLOURS[3], COLOURS[1]])
"""Blue is stable and nothing else, here as among the growth rates."""


def place(axes: Axes, side: str, result: Result, path: str) -> np.ndarray:
    """Labels the side "x" or "y" with an axis of the grid, and returns the coordinates along it."""
    values, label = result[path], path.removeprefix("axes/").replace("spectra/omega", "ω")
    if values.dtype.kind == "U":
        ticks = {f"{side}ticks": np.arange(len(values)), f"{side}ticklabels": list(map(plain, values))}
        axes.set(**ticks, **{f"{side}label": plain(label)})
        return np.arange(len(values))
    factor, label = scaled(values, result.datasets[path].units, label)
    geometric = (
        len(values) > 2 and values.min() > 0 and np.allclose(values[1:] / values[:-1], values[1] / values[0], rtol=1e-6)
    )
    axes.set(**{f"{side}label": label, f"{side}scale": "log" if geometric else "linear"})
    return values / factor


def edges_around(centres: np.ndarray, logarithmic: bool) -> np.ndarray:
    """The edges of cells about ascending `centres`, halfway between them on that kind of axis."""
    if logarithmic:
        return np.exp(edges_around(np.log(centres), logarithmic=False))
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    wider = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (wider[1:] + wider[:-1]) / 2


def cells(axes: Axes, result: Result, labels: Sequence[str], values: np.ndarray, **style: Any) -> QuadMesh:
    """Draws `values` as coloured cells, over the two axes of the grid that `labels` name."""
    edges, order = [], []
    for side, label in zip("xy", labels, strict=True):
        centres = place(axes, side, result, label)
        order.append(np.argsort(centres))
        edges.append(edges_around(np.sort(centres), getattr(axes, f"get_{side}scale")() == "log"))
    return axes.pcolormesh(*edges, values[np.ix_(*order)].T, rasterized=True, **style)


def sweep_figure(result: Result) -> Figure:
    """Occupations over the first two axes; further axes are held at their first value."""
    labels, pulsed = result.datasets["summary/plan"].axes, result.setup.pulsed
    held = (slice(None),) * min(len(labels), 2) + (0,) * (len(labels) - 2)
    title = "At the end of the run" if pulsed else "Averaged from run.settle on"
    title += "".join(f", {label.removeprefix('axes/')} = {result[label][0]}" for label in labels[2:])
    with_spectra = len(labels) == 1 and "spectra/omega" in result
    shown = occupations_of(result)
    if len(shown) > 2:  # the static displacement would hide cooling
        shown = dict([(path, name) for path, name in shown.items() if not path.endswith("phonons")][:_MOST_PANELS])
    figure = new_figure(5 * (len(shown) + with_spectra) + 0.5, 4.4, title)
    panels = figure.subplots(1, len(shown) + with_spectra, squeeze=False)[0]
    for axes, (path, name) in zip(panels, shown.items(), strict=False):
        values, errors, name = result[path][held], result[f"{path}_stderr"][held], plain(name)
        if values.ndim == 2 and min(values.shape) > _MOST_CURVES:
            norm = LogNorm() if spans_decades(values) else None
            figure.colorbar(cells(axes, result, labels[:2], values, norm=norm), label=name)
        else:
            _draw_curves(axes, result, labels[:2], values, errors)
            axes.set_ylabel(name)
    if with_spectra:
        name = result.spectrum_names[0]
        image = cells(panels[-1], result, (labels[0], "spectra/omega"), result.spectra[name], norm=LogNorm())
        panels[-1].set_ylabel(panels[-1].get_ylabel() + sign_note(result, name))
        figure.colorbar(image, label=plain(f"spectrum of {name}"))
    return figure


def _draw_curves(axes: Axes, result: Result, labels: Sequence[str], values: np.ndarray, errors: np.ndarray) -> None:
    if values.ndim == 2 and values.shape[0] < values.shape[1]:
        labels, values, errors = labels[::-1], values.T, errors.T
    x = place(axes, "x", result, labels[0])
    order = np.argsort(x)
    names = result[labels[1]] if values.ndim == 2 else [None]
    for name, y, error, colour in zip(names, np.atleast_2d(values.T), np.atleast_2d(errors.T), COLOURS, strict=False):
        label = f"{name:.4g}" if isinstance(name, float) else name and plain(name)
        axes.errorbar(x[order], y[order], error[order], fmt=".-", color=colour, linewidth=1, label=label)
    log_if_wide(axes, values.ravel())
    if values.ndim == 2:
        units = result.datasets[labels[1]].units
        axes.legend(title=labels[1].removeprefix("axes/") + f" ({units})" * (units != "1"), fontsize="small")


def stability_figure(result: Result) -> Figure:
    labels, branches = result.datasets["bistable"].axes, ["lower", "upper"] if result["bistable"].any() else ["lower"]
    titles = {
        "class": "the paper's classes, from linear4 and ho5",
        "outcome": f"nonlinear, followed for {result.attributes['periods']:g} periods",
    }
    kinds = [kind for kind in titles if f"lower/{kind}" in result]
    figure = new_figure(5 * (1 + len(kinds)) + 1, 4 * len(branches) + 1.2)
    rows = figure.subplots(len(branches), 1 + len(kinds), squeeze=False, sharex=True, sharey=True)
    for row, branch in zip(rows, branches, strict=True):
        _draw_rates(row[0], result, labels, branch)
        for axes, kind in zip(row[1:], kinds, strict=True):
            cells(axes, result, labels, result[f"{branch}/{kind}"], cmap=_CATEGORIES, vmin=-0.5, vmax=3.5, zorder=0)
            axes.set_title(titles[kind])
            named = enumerate(CLASSES_BY_MODEL if kind == "class" else json.loads(result.attributes["outcomes"]))
            handles: list[Any] = [Patch(facecolor=_CATEGORIES(k), edgecolor="#888888", label=x) for k, x in named]
            handles += _draw_outlines(axes, result, labels, branch) if kind == "class" else []
            if branch == branches[-1]:
                axes.legend(handles=handles, fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2)
    for axes in rows.flat:
        axes.label_outer()
    return figure


def _draw_rates(axes: Axes, result: Result, labels: Sequence[str], branch: str) -> None:
    """Colours are linear up to about the typical rate, which is the mirror's own damping, and logarithmic beyond."""
    rates = result[f"{branch}/rate/{'linear4' if f'{branch}/class' in result else 'linear'}"]
    sizes = abs(rates[np.isfinite(rates) & (rates != 0)])
    low, high = np.log10([np.median(sizes), sizes.max()]) if len(sizes) else (0.0, 0.0)
    low, high = np.floor(low), np.floor(high) + 1
    norm, ticks = (
        SymLogNorm(10**low, vmin=-(10**high), vmax=10**high),
        10 ** np.arange(high, low, -np.ceil((high - low) / 4)),
    )
    image = cells(axes, result, labels, rates, norm=norm, cmap="RdBu_r")
    axes.figure.colorbar(image, ax=axes, label="growth rate" + " (1/s)" * result.si, ticks=[*-ticks, 0, *ticks])
    axes.set_title(f"{branch} branch: the linearised equations")


def _draw_outlines(axes: Axes, result: Result, labels: Sequence[str], branch: str) -> list[Line2D]:
    x, y = (place(axes, side, result, label) for side, label in zip("xy", labels, strict=True))
    regions: dict[str, tuple[np.ndarray, str, Any]] = {
        "critical photon number": (result[f"{branch}/above_critical"] > 0, MEASURED, "--"),
        "ho7 unstable": (result[f"{branch}/rate/ho7"] > 0, COLOURS[2], "-"),
        "ho3 unstable": (result[f"{branch}/rate/ho3"] > 0, COLOURS[4], "-"),
    }
    for region, colour, dashes in regions.values():
        if min(region.shape) > 1 and region.any() and not region.all():
            axes.contour(x, y, region.T, [0.5], colors=colour, linestyles=dashes, linewidths=1)
    return [Line2D([], [], color=colour, linestyle=dashes, label=name) for name, (_, colour, dashes) in regions.items()]
