"""Exact steps near a point of rest, where the drift and the noise's power G Gᵀ are both linear in the state.

With u = (x − rest, 1), du/dt = J u and G Gᵀ = Σₖ Pₖ uₖ. A transition's noise is then Σₖ Qₖ uₖ at its start, where

    dQₖ/dh = J Qₖ + Qₖ Jᵀ + Σₗ Pₗ Φₗₖ
"""

from collections.abc import Callable

import numpy as np

from integrators.linear import algebra, collocation
from integrators.linear.doubling import doubled_excess, fastest_rate, halvings, taylor_series
from integrators.linear.dynamics import Dynamics
from integrators.linear.newton import Drift, newton
from integrators.linear.steady import ExactSteps
from integrators.linear.transition import Transition, about, composed, extended, running_products
from integrators.linear.windows import LEAST_SHARE, TINY, Window

_TOLERANCE = 3e-4
"""The relative error that linearising may build up in the flow, the mean and the covariance."""
_NEWTON_ITERATIONS = 6
_TAYLOR_ORDER = 16
"""The Qₖ change at up to three times the fastest rate, so the next term is (3/4)¹⁶/17! = 3e-17 of them."""
_AT_REST = 1e-12
"""A state that strays from rest by less than this share of its size counts as straying that far."""


class Rest:
    """`dynamics` without signals, linearised about the point of rest that Newton's method finds from `guess` (states).

    It is `found` if all is finite there. Whether it describes the motion is for `holds` to say.
    """

    def __init__(self, dynamics: Dynamics, guess: np.ndarray) -> None:
        self._states = dynamics.states
        roots, _ = newton(Drift(dynamics.sde, dynamics.constants), guess[None], iterations=_NEWTON_ITERATIONS)
        self._x = roots[0]
        diffusion = dynamics.diffusion(self._x, {})
        self._matrix, power = extended(dynamics.jacobian(self._x, {}), dynamics.drift(self._x, {}), diffusion)
        # Pₖ = ∂(G Gᵀ)/∂xₖ, and the last is G Gᵀ itself.
        half = np.einsum("jik,lj->kil", dynamics.diffusion_jacobian(self._x, {}), diffusion)
        slopes = np.pad(half + half.mT, ((0, 0), (0, 1), (0, 1)))
        self._powers = np.concatenate([slopes, power[None]])
        self.found = bool(np.isfinite(self._matrix).all() and np.isfinite(self._powers).all())

    def exact_steps(self, now: float, x: np.ndarray) -> ExactSteps:
        """The transitions of whole states along the motion that passes through x (states) at the time `now`."""

        def of_length(length: float) -> Callable[[np.ndarray], Transition]:
            flow, noises = self._transition(length)

            def between(edges: np.ndarray) -> Transition:
                flows = np.tile(flow, (len(edges) - 1, 1, 1))
                first = algebra.exponential(self._matrix, edges[0] - now) @ self._deviation(x)
                later = running_products(flows[1:].copy()) @ first
                starts = np.vstack([first, later])
                noise = np.tensordot(starts, noises, 1)
                return about(Transition(flows, noise), self._x, self._x)

            return between

        return of_length

    def holds(self, window: Window, before: np.ndarray, left: float, sizes: np.ndarray) -> bool:
        """Whether the linearised equations would have given `window`, closely enough to go on for the time `left`.

        `before` (size + 1, size + 1) is the covariance at its start, and `sizes` (states) are the largest that
        the states have been.
        """
        states = self._states
        true = composed(window.transitions).at(0)
        linearised = self._stepped(window)
        amplification = self._amplification(window, left, sizes)

        # The errors over the window, as they will have built up by the end.
        start = np.pad(window.mean[0], (0, len(before) - states))
        start[-1] = 1
        covariance = true.spread(before)
        difference = linearised.flow - true.flow
        scale = algebra.balancing(self._matrix[:states, :states])
        flow_error = np.abs(algebra.rescaled(difference[:states, :states], scale)).max() * amplification[0]
        mean_error = np.abs(difference @ start) * amplification
        covariance_error = np.abs(linearised.spread(before) - covariance)
        covariance_error *= np.minimum.outer(amplification, amplification)

        # What they are measured against.
        spread = self._spread(covariance, left)
        mean = np.abs(true.flow @ start)
        mean[:states] = np.abs(window.mean).max(axis=0) + LEAST_SHARE * sizes
        return bool(
            flow_error <= _TOLERANCE
            and (mean_error <= _TOLERANCE * (mean + spread)).all()
            and (covariance_error <= _TOLERANCE * np.outer(spread, spread)).all()
        )

    def _deviation(self, x: np.ndarray) -> np.ndarray:
        """u, with the integrals at zero."""
        u = np.zeros((*x.shape[:-1], len(self._matrix)))
        u[..., : self._states] = x - self._x
        u[..., -1] = 1.0
        return u

    def _stepped(self, window: Window) -> Transition:
        """The linearised equations over the window's own steps, so that the steps' errors cancel in a comparison."""
        rows = self._matrix[:-1]
        at_stages = np.broadcast_to(rows, (*window.stages.shape[:2], *rows.shape))
        jacobian = at_stages[..., :-1]
        forcing = at_stages[..., -1]
        power = np.tensordot(self._deviation(window.stages), self._powers[:, :-1, :-1], 1)
        steps = collocation.transitions(np.diff(window.edges), jacobian, forcing, power, self._states)
        return about(composed(steps).at(0), self._x, self._x)

    def _amplification(self, window: Window, left: float, sizes: np.ndarray) -> np.ndarray:
        """For each row, how many times its error over the window is to be expected within the time `left`.

        Errors are taken to grow with the square of the motion, and those of the states to build up until they decay.
        """
        states = self._states
        slowest_decay = -np.linalg.eigvals(self._matrix[:states, :states]).real.max()
        memory = left
        if slowest_decay > 0:
            memory = min(left, 1 / slowest_decay)
        windows_remembered = max(memory / np.diff(window.edges).sum(), 1)
        amplification = np.full(len(self._matrix), self._growth(window, left, sizes) ** 2)
        amplification[:states] *= windows_remembered
        return amplification

    def _growth(self, window: Window, left: float, sizes: np.ndarray) -> float:
        """How many times further from rest a state will stray than it did in the window, judged at doubling times."""
        reached = np.abs(window.stages - self._x).max(axis=(0, 1)) + _AT_REST * sizes + TINY
        duration = window.edges[-1] - window.edges[0]
        count = halvings(1 / duration, left)
        flow = algebra.exponential(self._matrix, left / 2**count)
        u = self._deviation(window.mean[-1])
        ratios = [1.0]
        for _ in range(count + 1):
            strayed = np.abs(flow @ u)[: self._states]
            ratios.append((strayed / reached).max())
            flow = flow @ flow
        return np.max(ratios)

    def _spread(self, covariance: np.ndarray, left: float) -> np.ndarray:
        """Each row's standard deviation. A state's is at least what the noise at rest gives it in the time `left`."""
        _, noises = self._transition(left)
        at_rest = noises[-1].diagonal()
        variances = covariance.diagonal().copy()
        variances[: self._states] = np.maximum(variances, at_rest)[: self._states]
        return np.sqrt(np.abs(variances))

    def _transition(self, length: float) -> tuple[np.ndarray, np.ndarray]:
        """Φ and the Qₖ over the time `length`."""

        # Φ drives the Qₖ, so one series sums the stack (Φ − 1, Q₀, Q₁, …).
        def change(stack: np.ndarray) -> np.ndarray:
            result = self._matrix @ stack
            half = result[1:]
            result[1:] = half + half.mT + np.tensordot(stack[0], self._powers, (0, 0))
            return result

        count = halvings(fastest_rate(self._matrix), length)
        slope = np.concatenate([self._matrix[None], self._powers])
        stack = taylor_series(slope, change, length / 2**count, _TAYLOR_ORDER)
        excess = stack[0]
        noises = stack[1:]
        identity = np.eye(len(self._matrix))
        for _ in range(count):
            flow = excess + identity
            # The first half's noise is carried on, and the second half's starts from Φ u.
            noises = flow @ noises @ flow.T + np.tensordot(flow, noises, (0, 0))
            excess = doubled_excess(excess, excess)
        return excess + identity, noises
