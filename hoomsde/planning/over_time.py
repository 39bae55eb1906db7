"""A problem's coefficients at a few telling times of a run, for estimates of size that must not miss a pulse."""

from typing import Any

import numpy as np
import sympy as sp

from integrators import t
from integrators.equations.choice import parts
from integrators.equations.numeric import evaluate
from integrators.equations.problem import Problem
from integrators.equations.signals import read

_GOLDEN = (5**0.5 - 1) / 2
"""Multiples of it fill an interval evenly, and lock to no period."""


def values_over_time(problem: Problem, duration: float, count: int) -> dict[str, Any]:
    """Each coefficient, in a shape that broadcasts to (times, points). Without functions of time, there is one time.

    The first time is the start. About `count` more are spread over the run, and others lie within its pulses.
    """
    if not problem.signals:
        return {name: value[None] for name, value in problem.values.items()}
    spread = duration * (np.arange(count + 1) * _GOLDEN % 1)
    common = np.concatenate([spread, _summits(problem, duration)])
    times = np.concatenate([np.tile(common[:, None], problem.points), _named_times(problem, duration)])

    values = {name: value[None] for name, value in problem.values.items()}
    real = {symbol.name for symbol in problem.sde.coefficients if symbol.is_real}
    for name, source in problem.signals.items():
        if isinstance(source, list):
            found = np.stack([read(name, own, times[:, k]) for k, own in enumerate(source)], axis=1)
        else:
            distinct, which = np.unique(times, return_inverse=True)
            found = read(name, source, distinct)[which].reshape(times.shape)
        values[name] = found.real if name in real else found
    return values


def _summits(problem: Problem, duration: float) -> list[float]:
    """Where each function that all points share is largest, among the knots that its scan has found."""
    summits = []
    for source in problem.signals.values():
        for tone in getattr(source, "tones", ()):
            knots = tone.envelope.knots
            knots = knots[(knots >= 0) & (knots <= duration)]
            if len(knots):
                summits.append(knots[abs(tone(knots)).argmax()])
    return summits


def _named_times(problem: Problem, duration: float) -> np.ndarray:
    """(times, points): the zeros of sums such as t − 50, where pulses peak or switch, and the times between those."""
    sde = problem.sde
    clock = next((symbol for symbol in sde.coefficients if symbol.name == t.name), None)
    constants = {
        symbol: problem.values[symbol.name] for symbol in sde.coefficients if symbol.name not in problem.signals
    }
    zeros = [np.full(problem.points, duration)]
    for part in parts([*sde.drift, *sde.diffusion]) if clock else ():
        if isinstance(part, sp.Add) and part.free_symbols - constants.keys() == {clock}:
            with np.errstate(all="ignore"):
                first, last = (evaluate([part], constants | {clock: np.float64(end)})[0] for end in (0, duration))
                zero = duration * np.real(first / (first - last))
            zeros.append(np.broadcast_to(np.nan_to_num(zero).clip(0, duration), problem.points))
    in_order = np.sort(zeros, axis=0)
    return np.concatenate([in_order, (in_order[1:] + in_order[:-1]) / 2])
