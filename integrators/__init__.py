"""Stochastic differential equations, stated in SymPy and stepped by generated Numba kernels."""

from integrators.equations.sde import SDE, dt, t
from integrators.errors import SDEError
from integrators.trajectories import integrate

__all__ = ["SDE", "SDEError", "dt", "integrate", "t"]
