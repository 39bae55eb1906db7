"""How long a tick and a step may be, for spectra and temporal modes to come out right."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hoomsde.errors import InputError
from hoomsde.models import Model
from hoomsde.models.quantities import Quantity
from hoomsde.models.streams import source_of
from hoomsde.planning.clock import parts_of
from hoomsde.planning.lines import Lines
from hoomsde.planning.spectra import TAIL_ERROR, Spectra, strong_lines
from hoomsde.runfile.settings import Mode, Zoom
from integrators import SDEError

_ALIAS_ERROR = 2e-3
"""What may fold into a spectrum, against the spectrum itself."""
_RADIANS_AT_THE_EDGE = 0.15
"""In a tick. Its mean lowers a spectrum by (ω tick)²/12, which is then 0.2 %."""
_RADIANS_FOR_ECHO = 0.15
"""In a step. (ω step)²/6 is then 0.4 %."""
_RADIANS_OF_A_MODE = 0.2
"""In a tick, at the fastest rate of a temporal mode or of the field that it reads."""
_RADIANS_IN_A_WINDOW = 10
"""However flat a temporal mode is, it counts as turning by so much between its start and its stop."""
_FAR_ALIAS = 1e6
"""So many sampling frequencies out, a spectrum is its white floor alone."""
_OUTSIDE_WIDTHS = 4
"""A line counts as outside a zoom when it is so many of its full widths beyond the edge."""
_CLEAR_WIDTHS = 10
"""Its alias must keep so many full widths further than a span from the centre."""


class Limits(NamedTuple):
    """The longest that the read-outs allow. Either may be infinite."""

    tick: float
    step: float


def limits_of_readouts(model: Model, spectra: Spectra, lines: Lines, modes: Sequence[Mode], interval: float) -> Limits:
    """For `spectra`, and for the temporal `modes` that are summed over ticks. Samples are `interval` apart."""
    if not spectra.quantities:
        tick, step = math.inf, math.inf
    elif spectra.mixed and spectra.zoom:
        tick = interval / _ticks_when_mixed(model, spectra.quantities, lines, spectra.zoom, interval)
        step = math.inf
    else:
        tick, step = _limits_of_spectra(model, spectra, lines, interval)
    for mode in modes:
        rate = max(lines.band, mode.rate, _RADIANS_IN_A_WINDOW / (mode.stop - mode.start))
        tick = min(tick, _RADIANS_OF_A_MODE / rate)
    return Limits(tick, step)


def _half_span_and_edge(zoom: Zoom | None, interval: float) -> tuple[float, float]:
    """Half of the width of the spectra, and their highest frequency. Unzoomed, both are half of Nyquist's."""
    if zoom:
        return zoom.span / 2, zoom.span / 2 + abs(zoom.center)
    half_nyquist = np.pi / 2 / interval
    return half_nyquist, half_nyquist


def _limits_of_spectra(model: Model, spectra: Spectra, lines: Lines, interval: float) -> Limits:
    """Ticks put every line within half of their Nyquist range, so that only far tails alias."""
    half_span, edge = _half_span_and_edge(spectra.zoom, interval)
    tick = np.pi / 2 / lines.band
    if lines.stationary:
        # A broad line may lie beyond: its aliases only undo the droop, which is slight at an edge this far in.
        sharpest = max(lines.sharp_band, model.hints.signal_rate, edge)
        resolving_sharp_lines = min(_RADIANS_AT_THE_EDGE / edge, np.pi / 4 / sharpest)
        tick = max(tick, resolving_sharp_lines)

    # A state has no white floor to hide far tails. So it is oversampled and filtered, and its step is kept short:
    # noise that comes in one kick a step changes the tails by (ω step)² / 12.
    sde = model.problem.sde
    states = {x.name for x in sde.states}
    of_a_state = any(source_of(sde, quantity.source) in states for quantity in spectra.quantities)
    oversampling = 2 if spectra.zoom or of_a_state else 1
    tick = min(tick, np.pi / 2 / edge / oversampling)
    if spectra.power and spectra.may_filter:
        centre = spectra.zoom.center if spectra.zoom else 0.0
        tick = spectra.power.tick_without_folding(centre, half_span, interval, tick)
    elif spectra.power and not of_a_state:  # a given segment needs every sample
        tick = interval
    if of_a_state and model.noisy:
        return Limits(tick, math.sqrt(12 * TAIL_ERROR / (edge * half_span)))
    return Limits(tick, math.inf)


