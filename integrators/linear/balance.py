"""Orbits by harmonic balance: Newton's method on i νₖ cₖ = fₖ, over the harmonics k that prove to matter."""

import numpy as np

from integrators.equations.problem import Problem
from integrators.errors import SDEError
from integrators.linear.dynamics import Dynamics, Tones
from integrators.linear.orbit import Orbit
from integrators.linear.torus import Torus

_GOAL, _ENOUGH = 1e-10, 1e-6
"""The largest harmonic left out, as a share of its variable: where there is room, and at worst."""
_ROUNDING = 1e-13
_MOST_UNKNOWNS = 2400
_MOST_GRID_VALUES = 2**22
_ITERATIONS = 12
_MOST_FAILURES = 12
_ROOM, _MOST_WORK = 0.1, 8.0
"""In iterations of the largest size: the most that one may cost for the goal's sake, and that all may."""


def find_orbit(problem: Problem, guess: np.ndarray, point: int = 0) -> Orbit:
    """The orbit that grows from the fixed point `guess` as the signals' oscillating lines are turned up.

    A signal in the states' equations needs `lines()`, the frequencies and amplitudes of Σ A exp(iνt).
    """
    dynamics = Dynamics(problem, point)
    start = Orbit.fixed(np.asarray(guess, float)[: dynamics.states])
    balance = _Balance(dynamics, Tones(dynamics, dynamics.entering(), start))
    orbit, strength, stride, failures = balance.first_guess(), 0.0, 1.0, 0
    while strength < 1:
        trial = min(strength + stride, 1.0)
        if (found := balance.solve(orbit, trial)) is not None:
            orbit, strength, stride = found, trial, 1.5 * stride
        elif orbit.static:
            raise SDEError("no fixed point was found near the guess")
        elif (failures := failures + 1) > _MOST_FAILURES:
            raise SDEError(f"no orbit was found beyond {strength:.2g} times the tones' amplitudes")
        else:
            stride = (trial - strength) / 2
    present = orbit.coefficients.any(axis=1) | (orbit.frequencies == 0)
    return Orbit(orbit.basis, orbit.harmonics[present], orbit.coefficients[present])


