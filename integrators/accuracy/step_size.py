"""How far a step would bias a scheme, from what the scheme does to the linearised equations.

For dx = J x dt, of which the flow advances the part A exactly, a step h has the eigenvalues of

Φ = exp(A h) (1 + R + R²/2),   R = (J − A) h

without the last term for a scheme of order 1. Its growth rates ln|μ| / h are set against the true ones, Re λ.
Noise and drive add a bias of their own, as they arrive only once a step.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from integrators.accuracy.stationary import StationaryVariances
from integrators.equations.problem import Problem
from integrators.errors import SDEError
from integrators.linear import algebra
from integrators.schemes import Scheme

Probe = tuple[np.ndarray, dict[str, Any]]
"""States (points, n) that a run may visit, and the coefficients that differ there."""
_ROUNDING = 1e-14
"""Of the eigenvalues of one step. No shorter step would mend it."""
QUARTER_TURN = np.pi / 2
"""The most step × rate with exact noise. Beyond it, the harmonics of nonlinear terms would alias onto the lines."""
_ENTRIES_AT_ONCE = 2**22
"""Of the noise's gradients, to bound their memory."""
_SLACK = 1 + 1e-9
"""Lets a step that was chosen at a limit pass it, despite rounding."""
_NO_GROWTH = 1e-3
"""A mode that grows by less than this fraction over the run counts as not growing."""
_HUGE = 1e100
"""Stands for an overflow in Φ, whose eigenvalues need finite entries."""
_TINY = 1e-300
"""Stands for an eigenvalue of 0, which has no logarithm."""
_MOST_TRIALS = 60
_MARGIN = 1.05
"""Each trial aims a little below the step at which the bias would just be met."""
_LEAST_CUT = 1.1
_MOST_CUT = 100
"""The bounds on the factor by which one trial shortens the step."""


class StepAdvisor:
    """Judges steps at the problem's origin and at `probes`.

    duration: the length of the run.
    rate: the fastest rate of any signal. The attribute `rate` covers the modes and multiplicative noise too.
    stationary: whether to judge an exponential scheme by its exact error in the settled variances.
    unseen: linear states that nothing reads. The flow passes their noise on in full, however fast they decay, so an
        exponential scheme need not resolve them.

    `stationary` often allows a far longer step: up to 1 over the fastest rate. That does not bound the tails of
    spectra: at a distance δ from a line they are too high by about (δ × step)² / 12.
    """

    def __init__(
        self,
        problem: Problem,
        probes: Iterable[Probe],
        duration: float,
        rate: float = 0.0,
        stationary: bool = False,
        unseen: Sequence[str] = (),
    ) -> None:
        self._duration = duration
        self._linearised = problem.linearised
        states = slice(problem.sde.state_rows)
        integrals = slice(problem.sde.state_rows, None)

        jacobians = _jacobians(problem, probes)
        self._carrier = float(abs(jacobians[0, :, integrals, integrals]).max(initial=0))
        jacobians = jacobians[..., states, states]
        if (jacobians == jacobians[0]).all():  # the probes add nothing to the origin
            jacobians = jacobians[:1]
        exact = jacobians[0] if problem.linearised else problem.exact_part()[0][..., states, states]
        self._stationary = StationaryVariances(problem, jacobians[0], exact, unseen) if stationary else None

        self._blocks = _balanced_blocks(jacobians, exact)
        modes = [np.linalg.eigvals(block) for block, _ in self._blocks]
        self._growth = [np.sort(of_block.real) for of_block in modes]
        """For each block, the true growth rates (places, points, modes). The first place is the origin."""
        mode_rates = [_fastest(of_block) for of_block in modes]
        self._stiffest = max(mode_rates)
        if unseen:
            seen = np.setdiff1d(np.arange(problem.sde.state_rows), problem.sde.layout.rows_of(unseen))
            mode_rates = [_fastest(algebra.eigenvalues(algebra.block(jacobians, seen)))]
        self._noise_rate = _noise_rate(problem)
        self.rate = max(rate, self._noise_rate, *mode_rates)

    def bias(self, scheme: Scheme, step: float) -> float:
        """An estimate of the relative error of variances and spectra."""
        return max(self._drift_bias(scheme, step), step * self._noise_rate / 2)

    def false_growth(self, scheme: Scheme, step: float) -> float:
        """The rate at which the scheme amplifies a mode of the origin that does not grow; else 0."""
        rates = []
        for stepped, true in zip(self._stepped_growth(scheme, step), self._growth, strict=True):
            does_not_grow = true[0] * self._duration < _NO_GROWTH
            rates.append(float(np.where(does_not_grow, stepped[0], 0).max(initial=0)))
        return max(rates)

    def step_for(self, scheme: Scheme, bias: float, of_noise: float = 0.0) -> float:
        """A step, near the longest, whose estimated bias is at most `bias`, or `of_noise` from multiplicative noise."""
        step = self._duration
        if self.rate:
            step = min(step, self._longest_phase(scheme, bias) / self.rate)
        if self._noise_rate:
            step = min(step, 2 * max(bias, of_noise) / self._noise_rate)
        power = 3 if scheme.drift_order == 2 else 1  # of the step, by which the bias is taken to fall
        for _ in range(_MOST_TRIALS):
            excess = self._drift_bias(scheme, step) / bias
            if excess <= _SLACK:
                return float(step)
            step /= np.clip(_MARGIN * excess ** (1 / power), _LEAST_CUT, _MOST_CUT)
        raise SDEError(f'no step makes the scheme "{scheme.name}" accurate for these equations')

    def _longest_phase(self, scheme: Scheme, bias: float) -> float:
        """The step × rate from which the search starts: the most that `_sampling_bias` can accept."""
        if self._stationary is None or not scheme.exponential:
            return np.sqrt(12 * bias)
        if scheme.exact_noise:
            return QUARTER_TURN
        return 1.0

    def _drift_bias(self, scheme: Scheme, step: float) -> float:
        worst = self._sampling_bias(scheme, step)
        for stepped, true in zip(self._stepped_growth(scheme, step), self._growth, strict=True):
            error = abs(stepped - true) - _ROUNDING / step
            worst = max(worst, float((error / self._rate_scale(true)).max()))
        return worst

    def _rate_scale(self, growth: np.ndarray) -> np.ndarray:
        """What an error in each of the true rates `growth` is measured against."""
        # A mode's variance goes as 1/rate, or, if the run is too short to reach that, as exp(2 rate t).
        slowest_at_origin = abs(growth[0]).min(axis=-1, keepdims=True)
        scale = np.maximum(abs(growth), slowest_at_origin)
        scale = np.maximum(scale, 0.5 / self._duration)
        # Away from the origin a rate may pass through zero, but the run does not stay there.
        change = abs(growth[1:] - growth[0]).max(axis=-1, keepdims=True, initial=0)
        scale[1:] = np.maximum(scale[1:], change)
        return scale

    def _sampling_bias(self, scheme: Scheme, step: float) -> float:
        """Noise and drive arrive in one kick a step, and so sample whatever they act on."""
        if not scheme.exponential:
            return step * max(self.rate, self._stiffest, self._carrier) / 2
        phase = step * self.rate
        cautious = phase**2 / 12
        if self._stationary is None:
            return cautious
        if scheme.exact_noise:
            if self._linearised and phase <= QUARTER_TURN * _SLACK:
                return 0.0
            return cautious
        error = self._stationary.error(scheme, step, elsewhere=cautious)
        if phase <= _SLACK:
            return error
        return max(error, cautious)

    def _stepped_growth(self, scheme: Scheme, step: float) -> list[np.ndarray]:
        """The growth rates of the map Φ that one step makes of each block, sorted."""
        rates = []
        for jacobians, taken_out in self._blocks:
            exact = taken_out if scheme.exponential else np.zeros_like(taken_out)
            rest = (jacobians - exact) * step
            kick = np.eye(rest.shape[-1]) + rest
            if scheme.drift_order == 2:
                kick = kick + rest @ rest / 2
            with np.errstate(all="ignore"):
                one_step = algebra.exponential(exact, step) @ kick
                one_step = np.nan_to_num(one_step, nan=_HUGE).clip(-_HUGE, _HUGE)
                gains = np.abs(np.linalg.eigvals(one_step)).clip(_TINY)
                rates.append(np.sort(np.log(gains)) / step)
        return rates


