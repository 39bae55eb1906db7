"""Motion near a point of rest, where the drift and the noise's power G Gᵀ are both linear in the state.

With u = (x − rest, 1), du/dt = J u and G Gᵀ = Σₖ Pₖ uₖ. A transition's noise is then Σₖ Qₖ uₖ at its start, where

    dQₖ/dh = J Qₖ + Qₖ Jᵀ + Σₗ Pₗ Φₗₖ
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from integrators.linear import algebra, collocation
from integrators.linear.dynamics import Dynamics
from integrators.linear.transition import (
    TAYLOR_TERMS,
    Transition,
    about,
    composed,
    extended,
    fastest_rate,
    halvings,
    running_products,
)

_ERROR = 3e-4

Leaps = Callable[[float], Callable[[np.ndarray], Transition]]
"""For a length of time, the transitions between times that lie so far apart."""


class Window(NamedTuple):
    """Steps by collocation."""

    edges: np.ndarray
    mean: np.ndarray
    """At the edges."""
    stages: np.ndarray
    transitions: Transition


class Rest:
    """The point nearest to `guess` at which equations without signals rest. It is `found` if all is finite there."""

    def __init__(self, dynamics: Dynamics, guess: np.ndarray) -> None:
        self._x, self._states = guess, (states := dynamics.states)
        for _ in range(6):
            jacobian, drift = dynamics.jacobian(self._x, {})[:states, :states], dynamics.drift(self._x, {})[:states]
            if np.isfinite(jacobian).all() and np.isfinite(drift).all():
                self._x = self._x - np.linalg.lstsq(jacobian, drift)[0]
        diffusion = dynamics.diffusion(self._x, {})
        self._matrix, power = extended(dynamics.jacobian(self._x, {}), dynamics.drift(self._x, {}), diffusion)
        half = np.einsum("jik,lj->kil", dynamics.diffusion_jacobian(self._x, {}), diffusion)
        self._powers = np.concatenate([np.pad(half + half.mT, ((0, 0), (0, 1), (0, 1))), power[None]])
        self.found = bool(np.isfinite(self._matrix).all() and np.isfinite(self._powers).all())

    def leaps(self, now: float, x: np.ndarray) -> Leaps:
        """Along the motion that passes through x at the time `now`."""

        def of_length(length: float) -> Callable[[np.ndarray], Transition]:
            flow, noises = self._transition(length)

            def between(edges: np.ndarray) -> Transition:
                flows = np.tile(flow, (len(edges) - 1, 1, 1))
                first = algebra.exponential(self._matrix, edges[0] - now) @ self._deviation(x)
                starts = np.vstack([first, running_products(flows[1:].copy()) @ first])
                return about(Transition(flows, np.tensordot(starts, noises, 1)), self._x, self._x)

            return between

        return of_length

    def holds(self, window: Window, before: np.ndarray, left: float, sizes: np.ndarray) -> bool:
        """Whether leaps would have given `window`, closely enough to go on for the time `left`.

        `before` is the covariance at its start, and `sizes` are the largest that the states have been.
        The errors are taken to build up until they decay, and to grow with the square of the motion.
        """
        states, lengths = self._states, np.diff(window.edges)
        jacobian = self._matrix[:states, :states]
        true, frozen = composed(window.transitions).at(0), self._stepped(window)
        decay, growth = -np.linalg.eigvals(jacobian).real.max(), self._growth(window, left, sizes) ** 2
        repeats = np.full(len(before), growth)
        repeats[:states] *= max(min(left, 1 / decay if decay > 0 else left) / lengths.sum(), 1)

        covariance, start = true.spread(before), np.pad(window.mean[0], (0, len(before) - states))
        start[-1] = 1
        variances = covariance.diagonal().copy()
        variances[:states] = np.maximum(variances, self._transition(left)[1][-1].diagonal())[:states]
        spread, mean = np.sqrt(np.abs(variances)), np.abs(true.flow @ start)
        mean[:states] = np.abs(window.mean).max(axis=0) + 1e-6 * sizes
        in_flow = algebra.rescaled((frozen.flow - true.flow)[:states, :states], algebra.balancing(jacobian))
        in_mean = np.abs((frozen.flow - true.flow) @ start) * repeats
        in_covariance = np.abs(frozen.spread(before) - covariance) * np.minimum.outer(repeats, repeats)
        return bool(
            np.abs(in_flow).max() * repeats[0] <= _ERROR
            and (in_mean <= _ERROR * (mean + spread)).all()
            and (in_covariance <= _ERROR * np.outer(spread, spread)).all()
        )

    def _deviation(self, x: np.ndarray) -> np.ndarray:
        """u, with the integrals at zero."""
        u = np.zeros((*x.shape[:-1], len(self._matrix)))
        u[..., : self._states], u[..., -1] = x - self._x, 1.0
        return u

    def _stepped(self, window: Window) -> Transition:
        """Over the window's own steps, so that their errors cancel in a comparison."""
        matrix = np.broadcast_to(self._matrix[:-1], (*window.stages.shape[:2], *self._matrix[:-1].shape))
        power = np.tensordot(self._deviation(window.stages), self._powers[:, :-1, :-1], 1)
        steps = collocation.transitions(np.diff(window.edges), matrix[..., :-1], matrix[..., -1], power, self._states)
        return about(composed(steps).at(0), self._x, self._x)

    def _growth(self, window: Window, left: float, sizes: np.ndarray) -> float:
        """How many times further from rest a state will stray than it did in the window."""
        reached = np.abs(window.stages - self._x).max(axis=(0, 1)) + 1e-12 * sizes + 1e-200
        count = halvings(1 / (window.edges[-1] - window.edges[0]), left)
        flow, u, growth = algebra.exponential(self._matrix, left / 2**count), self._deviation(window.mean[-1]), [1.0]
        for _ in range(count + 1):
            growth.append((np.abs(flow @ u)[: self._states] / reached).max())
            flow = flow @ flow
        return np.max(growth)

    def _transition(self, length: float) -> tuple[np.ndarray, np.ndarray]:
        """Φ and the Qₖ, by a Taylor series and doubling."""
        count = halvings(fastest_rate(self._matrix), length)
        h, unit = length / 2**count, np.eye(len(self._matrix))
        excess = term = self._matrix * h
        noises = spread = self._powers * h
        for k in range(2, TAYLOR_TERMS + 2):
            half = self._matrix @ spread
            spread = (half + half.mT + np.tensordot(term, self._powers, (0, 0))) * (h / k)
            term = self._matrix @ term * (h / k)
            excess, noises = excess + term, noises + spread
        for _ in range(count):
            flow = excess + unit
            noises = flow @ noises @ flow.T + np.tensordot(flow, noises, (0, 0))
            excess = 2 * excess + excess @ excess
        return excess + unit, noises
