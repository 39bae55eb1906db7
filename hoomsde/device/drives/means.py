"""A tone's means over the steps of a run: in compiled loops, where its envelope has a formula."""

import math
from functools import cache
from typing import Any

import numpy as np

from hoomsde.device.drives.tone import MOST_PARTS, Tone, too_fast


@cache
def _loop(name: str) -> Any:
    from integrators.compiler.cache import Compiled  # not needed just to read a run file

    return Compiled("hoomsde.device.drives.mean_loops", name)


def add_means(tone: Tone, edges: np.ndarray, means: np.ndarray) -> None:
    envelope, amplitude, sums = tone.envelope, complex(tone.amplitude), means.view(float)
    if not len(means):
        return
    if tone.constant:
        means += amplitude
    elif envelope.heights is None:
        lit = envelope.may_be_lit(edges) if tone.repeat == 1 else slice(None)
        means[lit] += tone.average(edges[:-1][lit], edges[1:][lit])
    elif tone.continuous and not tone.chirp:
        _loop("add_wave")(edges, sums, amplitude.real, amplitude.imag, float(tone.offset))
    else:
        heights = np.ascontiguousarray(envelope.heights, np.result_type(envelope.heights, float))
        pulses = range(1)
        if tone.repeat > 1:
            first = math.floor(max((edges[0] - envelope.stop) / tone.period, 0))
            pulses = range(first, math.ceil(min((edges[-1] - envelope.start) / tone.period + 1, tone.repeat)))
        shape = envelope.origin, envelope.growth, envelope.curvature
        numbers = np.array([amplitude.real, amplitude.imag, tone.offset, tone.chirp, tone.period, *shape, MOST_PARTS])
        knots, columns = np.ascontiguousarray(envelope.knots, float), heights.view(float).reshape(len(heights), -1)
        _loop("add_pulses")(edges, sums, knots, columns, numbers, pulses.start, pulses.stop)
        if numbers[-1] > MOST_PARTS:
            raise too_fast(numbers[-1])
