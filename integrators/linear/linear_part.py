"""The exact step x' = E x + c + L ξ of a problem's linear part, for a scheme that takes the noise with it."""

import numpy as np

from integrators.equations.problem import Problem
from integrators.errors import NOT_FINITE, SDEError
from integrators.linear.flow import Entries, flow_maps
from integrators.linear.maps import cholesky, pattern_of
from integrators.linear.transition import constant_transition


def has_constant_noise(problem: Problem) -> bool:
    """Whether the noise's factors depend on neither the states nor the signals."""
    sde = problem.sde
    signals = [symbol for symbol in sde.coefficients if symbol.name in problem.signals]
    varying = {*sde.states, *signals}
    return all(row.free_symbols.isdisjoint(varying) for row in sde.diffusion)


def gaussian_map(problem: Problem, step: float) -> tuple[Entries, np.ndarray]:
    """The entries of [E | c | L] that are kept, and their values (entries, points) over the time `step`.

    The noise is taken at the problem's origin, so it should be constant.
    """
    flow_entries, (_, flow_values) = flow_maps(problem, step)
    noise_entries, noise_values = _noise_map(problem, step)
    return (*flow_entries, *noise_entries), np.concatenate([flow_values, noise_values])


def _noise_map(problem: Problem, step: float) -> tuple[Entries, np.ndarray]:
    """The same for L alone."""
    sde = problem.sde
    with np.errstate(all="ignore"):
        jacobian, _ = problem.exact_part()
        diffusion = sde.numeric.diffusion(problem.origin, problem.values)
        covariance = constant_transition(jacobian, diffusion @ diffusion.mT, step).noise
    if not np.isfinite(covariance).all():
        raise SDEError(NOT_FINITE)

    pattern = pattern_of(sde)
    first_column = sde.layout.size + 1  # after E and c
    rows, columns = pattern.entries
    in_factor = columns >= first_column
    rows = rows[in_factor]
    columns = columns[in_factor]
    values = cholesky(covariance)[:, rows, pattern.noisy[columns - first_column]]
    return tuple(zip(rows.tolist(), columns.tolist(), strict=True)), values.T
