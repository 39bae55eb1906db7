"""A scheme, applied to a problem: it advances an ensemble by some steps at a time."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from integrators import noise
from integrators.compiler.blocks import from_blocks, to_blocks
from integrators.equations.problem import Problem
from integrators.equations.signals import Signals
from integrators.errors import SDEError
from integrators.linear.flow import Entries, flow_maps
from integrators.linear.linear_part import gaussian_map, has_constant_noise
from integrators.schemes import Scheme, find_scheme
from integrators.stepping.ensemble import Clock, Ensemble, Stretch
from integrators.stepping.loaded_kernel import LoadedKernel, Position, clock_parameters
from integrators.tracing.build import build_kernel
from integrators.tracing.rows import LARGEST

LOOP_COST = 40
"""The loop's own work in a step of one block, in vector operations. Costs size the work; no result depends on them."""
NORMAL_COST = 20
"""That of one normal."""

_MOST_JOINED = 1024
_MOST_PARTS = 16
"""An exact step joins its noise by taking each part in turn, which lengthens the kernel."""
_MOST_AREA_TERMS = 256
_AREA_TERMS_WITHOUT_A_RATE = 16


class Stepper:
    """Steps a problem's equations with one of the `schemes`.

    Args:
        problem: The equations and their numbers.
        scheme: The scheme's name.
        clock: The step, and how often the output is read.
        watched: A trajectory stops once the modulus of one of these states passes `threshold`.
        threshold: A number, or one for each point.
        coarsen: A step joins the noise of so many steps. From the same seed it then follows the same Brownian path
            as a stepper whose step is that many times shorter.
        between_steps: Whether to allow for crossings of the threshold between steps.
    """

    def __init__(
        self,
        problem: Problem,
        scheme: str,
        clock: Clock,
        watched: Sequence[str] = (),
        threshold: Any = LARGEST,
        coarsen: int = 1,
        between_steps: bool = False,
    ) -> None:
        method = find_scheme(scheme)
        _check_coarsen(method, coarsen)
        if method.exact_noise and not has_constant_noise(problem):
            raise SDEError(f'the scheme "{scheme}" needs noise that depends on neither state nor time. Use "auto"')
        self.clock = clock
        self.coarsen = int(coarsen)
        # Exact noise cannot be added up. Its kick takes the shorter steps in turn instead.
        parts = self.coarsen if method.exact_noise else 1
        self._joined = self.coarsen // parts

        parameters = clock_parameters(clock, threshold) | problem.parameters()
        entries: Entries = ()
        flows = np.empty((2, 0, problem.points))
        if method.exact_noise:
            entries, numbers = gaussian_map(problem, clock.step / parts)
            parameters |= {f"map {k}": values for k, values in enumerate(numbers)}
        elif method.exponential:
            entries, flows = flow_maps(problem, clock.step)
            parameters |= {f"half flow {k}": values for k, values in enumerate(flows[0])}

        signals = tuple(problem.signals)
        self.kernel = build_kernel(
            problem.sde, method, signals, tuple(watched), entries, parts, problem.at_zero, between_steps
        )
        self._loaded = LoadedKernel(self.kernel, parameters, flows)
        kick_within_step = 0.5 if method.exponential else 0.0
        self.signals = Signals(self.kernel.signals, problem.signals, clock.step, kick_within_step, problem.start)
        self.area_terms = _area_terms(problem, clock.step / coarsen) if self.kernel.area_pairs else 0

    def scratch_per_step(self, lanes: int) -> int:
        """The bytes of signals and noise that each step of a stretch needs."""
        numbers = self.kernel.signals.size
        if not self.signals.shared:
            numbers *= 2 * lanes
        if self.kernel.area_pairs:
            numbers += self._normals_with_areas() * self.coarsen * lanes
        return 8 * numbers

    def cost_per_step(self) -> int:
        """Roughly, the vector operations of one step of one block."""
        normals = len(self.kernel.noise_rows)
        if self.kernel.area_pairs:  # summing them costs as much as drawing them
            normals = 2 * self._normals_with_areas()
        return LOOP_COST + NORMAL_COST * normals * self._joined + self.kernel.operations // 2

    def first_sample(self, ensemble: Ensemble) -> Stretch:
        """The initial state, as samples report it."""
        return self._loaded.first_sample(ensemble)

    def draw(self, ensemble: Ensemble, steps: int) -> np.ndarray:
        """The next unit-step noise (steps, rows, lanes) of the ensemble's streams: increments, then areas."""
        return from_blocks(self._draw_in_blocks(ensemble, steps))

    def advance(self, ensemble: Ensemble, steps: int, supplied: np.ndarray | None = None) -> Stretch:
        """Takes `steps` steps. `supplied` stands in for the generator, in the form that `draw` gives."""
        if supplied is not None:
            supplied = self._checked_in_blocks(supplied, ensemble, steps)
        elif self.kernel.area_pairs:
            supplied = self._draw_in_blocks(ensemble, steps)
        clock = self.clock
        first = ensemble.step
        signals = self.signals.for_kernel(first, steps, ensemble.points)
        ticks, samples = self._loaded.run(ensemble, Position.on(clock, first, steps), signals, supplied, self._joined)
        ensemble.step += steps
        return Stretch(first // clock.steps_per_tick, ticks, first // clock.steps_per_sample + 1, samples)

    def _normals_with_areas(self) -> int:
        return noise.normals_per_step(len(self.kernel.noise_rows), len(self.kernel.area_pairs), self.area_terms)

    def _draw_in_blocks(self, ensemble: Ensemble, steps: int) -> np.ndarray:
        noises = len(self.kernel.noise_rows)
        pairs = self.kernel.area_rows
        joined = self._joined
        if not pairs:
            return noise.increments(ensemble.streams, steps, noises, joined)
        drawn = noise.increments_with_areas(ensemble.streams, steps * joined, noises, pairs, self.area_terms)
        if joined == 1:
            return drawn
        short = from_blocks(drawn)
        increments, areas = noise.coarsen(short[:, :noises], short[:, noises:], pairs, joined)
        return to_blocks(np.concatenate([increments / math.sqrt(joined), areas / joined], axis=1))

    def _checked_in_blocks(self, supplied: np.ndarray, ensemble: Ensemble, steps: int) -> np.ndarray:
        rows = len(self.kernel.noise_rows) + len(self.kernel.area_pairs)
        trajectories = len(ensemble.points)
        if supplied.shape[:2] != (steps, rows) or supplied.shape[2] < trajectories:
            raise SDEError(f"the noise must have the shape {(steps, rows, trajectories)}")
        return to_blocks(np.asarray(supplied, float))


def _check_coarsen(scheme: Scheme, coarsen: Any) -> None:
    most = _MOST_PARTS if scheme.exact_noise else _MOST_JOINED
    if not isinstance(coarsen, int | np.integer) or not 1 <= coarsen <= most:
        raise SDEError(f"coarsen must be an integer from 1 to {most}, not {coarsen!r}")


def _area_terms(problem: Problem, step: float) -> int:
    """Strong order 1 needs as many terms as the root of the steps in the equations' own time scale."""
    numeric = problem.sde.numeric
    with np.errstate(all="ignore"):
        of_drift = numeric.jacobian(problem.origin, problem.values)
        of_noise = numeric.diffusion_jacobian(problem.origin, problem.values, numeric.multiplied)
    rate = max(_largest_eigenvalue(of_drift), _largest_eigenvalue(of_noise) ** 2)
    if not rate > 0:
        return _AREA_TERMS_WITHOUT_A_RATE
    return min(math.ceil(0.3 / math.sqrt(rate * step)), _MOST_AREA_TERMS)


def _largest_eigenvalue(matrices: np.ndarray) -> float:
    return np.abs(np.linalg.eigvals(np.nan_to_num(matrices))).max()
