"""The device: one optical mode coupled to one mechanical mode."""

from dataclasses import dataclass
from typing import Any, TypeAlias

Numbers: TypeAlias = Any
"""A number, or a NumPy array of numbers that broadcasts against its fellows."""


@dataclass(frozen=True)
class System:
    """Rates are angular; kappa and gamma_m are energy decay rates; detuning is laser minus cavity.

    Any field may be an array, which makes the theory's formulas return arrays.
    """

    omega_m: Numbers
    gamma_m: Numbers
    kappa: Numbers
    g0: Numbers
    detuning: Numbers = 0.0
    eta: Numbers = 1.0
    n_thermal: Numbers = 0.0

    @property
    def kappa_ex(self) -> Numbers:
        return self.eta * self.kappa

    @property
    def kerr(self) -> Numbers:
        """K, the static shift of the detuning for each photon."""
        return 2 * self.g0**2 * self.omega_m / (self.omega_m**2 + self.gamma_m**2 / 4)
