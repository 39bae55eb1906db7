"""How far a step would bias a scheme, from what the scheme does to the linearised equations."""

from collections.abc import Iterable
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
_ENTRIES_AT_ONCE = 2**22


class StepAdvisor:
    """Judges steps at the problem's origin and at `probes`. `rate` is the fastest rate of any signal.

    With `stationary`, an exponential scheme is judged by its exact error in the settled variances, which
    often allows a far longer step: up to 1 over the fastest rate. That does not bound the tails of spectra:
    at a distance δ from a line they are too high by about (δ × step)² / 12.
    """

    def __init__(
        self, problem: Problem, probes: Iterable[Probe], duration: float, rate: float = 0.0, stationary: bool = False
    ) -> None:
        numeric, states = problem.sde.numeric, slice(problem.sde.state_rows)
        places = [(problem.origin, problem.values), *((x, problem.values | values) for x, values in probes)]
        with np.errstate(all="ignore"):
            jacobians = _finite(np.array([numeric.jacobian(x, values) for x, values in places]))
        integrals = slice(states.stop, None)
        self._carrier = float(abs(jacobians[0, :, integrals, integrals]).max(initial=0))
        jacobians = jacobians[..., states, states]
        if (jacobians == jacobians[0]).all():
            jacobians = jacobians[:1]
        exact = jacobians[0] if problem.linearised else problem.exact_part()[0][..., states, states]
        self._stationary = StationaryVariances(problem, jacobians[0], exact) if stationary else None
        self._blocks = []
        for rows in algebra.diagonal_blocks(np.concatenate([jacobians, exact[None]])):
            part = algebra.block(jacobians, rows)
            scale = algebra.balancing(part)
            self._blocks.append((algebra.rescaled(part, scale), algebra.rescaled(algebra.block(exact, rows), scale)))
        modes = [np.linalg.eigvals(part) for part, _ in self._blocks]
        self._growth = [np.sort(part.real) for part in modes]
        self._duration, self._linearised = duration, problem.linearised
        self._noise_rate = _noise_rate(problem)
        self.rate = max(rate, self._noise_rate, *(float((abs(m.imag) + 2 * abs(m.real)).max()) for m in modes))

    def _stepped_growth(self, scheme: Scheme, step: float) -> list[np.ndarray]:
        """The growth rates of the map that one step makes of each block, sorted."""
        rates = []
        for jacobians, taken_out in self._blocks:
            exact = taken_out if scheme.exponential else np.zeros_like(taken_out)
            rest = (jacobians - exact) * step
            kick = np.eye(rest.shape[-1]) + rest + (rest @ rest / 2 if scheme.drift_order == 2 else 0)
            with np.errstate(all="ignore"):
                one_step = np.nan_to_num(algebra.exponential(exact, step) @ kick, nan=1e100).clip(-1e100, 1e100)
                rates.append(np.sort(np.log(np.abs(np.linalg.eigvals(one_step)).clip(1e-300))) / step)
        return rates

    def false_growth(self, scheme: Scheme, step: float) -> float:
        """The rate at which the scheme amplifies a mode of the origin that does not grow; else 0."""
        pairs = zip(self._stepped_growth(scheme, step), self._growth, strict=True)
        return max(
            float(np.where(true[0] * self._duration < 1e-3, stepped[0], 0).max(initial=0)) for stepped, true in pairs
        )

    def _sampling_bias(self, scheme: Scheme, step: float) -> float:
        """Noise and drive arrive in one kick a step, and so sample whatever they act on."""
        if not scheme.exponential:
            return step * max(self.rate, self._carrier) / 2
        cautious = (step * self.rate) ** 2 / 12
        if self._stationary is None:
            return cautious
        if scheme.exact_noise:  # beyond a quarter turn, the harmonics of nonlinear terms would alias onto the lines
            return 0.0 if self._linearised and step * self.rate <= QUARTER_TURN * (1 + 1e-9) else cautious
        error = self._stationary.error(scheme, step, elsewhere=cautious)
        return error if step * self.rate <= 1 + 1e-9 else max(error, cautious)

    def bias(self, scheme: Scheme, step: float) -> float:
        """An estimate of the relative error of variances and spectra."""
        return max(self._drift_bias(scheme, step), step * self._noise_rate / 2)

    def _drift_bias(self, scheme: Scheme, step: float) -> float:
        worst = self._sampling_bias(scheme, step)
        for stepped, true in zip(self._stepped_growth(scheme, step), self._growth, strict=True):
            # A mode's variance goes as 1/rate, or, if the run is too short to reach that, as exp(2 rate t).
            # Away from the origin a rate may pass through zero, but the run does not stay there.
            scale = np.maximum(np.maximum(abs(true), abs(true[0]).min(axis=-1, keepdims=True)), 0.5 / self._duration)
            scale[1:] = np.maximum(scale[1:], abs(true[1:] - true[0]).max(axis=-1, keepdims=True, initial=0))
            worst = max(worst, float(((abs(stepped - true) - _ROUNDING / step) / scale).max()))
        return worst

    def step_for(self, scheme: Scheme, bias: float, of_noise: float = 0.0) -> float:
        """A step, near the longest, whose estimated bias is at most `bias`, or `of_noise` from multiplicative noise."""
        longest = np.sqrt(12 * bias)
        if self._stationary and scheme.exponential:
            longest = QUARTER_TURN if scheme.exact_noise else 1.0
        step = min(self._duration, longest / self.rate) if self.rate else self._duration
        if self._noise_rate:
            step = min(step, 2 * max(bias, of_noise) / self._noise_rate)
        for _ in range(60):
            excess = self._drift_bias(scheme, step) / bias
            if excess <= 1 + 1e-9:
                return float(step)
            step /= np.clip(1.05 * excess ** (1 / (3 if scheme.drift_order == 2 else 1)), 1.1, 100)
        raise SDEError(f'no step makes the scheme "{scheme.name}" accurate for these equations')


def _noise_rate(problem: Problem) -> float:
    """The largest, over all points, of the rate at which multiplicative noise spreads the state."""
    numeric, states, rate = problem.sde.numeric, slice(problem.sde.state_rows), 0.0
    if not numeric.multiplied:
        return rate
    at_once = max(_ENTRIES_AT_ONCE // (len(numeric.multiplied) * problem.sde.layout.size**2), 1)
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
