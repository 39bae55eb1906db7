"""Follows the noise-free motion by collocation, a window of many steps at a time, and chooses those steps.

Two things adapt. The length of the steps follows the fastest mode, and shrinks where the path is rough.
Their number in a window doubles for as long as Newton's method converges on all of them together.
"""

from typing import NamedTuple

import numpy as np

from integrators.errors import SDEError
from integrators.linear import collocation, mesh
from integrators.linear.collocation import Path
from integrators.linear.dynamics import Dynamics, Signals
from integrators.linear.orbit import Orbit
from integrators.linear.transition import Transition, about

LONG_INTERVAL = 128
"""In steps. An interval of constant signals that is longer than this is worth trying to cross exactly."""
LEAST_SHARE = 1e-6
"""A state that has decayed is still measured against this share of the largest that it has been."""
TINY = 1e-200
"""The size of a state that is zero, so that it can be divided by."""

_PHASE_PER_STEP = 3.5
"""Radians of the fastest oscillation: about half a cycle."""
_DECAY_PER_STEP = 5.0
"""The logarithm of the fastest decay or growth."""
_OVERSHOOT = 1.2
"""Steps may be so many times longer than the rates along their own path allow."""
_SMOOTH = 0.1
"""Below this share of the roughness allowed, steps that were shortened lengthen again."""

_FIRST_WINDOW = 64
"""Steps."""
_WINDOW_VALUES = 2**20
"""The most entries in the matrices of a window's stage equations."""
_WINDOW_OVERHEAD = _FIRST_WINDOW // 4
"""The steps charged for each attempt besides its own, so that endless short windows also reach the limit."""
_MOST_STEPS = 10**6
"""Beyond two for each tick."""


class Window(NamedTuple):
    """Successive steps by collocation."""

    edges: np.ndarray
    """(steps + 1): the times between them."""
    mean: np.ndarray
    """(steps + 1, states): the motion at the edges."""
    stages: np.ndarray
    """(steps, STAGES, states): the motion within the steps."""
    transitions: Transition
    """(steps, size + 1, size + 1): affine, of whole states."""


