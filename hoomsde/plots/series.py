"""A run against time. A panel is offered only where its curves say something."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from hoomsde.plots.canvas import COLOURS, MEASURED, band, curve, estimate, legend, level, log_if_wide, plain, scaled
from hoomsde.plots.drives import draw_drives, is_pulsed
from hoomsde.plots.envelopes import draw_trend, is_clear, time_axis
from hoomsde.plots.spectra import sign_note
from hoomsde.results.result import Result

Panel = Callable[[Axes], None]
_MOST_CURVES = 8
_MOST_STATES = 4
_PATHS_SHOWN = 3


class Curve(NamedTuple):
    name: str
    values: np.ndarray
    error: np.ndarray
    settled: str = ""
    """Its average after settling, as text."""


def _stored(result: Result, path: str, name: str) -> Curve:
    return Curve(name, _while_any_remain(result, result[path]), result[f"{path}_stderr"])


def _while_any_remain(result: Result, values: np.ndarray) -> np.ndarray:
    return np.where(result["remaining"] > 0, values, np.nan)


def _names(result: Result, group: str) -> list[str]:
    return [name for name in result.group(group) if not name.endswith("_stderr")]


def is_scattered(result: Result) -> bool:
    """Whether there is an ensemble, with a spread about its mean."""
    return bool(result.attributes["noisy"] and result["remaining"][0] > 1)


def _average(result: Result, path: str, less: float = 0.0) -> str:
    if path not in result or result.attributes.get("unsettled") or is_pulsed(result):
        return ""
    return estimate(float(result[path]) - less, float(result[f"{path}_stderr"]))


def occupation(result: Result, mode: str) -> Curve:
    """About the mean field, wherever an ensemble shows what that is."""
    scattered, vacuum = is_scattered(result), result.roles.vacuum.get(mode, 0.0)
    if scattered and f"variance/{mode}" not in result:
        values = result.variance(mode)
        error = values / np.sqrt(np.maximum(result["remaining"] - 1, 1))
    else:
        _, values, error, _ = _stored(result, f"{'variance' if scattered else 'mean_square'}/{mode}", mode)
    settled = _average(result, f"{'settled_variance' if scattered else 'settled'}/{mode}", vacuum)
    return Curve(mode, _while_any_remain(result, values - vacuum), error, settled)


def _draw_curves(result: Result, curves: list[Curve], label: str, axes: Axes, mark: Any = None) -> None:
    """`mark` is a level and its name. Each mode keeps its colour from panel to panel."""
    time, roles = time_axis(axes, result), result.roles
    colours = dict(zip(dict.fromkeys(roles.mirrors + roles.modes), cycle(COLOURS), strict=False))
    shown = []
    for k, (name, values, error, settled) in enumerate(curves[:_MOST_CURVES]):
        colour = colours.get(name, COLOURS[(k + 3) % len(COLOURS)])
        text = plain(name) + f": {settled} once settled" * bool(settled)
        shown.append(draw_trend(axes, time, values, error, color=colour, label=text))
    if mark:
        level(axes, *mark)
    # Where a curve is lost in its noise, it does not stretch the axis.
    noise = min(float(np.nan_to_num(each.error).min()) for each in curves)
    log_if_wide(axes, *shown, *([np.array(mark[:1])] if mark else []), noise=noise)
    if axes.get_yscale() == "linear" and axes.get_ylim()[0] > 0:
        axes.set_ylim(0, 1.15 * axes.get_ylim()[1])
    axes.set_ylabel(label)
    legend(axes, title=f"{_MOST_CURVES} of {len(curves)}" if len(curves) > _MOST_CURVES else None)


def _occupations(result: Result) -> Iterator[Panel]:
    roles, scattered = result.roles, is_scattered(result)
    others = [name for name in roles.modes if name not in roles.mirrors + roles.cavities]
    quantum = [name for name in others if roles.vacuum.get(name)]
    for word, modes in ("phonons", roles.mirrors), ("photons", roles.cavities), ("quanta", quantum):
        curves = [occupation(result, mode) for mode in modes]
        # A cavity that holds only its vacuum needs no panel beside the mirror's.
        if word == "photons" and roles.mirrors:
            late = slice(0 if is_pulsed(result) else len(result.time) // 2, None)
            curves = [each for each in curves if is_clear(each.values[late], each.error[late])]
        if curves:
            yield partial(_draw_curves, result, curves, word + "\nabout the mean field" * scattered)
    for name in [name for name in others if name not in quantum][:_MOST_STATES]:
        if np.iscomplexobj(result.mean[name]):
            label = plain(f"variance of {name}" if scattered else f"|{name}|²")
            yield partial(_draw_curves, result, [occupation(result, name)], label)
        else:
            yield partial(_draw_real_state, result, name)


def _draw_real_state(result: Result, name: str, axes: Axes) -> None:
    time, mean, scattered = time_axis(axes, result), _while_any_remain(result, result.mean[name]), is_scattered(result)
    if scattered:
        for k, path in enumerate(result.trajectories.get(name, [])[:_PATHS_SHOWN]):
            curve(axes, time, path, color="#bbbbbb", linewidth=0.5, zorder=0, label=None if k else "single paths")
        spread = np.sqrt(result.variance(name).clip(0))
        band(axes, time, mean - spread, mean + spread, COLOURS[0])
    curve(axes, time, mean, color=COLOURS[0], label="mean ± standard deviation" if scattered else None)
    axes.set_ylabel(plain(name))
    legend(axes, ncols=2)


def _mean_fields(result: Result) -> Iterator[Panel]:
    """Those that rise or fall. The beat of continuous tones does not count."""
    curves = []
    for name in result.roles.modes:
        mean, error = abs(result.mean[name]), result.mean[f"{name}_stderr"]
        if not np.iscomplexobj(result.mean[name]) or not (mean > 6 * error).any():
            continue
        power, variance = _while_any_remain(result, mean**2), result.variance(name)
        pulsed, began_elsewhere = is_pulsed(result), _began_elsewhere(result)
        if (pulsed or began_elsewhere) and (np.nan_to_num(abs(power - power[0])) > 0.2 * power[0] + 2 * variance).any():
            curves.append(Curve(name, power, 2 * mean * error + 3 * error**2))
    if curves:
        yield partial(_draw_curves, result, curves, "quanta in\nthe mean field")


def _began_elsewhere(result: Result) -> bool:
    return result.kind == "custom" or result.setup.run.initial not in ("steady", "settled")


def _correlations(result: Result) -> Iterator[Panel]:
    vacuum = result.roles.vacuum
    squeezed = [_stored(result, f"squeezing/{name}", name) for name in _names(result, "squeezing") if vacuum.get(name)]
    if squeezed := [each for each in squeezed if is_clear(0.5 - each.values, each.error, bias=1.5)]:
        yield partial(_draw_curves, result, squeezed, "least variance\nof a quadrature", mark=(0.5, "vacuum"))
    pairs = [_stored(result, f"entanglement/{p}", p.replace("/", " with ")) for p in _names(result, "entanglement")]
    if pairs := [each for each in pairs if is_clear(each.values, each.error, bias=2.5)]:
        yield partial(_draw_negativity, result, sorted(pairs, key=lambda each: -np.nanmax(each.values)))
    coherences = []
    for name in _names(result, "g2"):
        _, values, error, _ = _stored(result, f"g2/{name}", name)
        known = np.nan_to_num(error, nan=np.inf) < 0.3 * np.maximum(abs(values), 1)  # a nearly empty mode has no g²
        if known.mean() > 0.05:
            coherences.append(
                Curve(name, np.where(known, values, np.nan), error, _average(result, f"settled_g2/{name}"))
            )
    if coherences:
        yield partial(_draw_curves, result, coherences, "g²(0)", mark=(1.0, "coherent"))


def _draw_negativity(result: Result, pairs: list[Curve], axes: Axes) -> None:
    _draw_curves(result, pairs, "logarithmic\nnegativity", axes)
    axes.set_yscale("linear")
    axes.set_ylim(0, 1.25 * max(np.nanmax(each.values + each.error) for each in pairs))


def _draw_remaining(result: Result, axes: Axes) -> None:
    curve(axes, time_axis(axes, result), result["remaining"], color=MEASURED)
    axes.set(ylabel="trajectories left", ylim=(0, None))


def _draw_spectrogram(result: Result, name: str, axes: Axes) -> None:
    omega, density = result.datasets["spectrogram/omega"], result[f"spectrogram/{name}"]
    if not result.attributes["noisy"] or np.isnan(density).all():
        density = result["spectrogram/coherent"]
    factor, label = scaled(omega.values, omega.units, "ω")
    top = float(np.nanmax(density)) or 1.0
    norm = LogNorm(max(float(np.nanmin(density)), 1e-6 * top), top, clip=True)
    image = axes.pcolormesh(
        time_axis(axes, result, "spectrogram/time"), omega.values / factor, density.T, norm=norm, rasterized=True
    )
    axes.set_ylabel(label + sign_note(result, name))
    axes.figure.colorbar(image, cax=axes.inset_axes((1.01, 0, 0.02, 1)), label=plain(f"spectrogram of {name}"))


def time_panels(result: Result) -> list[Panel]:
    panels: list[Panel] = [partial(draw_drives, result)] if is_pulsed(result) else []
    panels += _occupations(result)
    if is_scattered(result):
        panels += [*_mean_fields(result), *_correlations(result)]
    if len(result["escape/time"]):
        panels.append(partial(_draw_remaining, result))
    fields = [name for name in _names(result, "spectrogram") if name not in ("time", "omega", "coherent")]
    return panels + [partial(_draw_spectrogram, result, name) for name in fields]
