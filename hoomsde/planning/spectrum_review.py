"""Checks finished spectra against themselves: their area, what folds into them, and lines narrower than a bin."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hoomsde.common.dataset import Datasets
from hoomsde.engine.observers import decimation
from hoomsde.engine.observers.tallies import Moments, Totals
from hoomsde.engine.observers.welch import Band
from hoomsde.models.quantities import Quantity
from hoomsde.models.streams import source_of
from hoomsde.planning.advice import keys, rounded
from hoomsde.planning.plan import Plan
from hoomsde.planning.spectra import misses_a_line, unresolved_width

Finding = tuple[str, np.ndarray]
"""A message, and the indices of the plan's points that it concerns."""

_STANDARD_ERRORS = 5
_MOST_LEFT_OUT = 0.3
"""Of the variance. A chosen band leaves out up to 0.21, in the tails of a broad line."""
_MOST_UNEXPLAINED = 0.05
"""Of the variance, what may be missing beyond what such tails would hold."""
_EDGE = 16
"""The outermost part in so many of the bins gives the height of a tail."""
_ROUNDING = 1e-18
"""Against a mean square, a variance that is no more than rounding."""
_VISIBLY_FOLDED = 0.05
_CORE, _WINGS, _SURROUNDINGS = 2, 5, 11
"""How many bins from its peak each part of a line ends. The window keeps a pure tone within the core."""
_WINGS_OF_ONE_BIN = 0.08
"""The area of the wings over that of the core, for a Lorentzian that is one bin wide."""
_FAINT_PEAK = 0.01
"""Against the highest."""


def review_spectra(plan: Plan, datasets: Datasets, totals: Totals) -> list[Finding]:
    """What is wrong with the spectra of a finished run, and was not said when it was planned."""
    band, model = plan.band, plan.model
    if band is None or "spectra/omega" not in datasets:
        return []
    foreseen = plan.lines.stable and model.noisy and not plan.setup.pulsed
    known_short = foreseen and misses_a_line(plan.lines, band)
    known_unresolved = foreseen and unresolved_width(plan.lines, band, plan.spectra.power) is not None
    findings: list[Finding] = []
    for index, quantity in enumerate(plan.spectra.quantities):
        path = f"spectra/{quantity.dataset}"
        density, error = datasets[path].values, datasets[f"{path}_stderr"].values
        if not (plan.spectra.zoom or known_short):
            findings += _short_band(plan, band, index, _share_missing(plan, band, index, density, error, totals))
        findings += _folding(plan, band, index)
        if model.noisy and not (plan.setup.pulsed or known_unresolved):
            findings += _narrow_lines(plan, band, quantity, density, error)
    return findings


