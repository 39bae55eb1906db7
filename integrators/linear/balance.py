"""Finds orbits x = Σₖ cₖ exp(i νₖ t) by harmonic balance.

    i νₖ cₖ = fₖ,   where fₖ are the harmonics of the drift along the orbit

Newton's method solves these over a set of harmonics, which is widened by those that prove to matter.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from integrators.equations.problem import Problem
from integrators.errors import SDEError
from integrators.linear.arc import Arc, Place
from integrators.linear.dynamics import Dynamics, Tones
from integrators.linear.orbit import Orbit
from integrators.linear.torus import Torus

_GOAL = 1e-10
_ENOUGH = 1e-6
"""The largest harmonic left out, as a share of its variable: where there is room, and at worst."""
_ROUNDING = 1e-13
"""A residual below this share of the terms that cancel in it is rounding."""
_MOST_UNKNOWNS = 2400
_MOST_GRID_VALUES = 2**22
"""Either of these alone makes an iteration of the largest size."""
_ROOM = 0.1
_MOST_WORK = 8.0
"""In iterations of the largest size: the most that one may cost for the goal's sake, and that all may."""
_NEWTON_ITERATIONS = 12
_MOST_FAILURES = 12
"""Of Newton's method, as the tones are turned up."""
_WEAKEST = 1e-15
"""The least strength of the tones at which a linear response to them is sought."""
_NEARLY_LINEAR = 0.02
"""The share by which a response may differ from proportion to the tones, and pass for linear."""
_MOST_STRIDES = 400
"""Along the curve of orbits. Each fold takes about ten."""
_DIFFERENCE = 1e-3
"""The relative change of the strength in a derivative. The drift is mostly linear in it, so it need not be small."""
_TRACE = 1e-8
"""No row's oscillation counts as smaller than this share of its mean, whose rounding would then lead the way."""
_EXTRA_HARMONICS = 16
"""One widening adds at most as many pairs ±k as the orbit has harmonics, and so many more."""
_TINY = 1e-300
"""The size of a variable that is zero, so that it can be divided by."""


class _Stalled(SDEError):
    """The tones cannot be turned up any further in plain strides."""


def find_orbit(problem: Problem, guess: np.ndarray, point: int = 0) -> Orbit:
    """The orbit that grows from the fixed point `guess` as the signals' oscillating lines are turned up.

    `guess` has a number for each state row, and `point` picks one of the problem's points.
    A signal in the states' equations needs `lines()`, the frequencies and amplitudes of Σ A exp(iνt).
    """
    dynamics = Dynamics(problem, point)
    start = Orbit.fixed(np.asarray(guess, float)[: dynamics.states])
    tones = Tones(dynamics, dynamics.entering(), start)
    try:
        orbit = _turned_up(_Balance(dynamics, tones))
    except _Stalled:
        round_folds = _round_folds(_Balance(dynamics, tones))
        if round_folds is None:
            raise
        orbit = round_folds
    present = orbit.coefficients.any(axis=1) | (orbit.frequencies == 0)
    return Orbit(orbit.basis, orbit.harmonics[present], orbit.coefficients[present])


def _turned_up(balance: "_Balance") -> Orbit:
    """Raises the tones' strength from 0 to 1: at once if Newton's method converges, or else in shorter strides."""
    orbit = balance.first_guess()
    strength = 0.0
    stride = 1.0
    failures = 0
    while strength < 1:
        trial = min(strength + stride, 1.0)
        found = balance.solve(orbit, trial)
        if found is not None:
            orbit = found
            strength = trial
            stride *= 1.5
            continue
        if orbit.static:
            raise SDEError("no fixed point was found near the guess")
        failures += 1
        if failures > _MOST_FAILURES:
            raise _Stalled(f"no orbit was found beyond {strength:.2g} times the tones' amplitudes")
        stride = (trial - strength) / 2
    return orbit


def _round_folds(balance: "_Balance") -> Orbit | None:
    """Follows the curve of orbits from the faintest tones to the first point at which they have their full strength.

    A beat on a narrow resonance needs this. Its response is linear only at a strength of the order of 1/Q, and
    the line then bends over, so that the strength must fall for a while before it can rise again.
    """
    orbit, strength = _linear_response(balance)
    if orbit is None:
        return None
    arc = Arc()
    with suppress(SDEError), np.errstate(all="ignore"):  # the orbit may outgrow the room for it
        for _ in range(_MOST_STRIDES):
            here = Place(_upper_half(orbit), strength)
            there = arc.step(partial(balance.corrections, orbit), here, _swings(orbit))
            if there is None:
                return None
            if (here.strength < 1) != (there.strength < 1):
                share = np.log(here.strength) / np.log(here.strength / there.strength)
                if found := balance.solve(_with_upper_half(orbit, here.c + share * (there.c - here.c)), 1.0):
                    return found
            orbit, strength = _with_upper_half(orbit, there.c), there.strength
            orbit = balance.with_missing_harmonics(orbit, strength) or orbit
    return None


