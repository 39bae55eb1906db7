"""The lines of the linearised equations, and how long they take to settle."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from hoomsde.models import Model
from hoomsde.models.streams import source_of
from integrators import SDEError
from integrators.equations.numeric import evaluate
from integrators.linear import algebra


def carrier_of(model: Model, name: str) -> np.ndarray:
    """Over the points, the rate at which a variable's frame turns."""
    problem = model.problem
    rate = next((rate for x, rate in problem.sde.carriers.items() if x.name == name), None)
    value = 0.0 if rate is None else evaluate([rate], {x: problem.values[x.name] for x in rate.free_symbols})[0]
    return np.broadcast_to(np.real(value), model.points)


class Lines:
    """The modes that can reach the variables named in `sources`, about the operating point."""

    def __init__(self, model: Model, sources: Sequence[str]) -> None:
        point, duration = model.operating_point, model.setup.duration
        self._model = model
        self._problem = problem = point.problem if model.scheme == "exact" else model.problem
        sde, jacobian = problem.sde, problem.linearisation()[0]
        streams = [source_of(sde, name) for name in sources]
        seen = np.concatenate([np.arange(sde.layout.size)[sde.layout.rows(name)] for name in streams])
        self._rows = np.flatnonzero(algebra.reachable(jacobian)[seen, : sde.state_rows].any(axis=0))
        self._jacobian = algebra.block(jacobian, self._rows)
        own = algebra.eigenvalues(self._jacobian) if len(self._rows) else np.full((1, 1), -1 / duration)
        self.rates = own.real
        """(points, modes): how fast each amplitude grows."""
        self._on_orbit = False
        if point.orbits is not None and not point.static and model.shares_stability:
            with suppress(SDEError):  # too many harmonics: the time mean of the equations must do
                self.rates = np.array([point.fluctuations(k).exponents.real for k in range(model.points)])
                self._on_orbit = True
        self.fastest = float(abs(own).max())
        self._rounding = 1e-14 * self.fastest
        self.growth = float(self.rates.max())
        self.stable = self.growth < -self._rounding
        self.narrowest = 2 * float(abs(self.rates).min())
        """The least full width at half maximum."""
        self.stationary = not problem.signals and self.growth * duration < 0.01

        self.modes = np.concatenate([own - 1j * carrier_of(model, name)[:, None] for name in streams], axis=1)
        """With the frequencies at which a run reports them."""
        modes = self.modes
        stepped = own if model.averaged else modes
        self.band = max(float((abs(stepped.imag) + 3 * abs(stepped.real)).max()), model.scales.band, 1 / duration)
        """The frequency up to which there is something to see."""
        self.sharp_band = float((abs(modes) * (abs(modes.imag) > 4 * abs(modes.real))).max())
        """The highest frequency of a line that is sharp, unlike that of a cavity with unresolved sidebands."""

    @property
    def diffuses(self) -> bool:
        """Whether noise reaches a mode that does not decay."""
        problem, rows = self._problem, self._rows
        if self.stable or self._on_orbit or not (self._model.noisy and len(rows)):
            return False
        diffusion = np.nan_to_num(problem.sde.numeric.diffusion(problem.origin, problem.values)[:, rows])
        rates, left = np.linalg.eig(self._jacobian.mT)
        reached = abs(left.mT @ diffusion).max(axis=-1) > 1e-12 * abs(diffusion).max()
        return bool((reached & (rates.real >= -self._rounding)).any())

    def settling_times(self, *tolerances: float) -> list[float]:
        """When variances will be within each relative tolerance of their stationary values."""
        decay = -2 * self.rates.max(axis=-1)
        settling = decay > self._rounding  # of a sweep's points, only the stable ones ever do
        if not settling.any() or self._model.start.settled:
            return [0.0] * len(tolerances)
        slowest = float(decay[settling].min())
        excesses = list(self._initial_excesses(self._stationary_variance(settling, slowest), slowest))
        return [max(float(np.log(max(x / tolerance, 1))) / rate for x, rate in excesses) for tolerance in tolerances]

    def _stationary_variance(self, settling: np.ndarray, slowest: float) -> np.ndarray:
        problem, variance = self._problem, np.zeros(self._problem.origin.shape)
        if self._on_orbit:  # the modes come first in every model's layout
            for k in np.flatnonzero(settling).tolist():
                diagonal = self._model.operating_point.fluctuations(k).mean_covariance.diagonal()
                variance[k, : len(diagonal)] = diagonal
            return variance
        diffusion = np.nan_to_num(problem.sde.numeric.diffusion(problem.origin, problem.values)[:, self._rows])
        if diffusion.size:
            factor = algebra.noise_factor(self._jacobian[settling], diffusion[settling], 20 / slowest)
            variance[np.ix_(settling, self._rows)] = (factor**2).sum(axis=-1)
        return variance

    def _initial_excesses(self, variance: np.ndarray, slowest: float) -> Iterator[tuple[float, float]]:
        """How far the start is from the stationary `variance` (points, rows), relatively, and how fast that fades."""
        model, point = self._model, self._model.operating_point
        lasting = point.centre if point.orbits is None else np.array([each(np.zeros(1))[0] for each in point.orbits])
        offsets = point.named(point.start - lasting)
        # What a model carries beside its modes starts at their products, which is not its own stationary state.
        yield 1.0 if point.orbits is None or len(model.variables) > len(model.modes + model.outputs) else 0.0, slowest
        damping = -2 * self._problem.linearisation()[0].diagonal(0, 1, 2)
        for name in model.modes:
            rows = self._problem.sde.layout.rows(name)
            final, floor = variance[:, rows].sum(axis=1), model.vacuum.get(name, 0)
            distance = abs(model.start.variance[name] - final) + abs(offsets[name]) ** 2
            scale = np.maximum(final, floor) if model.noisy else np.full(len(final), 0.5)
            excess = float((distance / np.where((final > 0) | (not model.noisy), scale, np.inf)).max())
            # A cavity that only has to catch up with a far slower mirror does so at its own rate.
            own = float(damping[:, rows].min())
            follows = model.mirrors and own > 1e3 * slowest and not offsets[name].any() and self.stationary
            yield excess, own / 2 if follows else slowest
