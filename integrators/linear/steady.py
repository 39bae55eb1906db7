"""Transitions of whole states over one length of time, anywhere on an orbit."""

from itertools import islice

import numpy as np

from integrators.linear.dynamics import Dynamics, Tones
from integrators.linear.lifted import harmonic_content
from integrators.linear.orbit import Orbit, sum_of_lines
from integrators.linear.torus import Torus
from integrators.linear.transition import (
    Transition,
    about,
    constant_transition,
    extended,
    fastest_rate,
    halvings,
    on_a_fine_grid,
    resolved_doublings,
)


class Steady:
    """Every signal must be a sum of lines. The transitions are then sums of lines too."""

    def __init__(self, dynamics: Dynamics, orbit: Orbit, length: float) -> None:
        tones = Tones(dynamics, set(dynamics.sources), orbit)

        def on(torus: Torus) -> tuple[Torus, Transition]:
            motion = tones.on(torus)
            drift = dynamics.drift(*motion).copy()
            drift[:, : dynamics.states] = 0  # the orbit takes it up
            jacobian, power = extended(dynamics.jacobian(*motion), drift, dynamics.diffusion(*motion))
            if torus.size == 1:
                return torus, constant_transition(jacobian, power, length)
            count = halvings(fastest_rate(jacobian, torus), length)
            steps = resolved_doublings(jacobian, power, length / 2**count, torus)
            return torus, next(islice(steps, count, None)).transition

        with np.errstate(over="ignore", invalid="ignore"):
            torus, transition = on_a_fine_grid(tones.basis, tones.harmonics, dynamics.size, on)
            content = harmonic_content(torus, np.stack(transition, axis=1))
        kept = content.any(axis=(1, 2, 3))
        self._orbit, self._lines = orbit, (torus.frequencies[kept], content[kept])

    def __call__(self, edges: np.ndarray) -> Transition:
        """From each of the times `edges` to the next, which must be the length later."""
        mean = self._orbit(edges)
        return about(Transition(*sum_of_lines(*self._lines, edges[1:]).swapaxes(0, 1)), mean[:-1], mean[1:])
