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
"""The values of signals by name, each of the shape of the times at which they were read."""


class Dynamics:
    """dx = f(x, signals) dt + G(x, signals) dW in real rows, with the numbers of one `point` of a `problem`.

    In every method `x` is (..., states), and each of the `signals` is (...). Results have all `size` rows, those
    of the integrals last. `constants` and `sources` hold the coefficients' values and the signals' sources by name.
    """

    def __init__(self, problem: Problem, point: int) -> None:
        if not 0 <= point < problem.points:
            raise SDEError(f"point must be from 0 to {problem.points - 1}, not {point}")
        self.sde = problem.sde
        self.states = problem.sde.state_rows
        self.size = problem.sde.layout.size
        self.start = problem.start
        # What all the points share is given once, hence the remainders.
        self.constants = {name: values[point % len(values)] for name, values in problem.values.items()}
        self.sources: dict[str, Any] = {}
        for name, source in problem.signals.items():
            self.sources[name] = source[point % len(source)] if isinstance(source, list) else source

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
        """`motion`, if it is an orbit of these states or a vector of them. Anything else is refused."""
        x = motion.centre if isinstance(motion, Orbit) else np.asarray(motion)
        if x.shape != (self.states,) or x.dtype.kind not in "iuf" or not np.isfinite(x).all():
            raise SDEError(f"the motion needs a finite real number for each of the {self.states} state rows, not {x}")
        if isinstance(motion, Orbit):
            return motion
        return x.astype(float)

    def signals(self, times: np.ndarray) -> Signals:
        """Every signal at `times`, of any shape. Values that are not finite are refused."""
        values = {name: read(name, source, times.ravel()).reshape(times.shape) for name, source in self.sources.items()}
        for name, value in values.items():
            if not np.isfinite(value).all():
                raise SDEError(f"{name} is not finite at t = {times[~np.isfinite(value)][0]:g}")
        return values

    def drift(self, x: np.ndarray, signals: Signals) -> np.ndarray:
        """f, of shape (..., size)."""
        return self._at(self.sde.numeric.drift, x, signals)

    def forcing(self, x: np.ndarray, signals: Signals) -> np.ndarray:
        """The drift of deviations from a noise-free motion through x. The motion takes up that of the states."""
        forcing = self.drift(x, signals).copy()
        forcing[..., : self.states] = 0
        return forcing

    def jacobian(self, x: np.ndarray, signals: Signals) -> np.ndarray:
        """J = ∂f/∂x, of shape (..., size, size)."""
        return self._at(self.sde.numeric.jacobian, x, signals)

    def diffusion(self, x: np.ndarray, signals: Signals) -> np.ndarray:
        """G, of shape (..., size, real noises)."""
        return self._at(self.sde.numeric.diffusion, x, signals)

    def diffusion_jacobian(self, x: np.ndarray, signals: Signals) -> np.ndarray:
        """∂G/∂x, of shape (..., real noises, size, size): a Jacobian for each column of G."""
        return self._at(self.sde.numeric.diffusion_jacobian, x, signals)

    def sensitivity(self, name: str, x: np.ndarray, signals: Signals) -> np.ndarray:
        """The drift gains this times exp(iωt), and a part at −ω, when the coefficient `name` gains exp(iωt)."""
        sde = self.sde
        symbol = next((c for c in sde.coefficients if c.name == name), None)
        if symbol is None:
            raise SDEError(f"{name} is not among the coefficients {', '.join(map(str, sde.coefficients))}")
        known = {s: sde.layout.take(self._whole(x), s.name) for s in sde.variables}
        known |= {c: self.values(signals)[c.name] for c in sde.coefficients}
        change = sp.Dummy()
        rows = [derivative(row, {symbol: change}) for row in sde.drift]

        def along(unit: complex) -> np.ndarray:
            parts = dict(zip(sde.layout.names, evaluate(rows, known | {change: unit}), strict=True))
            return np.broadcast_to(sde.layout.pack(parts), (*x.shape[:-1], self.size))

        if symbol.is_real:
            return along(1.0) + 0j
        return (along(1.0) - 1j * along(1j)) / 2  # ∂/∂z = ½ (∂/∂Re z − i ∂/∂Im z)

    def carrier(self, name: str) -> float:
        """The variable is reported times exp(−i carrier t)."""
        if any(state.name == name for state in self.sde.readings):
            raise SDEError(f"{name} is reported through a reading, whose statistics are not worked out")
        rates = {variable.name: rate for variable, rate in self.sde.carriers.items()}
        known = {c: self.constants[c.name] for c in self.sde.coefficients}
        rate = sp.sympify(rates.get(name, 0))
        return float(np.real(evaluate([rate], known)[0]))

    def entering(self, name: str | None = None) -> set[str]:
        """The signals in the states' equations, and in that of the variable `name`."""
        sde = self.sde
        sides = [side for x, side in sde.sides.items() if x in sde.states or x.name == name]
        return {symbol.name for side in sides for symbol in side.free_symbols} & self.sources.keys()

    def values(self, signals: Signals) -> dict[str, Any]:
        """Every coefficient by name: the constants, and the `signals`, made real where their symbols are."""
        real = {c.name for c in self.sde.coefficients if c.is_real}
        return self.constants | {name: np.real(value) if name in real else value for name, value in signals.items()}

    def _whole(self, x: np.ndarray) -> np.ndarray:
        """With the integrals, at zero."""
        integrals = np.zeros((*x.shape[:-1], self.size - self.states))
        return np.concatenate([x, integrals], axis=-1)

    def _at(self, function: Callable[..., np.ndarray], x: np.ndarray, signals: Signals) -> np.ndarray:
        with np.errstate(all="ignore"):
            return function(self._whole(x), self.values(signals))


