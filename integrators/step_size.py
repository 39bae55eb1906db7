"""How far a step would bias a scheme, from what the scheme does to the linearised equations."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from integrators import linear
from integrators.errors import SDEError
from integrators.problem import Problem
from integrators.schemes import Scheme

Probe = tuple[np.ndarray, dict[str, Any]]
"""States (points, n) that a run may visit, and the coefficients that differ there."""
_ROUNDING = 1e-14
"""Of the eigenvalues of one step. No shorter step would mend it."""


class StepAdvisor:
    """Judges steps at the problem's origin and at `probes`. `rate` is the fastest rate of any signal."""

    def __init__(self, problem: Problem, probes: Iterable[Probe], duration: float, rate: float = 0.0) -> None:
        numeric, states = problem.sde.numeric, slice(problem.sde.state_rows)
        places = [(problem.origin, problem.values), *((x, problem.values | values) for x, values in probes)]
        with np.errstate(all="ignore"):
            jacobians = np.array([numeric.jacobian(x, values)[..., states, states] for x, values in places])
            noise = numeric.diffusion_jacobian(problem.origin[:1], _first(problem.values))[..., states, states]
        jacobians, noise = (np.where(np.isfinite(part), part, 0.0) for part in (jacobians, noise))
        if (jacobians == jacobians[0]).all():
            jacobians = jacobians[:1]
        self._blocks = []
        for rows in linear.diagonal_blocks(jacobians):
            part = linear.block(jacobians, rows)
            scale = linear.balancing(part)
            self._blocks.append((linear.rescaled(part, scale), linear.rescaled(part[0], scale)))
        modes = [np.linalg.eigvals(part) for part, _ in self._blocks]
        self._growth = [np.sort(part.real) for part in modes]
        self._duration = duration
        self._noise_rate = float((np.abs(linear.eigenvalues(noise)).max(axis=-1) ** 2).sum()) if noise.size else 0.0
        self.rate = max(rate, self._noise_rate, *(float((abs(m.imag) + 2 * abs(m.real)).max()) for m in modes))

    def _stepped_growth(self, scheme: Scheme, step: float) -> list[np.ndarray]:
        """The growth rates of the map that one step makes of each block, sorted."""
        rates = []
        for jacobians, at_origin in self._blocks:
            exact = at_origin * scheme.exponential
            rest = (jacobians - exact) * step
            kick = np.eye(rest.shape[-1]) + rest + (rest @ rest / 2 if scheme.drift_order == 2 else 0)
            with np.errstate(all="ignore"):
                one_step = np.nan_to_num(linear.exponential(exact, step) @ kick, nan=1e100).clip(-1e100, 1e100)
                rates.append(np.sort(np.log(np.abs(np.linalg.eigvals(one_step)).clip(1e-300))) / step)
        return rates

    def false_growth(self, scheme: Scheme, step: float) -> float:
        """The rate at which the scheme amplifies a mode of the origin that does not grow; else 0."""
        pairs = zip(self._stepped_growth(scheme, step), self._growth, strict=True)
        return max(
            float(np.where(true[0] * self._duration < 1e-3, stepped[0], 0).max(initial=0)) for stepped, true in pairs
        )

    def bias(self, scheme: Scheme, step: float) -> float:
        """An estimate of the relative error of variances and spectra."""
        # Noise and drive arrive in one kick a step, and so sample whatever they act on.
        worst = (step * self.rate) ** 2 / 12 if scheme.exponential else step * self.rate / 2
        worst = max(worst, step * self._noise_rate / 2)
        for stepped, true in zip(self._stepped_growth(scheme, step), self._growth, strict=True):
            # A mode's variance goes as 1/rate, or, if the run is too short to reach that, as exp(2 rate t).
            # Away from the origin a rate may pass through zero, but the run does not stay there.
            scale = np.maximum(np.maximum(abs(true), abs(true[0]).min(axis=-1, keepdims=True)), 0.5 / self._duration)
            scale[1:] = np.maximum(scale[1:], abs(true[1:] - true[0]).max(axis=-1, keepdims=True, initial=0))
            worst = max(worst, float(((abs(stepped - true) - _ROUNDING / step) / scale).max()))
        return worst

    def step_for(self, scheme: Scheme, bias: float) -> float:
        """A step, near the longest, whose estimated bias is at most `bias`."""
        step = min(self._duration, np.sqrt(12 * bias) / self.rate) if self.rate else self._duration
        for _ in range(60):
            excess = self.bias(scheme, step) / bias
            if excess <= 1 + 1e-9:
                return float(step)
            step /= np.clip(1.05 * excess ** (1 / (3 if scheme.drift_order == 2 else 1)), 1.1, 100)
        raise SDEError(f'no step makes the scheme "{scheme.name}" accurate for these equations')


def _first(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: value[:1] for name, value in values.items()}
