"""The loop that a user would write in Numba: one trajectory at a time, with its state in registers."""

import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from ..equations import Equations
from ..task import Outcome, Program, Task, outcome

jit = numba.njit(fastmath=True)


def compiled(equations: Equations) -> tuple[Callable, Callable, Callable]:
    """start, rate and shift."""
    scope: dict[str, Any] = {}
    exec(equations.python(), scope)
    start, rate, shift = (
        numba.njit(fastmath=True, forceinline=True)(scope[name]) for name in ("start", "rate", "shift")
    )
    return start, rate, shift


def prepare(task: Task) -> Program:
    start, rate, shift = compiled(task.equations)
    h, white, rk4 = task.step, task.step**-0.5, task.scheme == "rk4"

    @jit
    def integrate(rng: np.random.Generator, steps: int, states: np.ndarray) -> None:
        for row in states:
            x = start((rng.normal(), rng.normal(), rng.normal(), rng.normal()))
            for _ in range(steps):
                w = (
                    white * rng.standard_normal(),
                    white * rng.standard_normal(),
                    white * rng.standard_normal(),
                    white * rng.standard_normal(),
                )
                k1 = rate(x, w)
                if rk4:
                    k2 = rate(shift(x, h / 2, k1), w)
                    k3 = rate(shift(x, h / 2, k2), w)
                    k4 = rate(shift(x, h, k3), w)
                    x = shift(shift(shift(shift(x, h / 6, k1), h / 3, k2), h / 3, k3), h / 6, k4)
                else:
                    x = shift(x, h, k1)
            for k in range(len(row)):
                row[k] = x[k]

    def generator() -> np.random.Generator:
        """A Generator's ziggurat is faster than np.random's polar method, and SFC64 is its fastest source."""
        return np.random.Generator(np.random.SFC64(2))

    states = np.empty((task.trajectories, len(task.equations.rate)))
    integrate(generator(), 1, states)

    def run() -> Outcome:
        began = time.perf_counter()
        integrate(generator(), task.steps, states)
        return outcome(task, time.perf_counter() - began, states)

    return run
