"""The transition over each tick, where the signals are not all sums of lines or the motion is no orbit.

Collocation follows the motion, a window of steps at a time. Where the signals stand still for long, and the
motion proves to be linear about a point of rest, what is left of that stretch is crossed in leaps.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from integrators.errors import SDEError
from integrators.linear import collocation, mesh
from integrators.linear.dynamics import Dynamics, lines_of
from integrators.linear.orbit import Orbit
from integrators.linear.rest import Leaps, Rest, Window
from integrators.linear.steady import Steady
from integrators.linear.transition import Transition, about, composed

_TURN, _DECAY = 3.5, 5.0
"""The phase, and the logarithm of the decay, of the fastest mode over one step."""
_FIRST_WINDOW, _WINDOW_VALUES = 64, 2**20
_WORTH_A_LEAP = 128
"""Steps."""
_MOST_STEPS = 10**6
"""Beyond one for each tick."""

Piece = tuple[np.ndarray, Transition]
"""Times, none of which passes over the end of a tick, and the transitions from each to the next."""


class Transient:
    """`motion` is an orbit, or the state at the start."""

    def __init__(self, dynamics: Dynamics, motion: Orbit | np.ndarray, tick: float, ticks: int) -> None:
        self._dynamics, self._tick, self._ticks = dynamics, tick, ticks
        self._now, self._end = dynamics.start, dynamics.start + ticks * tick
        self._orbit = motion if isinstance(motion, Orbit) else None
        self._x = motion(np.array(self._now)) if isinstance(motion, Orbit) else motion
        self._activities = {
            name: mesh.Activity(name, source, self._now, self._end)
            for name, source in dynamics.sources.items()
            if self._orbit is None or lines_of(source) is None
        }
        lit = [activity.lit.ravel() for activity in self._activities.values()]
        self._switches = np.unique(np.concatenate([[self._end], *lit]))
        self._most = max(_WINDOW_VALUES // (collocation.STAGES * dynamics.states) ** 2, 4)
        self._count, self._caution, self._steps = min(_FIRST_WINDOW, self._most), 1.0, 0
        self._longest = self._step_for(dynamics.jacobian(self._x, dynamics.signals(np.array(self._now))))
        self._sizes = np.zeros(dynamics.states)
        self._covariance = np.zeros((dynamics.size + 1,) * 2)
        """What the noise has built up in the states since the start."""

    def __iter__(self) -> Iterator[Transition]:
        """The ticks in order, some at a time."""
        unfinished: list[Transition] = []
        for edges, transitions in self._pieces():
            ticks = self._tick_of(edges[:-1])
            ticks = np.append(ticks[:1], ticks) if unfinished else ticks
            whole = composed(Transition.joined([*unfinished, transitions]), ticks)
            unfinished = [] if self._tick_of(edges[-1]) > ticks[-1] else [whole.at(slice(-1, None))]
            yield whole.at(slice(len(whole.flow) - len(unfinished)))

    def _edge(self, tick: np.ndarray) -> np.ndarray:
        return self._dynamics.start + tick * self._tick

    def _tick_of(self, times: np.ndarray | float) -> np.ndarray:
        nearest = np.rint((times - self._dynamics.start) / self._tick).astype(np.int64)
        return np.where(times < self._edge(nearest), nearest - 1, nearest)

    def _pieces(self) -> Iterator[Piece]:
        still = self._now
        while self._now < self._end:
            if still <= self._now:
                ends = (activity.still_until(self._now, self._longest) for activity in self._activities.values())
                still = min([self._end, *ends])
                if self._worth_a_leap(still):
                    self._count = min(self._count, _FIRST_WINDOW)
            if self._orbit is not None and self._worth_a_leap(still):
                yield from self._leap(still, partial(Steady, self._held(still), self._orbit))
                continue
            with np.errstate(all="ignore"):
                window, before = self._window(), self._covariance
                self._now, self._x = window.edges[-1], window.mean[-1]
                self._pass(composed(window.transitions).at(0))
                leaps = self._leaps_from_rest(window, before, still) if self._worth_a_leap(still) else None
            yield window.edges, window.transitions
            if leaps is not None:
                across, states = leaps(still - self._now)(np.array([self._now, still])).at(0), len(self._x)
                self._x = across.flow[:states, :states] @ self._x + across.flow[:states, -1]
                self._pass(across)
                yield from self._leap(still, leaps)

    def _leaps_from_rest(self, window: Window, before: np.ndarray, still: float) -> Leaps | None:
        rest = Rest(self._held(still), window.mean.mean(axis=0))
        good = rest.found and rest.holds(window, before, still - self._now, self._sizes)
        return rest.leaps(self._now, self._x) if good else None

    def _worth_a_leap(self, still: float) -> bool:
        return still - self._now > _WORTH_A_LEAP * min(self._longest, self._tick)

    def _held(self, still: float) -> Dynamics:
        values = self._dynamics.signals(np.array((self._now + still) / 2))
        return self._dynamics.holding({name: values[name] for name in self._activities})

    def _pass(self, transition: Transition) -> None:
        """Takes the covariance through a transition."""
        self._covariance, states = transition.spread(self._covariance), self._dynamics.states
        self._covariance[states:] = self._covariance[:, states:] = 0

    def _step_for(self, jacobian: np.ndarray) -> float:
        modes = np.linalg.eigvals(np.nan_to_num(jacobian, posinf=0.0, neginf=0.0))
        return 1 / max(np.abs(modes.imag).max() / _TURN, np.abs(modes.real).max() / _DECAY, 1 / self._tick)

    def _window(self) -> Window:
        """The next steps. Their number grows while Newton's method converges, and their length follows the motion."""
        dynamics, states = self._dynamics, self._dynamics.states
        while True:
            edges = self._mesh()
            lengths, times = np.diff(edges), collocation.nodes(edges[:-1], edges[1:])
            signals = dynamics.signals(times)
            self._steps += len(lengths) + _FIRST_WINDOW // 4
            if self._steps > _MOST_STEPS + 2 * self._ticks:
                raise SDEError(
                    f"the noise-free motion needs over {_MOST_STEPS:,} short steps by t = {self._now:g}. "
                    "Shorten the run, or step the full equations"
                )
            if self._orbit is None:
                path = collocation.mean_path(dynamics, lengths, signals, self._x, 1e-6 * self._sizes + 1e-200)
            else:
                path = self._orbit(edges), self._orbit(times), np.abs(self._orbit.coefficients).sum(axis=0) + 1e-200
            if path is None:
                self._caution *= 1.0 if len(lengths) > 1 else 0.25
                self._count = max(len(lengths) // 4, 1)
                continue
            mean, stages, sizes = path
            jacobian = dynamics.jacobian(stages, signals)
            flat = jacobian.reshape(-1, *jacobian.shape[2:])
            longest = self._step_for(flat[np.union1d(np.abs(flat).argmax(axis=0), [len(flat) - 1])])
            rough = (collocation.roughness(stages) / sizes).max() / mesh.ROUGH
            if lengths.max() > 1.2 * longest:  # the path is not to be trusted, and so neither are its rates
                self._longest, self._count = max(longest, lengths.max() / 4), max(len(lengths) // 2, 1)
            elif rough > 1:
                self._caution = 0.75 * min(self._caution, lengths.max() / self._longest)
            else:
                break
        self._longest = longest
        self._caution = min(self._caution * (1.25 if rough < 0.1 else 1.0), 1.0)
        self._count, self._sizes = min(2 * self._count, self._most), np.maximum(self._sizes, sizes)
        forcing = dynamics.drift(stages, signals).copy()
        forcing[..., :states] = 0  # the mean takes it up
        diffusion = dynamics.diffusion(stages, signals)
        steps = collocation.transitions(lengths, jacobian, forcing, diffusion @ diffusion.mT, states)
        return Window(edges, mean, stages, about(steps, mean[:-1], mean[1:]))

    def _mesh(self) -> np.ndarray:
        now, step, count = self._now, self._caution * self._longest, self._count
        if not step > 64 * np.spacing(abs(now) + self._tick):
            raise SDEError(f"the noise-free motion diverges or is not defined beyond t = {now:g}")
        first = int(self._tick_of(now)) + 1
        ticks = self._edge(np.arange(first, min(first + count, self._ticks + 1)))
        switches = self._switches[np.searchsorted(self._switches, now, side="right") :][: count + 1]
        # A window ends where a long stretch begins, which may be one to leap.
        long = switches[:-1][np.diff(switches) > 2 * _WORTH_A_LEAP * step]
        breaks = np.union1d(np.append(now, ticks), switches)
        breaks = breaks[breaks <= min([ticks[-1], switches[-1], *long[:1]])]
        return mesh.refined(mesh.subdivided(breaks, step, count), self._dynamics.sources, count)

    def _leap(self, stop: float, leaps: Leaps) -> Iterator[Piece]:
        """To the end of this tick, over whole ticks, and on to `stop`."""
        first, last = int(self._tick_of(self._now)) + 1, int(self._tick_of(stop))
        ends = [float(self._edge(np.array(tick))) for tick in (first, last)] if first <= last else [stop, stop]
        head, tail = np.array([self._now, ends[0]]), np.array([ends[1], stop])
        yield head, leaps(head[1] - head[0])(head)
        if first < last:
            whole, chunk = leaps(self._tick), 4 * self._most
            for tick in range(first, last, chunk):
                edges = self._edge(np.arange(tick, min(tick + chunk, last) + 1))
                yield edges, whole(edges)
        if tail[1] > tail[0]:
            yield tail, leaps(tail[1] - tail[0])(tail)
        self._now = stop