def longest_tick_if_linear(
    model: Model, quantities: Sequence[Quantity], lines: Lines, interval: float, tick: float
) -> float:
    """Beyond `tick`, for a run with no high harmonics: no line may fold into the band, and tails only faintly."""
    theory_holds = (
        model.hints.shares_stability and model.noisy and lines.stable and lines.stationary and model.points == 1
    )
    of_outputs = all(quantity.source in model.fields for quantity in quantities)
    if tick >= interval or not (theory_holds and of_outputs):
        return tick
    edge = np.pi / 2 / interval
    longer = interval / parts_of(interval, 2 * np.pi / (lines.band + edge))

    # The rows are the band, its two nearest aliases, and the floor.
    shifts = 2 * np.pi / longer * np.array([0, -1, 1, _FAR_ALIAS])
    omega = np.linspace(-edge, edge, 32) + shifts[:, None]
    droop = (omega[0] / omega[1:3]) ** 2
    for quantity in quantities:
        try:
            density = model.operating_point.linear.at(0).spectrum(quantity.source, quantity.weights, omega.ravel())
        except (InputError, SDEError):
            return tick
        own, *aliases, floor = density.reshape(omega.shape)
        folded = (abs(aliases - floor) * droop).sum(axis=0)
        if (folded > _ALIAS_ERROR * own).any():
            return tick
    return max(longer, tick)


def step_for_echo(model: Model, spectra: Spectra, lines: Lines, interval: float) -> float:
    """An output holds the noise that drove the cavity, and its echo. In one kick a step, they cancel to (ω step)²/6."""
    if not (spectra.quantities and model.noisy) or model.hints.averaged:
        return math.inf
    _, edge = _half_span_and_edge(spectra.zoom, interval)
    highest_echo = float((abs(lines.modes.imag) + 1.5 * abs(lines.modes.real)).max())
    return _RADIANS_FOR_ECHO / (min(highest_echo, edge) or edge)


def _ticks_when_mixed(model: Model, quantities: Sequence[Quantity], lines: Lines, zoom: Zoom, interval: float) -> int:
    """For each sample. Ticks resolve the zoom alone, but must not fold a strong line from outside into it."""
    outside: list[complex] = []
    if model.noisy and lines.stable and not model.hints.averaged:
        for quantity in quantities:
            with suppress(InputError, SDEError):
                outside.extend(_strong_lines_outside(model, quantity, lines, zoom))

    def folds(line: complex, sampling_rate: float) -> bool:
        width = -2 * line.real
        alias = math.remainder(line.imag, sampling_rate)
        return abs(line.imag) > sampling_rate / 2 and abs(alias) < zoom.span + _CLEAR_WIDTHS * width

    ticks = parts_of(interval, np.pi / 4 / zoom.span)
    while any(folds(line, 2 * np.pi * ticks / interval) for line in outside):
        ticks += 1 + ticks // 16
    return ticks


def _strong_lines_outside(model: Model, quantity: Quantity, lines: Lines, zoom: Zoom) -> np.ndarray:
    """The lines whose aliases would show in the zoom, with frequencies counted from its centre."""
    theory, half_span = model.operating_point.linear.at(0), zoom.span / 2
    found = strong_lines(model, quantity, lines)
    inside = zoom.center + np.linspace(-half_span, half_span, 33)
    lowest = theory.spectrum(quantity.source, quantity.weights, inside).min()
    heights = theory.spectrum(quantity.source, quantity.weights, found.imag)
    distances, widths = found.imag - zoom.center, -2 * found.real
    outside = abs(distances) > half_span + _OUTSIDE_WIDTHS * widths
    # A tick's mean lowers an alias by the square of its frequency over the line's.
    strong = heights * half_span**2 > _ALIAS_ERROR * lowest * distances**2
    return (found - 1j * zoom.center)[outside & strong]
