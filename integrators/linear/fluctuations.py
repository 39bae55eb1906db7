"""The equations linearised about an orbit, dδ = J(t) δ dt + G(t) dW, and their statistics in the long run."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from integrators.equations.problem import Problem
from integrators.errors import SDEError
from integrators.linear import algebra, lifted
from integrators.linear.dynamics import Dynamics, Tones
from integrators.linear.lattice import SAME
from integrators.linear.orbit import Orbit, sum_of_lines
from integrators.linear.resolution import on_a_fine_grid
from integrators.linear.torus import Torus
from integrators.linear.transfer import Transfer

_NEUTRAL = 1e-14
"""An exponent's real part is rounding below this share of the largest exponent."""
_NOTICEABLE = 1e-3


class _Grid(NamedTuple):
    """The linearisation on a grid that resolves how some of the rows settle."""

    tones: Tones
    torus: Torus
    jacobian: np.ndarray
    diffusion: np.ndarray
    settling: lifted.Settling


class Fluctuations:
    """Everything is in real rows, and in the equations' own frame unless it says otherwise."""

    def __init__(self, problem: Problem, orbit: Orbit, point: int = 0) -> None:
        self._dynamics = dynamics = Dynamics(problem, point)
        self._orbit, self._states = orbit, np.arange(dynamics.states)
        self._grids: dict[tuple[bytes, frozenset[str]], _Grid] = {}
        self._spectra: dict[tuple[str, tuple[complex, ...]], list[tuple[float, Transfer]]] = {}
        tones = Tones(dynamics, dynamics.entering(), orbit)
        # The structure is read at scattered phases, where nothing vanishes by chance.
        times = np.random.default_rng(0).random(16) * 1e3 / (tones.basis.min() or 1.0)
        x, signals = orbit(times), dynamics.signals(times)
        self._jacobian = algebra.block(dynamics.jacobian(x, signals), self._states)
        diffusion = dynamics.diffusion(x, signals)[:, self._states]
        if not (np.isfinite(self._jacobian).all() and np.isfinite(diffusion).all()):
            raise SDEError("the noise or the derivative of the drift is not finite on the orbit")
        self._linked = algebra.reachable(self._jacobian)
        self._noisy = self._linked[:, diffusion.any(axis=(0, 2))].any(axis=1)

    @property
    def exponents(self) -> np.ndarray:
        """Floquet's or Lyapunov's, the leading one first. At a fixed point they are J's eigenvalues."""
        return self._exponents[np.argsort(-self._exponents.real, kind="stable")]

    @property
    def stable(self) -> bool:
        """Whether all that noise reaches decays, and nothing else grows."""
        growth, rounding = self._exponents.real, _NEUTRAL * np.abs(self._exponents).max()
        return bool(np.where(self._noisy, growth < 0, growth <= rounding).all())

    def covariance(self, times: np.ndarray) -> np.ndarray:
        """(times, state_rows, state_rows)."""
        return sum_of_lines(*self._covariance_lines, times)

    @property
    def mean_covariance(self) -> np.ndarray:
        frequencies, coefficients = self._covariance_lines
        return coefficients[frequencies == 0].sum(axis=0).real

    def spectrum(self, name: str, weights: Sequence[complex], omega: np.ndarray) -> np.ndarray:
        """The density of w₀ Re v + w₁ Im v, averaged over time, where v is `name` as reported, with its carrier.

        It is two-sided: ∫ S dω/2π is the variance, and exp(iωt) lies at +ω. An integral's v is its side over dt.
        """
        omega = np.asarray(omega, float)
        return sum((part.power(omega + shift) for shift, part in self._parts(name, weights)), np.zeros(omega.shape))

    def lines(self, name: str, weights: Sequence[complex]) -> np.ndarray:
        """The lines that show in `spectrum`, the highest first. Each lies at Im λ, with the full width −2 Re λ."""
        parts = self._parts(name, weights)
        poles = np.concatenate([np.empty(0, complex), *(part.poles - 1j * shift for shift, part in parts)])
        heights = np.concatenate([np.empty(0), *(part.heights() for _, part in parts)])
        around = self.spectrum(name, weights, poles.imag + np.outer([-1, 0, 1], poles.real)).max(axis=0)
        heights = np.minimum(heights, around) * (poles.real < 0)
        areas = heights * -poles.real
        high, large = (size > _NOTICEABLE**2 * size.max(initial=0.0) for size in (heights, areas))
        shown = np.flatnonzero((heights > _NOTICEABLE * around) & (high | large))
        return poles[shown[np.argsort(-heights[shown], kind="stable")]]

    def response(self, name: str, signal: str, omega: np.ndarray) -> np.ndarray:
        """The amplitude of exp(iωt) in the variable `name`, for each unit of it added to the coefficient `signal`."""
        reading = self._reading(name, (1, 1j))
        rows = self._reaching(name)
        grid = self._grid(rows, name)
        forcing = self._dynamics.sensitivity(signal, *grid.tones.on(grid.torus))[..., None]
        readings = np.tile(reading, (grid.torus.size, 1))
        transfer = self._transfer(grid, rows, readings, forcing, every_harmonic=False)
        return transfer.amplitude(np.asarray(omega, float))

    @cached_property
    def _exponents(self) -> np.ndarray:
        """In the order of the rows: each group of rows that act on each other has its own."""
        exponents = np.empty(len(self._states), complex)
        for rows in algebra.diagonal_blocks(self._jacobian):
            block = algebra.block(self._jacobian, rows)
            if (block == block[0]).all():
                exponents[rows] = algebra.eigenvalues(block[0])
            else:
                grid = self._grid(rows)
                exponents[rows] = lifted.exponents(grid.torus, algebra.block(grid.jacobian, rows), grid.settling)
        return exponents

    @cached_property
    def _covariance_lines(self) -> tuple[np.ndarray, np.ndarray]:
        self._require_stability()
        rows, size = np.flatnonzero(self._noisy), len(self._states)
        grid = self._grid(rows)
        if grid.settling.covariance is None:
            raise SDEError("there is no stationary state: fluctuations grow out of all bounds for part of the orbit")
        content = lifted.harmonic_content(grid.torus, (grid.settling.covariance + grid.settling.covariance.mT) / 2)
        spread = np.sqrt(np.abs(content[0].diagonal()))
        kept = (np.abs(content) > 1e-10 * np.outer(spread, spread)).any(axis=(1, 2)) | (grid.torus.frequencies == 0)
        coefficients = np.zeros((kept.sum(), size, size), complex)
        coefficients[:, rows[:, None], rows] = content[kept]
        return grid.torus.frequencies[kept], coefficients

    def _require_stability(self) -> None:
        if not self.stable:
            raise SDEError(f"there is no stationary state: a mode has the growth rate {self.exponents[0].real:+.4g}")

    def _grid(self, rows: np.ndarray, name: str | None = None) -> _Grid:
        """With the signals that the variable `name` needs, besides those of the states."""
        dynamics, signals = self._dynamics, self._dynamics.entering(name)
        key = rows.tobytes(), frozenset(signals)
        if key not in self._grids:
            tones = Tones(dynamics, signals, self._orbit)

            def on(torus: Torus) -> _Grid:
                motion = tones.on(torus)
                jacobian, diffusion = dynamics.jacobian(*motion), dynamics.diffusion(*motion)
                power = diffusion[:, rows] @ diffusion[:, rows].mT
                return _Grid(
                    tones, torus, jacobian, diffusion, lifted.settle(algebra.block(jacobian, rows), power, torus)
                )

            self._grids[key] = on_a_fine_grid(tones.basis, tones.harmonics, len(rows), on)
        return self._grids[key]

    def _reading(self, name: str, weights: Sequence[complex]) -> np.ndarray:
        layout = self._dynamics.sde.layout
        if name not in layout.names:
            raise SDEError(f"{name} is not among the variables {', '.join(layout.names)}")
        reading, rows = np.zeros(layout.size, complex), layout.rows(name)
        reading[rows] = weights[: rows.stop - rows.start]
        return reading

    def _reaching(self, name: str) -> np.ndarray:
        """The rows of the states on which a variable depends."""
        sde = self._dynamics.sde
        variable = sde.variables[sde.layout.names.index(name)]
        direct = [x for x in sde.states if x == variable or x in sde.sides[variable].free_symbols]
        rows = [row for x in direct for row in self._states[sde.layout.rows(x.name)]]
        return np.flatnonzero(self._linked[rows].any(axis=0))

    def _parts(self, name: str, weights: Sequence[complex]) -> list[tuple[float, Transfer]]:
        """The quantity is p v exp(−iρt) + q v* exp(iρt). Each part that is independent, and its shift."""
        key = name, (*map(complex, weights), 0j)[:2]
        if key not in self._spectra:
            self._require_stability()
            (real, imaginary), rate = key[1], self._dynamics.carrier(name)
            direct = self._reading(name, (1, 1j)) * (real - 1j * imaginary) / 2
            mirrored = self._reading(name, (1, -1j)) * (real + 1j * imaginary) / 2
            rows = np.intersect1d(self._reaching(name), np.flatnonzero(self._noisy))
            grid = self._grid(rows, name)
            torus = grid.torus
            matching = np.flatnonzero(np.abs(torus.frequencies - 2 * rate) <= SAME * max(abs(rate), *torus.basis))
            readings = [(rate, direct[None]), (-rate, mirrored[None])]
            if len(matching):
                readings = [(rate, direct + torus.values(torus.harmonics[matching[:1]], mirrored[None]))]
            self._spectra[key] = [
                (shift, self._transfer(grid, rows, np.broadcast_to(c, (torus.size, len(direct))), grid.diffusion))
                for shift, c in readings
                if c.any()
            ]
        return self._spectra[key]

    def _transfer(
        self, grid: _Grid, rows: np.ndarray, reading: np.ndarray, forcing: np.ndarray, every_harmonic: bool = True
    ) -> Transfer:
        """From the inputs that enter through `forcing` to the output `reading`·x, both given on the grid.

        The output at ω is fed by the inputs at ω + νₖ, for every harmonic k or else for 0 alone.
        """
        torus, states = grid.torus, len(self._states)
        of_integrals = reading[:, None, states:]
        output = reading[:, None, rows] + of_integrals @ grid.jacobian[:, states:, rows]
        direct = of_integrals @ forcing[:, states:]
        zero = torus.harmonics[:1]
        shares = _spread(torus, grid.settling.shares, output)
        harmonics = lifted.leading_harmonics(torus, shares, max(len(rows), 1))
        inputs = zero
        if every_harmonic:
            reach = _spread(torus, shares, forcing[:, rows]) + _spread(torus, np.eye(1, torus.size)[0], direct)
            inputs = np.unique(np.concatenate([harmonics, torus.harmonics[reach > 1e-6]]), axis=0)
        return Transfer(
            lifted.lifted(torus, algebra.block(grid.jacobian, rows), harmonics),
            lifted.toeplitz(torus, forcing[:, rows], harmonics, inputs),
            lifted.toeplitz(torus, output, zero, harmonics)[0],
            lifted.toeplitz(torus, direct, zero, inputs)[0],
        )


def _spread(torus: Torus, shares: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """The shares of the harmonics once they are multiplied by the matrices `factor`, on either side of zero."""
    sizes = np.abs(factor).max(axis=0)
    content = (np.abs(torus.coefficients(factor)) / np.where(sizes > 0, sizes, 1)).max(axis=(1, 2), initial=0.0)
    product = torus.values(torus.harmonics, shares) * torus.values(torus.harmonics, content)
    spread = np.maximum(np.abs(torus.coefficients(product)), shares)
    return np.maximum(spread, spread[torus.index(-torus.harmonics)])
