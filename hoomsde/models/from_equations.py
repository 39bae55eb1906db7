"""The user's own equations as a Model."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from hoomsde.device.drives import Drive
from hoomsde.device.drives.bandwidth import bandwidth
from hoomsde.device.drives.function import Function
from hoomsde.device.drives.tone import Tone
from hoomsde.device.fixed_point import Drift, newton
from hoomsde.device.operating_point import OperatingPoint
from hoomsde.errors import InputError
from hoomsde.models.mean_field import rebuilt
from hoomsde.models.model import Model, Scales, Start, States
from hoomsde.models.starts import settled_start
from hoomsde.runfile import Setup
from hoomsde.runfile.own_equations import OwnEquations
from integrators import SDE, t
from integrators.equations.numeric import evaluate
from integrators.equations.problem import Problem
from integrators.linear import Orbit
from integrators.trajectories import initial_states

_SCAN_POINTS = 100_004
"""One more than a prime, so that no round period is a whole number of them."""


def from_equations(setups: Sequence[Setup]) -> Model:
    first, count = setups[0], len(setups)
    given: OwnEquations = first.equations
    noisy, duration = first.model.noise != "none", first.duration
    sde = _prepared(given.sde, noisy, first.run.start)
    numbers = {name: np.array([setup.equations.numbers[name] for setup in setups]) for name in given.numbers}
    numbers = {name: values if values.imag.any() else values.real for name, values in numbers.items()}
    used = {symbol.name for symbol in sde.coefficients}
    signals = {name: _signal(name, f, first.run.start, duration) for name, f in given.functions.items() if name in used}
    draw, normals = _drawing(given, numbers, noisy), max(given.sde.noise_layout.size, 1)

    centre = initial_states(sde, draw(np.arange(count), np.zeros((normals, count))))
    if any(np.size(value) not in (1, count) for value in centre.values()):
        raise InputError("An initial value is an array. Give a number, or an expression of the coefficients.")
    at_start = Problem(sde, numbers | signals, centre)
    start, rows = np.broadcast_to(sde.layout.pack(centre), (count, sde.layout.size)), sde.state_rows
    guess = np.broadcast_to(sde.layout.pack(centre | (given.about or {})), start.shape)[:, :rows]
    fixed, found = newton(Drift(sde, at_start.values), guess)
    rest = fixed if found.all() else guess
    about = {x.name: sde.layout.take(rest, x.name) for x in sde.states}
    orbits = [Orbit.fixed(x) for x in fixed] if found.all() and not at_start.signals else None
    settled = first.run.initial == "settled"
    point = OperatingPoint(
        Problem(sde, numbers | signals, (given.about or {}) | about),
        orbits,
        rest if settled else start[:, :rows],
        not settled,
    )
    modes = given.states
    if settled:
        drawn = settled_start(point, point, modes)
    else:
        trials = np.random.default_rng(0).standard_normal((normals, 256))
        spread = draw(np.repeat(np.arange(count), 256), np.tile(trials, count))
        drawn = Start(draw, normals, {n: np.resize(spread[n], (count, 256)).var(axis=1) for n in modes})

    with np.errstate(all="ignore"):
        travel = np.nan_to_num(abs(sde.numeric.drift(start, at_start.values)[:, :rows]), posinf=0).max() * duration
    size = max(1.0, abs(start).max(), abs(rest).max(), 1e-4 * travel)
    rate = max([0.0, *(signal.rate(duration) for signal in signals.values()), _rate_in_time(at_start, duration)])
    # Nothing is known of where the lines are, except that a given step resolves them.
    band = 0.25 / first.run.step if first.run.step else 2 * rate
    unknown = {x.name for x in sde.states if not x.is_real} if given.modes is None and noisy else set()
    return Model(
        first,
        Problem(sde, numbers | signals, about | (given.about or {}), linearised=given.about is not None),
        point,
        drawn,
        Scales(float(size), rate, band),
        modes,
        variables=sde.layout.names,
        outputs=given.outputs,
        vacuum={name: 0.5 if noisy and name in (given.modes or ()) else 0.0 for name in modes if name not in unknown},
    )


@lru_cache(maxsize=16)
def _prepared(sde: SDE, noisy: bool, start: float) -> SDE:
    """Without its noise if so asked, and with t counted from the start."""
    changes: dict[Any, Any] = {} if noisy else dict.fromkeys(sde.noises, sp.S.Zero)
    changes |= {t: t + start} if start else {}
    if not changes:
        return sde
    return rebuilt(
        sde, {x: side.xreplace(changes) for x, side in sde.sides.items()}, noises=sde.noises if noisy else ()
    )


def _signal(name: str, function: Callable[..., Any], start: float, duration: float) -> Drive:
    """As a drive, a function has its features found, and gives its mean over each step."""
    shifted = (lambda times: function(times + start)) if start else function
    return Drive((Tone(Function(shifted, f"The function for {name}")),)).for_duration(duration)


def _rate_in_time(problem: Problem, duration: float) -> float:
    """How fast the drift changes where t stands in it, seen at a state near the start."""
    if t.name not in problem.signals:
        return 0.0
    times, x = np.linspace(0, duration, _SCAN_POINTS), problem.origin[0] * 1.1 + 0.37
    values = {name: value[0] for name, value in problem.values.items()} | {t.name: times}
    with np.errstate(all="ignore"):
        rows = np.nan_to_num(problem.sde.numeric.drift(x, values), posinf=0, neginf=0).T
    return max((bandwidth(times, row - np.median(row)) for row in rows if np.ptp(row)), default=0.0)


def _drawing(given: OwnEquations, numbers: States, noisy: bool) -> Callable[[np.ndarray, np.ndarray], States]:
    layout = given.sde.noise_layout
    for name, start in given.initial.items():
        for symbol in start.free_symbols if isinstance(start, sp.Expr) else ():
            if symbol.name not in numbers and symbol.name not in layout.names:
                raise InputError(
                    f"The initial value of {name} holds {symbol}, which is no noise and no number in `values`."
                )

    def draw(points: np.ndarray, normals: np.ndarray) -> States:
        known = {name: values[points] for name, values in numbers.items()}
        for name in layout.names:
            unit = layout.take(normals, name, axis=0) * (0.5**0.5 if layout.is_complex(name) else 1)
            known[name] = unit if noisy else 0 * unit
        return {
            name: evaluate([start], {x: known[x.name] for x in start.free_symbols})[0]
            if isinstance(start, sp.Expr)
            else start
            for name, start in given.initial.items()
        }

    return draw
