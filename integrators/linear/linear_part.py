"""The exact step x' = E x + c + L ξ of a problem's linear part, for a scheme that takes the noise with it."""

import numpy as np

from integrators.equations.problem import Problem
from integrators.errors import NOT_FINITE, SDEError
from integrators.linear.flow import Entries, flow_maps
from integrators.linear.maps import cholesky, pattern_of
from integrators.linear.transition import constant_transition


def has_constant_noise(problem: Problem) -> bool:
    sde = problem.sde
    varying = {*sde.states, *(c for c in sde.coefficients if c.name in problem.signals)}
    return all(row.free_symbols.isdisjoint(varying) for row in sde.diffusion)


def gaussian_map(problem: Problem, step: float) -> tuple[Entries, np.ndarray]:
    """The entries of [E | c | L] that are kept, and their values (entries, points)."""
    sde, pattern = problem.sde, pattern_of(problem.sde)
    entries, flows = flow_maps(problem, step)
    with np.errstate(all="ignore"):
        diffusion = sde.numeric.diffusion(problem.origin, problem.values)
        covariance = constant_transition(problem.exact_part()[0], diffusion @ diffusion.mT, step).noise
    if not np.isfinite(covariance).all():
        raise SDEError(NOT_FINITE)
    first = sde.layout.size + 1
    rows, columns = (indices[pattern.entries[1] >= first] for indices in pattern.entries)
    factor = cholesky(covariance)[:, rows, pattern.noisy[columns - first]]
    return (*entries, *zip(rows.tolist(), columns.tolist(), strict=True)), np.concatenate([flows[1], factor.T])
