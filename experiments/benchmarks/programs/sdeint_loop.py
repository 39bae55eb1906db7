"""sdeint, whose stepping loop is Python. Its drift and diffusion are compiled, to spare it what can be spared."""

import time

import numpy as np

from ..equations import NOISES
from ..task import Missing, Outcome, Program, Task, outcome
from .numba_loop import compiled, jit


def prepare(task: Task) -> Program:
    try:
        import sdeint
    except ImportError:
        raise Missing("install it with `pip install sdeint`") from None
    solve = {"euler": sdeint.itoEuler, "heun": sdeint.stratHeun}[task.scheme]
    start, rate, _ = compiled(task.equations)
    silence, units = (0.0,) * NOISES, np.eye(NOISES)

    @jit
    def drift(x: np.ndarray, t: float) -> np.ndarray:
        return np.array(rate(x, silence))

    @jit
    def diffusion(x: np.ndarray, t: float) -> np.ndarray:
        matrix, quiet = np.empty((len(x), NOISES)), rate(x, silence)
        for column in range(NOISES):
            kicked = rate(x, units[column])
            for row in range(len(x)):
                matrix[row, column] = kicked[row] - quiet[row]
        return matrix

    def final(rng: np.random.Generator, times: np.ndarray) -> np.ndarray:
        x = np.array(start(rng.standard_normal(NOISES)))
        return solve(drift, diffusion, x, times, generator=rng)[-1]

    times = task.step * np.arange(task.steps + 1)
    final(np.random.default_rng(3), times[:2])

    def run() -> Outcome:
        rng, began = np.random.default_rng(3), time.perf_counter()
        states = np.array([final(rng, times) for _ in range(task.trajectories)])
        return outcome(task, time.perf_counter() - began, states)

    return run
