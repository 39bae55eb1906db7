"""How often a run is sampled."""

import math

import numpy as np

from hoomsde.errors import TooLargeError, Warnings
from hoomsde.limits import MAX_SAMPLES, MAX_STEPS
from hoomsde.models import Model
from hoomsde.planning.appointments import meeting_snapshots, warn_of_moved_snapshots
from hoomsde.planning.clock import largest_divisor, parts_of
from hoomsde.planning.lines import Lines
from hoomsde.planning.spectra import MOST_SAMPLES_FOR_SPECTRA, Spectra
from hoomsde.planning.strobing import off_the_beat
from hoomsde.runfile import Setup

MOST_SAMPLES = {"spectra": MOST_SAMPLES_FOR_SPECTRA, "paths": 50_000, "pulsed": 5_000, "shots": 16}
"""Unasked, by what they are for."""
_FEWEST_SAMPLES = 500
_MOST_IN_A_SWEEP = 500_000
"""Over all of its points."""
_FEWEST_IN_A_SWEEP = 50
"""At each point."""
_MOST_FOR_SNAPSHOTS = 200_000
"""Over all points, for the sake of meeting the times that were asked for."""
_NEARBY = 200
"""Further samples that may be taken, to keep off a period."""
_MOST_ENLARGEMENT = 3
"""Of the count of samples, for the sake of keeping a given step."""
_ROUND_NUMBERS = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.4, 8, 10)


def sampled_for(setup: Setup, model: Model, spectra: Spectra, exact: bool) -> str:
    """What the samples must serve, as a key of MOST_SAMPLES. `exact` says whether the steps are."""
    output = setup.output
    if output.spectrogram or (spectra.quantities and not spectra.zoom):
        return "spectra"
    curves = output.keep or output.covariance or output.snapshots or spectra.quantities
    if exact and output.modes and not curves:
        return "shots"
    if setup.pulsed or exact or model.hints.averaged:
        return "pulsed"
    return "paths"


def count_intervals(setup: Setup, model: Model, lines: Lines, band: float, purpose: str, warnings: Warnings) -> int:
    """How many sample intervals the run has.

    band: the frequency up to which there is something to see.
    purpose: from `sampled_for`.
    """
    run, duration = setup.run, setup.duration
    if run.sample_interval is None:
        count = _count_for_band(model, duration, band, purpose)
        if run.step is not None:
            count = _keeping_the_step(count, parts_of(duration, run.step))
    else:
        count = parts_of(duration, run.sample_interval)
        if abs(count * run.sample_interval / duration - 1) > 1e-6:
            warnings.add(f"run.sample_interval is shortened to {duration / count:.6g}, to divide run.duration.")
    if count > MAX_SAMPLES:
        raise TooLargeError(
            f"The run would have {count:.3g} samples, and the limit is {MAX_SAMPLES:.0e}. Shorten run.duration or "
            "lengthen run.sample_interval; output.zoom resolves a narrow line with few samples."
        )

    rate = max(lines.fastest, model.hints.signal_rate, 1 / duration)
    counts = meeting_snapshots(setup, _free_counts(setup, model, count), rate)
    count = off_the_beat(setup, model, lines, counts, warnings)
    warn_of_moved_snapshots(setup, count, rate, warnings)
    return count


def _free_counts(setup: Setup, model: Model, wanted: int) -> np.ndarray:
    """The counts from `wanted` upwards that the setup leaves open."""
    run = setup.run
    if run.sample_interval is not None or (run.step is not None and not setup.output.snapshots):
        return np.array([wanted])
    most = wanted + _NEARBY
    if setup.output.snapshots:
        most = max(most, 2 * wanted, _MOST_FOR_SNAPSHOTS // model.points)
    counts = np.arange(wanted, min(most, MAX_SAMPLES) + 1)
    if run.step is None:
        return counts
    steps = min(parts_of(setup.duration, run.step), MAX_STEPS)
    return counts[(counts == wanted) | (int(steps) % counts == 0)]


def _count_for_band(model: Model, duration: float, band: float, purpose: str) -> int:
    """Half of the samples' Nyquist range covers `band`, if that does not take too many."""

    def covering(frequency: float) -> float:
        return 2 * frequency * duration / np.pi

    share_of_sweep = max(_MOST_IN_A_SWEEP // model.points, _FEWEST_IN_A_SWEEP)
    count = max(covering(band), _FEWEST_SAMPLES)
    count = min(count, MOST_SAMPLES[purpose], share_of_sweep)
    if purpose == "spectra":
        count = max(count, covering(min(band, model.hints.least_band)))
    return _round_up(count)


def _round_up(count: float) -> int:
    decade = 10 ** math.floor(math.log10(count))
    leading = next(number for number in _ROUND_NUMBERS if number * decade >= count)
    return math.ceil(leading * decade)


def _keeping_the_step(count: int, steps: int) -> int:
    """A count near `count` that divides `steps`, so that a given step need not be shortened."""
    if steps <= count or count > MAX_SAMPLES:
        return min(steps, count)
    dividing = steps // largest_divisor(steps, steps // count)
    if dividing > _MOST_ENLARGEMENT * count:
        return count
    return dividing
