"""Which spectra a run takes, over which band, and with what segments."""

import math
from contextlib import suppress

import numpy as np

from hoomsde.engine.observers import decimation
from hoomsde.engine.observers.segments import Segments
from hoomsde.engine.observers.welch import Band
from hoomsde.errors import InputError, Warnings
from hoomsde.models import Model
from hoomsde.models.quantities import Quantity
from hoomsde.models.streams import source_of
from hoomsde.planning.advice import keys, rounded
from hoomsde.planning.lines import Lines, carrier_of
from hoomsde.planning.timing import MOST_SAMPLES, parts_of
from hoomsde.runfile.section import find_name
from hoomsde.runfile.settings import Zoom
from integrators import SDEError
from integrators.stepping.ensemble import Clock

SHORTEST_SEGMENT = 8
TAIL_ERROR = 0.0052

_LIFETIMES_WANTED = 100
_LIFETIMES_NEEDED = 40
"""Segment time × linewidth. The window lowers a peak by 53 over its square: 0.5 % at 100 and 3 % at 40."""
_OUT_OF_REACH = 1000
"""A run that falls so many times short of resolving a line is not meant to."""
_WIDTHS_ZOOMED = 40
_ALIAS_ERROR = 2e-3


def choose_quantities(model: Model, in_sweep: bool) -> list[Quantity]:
    output, known = model.setup.output, model.quantities
    names = output.spectra
    if names is None:
        unasked = model.noisy and bool(model.setup.device) and not (in_sweep or model.setup.pulsed)
        names = model.outputs if unasked or output.zoom or output.segment else ()
        if model.averaged:  # its samples have no lines
            names = tuple(name for name in names if source_of(model.problem.sde, name) != name)
    for name in names:
        if not find_name(name, known):
            raise InputError(f'output.spectra: this model has no "{name}". It has {", ".join(known)}.')
    found = [*(find_name(name, known) for name in names), *(f"homodyne_{k}" for k in range(len(output.homodyne)))]
    return [known[str(name)] for name in dict.fromkeys(found)]


def strong_lines(model: Model, quantity: Quantity, lines: Lines) -> np.ndarray:
    """The sharp lines of a spectrum at the first point, the highest first where linear theory can tell."""
    found = lines.modes[0][np.argsort(-lines.modes[0].real, kind="stable")]
    point = model.operating_point
    by_theory = model.shares_stability and model.noisy and lines.stable and not model.averaged
    if by_theory and quantity.source in point.problem.sde.layout.names:
        with suppress(InputError, SDEError):
            found = point.fluctuations().lines(quantity.source, quantity.weights)
    return found


def zoom_on(line: complex, duration: float) -> Zoom:
    return Zoom(line.imag, max(-2 * line.real * _WIDTHS_ZOOMED, 2 * np.pi * 256 / duration))


def choose_zoom(model: Model, quantities: list[Quantity], lines: Lines, exact: bool) -> Zoom | None:
    """Steps that pass over the oscillations would be wasted on a band that holds them all, so they get a zoom."""
    setup = model.setup
    if setup.output.zoom or not quantities or not (exact or model.averaged):
        return setup.output.zoom
    interval, needed = setup.run.sample_interval, np.pi / 2 / max(model.scales.least_band, lines.sharp_band, 1e-300)
    too_sparse = (interval or setup.duration / MOST_SAMPLES["spectra"]) > needed
    chosen_band = interval is not None and setup.output.spectra is not None
    if not (model.averaged or (too_sparse and not chosen_band and not setup.pulsed)):
        return None
    found = strong_lines(model, quantities[0], lines)
    return zoom_on(found[0], setup.duration) if len(found) else None


def can_mix(model: Model, quantities: list[Quantity], zoom: Zoom | None, exact: bool) -> bool:
    """Whether the equations can integrate each quantity against the zoom's carrier."""
    simple = all(quantity.whole or not carrier_of(model, quantity.source).any() for quantity in quantities)
    return bool(zoom and (exact or model.averaged) and simple)


