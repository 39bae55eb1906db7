"""Which spectra a run takes, over which band, and with what segments."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hoomsde.engine.observers import decimation
from hoomsde.engine.observers.segments import Segments
from hoomsde.engine.observers.welch import Band
from hoomsde.errors import InputError, Warnings
from hoomsde.models import Model
from hoomsde.models.quantities import Quantity, known_quantities
from hoomsde.models.streams import source_of
from hoomsde.planning.advice import keys, rounded
from hoomsde.planning.clock import parts_of
from hoomsde.planning.lines import Lines, carrier_of
from hoomsde.planning.power import MISSED, Power
from hoomsde.runfile import Setup
from hoomsde.runfile.section import find_name
from hoomsde.runfile.settings import OutputSettings, Zoom
from integrators import SDEError
from integrators.stepping.ensemble import Clock

SHORTEST_SEGMENT = 8
TAIL_ERROR = 0.0052
"""What a chosen step may do to the far tails of a state's spectrum: (ω step)²/12, at ω step = ¼."""
MOST_SAMPLES_FOR_SPECTRA = 200_000
"""Unasked."""

_MOST_SAMPLES_ADVISED = 5 * MOST_SAMPLES_FOR_SPECTRA
"""Rather than more, a zoom is advised."""
_SAMPLES_ADVISED_WITH_ZOOM = 5000
_SHORTEST_CHOSEN_SEGMENT = 64
_LIFETIMES_WANTED = 100
_LIFETIMES_NEEDED = 40
"""Segment time × linewidth. The window lowers a peak by 53 over its square: 0.5 % at 100 and 3 % at 40."""
_OUT_OF_REACH = 1000
"""A run that falls so many times short of resolving a line is not meant to."""
_CLEARLY = 3
"""The factor by which a measured width must differ from linear theory's, to overrule it."""
_WIDTHS_ZOOMED = 40
_FEWEST_BINS_ZOOMED = 256
"""Of the finest that the run's duration allows."""


class Spectra(NamedTuple):
    """What spectra are taken of, and where."""

    quantities: list[Quantity]
    zoom: Zoom | None
    mixed: bool
    """Whether the equations themselves integrate each quantity against the zoom's carrier."""
    power: Power | None = None
    """Where their power was measured to lie. None where linear theory can tell."""
    may_filter: bool = True
    """Whether ticks may be shortened on account of that `power`."""


def choose_quantities(setup: Setup, model: Model, in_sweep: bool) -> list[Quantity]:
    """What spectra are taken of. In a sweep, only what is asked for."""
    output = setup.output
    known = known_quantities(model.variables, model.mirrors, output.source, output.homodyne)
    written = output.spectra
    if written is None:
        written = _names_unasked(setup, model, in_sweep)
    names = []
    for each in written:
        name = find_name(each, known)
        if not name:
            raise InputError(f'output.spectra: this model has no "{each}". It has {", ".join(known)}.')
        names.append(name)
    names += [f"homodyne_{k}" for k in range(len(output.homodyne))]
    return [known[name] for name in dict.fromkeys(names)]


def _names_unasked(setup: Setup, model: Model, in_sweep: bool) -> tuple[str, ...]:
    usual = model.noisy and setup.device and not (in_sweep or setup.pulsed)
    if not (usual or setup.output.zoom or setup.output.segment):
        return ()
    if model.hints.averaged:  # its samples have no lines
        return tuple(name for name in model.fields if source_of(model.problem.sde, name) != name)
    return model.fields


def lines_of(model: Model, quantities: Sequence[Quantity], duration: float) -> Lines:
    """The lines that these quantities show or, if there are none, that any variable does."""
    sources = [quantity.source for quantity in quantities]
    return Lines(model, sources or model.variables, duration)


def strong_lines(model: Model, quantity: Quantity, lines: Lines) -> np.ndarray:
    """The sharp lines of a spectrum at the first point, the highest first where linear theory can tell."""
    point = model.operating_point
    theory_holds = model.hints.shares_stability and model.noisy and lines.stable and not model.hints.averaged
    if theory_holds and quantity.source in point.problem.sde.layout.names:
        with suppress(InputError, SDEError):
            return point.linear.at(0).lines(quantity.source, quantity.weights)
    narrowest_first = np.argsort(-lines.modes[0].real, kind="stable")
    return lines.modes[0][narrowest_first]


