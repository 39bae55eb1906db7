"""The lines of the linearised equations, and how long they take to settle."""

from collections.abc import Sequence

import numpy as np

from hoomsde.planning.case import Case
from integrators import linear


class Lines:
    """The modes that can reach the variables named in `sources`."""

    def __init__(self, case: Case, sources: Sequence[str]) -> None:
        self._case, sde = case, case.problem.sde
        jacobian = case.problem.linearisation()[0]
        seen = np.concatenate([np.arange(sde.layout.size)[sde.layout.rows(name)] for name in sources])
        self._rows = np.flatnonzero(linear.reachable(jacobian)[seen, : sde.state_rows].any(axis=0))
        self._jacobian = linear.block(jacobian, self._rows)
        self.modes = linear.eigenvalues(self._jacobian) if len(self._rows) else np.full((1, 1), -1 / case.duration)
        self.stable = bool(self.modes.real.max() < -1e-14 * abs(self.modes).max())
        self.narrowest = 2 * float(abs(self.modes.real).min())
        """The least full width at half maximum."""
        self.stationary = not case.problem.signals and self.modes.real.max() * case.duration < 0.01
        self.band = max(float((abs(self.modes.imag) + 3 * abs(self.modes.real)).max()), case.band, 1 / case.duration)
        """The frequency up to which there is something to see."""
        self.sharp_band = float((abs(self.modes) * (abs(self.modes.imag) > 4 * abs(self.modes.real))).max())
        """The highest frequency of a line that is sharp, unlike that of a cavity with unresolved sidebands."""

    def settling_times(self, *tolerances: float) -> list[float]:
        """When variances will be within each relative tolerance of their stationary values."""
        problem = self._case.problem
        decay = -2 * self.modes.real.max(axis=-1)
        settling = decay > 1e-14 * abs(self.modes).max()  # of a sweep's points, only the stable ones ever do
        if not settling.any():
            return [0.0] * len(tolerances)
        slowest, variance = float(decay[settling].min()), np.zeros(problem.origin.shape)
        diffusion = problem.sde.numeric.diffusion(problem.origin, problem.values)[:, self._rows]
        if diffusion.size:
            factor = linear.noise_factor(self._jacobian[settling], diffusion[settling], 20 / slowest)
            variance[np.ix_(settling, self._rows)] = (factor**2).sum(axis=-1)
        excess = self._case.initial_excess(variance)
        return [float(np.log(max(excess / tolerance, 1))) / slowest for tolerance in tolerances]
