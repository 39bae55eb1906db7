"""Exact Gaussian steps of the equations linearised about their noise-free motion."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from integrators.compiler.blocks import to_blocks
from integrators.equations.problem import Problem
from integrators.errors import SDEError
from integrators.linear.dynamics import Dynamics, lines_of
from integrators.linear.maps import Pattern, pattern_of
from integrators.linear.orbit import Orbit
from integrators.linear.steady import Steady
from integrators.linear.transient import Transient
from integrators.linear.transition import Transition, about, constant_transition, extended
from integrators.stepping.ensemble import Clock, Ensemble, Stretch
from integrators.stepping.loaded_kernel import Position, clock_parameters
from integrators.stepping.loaded_maps import LoadedMaps
from integrators.taps import NO_TAPS, Taps

_MOST_TABLE_BYTES = 2**30
_REMEMBERED_BYTES = 2**27
_PAGE_VALUES = 2**14


class ExactStepper:
    """Steps whole states and integrals by x' = Φ x + c + L ξ, one step of any length to a tick.

    `motion` has an entry for each point: an `Orbit`, or the state (state_rows) from which a transient starts.
    A transient, or a signal that is no sum of lines, needs the run's total `steps`: its maps are all worked out here.
    """

    def __init__(
        self,
        problem: Problem,
        clock: Clock,
        motion: Sequence[Orbit | np.ndarray],
        watched: Sequence[str] = (),
        threshold: Any = 1e70,
        steps: int | None = None,
    ) -> None:
        if clock.steps_per_tick != 1:
            raise SDEError(f"an exact step spans a whole tick, so steps_per_tick must be 1, not {clock.steps_per_tick}")
        if len(motion) != problem.points:
            raise SDEError(f"motion needs one entry for each of the {problem.points} points, not {len(motion)}")
        self.clock, pattern = clock, pattern_of(problem.sde)
        points = [Dynamics(problem, point) for point in range(problem.points)]
        pairs = [(dynamics, dynamics.checked(entry)) for dynamics, entry in zip(points, motion, strict=True)]
        centres = [entry.centre for dynamics, entry in pairs if isinstance(entry, Orbit) and _rests(dynamics, entry)]
        resting = len(centres) == len(points)
        maps = pattern.pack(_at_rest(problem, points, np.array(centres), clock.step)) if resting else None
        self._tables = [] if resting else _tables(pairs, pattern, clock.step, steps)
        self._loaded = LoadedMaps(problem, watched, clock_parameters(clock, threshold), maps)
        self.kernel = self._loaded.kernel

    def scratch_per_step(self, lanes: int) -> int:
        """The bytes of tables and noise that each step of a stretch needs."""
        copies = 3 * lanes if len(self._tables) > 1 else len(self._tables)
        return 8 * (
            copies * self._loaded.pattern.size + (3 * self.kernel.layout.size * lanes if self._loaded.looped else 0)
        )

    def cost_per_step(self) -> int:
        """Roughly, the vector operations of one step of one block."""
        pattern = self._loaded.pattern
        return 40 + 20 * len(pattern.noisy) + pattern.size * (4 if self._loaded.looped else 1)

    def first_sample(self, ensemble: Ensemble) -> Stretch:
        """The initial state, as samples report it."""
        return self._loaded.first_sample(ensemble)

    def advance(self, ensemble: Ensemble, steps: int, taps: Taps = NO_TAPS) -> Stretch:
        first, per_sample = ensemble.step, self.clock.ticks_per_sample
        position = Position(steps, 0, 1, first % per_sample, per_sample, first // per_sample + 1)
        ticks, samples = self._loaded.run(ensemble, position, taps, self._maps(first, steps, ensemble.points))
        ensemble.step += steps
        return Stretch(first, ticks, position.next_sample, samples)

    def _maps(self, first: int, steps: int, points: np.ndarray) -> np.ndarray | None:
        if not self._tables:
            return None
        if (points == points[0]).all():
            return self._tables[points[0]].rows(first, steps)
        present, which = np.unique(points, return_inverse=True)
        return to_blocks(np.stack([self._tables[point].rows(first, steps) for point in present], axis=-1)[..., which])


def _rests(dynamics: Dynamics, orbit: Orbit) -> bool:
    lines = map(lines_of, dynamics.sources.values())
    return orbit.static and all(found is not None and not found[0].any() for found in lines)


def _at_rest(problem: Problem, points: list[Dynamics], centres: np.ndarray, step: float) -> Transition:
    """For all the points at once."""
    sde, held = problem.sde, [dynamics.values(dynamics.signals(np.array(problem.start))) for dynamics in points]
    values = {name: np.array([point[name] for point in held]) for name in problem.values}
    x = np.pad(centres, ((0, 0), (0, sde.layout.size - sde.state_rows)))
    with np.errstate(all="ignore"):
        drift = sde.numeric.drift(x, values).copy()
        drift[:, : sde.state_rows] = 0
        matrices = extended(sde.numeric.jacobian(x, values), drift, sde.numeric.diffusion(x, values))
        return about(constant_transition(*matrices, step), centres, centres)


def _tables(
    pairs: list[tuple[Dynamics, Orbit | np.ndarray]], pattern: Pattern, step: float, steps: int | None
) -> "list[_Pages | _Table]":
    orbits = [entry if isinstance(entry, Orbit) and dynamics.steady else None for dynamics, entry in pairs]
    transients = orbits.count(None)
    if transients and steps is None:
        raise SDEError("a transient, or a signal that is no sum of lines, needs the run's total steps")
    if (size := 8 * pattern.size * transients * (steps or 0)) > _MOST_TABLE_BYTES:
        raise SDEError(
            f"the maps of {steps} exact steps at {transients} points would take {size / 2**30:.1f} GB, and the limit "
            "is 1 GB. Take fewer samples or points, or step the full equations"
        )
    return [
        _Table(Transient(dynamics, entry, step, steps or 0), pattern, steps or 0)
        if orbit is None
        else _Pages(Steady(dynamics, orbit, step), pattern, dynamics.start, step, _REMEMBERED_BYTES // len(pairs))
        for (dynamics, entry), orbit in zip(pairs, orbits, strict=True)
    ]


class _Table:
    def __init__(self, transient: Transient, pattern: Pattern, steps: int) -> None:
        self._maps, done = np.empty((steps, pattern.size)), 0
        for transitions in transient:
            self._maps[done : (done := done + len(transitions.flow))] = pattern.pack(transitions)
        assert done == steps

    def rows(self, first: int, steps: int) -> np.ndarray:
        if first + steps > len(self._maps):
            raise SDEError(f"the maps were worked out for {len(self._maps)} steps, not for {first + steps}")
        return self._maps[first : first + steps]


class _Pages:
    """The maps on an orbit. They are made in fixed pages, so that not even rounding depends on the stretches."""

    def __init__(self, steady: Steady, pattern: Pattern, start: float, step: float, room: int) -> None:
        self._steady, self._pattern, self._start, self._step = steady, pattern, start, step
        self._length = max(_PAGE_VALUES // pattern.size, 8)
        self._most = room // (8 * self._length * pattern.size)
        self._remembered: dict[int, np.ndarray] = {}
        self._page(0)  # any refusal comes before the run

    def rows(self, first: int, steps: int) -> np.ndarray:
        page, offset = divmod(first, self._length)
        pages = [self._page(page + k) for k in range(max(offset + steps - 1, 0) // self._length + 1)]
        return np.concatenate(pages)[offset : offset + steps]

    def _page(self, page: int) -> np.ndarray:
        """Every batch asks for the same ones, so the first are kept."""
        maps = self._remembered.get(page)
        if maps is None:
            edges = self._start + (page * self._length + np.arange(self._length + 1)) * self._step
            maps = np.ascontiguousarray(self._pattern.pack(self._steady(edges)))
            if page < self._most:
                self._remembered[page] = maps
        return maps

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_remembered": {}}