def choose_spectra(
    setup: Setup, model: Model, quantities: list[Quantity], lines: Lines, exact: bool, trajectories: int
) -> Spectra:
    """The zoom for these quantities, and how it is taken. `exact` says whether the steps are."""
    zoom = choose_zoom(setup, model, quantities, lines, exact)
    return Spectra(quantities, zoom, trajectories > 1 and can_mix(model, quantities, zoom, exact))


def choose_zoom(setup: Setup, model: Model, quantities: list[Quantity], lines: Lines, exact: bool) -> Zoom | None:
    """Steps that pass over the oscillations would be wasted on a band that holds them all, so they get a zoom."""
    if setup.output.zoom or not quantities:
        return setup.output.zoom
    if model.hints.averaged or (exact and _samples_miss_lines(setup, model, lines)):
        return _zoom_on_strongest(model, quantities[0], lines, setup.duration)
    return None


def _samples_miss_lines(setup: Setup, model: Model, lines: Lines) -> bool:
    """Whether a lasting drive is sampled too sparsely for its sharp lines, and not by the user's choice."""
    given = setup.run.sample_interval
    band_is_chosen = given is not None and setup.output.spectra is not None
    if band_is_chosen or setup.pulsed:
        return False
    interval = given or setup.duration / MOST_SAMPLES_FOR_SPECTRA
    return interval > np.pi / 2 / max(model.hints.least_band, lines.sharp_band, 1e-300)


def _zoom_on_strongest(model: Model, quantity: Quantity, lines: Lines, duration: float) -> Zoom | None:
    found = strong_lines(model, quantity, lines)
    if not len(found):
        return None
    width = -2 * found[0].real
    return Zoom(found[0].imag, max(width * _WIDTHS_ZOOMED, 2 * np.pi * _FEWEST_BINS_ZOOMED / duration))


def can_mix(model: Model, quantities: list[Quantity], zoom: Zoom | None, exact: bool) -> bool:
    """Whether the equations can integrate each quantity against the zoom's carrier."""
    if not zoom or not (exact or model.hints.averaged):
        return False
    return all(quantity.whole or not carrier_of(model, quantity.source).any() for quantity in quantities)


def choose_band(
    output: OutputSettings,
    spectra: Spectra,
    lines: Lines,
    clock: Clock,
    intervals: int,
    settle: float,
    warnings: Warnings,
) -> Band | None:
    """None where there are no spectra; or, with a warning, where the run is too short for those not asked for.

    intervals: how many sample intervals the run has.
    settle: the time at which spectra begin.
    """
    if not spectra.quantities:
        return None
    zoom, ticks_per_value = spectra.zoom, clock.ticks_per_sample
    if zoom:
        ticks_per_value = max(int(np.pi / zoom.span / clock.tick), 1)
    first_tick = parts_of(settle, clock.tick) if settle else 0
    available = decimation.output_count(intervals * clock.ticks_per_sample - first_tick, ticks_per_value)
    if available < SHORTEST_SEGMENT:
        remedy = "widen output.zoom" if zoom else "shorten run.sample_interval"
        problem = (
            f"The time after settling at {settle:.3g} is too short for spectra: lengthen run.duration, or {remedy}."
        )
        if output.spectra or output.zoom or output.homodyne:
            raise InputError(problem)
        warnings.add(problem + " None are taken.")
        return None

    interval = ticks_per_value * clock.tick
    if output.segment is None:
        length = _segment_for(_narrowest_line(lines, spectra.power), interval, available)
    else:
        length = _segment_near(output.segment, available, warnings)
    segments = Segments(length, interval)

    centre_bin = 0
    if zoom:
        centre_bin = 2 * round(zoom.center / segments.resolution / 2)
        edge = abs(zoom.center) + zoom.span / 2
        if not spectra.mixed and edge * clock.tick > np.pi / 2:
            raise InputError(f"output.zoom reaches past what a step of {clock.step:.3g} resolves. Shorten run.step.")
    return Band(first_tick, ticks_per_value, segments, segments.count(available), centre_bin, spectra.mixed)


def _narrowest_line(lines: Lines, power: Power | None) -> float | None:
    """Its full width, if that is known. Hopping between wells makes a line that linear theory lacks."""
    if not lines.stable:
        return None
    if power is None or _CLEARLY * power.narrowest() > lines.narrowest:
        return lines.narrowest
    return power.narrowest() if power.resolves(power.narrowest()) else None