def _fastest(modes: np.ndarray) -> float:
    return float((abs(modes.imag) + 2 * abs(modes.real)).max())


def _jacobians(problem: Problem, probes: Iterable[Probe]) -> np.ndarray:
    """(places, points, n, n): at the origin, then at each probe."""
    places = [(problem.origin, problem.values)]
    places += [(x, problem.values | values) for x, values in probes]
    with np.errstate(all="ignore"):
        return _finite(np.array([problem.sde.numeric.jacobian(x, values) for x, values in places]))


def _balanced_blocks(jacobians: np.ndarray, exact: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """(J, A) for each diagonal block, both in the units that balance J."""
    blocks = []
    for rows in algebra.diagonal_blocks(np.concatenate([jacobians, exact[None]])):
        block = algebra.block(jacobians, rows)
        exact_block = algebra.block(exact, rows)
        scale = algebra.balancing(block)
        blocks.append((algebra.rescaled(block, scale), algebra.rescaled(exact_block, scale)))
    return blocks


def _noise_rate(problem: Problem) -> float:
    """The largest, over all points, of the rate at which multiplicative noise spreads the state."""
    numeric = problem.sde.numeric
    if not numeric.multiplied:
        return 0.0
    states = slice(problem.sde.state_rows)
    entries_per_point = len(numeric.multiplied) * problem.sde.layout.size**2
    at_once = max(_ENTRIES_AT_ONCE // entries_per_point, 1)
    rate = 0.0
    for first in range(0, problem.points, at_once):
        points = slice(first, first + at_once)
        values = {name: value[points] if len(value) > 1 else value for name, value in problem.values.items()}
        with np.errstate(all="ignore"):
            gradients = _finite(numeric.diffusion_jacobian(problem.origin[points], values, numeric.multiplied))
        sizes = abs(algebra.eigenvalues(gradients[..., states, states])).max(axis=-1)
        rate = max(rate, float((sizes**2).sum(axis=-1).max()))
    return rate


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)
