"""Gaussian transitions x → Φ x + noise of covariance Q, and those of dx = J x dt + G dW by doubling.

On a torus, Φ and Q are functions of the phases θ at the end of the interval. With D = basis·∂/∂θ,

    ∂Φ/∂h = J Φ − D Φ        ∂Q/∂h = J Q + Q Jᵀ + G Gᵀ − D Q

These have constant coefficients, so a Taylor series gives a short interval. Two in a row, the first
delayed, give one twice as long: an interval of any length costs only its logarithm.
"""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np

from integrators.errors import SDEError
from integrators.linear import algebra
from integrators.linear.torus import Torus

T = TypeVar("T")
TAYLOR_TERMS = 15
_UNRESOLVED = 1e-6
"""The most that the outer third of a grid's harmonics may hold. Those beyond it hold far less."""
_MOST_GRID_VALUES = 2**20


class Transition(NamedTuple):
    """Stacks of matrices. An affine map has a last variable that is always 1."""

    flow: np.ndarray
    noise: np.ndarray

    def after(self, earlier: "Transition") -> "Transition":
        return Transition(self.flow @ earlier.flow, self.spread(earlier.noise))

    def spread(self, covariance: np.ndarray) -> np.ndarray:
        """What becomes of `covariance`."""
        return self.flow @ covariance @ self.flow.mT + self.noise

    def at(self, index: Any) -> "Transition":
        return Transition(self.flow[index], self.noise[index])

    @staticmethod
    def joined(parts: "list[Transition]") -> "Transition":
        return Transition(*(np.concatenate(matrices) for matrices in zip(*parts, strict=True)))


def composed(steps: Transition, groups: np.ndarray | None = None) -> Transition:
    """One transition for each run of steps that are in the same group, or for all of them."""
    groups = np.zeros(len(steps.flow)) if groups is None else groups
    while (joinable := np.diff(groups) == 0).any():
        place = np.arange(len(groups)) - np.searchsorted(groups, groups)
        kept = np.flatnonzero(place % 2 == 0)
        paired = np.append(joinable, False)[kept]
        both = steps.at(kept[paired] + 1).after(steps.at(kept[paired]))
        steps, groups = steps.at(kept), groups[kept]
        steps.flow[paired], steps.noise[paired] = both
    return steps


def running_products(matrices: np.ndarray) -> np.ndarray:
    """Mₖ ⋯ M₁ M₀ for each k, in place."""
    reach = 1
    while reach < len(matrices):
        matrices[reach:] = matrices[reach:] @ matrices[:-reach]
        reach *= 2
    return matrices


def fastest_rate(jacobian: np.ndarray, torus: Torus | None = None) -> float:
    bound = np.abs(jacobian).reshape(-1, *jacobian.shape[-2:]).max(axis=0)
    if not np.isfinite(bound).all():
        raise SDEError("the derivative of the drift is not finite on the noise-free motion: check the coefficients")
    turning = 0.0 if torus is None else np.abs(torus.frequencies).max()
    return float(np.abs(np.linalg.eigvals(bound)).max(initial=0.0) + turning)


