"""Finds orbits x = Σₖ cₖ exp(i νₖ t) by harmonic balance.

    i νₖ cₖ = fₖ,   where fₖ are the harmonics of the drift along the orbit

Newton's method solves these over a set of harmonics, which is widened by those that prove to matter.
Where it stalls, the harmonics follow their own motion, dcₖ/dt = fₖ − i νₖ cₖ, until that comes to rest.
"""

from contextlib import suppress

import numpy as np

from integrators.equations.problem import Problem
from integrators.errors import SDEError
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
_MOST_STEPS = 200
_MOST_HARMONICS_IN_TIME = 100
"""Of the harmonics' own motion. A mirror that needs more sweeps its cavity over some thirty sidebands."""
_FIRST_STEP = 10.0
"""In radians of the fastest tone. An implicit step so long passes over all that is not resonant."""
_OPENING_STEPS = 3
"""These are taken as they come, since they hold the jump of all that is not resonant."""
_STEP_ERROR = 0.3
"""How far a step may differ from the one before, as a share of the oscillation. Only its end has to be right."""
_MOST_LENGTHENING = 3.0
_MOST_HALVINGS = 20
_AT_REST = 1e-3
"""After a step below this share of the oscillation, Newton's method takes over."""
_TRACE = 1e-8
"""No variable's oscillation counts as smaller than this share of its mean."""
_EXTRA_HARMONICS = 16
"""One widening adds at most as many pairs ±k as the orbit has harmonics, and so many more."""
_TINY = 1e-300
"""The size of a variable that is zero, so that it can be divided by."""


class _Stalled(SDEError):
    """The tones cannot be turned up any further."""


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
    except _Stalled as stalled:
        relaxed = _relaxed(_Balance(dynamics, tones))
        if relaxed is None:
            raise SDEError(f"{stalled}, and at their full strength the motion keeps growing or changing") from None
        orbit = relaxed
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


def _relaxed(balance: "_Balance") -> Orbit | None:
    """The orbit on which the motion settles once the tones are switched on, or None if it finds none.

    A beat on a narrow resonance needs this: its response is linear only up to a strength of the order of 1/Q, and then
    folds over. Implicit Euler steps lengthen as the motion slows, and so turn into Newton's method. This is
    pseudo-transient continuation (Kelley and Keyes, SIAM J. Numer. Anal. 35, 508, 1998).
    """
    with suppress(SDEError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        orbit = balance.first_guess()
        orbit = balance.solve(orbit, 0.0) or orbit
        step = _FIRST_STEP / orbit.basis.max()
        for _ in range(_OPENING_STEPS):
            change = balance.implicit_step(orbit, step)
            orbit = _moved(orbit, change)
        velocity = change / step

        for _ in range(_MOST_STEPS):
            orbit = balance.with_missing_harmonics(orbit, 1.0, exactly=False) or orbit
            if len(orbit.harmonics) > _MOST_HARMONICS_IN_TIME:
                return None
            change, step, error = _controlled_step(balance, orbit, velocity, step)
            orbit = _moved(orbit, change)
            if (np.abs(change) < _AT_REST * balance.sizes(orbit)).all() and (found := balance.solve(orbit, 1.0)):
                return found
            velocity = change / step
            step *= min(_MOST_LENGTHENING, 0.8 * np.sqrt(_STEP_ERROR / error))
    return None


def _controlled_step(
    balance: "_Balance", orbit: Orbit, velocity: np.ndarray, step: float
) -> tuple[np.ndarray, float, float]:
    """The change over `step`, or over a shorter one that keeps nearer to the last `velocity`; that step; its error."""
    new_harmonics = len(_upper_half(orbit)) - len(velocity)
    velocity = np.pad(velocity, ((0, new_harmonics), (0, 0)))
    for _ in range(_MOST_HALVINGS):
        change = balance.implicit_step(orbit, step)
        error = (np.abs(change - velocity * step) / balance.sizes(_moved(orbit, change))).max()
        if error < _STEP_ERROR:
            return change, step, error
        step /= 2
    raise SDEError("the motion cannot be followed")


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
            wider = self.with_missing_harmonics(solved, strength, exactly=strength == 1)
            if wider is None:
                return solved
            orbit = wider

    def implicit_step(self, orbit: Orbit, step: float) -> np.ndarray:
        """The change of `_upper_half` over a time `step` under the full tones, by Euler's linearly implicit rule."""
        self._require_room(orbit)
        self._work += self._load(orbit)
        torus = self._torus(orbit)
        count = len(_upper_half(orbit))
        residual, jacobian, _ = self._linearised(orbit, torus, 1.0)
        damped = torus.coefficients(jacobian - np.eye(self._rows) / step)
        return _correction(orbit, torus, damped, residual[torus.index(orbit.harmonics[:count])])[:count]

    def sizes(self, orbit: Orbit) -> np.ndarray:
        """What a change in `_upper_half` counts against: each variable's oscillation, and for its mean that too."""
        sde = self._dynamics.sde
        moduli = np.abs(_upper_half(orbit))
        sizes = np.empty(moduli.shape)
        for state in sde.states:
            rows = sde.layout.rows(state.name)
            mean = moduli[0, rows].max()
            sizes[:, rows] = moduli[1:, rows].max() + _TRACE * mean + _TINY
            sizes[0, rows] += mean
        return sizes

    def with_missing_harmonics(self, orbit: Orbit, strength: float, exactly: bool) -> Orbit | None:
        """The orbit with room for the largest harmonics that it lacks. None if it has enough."""
        harmonics, shares = self._missing(orbit, strength)
        most = len(orbit.harmonics) + _EXTRA_HARMONICS
        needed = min(int((shares > _ENOUGH).sum()), most)
        wanted = needed
        if exactly:  # the orbits on the way serve only as guesses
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


def _moved(orbit: Orbit, change: np.ndarray) -> Orbit:
    """With a `change` to its `_upper_half`."""
    return Orbit(orbit.basis, orbit.harmonics, orbit.coefficients + np.concatenate([change, change[1:].conj()]))


def _widened(orbit: Orbit, harmonics: np.ndarray) -> Orbit:
    """The same motion, with the `harmonics` and their negatives added at zero amplitude."""
    count = len(orbit.harmonics) // 2 + 1
    upper = np.concatenate([orbit.harmonics[:count], harmonics])
    coefficients = np.pad(orbit.coefficients[:count], ((0, len(harmonics)), (0, 0)))
    all_harmonics = np.concatenate([upper, -upper[1:]])
    all_coefficients = np.concatenate([coefficients, coefficients[1:].conj()])
    return Orbit(orbit.basis, all_harmonics, all_coefficients)