def longest_tick_and_step(
    model: Model, quantities: list[Quantity], lines: Lines, zoom: Zoom | None, interval: float
) -> tuple[float, float]:
    """Ticks put every line within half of their Nyquist range, so that only far tails alias."""
    if not quantities:
        return math.inf, math.inf
    reach = zoom.span / 2 if zoom else np.pi / 2 / interval
    edge = reach + (abs(zoom.center) if zoom else 0)
    # A broad line may lie beyond: its aliases only undo the droop, which is 0.2 % at an edge this far in.
    resolving_sharp_lines = min(0.15 / edge, np.pi / 4 / max(lines.sharp_band, model.scales.signal_rate, edge))
    tick = max(np.pi / 2 / lines.band, resolving_sharp_lines if lines.stationary else 0)
    # A state has no white floor to hide far tails. So it is oversampled and filtered, and its step is kept short:
    # noise that comes in one kick a step changes the tails by (ω step)² / 12.
    sde = model.problem.sde
    bare = any(x.name == source_of(sde, quantity.source) for quantity in quantities for x in sde.states)
    step = math.sqrt(12 * TAIL_ERROR / (edge * reach)) if bare and model.noisy else math.inf
    return min(tick, np.pi / 2 / edge / (2 if zoom or bare else 1)), step


def longest_tick_if_linear(
    model: Model, quantities: list[Quantity], lines: Lines, interval: float, tick: float
) -> float:
    """Beyond `tick`, for a run with no high harmonics: no line may fold into the band, and tails only faintly."""
    edge, point = np.pi / 2 / interval, model.operating_point
    known = model.shares_stability and model.noisy and lines.stable and lines.stationary and model.points == 1
    if tick >= interval or not (known and all(each.source in model.outputs for each in quantities)):
        return tick
    longer = interval / parts_of(interval, 2 * np.pi / (lines.band + edge))
    omega = np.linspace(-edge, edge, 32) + 2 * np.pi / longer * np.array([0, -1, 1, 1e6])[:, None]
    try:
        densities = [point.fluctuations().spectrum(each.source, each.weights, omega.ravel()) for each in quantities]
    except (InputError, SDEError):
        return tick
    for own, *aliases, floor in (each.reshape(omega.shape) for each in densities):
        if ((abs(aliases - floor) * (omega[0] / omega[1:3]) ** 2).sum(axis=0) > _ALIAS_ERROR * own).any():
            return tick
    return max(longer, tick)


def step_for_echo(model: Model, quantities: list[Quantity], lines: Lines, zoom: Zoom | None, interval: float) -> float:
    """An output holds the noise that drove the cavity, and its echo. In one kick a step, they cancel to (ω step)²/6."""
    if not (quantities and model.noisy) or model.averaged:
        return math.inf
    edge = abs(zoom.center) + zoom.span / 2 if zoom else np.pi / 2 / interval
    return 0.15 / (min(float((abs(lines.modes.imag) + 1.5 * abs(lines.modes.real)).max()), edge) or edge)


def ticks_when_mixed(model: Model, quantities: list[Quantity], lines: Lines, zoom: Zoom, interval: float) -> int:
    """For each sample. Ticks resolve the zoom alone, but must not fold a strong line from outside into it."""
    ticks, half, folding = parts_of(interval, np.pi / 4 / zoom.span), zoom.span / 2, []
    for quantity in quantities if model.noisy and lines.stable and not model.averaged else ():
        with suppress(InputError, SDEError):
            theory, name = model.operating_point.fluctuations(), quantity.source
            found = strong_lines(model, quantity, lines)
            lowest = theory.spectrum(name, quantity.weights, zoom.center + np.linspace(-half, half, 33)).min()
            heights, distance = theory.spectrum(name, quantity.weights, found.imag), found.imag - zoom.center
            sharp = abs(distance) > half - 8 * found.real
            folding += list(
                (found - 1j * zoom.center)[sharp & (heights * half**2 > _ALIAS_ERROR * lowest * distance**2)]
            )

    def folds(line: complex, rate: float) -> bool:
        return abs(line.imag) > rate / 2 and abs(math.remainder(line.imag, rate)) < 2 * half - 20 * line.real

    while any(folds(line, 2 * np.pi * ticks / interval) for line in folding):
        ticks += 1 + ticks // 16
    return ticks


