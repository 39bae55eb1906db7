"""The paper's output spectrum for multiplicative noise (S74), with its convolutions done exactly.

Every factor is a rational function row · (ω − A)⁻¹ · column. The sum of residues of a convolution of two is
a third, whose A is the Kronecker sum of theirs. Nothing is divided by a difference of poles,
so poles may coincide.
"""

from dataclasses import dataclass, fields

import numpy as np

from hoomsde.device.system import Numbers, System
from hoomsde.device.working_point import WorkingPoint
from hoomsde.errors import InputError
from hoomsde.models.paper.equations import drift_matrix
from hoomsde.theory.scattering import hierarchy_name, phonon_orders, port_couplings
from integrators.linear import algebra

_CHUNK = 2048
"""Frequencies evaluated at once: few enough to stay in the processor's cache."""


@dataclass(frozen=True)
class _Rational:
    """row · (ω − matrix)⁻¹ · column, with every pole in the upper half plane."""

    row: np.ndarray
    matrix: np.ndarray
    column: np.ndarray

    def convolved(self, other: "_Rational") -> "_Rational":
        """∫ self(x) other(ω − x) dx, as ∫ dx / (x − p)(ω − x − q) = 2πi / (ω − p − q)."""
        mine, theirs = np.eye(len(self.row)), np.eye(len(other.row))
        matrix = np.kron(self.matrix, theirs) + np.kron(mine, other.matrix)
        return _Rational(2j * np.pi * np.kron(self.row, other.row), matrix, np.kron(self.column, other.column))

    def over(self, pole: complex) -> "_Rational":
        """self(ω) / (ω − pole), less any part with a pole in the lower half plane.

        Such a part drops out of a convolution with Y: the contour closes on the side with no pole.
        """
        size = len(self.row)
        if pole.imag < 0:
            column = np.linalg.solve(self.matrix - pole * np.eye(size), self.column)
            return _Rational(self.row, self.matrix, column)
        # The link between the blocks is given the size of their rates, so that rounding is blind to units.
        link = abs(pole) / np.linalg.norm(self.column)
        matrix = np.block([[self.matrix, link * self.column[:, None]], [np.zeros(size), pole]])
        return _Rational(np.append(self.row, 0), matrix, np.eye(size + 1)[size] / link)

    def __call__(self, omega: np.ndarray) -> np.ndarray:
        from scipy.linalg import schur

        triangle, basis = schur(self.matrix, output="complex")
        row, column = self.row @ basis, basis.conj().T @ self.column
        values = np.empty(len(omega), complex)
        for first in range(0, len(omega), _CHUNK):
            chunk = omega[first : first + _CHUNK]
            solution = np.empty((len(row), len(chunk)), complex)
            for i in reversed(range(len(row))):
                solution[i] = (column[i] + triangle[i, i + 1 :] @ solution[i + 1 :]) / (chunk - triangle[i, i])
            values[first : first + _CHUNK] = row @ solution
        return values


@dataclass(frozen=True)
class _Resolvent:
    """(ω − A)⁻¹ = −i (M − iω)⁻¹ of a hierarchy, in a basis where every member is of the size of a."""

    matrix: np.ndarray
    scales: np.ndarray

    @classmethod
    def of(cls, order: int, system: System, point: WorkingPoint) -> "_Resolvent":
        name = hierarchy_name(order)
        # M couples upwards by g0 and downwards by g0 n̄. Unbalanced, rounding would swamp the former.
        scales = np.sqrt(1 + point.n_bar + abs(point.m_bar)) ** phonon_orders(order)
        matrix = -1j * drift_matrix(name, system, point) * scales / scales[:, None]
        chain = algebra.balancing(matrix)
        matrix, scales = algebra.rescaled(matrix, chain), scales * chain / chain[0]
        if np.linalg.eigvals(matrix).imag.min() <= 0:
            raise InputError(
                f"the convolution formula needs a stationary state, but {name} is unstable at "
                f"n_bar = {point.n_bar:.4g}, m_bar = {point.m_bar:.4g}: lower the drive"
            )
        return cls(matrix, scales)

    def entries(self, row: int, *columns: int) -> _Rational:
        """The sum of these entries of one row."""
        unit = np.eye(len(self.scales))
        return _Rational(unit[row] * self.scales, self.matrix, unit[list(columns)].sum(axis=0) / self.scales)