def lines_of(source: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """The frequencies ν and amplitudes A of a source Σ A exp(iνt), without lines of no strength. None for any other."""
    if not hasattr(source, "lines"):
        return None
    lines = source.lines()
    if lines is None:
        return None
    frequencies = np.asarray(lines[0], float)
    amplitudes = np.asarray(lines[1], complex)
    present = amplitudes != 0
    return frequencies[present], amplitudes[present]


class Tones:
    """The lines of the signals `names` and of an orbit, as harmonics of one `basis` of frequencies.

    `lines` has each signal's harmonics and amplitudes, and `orbit` is the orbit in this basis.
    `harmonics` (k, len(basis)) are those of all the signals' lines, and then of the given orbit's own basis.
    """

    def __init__(self, dynamics: Dynamics, names: set[str], orbit: Orbit) -> None:
        dynamics.checked(orbit)
        frequencies = {}
        amplitudes = {}
        for name in sorted(names):
            lines = lines_of(dynamics.sources[name])
            if lines is None:
                raise SDEError(f"{name} is not a sum of steady tones, so the motion has no orbit")
            frequencies[name], amplitudes[name] = lines
        self.basis, self.harmonics = integer_basis(np.concatenate([*frequencies.values(), orbit.basis]))

        ends = np.cumsum([len(of_signal) for of_signal in frequencies.values()], dtype=int)
        *of_signals, of_orbit = np.split(self.harmonics, ends)
        self.lines = {name: (part, amplitudes[name]) for name, part in zip(frequencies, of_signals, strict=True)}
        self.orbit = Orbit(self.basis, orbit.harmonics @ of_orbit, orbit.coefficients)

    def signals(self, torus: Torus, strength: float = 1.0) -> Signals:
        """The signals on the grid, with the lines that oscillate at `strength` times their amplitude."""
        values = {}
        for name, (harmonics, amplitudes) in self.lines.items():
            oscillates = harmonics.any(axis=1)
            values[name] = torus.values(harmonics, amplitudes * np.where(oscillates, strength, 1.0))
        return values

    def on(self, torus: Torus) -> tuple[np.ndarray, Signals]:
        """The orbit (torus.size, states) and the signals on the grid."""
        x = torus.values(self.orbit.harmonics, self.orbit.coefficients).real
        return x, self.signals(torus)
