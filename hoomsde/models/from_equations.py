"""The user's own equations → Model."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

from hoomsde.device.drives import Drive
from hoomsde.device.operating_point import FixedPoints, OperatingPoint
from hoomsde.errors import InputError
from hoomsde.models.in_time import TimedPart, with_timed_parts
from hoomsde.models.mean_field import States, rebuilt
from hoomsde.models.model import Hints, Model, Ports, Start, picked
from hoomsde.models.own_signals import fastest_rate, function_signal, part_signal, steady_frequencies
from hoomsde.models.starts import settled_start
from hoomsde.runfile.listed_starts import count_listed, listed
from hoomsde.runfile.own_equations import OwnEquations
from integrators import SDE, t
from integrators.equations.assumptions import restricts
from integrators.equations.numeric import evaluate
from integrators.equations.problem import Problem, checked, common_size
from integrators.linear.newton import Drift, newton
from integrators.trajectories import initial_states

_TRIAL_STARTS = 256

Draw = Callable[[np.ndarray, np.ndarray], States]


def from_equations(
    given: OwnEquations,
    numbers: States,
    noisy: bool,
    settled: bool,
    duration: float,
    start_time: float = 0.0,
    step: float | None = None,
) -> Model:
    """The model of these equations. Every real coefficient but time is an input.

    Args:
        given: The equations, their functions of time and their start.
        numbers: Each other coefficient, as an array over the points.
        noisy: Whether the noises are kept.
        settled: Whether to start in the stationary state of linear theory, in place of the given start.
        duration: Over which the functions are scanned.
        start_time: The value of t when the run begins.
        step: One that the user has chosen, which says where lines may be.
    """
    sde = _prepared(given.sde, noisy, start_time)
    used = {symbol.name for symbol in sde.coefficients}
    functions = {name: function for name, function in given.functions.items() if name in used}
    signals = {name: function_signal(name, function, start_time, duration) for name, function in functions.items()}
    _check_declared_functions(sde, signals, duration)
    doubts = _doubts_of_zeros(sde, numbers)
    sde, timed = with_timed_parts(sde, frozenset(signals))
    values = numbers | signals
    values |= {part.symbol.name: part_signal(part, values, duration) for part in timed}
    points = common_size(numbers)

    draw = _drawing(given, numbers, noisy)
    count = count_listed(given.initial)
    normals = max(given.sde.noise_layout.size, 1) + bool(count)
    centre = initial_states(sde, draw(np.arange(points), np.zeros((normals, points))))
    centre = {name: np.broadcast_to(value, points) for name, value in centre.items()}
    about = given.about or {}
    find_operating_point = partial(_operating_point, centre, about, settled)
    point = find_operating_point(sde, values)

    untouchable = [t, *sde.carriers.values(), *sde.readings.values(), *(part.symbol * part.expr for part in timed)]
    fixed = {symbol for expr in untouchable for symbol in expr.free_symbols}
    inputs = tuple(symbol.name for symbol in sde.coefficients if symbol.is_real and symbol not in fixed)
    hints = _hints(Problem(sde, values, centre), timed, duration, step)
    farthest = [float(abs(starts).max()) for starts in listed(given.initial).values()]
    return Model(
        "nonlinear",
        Problem(sde, values, point.rest | about, linearised=given.about is not None),
        point,
        settled_start if settled else partial(_given_start, draw, normals, count),
        given.states,
        variables=sde.layout.names,
        fields=given.outputs,
        vacuum=_vacuum(given, noisy),
        ports=Ports(inputs, sde, sde, find_operating_point),
        hints=hints._replace(size=max([hints.size, *farthest])),
        doubts=doubts,
    )


def _operating_point(centre: States, about: States, settled: bool, sde: SDE, values: States) -> OperatingPoint:
    """The fixed point that Newton's method reaches from `about`, or else from the `centre` of the start."""
    at_start = Problem(sde, values, centre)
    start = at_start.origin[:, : sde.state_rows]
    guess = np.broadcast_to(sde.layout.pack(centre | about)[..., : sde.state_rows], start.shape)
    fixed, found = newton(Drift(sde, at_start.values), guess)
    rest = np.where(found[:, None], fixed, guess)
    problem = Problem(sde, values, about | {x.name: sde.layout.take(rest, x.name) for x in sde.states})
    orbits = FixedPoints(fixed) if found.all() and not problem.signals else None
    return OperatingPoint(problem, orbits, rest if settled else start, transient=not settled, found=found)


