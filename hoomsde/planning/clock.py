"""The sample interval and the tick."""

import math

import numpy as np

from hoomsde.errors import TooLargeError, Warnings
from hoomsde.limits import MAX_SAMPLES, MAX_STEPS
from hoomsde.models import Model
from hoomsde.planning.strobing import off_the_beat
from integrators.stepping.ensemble import Clock

_ROUND_NUMBERS = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.4, 8, 10)
_FEWEST_SAMPLES = 500
MOST_SAMPLES = {"spectra": 200_000, "paths": 50_000, "pulsed": 5_000, "shots": 16, "sweep": 500_000}
_STEPS_PER_TICK_IF_MOVING = 8


def parts_of(whole: float, part: float) -> int:
    """The fewest equal parts of `whole` that are no longer than `part`, rounding error aside."""
    ratio = whole / part
    return max(round(ratio) if abs(ratio - round(ratio)) < 1e-9 * ratio else math.ceil(ratio), 1)


def _round_up(count: float) -> int:
    decade = 10 ** math.floor(math.log10(count))
    return math.ceil(next(number for number in _ROUND_NUMBERS if number * decade >= count) * decade)


def count_intervals(model: Model, band: float, purpose: str, warnings: Warnings) -> int:
    """How many sample intervals the run has. Left out, half of their Nyquist range covers `band` if it can."""
    run, duration = model.setup.run, model.setup.duration
    if run.sample_interval is not None:
        count = parts_of(duration, run.sample_interval)
        if abs(count * run.sample_interval / duration - 1) > 1e-6:
            warnings.add(f"run.sample_interval is shortened to {duration / count:.6g}, to divide run.duration.")
    else:
        most = MOST_SAMPLES[purpose]
        most = min(most, max(MOST_SAMPLES["sweep"] // model.points, 50))
        wanted = min(max(2 * band * duration / np.pi, _FEWEST_SAMPLES), most)
        least = 2 * min(band, model.scales.least_band) * duration / np.pi if purpose == "spectra" else 0
        count = _round_up(max(wanted, least))
        if run.step is not None:
            count = _keeping_the_step(count, parts_of(duration, run.step))
    count = off_the_beat(model, count, run.sample_interval is None and run.step is None, warnings)
    if count > MAX_SAMPLES:
        raise TooLargeError(
            f"The run would have {count:.3g} samples, and the limit is {MAX_SAMPLES:.0e}. Shorten run.duration or "
            "lengthen run.sample_interval; output.zoom resolves a narrow line with few samples."
        )
    return count


def _keeping_the_step(count: int, steps: int) -> int:
    """A count near `count` that divides `steps`, so that a given step need not be shortened."""
    if steps <= count or count > MAX_SAMPLES:
        return min(steps, count)
    steps_each = _largest_divisor(steps, steps // count)
    return steps // steps_each if steps // steps_each <= 3 * count else count


def _largest_divisor(number: int, most: int) -> int:
    """The largest divisor up to `most`, as far as a short search from both ends finds one."""
    if number > MAX_STEPS:
        return 1
    small = np.arange(1, min(math.isqrt(number), 10**6) + 1)
    small = small[number % small == 0]
    divisors = np.concatenate([small, number // small])
    return int(divisors[divisors <= max(most, 1)].max())


def make_clock(model: Model, intervals: int, step: float, longest_tick: float, stationary: bool) -> Clock:
    """Steps divide ticks, and ticks divide samples. The clock's own step, given again, makes the same clock."""
    interval = model.setup.duration / intervals
    ticks = parts_of(interval, min(max(longest_tick, step), interval))
    # Away from the working point the lines are not known beforehand, but the step resolves them.
    # Leaps through the dark begin and end at ticks, so pulses need short ones too.
    short = model.setup.pulsed or not (stationary or math.isinf(longest_tick))
    limit = _STEPS_PER_TICK_IF_MOVING if short else MAX_STEPS
    steps = parts_of(interval, step)
    if model.setup.run.step is None:
        each = parts_of(interval / ticks, step)
        steps = ticks * (each if each <= limit else -(-each // limit) * limit)
    if steps * intervals > MAX_STEPS:
        raise TooLargeError(
            f"The run would take {steps * intervals:.3g} steps of {interval / steps:.3g}, and the limit is "
            f"{MAX_STEPS:.0e}. Shorten run.duration, and check the units of the rates and of run.step."
        )
    steps_per_tick = _largest_divisor(steps, min(steps // ticks, limit))
    return Clock(interval / steps, steps_per_tick, steps // steps_per_tick)


def exact_clock(duration: float, intervals: int, longest_tick: float) -> Clock:
    """One step a tick."""
    ticks = parts_of(duration / intervals, min(longest_tick, duration / intervals))
    return Clock(duration / intervals / ticks, 1, ticks)
