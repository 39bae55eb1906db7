"""Transitions of whole states over one length of time, anywhere on an orbit."""

from collections.abc import Callable
from functools import partial
from itertools import islice

import numpy as np

from integrators.linear.doubling import fastest_rate, halvings
from integrators.linear.dynamics import Dynamics, Tones
from integrators.linear.lifted import harmonic_content
from integrators.linear.orbit import Orbit, sum_of_lines
from integrators.linear.resolution import on_a_fine_grid, resolved_doublings
from integrators.linear.torus import Torus
from integrators.linear.transition import Transition, about, constant_transition, extended

ExactSteps = Callable[[float], Callable[[np.ndarray], Transition]]
"""For a length of time, a function like `Steady`: from times that lie so far apart to the transitions between them."""


class Steady:
    """The transitions over the time `length`, of the `dynamics` linearised about their `orbit`.

    Every signal must be a sum of lines. The transitions are then sums of lines too.
    """

    def __init__(self, dynamics: Dynamics, orbit: Orbit, length: float) -> None:
        tones = Tones(dynamics, set(dynamics.sources), orbit)
        work = partial(_transition_on_grid, dynamics, tones, length)
        with np.errstate(over="ignore", invalid="ignore"):
            torus, transition = on_a_fine_grid(tones.basis, tones.harmonics, dynamics.size, work)
            content = harmonic_content(torus, np.stack(transition, axis=1))
        present = content.any(axis=(1, 2, 3))
        self._orbit = orbit
        self._frequencies = torus.frequencies[present]
        self._coefficients = content[present]

    def __call__(self, edges: np.ndarray) -> Transition:
        """From each of the times `edges` to the next, which must be the length later.

        The transitions are affine: (len(edges) − 1, size + 1, size + 1).
        """
        mean = self._orbit(edges)
        matrices = sum_of_lines(self._frequencies, self._coefficients, edges[1:])
        of_deviations = Transition(flow=matrices[:, 0], noise=matrices[:, 1])
        return about(of_deviations, mean[:-1], mean[1:])


def _transition_on_grid(dynamics: Dynamics, tones: Tones, length: float, torus: Torus) -> tuple[Torus, Transition]:
    """The grid, and the transition of deviations that ends at each of its phases."""
    x, signals = tones.on(torus)
    forcing = dynamics.forcing(x, signals)
    jacobian, power = extended(dynamics.jacobian(x, signals), forcing, dynamics.diffusion(x, signals))
    if torus.size == 1:
        return torus, constant_transition(jacobian, power, length)
    count = halvings(fastest_rate(jacobian, torus), length)
    steps = resolved_doublings(jacobian, power, length / 2**count, torus)
    return torus, next(islice(steps, count, None)).transition
