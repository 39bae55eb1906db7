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
from integrators.linear.constant import why_not_stationary
from integrators.linear.maps import cholesky
from integrators.linear.transfer import Transfer

_LARGEST_DENSE_MAP = 32


@dataclass(frozen=True)
class Stationary:
    """J (n, n) and G (n, noises) in real rows: those of the `states`, and then the integral a_out.

    Where the noise depends on the state, `noise` is a constant G with the same mean G Gᵀ, and so the same spectra.
    """

    layout: Layout
    states: int
    jacobian: np.ndarray
    noise: np.ndarray

    def lines(self, quantity: Quantity) -> np.ndarray:
        """The eigenvalues that reach it: each is a line at Im λ, of full width −2 Re λ."""
        return algebra.eigenvalues(algebra.block(self.jacobian, self._reaching(quantity)))

    def spectrum(self, quantity: Quantity, omega: np.ndarray) -> np.ndarray:
        """S = |c (iω − J)⁻¹ G + d|², for the quantity y dt = c·x dt + d·dW. It has the shape of `omega`."""
        weights = np.zeros(self.layout.size, complex)
        source = self.layout.rows(quantity.source)
        weights[source] = quantity.weights[: source.stop - source.start]

        rows = self._reaching(quantity)
        integrals = slice(self.states, None)
        reading = weights[rows] + weights[integrals] @ self.jacobian[integrals, rows]
        direct = weights[integrals] @ self.noise[integrals]

        matrix, scale = _balanced(algebra.block(self.jacobian, rows))
        transfer = Transfer(matrix, self.noise[rows] / scale[:, None], reading * scale, direct)
        return transfer.power(np.asarray(omega, float))

    def _reaching(self, quantity: Quantity) -> np.ndarray:
        """The rows of the states on which it depends."""
        linked = algebra.reachable(self.jacobian)
        return np.flatnonzero(linked[self.layout.rows(quantity.source), : self.states].any(axis=0))


def _balanced(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the scale, balanced first along its chains and then across its one-way couplings."""
    from scipy.linalg import matrix_balance

    along_chains = algebra.balancing(matrix)
    balanced, (scale, _) = matrix_balance(algebra.rescaled(matrix, along_chains), permute=False, separate=True)
    return balanced, along_chains * scale


def require_decay(modes: np.ndarray) -> None:
    if not modes.real.max() < 0:
        raise InputError(why_not_stationary(modes))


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
        return Stationary(self._sde.layout, self._sde.state_rows, self._jacobian, noise)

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
        mean_noise = np.tensordot(weights, noise, 1)
        deviations = noise - mean_noise
        excess = np.einsum("p,pij,pkj->ik", weights, deviations, deviations)
        power = mean_noise @ mean_noise.T + excess

        # High powers of a warm b dwarf a, whose digits only a scale that follows the noise can keep.
        kicks = np.sqrt(np.diagonal(power)[basis]) / scale
        further = np.maximum(kicks / kicks[0], 1)
        drift, couplings = algebra.rescaled(drift, further), algebra.rescaled(couplings, further)
        outer = np.outer(scale * further, scale * further)
        source = (algebra.block(power, basis) / outer).ravel()
        covariance = spsolve(sparse.csc_array(_moment_map(drift, couplings)), -source).reshape(outer.shape)
        if not np.diagonal(covariance).min() > -1e-9 * abs(covariance).max():
            raise InputError("there is no stationary state: multiplicative noise makes the mean square grow")
        excess[basis[:, None], basis] += (couplings @ covariance @ couplings.mT).sum(axis=0) * outer

        # What G's own fluctuations add to E G Gᵀ acts as further, independent noises.
        # The top rungs' moments may have no correct digit, and a triangular factor keeps them from the lower ones.
        (further_noise,) = cholesky((excess + excess.T)[None] / 2)
        equivalent = np.hstack([mean_noise, further_noise])
        return Stationary(self._sde.layout, self._sde.state_rows, self._jacobian, equivalent)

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
