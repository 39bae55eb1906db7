"""The rows of the state buffer, traced."""

from collections.abc import Sequence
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

    Carriers and readings need the kernel to be loaded with `Problem.parameters`.
    """

    def __init__(self, sde: SDE) -> None:
        self.graph, self.layout, self._sde = Graph(), sde.layout, sde
        size = sde.layout.size
        self.states = sde.state_rows
        self.integrals = range(self.states, size)
        self.sums = range(size, size + len(self.integrals))
        turning = [x for x in sde.variables if x in sde.carriers]
        self._phases = {x: self.sums.stop + 2 * k for k, x in enumerate(turning)}
        """The first of two rows, which hold exp(−i rate × elapsed time) − 1."""
        self.undefined, self.alive, self.age = (self.sums.stop + 2 * len(turning) + k for k in range(3))
        self.state = self.graph.load("state", range(self.age + 1))
        self.x = self.state[:size]
        self._trace = Tracer(self.graph, bind_constants(self.graph, sde.coefficients) | bind(sde.states, self.x))

    def watching(self, x: np.ndarray, watched: tuple[str, ...], undefinable: bool = False) -> Program:
        """Stores x, and counts the step in the age of a trajectory that is still below the threshold.

        If x is `undefinable`, a trajectory also stops where it becomes NaN without having overflowed.
        """
        graph = self.graph
        failed = self._became_nan(x) if undefinable else 0.0
        alive, undefined = self.state[self.alive] - failed, self.state[self.undefined] + failed
        limit = graph.parameter("threshold") * graph.parameter("threshold")
        for name in watched:
            alive = graph.apply("if_below", _square(x[self.layout.rows(name)]), limit, alive)
        age = self.state[self.age] + alive * graph.parameter("span")
        return graph.program(state={**dict(enumerate(x)), self.undefined: undefined, self.alive: alive, self.age: age})

    def turned_integrals(self, x: np.ndarray, time: Any) -> np.ndarray:
        """x with each integral y advanced by dy = i rate y dt, for a scheme that has no flow to do so."""
        x = x.copy()
        for y in (y for y in self._sde.integrals if y in self._phases):
            rows = self.layout.rows(y.name)
            x[rows] = _turned(tuple(x[rows]), self._turn(y, -time))
        return x

    def end_tick(self, readout_noise: np.ndarray, elapsed: Any = None) -> Program:
        """`elapsed` is the time since the last end of a tick, if that is not the parameter "tick"."""
        graph, x = self.graph, self.x + readout_noise
        phases: dict[int, Any] = {}
        for variable, row in self._phases.items():
            old = self.state[row], self.state[row + 1]
            turn = self._turn(variable, graph.parameter("tick") if elapsed is None else elapsed)
            phase = phases[row], phases[row + 1] = tuple(a + b for a, b in zip(_turned(old, turn), turn, strict=True))
            if variable in self._sde.integrals:
                rows = self.layout.rows(variable.name)
                x[rows] = self._carried(variable, tuple(x[rows]), phase)
        totals = x[self.integrals]
        sums = dict(zip(self.sums, self.state[self.sums] + totals, strict=True))
        means = totals * graph.apply("divide", 1.0, graph.parameter("tick"))
        return graph.program(state=sums | phases | dict.fromkeys(self.integrals, 0.0), out=dict(enumerate(means)))

    def kernel(self, **parts: Any) -> Kernel:
        graph, sde = self.graph, self._sde
        means = self.state[self.sums] * graph.apply("divide", 1.0, graph.parameter("sample"))
        values = [*(part for state in sde.states for part in self._reported(state)), *means]
        hidden = self.x[self.layout.rows_of(state.name for state in sde.readings)]
        failed = self._became_nan(values) if may_be_undefined(sde.readings.values(), sde.states) else 0.0
        alive = graph.apply("if_below", _square([*values, *hidden]), LARGEST**2, self.state[self.alive])
        flags = {
            self.undefined: self.state[self.undefined] + failed,
            self.alive: alive,
            self.age: self.state[self.age] + alive - self.state[self.alive],
        }
        end_sample = graph.program(state=dict.fromkeys(self.sums, 0.0) | flags, out=dict(enumerate(values)))
        return Kernel(
            self.layout, self.states, self.age + 1, constants=graph.constants(), end_sample=end_sample, **parts
        )

    def _reported(self, state: sp.Symbol) -> Pair:
        value = self._trace(self._sde.readings.get(state, state))
        if state in self._phases:
            row = self._phases[state]
            return self._carried(state, value, (self.state[row], self.state[row + 1]))
        return value[: 1 if state.is_real else 2]

    def _carried(self, variable: sp.Symbol, value: Pair, phase: Pair) -> Pair:
        return _turned(_turned(value, phase), self._turn(variable, self.graph.parameter("start")))

    def _turn(self, variable: sp.Symbol, time: Any) -> Pair:
        """exp(−i rate time) − 1, in a form that keeps its digits when it is small."""
        angle = self._trace(self._sde.carriers[variable])[0] * time
        half = self.graph.apply("sin", angle / 2)
        return half * half * -2.0, -self.graph.apply("sin", angle)

    def _became_nan(self, new: Any) -> Any:
        """1 for a living trajectory whose state is ordinary while `new` holds a NaN, else 0."""
        ordinary = self.graph.apply("if_below", _square(self.x), _ORDINARY**2, self.state[self.alive])
        return ordinary - self.graph.apply("if_below", -1.0, _square(new), ordinary)


def _turned(value: Pair, less_one: Pair) -> Pair:
    real, imaginary = times(value, less_one)
    return value[0] + real, value[1] + imaginary


def _square(parts: Sequence[Any] | np.ndarray) -> Any:
    return sum(part * part for part in parts)