def _linear_response(balance: "_Balance") -> tuple[Orbit | None, float]:
    """An orbit under tones so faint that it is in proportion to them, and their strength."""
    strength = 1.0
    rest = balance.solve(balance.first_guess(), 0.0)
    while rest and strength > _WEAKEST:
        strength /= 10
        if orbit := balance.solve(rest, strength):
            c = _upper_half(orbit)
            _, slope = balance.corrections(orbit, c, strength)
            response = c - _upper_half(_widened(rest, orbit.harmonics[len(_upper_half(rest)) : len(c)]))
            if (np.abs(slope - response) <= _NEARLY_LINEAR * _swings(orbit)).all():
                return orbit, strength
    return None, strength


def _swings(orbit: Orbit) -> np.ndarray:
    """(rows): the size of each row's oscillation."""
    sizes = np.abs(orbit.coefficients)
    return sizes[1:].max(axis=0) + _TRACE * sizes[0] + np.sqrt(_TINY)


class _Balance:
    """Its orbits hold the harmonic 0, then one of each pair ±k, then their negatives in the same order."""

    def __init__(self, dynamics: Dynamics, tones: Tones) -> None:
        self._dynamics = dynamics
        self._tones = tones
        self._rows = dynamics.states
        self._work = 0.0

    def first_guess(self) -> Orbit:
        """The fixed point, with room for the tones' own harmonics."""
        lines = np.concatenate([self._tones.harmonics, -self._tones.harmonics])
        upper = np.unique(lines[_is_upper(lines)], axis=0)
        orbit = _widened(self._tones.orbit, upper)
        self._require_room(orbit)
        return orbit

    def solve(self, orbit: Orbit, strength: float) -> Orbit | None:
        """The orbit at this `strength` of the tones. None if Newton's method does not converge from `orbit`."""
        while True:
            solved = self._newton(orbit, strength)
            if solved is None:
                return None
            wider = self.with_missing_harmonics(solved, strength)
            if wider is None:
                return solved
            orbit = wider

    def corrections(self, like: Orbit, upper_half: np.ndarray, strength: float) -> tuple[np.ndarray, np.ndarray]:
        """Newton's step and the slope against ln strength, for an orbit with the harmonics of `like`."""
        orbit = _with_upper_half(like, upper_half)
        self._require_room(orbit)
        self._work += self._load(orbit)
        torus = self._torus(orbit)
        count = len(upper_half)
        kept = torus.index(orbit.harmonics[:count])
        residual, jacobian, _ = self._linearised(orbit, torus, strength)
        stronger, _, _ = self._linearised(orbit, torus, strength * (1 + _DIFFERENCE))
        harmonics = torus.coefficients(jacobian)
        try:
            step = _correction(orbit, torus, harmonics, residual[kept])
            slope = _correction(orbit, torus, harmonics, (stronger - residual)[kept] / _DIFFERENCE)
        except np.linalg.LinAlgError:
            step = slope = np.full(upper_half.shape, np.nan)
        return step[:count], slope[:count]

    def with_missing_harmonics(self, orbit: Orbit, strength: float) -> Orbit | None:
        """The orbit with room for the largest harmonics that it lacks. None if it has enough."""
        harmonics, shares = self._missing(orbit, strength)
        most = len(orbit.harmonics) + _EXTRA_HARMONICS
        needed = min(int((shares > _ENOUGH).sum()), most)
        wanted = needed
        if strength == 1:  # the orbits on the way serve only as guesses
            wanted = min(int((shares > _GOAL).sum()), most)

        if wanted:
            wider = _widened(orbit, harmonics[:wanted])
            if self._load(wider) <= _ROOM:
                return wider
        if not needed:
            return None
        wider = _widened(orbit, harmonics[:needed])
        self._require_room(wider)
        return wider

    def _torus(self, orbit: Orbit) -> Torus:
        """Fine enough to hold the differences of the harmonics, and to show the next ones."""
        reach = np.abs(orbit.harmonics).max(axis=0)
        return Torus(orbit.basis, np.where(reach > 0, 4 * reach + 3, 1))

    def _load(self, orbit: Orbit) -> float:
        """The cost of one iteration, as a share of the largest allowed."""
        values = self._torus(orbit).size * self._dynamics.size**2
        return values / _MOST_GRID_VALUES + (orbit.coefficients.size / _MOST_UNKNOWNS) ** 2

    def _require_room(self, orbit: Orbit) -> None:
        if self._load(orbit) > 1 or self._work > _MOST_WORK:
            raise SDEError(
                f"the orbit is too large to work out: it needs {len(orbit.harmonics)} harmonics or more, "
                f"of {len(orbit.basis)} independent frequencies"
            )

    def _linearised(self, orbit: Orbit, torus: Torus, strength: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The harmonics of f − dx/dt, J on the grid, and the size of the terms that cancel in each row."""
        rows = self._rows
        signals = self._tones.signals(torus, strength)
        x = torus.values(orbit.harmonics, orbit.coefficients).real
        drift = self._dynamics.drift(x, signals)[:, :rows]
        jacobian = self._dynamics.jacobian(x, signals)[:, :rows, :rows]
        residual = torus.coefficients(drift)
        residual[torus.index(orbit.harmonics)] -= 1j * orbit.frequencies[:, None] * orbit.coefficients
        terms = np.abs(jacobian).max(axis=0) @ np.abs(x).max(axis=0) + np.abs(drift).max(axis=0)
        return residual, jacobian, terms

    def _newton(self, orbit: Orbit, strength: float) -> Orbit | None:
        torus = self._torus(orbit)
        pairs = len(orbit.harmonics) // 2
        kept = torus.index(orbit.harmonics[: pairs + 1])
        for _ in range(_NEWTON_ITERATIONS):
            self._require_room(orbit)
            self._work += self._load(orbit)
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
        driven = (np.abs(residual) > _ROUNDING * terms).any(axis=1)
        wanted = np.flatnonzero(driven & _is_upper(torus.harmonics))
        # Each is estimated as the mean J's response to its residual.
        # The slight damping keeps an exact resonance from being singular.
        rates = (1j + _ROUNDING) * torus.frequencies[wanted] + _ROUNDING * orbit.basis.max()
        resolvents = rates[:, None, None] * np.eye(self._rows) - jacobian.mean(axis=0)
        estimates = np.abs(np.linalg.solve(resolvents, residual[wanted, :, None])[..., 0])
        sizes = np.maximum(np.abs(orbit.coefficients).max(axis=0), estimates.max(axis=0, initial=_TINY))
        shares = (estimates / sizes).max(axis=1)
        order = np.argsort(-shares)
        return torus.harmonics[wanted[order]], shares[order]


def _correction(orbit: Orbit, torus: Torus, jacobian: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Solves Σₗ Jₖ₋ₗ δₗ − i νₖ δₖ = −rₖ, in real unknowns since δ₋ₖ = δₖ*.

    `jacobian` has J's harmonics on the whole grid, and `residual` those of r for k = 0 and one of each pair ±k.
    """
    count, rows = residual.shape
    upper = orbit.harmonics[:count]
    direct = jacobian[torus.index(upper[:, None] - upper)]  # acts on δₗ
    mirrored = jacobian[torus.index(upper[:, None] + upper)]  # acts on δₗ*
    direct[np.arange(count), np.arange(count)] -= 1j * orbit.frequencies[:count, None, None] * np.eye(rows)
    mirrored[:, 0] = 0  # δ₀ is its own mirror image

    # The unknowns are every Re δₗ and then every Im δₗ, and the equations likewise. The harmonic 0 is real.
    on_real_parts = direct + mirrored
    on_imaginary_parts = 1j * (direct - mirrored)[:, 1:]
    columns = np.concatenate([on_real_parts, on_imaginary_parts], axis=1)
    blocks = np.concatenate([columns.real, columns.imag[1:]])
    matrix = blocks.swapaxes(1, 2).reshape(orbit.coefficients.size, -1)
    target = -np.concatenate([residual.real, residual.imag[1:]]).ravel()

    # A variable that nothing restores, such as a constant, keeps its mean.
    free = np.flatnonzero(~matrix.any(axis=1))
    matrix[free, free] = 1.0
    target[free] = 0.0

    scale = np.abs(matrix).max(axis=1)
    solution = np.linalg.solve(matrix / scale[:, None], target / scale).reshape(-1, rows)
    oscillating = solution[1:count] + 1j * solution[count:]
    return np.concatenate([solution[:1], oscillating, oscillating.conj()])


def _is_upper(harmonics: np.ndarray) -> np.ndarray:
    """Whether the first integer that is not zero is positive: true for one of each pair ±k."""
    first_nonzero = (harmonics != 0).argmax(axis=1)
    return harmonics[np.arange(len(harmonics)), first_nonzero] > 0


def _upper_half(orbit: Orbit) -> np.ndarray:
    """The coefficients of the harmonic 0, and of one of each pair ±k."""
    return orbit.coefficients[: len(orbit.harmonics) // 2 + 1]


def _with_upper_half(orbit: Orbit, coefficients: np.ndarray) -> Orbit:
    return Orbit(orbit.basis, orbit.harmonics, np.concatenate([coefficients, coefficients[1:].conj()]))


def _widened(orbit: Orbit, harmonics: np.ndarray) -> Orbit:
    """The same motion, with the `harmonics` and their negatives added at zero amplitude."""
    count = len(orbit.harmonics) // 2 + 1
    upper = np.concatenate([orbit.harmonics[:count], harmonics])
    coefficients = np.pad(orbit.coefficients[:count], ((0, len(harmonics)), (0, 0)))
    all_harmonics = np.concatenate([upper, -upper[1:]])
    all_coefficients = np.concatenate([coefficients, coefficients[1:].conj()])
    return Orbit(orbit.basis, all_harmonics, all_coefficients)
