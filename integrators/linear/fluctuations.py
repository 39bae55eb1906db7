"""The linear system at one point, dq = A(t) q dt + B(t) dW about an orbit, and its statistics in the long run."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from integrators.equations.problem import Problem
from integrators.errors import SDEError
from integrators.linear import algebra, constant, lifted
from integrators.linear.dynamics import Dynamics, Tones
from integrators.linear.lattice import SAME
from integrators.linear.orbit import Orbit, sum_of_lines
from integrators.linear.resolution import on_a_fine_grid
from integrators.linear.torus import Torus
from integrators.linear.transfer import Transfer

_SAMPLES = 16
_SAMPLED_RADIANS = 1e3
"""The structure of A and B is read at so many times, scattered over so many radians of the slowest tone."""
_NOTICEABLE = 1e-3
"""A line shows if it has this share of the spectrum around it, and its square of the highest or the largest line."""
_LEAST_CORRELATION = 1e-10
"""A harmonic of the covariance is dropped below this share of the standard deviations."""
_LEAST_INPUT = 1e-6
"""A harmonic of the noise is dropped below this share of the largest."""


class Undefined(SDEError):
    """This point has no such statistics, though others of its problem may."""


class _Grid(NamedTuple):
    """The linearisation on a grid that resolves how some of the rows settle."""

    tones: Tones
    torus: Torus
    jacobian: np.ndarray
    diffusion: np.ndarray
    settling: lifted.Settling


class PointSystem:
    """One `point` of a `LinearSystem`, about its `orbit`.

    Everything is in the n real rows of the states, and in the equations' own frame unless it says otherwise.
    Covariances and spectra raise SDEError unless the point is `stable`.
    """

    def __init__(self, problem: Problem, orbit: Orbit, point: int = 0) -> None:
        dynamics = Dynamics(problem, point)
        self._dynamics = dynamics
        self._orbit = orbit
        self._states = np.arange(dynamics.states)
        self._grids: dict[tuple[bytes, frozenset[str]], _Grid] = {}
        self._spectra: dict[tuple[str, complex, complex], list[tuple[float, Transfer]]] = {}

        # The structure is read at scattered phases, where nothing vanishes by chance.
        tones = Tones(dynamics, dynamics.entering(), orbit)
        self._constant = not tones.harmonics.any()
        slowest = tones.basis.min() or 1.0
        times = np.random.default_rng(0).random(_SAMPLES) * _SAMPLED_RADIANS / slowest
        x = orbit(times)
        signals = dynamics.signals(times)
        self._jacobian = algebra.block(dynamics.jacobian(x, signals), self._states)
        self._diffusion = dynamics.diffusion(x, signals)[:, self._states]
        if not (np.isfinite(self._jacobian).all() and np.isfinite(self._diffusion).all()):
            raise Undefined("the noise or the derivative of the drift is not finite on the orbit")

        self._linked = algebra.reachable(self._jacobian)
        kicked = self._diffusion.any(axis=(0, 2))
        self._noisy = self._linked @ kicked

    @property
    def exponents(self) -> np.ndarray:
        """(n): Floquet's or Lyapunov's, the leading one first. At a fixed point they are A's eigenvalues."""
        return constant.leading_first(self._exponents)

    @property
    def stable(self) -> bool:
        """Whether all that noise reaches decays, and nothing else grows."""
        if self._constant:
            return bool(self._long_run.stable[0])
        return bool(constant.is_stable(self._exponents, self._noisy))

    def covariance(self, times: np.ndarray) -> np.ndarray:
        """E q qᵀ at `times` along the orbit, (times, n, n)."""
        return sum_of_lines(*self._covariance_lines, times)

    @property
    def mean_covariance(self) -> np.ndarray:
        """(n, n): the covariance, averaged over time."""
        frequencies, coefficients = self._covariance_lines
        return coefficients[frequencies == 0].sum(axis=0).real

    def spectrum(self, name: str, weights: Sequence[complex], omega: np.ndarray) -> np.ndarray:
        """The density of w₀ Re v + w₁ Im v, averaged over time, where v is `name` as reported, with its carrier.

        It is two-sided: ∫ S dω/2π is the variance, and exp(iωt) lies at +ω. An integral's v is its side over dt.
        The result has the shape of the angular frequencies `omega`.
        """
        omega = np.asarray(omega, float)
        density = np.zeros(omega.shape)
        for shift, part in self._parts(name, weights):
            density = density + part.power(omega + shift)
        return density

    def lines(self, name: str, weights: Sequence[complex]) -> np.ndarray:
        """The lines that show in `spectrum`, the highest first. Each lies at Im λ, with the full width −2 Re λ."""
        poles = np.empty(0, complex)
        heights = np.empty(0)
        for shift, part in self._parts(name, weights):
            poles = np.append(poles, part.poles - 1j * shift)
            heights = np.append(heights, part.heights())

        # The terms of neighbouring poles may cancel, so no line counts as higher than the spectrum around it.
        centres_and_flanks = poles.imag + np.outer([-1, 0, 1], poles.real)
        around = self.spectrum(name, weights, centres_and_flanks).max(axis=0)
        heights = np.minimum(heights, around) * (poles.real < 0)
        areas = heights * -poles.real

        stands_out = heights > _NOTICEABLE * around
        high = heights > _NOTICEABLE**2 * heights.max(initial=0.0)
        large = areas > _NOTICEABLE**2 * areas.max(initial=0.0)
        shown = np.flatnonzero(stands_out & (high | large))
        highest_first = np.argsort(-heights[shown], kind="stable")
        return poles[shown[highest_first]]

    def response(self, name: str, signal: str, omega: np.ndarray) -> np.ndarray:
        """The amplitude of exp(iωt) in the variable `name`, for each unit of it added to the coefficient `signal`.

        The result is complex, with the shape of the angular frequencies `omega`.
        """
        reading = self._reading(name, (1, 1j))
        rows = self._reaching(name)
        grid = self._grid(rows, name)
        forcing = self._dynamics.sensitivity(signal, *grid.tones.on(grid.torus))[..., None]
        transfer = self._transfer(grid, rows, reading, forcing, every_harmonic=False)
        return transfer.amplitude(np.asarray(omega, float))

    @cached_property
    def _long_run(self) -> constant.LongRun:
        """Where A and B are constant, as a stack of one point."""
        return constant.long_run(self._jacobian[0, ..., None], self._diffusion[0, ..., None])

    @cached_property
    def _exponents(self) -> np.ndarray:
        """In the order of the rows: each group of rows that act on each other has its own."""
        exponents = np.empty(len(self._states), complex)
        for rows in algebra.diagonal_blocks(self._jacobian):
            block = algebra.block(self._jacobian, rows)
            if self._constant or (block == block[0]).all():
                exponents[rows] = constant.exponents(block[0, ..., None])[0]
            else:
                grid = self._grid(rows)
                exponents[rows] = lifted.exponents(grid.torus, algebra.block(grid.jacobian, rows), grid.settling)
        return exponents

    @cached_property
    def _covariance_lines(self) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies (k) and the coefficients (k, n, n) of the covariance's harmonics."""
        self._require_stability()
        if self._constant:
            return np.zeros(1), self._long_run.covariance

        rows = np.flatnonzero(self._noisy)
        grid = self._grid(rows)
        covariance = grid.settling.covariance
        if covariance is None:
            raise Undefined("there is no stationary state: fluctuations grow out of all bounds for part of the orbit")
        content = lifted.harmonic_content(grid.torus, (covariance + covariance.mT) / 2)
        spread = np.sqrt(np.abs(content[0].diagonal()))
        matters = np.abs(content) > _LEAST_CORRELATION * np.outer(spread, spread)
        kept = matters.any(axis=(1, 2)) | (grid.torus.frequencies == 0)

        size = len(self._states)
        coefficients = np.zeros((kept.sum(), size, size), complex)
        coefficients[:, rows[:, None], rows] = content[kept]
        return grid.torus.frequencies[kept], coefficients

    def _require_stability(self) -> None:
        if not self.stable:
            raise Undefined(constant.why_not_stationary(self.exponents))

    def _grid(self, rows: np.ndarray, name: str | None = None) -> _Grid:
        """A grid for `rows`, with the signals that the variable `name` needs besides those of the states."""
        signals = self._dynamics.entering(name)
        key = rows.tobytes(), frozenset(signals)
        if key not in self._grids:
            tones = Tones(self._dynamics, signals, self._orbit)
            self._grids[key] = on_a_fine_grid(tones.basis, tones.harmonics, len(rows), partial(self._on, tones, rows))
        return self._grids[key]

    def _on(self, tones: Tones, rows: np.ndarray, torus: Torus) -> _Grid:
        """The linearisation on `torus`. Raises TooCoarse if that does not resolve how the `rows` settle."""
        motion = tones.on(torus)
        jacobian = self._dynamics.jacobian(*motion)
        diffusion = self._dynamics.diffusion(*motion)
        if self._constant and torus.size == 1:  # the harmonic 0 holds everything
            settling = lifted.Settling(covariance=None, shares=np.ones(1), flows=[])
        else:
            power = diffusion[:, rows] @ diffusion[:, rows].mT
            settling = lifted.settle(algebra.block(jacobian, rows), power, torus)
        return _Grid(tones, torus, jacobian, diffusion, settling)

    def _reading(self, name: str, weights: Sequence[complex]) -> np.ndarray:
        """A vector over all rows, those of the integrals too, with the `weights` in the rows of `name`."""
        layout = self._dynamics.sde.layout
        if name not in layout.names:
            raise SDEError(f"{name} is not among the variables {', '.join(layout.names)}")
        rows = layout.rows(name)
        reading = np.zeros(layout.size, complex)
        reading[rows] = weights[: rows.stop - rows.start]
        return reading

    def _reaching(self, name: str) -> np.ndarray:
        """The rows of the states on which a variable depends."""
        sde = self._dynamics.sde
        variable = sde.variables[sde.layout.names.index(name)]
        involved = sde.sides[variable].free_symbols | {variable}
        direct = sde.layout.rows_of(x.name for x in sde.states if x in involved)
        return np.flatnonzero(self._linked[direct].any(axis=0))

    def _parts(self, name: str, weights: Sequence[complex]) -> list[tuple[float, Transfer]]:
        """The independent parts of w₀ Re v + w₁ Im v: the shift of each one's spectrum, and its transfer function."""
        of_real, of_imaginary, *_ = *map(complex, weights), 0j
        key = name, of_real, of_imaginary
        if key not in self._spectra:
            self._require_stability()
            self._spectra[key] = self._independent_parts(*key)
        return self._spectra[key]

    def _independent_parts(self, name: str, of_real: complex, of_imaginary: complex) -> list[tuple[float, Transfer]]:
        """With the carrier ρ, the quantity is p v exp(−iρt) + q v* exp(iρt).

        On average over time the two terms are independent, unless 2ρ is a harmonic of the orbit.
        """
        carrier = self._dynamics.carrier(name)
        direct = self._reading(name, (1, 1j)) * (of_real - 1j * of_imaginary) / 2
        mirrored = self._reading(name, (1, -1j)) * (of_real + 1j * of_imaginary) / 2
        rows = np.intersect1d(self._reaching(name), np.flatnonzero(self._noisy))
        grid = self._grid(rows, name)

        torus = grid.torus
        rounding = SAME * max(abs(carrier), *torus.basis)
        matching = np.flatnonzero(np.abs(torus.frequencies - 2 * carrier) <= rounding)
        if len(matching):
            turned = torus.values(torus.harmonics[matching[:1]], mirrored[None])
            readings = [(carrier, direct + turned)]
        else:
            readings = [(carrier, direct), (-carrier, mirrored)]
        return [
            (shift, self._transfer(grid, rows, reading, grid.diffusion)) for shift, reading in readings if reading.any()
        ]

    def _transfer(
        self, grid: _Grid, rows: np.ndarray, reading: np.ndarray, forcing: np.ndarray, every_harmonic: bool = True
    ) -> Transfer:
        """From the inputs that enter through `forcing` to the output `reading`·x, by way of the states' `rows`.

        `forcing` is (torus.size, all rows, inputs), and `reading` is (all rows) or (torus.size, all rows).
        The output at ω is fed by the inputs at ω + νₖ, for every harmonic k or else for 0 alone.
        """
        torus = grid.torus
        integrals = slice(len(self._states), None)
        reading = np.broadcast_to(reading, forcing.shape[:2])[:, None]
        output = reading[..., rows] + reading[..., integrals] @ grid.jacobian[:, integrals, rows]
        direct = reading[..., integrals] @ forcing[:, integrals]

        shares = _spread(torus, grid.settling.shares, output)
        harmonics = lifted.leading_harmonics(torus, shares, max(len(rows), 1))
        zero = torus.harmonics[:1]
        inputs = zero
        if every_harmonic:
            through_states = _spread(torus, shares, forcing[:, rows])
            past_states = _spread(torus, np.eye(1, torus.size)[0], direct)
            heard = torus.harmonics[through_states + past_states > _LEAST_INPUT]
            inputs = np.unique(np.concatenate([harmonics, heard]), axis=0)

        return Transfer(
            matrix=lifted.lifted(torus, algebra.block(grid.jacobian, rows), harmonics),
            inputs=lifted.toeplitz(torus, forcing[:, rows], harmonics, inputs),
            reading=lifted.toeplitz(torus, output, zero, harmonics)[0],
            direct=lifted.toeplitz(torus, direct, zero, inputs)[0],
        )


def _spread(torus: Torus, shares: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """The `shares` (torus.size) of the harmonics once they are multiplied by the matrices `factor`, on the grid.

    A harmonic and its negative are given the larger share of the two.
    """
    sizes = np.abs(factor).max(axis=0)
    relative = np.abs(torus.coefficients(factor)) / np.where(sizes > 0, sizes, 1)
    content = relative.max(axis=(1, 2), initial=0.0)
    # A product on the grid is a convolution of the harmonics.
    product = torus.values(torus.harmonics, shares) * torus.values(torus.harmonics, content)
    spread = np.maximum(np.abs(torus.coefficients(product)), shares)
    return np.maximum(spread, spread[torus.index(-torus.harmonics)])