def doublings(jacobian: np.ndarray, power: np.ndarray, h: float, torus: Torus | None = None) -> Iterator[Transition]:
    """The transitions over h, 2h, 4h, … for h below a quarter of 1/`fastest_rate`. `power` is G Gᵀ."""

    def filtered(matrices: np.ndarray, gain: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        if torus is None or torus.size == 1:
            return matrices * gain(np.zeros(1)).real
        return torus.filtered(matrices, gain(torus.frequencies))

    def derivative(frequencies: np.ndarray) -> np.ndarray:
        return 1j * frequencies

    def delay(frequencies: np.ndarray) -> np.ndarray:
        return np.exp(-1j * frequencies * h)

    excess = term = jacobian * h  # Φ − 1, which keeps the digits of slow decays
    noise = spread = power * h
    for k in range(2, TAYLOR_TERMS):
        term = (jacobian @ term - filtered(term, derivative)) * (h / k)
        half = jacobian @ spread
        spread = (half + half.mT - filtered(spread, derivative)) * (h / k)
        excess, noise = excess + term, noise + spread
    while True:
        flow = excess + np.eye(excess.shape[-1])
        yield Transition(flow, noise)
        earlier = filtered(excess, delay)
        excess, noise = excess + earlier + excess @ earlier, noise + flow @ filtered(noise, delay) @ flow.mT
        h *= 2


def halvings(rate: float, h: float) -> int:
    return int(np.ceil(np.log2(max(4 * rate * h, 1.0))))


def constant_transition(jacobian: np.ndarray, power: np.ndarray, h: float) -> Transition:
    count = halvings(fastest_rate(jacobian), h)
    with np.errstate(over="ignore", invalid="ignore"):
        return next(islice(doublings(jacobian, power, h / 2**count), count, None))


def extended(jacobian: np.ndarray, drift: np.ndarray, diffusion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """J and G Gᵀ of dx = (J x + drift) dt + G dW, with a last variable that is always 1."""
    size = drift.shape[-1]
    matrix, power = np.zeros((2, *drift.shape[:-1], size + 1, size + 1))
    matrix[..., :size, :size], matrix[..., :size, size] = jacobian, drift
    power[..., :size, :size] = diffusion @ diffusion.mT
    return matrix, power


def about(transition: Transition, before: np.ndarray, after: np.ndarray) -> Transition:
    """From an affine transition of deviations to that of whole states, whose mean goes from `before` to `after`."""
    flow, rows = transition.flow.copy(), before.shape[-1]
    flow[..., -1] -= (flow[..., :rows] @ before[..., None])[..., 0]
    flow[..., :rows, -1] += after
    return Transition(flow, transition.noise)


class TooCoarse(Exception):
    """The grid does not resolve the transition along the `dimensions` marked."""

    def __init__(self, dimensions: np.ndarray) -> None:
        self.dimensions = dimensions


class Resolved(NamedTuple):
    length: float
    transition: Transition
    size: float
    """The largest entry of Φ, in variables of a like scale."""
    shares: np.ndarray
    """How much of Φ each harmonic holds."""


def resolved_doublings(jacobian: np.ndarray, power: np.ndarray, h: float, torus: Torus) -> Iterator[Resolved]:
    """`doublings`, which raise TooCoarse as soon as they outgrow the grid."""
    scale, rate = algebra.balancing(np.abs(jacobian).max(axis=0)), fastest_rate(jacobian, torus)
    outer = 3 * np.abs(torus.harmonics) > torus.shape
    for transition in doublings(jacobian, power, h, torus):
        flow = algebra.rescaled(transition.flow, scale)
        rows = np.abs(flow).max(axis=(0, 2))
        shares = np.abs(torus.coefficients(flow / np.maximum(rows, 1)[:, None])).max(axis=(1, 2))
        spread = np.sqrt(np.abs(transition.noise.diagonal(axis1=1, axis2=2)).max(axis=0)) + 1e-150
        in_noise = np.abs(torus.coefficients(transition.noise / np.outer(spread, spread))).max(axis=(1, 2))
        rounding = min(1e-15 * rate * h, 1e-3)
        coarse = (np.maximum(shares, in_noise)[:, None] * outer).max(axis=0) > _UNRESOLVED + rounding
        if coarse.any():
            raise TooCoarse(coarse)
        yield Resolved(h, transition, float(rows.max()), shares)
        h *= 2


def on_a_fine_grid(basis: np.ndarray, harmonics: np.ndarray, rows: int, work: Callable[[Torus], T]) -> T:
    """`work` on the first grid that is not TooCoarse, for coefficients that hold the `harmonics`."""
    reach = np.abs(harmonics).max(axis=0)
    torus = Torus(basis, np.where(reach > 0, 6 * reach + 3, 1))
    while torus.size == 1 or torus.size * rows**2 <= _MOST_GRID_VALUES:
        try:
            return work(torus)
        except TooCoarse as coarse:
            torus = Torus(basis, np.array(torus.shape) * np.where(coarse.dimensions, 1 + 1 / len(basis), 1))
    raise SDEError(
        f"the fluctuations about this orbit are too large to work out: they need {torus.size} harmonics or more, "
        f"of {len(basis)} independent frequencies"
    )
