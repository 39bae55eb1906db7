"""The exact part of an exponential scheme's step, x -> E x + c.

Along a chain E is full, but its entries fall off faster than exponentially with the number of links
between two variables. A large system keeps only the near ones, so its cost grows with its length alone.
"""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from integrators.equations.problem import Problem
from integrators.equations.sde import SDE
from integrators.linear import algebra

Entries = tuple[tuple[int, int], ...]
"""(row, column) in the matrix [E | c]."""
_SMALL = 16
"""Up to so many rows of states, nothing is dropped."""
_RADII = (4, 6, 8, 12, 16, 24, 32)
"""The numbers of links within which entries may be kept. Few, so that other numbers seldom need another kernel."""
_NEGLIGIBLE = 1e-4
"""What is dropped from a row may be this share of the slowest decay over a step."""
_ROUNDING = 1e-16
"""So much may always be dropped, even where nothing decays."""


def flow_maps(problem: Problem, step: float) -> tuple[Entries, np.ndarray]:
    """The entries of [E | c] that are kept, and their values (2, entries, points) over half a step and a whole one."""
    jacobian, drift = problem.exact_part()
    maps = np.array([algebra.affine_flow(jacobian, drift, problem.origin, step * part) for part in (0.5, 1)])
    # Entries that only these numbers make zero are kept, so that other numbers need no other kernel.
    links = _links(problem.sde, problem.at_zero) | (jacobian != 0).any(axis=0)
    kept = algebra.reachable(links)
    if problem.sde.state_rows > _SMALL:
        kept &= _near(problem.sde, links, jacobian, maps[1], step)
        # What is dropped still acts, with its value at the origin.
        dropped = np.where(kept, 0.0, maps[..., :-1])
        maps[..., -1] += (dropped @ problem.origin[..., None])[..., 0]
    with_constants = np.pad(kept, ((0, 0), (0, 1)), constant_values=True)
    rows, columns = np.nonzero(with_constants)
    entries = tuple(zip(rows.tolist(), columns.tolist(), strict=True))
    return entries, maps[:, :, rows, columns].swapaxes(1, 2)


def mapped(inputs: Sequence[Any], entries: Entries, numbers: Iterable[Any]) -> np.ndarray:
    """The product of a matrix, which has `numbers` at its `entries`, with traced `inputs`.

    There is one input for each column. The result is an array of objects, one for each row.
    """
    rows = max(row for row, _ in entries) + 1
    outputs = np.full(rows, 0.0, object)
    for (row, column), number in zip(entries, numbers, strict=True):
        outputs[row] += number * inputs[column]
    return outputs


@lru_cache(maxsize=64)
def _links(sde: SDE, at_zero: tuple[str, ...]) -> np.ndarray:
    """Where the Jacobian is not zero for every value of the coefficients."""
    x, values = sde.numeric.probes()
    is_at_zero = np.isin(range(sde.layout.size), sde.layout.rows_of(at_zero))
    x = np.where(is_at_zero, 0.0, x)
    with np.errstate(all="ignore"):
        return (sde.numeric.jacobian(x, values) != 0).any(axis=0)


def _near(sde: SDE, links: np.ndarray, jacobian: np.ndarray, flow: np.ndarray, step: float) -> np.ndarray:
    """(n, n): the pairs within the shortest radius beyond which `flow` is negligible."""
    neighbours = _neighbours(sde, links)
    states = np.arange(sde.state_rows)
    jacobian = algebra.block(jacobian, states)
    modes = algebra.eigenvalues(jacobian)
    sizes = abs(algebra.rescaled(algebra.block(flow, states), algebra.balancing(jacobian)))
    slowest_decay = abs(modes.real).min(axis=-1)
    allowed = np.maximum(_NEGLIGIBLE * slowest_decay * step, _ROUNDING)
    for radius in _RADII:
        near = np.linalg.matrix_power(neighbours, radius)
        dropped = np.where(algebra.block(near, states), 0.0, sizes).sum(axis=-1).max(axis=-1)
        # However weak the links, what passes along them must arrive right in proportion.
        passing = (abs(modes).max() * step) ** radius / math.factorial(radius + 1)
        if (dropped <= allowed).all() and passing <= _NEGLIGIBLE:
            near[len(states) :] = (neighbours @ near)[len(states) :]  # an integral is one link further
            return near
    return np.ones_like(links)


def _neighbours(sde: SDE, links: np.ndarray) -> np.ndarray:
    """(n, n): the rows that are at most one link apart, where a complex variable's two rows count as one."""
    widths = [2 if is_complex else 1 for _, is_complex in sde.layout.entries]
    variable_of_row = np.repeat(range(len(sde.variables)), widths)
    same_variable = variable_of_row[:, None] == variable_of_row
    return (same_variable @ links @ same_variable) | same_variable
