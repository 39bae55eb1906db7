"""Noise-free motion, and the Gaussian fluctuations of the equations linearised about it."""

from integrators.linear.balance import find_orbit
from integrators.linear.fluctuations import Fluctuations
from integrators.linear.moments import history
from integrators.linear.orbit import Orbit

__all__ = ["Fluctuations", "Orbit", "find_orbit", "history"]