def _given_start(given: Draw, normals: int, count: int, model: Model) -> Start:
    """The user's start. Its variance is estimated, and the states of signals start at their operating point."""
    point = model.operating_point

    def draw(points: np.ndarray, normals: np.ndarray) -> States:
        return point.named(point.start[points]) | given(points, normals)

    trials = np.random.default_rng(0).standard_normal((normals, _TRIAL_STARTS))
    spread = draw(np.repeat(np.arange(model.points), _TRIAL_STARTS), np.tile(trials, model.points))
    variance = {name: np.resize(spread[name], (model.points, _TRIAL_STARTS)).var(axis=1) for name in model.modes}
    return Start(draw, normals, variance, listed=count)


def _check_declared_functions(sde: SDE, signals: dict[str, Drive], duration: float) -> None:
    """A function must keep to its symbol's assumptions at all times. Its scan has put knots on every feature."""
    for symbol in sde.coefficients:
        if symbol.name in signals and restricts(symbol):
            (tone,) = signals[symbol.name].tones
            checked(symbol, tone.envelope(tone.envelope.knots.clip(0, duration)))


def _doubts_of_zeros(sde: SDE, numbers: States) -> tuple[str, ...]:
    """Zero is not refused, since most formulas hold in that limit."""
    return tuple(
        f"{symbol} is declared {'positive' if symbol.is_positive else 'not zero'}, but its value is 0. "
        f"If the equations ask for its sign, SymPy has answered wrongly. Declare {symbol} with real=True alone."
        for symbol in sde.coefficients
        if symbol.is_nonzero and not np.all(numbers.get(symbol.name, 1))
    )


def _vacuum(given: OwnEquations, noisy: bool) -> dict[str, float]:
    if not noisy:
        return dict.fromkeys(given.states, 0.0)
    if given.modes is None:  # the order of a complex state is then not known
        return {x.name: 0.0 for x in given.sde.states if x.is_real}
    return {name: 0.5 if name in given.modes else 0.0 for name in given.states}


def _hints(at_start: Problem, timed: tuple[TimedPart, ...], duration: float, step: float | None) -> Hints:
    sde = at_start.sde
    with np.errstate(all="ignore"):
        speed = abs(sde.numeric.drift(at_start.origin, at_start.values)[:, : sde.state_rows])
    travel = np.nan_to_num(speed, posinf=0).max() * duration
    rate = fastest_rate(at_start, timed, duration)
    # Nothing is known of where the lines are, except that a given step resolves them.
    band = 0.25 / step if step else 2 * rate
    frequencies = steady_frequencies(at_start, duration)
    return Hints(size=float(max(1.0, 1e-4 * travel)), signal_rate=rate, frequencies=frequencies, band=band)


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


def _drawing(given: OwnEquations, numbers: States, noisy: bool) -> Draw:
    layout = given.sde.noise_layout
    for name, start in given.initial.items():
        for symbol in start.free_symbols if isinstance(start, sp.Expr) else ():
            if symbol.name not in numbers and symbol.name not in layout.names:
                raise InputError(
                    f"The initial value of {name} holds {symbol}, which is no noise and no number in `values`."
                )
            if symbol.name in numbers and restricts(symbol):
                checked(symbol, numbers[symbol.name])
    arrays, count = listed(given.initial), count_listed(given.initial)

    def draw(points: np.ndarray, normals: np.ndarray) -> States:
        known = {name: values[points] for name, values in numbers.items()}
        for name in layout.names:
            unit = layout.take(normals, name, axis=0) * (0.5**0.5 if layout.is_complex(name) else 1)
            known[name] = unit if noisy else 0 * unit
        starts = {name: _value_of(start, known) for name, start in given.initial.items()}
        if count:
            which = picked(normals, count)
            starts |= {name: values[which] for name, values in arrays.items()}
        return starts

    return draw


def _value_of(start: Any, known: States) -> Any:
    """A symbol that is not declared real is complex whatever its value, so that a negative one has a root."""
    if not isinstance(start, sp.Expr):
        return start
    values = {x: known[x.name] if x.is_real else known[x.name] + 0j for x in start.free_symbols}
    (value,) = evaluate([start], values)
    return value if np.any(np.imag(value)) else np.real(value)