def choose_band(
    model: Model,
    clock: Clock,
    intervals: int,
    lines: Lines,
    zoom: Zoom | None,
    mixed: bool,
    settle: float,
    warnings: Warnings,
) -> Band | None:
    """None, with a warning, where the run is too short for spectra that were not asked for."""
    output, given = model.setup.output, model.setup.output.segment
    factor = max(int(np.pi / zoom.span / clock.tick), 1) if zoom else clock.ticks_per_sample
    first_tick, interval = parts_of(settle, clock.tick) if settle else 0, factor * clock.tick
    available = decimation.output_count(intervals * clock.ticks_per_sample - first_tick, factor)
    if available < SHORTEST_SEGMENT:
        remedy = "widen output.zoom" if zoom else "shorten run.sample_interval"
        problem = (
            f"The time after settling at {settle:.3g} is too short for spectra: lengthen run.duration, or {remedy}."
        )
        if output.spectra or output.zoom or output.homodyne:
            raise InputError(problem)
        warnings.add(problem + " None are taken.")
        return None

    if given is None:
        wanted = _LIFETIMES_WANTED / (lines.narrowest * interval) if lines.stable else available / 2
        length = _fast_length(2 * available // max(int(2 * available / max(wanted, 64)), 2))
    else:
        length = max(min(given, available) // 2 * 2, SHORTEST_SEGMENT)
        if length != given:
            warnings.add(
                f"output.segment is {length}, not {given}: it must be even, and {available} samples follow run.settle."
            )
    segments = Segments(length, interval)
    centre_bin = 2 * round(zoom.center / segments.resolution / 2) if zoom else 0
    if zoom and not mixed and (abs(zoom.center) + zoom.span / 2) * clock.tick > np.pi / 2:
        raise InputError(f"output.zoom reaches past what a step of {clock.step:.3g} resolves. Shorten run.step.")
    return Band(first_tick, factor, segments, segments.count(available), centre_bin, mixed)


def warn_of_lines(
    model: Model, quantity: Quantity, lines: Lines, band: Band, zoomed: bool, settle: float, warnings: Warnings
) -> None:
    segments, setup = band.segments, model.setup
    distance = abs(lines.modes.imag - band.centre) - segments.reach * segments.resolution
    if not zoomed and (distance > -2 * lines.modes.real).any():
        found, interval = strong_lines(model, quantity, lines), rounded(np.pi / 2 / lines.band)
        remedy = {"run.sample_interval": interval}
        if setup.duration / interval > 5 * MOST_SAMPLES["spectra"] and len(found):
            remedy = {"output.zoom": vars(zoom_on(found[0], setup.duration))}  # type: ignore[dict-item]
        warnings.add(
            f"Spectra reach ω = ±{segments.reach * segments.resolution:.3g}, short of a line at "
            f"{abs(lines.modes.imag).max():.3g}. To see it, use {keys(remedy, setup.si)}."
        )
    width = max(-2 * lines.modes.real[distance < 0].max(initial=-np.inf), 0) if lines.stationary else lines.narrowest
    if (distance < 0).any() and width * segments.length * segments.interval < _LIFETIMES_NEEDED:
        duration = rounded(settle + 1.2 * _LIFETIMES_WANTED / width, up=True)
        if duration > _OUT_OF_REACH * setup.duration:
            warnings.add(
                f"Lines of width {width:.3g} are not resolved by bins of {segments.resolution:.3g}: the heights and "
                "widths of their peaks are the window's, while their areas are right."
            )
            return
        changes: dict = {"run.duration": duration} if duration > setup.duration else {}
        if duration / segments.interval > 5 * MOST_SAMPLES["spectra"] and len(
            found := strong_lines(model, quantity, lines)
        ):
            changes["output.zoom"] = vars(zoom_on(found[0], duration))
        elif setup.output.segment or not changes:
            changes["output.segment"] = 2 * math.ceil(_LIFETIMES_WANTED / width / segments.interval / 2)
        if setup.run.sample_interval and "output.zoom" in changes:
            changes["run.sample_interval"] = duration / 5000
        warnings.add(
            f"A line of width {width:.3g} is not resolved by bins of {segments.resolution:.3g}, so it looks lower "
            f"and wider than it is. To resolve it, use {keys(changes, setup.si)}."
        )


def _fast_length(most: int) -> int:
    """The largest even number up to `most` with no prime factor above 5."""
    odd = [3**i * 5**j for i in range(20) for j in range(14) if 2 * 3**i * 5**j <= most]
    return max(part * 2 ** ((most // part).bit_length() - 1) for part in odd)