def _one_spectrum(system: System, point: WorkingPoint, omega: np.ndarray, order: int, printed: bool) -> np.ndarray:
    hierarchy, lowest = _Resolvent.of(order, system, point), _Resolvent.of(1, system, point)
    ports = port_couplings(system, order)
    # Y₁ₖ = δ₁ₖ + to_output[k] (ω − A)⁻¹₁ₖ
    to_output = (-1j if printed else 1j) * ports[0] * ports
    spectrum = np.abs(1 + to_output[0] * hierarchy.entries(0, 0)(omega)) ** 2 / 2

    # S68's fractions are entries of ho3's resolvent over a mechanical pole; S69 fixes the phase of α.
    alpha = np.sqrt(point.n_bar) * (1j * (system.detuning + system.kerr * point.n_bar) - system.kappa / 2)
    pole = complex(-system.omega_m, system.gamma_m / 2)
    thermal = system.n_thermal + 0.5

    one_phonon = -(alpha**2) * hierarchy.entries(0, 1, 2).convolved(lowest.entries(0, 1).over(pole))(omega)
    spectrum += thermal * np.abs(to_output[1] * one_phonon / ports[1] ** 2) ** 2
    if order > 1:
        with_ab = hierarchy.entries(0, 3).convolved(lowest.entries(1, 1).over(pole))
        with_abd = hierarchy.entries(0, 4).convolved(lowest.entries(2, 2).over(pole.conjugate()))
        two_phonon = abs(alpha) ** 2 * with_abd(omega) - alpha**2 * with_ab(omega)
        spectrum += thermal * np.abs(to_output[3] * two_phonon / ports[3] ** 2) ** 2
    return spectrum


def convolution_spectrum(
    system: System, point: WorkingPoint, omega: Numbers, order: int = 2, printed: bool = False
) -> np.ndarray:
    """S74: ½ |Y₁₁|² + (m_th + ½) (|(Y₁₂ + Y₁₃) ∗ ā|² / γ² + |Y₁₄ ∗ ab + Y₁₅ ∗ ab*|² / θ²).

    ā(ω), ab(ω) and ab*(ω) are S68's as printed, and ∗ is ∫ f(x) g(ω − x) dx with no 2π. Y is
    `scattering_matrix`'s: order 1 (ho3) has no last term, and orders above 2 add no further ones.
    `omega` broadcasts against the system and the point.

    Raises InputError where Γ = 0, or where the hierarchy is unstable.
    """
    if np.any(np.asarray(system.gamma_m) <= 0):
        raise InputError(
            f"the convolution formula needs gamma_m > 0, not {np.min(system.gamma_m):g}: "
            "without damping its integrals run through a pole"
        )
    numbers = np.broadcast_arrays(*(getattr(x, f.name) for x in (system, point) for f in fields(x)))
    omega = np.asarray(omega, float)
    spectrum = np.empty(np.broadcast_shapes(numbers[0].shape, omega.shape))
    omega = np.broadcast_to(omega, spectrum.shape)
    split = len(fields(system))
    for index in np.ndindex(numbers[0].shape):
        values = [number[index].item() for number in numbers]
        served = (..., *(i if n > 1 else slice(None) for i, n in zip(index, numbers[0].shape, strict=True)))
        one = System(*values[:split]), WorkingPoint(*values[split:])
        spectrum[served] = _one_spectrum(*one, omega[served].ravel(), order, printed).reshape(omega[served].shape)
    return spectrum
