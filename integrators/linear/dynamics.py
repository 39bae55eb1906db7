"""A problem at one of its points, as functions of the states and the signals."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from integrators.equations.calculus import derivative
from integrators.equations.numeric import evaluate
from integrators.equations.problem import Problem
from integrators.equations.signals import read
from integrators.errors import SDEError
from integrators.linear.lattice import integer_basis
from integrators.linear.orbit import Orbit
from integrators.linear.torus import Torus

Signals = Mapping[str, np.ndarray]


class Dynamics:
    """`x` is (..., state_rows). Results have all rows, those of the integrals last."""

    def __init__(self, problem: Problem, point: int) -> None:
        if not 0 <= point < problem.points:
            raise SDEError(f"point must be from 0 to {problem.points - 1}, not {point}")
        self.sde = sde = problem.sde
        self.states, self.size, self.start = sde.state_rows, sde.layout.size, problem.start
        self.constants = {name: values[point % len(values)] for name, values in problem.values.items()}
        self.sources = {n: s[point % len(s)] if isinstance(s, list) else s for n, s in problem.signals.items()}

    @property
    def steady(self) -> bool:
        """Whether every signal is a sum of lines."""
        return all(lines_of(source) is not None for source in self.sources.values())

    def holding(self, signals: Signals) -> "Dynamics":
        """The same, with these signals constant."""
        held = copy.copy(self)
        held.constants = self.values(signals)
        held.sources = {name: source for name, source in self.sources.items() if name not in signals}
        return held

    def checked(self, motion: Orbit | np.ndarray) -> Orbit | np.ndarray:
        """An orbit of these states, or a vector of them."""
        x = motion.centre if isinstance(motion, Orbit) else np.asarray(motion)
        if x.shape != (self.states,) or x.dtype.kind not in "iuf" or not np.isfinite(x).all():
            raise SDEError(f"the motion needs a finite real number for each of the {self.states} state rows, not {x}")
        return motion if isinstance(motion, Orbit) else x.astype(float)

    def signals(self, times: np.ndarray) -> Signals:
        values = {name: read(name, source, times.ravel()).reshape(times.shape) for name, source in self.sources.items()}
        for name, value in values.items():
            if not np.isfinite(value).all():
                raise SDEError(f"{name} is not finite at t = {times[~np.isfinite(value)][0]:g}")
        return values

    def drift(self, x: np.ndarray, signals: Signals) -> np.ndarray:
        return self._at(self.sde.numeric.drift, x, signals)

    def jacobian(self, x: np.ndarray, signals: Signals) -> np.ndarray:
        return self._at(self.sde.numeric.jacobian, x, signals)

    def diffusion(self, x: np.ndarray, signals: Signals) -> np.ndarray:
        return self._at(self.sde.numeric.diffusion, x, signals)

    def diffusion_jacobian(self, x: np.ndarray, signals: Signals) -> np.ndarray:
        return self._at(self.sde.numeric.diffusion_jacobian, x, signals)

    def sensitivity(self, name: str, x: np.ndarray, signals: Signals) -> np.ndarray:
        """The drift gains this times exp(iωt), and a part at −ω, when the coefficient `name` gains exp(iωt)."""
        sde, change = self.sde, sp.Dummy()
        symbol = next((c for c in sde.coefficients if c.name == name), None)
        if symbol is None:
            raise SDEError(f"{name} is not among the coefficients {', '.join(map(str, sde.coefficients))}")
        known = {s: sde.layout.take(self._whole(x), s.name) for s in sde.variables}
        known |= {c: self.values(signals)[c.name] for c in sde.coefficients}
        rows = [derivative(row, {symbol: change}) for row in sde.drift]

        def along(unit: complex) -> np.ndarray:
            parts = dict(zip(sde.layout.names, evaluate(rows, known | {change: unit}), strict=True))
            return np.broadcast_to(sde.layout.pack(parts), (*x.shape[:-1], self.size))

        return along(1.0) + 0j if symbol.is_real else (along(1.0) - 1j * along(1j)) / 2

    def carrier(self, name: str) -> float:
        """The variable is reported times exp(−i carrier t)."""
        if any(state.name == name for state in self.sde.readings):
            raise SDEError(f"{name} is reported through a reading, whose statistics are not worked out")
        rates = {variable.name: rate for variable, rate in self.sde.carriers.items()}
        known = {c: self.constants[c.name] for c in self.sde.coefficients}
        return float(np.real(evaluate([sp.sympify(rates.get(name, 0))], known)[0]))

    def entering(self, name: str | None = None) -> set[str]:
        """The signals in the states' equations, and in that of the variable `name`."""
        sde = self.sde
        sides = [side for x, side in sde.sides.items() if x in sde.states or x.name == name]
        return {symbol.name for side in sides for symbol in side.free_symbols} & self.sources.keys()

    def values(self, signals: Signals) -> dict[str, Any]:
        real = {c.name for c in self.sde.coefficients if c.is_real}
        return self.constants | {name: np.real(value) if name in real else value for name, value in signals.items()}

    def _whole(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([x, np.zeros((*x.shape[:-1], self.size - self.states))], axis=-1)

    def _at(self, function: Callable[..., np.ndarray], x: np.ndarray, signals: Signals) -> np.ndarray:
        with np.errstate(all="ignore"):
            return function(self._whole(x), self.values(signals))


def lines_of(source: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """The frequencies and amplitudes of a source that is a sum of lines, without those of no strength."""
    lines = source.lines() if hasattr(source, "lines") else None
    if lines is None:
        return None
    frequencies, amplitudes = np.asarray(lines[0], float), np.asarray(lines[1], complex)
    return frequencies[amplitudes != 0], amplitudes[amplitudes != 0]


class Tones:
    """The lines of the signals `names` and of an orbit, as harmonics of one basis."""

    def __init__(self, dynamics: Dynamics, names: set[str], orbit: Orbit) -> None:
        dynamics.checked(orbit)
        lines = {}
        for name in sorted(names):
            if (found := lines_of(dynamics.sources[name])) is None:
                raise SDEError(f"{name} is not a sum of steady tones, so the motion has no orbit")
            lines[name] = found
        self.basis, harmonics = integer_basis(np.concatenate([*(f for f, _ in lines.values()), orbit.basis]))
        *parts, of_orbit = np.split(harmonics, np.cumsum([len(f) for f, _ in lines.values()], dtype=int))
        self.lines = {name: (part, lines[name][1]) for name, part in zip(lines, parts, strict=True)}
        self.orbit = Orbit(self.basis, orbit.harmonics @ of_orbit, orbit.coefficients)
        self.harmonics = harmonics

    def signals(self, torus: Torus, strength: float = 1.0) -> Signals:
        """With the lines that oscillate at `strength` times their amplitude."""
        return {
            name: torus.values(harmonics, amplitudes * np.where(harmonics.any(axis=1), strength, 1.0))
            for name, (harmonics, amplitudes) in self.lines.items()
        }

    def on(self, torus: Torus) -> tuple[np.ndarray, Signals]:
        """The orbit and the signals."""
        return torus.values(self.orbit.harmonics, self.orbit.coefficients).real, self.signals(torus)
