"""Gaussian transitions x → Φ x + noise of covariance Q, and those of dx = J x dt + G dW by doubling.

On a torus, Φ and Q are functions of the phases θ at the end of the interval. With D = basis·∂/∂θ,

    ∂Φ/∂h = J Φ − D Φ        ∂Q/∂h = J Q + Q Jᵀ + G Gᵀ − D Q

These have constant coefficients, so a Taylor series gives a short interval. Two in a row, the first
delayed, give one twice as long: an interval of any length costs only its logarithm.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from integrators.linear.doubling import doubled_excess, fastest_rate, halvings, taylor_series
from integrators.linear.torus import Torus

_TAYLOR_ORDER = 14
"""Q changes at up to twice the fastest rate, so over a short interval the next term is (1/2)¹⁴/15! = 5e-17 of it."""


class Transition(NamedTuple):
    """Φ and Q, as stacks of matrices (..., n, n). An affine map has a last variable that is always 1."""

    flow: np.ndarray
    noise: np.ndarray

    def after(self, earlier: "Transition") -> "Transition":
        """The transition over `earlier` and then this one."""
        return Transition(self.flow @ earlier.flow, self.spread(earlier.noise))

    def spread(self, covariance: np.ndarray) -> np.ndarray:
        """What becomes of `covariance`: Φ C Φᵀ + Q."""
        return self.flow @ covariance @ self.flow.mT + self.noise

    def at(self, index: Any) -> "Transition":
        """Part of the stack, by any NumPy index."""
        return Transition(self.flow[index], self.noise[index])

    @staticmethod
    def joined(parts: "list[Transition]") -> "Transition":
        """Several stacks as one."""
        flow = np.concatenate([part.flow for part in parts])
        noise = np.concatenate([part.noise for part in parts])
        return Transition(flow, noise)


def composed(steps: Transition, groups: np.ndarray | None = None) -> Transition:
    """A stack of one transition for each group of successive steps.

    `groups` (steps,) ascends, and labels each step with its group. Without it, all are in one.
    Neighbours are joined in pairs, round after round, so that each round is one product of stacks.
    """
    if groups is None:
        groups = np.zeros(len(steps.flow))
    while True:
        same_as_next = np.diff(groups) == 0
        if not same_as_next.any():
            return steps
        place_in_group = np.arange(len(groups)) - np.searchsorted(groups, groups)
        kept = np.flatnonzero(place_in_group % 2 == 0)
        has_partner = np.append(same_as_next, False)[kept]
        firsts = kept[has_partner]
        pairs = steps.at(firsts + 1).after(steps.at(firsts))
        groups = groups[kept]
        steps = steps.at(kept)
        steps.flow[has_partner] = pairs.flow
        steps.noise[has_partner] = pairs.noise


def running_products(matrices: np.ndarray) -> np.ndarray:
    """Mₖ ⋯ M₁ M₀ for each k of a stack (k, n, n), in place."""
    reach = 1
    while reach < len(matrices):
        matrices[reach:] = matrices[reach:] @ matrices[:-reach]
        reach *= 2
    return matrices


def doublings(
    jacobian: np.ndarray, power: np.ndarray, h: float, torus: Torus | None = None, order: int = _TAYLOR_ORDER
) -> Iterator[Transition]:
    """The transitions over h, 2h, 4h, … without end.

    `jacobian` is J and `power` is G Gᵀ. They are stacks of constant matrices (..., n, n), or else values on the
    grid of a `torus`. h must be short enough for a Taylor series of the given `order`: see `doubling.halvings`.
    """
    if torus is not None and torus.size == 1:
        torus = None  # nothing depends on the phases

    def less_phase_derivative(change: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        if torus is None:
            return change
        return change - torus.filtered(matrices, 1j * torus.frequencies)

    def delayed(matrices: np.ndarray, delay: float) -> np.ndarray:
        if torus is None:
            return matrices
        return torus.filtered(matrices, np.exp(-1j * torus.frequencies * delay))

    def change_of_flow(flow: np.ndarray) -> np.ndarray:
        return less_phase_derivative(jacobian @ flow, flow)

    def change_of_noise(noise: np.ndarray) -> np.ndarray:
        half = jacobian @ noise
        return less_phase_derivative(half + half.mT, noise)

    identity = np.eye(jacobian.shape[-1])
    excess = taylor_series(jacobian, change_of_flow, h, order)
    noise = taylor_series(power, change_of_noise, h, order)
    while True:
        transition = Transition(excess + identity, noise)
        yield transition
        excess = doubled_excess(excess, delayed(excess, h))
        noise = transition.spread(delayed(noise, h))
        h *= 2


def transition_over(
    jacobian: np.ndarray, power: np.ndarray, h: float, rate: float, order: int = _TAYLOR_ORDER
) -> Transition:
    """`constant_transition`, for a caller with its own bound `rate` on J's rates, or its own Taylor `order`."""
    count = halvings(rate, h)
    transitions = doublings(jacobian, power, h / 2**count, order=order)
    return next(islice(transitions, count, None))


def constant_transition(jacobian: np.ndarray, power: np.ndarray, h: float) -> Transition:
    """Φ and Q over a time h, for stacks (..., n, n) of constant J and `power` = G Gᵀ.

    Where the motion grows out of bounds they are not finite, without a warning.
    """
    rate = fastest_rate(jacobian)
    with np.errstate(over="ignore", invalid="ignore"):
        return transition_over(jacobian, power, h, rate)


def extended(jacobian: np.ndarray, drift: np.ndarray, diffusion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """J and G Gᵀ of dx = (J x + drift) dt + G dW, with a last variable that is always 1.

    Takes J (..., n, n), drift (..., n) and G (..., n, noises). Both results are (..., n + 1, n + 1).
    """
    size = drift.shape[-1]
    shape = (*drift.shape[:-1], size + 1, size + 1)
    matrix = np.zeros(shape)
    matrix[..., :size, :size] = jacobian
    matrix[..., :size, size] = drift
    power = np.zeros(shape)
    power[..., :size, :size] = diffusion @ diffusion.mT
    return matrix, power


def about(transition: Transition, before: np.ndarray, after: np.ndarray) -> Transition:
    """From an affine transition of deviations to that of whole states: x' = after + Φ (x − before) + c.

    `before` and `after` (..., rows) are the motion that the first rows deviate from, at the start and at the end.
    """
    rows = before.shape[-1]
    flow = transition.flow.copy()
    flow[..., -1] -= (flow[..., :rows] @ before[..., None])[..., 0]
    flow[..., :rows, -1] += after
    return Transition(flow, transition.noise)
