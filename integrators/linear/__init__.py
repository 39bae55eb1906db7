"""Noise-free motion, and the Gaussian fluctuations of the equations linearised about it.

The equations at one point   dynamics
Orbits                       orbit (a sum of lines), balance (finds one), lattice (its basic frequencies),
                             torus (a grid of their phases)
Exact steps                  doubling (the method), algebra (exp(J h), and J's structure), transition (Φ and Q)
  on an orbit                steady, resolution (how fine a grid it needs)
  along any motion           transient, which joins windows of collocation on a mesh, and exact steps near rest
Statistics                   moments (in time), fluctuations (in the long run) with lifted and transfer
Numbers for the kernels      flow and linear_part (exponential schemes), maps (exact steps)
"""

from integrators.linear.balance import find_orbit
from integrators.linear.fluctuations import Fluctuations
from integrators.linear.moments import history
from integrators.linear.orbit import Orbit

__all__ = ["Fluctuations", "Orbit", "find_orbit", "history"]
