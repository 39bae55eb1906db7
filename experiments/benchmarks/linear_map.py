"""What a Runge–Kutta step makes of the linearised toroid, exactly: its bias without a run.

With the noise held over a step, dx = M x dt + G dW becomes x' = x + φ(hM) (h M x + G ΔW), where
1 + z φ(z) is the scheme's stability polynomial. The output field is integrated by the same step.
"""

from dataclasses import dataclass
from math import factorial, sqrt

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

import hoomsde

ORDERS = {"euler": 1, "heun": 2, "rk4": 4}


def _times(c: complex) -> np.ndarray:
    return np.array([[c.real, -c.imag], [c.imag, c.real]])


def _linearised(setup: hoomsde.Setup) -> tuple[np.ndarray, np.ndarray]:
    """M and G for the real and imaginary parts of δa, δb and ∫ δa_out dt, and of A_ex, A_loss and B."""
    s, point = setup.system, hoomsde.theory.point_of(setup)
    one, zero, twice_real = np.eye(2), np.zeros((2, 2)), np.diag([2.0, 0.0])
    cavity = _times(1j * (s.detuning + 2 * s.g0 * point.b.real) - s.kappa / 2)
    on_a = _times(1j * s.g0 * point.a) @ twice_real
    on_b = _times(1j * s.g0) @ twice_real @ _times(point.a.conjugate())
    mechanics = _times(-1j * s.omega_m - s.gamma_m / 2)
    drift = np.block([[cavity, on_a, zero], [on_b, mechanics, zero], [sqrt(s.kappa_ex) * one, zero, zero]])
    thermal = sqrt(s.gamma_m * (s.n_thermal + 0.5) / 2)
    noise = [[-sqrt(s.kappa_ex) / 2, -sqrt(s.kappa - s.kappa_ex) / 2, 0], [0, 0, -thermal], [0.5, 0, 0]]
    return drift, np.kron(noise, one)


@dataclass(frozen=True)
class LinearMap:
    """x' = A x + B z and the step's mean output C x + D z, for standard normals z."""

    step: float
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    @classmethod
    def of(cls, setup: hoomsde.Setup, scheme: str, step: float) -> "LinearMap":
        drift, noise = _linearised(setup)
        phi = sum(np.linalg.matrix_power(step * drift, k) / factorial(k + 1) for k in range(ORDERS[scheme]))
        change, kick = step * (phi @ drift)[:, :4], sqrt(step) * (phi @ noise)
        return cls(step, np.eye(4) + change[:4], kick[:4], change[4:] / step, kick[4:] / step)

    @property
    def stable(self) -> bool:
        return bool(abs(np.linalg.eigvals(self.A)).max() < 1)

    def phonons(self) -> float:
        """The stationary E|δb|² − ½."""
        return float(np.trace(solve_discrete_lyapunov(self.A, self.B @ self.B.T)[2:, 2:]) - 0.5)

    def spectrum(self, omega: np.ndarray) -> np.ndarray:
        """S_out, with the droop of the means over a step undone."""
        z = np.exp(1j * omega * self.step)[:, None, None]
        response = np.array([1, 1j]) @ (self.C @ np.linalg.inv(z * np.eye(4) - self.A) @ self.B + self.D)
        density = self.step * (abs(response) ** 2).sum(axis=1)
        return 0.5 + (density - 0.5) / np.sinc(omega * self.step / (2 * np.pi)) ** 2
