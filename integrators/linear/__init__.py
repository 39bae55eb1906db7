"""Noise-free motion, and the Gaussian fluctuations of the equations linearised about it.

The equations at one point   dynamics
Fixed points                 newton
Orbits                       orbit (a sum of lines), balance (finds one), lattice (its basic frequencies),
                             torus (a grid of their phases)
Exact steps                  doubling (the method), algebra (exp(J h), and J's structure), transition (Φ and Q)
  on an orbit                steady, resolution (how fine a grid it needs)
  along any motion           transient, which joins windows of collocation on a mesh, and exact steps near rest
Statistics in time           moments
Statistics in the long run   system (all points), fluctuations (one point), transfer (spectra and responses)
  at fixed points            constant (stability and covariance), lyapunov (its equation, for stacks)
  on an orbit                lifted
Numbers for the kernels      flow and linear_part (exponential schemes), maps (exact steps)
"""

from integrators.linear.balance import find_orbit
from integrators.linear.fluctuations import PointSystem
from integrators.linear.moments import history
from integrators.linear.orbit import Orbit
from integrators.linear.system import LinearSystem

__all__ = ["LinearSystem", "Orbit", "PointSystem", "find_orbit", "history"]