class WindowSolver:
    """Gives one window after another, from the state x at the first of the `ticks`.

    With an `orbit` the motion is read from it, and otherwise solved for. No step passes over the end of a tick,
    or over one of the `switches`: the sorted times at which a signal comes on or goes off, with the run's end.
    """

    def __init__(
        self, dynamics: Dynamics, orbit: Orbit | None, x: np.ndarray, ticks: mesh.Ticks, switches: np.ndarray
    ) -> None:
        self._dynamics = dynamics
        self._orbit = orbit
        self._ticks = ticks
        self._switches = switches

        values_per_step = (collocation.STAGES * dynamics.states) ** 2
        self.largest_window = max(_WINDOW_VALUES // values_per_step, 4)
        """Steps."""
        signals = dynamics.signals(np.array(ticks.start))
        self.longest_step = self._step_for(dynamics.jacobian(x, signals))
        """What the rates of the equations allow, as last seen."""
        self.sizes = np.zeros(dynamics.states)
        """The largest that each state has been."""

        self._window_steps = min(_FIRST_WINDOW, self.largest_window)
        self._step_share = 1.0  # of the longest step
        self._steps_tried = 0

    def shorten_next_window(self) -> None:
        """Makes it no longer than the first."""
        self._window_steps = min(self._window_steps, _FIRST_WINDOW)

    def next_window(self, now: float, x: np.ndarray) -> Window:
        """The steps from the state x (states) at the time `now`. Tries fewer or shorter ones until they are good."""
        while True:
            edges = self._edges(now)
            lengths = np.diff(edges)
            times = collocation.nodes(edges[:-1], edges[1:])
            signals = self._dynamics.signals(times)
            self._count_attempt(len(lengths), now)

            path = self._path(x, edges, times, signals)
            if path is None:
                self._after_no_convergence(lengths)
                continue

            jacobian = self._dynamics.jacobian(path.stages, signals)
            allowed = self._step_along(jacobian)
            if lengths.max() > _OVERSHOOT * allowed:
                self._after_overshoot(lengths, allowed)
                continue

            roughness = (collocation.roughness(path.stages) / path.sizes).max() / mesh.ROUGH
            if roughness > 1:
                self._after_rough_path(lengths)
                continue

            self._after_success(allowed, roughness, path.sizes)
            return Window(edges, path.mean, path.stages, self._transitions(lengths, path, jacobian, signals))

    def _edges(self, now: float) -> np.ndarray:
        """The edges of the steps to try."""
        step = self._step_share * self.longest_step
        if not step > mesh.shortest_step(abs(now) + self._ticks.length):
            raise SDEError(f"the noise-free motion diverges or is not defined beyond t = {now:g}")
        edges = mesh.subdivided(self._breaks(now, step), step, self._window_steps)
        return mesh.refined(edges, self._dynamics.sources, self._window_steps)

    def _breaks(self, now: float, step: float) -> np.ndarray:
        """The times from `now` on that must be edges, as far as this window may reach."""
        next_tick = int(self._ticks.containing(now)) + 1
        beyond_last_tick = min(next_tick + self._window_steps, self._ticks.count + 1)
        tick_edges = self._ticks.edge(np.arange(next_tick, beyond_last_tick))

        next_switch = np.searchsorted(self._switches, now, side="right")
        switches = self._switches[next_switch : next_switch + self._window_steps + 1]

        stop = min(tick_edges[-1], switches[-1])
        # A window ends where a long interval begins, which may be one to cross exactly.
        long_starts = switches[:-1][np.diff(switches) > 2 * LONG_INTERVAL * step]
        if len(long_starts):
            stop = min(stop, long_starts[0])

        breaks = np.union1d(np.append(now, tick_edges), switches)
        return breaks[breaks <= stop]

    def _count_attempt(self, steps: int, now: float) -> None:
        self._steps_tried += steps + _WINDOW_OVERHEAD
        if self._steps_tried > _MOST_STEPS + 2 * self._ticks.count:
            raise SDEError(
                f"the noise-free motion needs over {_MOST_STEPS:,} short steps by t = {now:g}. "
                "Shorten the run, or step the full equations"
            )

    def _path(self, x: np.ndarray, edges: np.ndarray, times: np.ndarray, signals: Signals) -> Path | None:
        """The motion at the `edges` and at the stages' `times`. None if Newton's method fails."""
        if self._orbit is not None:
            sizes = np.abs(self._orbit.coefficients).sum(axis=0) + TINY
            return Path(self._orbit(edges), self._orbit(times), sizes)
        least_sizes = LEAST_SHARE * self.sizes + TINY
        return collocation.mean_path(self._dynamics, np.diff(edges), signals, x, least_sizes)

    def _step_for(self, jacobian: np.ndarray) -> float:
        """The longest step, up to a tick, that resolves every mode of a stack of J."""
        modes = np.linalg.eigvals(np.nan_to_num(jacobian, posinf=0.0, neginf=0.0))
        for_oscillation = np.abs(modes.imag).max() / _PHASE_PER_STEP
        for_decay = np.abs(modes.real).max() / _DECAY_PER_STEP
        return 1 / max(for_oscillation, for_decay, 1 / self._ticks.length)

    def _step_along(self, jacobian: np.ndarray) -> float:
        """`_step_for` a window's stages. To save eigenvalues, only the last and those where an entry of J peaks."""
        at_stages = jacobian.reshape(-1, *jacobian.shape[2:])
        peaks = np.abs(at_stages).argmax(axis=0)
        last = len(at_stages) - 1
        return self._step_for(at_stages[np.union1d(peaks, [last])])

    def _after_no_convergence(self, lengths: np.ndarray) -> None:
        """Fewer steps, and a shorter one once only one is left."""
        if len(lengths) <= 1:
            self._step_share *= 0.25
        self._window_steps = max(len(lengths) // 4, 1)

    def _after_overshoot(self, lengths: np.ndarray, allowed: float) -> None:
        """The path is not to be trusted, and so neither are its rates: they shorten the steps fourfold at most."""
        self.longest_step = max(allowed, lengths.max() / 4)
        self._window_steps = max(len(lengths) // 2, 1)

    def _after_rough_path(self, lengths: np.ndarray) -> None:
        """Shorter steps than those taken, which ticks and switches may already have cut below those asked for."""
        share_taken = lengths.max() / self.longest_step
        self._step_share = 0.75 * min(self._step_share, share_taken)

    def _after_success(self, allowed: float, roughness: float, sizes: np.ndarray) -> None:
        self.longest_step = allowed
        if roughness < _SMOOTH:
            self._step_share = min(1.25 * self._step_share, 1.0)
        self._window_steps = min(2 * self._window_steps, self.largest_window)
        self.sizes = np.maximum(self.sizes, sizes)

    def _transitions(self, lengths: np.ndarray, path: Path, jacobian: np.ndarray, signals: Signals) -> Transition:
        """Those of whole states over each step, linearised about `path`."""
        forcing = self._dynamics.forcing(path.stages, signals)
        diffusion = self._dynamics.diffusion(path.stages, signals)
        power = diffusion @ diffusion.mT
        of_deviations = collocation.transitions(lengths, jacobian, forcing, power, self._dynamics.states)
        return about(of_deviations, path.mean[:-1], path.mean[1:])
