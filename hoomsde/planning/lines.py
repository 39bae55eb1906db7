"""The lines of the linearised equations, and how long they take to settle."""

from collections.abc import Iterator, Sequence

import numpy as np

from hoomsde.models import Model
from hoomsde.models.streams import source_of
from integrators import SDEError
from integrators.equations.numeric import evaluate
from integrators.equations.problem import Problem
from integrators.linear import algebra

NEGLIGIBLE_GROWTH = 0.01
"""E-folds over the whole run."""
_HALF_WIDTHS_SEEN = 3
"""How far beyond its centre a line is worth seeing."""
_SHARP = 4
"""A line is sharp if its frequency is over so many of its half widths."""
_E_FOLDS_TO_FORGET = 20
"""Of the slowest variance. What noise builds up in that time is the stationary state, to 2e-9."""
_FAR_FASTER = 1e3
"""The ratio of dampings from which a cavity follows a mirror at once."""


def carrier_of(model: Model, name: str) -> np.ndarray:
    """Over the points, the rate at which a variable's frame turns."""
    problem = model.problem
    for x, rate in problem.sde.carriers.items():
        if x.name == name:
            values = {symbol: problem.values[symbol.name] for symbol in rate.free_symbols}
            return np.broadcast_to(np.real(evaluate([rate], values)[0]), model.points)
    return np.zeros(model.points)


def _rows_reaching(problem: Problem, names: Sequence[str], anywhere: bool) -> np.ndarray:
    """The rows of the states that act on these variables, directly or through others.

    anywhere: also counts what acts only away from the origin, as z does on z².
    """
    layout = problem.sde.layout
    seen = np.concatenate([np.arange(layout.size)[layout.rows(name)] for name in names])
    slopes = abs(problem.linearisation()[0])
    if anywhere:
        elsewhere = problem.origin * 1.1 + np.linspace(0.37, 0.61, layout.size)
        with np.errstate(all="ignore"):
            slopes = slopes + (abs(problem.sde.numeric.jacobian(elsewhere, problem.values)) > 0)
    reachable = algebra.reachable(slopes)
    return np.flatnonzero(reachable[seen, : problem.sde.state_rows].any(axis=0))


def _floquet_rates(model: Model) -> np.ndarray | None:
    """(points, modes): how fast each amplitude grows about the orbit, if the model has one."""
    point = model.operating_point
    if point.orbits is None or point.static or not model.hints.shares_stability:
        return None
    try:
        exponents = np.array([point.linear.at(k).exponents for k in range(model.points)])
    except SDEError:  # too many harmonics: the time mean of the equations must do
        return None
    return model.without_creep(exponents).real


class Lines:
    """The modes of the equations, linearised about the operating point, that some variables show.

    sources: the names of those variables.
    duration: of the run. What is slower than that makes no difference to it.
    """

    def __init__(self, model: Model, sources: Sequence[str], duration: float) -> None:
        problem = model.operating_point.problem if model.hints.scheme == "exact" else model.problem
        streams = [source_of(problem.sde, name) for name in sources]
        self._model = model
        self._problem = problem
        self._rows = _rows_reaching(
            problem, streams, anywhere=model.hints.far is None and model.hints.scheme != "exact"
        )
        self.absent = not len(self._rows)
        """Whether no state acts on the sources. One mode as slow as the run then stands in."""
        self._jacobian = algebra.block(problem.linearisation()[0], self._rows)
        eigenvalues = np.full((1, 1), -1 / duration)
        if len(self._rows):
            eigenvalues = model.without_creep(algebra.eigenvalues(self._jacobian))

        on_orbit = _floquet_rates(model)
        self._on_orbit = on_orbit is not None
        self.rates = eigenvalues.real if on_orbit is None else on_orbit
        """(points, modes): how fast each amplitude grows."""
        self.fastest = float(abs(eigenvalues).max())
        self._rounding = 1e-14 * self.fastest
        self.growth = float(self.rates.max())
        self.stable = self.growth < -self._rounding
        self.narrowest = 2 * float(abs(self.rates).min())
        """The least full width at half maximum."""
        self.stationary = not problem.signals and self.growth * duration < NEGLIGIBLE_GROWTH

        reported = [eigenvalues - 1j * carrier_of(model, name)[:, None] for name in streams]
        self.modes = np.concatenate(reported, axis=1)
        """With the frequencies at which a run reports them."""
        stepped = eigenvalues if model.hints.averaged else self.modes
        edges = abs(stepped.imag) + _HALF_WIDTHS_SEEN * abs(stepped.real)
        self.band = max(float(edges.max()), model.hints.band, 1 / duration)
        """The frequency up to which there is something to see."""
        sharp = abs(self.modes.imag) > _SHARP * abs(self.modes.real)
        self.sharp_band = float((abs(self.modes) * sharp).max())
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
        variance = self._stationary_variance(settling, slowest)
        excesses = list(self._initial_excesses(variance, slowest))

        def time_to_reach(tolerance: float) -> float:
            return max(float(np.log(max(excess / tolerance, 1))) / rate for excess, rate in excesses)

        return [time_to_reach(tolerance) for tolerance in tolerances]

    def _stationary_variance(self, settling: np.ndarray, slowest: float) -> np.ndarray:
        problem, variance = self._problem, np.zeros(self._problem.origin.shape)
        if self._on_orbit:  # the modes come first in every model's layout
            for k in np.flatnonzero(settling).tolist():
                diagonal = self._model.operating_point.linear.at(k).mean_covariance.diagonal()
                variance[k, : len(diagonal)] = diagonal
            return variance
        diffusion = np.nan_to_num(problem.sde.numeric.diffusion(problem.origin, problem.values)[:, self._rows])
        if diffusion.size:
            factor = algebra.noise_factor(self._jacobian[settling], diffusion[settling], _E_FOLDS_TO_FORGET / slowest)
            variance[np.ix_(settling, self._rows)] = (factor**2).sum(axis=-1)
        return variance

    def _initial_excesses(self, variance: np.ndarray, slowest: float) -> Iterator[tuple[float, float]]:
        """How far the start is from the stationary `variance` (points, rows), relatively, and how fast that fades."""
        model, point = self._model, self._model.operating_point
        lasting = point.centre
        if point.orbits is not None:
            lasting = np.array([orbit(np.zeros(1))[0] for orbit in point.orbits])
        offsets = point.named(point.start - lasting)

        # What a model carries beside its modes starts at their products, which is not its own stationary state.
        carries_more = len(model.variables) > len(model.modes + model.fields)
        if point.orbits is None or carries_more:
            yield 1.0, slowest
        else:
            yield 0.0, slowest

        damping = -2 * self._problem.linearisation()[0].diagonal(0, 1, 2)
        for name in model.modes:
            rows = self._problem.sde.layout.rows(name)
            final = variance[:, rows].sum(axis=1)
            distance = abs(model.start.variance[name] - final) + abs(offsets[name]) ** 2
            scale = np.full(len(final), 0.5)  # without noise, the vacuum's variance
            if model.noisy:
                scale = np.where(final > 0, np.maximum(final, model.vacuum.get(name, 0)), np.inf)
            excess = float((distance / scale).max())

            # A cavity that only has to catch up with a far slower mirror does so at its own rate.
            own_damping = float(damping[:, rows].min())
            follows = model.mirrors and own_damping > _FAR_FASTER * slowest and not offsets[name].any()
            if follows and self.stationary:
                yield excess, own_damping / 2
            else:
                yield excess, slowest
