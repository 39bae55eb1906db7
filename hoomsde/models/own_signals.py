"""The coefficients of one's own equations that depend on time: their tables, and how fast they change."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from hoomsde.device.drives import Drive
from hoomsde.device.drives.bandwidth import bandwidth
from hoomsde.device.drives.formula import Formula, turning_rates
from hoomsde.device.drives.function import Function
from hoomsde.device.drives.tone import Tone
from hoomsde.models.in_time import TimedPart
from hoomsde.models.mean_field import States
from integrators import t
from integrators.equations.problem import Problem, common_size

_SCAN_POINTS = 100_004
"""One more than a prime, so that no round period is a whole number of them."""
_MOST_POINTS_SCANNED = 8
_MOST_POINTS_SCANNED_IF_SIGNALS_DIFFER = 64
_FINER_IF_NONLINEAR = 30
"""A step that holds the edge of a pulse is then under 2 % of the pulse."""


@dataclass(frozen=True)
class NoiseAmplitude:
    """A `drive` that scales a noise. Over a step it must deliver its variance, which is the mean of its `square`."""

    drive: Drive
    square: Drive

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return self.drive(times)

    def average(self, edges: np.ndarray) -> np.ndarray:
        """The root mean square between the `edges`, with the sign or phase of the mean."""
        mean = self.drive.average(edges)
        direction = np.where(mean.imag == 0, np.copysign(1, mean.real), np.exp(1j * np.angle(mean)))
        return direction * np.sqrt(self.square.average(edges).real.clip(0))

    def rate(self, duration: float) -> float:
        return self.drive.rate(duration)

    def lit(self, duration: float) -> np.ndarray:
        return self.drive.lit(duration)


def function_signal(name: str, function: Callable[..., Any], start: float, duration: float) -> Drive:
    """As a drive, a function has its features found, and gives its mean over each step."""
    shifted = (lambda times: function(times + start)) if start else function
    return _scanned(Function(shifted, f"The function for {name}"), duration)


def part_signal(part: TimedPart, values: States, duration: float) -> Any:
    """The signal of a timed part or, if the points differ in it, a list with one for each."""
    own = {symbol: values[symbol.name] for symbol in part.expr.free_symbols - {t}}
    arrays = {symbol: np.atleast_1d(value) for symbol, value in own.items() if not callable(value)}
    points = common_size({symbol.name: array for symbol, array in arrays.items()})
    rows = [tuple(np.broadcast_to(array, points)[k] for array in arrays.values()) for k in range(points)]

    signals: dict[tuple[Any, ...], Drive | NoiseAmplitude] = {}
    for row in dict.fromkeys(rows):
        numbers = own | dict(zip(arrays, row, strict=True))
        drive = _scanned(Formula(part.expr, numbers), duration)
        signals[row] = drive
        if part.scales_noise:
            square = sp.Pow(sp.Abs(part.expr, evaluate=False), 2, evaluate=False)
            signals[row] = NoiseAmplitude(drive, _scanned(Formula(square, numbers), duration))
    if len(signals) == 1:
        return signals[rows[0]]
    return [signals[row] for row in rows]


def _scanned(envelope: Function, duration: float) -> Drive:
    return Drive((Tone(envelope),)).for_duration(duration)


def each_point(signal: Any) -> list[Any]:
    """The distinct sources of a signal, which may be a list over the points."""
    sources = signal if isinstance(signal, list) else [signal]
    return list({id(source): source for source in sources}.values())


def fastest_rate(problem: Problem, parts: Sequence[TimedPart], duration: float) -> float:
    """Of anything in the equations that depends on time, at any point."""
    nonlinear = {part.symbol.name for part in parts if not part.linear}
    rates = [0.0]
    for name, signal in problem.signals.items():
        if name != t.name:
            finer = _FINER_IF_NONLINEAR if name in nonlinear else 1
            rates += [finer * source.rate(duration) for source in each_point(signal)]
    if t.name in problem.signals:
        rates += [float(rate.max()) for rate in _turning(problem, duration)]
    if t.name in problem.signals or len(parts) > 1:
        differ = any(isinstance(signal, list) for signal in problem.signals.values())
        most = _MOST_POINTS_SCANNED_IF_SIGNALS_DIFFER if differ else _MOST_POINTS_SCANNED
        scanned = np.unique(np.linspace(0, problem.points - 1, most).round().astype(int))
        rates += [_rate_by_looking(problem, point, duration) for point in scanned]
    return max(rates)


def steady_frequencies(problem: Problem, duration: float) -> tuple[float, ...]:
    """Those of the sines of t that the kernel works out itself, at all points."""
    if t.name not in problem.signals:
        return ()
    steady = [rate[0, np.isclose(rate.min(axis=0), rate.max(axis=0), atol=0)] for rate in _turning(problem, duration)]
    return tuple(np.unique(np.concatenate([np.empty(0), *steady])).tolist())


def _near_start(problem: Problem) -> np.ndarray:
    """(points, rows): a state at which no term vanishes by chance."""
    return problem.origin * 1.1 + 0.37


def _turning(problem: Problem, duration: float) -> list[np.ndarray]:
    sde = problem.sde
    numbers: Mapping[sp.Symbol, Any] = {x: sde.layout.take(_near_start(problem), x.name) for x in sde.states} | {
        symbol: problem.values[symbol.name] for symbol in sde.coefficients
    }
    return turning_rates([*sde.drift, *sde.diffusion], numbers, duration)


def _rate_by_looking(problem: Problem, point: int, duration: float) -> float:
    """How fast the drift and the noise change at one state. Two jumps that are no pulse apart may make one together."""
    drives = {}
    for name, signal in problem.signals.items():
        source = signal[point] if isinstance(signal, list) else signal
        if name != t.name:
            drives[name] = source.drive if isinstance(source, NoiseAmplitude) else source
    knots = [tone.envelope.knots for drive in drives.values() for tone in drive.tones]
    even = np.linspace(0, duration, _SCAN_POINTS if t.name in problem.signals else 2)
    times = np.unique(np.concatenate([even, *knots]).clip(0, duration))

    values = {name: value[point % len(value)] for name, value in problem.values.items()} | {t.name: times}
    for name, drive in drives.items():
        values[name] = drive(times) if np.iscomplexobj(values[name]) else drive(times).real
    x, numeric = _near_start(problem)[point], problem.sde.numeric
    with np.errstate(all="ignore"):
        terms = [numeric.drift(x, values)]
        if any(symbol.name in problem.signals for row in problem.sde.diffusion for symbol in row.free_symbols):
            terms.append(numeric.diffusion(x, values).reshape(len(times), -1))
    rows = np.nan_to_num(np.hstack([term for term in terms if term.ndim == 2]), posinf=0, neginf=0).T
    return max((bandwidth(times, row - np.median(row)) for row in rows if np.ptp(row)), default=0.0)
