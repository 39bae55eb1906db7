"""One draw: a family with numbers and scales, its default run, and the verdict on it."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

import hoomsde
from experiments.random_equations import references
from experiments.random_equations.families import FAMILIES, end, s, wait, width
from hoomsde import SDE, dt, t

RIGHT, WARNED, REFUSED, SILENTLY_WRONG = "right", "wrong, with a warning", "refused", "wrong in silence"

_TRAJECTORIES = 1024
_STANDARD_ERRORS = 4
_ALLOWANCE = 0.01
"""Of the rms, or of the mean square."""
_DECADES = 12
"""Units of length and of time lie within so many of 1."""
_SWEPT_SHARE = 0.3
_SWEPT_POINTS = 3
_SPREAD = 0.3
"""Of the start, where a Fokker–Planck solve must resolve it."""
_OF_SETTLING = ("not settled", "is unstable", "cannot settle")
"""Warnings about averages over time, which excuse no wrong value at the end."""

length, period, dW = sp.symbols("length period dW", real=True)
dZ = sp.Symbol("dZ")


@dataclass(frozen=True)
class Draw:
    family: str
    numbers: dict[sp.Symbol, float]
    """Those of the family, and the units `length` and `period`."""
    swept: tuple[float, ...]
    """The values of the family's last number, if it is swept."""
    seed: int

    @property
    def points(self) -> list[dict[sp.Symbol, float]]:
        last = list(FAMILIES[self.family].ranges)[-1]
        return [self.numbers | {last: value} for value in self.swept] or [self.numbers]


def draw(seed: int) -> Draw:
    """The families take turns."""
    rng = np.random.default_rng(seed)
    name = list(FAMILIES)[seed % len(FAMILIES)]

    def within(bounds: tuple[float, float]) -> float:
        return float(np.exp(rng.uniform(*np.log(bounds))))

    ranges = FAMILIES[name].ranges
    numbers = {symbol: within(bounds) for symbol, bounds in ranges.items()}
    numbers |= {unit: within((10.0**-_DECADES, 10.0**_DECADES)) for unit in (length, period)}
    points = _SWEPT_POINTS if rng.random() < _SWEPT_SHARE else 0
    swept = tuple(within(list(ranges.values())[-1]) for _ in range(points))
    return Draw(name, numbers, swept, seed)


def verdict_on(drawn: Draw, **run: Any) -> tuple[str, str]:
    """One of the four verdicts, and what it rests on. `run` adds keys to the default run."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            results = _results(drawn, run)
    except (hoomsde.InputError, hoomsde.SDEError) as error:
        return REFUSED, str(error)
    for numbers, result in zip(drawn.points, results, strict=True):
        if fault := _fault(drawn.family, numbers, result):
            said = [message for message in result.warnings if not any(words in message for words in _OF_SETTLING)]
            return (WARNED if said else SILENTLY_WRONG), " ".join([fault, *said])
    return RIGHT, ""


def _results(drawn: Draw, run: dict[str, Any]) -> list[hoomsde.Result]:
    family = FAMILIES[drawn.family]
    x = family.state
    increment = dW if x.is_real else dZ
    in_units = {x: x / length, s: t / period}
    drift, noise = (sp.sympify(term).xreplace(in_units) for term in (family.drift, family.noise))
    sde = SDE({x: length * drift / period * dt + length * noise / sp.sqrt(period) * increment}, [increment])
    start = length * _SPREAD * dW if family.reach else 0
    duration = drawn.numbers[end] * drawn.numbers[period]
    run = {"duration": duration, "trajectories": _TRAJECTORIES, "seed": drawn.seed} | run
    setup = hoomsde.custom(sde, drawn.numbers, {x: start}, run=run, output={"spectra": []}, modes=[])
    if not drawn.swept:
        return [hoomsde.run(setup)]
    grid = hoomsde.sweep(setup, {f"values.{list(family.ranges)[-1]}": drawn.swept})
    return [grid.point(k) for k in range(len(drawn.swept))]


def _fault(name: str, numbers: dict[sp.Symbol, float], result: hoomsde.Result) -> str:
    """What is wrong at the end of the run, if anything is."""
    state, unit = FAMILIES[name].state.name, numbers[length]
    if (left := result["remaining"][-1]) < _TRAJECTORIES:
        return f"Only {left} trajectories remain."
    mean, mean_square = _reference(name, numbers)
    mean_error = np.sqrt((mean_square - abs(mean) ** 2) / _TRAJECTORIES)
    found = result[f"mean/{state}"][-1] / unit
    if abs(found - mean) > _STANDARD_ERRORS * mean_error + _ALLOWANCE * np.sqrt(mean_square):
        return f"The mean is {found:.4g}, not {mean:.4g}."
    found, error = (result[f"mean_square/{state}{suffix}"][-1] / unit**2 for suffix in ("", "_stderr"))
    if abs(found - mean_square) > _STANDARD_ERRORS * error + _ALLOWANCE * mean_square:
        return f"The mean square is {found:.4g} ± {error:.2g}, not {mean_square:.4g}."
    return ""


def _reference(name: str, numbers: dict[sp.Symbol, float]) -> tuple[complex, float]:
    family = FAMILIES[name]
    terms = (sp.sympify(term).xreplace(numbers) for term in (family.drift, family.noise))
    f, g = (sp.lambdify((family.state, s), term) for term in terms)
    times = [0.0, numbers[end]]
    if wait in numbers:
        widths = np.array([-6, -0.2, 0, 0.2, 0.8, 1, 1.2, 6]) if width in numbers else np.zeros(1)
        times += list(numbers[end] - numbers[wait] + widths * numbers.get(width, 0))
    times = sorted(time for time in times if 0 <= time <= numbers[end])
    if family.reach:
        return references.by_fokker_planck(f, g, _SPREAD, family.reach, times)
    return references.by_quadrature(f, g, 0, times)