def _segment_for(width: float | None, interval: float, available: int) -> int:
    """A length that resolves a line of that `width`, and whose halves about fill the `available` values."""
    wanted = available / 2
    if width:
        wanted = _LIFETIMES_WANTED / (width * interval)
    halves = max(int(2 * available / max(wanted, _SHORTEST_CHOSEN_SEGMENT)), 2)
    return _fast_length(2 * available // halves)


def _segment_near(given: int, available: int, warnings: Warnings) -> int:
    length = max(min(given, available) // 2 * 2, SHORTEST_SEGMENT)
    if length != given:
        warnings.add(
            f"output.segment is {length}, not {given}: it must be even, and {available} samples follow run.settle."
        )
    return length


def _fast_length(most: int) -> int:
    """The largest even number up to `most` with no prime factor above 5."""
    odd_parts = [3**i * 5**j for i in range(20) for j in range(14) if 2 * 3**i * 5**j <= most]
    return max(part * 2 ** ((most // part).bit_length() - 1) for part in odd_parts)


def warn_of_lines(
    setup: Setup, model: Model, spectra: Spectra, lines: Lines, band: Band, settle: float, warnings: Warnings
) -> None:
    """Of lines that lie beyond the band, or that its bins do not resolve. Spectra begin at the time `settle`."""
    if setup.pulsed or not (lines.stable and model.noisy):
        return
    segments, quantity = band.segments, spectra.quantities[0]
    half_span = segments.reach * segments.resolution
    if not spectra.zoom and misses_a_line(lines, band):
        remedy = _keys_to_reach(model, quantity, lines, setup.duration)
        warnings.add(
            f"Spectra reach ω = ±{half_span:.3g}, short of a line at "
            f"{abs(lines.modes.imag).max():.3g}. To see it, use {keys(remedy, setup.si)}."
        )

    width = unresolved_width(lines, band, spectra.power)
    if width is None:
        return
    duration = rounded(settle + 1.2 * _LIFETIMES_WANTED / width, up=True)
    if duration > _OUT_OF_REACH * setup.duration:
        warnings.add(
            f"Lines of width {width:.3g} are not resolved by bins of {segments.resolution:.3g}: the heights and "
            "widths of their peaks are the window's, while their areas are right."
        )
        return
    zoom = None
    if duration / segments.interval > _MOST_SAMPLES_ADVISED:
        zoom = _zoom_on_strongest(model, quantity, lines, duration)
    remedy = _keys_to_resolve(setup, width, segments.interval, duration, zoom)
    warnings.add(
        f"A line of width {width:.3g} is not resolved by bins of {segments.resolution:.3g}, so it looks lower "
        f"and wider than it is. To resolve it, use {keys(remedy, setup.si)}."
    )


def misses_a_line(lines: Lines, band: Band) -> bool:
    """Whether a line lies more than its width beyond the band."""
    return bool((_distances_beyond(lines, band) > -2 * lines.modes.real).any())


def unresolved_width(lines: Lines, band: Band, power: Power | None) -> float | None:
    """The full width of the narrowest line within the band, if the bins do not resolve it."""
    inside = _distances_beyond(lines, band) < 0
    if lines.absent or not inside.any():
        return None
    width = max(-2 * lines.modes.real[inside].max(), 0) if lines.stationary else lines.narrowest
    if power and power.resolves(power.narrowest()) and power.share_beyond(lines.band).min() > MISSED:
        width = max(width, power.narrowest())  # the nonlinearity has broadened the line out of all recognition
    if width * band.segments.length * band.segments.interval >= _LIFETIMES_NEEDED:
        return None
    return width


def _distances_beyond(lines: Lines, band: Band) -> np.ndarray:
    return abs(lines.modes.imag - band.centre) - band.segments.reach * band.segments.resolution


def _keys_to_reach(model: Model, quantity: Quantity, lines: Lines, duration: float) -> dict[str, Any]:
    interval = rounded(np.pi / 2 / lines.band)
    if duration / interval > _MOST_SAMPLES_ADVISED and (zoom := _zoom_on_strongest(model, quantity, lines, duration)):
        return {"output.zoom": vars(zoom)}
    return {"run.sample_interval": interval}


def _keys_to_resolve(setup: Setup, width: float, interval: float, duration: float, zoom: Zoom | None) -> dict[str, Any]:
    """For a line of that full `width`, which takes a run of that `duration` and, if there is one, that `zoom`."""
    changes: dict[str, Any] = {}
    if duration > setup.duration:
        changes["run.duration"] = duration
    if zoom:
        changes["output.zoom"] = vars(zoom)
        if setup.run.sample_interval:
            changes["run.sample_interval"] = duration / _SAMPLES_ADVISED_WITH_ZOOM
    elif setup.output.segment or not changes:
        changes["output.segment"] = 2 * math.ceil(_LIFETIMES_WANTED / width / interval / 2)
    return changes
