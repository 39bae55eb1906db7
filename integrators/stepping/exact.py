"""Exact Gaussian steps of the equations linearised about their noise-free motion.

    x' = Φ x + c + L ξ

At a fixed point one map serves every step. On an orbit or a transient, each step has its own.
"""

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
from integrators.stepping.stepper import LOOP_COST, NORMAL_COST
from integrators.tracing.rows import LARGEST

_MOST_TABLE_BYTES = 2**30
_REMEMBERED_BYTES = 2**27
_PAGE_VALUES = 2**14
_LOOPED_ENTRY_COST = 4
"""A loop over the entries loads and stores what straight-line code keeps in registers."""

Motion = Orbit | np.ndarray


class ExactStepper:
    """Steps whole states and integrals, one step of any length to a tick.

    Args:
        problem: The equations and their numbers.
        clock: With one step to a tick.
        motion: For each point, an `Orbit`, or the state (state_rows) from which a transient starts.
        watched: A trajectory stops once the modulus of one of these states passes `threshold`.
        threshold: A number, or one for each point.
        steps: The run's total. A transient needs it, as does a signal that is no sum of lines: their maps are all
            worked out here.
        between_steps: Whether to allow for crossings of the threshold between steps.
    """

    def __init__(
        self,
        problem: Problem,
        clock: Clock,
        motion: Sequence[Motion],
        watched: Sequence[str] = (),
        threshold: Any = LARGEST,
        steps: int | None = None,
        between_steps: bool = False,
    ) -> None:
        if clock.steps_per_tick != 1:
            raise SDEError(f"an exact step spans a whole tick, so steps_per_tick must be 1, not {clock.steps_per_tick}")
        if len(motion) != problem.points:
            raise SDEError(f"motion needs one entry for each of the {problem.points} points, not {len(motion)}")
        self.clock = clock
        pattern = pattern_of(problem.sde)
        points = [Dynamics(problem, point) for point in range(problem.points)]
        motions = [dynamics.checked(entry) for dynamics, entry in zip(points, motion, strict=True)]

        constant_maps = None
        self._tables: list[_OrbitTable | _TransientTable] = []
        centres = _fixed_points(points, motions)
        if centres is None:
            self._tables = _tables(points, motions, pattern, clock.step, steps)
        else:
            constant_maps = pattern.pack(_transition_at_rest(problem, points, centres, clock.step))
        self._loaded = LoadedMaps(problem, watched, clock_parameters(clock, threshold), constant_maps, between_steps)
        self.kernel = self._loaded.kernel

    def scratch_per_step(self, lanes: int) -> int:
        """The bytes of tables and noise that each step of a stretch needs."""
        copies = len(self._tables)
        if copies > 1:  # each lane has its own, and laying them out takes two more copies
            copies = 3 * lanes
        numbers = copies * self._loaded.pattern.size
        if self._loaded.looped:
            numbers += 3 * self.kernel.layout.size * lanes
        return 8 * numbers

    def cost_per_step(self) -> int:
        """Roughly, the vector operations of one step of one block."""
        pattern = self._loaded.pattern
        entry_cost = _LOOPED_ENTRY_COST if self._loaded.looped else 1
        return LOOP_COST + NORMAL_COST * len(pattern.noisy) + entry_cost * pattern.size

    def first_sample(self, ensemble: Ensemble) -> Stretch:
        """The initial state, as samples report it."""
        return self._loaded.first_sample(ensemble)

    def advance(self, ensemble: Ensemble, steps: int) -> Stretch:
        """Takes `steps` steps."""
        first = ensemble.step
        maps = self._maps(first, steps, ensemble.points)
        ticks, samples = self._loaded.run(ensemble, Position.on(self.clock, first, steps), maps)
        ensemble.step += steps
        return Stretch(first, ticks, first // self.clock.steps_per_sample + 1, samples)

    def _maps(self, first: int, steps: int, points: np.ndarray) -> np.ndarray | None:
        """The table that `LoadedMaps.run` takes, for trajectories at these points."""
        if not self._tables:
            return None
        if (points == points[0]).all():
            return self._tables[points[0]].rows(first, steps)
        present, which = np.unique(points, return_inverse=True)
        by_point = np.stack([self._tables[point].rows(first, steps) for point in present], axis=-1)
        return to_blocks(by_point[..., which])


def _fixed_points(points: Sequence[Dynamics], motions: Sequence[Motion]) -> np.ndarray | None:
    """(points, state_rows), if every point rests under signals that stand still."""
    centres = []
    for dynamics, motion in zip(points, motions, strict=True):
        if not (isinstance(motion, Orbit) and motion.static):
            return None
        for lines in map(lines_of, dynamics.sources.values()):
            if lines is None or lines[0].any():
                return None
        centres.append(motion.centre)
    return np.array(centres)


def _transition_at_rest(problem: Problem, points: list[Dynamics], centres: np.ndarray, step: float) -> Transition:
    """Over one step, for all the points at once."""
    sde = problem.sde
    start = np.array(problem.start)
    by_point = [dynamics.values(dynamics.signals(start)) for dynamics in points]
    values = {name: np.array([point[name] for point in by_point]) for name in problem.values}
    x = np.pad(centres, ((0, 0), (0, sde.layout.size - sde.state_rows)))
    with np.errstate(all="ignore"):
        drift = sde.numeric.drift(x, values).copy()
        drift[:, : sde.state_rows] = 0  # what is left there is rounding, which a long step would add up
        matrices = extended(sde.numeric.jacobian(x, values), drift, sde.numeric.diffusion(x, values))
        return about(constant_transition(*matrices, step), centres, centres)


def _tables(
    points: Sequence[Dynamics], motions: Sequence[Motion], pattern: Pattern, step: float, steps: int | None
) -> "list[_OrbitTable | _TransientTable]":
    pairs = list(zip(points, motions, strict=True))
    transients = sum(not (isinstance(motion, Orbit) and dynamics.steady) for dynamics, motion in pairs)
    if transients and steps is None:
        raise SDEError("a transient, or a signal that is no sum of lines, needs the run's total steps")
    steps = steps or 0
    size = 8 * pattern.size * transients * steps
    if size > _MOST_TABLE_BYTES:
        raise SDEError(
            f"the maps of {steps} exact steps at {transients} points would take {size / 2**30:.1f} GB, and the limit "
            "is 1 GB. Take fewer samples or points, or step the full equations"
        )

    tables: list[_OrbitTable | _TransientTable] = []
    room = _REMEMBERED_BYTES // len(pairs)
    for dynamics, motion in pairs:
        if isinstance(motion, Orbit) and dynamics.steady:
            tables.append(_OrbitTable(Steady(dynamics, motion, step), pattern, dynamics.start, step, room))
        else:
            tables.append(_TransientTable(Transient(dynamics, motion, step, steps), pattern, steps))
    return tables


class _TransientTable:
    """The maps of all steps, worked out at once."""

    def __init__(self, transient: Transient, pattern: Pattern, steps: int) -> None:
        self._maps = np.empty((steps, pattern.size))
        done = 0
        for transitions in transient:
            count = len(transitions.flow)
            self._maps[done : done + count] = pattern.pack(transitions)
            done += count
        assert done == steps

    def rows(self, first: int, steps: int) -> np.ndarray:
        if first + steps > len(self._maps):
            raise SDEError(f"the maps were worked out for {len(self._maps)} steps, not for {first + steps}")
        return self._maps[first : first + steps]


class _OrbitTable:
    """The maps on an orbit. They are made in fixed pages, so that not even rounding depends on the stretches."""

    def __init__(self, steady: Steady, pattern: Pattern, start: float, step: float, room: int) -> None:
        self._steady = steady
        self._pattern = pattern
        self._start = start
        self._step = step
        self._page_steps = max(_PAGE_VALUES // pattern.size, 8)
        self._most_pages = room // (8 * self._page_steps * pattern.size)
        self._remembered: dict[int, np.ndarray] = {}
        self._page(0)  # any refusal comes before the run

    def rows(self, first: int, steps: int) -> np.ndarray:
        first_page, offset = divmod(first, self._page_steps)
        count = max(offset + steps - 1, 0) // self._page_steps + 1
        pages = [self._page(first_page + k) for k in range(count)]
        return np.concatenate(pages)[offset : offset + steps]

    def _page(self, page: int) -> np.ndarray:
        """Every batch asks for the same ones, so the first are kept."""
        if page in self._remembered:
            return self._remembered[page]
        steps = page * self._page_steps + np.arange(self._page_steps + 1)
        maps = np.ascontiguousarray(self._pattern.pack(self._steady(self._start + steps * self._step)))
        if page < self._most_pages:
            self._remembered[page] = maps
        return maps

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_remembered": {}}
