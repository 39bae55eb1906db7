"""The linear system that a problem becomes about its noise-free motion, at all of its points."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from integrators.equations.problem import Problem
from integrators.errors import SDEError
from integrators.linear import constant
from integrators.linear.dynamics import Dynamics
from integrators.linear.fluctuations import PointSystem, Undefined
from integrators.linear.orbit import Orbit

_ENTRIES_AT_ONCE = 80_000
"""Of a stack of A: few enough to stay in the cache, and enough to outweigh the walk through the expressions."""


class LinearSystem:
    """dq = A q dt + B dW,   y dt = C q dt + D dW

    q is the deviation of the states from a noise-free motion, in n = `state_rows` real rows, and y is any variable.
    A and B are the drift's Jacobian and the noise on that motion: constant at a fixed point, periodic on an orbit.

    problem: the equations with their numbers, at one point or many.
    motion: an array (points, n) of fixed points, or an `Orbit` for each point.

    The attributes cover all points at once, and are worked out when first asked for. A point at which the motion
    or the equations are not finite has NaN for its numbers, and is not stable. `at` gives one point's spectra
    and responses.

        system = LinearSystem(problem, fixed_points)
        variances = system.mean_covariance[system.stable, 0, 0]
        density = system.at(0).spectrum("x", (1, 0), omega)
    """

    def __init__(self, problem: Problem, motion: np.ndarray | Sequence[Orbit]) -> None:
        self._problem = problem
        self._motion = motion
        self._size = problem.sde.state_rows
        self._at: dict[int, PointSystem] = {}
        if isinstance(motion, np.ndarray):
            shape = problem.points, self._size
            if motion.shape != shape or motion.dtype.kind not in "iuf":
                raise SDEError(f"motion must be real and of the shape {shape}, not {motion.dtype} {motion.shape}")
        elif len(motion) != problem.points:
            raise SDEError(f"motion must have an orbit for each of the {problem.points} points, not {len(motion)}")

    @cached_property
    def exponents(self) -> np.ndarray:
        """(points, n), the leading one first: A's eigenvalues at a fixed point, and Floquet's exponents on an orbit."""
        found = np.full((self._problem.points, self._size), np.nan, complex)
        if self._fixed_points is None:
            for point, system in self._finite_points():
                found[point] = system.exponents
        else:
            for points, matrix, _ in self._matrices(self._fixed_points):
                found[points] = constant.leading_first(constant.exponents(matrix))
        return found

    @cached_property
    def decays(self) -> np.ndarray:
        """(points): whether every mode decays."""
        if self._fixed_points is None:
            return self.exponents[:, 0].real < 0
        return self._long_run.decays

    @cached_property
    def stable(self) -> np.ndarray:
        """(points): whether all that noise reaches decays, and nothing else grows."""
        if self._fixed_points is not None:
            return self._long_run.stable
        found = np.zeros(self._problem.points, bool)
        for point, system in self._finite_points():
            found[point] = system.stable
        return found

    @cached_property
    def mean_covariance(self) -> np.ndarray:
        """(points, n, n): E q qᵀ in the long run, averaged over an orbit. It is NaN where a point is not stable."""
        if self._fixed_points is not None:
            return self._long_run.covariance
        found = np.full((self._problem.points, self._size, self._size), np.nan)
        for point, system in self._finite_points():
            with suppress(Undefined):
                found[point] = system.mean_covariance
        return found

    def at(self, point: int = 0) -> PointSystem:
        """The system at one point. It raises SDEError where the attributes here have NaN."""
        if point not in self._at:
            if not 0 <= point < self._problem.points:
                raise SDEError(f"point must be from 0 to {self._problem.points - 1}, not {point}")
            self._at[point] = PointSystem(self._problem, self._orbit(point), point)
        return self._at[point]

    def _orbit(self, point: int) -> Orbit:
        if isinstance(self._motion, np.ndarray):
            return Orbit.fixed(self._motion[point])
        return self._motion[point]

    def _finite_points(self) -> Iterator[tuple[int, PointSystem]]:
        for point in range(self._problem.points):
            if not np.isfinite(self._orbit(point).coefficients).all():
                continue
            try:
                system = self.at(point)
            except Undefined:
                continue
            yield point, system

    @cached_property
    def _fixed_points(self) -> np.ndarray | None:
        """(points, n), if A and B are constant at every point."""
        if Dynamics(self._problem, 0).entering():
            return None
        if isinstance(self._motion, np.ndarray):
            return self._motion
        if all(orbit.static and orbit.coefficients.shape[1] == self._size for orbit in self._motion):
            return np.array([orbit.centre for orbit in self._motion])
        return None

    @cached_property
    def _long_run(self) -> constant.LongRun:
        assert self._fixed_points is not None
        found = constant.LongRun.unstable(self._problem.points, self._size)
        for points, matrix, noise in self._matrices(self._fixed_points):
            found.fill(points, constant.long_run(matrix, noise))
        return found

    def _matrices(self, fixed_points: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Some points at a time, with their A (n, n, points) and B (n, noises, points)."""
        problem = self._problem
        at_once = max(_ENTRIES_AT_ONCE // self._size**2, 1)
        for first in range(0, problem.points, at_once):
            points = slice(first, first + at_once)
            x = fixed_points[points].astype(float)
            values = {name: value[points] if len(value) > 1 else value for name, value in problem.values.items()}
            with np.errstate(all="ignore"):
                matrix, noise = problem.sde.numeric.linearised_states(x, values)
            finite = np.isfinite(x.T.copy()).all(axis=0) & np.isfinite(noise).all(axis=(0, 1))
            matrix[..., ~finite] = np.nan
            yield points, matrix, noise
