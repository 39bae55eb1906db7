"""A kernel with its numbers: advances an ensemble, a stretch at a time."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from integrators import noise
from integrators.compiler.blocks import padded
from integrators.equations.problem import Problem
from integrators.equations.signals import Signals
from integrators.errors import SDEError
from integrators.linear.flow import Entries, flow_maps
from integrators.linear.linear_part import gaussian_map, has_constant_noise
from integrators.schemes import find_scheme
from integrators.stepping.ensemble import Clock, Ensemble, Stretch
from integrators.stepping.loaded_kernel import LoadedKernel, Position, clock_parameters
from integrators.taps import NO_TAPS, Taps
from integrators.tracing.build import build_kernel

_MOST_JOINED = 1024
_MOST_PARTS = 16
"""An exact step joins its noise by taking each part in turn, which lengthens the kernel."""


class Stepper:
    """A trajectory stops ageing once the modulus of a `watched` state passes `threshold`.

    With `coarsen` = n, a step joins the noise of n steps. From the same seed it then follows the same
    Brownian path as a stepper whose step is n times shorter.
    """

    def __init__(
        self,
        problem: Problem,
        scheme: str,
        clock: Clock,
        watched: Sequence[str] = (),
        threshold: Any = 1e70,
        coarsen: int = 1,
    ) -> None:
        method = find_scheme(scheme)
        most = _MOST_PARTS if method.exact_noise else _MOST_JOINED
        if not isinstance(coarsen, int | np.integer) or not 1 <= coarsen <= most:
            raise SDEError(f"coarsen must be an integer from 1 to {most}, not {coarsen!r}")
        if method.exact_noise and not has_constant_noise(problem):
            raise SDEError(f'the scheme "{scheme}" needs noise that depends on neither state nor time. Use "auto"')
        self.clock, self.coarsen = clock, int(coarsen)
        parts, self._joined = (self.coarsen, 1) if method.exact_noise else (1, self.coarsen)
        parameters, flows = clock_parameters(clock, threshold) | problem.parameters(), np.empty((2, 0, problem.points))
        entries: Entries = ()
        if method.exact_noise:
            entries, numbers = gaussian_map(problem, clock.step / parts)
            parameters |= {f"map {k}": values for k, values in enumerate(numbers)}
        elif method.exponential:
            entries, flows = flow_maps(problem, clock.step)
        signals, watched = tuple(problem.signals), tuple(watched)
        self.kernel = kernel = build_kernel(problem.sde, method, signals, watched, entries, parts, problem.at_zero)
        offset = 0.5 if method.exponential else 0.0
        self.signals = Signals(kernel.signals, problem.signals, clock.step, offset, problem.start)
        self._loaded = LoadedKernel(kernel, parameters, flows)
        self.area_terms = _area_terms(problem, clock.step / coarsen) if kernel.area_pairs else 0

    def scratch_per_step(self, lanes: int) -> int:
        """The bytes of tables and noise that each step of a stretch needs."""
        kernel = self.kernel
        each = noise.normals_per_step(len(kernel.noise_rows), len(kernel.area_pairs), self.area_terms)
        tables = kernel.signals.size * (1 if self.signals.shared else 2 * lanes)
        return 8 * (tables + (each * self.coarsen * lanes if kernel.area_pairs else 0))

    def cost_per_step(self) -> int:
        """Roughly, the vector operations of one step of one block."""
        kernel = self.kernel
        each = noise.normals_per_step(len(kernel.noise_rows), len(kernel.area_pairs), self.area_terms)
        normals = 2 * each if kernel.area_pairs else len(kernel.noise_rows)
        return 40 + 20 * normals * self._joined + (len(kernel.kick.nodes) + len(kernel.flow.nodes)) // 2

    def first_sample(self, ensemble: Ensemble) -> Stretch:
        """The initial state, as samples report it."""
        return self._loaded.first_sample(ensemble)

    def draw(self, ensemble: Ensemble, steps: int) -> np.ndarray:
        """The next unit-step noise (steps, rows, lanes) of the ensemble's streams: increments, then areas."""
        channels, pairs, joined = len(self.kernel.noise_rows), self.kernel.area_rows, self._joined
        if not pairs:
            return noise.increments(ensemble.streams, steps, channels, joined)
        fine = noise.increments_with_areas(ensemble.streams, steps * joined, channels, pairs, self.area_terms)
        if joined == 1:
            return fine
        increments, areas = noise.coarsen(fine[:, :channels], fine[:, channels:], pairs, joined)
        return np.concatenate([increments / math.sqrt(joined), areas / joined], axis=1)

    def advance(
        self, ensemble: Ensemble, steps: int, supplied: np.ndarray | None = None, taps: Taps = NO_TAPS
    ) -> Stretch:
        """Takes `steps` steps. `supplied` stands in for the generator, in the form that `draw` gives."""
        kernel, clock, first = self.kernel, self.clock, ensemble.step
        if supplied is not None:
            expected = (steps, len(kernel.noise_rows) + len(kernel.area_pairs))
            if supplied.shape[:2] != expected or supplied.shape[2] < len(ensemble.points):
                raise SDEError(f"the noise must have the shape {(*expected, len(ensemble.points))}")
            supplied = np.ascontiguousarray(padded(supplied), float)
        elif kernel.area_pairs:
            supplied = self.draw(ensemble, steps)
        ticks_done, steps_done = divmod(first % clock.steps_per_sample, clock.steps_per_tick)
        signals = self.signals.for_kernel(first, steps, ensemble.points)
        next_sample = first // clock.steps_per_sample + 1
        position = Position(steps, steps_done, clock.steps_per_tick, ticks_done, clock.ticks_per_sample, next_sample)
        ticks, samples = self._loaded.run(ensemble, position, taps, signals, supplied, self._joined)
        ensemble.step += steps
        return Stretch(first // clock.steps_per_tick, ticks, next_sample, samples)


def _area_terms(problem: Problem, step: float) -> int:
    """Strong order 1 needs as many terms as the root of the steps in the equations' own time scale."""
    numeric = problem.sde.numeric
    with np.errstate(all="ignore"):
        parts = (
            numeric.jacobian(problem.origin, problem.values),
            numeric.diffusion_jacobian(problem.origin, problem.values, numeric.multiplied),
        )
    drift, diffusion = (np.abs(np.linalg.eigvals(np.nan_to_num(part))).max() for part in parts)
    rate = max(drift, diffusion**2)
    return min(math.ceil(0.3 / math.sqrt(rate * step)), 256) if rate > 0 else 16
