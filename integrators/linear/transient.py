"""The transition over each tick, where the signals are not all sums of lines or the motion is no orbit.

    dx̄/dt = f(x̄, t)        dδ = J(x̄, t) δ dt + G(x̄, t) dW        x = x̄ + δ

The run is covered piece by piece, and the pieces are then composed into ticks. There are three kinds:

- A window of short collocation steps (`windows`). It serves anywhere, and costs in proportion to the time.
- Exact steps on an orbit (`steady`), over a long interval in which every signal is a sum of lines or constant.
- Exact steps near a point of rest (`rest`), over what is left of a long interval of constant signals, once a
  window has shown the motion to be linear there.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from integrators.linear import mesh
from integrators.linear.dynamics import Dynamics, lines_of
from integrators.linear.orbit import Orbit
from integrators.linear.rest import Rest
from integrators.linear.steady import ExactSteps, Steady
from integrators.linear.transition import Transition, composed
from integrators.linear.windows import LONG_INTERVAL, Window, WindowSolver


class _Piece(NamedTuple):
    """Successive steps, none of which passes over the end of a tick."""

    edges: np.ndarray
    transitions: Transition
    """From each of the times `edges` to the next."""


class Transient:
    """The transitions over `ticks` ticks of the length `tick`, from the start of the `dynamics`. Iterate over it once.

    `motion` is what the equations are linearised about: an orbit, or the state (states) from which the
    noise-free motion starts.
    """

    def __init__(self, dynamics: Dynamics, motion: Orbit | np.ndarray, tick: float, ticks: int) -> None:
        self._dynamics = dynamics
        self._ticks = mesh.Ticks(dynamics.start, tick, ticks)
        self._now = dynamics.start
        self._orbit: Orbit | None = None
        if isinstance(motion, Orbit):
            self._orbit = motion
            self._x = motion(np.array(self._now))
        else:
            self._x = motion
        self._covariance = np.zeros((dynamics.size + 1, dynamics.size + 1))
        """What the noise has built up in the states since the start. `Rest` measures its errors against it."""

        # The signals that must be constant during an exact step. One on an orbit can follow sums of lines.
        self._activities = {
            name: mesh.Activity(name, source, self._now, self._ticks.end)
            for name, source in dynamics.sources.items()
            if self._orbit is None or lines_of(source) is None
        }
        on_and_off = [activity.lit.ravel() for activity in self._activities.values()]
        switches = np.unique(np.concatenate([[self._ticks.end], *on_and_off]))
        self._solver = WindowSolver(dynamics, self._orbit, self._x, self._ticks, switches)

    def __iter__(self) -> Iterator[Transition]:
        """The ticks in order, as stacks of affine transitions (some ticks, size + 1, size + 1). Some may be empty."""
        unfinished: Transition | None = None  # over the part of a tick that the pieces so far have covered
        for edges, steps in self._pieces():
            tick_of_step = self._ticks.containing(edges[:-1])
            if unfinished is not None:
                steps = Transition.joined([unfinished, steps])
                tick_of_step = np.append(tick_of_step[:1], tick_of_step)
            ticks = composed(steps, tick_of_step)

            last_is_finished = self._ticks.containing(edges[-1]) > tick_of_step[-1]
            if last_is_finished:
                unfinished = None
                yield ticks
            else:
                unfinished = ticks.at(slice(-1, None))
                yield ticks.at(slice(None, -1))

    def _pieces(self) -> Iterator[_Piece]:
        """The whole run, in order."""
        constant_until = self._now
        while self._now < self._ticks.end:
            if constant_until <= self._now:
                constant_until = self._next_change()
                if self._is_far(constant_until):
                    # A short window is enough to tell whether exact steps can take over.
                    self._solver.shorten_next_window()

            if self._orbit is not None and self._is_far(constant_until):
                on_orbit = partial(Steady, self._held(constant_until), self._orbit)
                yield from self._exact_pieces(on_orbit, constant_until)
            else:
                yield from self._window_then_rest(constant_until)

    def _window_then_rest(self, constant_until: float) -> Iterator[_Piece]:
        """One window, and then exact steps up to `constant_until` if the window shows that they will do."""
        covariance_before = self._covariance
        with np.errstate(all="ignore"):
            window = self._solver.next_window(self._now, self._x)
            self._now = window.edges[-1]
            self._x = window.mean[-1]
            self._advance_covariance(composed(window.transitions).at(0))
            near_rest = self._steps_near_rest(window, covariance_before, constant_until)
        yield _Piece(window.edges, window.transitions)

        if near_rest is not None:
            self._advance_moments(near_rest, constant_until)
            yield from self._exact_pieces(near_rest, constant_until)

    def _steps_near_rest(self, window: Window, covariance_before: np.ndarray, stop: float) -> ExactSteps | None:
        """Exact steps from the end of `window` to `stop`. None if that is not far, or the motion is not linear."""
        if not self._is_far(stop):
            return None
        rest = Rest(self._held(stop), guess=window.mean.mean(axis=0))
        if not rest.found:
            return None
        if not rest.holds(window, covariance_before, stop - self._now, self._solver.sizes):
            return None
        return rest.exact_steps(self._now, self._x)

    def _exact_pieces(self, exact_steps: ExactSteps, stop: float) -> Iterator[_Piece]:
        """To the end of this tick, over whole ticks, and on to `stop`, which then becomes the present."""
        next_tick = int(self._ticks.containing(self._now)) + 1
        last_tick = int(self._ticks.containing(stop))
        if last_tick < next_tick:
            yield _single_step(exact_steps, self._now, stop)
        else:
            yield _single_step(exact_steps, self._now, float(self._ticks.edge(next_tick)))
            if next_tick < last_tick:
                yield from self._whole_ticks(exact_steps, next_tick, last_tick)
            last_edge = float(self._ticks.edge(last_tick))
            if last_edge < stop:
                yield _single_step(exact_steps, last_edge, stop)
        self._now = stop

    def _whole_ticks(self, exact_steps: ExactSteps, first: int, stop: int) -> Iterator[_Piece]:
        """The ticks in range(first, stop), in pieces of a bounded size."""
        between = exact_steps(self._ticks.length)
        at_once = 4 * self._solver.largest_window
        for begin in range(first, stop, at_once):
            end = min(begin + at_once, stop)
            edges = self._ticks.edge(np.arange(begin, end + 1))
            yield _Piece(edges, between(edges))

    def _next_change(self) -> float:
        """The time up to which the signals keep their present values, or the run's end."""
        step = self._solver.longest_step
        changes = [activity.constant_until(self._now, step) for activity in self._activities.values()]
        return min([self._ticks.end, *changes])

    def _is_far(self, stop: float) -> bool:
        """Whether collocation would take so many steps to reach `stop` that exact ones are worth setting up."""
        step = min(self._solver.longest_step, self._ticks.length)
        return stop - self._now > LONG_INTERVAL * step

    def _held(self, stop: float) -> Dynamics:
        """The dynamics with the signals held at the values they keep up to `stop`."""
        middle = (self._now + stop) / 2  # clear of a jump at either end
        values = self._dynamics.signals(np.array(middle))
        return self._dynamics.holding({name: values[name] for name in self._activities})

    def _advance_moments(self, exact_steps: ExactSteps, stop: float) -> None:
        """Takes the mean and the covariance from the present to `stop`, in one step."""
        states = self._dynamics.states
        across = _single_step(exact_steps, self._now, stop).transitions.at(0)
        self._x = across.flow[:states, :states] @ self._x + across.flow[:states, -1]
        self._advance_covariance(across)

    def _advance_covariance(self, transition: Transition) -> None:
        """Takes the covariance through a transition, and resets the integrals."""
        states = self._dynamics.states
        self._covariance = transition.spread(self._covariance)
        self._covariance[states:] = 0
        self._covariance[:, states:] = 0


def _single_step(exact_steps: ExactSteps, start: float, stop: float) -> _Piece:
    edges = np.array([start, stop])
    between = exact_steps(stop - start)
    return _Piece(edges, between(edges))
