"""Stochastic differential equations, stated in SymPy and stepped by generated Numba kernels."""

from integrators.errors import SDEError
from integrators.sde import SDE, dt, t
from integrators.trajectories import integrate

__all__ = ["SDE", "SDEError", "dt", "integrate", "t"]