class _Balance:
    """Its orbits hold the harmonic 0, then one of each pair ±k, then their negatives in the same order."""

    def __init__(self, dynamics: Dynamics, tones: Tones) -> None:
        self._dynamics, self._tones, self._rows, self._work = dynamics, tones, dynamics.states, 0.0

    def first_guess(self) -> Orbit:
        lines = np.concatenate([self._tones.harmonics, -self._tones.harmonics])
        return self._checked(_widened(self._tones.orbit, np.unique(lines[_is_upper(lines)], axis=0)))

    def solve(self, orbit: Orbit, strength: float) -> Orbit | None:
        """None if Newton's method does not converge from `orbit`."""
        while (solved := self._newton(orbit, strength)) is not None:
            harmonics, shares = self._missing(solved, strength)
            needed = int((shares > _ENOUGH).sum())
            wanted = int((shares > _GOAL).sum()) if strength == 1 else needed
            orbit = _widened(solved, harmonics[: min(wanted, len(solved.harmonics) + 16)])
            if not wanted or self._load(orbit) > _ROOM:
                if not needed:
                    return solved
                orbit = self._checked(_widened(solved, harmonics[: min(needed, len(solved.harmonics) + 16)]))
        return None

    def _torus(self, orbit: Orbit) -> Torus:
        """Fine enough to hold the differences of the harmonics, and to show the next ones."""
        reach = np.abs(orbit.harmonics).max(axis=0)
        return Torus(orbit.basis, np.where(reach > 0, 4 * reach + 3, 1))

    def _load(self, orbit: Orbit) -> float:
        """The cost of one iteration, as a share of the largest allowed."""
        values = self._torus(orbit).size * self._dynamics.size**2
        return values / _MOST_GRID_VALUES + (orbit.coefficients.size / _MOST_UNKNOWNS) ** 2

    def _checked(self, orbit: Orbit) -> Orbit:
        if self._load(orbit) > 1 or self._work > _MOST_WORK:
            raise SDEError(
                f"the orbit is too large to work out: it needs {len(orbit.harmonics)} harmonics or more, "
                f"of {len(orbit.basis)} independent frequencies"
            )
        return orbit

    def _linearised(self, orbit: Orbit, torus: Torus, strength: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The harmonics of f − dx/dt, J on the grid, and the size of the terms that cancel in each row."""
        rows, signals = self._rows, self._tones.signals(torus, strength)
        x = torus.values(orbit.harmonics, orbit.coefficients).real
        drift = self._dynamics.drift(x, signals)[:, :rows]
        jacobian = self._dynamics.jacobian(x, signals)[:, :rows, :rows]
        residual = torus.coefficients(drift)
        residual[torus.index(orbit.harmonics)] -= 1j * orbit.frequencies[:, None] * orbit.coefficients
        terms = np.abs(jacobian).max(axis=0) @ np.abs(x).max(axis=0) + np.abs(drift).max(axis=0)
        return residual, jacobian, terms

    def _newton(self, orbit: Orbit, strength: float) -> Orbit | None:
        torus, pairs = self._torus(orbit), len(orbit.harmonics) // 2
        kept = torus.index(orbit.harmonics[: pairs + 1])
        for _ in range(_ITERATIONS):
            self._work += self._load(self._checked(orbit))
            with np.errstate(all="ignore"):
                residual, jacobian, terms = self._linearised(orbit, torus, strength)
            if not np.isfinite(terms).all():
                return None
            balanced = (np.abs(residual[kept]) <= 10 * _ROUNDING * terms).all()
            try:
                change = _correction(orbit, torus, torus.coefficients(jacobian), residual[kept])
            except np.linalg.LinAlgError:
                return orbit if balanced else None
            orbit = Orbit(orbit.basis, orbit.harmonics, orbit.coefficients + change)
            if balanced:
                return orbit
        return None

    def _missing(self, orbit: Orbit, strength: float) -> tuple[np.ndarray, np.ndarray]:
        """The harmonics left out, largest first, and the share of its variable that each would have."""
        torus = self._torus(orbit)
        residual, jacobian, terms = self._linearised(orbit, torus, strength)
        residual[torus.index(orbit.harmonics)] = 0
        wanted = np.flatnonzero((np.abs(residual) > _ROUNDING * terms).any(axis=1) & _is_upper(torus.harmonics))
        # The slight damping keeps an exact resonance from being singular.
        rates = (1j + _ROUNDING) * torus.frequencies[wanted] + _ROUNDING * orbit.basis.max()
        resolvents = rates[:, None, None] * np.eye(self._rows) - jacobian.mean(axis=0)
        estimates = np.abs(np.linalg.solve(resolvents, residual[wanted, :, None])[..., 0])
        sizes = np.maximum(np.abs(orbit.coefficients).max(axis=0), estimates.max(axis=0, initial=1e-300))
        shares = (estimates / sizes).max(axis=1)
        order = np.argsort(-shares)
        return torus.harmonics[wanted[order]], shares[order]


def _correction(orbit: Orbit, torus: Torus, jacobian: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Solves Σₗ Jₖ₋ₗ δₗ − i νₖ δₖ = −rₖ, in real unknowns since δ₋ₖ = δₖ*."""
    count, rows = residual.shape
    upper = orbit.harmonics[:count]
    direct, mirrored = (jacobian[torus.index(upper[:, None] + sign * upper)] for sign in (-1, 1))
    direct[np.arange(count), np.arange(count)] -= 1j * orbit.frequencies[:count, None, None] * np.eye(rows)
    mirrored[:, 0] = 0
    columns = np.concatenate([direct + mirrored, 1j * (direct - mirrored)[:, 1:]], axis=1)
    matrix = np.concatenate([columns.real, columns.imag[1:]]).swapaxes(1, 2).reshape(orbit.coefficients.size, -1)
    target = -np.concatenate([residual.real, residual.imag[1:]]).ravel()
    # A variable that nothing restores, such as a constant, keeps its mean.
    free = np.flatnonzero(~matrix.any(axis=1))
    matrix[free, free], target[free] = 1.0, 0.0
    scale = np.abs(matrix).max(axis=1)
    solution = np.linalg.solve(matrix / scale[:, None], target / scale).reshape(-1, rows)
    oscillating = solution[1:count] + 1j * solution[count:]
    return np.concatenate([solution[:1], oscillating, oscillating.conj()])


def _is_upper(harmonics: np.ndarray) -> np.ndarray:
    """Whether the first integer that is not zero is positive: true for one of each pair ±k."""
    return harmonics[np.arange(len(harmonics)), (harmonics != 0).argmax(axis=1)] > 0


def _widened(orbit: Orbit, harmonics: np.ndarray) -> Orbit:
    count = len(orbit.harmonics) // 2 + 1
    upper = np.concatenate([orbit.harmonics[:count], harmonics])
    coefficients = np.pad(orbit.coefficients[:count], ((0, len(harmonics)), (0, 0)))
    return Orbit(
        orbit.basis, np.concatenate([upper, -upper[1:]]), np.concatenate([coefficients, coefficients[1:].conj()])
    )
