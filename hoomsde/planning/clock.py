"""Fits the three grids of time together: steps divide ticks, and ticks divide samples."""

import math

import numpy as np

from hoomsde.errors import TooLargeError
from hoomsde.limits import MAX_STEPS
from hoomsde.runfile import Setup
from integrators.stepping.ensemble import Clock

_STEPS_PER_TICK_IF_MOVING = 8
_MOST_DIVISORS_TRIED = 10**6


def divide_up(number: int, divisor: int) -> int:
    """The quotient, rounded up."""
    return -(-number // divisor)


def parts_of(whole: float, part: float) -> int:
    """The fewest equal parts of `whole` that are no longer than `part`, rounding error aside."""
    ratio = whole / part
    if abs(ratio - round(ratio)) < 1e-9 * ratio:
        return max(round(ratio), 1)
    return max(math.ceil(ratio), 1)


def largest_divisor(number: int, most: int) -> int:
    """The largest divisor up to `most`, as far as a short search from both ends finds one."""
    if number > MAX_STEPS:
        return 1
    tried = np.arange(1, min(math.isqrt(number), _MOST_DIVISORS_TRIED) + 1)
    small = tried[number % tried == 0]
    divisors = np.concatenate([small, number // small])
    return int(divisors[divisors <= max(most, 1)].max())


def make_clock(setup: Setup, intervals: int, step: float, longest_tick: float, stationary: bool) -> Clock:
    """A clock with at most this `step`. Its own step, given again, makes the same clock.

    intervals: how many sample intervals the run has.
    longest_tick: what the read-outs allow; infinite if none reads the ticks.
    stationary: whether the run stays at its working point.
    """
    interval = setup.duration / intervals
    ticks = parts_of(interval, min(max(longest_tick, step), interval))

    # Away from the working point the lines are not known beforehand, but the step resolves them.
    # Leaps through the dark begin and end at ticks, so pulses need short ones too.
    most_per_tick = MAX_STEPS
    if setup.pulsed or not (stationary or math.isinf(longest_tick)):
        most_per_tick = _STEPS_PER_TICK_IF_MOVING

    if setup.run.step is None:
        per_tick = parts_of(interval / ticks, step)
        if per_tick > most_per_tick:
            per_tick = divide_up(per_tick, most_per_tick) * most_per_tick
        steps = ticks * per_tick
    else:
        steps = parts_of(interval, step)
    if steps * intervals > MAX_STEPS:
        raise TooLargeError(
            f"The run would take {steps * intervals:.3g} steps of {interval / steps:.3g}, and the limit is "
            f"{MAX_STEPS:.0e}. Shorten run.duration, and check the units of the rates and of run.step."
        )
    steps_per_tick = largest_divisor(steps, min(steps // ticks, most_per_tick))
    return Clock(interval / steps, steps_per_tick, steps // steps_per_tick)


def exact_clock(interval: float, longest_tick: float) -> Clock:
    """One step a tick, for samples that are `interval` apart."""
    ticks = parts_of(interval, min(longest_tick, interval))
    return Clock(interval / ticks, 1, ticks)