def _share_missing(
    plan: Plan, band: Band, index: int, density: np.ndarray, error: np.ndarray, totals: Totals
) -> np.ndarray:
    """Over the points, the share of a quantity's power that its spectrum lacks; or zero, where that is no fault."""
    model, quantity, power = plan.model, plan.spectra.quantities[index], plan.spectra.power
    edge = band.omega[-1]
    if plan.job.frame.is_integral(source_of(plan.problem.sde, quantity.source)):
        # An output has no variance to hold its area against, so what was measured beforehand must do.
        if power is None:
            return np.zeros(model.points)
        beyond = power.at_every_point(power.lines_beyond(edge)[:, index], model.points)
        return np.where(beyond > _MOST_LEFT_OUT, beyond, 0)
    mixes_parts = not quantity.whole and all(quantity.weights)
    if not model.noisy or model.partners or model.hints.averaged or mixes_parts:
        return np.zeros(model.points)

    # By Parseval's theorem, ∫ S dω/2π is the variance.
    variance = _variance(plan, band, quantity, totals)
    per_bin = band.segments.resolution / (2 * np.pi)
    missing = 1 - density.sum(axis=1) * per_bin / variance
    chance = _STANDARD_ERRORS * np.sqrt(2 * ((error / variance[:, None]) ** 2).sum(axis=1)) * per_bin
    outermost = max(density.shape[1] // _EDGE, 1)
    heights = density[:, :outermost].mean(axis=1) + density[:, -outermost:].mean(axis=1)
    in_tails = heights * edge / (2 * np.pi) / variance  # if they fall as 1/ω²
    allowed = np.minimum(_MOST_LEFT_OUT, _MOST_UNEXPLAINED + in_tails)
    return np.where(missing > allowed + chance, missing, 0)


def _variance(plan: Plan, band: Band, quantity: Quantity, totals: Totals) -> np.ndarray:
    """Over the points, with each time weighted as the segments' windows weight it. NaN where it is not known."""
    frame, series = plan.job.frame, Moments.stored(totals, "series")
    first = 3 * frame.variables.index(quantity.source)
    parts, squares = slice(first, first + 2), abs(np.array(quantity.weights)) ** 2
    weights = _window_weights(plan, band)
    if frame.trajectories > 1:
        variance = series.scatter[..., parts] @ squares @ weights / (frame.trajectories - 1)
    else:  # the spectrum lacks what changes more slowly than a segment, and so must this
        path = series.mean[..., parts]
        samples = max(round(band.segments.length * band.segments.interval / frame.clock.sample / 4), 2)
        pieces = np.array_split(np.arange(len(weights)), max(len(weights) // samples, 1))
        variance = sum(path[:, piece].var(axis=1) @ squares * weights[piece].sum() for piece in pieces)
    whole = series.count[:, -1] == frame.trajectories  # spectra count the survivors alone
    present = variance > _ROUNDING * (series.mean[..., first + 2] @ weights)
    return np.where(whole & present, variance, np.nan)


def _window_weights(plan: Plan, band: Band) -> np.ndarray:
    """What each sample counts for in Welch's estimate. They sum to one."""
    frame, segments = plan.job.frame, band.segments
    start = band.first_tick * frame.clock.tick
    if band.factor > 1:
        start += (decimation.TAPS - 1) / 2 * segments.interval
    halves = (np.arange(frame.intervals + 1) * frame.clock.sample - start) / (segments.length * segments.interval / 2)
    weights = np.zeros_like(halves)
    for number in np.floor(halves), np.floor(halves) - 1:  # each time lies in two segments
        weights += np.sin(np.pi * (halves - number) / 2) ** 4 * ((number >= 0) & (number < band.count))
    return weights / weights.sum()


def _short_band(plan: Plan, band: Band, index: int, missing: np.ndarray) -> Iterator[Finding]:
    if not missing.any():
        return
    edge, power = band.omega[-1], plan.spectra.power
    reach = max(plan.lines.band, power.reach() if power else 0, 2 * edge)
    remedy = keys({"run.sample_interval": rounded(np.pi / 2 / reach)}, plan.setup.si)
    message = (
        f"The spectrum of {plan.spectra.quantities[index].name} lacks {min(missing.max(), 1):.0%} of its variance, "
        f"which lies beyond its band of ω = ±{edge:.3g}. To see more, use {remedy} or less, or an output.zoom."
    )
    yield message, np.flatnonzero(missing)


def _folding(plan: Plan, band: Band, index: int) -> Iterator[Finding]:
    """Ticks are chosen to prevent this, but none is shorter than a step that was given."""
    power, tick = plan.spectra.power, plan.stepping.clock.tick
    if power is None:
        return
    half_span = float(band.segments.offsets[-1])
    folded = power.at_every_point(power.folded(band.centre, half_span, tick)[:, index], plan.model.points)
    if folded.max() <= _VISIBLY_FOLDED:
        return
    good = power.tick_without_folding(band.centre, half_span, tick, tick)
    size = f"{folded.max():.0%}" if folded.max() < 1 else "more than its own height"
    remedy = f"Use {keys({'run.step': rounded(good)}, plan.setup.si)}"
    if not plan.spectra.may_filter:
        remedy = "Leave output.segment out, which makes room for a filter"
    message = (
        f"Power from beyond the band folds into the spectrum of {plan.spectra.quantities[index].name}, and raises "
        f"parts of it by {size}, so it may show false lines. {remedy}."
    )
    yield message, np.flatnonzero(folded > _VISIBLY_FOLDED)


def _narrow_lines(
    plan: Plan, band: Band, quantity: Quantity, density: np.ndarray, error: np.ndarray
) -> Iterator[Finding]:
    peaks = [narrow_peak(own, own_error) for own, own_error in zip(density, error, strict=True)]
    points = np.flatnonzero([peak is not None for peak in peaks])
    if not len(points):
        return
    remedy = "run.duration"
    if plan.setup.output.segment or plan.lines.stable:  # otherwise the segments grow with the run
        remedy = f"output.segment, which is {band.segments.length}, and run.duration with it"
    message = (
        f"The line of {quantity.name} at ω = {band.omega[peaks[points[0]]]:.4g} is narrower than a bin of "
        f"{band.segments.resolution:.3g}: its height and width are the window's, while its area is right. "
        f"To resolve it, lengthen {remedy}."
    )
    yield message, points


def narrow_peak(density: np.ndarray, error: np.ndarray) -> int | None:
    """The bin of the highest line that is surely narrower than one, if there is any: it has next to no wings."""
    distance = abs(np.arange(-_SURROUNDINGS, _SURROUNDINGS + 1))
    if len(density) < len(distance) or not density.max() > 0:
        return None
    centres = np.flatnonzero(density[_SURROUNDINGS:-_SURROUNDINGS] > _FAINT_PEAK * density.max())
    near = sliding_window_view(density / density.max(), len(distance))[centres]
    # With few trajectories, the errors beside a tall line go with its height. Their own size is what counts here.
    relative = np.median(error[density > 0] / density[density > 0])
    errors = np.minimum(sliding_window_view(error / density.max(), len(distance))[centres], relative * abs(near))
    in_core, in_wings = distance <= _CORE, (distance > _CORE) & (distance <= _WINGS)

    above = near - np.median(near[:, distance > _WINGS], axis=1, keepdims=True)
    core, wings = above[:, in_core].sum(axis=1), above[:, in_wings].sum(axis=1)
    # The background is about as uncertain as the wings, and neighbouring bins share noise.
    chance = _STANDARD_ERRORS * np.sqrt(4 * (errors[:, in_wings] ** 2).sum(axis=1))
    is_peak = near.argmax(axis=1) == _SURROUNDINGS
    narrow = centres[is_peak & (wings.clip(0) + chance < _WINGS_OF_ONE_BIN * core)] + _SURROUNDINGS
    return int(narrow[density[narrow].argmax()]) if len(narrow) else None
