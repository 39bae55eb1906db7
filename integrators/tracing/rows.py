"""What every kernel does besides stepping: it stops trajectories, averages integrals and reports samples.

The rows of the "state" buffer are, in order:

x           the states, then what each integral has gathered in this tick
sums        what each integral has gathered in this sample
phases      exp(−i rate × elapsed time) − 1 for each carrier, in two rows
undefined   1 if the trajectory stopped at a NaN
alive       1 until the trajectory stops, then 0
age         the steps that it has lived
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from integrators.equations.calculus import may_be_undefined
from integrators.equations.sde import SDE
from integrators.tracing.expressions import Pair, Tracer, bind, bind_constants, times
from integrators.tracing.graph import Graph, Program
from integrators.tracing.kernel import Kernel

LARGEST = 1e70
"""Any variable stops its trajectory here, so that statistics of |x|⁴ stay finite."""
_ORDINARY = 1e20
"""A state that goes from below this size to NaN in one step has not overflowed."""


class Rows:
    """The traced rows of the state buffer, and the bookkeeping that all kernels share.

    `state` holds every row as a traced number, and `x` those of the variables. `states` counts the rows of
    states; `integrals`, `sums`, `undefined`, `alive` and `age` are indices into `state`.

    Carriers and readings need the kernel to be loaded with `Problem.parameters`.
    """

    def __init__(self, sde: SDE) -> None:
        self.graph = Graph()
        self.layout = sde.layout
        self._sde = sde
        size = sde.layout.size
        self.states = sde.state_rows
        self.integrals = range(self.states, size)
        self.sums = range(size, size + len(self.integrals))
        turning = [x for x in sde.variables if x in sde.carriers]
        self._phases = {x: self.sums.stop + 2 * k for k, x in enumerate(turning)}
        """The first of each phase's two rows."""
        self.undefined = self.sums.stop + 2 * len(turning)
        self.alive = self.undefined + 1
        self.age = self.alive + 1

        self.state = self.graph.load("state", range(self.age + 1))
        self.x = self.state[:size]
        bindings = bind_constants(self.graph, sde.coefficients) | bind(sde.states, self.x)
        self._trace = Tracer(self.graph, bindings)

    def watching(
        self,
        x: np.ndarray,
        watched: tuple[str, ...],
        undefinable: bool = False,
        margins: Mapping[str, Any] | None = None,
        at_end: np.ndarray | None = None,
    ) -> Program:
        """Stores x, and counts the step in the age of a trajectory whose `watched` states are below the threshold.

        If x is `undefinable`, a trajectory also stops where it becomes NaN without having overflowed.
        `margins` bring the threshold nearer, for each state by name. `at_end` is watched in place of x, if given.
        """
        graph = self.graph
        failed = self._became_nan(x) if undefinable else 0.0
        alive = self.state[self.alive] - failed
        undefined = self.state[self.undefined] + failed
        threshold = graph.parameter("threshold")
        seen = x if at_end is None else at_end
        for name in watched:
            limit = threshold * threshold
            if margins:
                nearer = threshold - margins[name]
                limit = graph.if_positive(nearer, nearer * nearer, 0.0)
            square = _square(seen[self.layout.rows(name)])
            alive = graph.apply("if_below", square, limit, alive)
        age = self.state[self.age] + alive * graph.parameter("span")
        flags = {self.undefined: undefined, self.alive: alive, self.age: age}
        return graph.program(state=dict(enumerate(x)) | flags)

    def turned_integrals(self, x: np.ndarray, time: Any) -> np.ndarray:
        """x with each integral y advanced by dy = i rate y dt, for a scheme that has no flow to do so."""
        x = x.copy()
        for y in self._sde.integrals:
            if y in self._phases:
                rows = self.layout.rows(y.name)
                x[rows] = _turned(tuple(x[rows]), self._turn(y, -time))
        return x

    def end_tick(self, readout_noise: np.ndarray, elapsed: Any = None) -> Program:
        """Advances the phases, puts out each integral's mean over the tick, and moves the integrals into `sums`.

        readout_noise: (n), added to the variables first.
        elapsed: the time since the last end of a tick, if that is not the parameter "tick".
        """
        graph = self.graph
        x = self.x + readout_noise
        phases: dict[int, Any] = {}
        for variable, row in self._phases.items():
            phase = self._advanced_phase(variable, graph.parameter("tick") if elapsed is None else elapsed)
            phases[row], phases[row + 1] = phase
            if variable in self._sde.integrals:
                rows = self.layout.rows(variable.name)
                x[rows] = self._carried(variable, tuple(x[rows]), phase)
        totals = x[self.integrals]
        sums = dict(zip(self.sums, self.state[self.sums] + totals, strict=True))
        means = totals * graph.apply("divide", 1.0, graph.parameter("tick"))
        emptied = dict.fromkeys(self.integrals, 0.0)
        return graph.program(state=sums | phases | emptied, out=dict(enumerate(means)))

    def kernel(self, **parts: Any) -> Kernel:
        """The kernel with `parts`, which are its fields from `signals` on, but for `constants` and `end_sample`."""
        end_sample = self._end_sample()
        constants = self.graph.constants()  # last, as each program adds to them
        return Kernel(self.layout, self.states, self.age + 1, constants=constants, end_sample=end_sample, **parts)

    def _end_sample(self) -> Program:
        """Puts out the states and the integrals' means, and stops a trajectory at which they pass `LARGEST`."""
        graph, sde = self.graph, self._sde
        means = self.state[self.sums] * graph.apply("divide", 1.0, graph.parameter("sample"))
        reported = [part for state in sde.states for part in self._reported(state)]
        values = [*reported, *means]
        behind_readings = self.x[self.layout.rows_of(state.name for state in sde.readings)]

        undefinable = may_be_undefined(sde.readings.values(), sde.states)
        failed = self._became_nan(values) if undefinable else 0.0
        was_alive = self.state[self.alive]
        alive = graph.apply("if_below", _square([*values, *behind_readings]), LARGEST**2, was_alive)
        flags = {
            self.undefined: self.state[self.undefined] + failed,
            self.alive: alive,
            self.age: self.state[self.age] + alive - was_alive,
        }
        emptied = dict.fromkeys(self.sums, 0.0)
        return graph.program(state=emptied | flags, out=dict(enumerate(values)))

    def _reported(self, state: sp.Symbol) -> tuple[Any, ...]:
        """The one or two rows that a sample holds for `state`."""
        value = self._trace(self._sde.readings.get(state, state))
        if state in self._phases:
            return self._carried(state, value, self._phase(state))
        if state.is_real:
            return value[:1]
        return value

    def _phase(self, variable: sp.Symbol) -> Pair:
        row = self._phases[variable]
        return self.state[row], self.state[row + 1]

    def _advanced_phase(self, variable: sp.Symbol, time: Any) -> Pair:
        """(1 + phase) (1 + turn) − 1."""
        turn = self._turn(variable, time)
        real, imaginary = _turned(self._phase(variable), turn)
        return real + turn[0], imaginary + turn[1]

    def _carried(self, variable: sp.Symbol, value: Pair, phase: Pair) -> Pair:
        """value × exp(−i rate t), where t is the start plus the time that `phase` has counted."""
        since_start = _turned(value, phase)
        return _turned(since_start, self._turn(variable, self.graph.parameter("start")))

    def _turn(self, variable: sp.Symbol, time: Any) -> Pair:
        """exp(−i rate time) − 1, in a form that keeps its digits when it is small: cos θ − 1 = −2 sin²(θ/2)."""
        rate, _ = self._trace(self._sde.carriers[variable])
        angle = rate * time
        half_sine = self.graph.apply("sin", angle / 2)
        return half_sine * half_sine * -2.0, -self.graph.apply("sin", angle)

    def _became_nan(self, new: Any) -> Any:
        """1 for a living trajectory whose state is ordinary while `new` holds a NaN, else 0."""
        ordinary = self.graph.apply("if_below", _square(self.x), _ORDINARY**2, self.state[self.alive])
        still_defined = self.graph.apply("if_below", -1.0, _square(new), ordinary)  # only NaN fails −1 < |new|²
        return ordinary - still_defined


def _turned(value: Pair, less_one: Pair) -> Pair:
    """value × (1 + less_one)."""
    real, imaginary = times(value, less_one)
    return value[0] + real, value[1] + imaginary


def _square(parts: Sequence[Any] | np.ndarray) -> Any:
    return sum(part * part for part in parts)
