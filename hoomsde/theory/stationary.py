"""Exact stationary spectra of equations whose drift is linear: dx = J x dt + G dW."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hoomsde.device.system import System
from hoomsde.device.working_point import WorkingPoint
from hoomsde.errors import InputError
from hoomsde.models.paper.equations import coefficients, paper_equations
from hoomsde.models.quantities import Quantity
from hoomsde.runfile.settings import ModelSettings
from integrators.equations.layout import Layout
from integrators.linear import algebra

_CHUNK = 2**14
_LARGEST_DENSE_MAP = 32


@dataclass(frozen=True)
class Stationary:
    """In real rows, the integral a_out last. `mean_noise` is E G, and `noise_power` is E G Gᵀ."""

    layout: Layout
    states: int
    jacobian: np.ndarray
    mean_noise: np.ndarray
    noise_power: np.ndarray

    def _reading(self, quantity: Quantity) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """y dt = c·x dt + d·dW. Returns the rows that reach y, c on those, and d."""
        weights, rows = np.zeros(self.layout.size, complex), self.layout.rows(quantity.source)
        weights[rows] = quantity.weights[: rows.stop - rows.start]
        direct = weights[self.states :] @ self.mean_noise[self.states :]
        reading = weights[: self.states] + weights[self.states :] @ self.jacobian[self.states :, : self.states]
        reaching = np.flatnonzero(algebra.reachable(self.jacobian)[rows, : self.states].any(axis=0))
        return reaching, reading[reaching], direct

    def lines(self, quantity: Quantity) -> np.ndarray:
        """The eigenvalues that reach it: each is a line at Im λ, of full width −2 Re λ."""
        return algebra.eigenvalues(algebra.block(self.jacobian, self._reading(quantity)[0]))

    def spectrum(self, quantity: Quantity, omega: np.ndarray) -> np.ndarray:
        """S = r Q r† + 2 Re(r E[G] d†) + d d†, with r = c (iω − J)⁻¹ and Q = E G Gᵀ."""
        from scipy.linalg import schur

        rows, reading, direct = self._reading(quantity)
        balanced, scale = _balanced(algebra.block(self.jacobian, rows))
        triangle, basis = schur(balanced, output="complex")
        into = basis.conj().T / scale
        power = into @ algebra.block(self.noise_power, rows) @ into.conj().T
        source, cross = (reading * scale) @ basis, into @ self.mean_noise[rows] @ direct.conj()
        flat = np.ravel(omega)
        density = np.empty(len(flat))
        for first in range(0, len(flat), _CHUNK):
            part = flat[first : first + _CHUNK]
            r = np.empty((len(rows), len(part)), complex)
            for k in range(len(rows)):
                r[k] = (source[k] + triangle[:k, k] @ r[:k]) / (1j * part - triangle[k, k])
            density[first : first + _CHUNK] = (((power.T @ r) * r.conj()).sum(axis=0) + 2 * cross @ r).real
        return (density + (abs(direct) ** 2).sum()).reshape(np.shape(omega))


def _balanced(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the scale, balanced first along its chains and then across its one-way couplings."""
    from scipy.linalg import matrix_balance

    along_chains = algebra.balancing(matrix)
    balanced, (scale, _) = matrix_balance(algebra.rescaled(matrix, along_chains), permute=False, separate=True)
    return balanced, along_chains * scale


def require_decay(modes: np.ndarray) -> None:
    if not modes.real.max() < 0:
        raise InputError(f"there is no stationary state: a mode has the growth rate {modes.real.max():+.4g}")


class Linearised:
    """A model with noise, about its working point."""

    def __init__(self, settings: ModelSettings, system: System, point: WorkingPoint) -> None:
        model = paper_equations(settings)
        self._sde, self._order, self._system = model.sde, settings.order, system
        self._values = coefficients(system, point, point.m_bar)
        self._x = model.sde.layout.pack(model.state_at(point))
        self._jacobian = model.sde.numeric.jacobian(self._x, self._values)
        rows = np.arange(model.sde.state_rows)
        self._b = model.sde.layout.rows("b")
        self._basis = np.delete(rows, self._b)

    def with_frozen_noise(self) -> Stationary:
        """G at the working point: exact where the noise is additive."""
        noise = self._sde.numeric.diffusion(self._x, self._values)
        return Stationary(self._sde.layout, self._sde.state_rows, self._jacobian, noise, noise @ noise.T)

    def with_closed_moments(self) -> Stationary:
        """For a mean-field hierarchy. G is linear in the basis and b is Gaussian, so second moments close."""
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        assert self._order
        basis, numeric = self._basis, self._sde.numeric
        drift, scale, couplings = self._on_basis()
        require_decay(np.linalg.eigvals(drift))
        mean = self._x.copy()
        mean[basis] -= scale * np.linalg.solve(drift, numeric.drift(mean, self._values)[basis] / scale)

        # Gauss–Hermite is exact for the powers of b in G Gᵀ.
        nodes, weights = np.polynomial.hermite.hermgauss(self._order + 1)
        states, weights = np.tile(mean, (len(nodes) ** 2, 1)), np.outer(weights, weights).ravel() / np.pi
        grid = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
        states[:, self._b] += grid * np.sqrt(self._system.n_thermal + 0.5)
        noise = numeric.diffusion(states, self._values)
        power = np.einsum("p,pij,pkj->ik", weights, noise, noise)

        # High powers of a warm b dwarf a, whose digits only a scale that follows the noise can keep.
        kicks = np.sqrt(np.diagonal(power)[basis]) / scale
        further = np.maximum(kicks / kicks[0], 1)
        drift, couplings = algebra.rescaled(drift, further), algebra.rescaled(couplings, further)
        outer = np.outer(scale * further, scale * further)
        source = (algebra.block(power, basis) / outer).ravel()
        covariance = spsolve(sparse.csc_array(_moment_map(drift, couplings)), -source).reshape(outer.shape)
        if not np.diagonal(covariance).min() > -1e-9 * abs(covariance).max():
            raise InputError("there is no stationary state: multiplicative noise makes the mean square grow")
        power[basis[:, None], basis] += (couplings @ covariance @ couplings.mT).sum(axis=0) * outer
        return Stationary(
            self._sde.layout, self._sde.state_rows, self._jacobian, np.tensordot(weights, noise, 1), power
        )

    def mean_square_rate(self) -> float | None:
        """The growth rate of √E|x|² in a mean-field hierarchy; None above ho15, where the map is too large."""
        if len(self._basis) > _LARGEST_DENSE_MAP:
            return None
        drift, _, couplings = self._on_basis()
        return float(np.linalg.eigvals(_moment_map(drift, couplings).toarray()).real.max()) / 2

    def _on_basis(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """J and each ∂Gⱼ/∂x on the basis, in variables scaled to a like size; and that scale."""
        drift, scale = _balanced(algebra.block(self._jacobian, self._basis))
        couplings = algebra.block(self._sde.numeric.diffusion_jacobian(self._x, self._values), self._basis)
        return drift, scale, algebra.rescaled(couplings, scale)


def _moment_map(drift: np.ndarray, couplings: np.ndarray) -> Any:
    """C -> J C + C Jᵀ + Σⱼ Kⱼ C Kⱼᵀ, as a sparse matrix."""
    from scipy import sparse

    spreading = (sparse.kron(sparse.csr_array(k), sparse.csr_array(k)) for k in couplings)
    return sum(spreading, sparse.kronsum(sparse.csr_array(drift), sparse.csr_array(drift)))
