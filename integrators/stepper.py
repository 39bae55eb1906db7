"""A kernel with its numbers: advances an ensemble, a stretch at a time."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from integrators import linear, noise
from integrators.compiler.kernel import Kernel
from integrators.ensemble import Clock, Ensemble, Stretch
from integrators.errors import SDEError
from integrators.lanes import DRAW, LANES, aligned, draws_for, padded, to_blocks
from integrators.schemes import find_scheme
from integrators.signals import Signals

if TYPE_CHECKING:
    from integrators.problem import Problem

_NO_NOISE = np.empty((0, 0, 0))


class Stepper:
    """A trajectory stops ageing once the modulus of a `watched` state passes `threshold`."""

    def __init__(
        self,
        problem: "Problem",
        scheme: str,
        clock: Clock,
        watched: Sequence[str] = (),
        threshold: Any = 1e70,
    ) -> None:
        from integrators.compiler.build import build_kernel

        method = find_scheme(scheme)
        self.clock = clock
        self.kernel = kernel = build_kernel(problem.sde, method, tuple(problem.signals), tuple(watched))
        self.signals = Signals(
            kernel.signals, problem.signals, clock.step, 0.5 if method.exponential else 0.0
        )
        parameters = _clock_parameters(clock, threshold)
        parameters |= {f"origin {row}": values for row, values in enumerate(problem.origin.T)}
        for name, value in problem.values.items():
            parameters |= {f"re of {name}": value.real, f"im of {name}": value.imag}
        self._flows = np.empty((2, 0, problem.points))
        if method.exponential:
            jacobian, drift = problem.linearisation()
            flows = [
                linear.affine_flow(jacobian, drift, problem.origin, clock.step * part) for part in (0.5, 1)
            ]
            rows, columns = np.transpose(kernel.flow_entries)
            self._flows = np.array(flows)[:, :, rows, columns].swapaxes(1, 2)
        self._constants = _constants(kernel, parameters, problem.points)
        self.area_terms = _area_terms(problem, clock.step) if kernel.area_pairs else 0

    def scratch_per_step(self, lanes: int) -> int:
        """The bytes of tables and noise that each step of a stretch needs."""
        kernel = self.kernel
        each = noise.normals_per_step(len(kernel.noise_rows), len(kernel.area_pairs), self.area_terms)
        tables = kernel.signals.size * (LANES if self.signals.shared else 2 * lanes)
        return 8 * (tables + (each * lanes if kernel.area_pairs else 0))

    def cost_per_step(self) -> int:
        """Roughly, the vector operations of one step of one block."""
        kernel = self.kernel
        each = noise.normals_per_step(len(kernel.noise_rows), len(kernel.area_pairs), self.area_terms)
        normals = 2 * each if kernel.area_pairs else len(kernel.noise_rows)
        return 40 + 20 * normals + (len(kernel.kick.nodes) + len(kernel.flow.nodes)) // 2

    def draw(self, ensemble: Ensemble, steps: int) -> np.ndarray:
        """The next unit-step noise (steps, rows, lanes) of the ensemble's streams: increments, then areas."""
        channels = len(self.kernel.noise_rows)
        if self.kernel.area_pairs:
            pairs = [
                (self.kernel.noise_rows.index(j), self.kernel.noise_rows.index(k))
                for j, k in self.kernel.area_pairs
            ]
            return noise.increments_with_areas(ensemble.streams, steps, channels, pairs, self.area_terms)
        each, lanes = draws_for(channels) * DRAW, len(ensemble.state) * LANES
        return noise.normals(ensemble.streams, steps * each).reshape(steps, each, lanes)[:, :channels]

    def advance(self, ensemble: Ensemble, steps: int, supplied: np.ndarray | None = None) -> Stretch:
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
        position = steps, steps_done, clock.steps_per_tick, ticks_done, clock.ticks_per_sample
        ticks, samples = _call(kernel, ensemble, self._constants, self._flows, signals, supplied, position)
        ensemble.step += steps
        return Stretch(first // clock.steps_per_tick, ticks, first // clock.steps_per_sample + 1, samples)


class Leaper:
    """Exact steps of any length, for a linear SDE with constant coefficients and additive noise.

    It shares ensembles with a `Stepper` of the same variables and clock, but gives no ticks.
    """

    def __init__(self, problem: "Problem", clock: Clock, watched: Sequence[str] = (), threshold: Any = 1e70):
        from integrators.compiler.build import build_leap_kernel

        self.clock, self._threshold = clock, threshold
        self.kernel = build_leap_kernel(problem.sde, tuple(watched))
        self._origin, (self._jacobian, self._drift) = problem.origin, problem.linearisation()
        self._diffusion = problem.sde.numeric.diffusion(problem.origin, problem.values)
        self._whole_sample = self._constants(clock.steps_per_sample)

    def _constants(self, steps: int) -> np.ndarray:
        h = steps * self.clock.step
        flow = linear.affine_flow(self._jacobian, self._drift, self._origin, h)
        matrix = np.concatenate([flow, linear.noise_factor(self._jacobian, self._diffusion, h)], axis=-1)
        parameters = _clock_parameters(self.clock, self._threshold) | {"span": float(steps)}
        parameters |= {f"map {i} {j}": matrix[:, i, j] for i, j in np.ndindex(matrix.shape[1:])}
        return _constants(self.kernel, parameters, len(matrix))

    def advance(self, ensemble: Ensemble, steps: int) -> Stretch:
        """Leaps from one tick to another: across whole samples, or else no further than the next sample."""
        first, per_sample = ensemble.step, self.clock.steps_per_sample
        whole = first % per_sample == 0 and steps % per_sample == 0
        assert whole or first % per_sample + steps <= per_sample
        constants = self._whole_sample if whole else self._constants(steps)
        ends_sample = (first + steps) % per_sample == 0
        position = steps // per_sample if whole else 1, 0, 1, 0, 1 if ends_sample else 2
        flows, signals = np.empty((2, 0, constants.shape[1])), aligned((1, 1, 0, LANES))
        ticks, samples = _call(self.kernel, ensemble, constants, flows, signals, None, position)
        ensemble.step += steps
        return Stretch(first // self.clock.steps_per_tick, ticks[:0], first // per_sample + 1, samples)


def _clock_parameters(clock: Clock, threshold: Any) -> dict[str, Any]:
    return {
        "step": clock.step,
        "tick": clock.tick,
        "sample": clock.sample,
        "span": 1.0,
        "threshold": threshold,
    }


def _constants(kernel: Kernel, parameters: dict[str, Any], points: int) -> np.ndarray:
    with np.errstate(all="ignore"):
        constants = np.array(
            [np.broadcast_to(value, points) for value in kernel.constants.evaluate(parameters)]
        )
    if not np.isfinite(constants).all():
        raise SDEError(
            "a coefficient is not finite: look for a division by zero or the root of a negative value"
        )
    return constants


def _area_terms(problem: "Problem", step: float) -> int:
    """Strong order 1 needs as many terms as the root of the steps in the equations' own time scale."""
    numeric = problem.sde.numeric
    with np.errstate(all="ignore"):
        parts = (
            numeric.jacobian(problem.origin, problem.values),
            numeric.diffusion_jacobian(problem.origin, problem.values),
        )
    drift, diffusion = (np.abs(np.linalg.eigvals(np.nan_to_num(part))).max() for part in parts)
    rate = max(drift, diffusion**2)
    return min(math.ceil(0.3 / math.sqrt(rate * step)), 256) if rate > 0 else 16


def _call(
    kernel: Kernel,
    ensemble: Ensemble,
    constants: np.ndarray,
    flows: np.ndarray,
    signals: np.ndarray,
    supplied: np.ndarray | None,
    position: tuple[int, int, int, int, int],
) -> tuple[np.ndarray, np.ndarray]:
    steps, steps_done, steps_per_tick, ticks_done, ticks_per_sample = position
    lanes, points = len(ensemble.state) * LANES, ensemble.points
    points = points[:1] if points[0] == points[-1] else points
    tick_count = (steps_done + steps) // steps_per_tick
    ticks = aligned((tick_count, kernel.integral_rows, lanes))
    samples = aligned(((ticks_done + tick_count) // ticks_per_sample, kernel.layout.size, lanes))
    rows = max(len(kernel.noise_rows) + len(kernel.area_pairs), kernel.readout_count, 1)
    kernel.advance(
        ensemble.state,
        ensemble.streams,
        to_blocks(constants[..., points]),
        to_blocks(flows[..., points]),
        signals,
        _NO_NOISE if supplied is None else supplied,
        aligned((draws_for(rows), DRAW, LANES)),
        ticks,
        samples,
        *position,
    )
    return ticks, samples
