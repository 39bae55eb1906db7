"""Where a drift vanishes, by Newton's method at many points at once."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from integrators.equations.sde import SDE
from integrators.linear import algebra

_MOST_ITERATIONS = 40
_TOLERANCE = 1e-11
_NEGLIGIBLE = 1e-14
"""A move has settled below the first share of its variable's size, plus the second."""
_TRACE = 1e-4
"""No variable counts as smaller than this share of the largest."""
_TINY = 1e-100
"""The size of a state that is zero, so that it can be divided by."""


class Equations(Protocol):
    """f(x) = 0 at each point, under a drive of some `strength`: a number or (points). `x` is (points, rows)."""

    def __call__(self, x: np.ndarray, strength: Any = 1.0) -> np.ndarray:
        """f, (points, rows)."""

    def jacobian(self, x: np.ndarray, strength: Any = 1.0) -> np.ndarray:
        """∂f/∂x, (points, rows, rows)."""

    def sizes(self, x: np.ndarray) -> np.ndarray:
        """What a change in each row is measured against, (points, rows)."""


class Drift:
    """The `Equations` of an SDE's states at rest. Of its `values`, those named in `drives` grow with the strength."""

    def __init__(self, sde: SDE, values: Mapping[str, Any], drives: Sequence[str] = ()) -> None:
        self._sde = sde
        self._values = values
        self._drives = drives

    def __call__(self, x: np.ndarray, strength: Any = 1.0) -> np.ndarray:
        rows = x.shape[1]
        return self._sde.numeric.drift(*self._arguments(x, strength))[:, :rows]

    def jacobian(self, x: np.ndarray, strength: Any = 1.0) -> np.ndarray:
        rows = x.shape[1]
        return self._sde.numeric.jacobian(*self._arguments(x, strength))[:, :rows, :rows]

    def sizes(self, x: np.ndarray) -> np.ndarray:
        """For each row, the modulus of its variable, or a trace of the largest if that is more."""
        layout = self._sde.layout
        sizes = np.empty(x.shape)
        for state in self._sde.states:
            sizes[:, layout.rows(state.name)] = abs(layout.take(x, state.name))[:, None]
        return sizes + _TRACE * sizes.max(axis=1, keepdims=True) + _TINY

    def _arguments(self, x: np.ndarray, strength: Any) -> tuple[np.ndarray, dict[str, Any]]:
        integrals = self._sde.layout.size - x.shape[1]
        whole = np.pad(x, ((0, 0), (0, integrals)))
        driven = {name: self._values[name] * strength for name in self._drives}
        return whole, {**self._values, **driven}


def newton(
    equations: Equations, x: np.ndarray, strength: Any = 1.0, iterations: int = _MOST_ITERATIONS
) -> tuple[np.ndarray, np.ndarray]:
    """Where Newton's method gets from `x` (points, rows) within so many `iterations`, and whether that is a root."""
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            jacobian = equations.jacobian(x, strength)
            miss = equations(x, strength)
            move = correction(jacobian, miss)
            x = x - move
            tolerance = _TOLERANCE * equations.sizes(x)
            settled = (abs(move) <= tolerance + _NEGLIGIBLE).all(axis=1)
            lost = ~np.isfinite(x).all(axis=1)
            if (settled | lost).all():
                break
        # Where the Jacobian is singular, the moves may end while the drift does not.
        explicable = 2 * np.einsum("pij,pj->pi", abs(jacobian), abs(move) + tolerance)
        return x, settled & (abs(miss) <= explicable).all(axis=1)


def correction(matrix: np.ndarray, miss: np.ndarray) -> np.ndarray:
    """The move with matrix · move = miss, for stacks (points, rows, rows) and (points, rows).

    Where a matrix is singular it is the least that comes nearest, so a variable that nothing restores stays.
    """
    matrix = np.nan_to_num(matrix, posinf=0, neginf=0)
    sides = miss[..., None]
    move = algebra.solve_each(matrix, sides)
    singular = np.isnan(move).any(axis=(1, 2))
    if singular.any():
        move[singular] = np.linalg.pinv(matrix[singular]) @ sides[singular]
    return move[..., 0]
