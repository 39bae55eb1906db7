"""Maps of linear theory: a panel for each quantity, with the unstable points marked."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from hoomsde.analysis.theory_maps import mapped_quantities
from hoomsde.plots.canvas import COLOURS, level, log_if_wide, new_figure, plain, spans_decades
from hoomsde.plots.grids import cells, edges_around, place
from hoomsde.results.result import Result

_UNSTABLE = "#c8c8c8"
_VACUUM = 0.5
_MOST_PANELS = 6
_COLUMNS = 3
_HIGHEST_SHOWN = 99
"""A percentile. Next to a threshold an occupation diverges, and would take all the colours."""


def theory_figure(result: Result) -> Figure:
    """Over the first two axes; further axes are held at their first value."""
    labels = result.datasets["summary/stable"].axes
    held = (slice(None),) * min(len(labels), 2) + (0,) * (len(labels) - 2)
    stable = result["summary/stable"][held] > 0
    title = "Linear theory, about the mean field"
    title += "".join(f", {label.removeprefix('axes/')} = {result[label][0]}" for label in labels[2:])

    shown = _worth_showing(result)
    columns = 2 if len(shown) == 4 else min(len(shown), _COLUMNS)
    rows = -(-len(shown) // columns)
    figure = new_figure(4.8 * columns + 0.5, 3.8 * rows + 0.8, title)
    for number, (path, name) in enumerate(shown.items(), 1):
        axes = figure.add_subplot(rows, columns, number)
        draw = _draw_map if stable.ndim == 2 else _draw_curve
        draw(axes, result, labels[:2], result[path][held], stable, squeezing="/squeezing/" in path)
        axes.set_title(plain(name))
    if not stable.all():
        figure.legend(handles=[Patch(color=_UNSTABLE, label="unstable")], loc="outside lower center", frameon=False)
    return figure


def _worth_showing(result: Result) -> dict[str, str]:
    """The mirrors' occupations; and any squeezing or entanglement that the map has somewhere."""
    occupied = result.roles.mirrors or result.roles.modes
    shown = {}
    for path, label in mapped_quantities(result).items():
        _, kind, name = path.split("/", 2)
        if kind == "occupation":
            wanted = name in occupied
        elif kind == "squeezing":
            wanted = bool(result.roles.vacuum.get(name) and (result[path] < 0.999 * _VACUUM).any())
        else:
            wanted = bool((result[path] > 0).any())
        if wanted:
            shown[path] = label
    return dict(list(shown.items())[:_MOST_PANELS])


def _draw_map(
    axes: Axes, result: Result, labels: Sequence[str], values: np.ndarray, stable: np.ndarray, squeezing: bool
) -> None:
    cells(axes, result, labels, np.where(stable, np.nan, 1.0), cmap=ListedColormap([_UNSTABLE]))
    if not stable.any():
        return
    least = values[stable].min()
    highest = np.percentile(values[stable], _HIGHEST_SHOWN) if least > 0 else values[stable].max()
    if squeezing and least < _VACUUM:  # only what lies below the vacuum is of interest
        highest = _VACUUM
    norm = LogNorm(least, highest) if spans_decades(np.array([least, highest])) else Normalize(least, highest)
    image = cells(axes, result, labels, values, norm=norm)
    beyond = "max" if values[stable].max() > highest else "neither"
    axes.figure.colorbar(image, ax=axes, extend=beyond, label="the vacuum has ½" if squeezing else "")


def _draw_curve(
    axes: Axes, result: Result, labels: Sequence[str], values: np.ndarray, stable: np.ndarray, squeezing: bool
) -> None:
    x = place(axes, "x", result, labels[0])
    order = np.argsort(x)
    axes.plot(x[order], values[order], ".-" if len(x) <= 50 else "-", color=COLOURS[0])
    edges = edges_around(x[order], axes.get_xscale() == "log")
    for first, stop in np.flatnonzero(np.diff(~stable[order], prepend=False, append=False)).reshape(-1, 2):
        axes.axvspan(edges[first], edges[stop], color=_UNSTABLE, linewidth=0)
    axes.set_xlim(edges[0], edges[-1])
    if squeezing:
        level(axes, _VACUUM, "vacuum")
        axes.legend(fontsize="small")
    log_if_wide(axes, values)
