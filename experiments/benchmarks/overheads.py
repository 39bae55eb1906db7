"""hoomsde against itself: the generator's floor, the schemes, threads, a whole run, and one trajectory."""

import argparse
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from integrators import noise

from . import peers
from .equations import NOISES
from .harness import COMMAND, pinned
from .programs import own
from .task import Task

_STEPS_PER_SAMPLE = 10


def generator_floor(task: Task, rounds: int) -> float:
    """Nanoseconds for the normals of one trajectory-step.

    Calls fill 512 kB, which stays in cache. The cost of an almost empty call is taken off.
    """
    lanes, steps = 64, 256
    streams = noise.seed_streams(1, np.arange(lanes), [noise.DYNAMICS])
    calls = max(task.work // (4 * lanes * steps), 1)

    def seconds(steps: int) -> float:
        began = time.perf_counter()
        for _ in range(calls):
            noise.normals(streams, NOISES * steps)
        return time.perf_counter() - began

    noise.normals(streams, NOISES)
    net = statistics.median(seconds(steps + 1) - seconds(1) for _ in range(rounds))
    return 1e9 * net / (calls * lanes * steps)


def scheme_costs(task: Task, schemes: tuple[str, ...], rounds: int) -> dict[str, float]:
    programs = {scheme: own.prepare(replace(task, scheme=scheme)) for scheme in schemes}
    return {scheme: done.nanoseconds for scheme, done in peers.in_turns(programs, rounds).items()}


def two_thread_gain(task: Task, rounds: int) -> float:
    with pinned(2):
        done = peers.in_turns({"one": own.prepare(task), "two": own.prepare(task, threads=2)}, rounds)
    return done["one"].nanoseconds / done["two"].nanoseconds


def single_trajectory(task: Task, rounds: int, options: argparse.Namespace) -> dict[str, float]:
    programs = {"hoomsde": own.prepare(task)}
    if loop := peers.prepare(peers.NUMBA, task, options):
        programs[peers.NUMBA] = loop
    return {name: done.nanoseconds for name, done in peers.in_turns(programs, rounds).items()}


def whole_run(task: Task, rounds: int, command_seconds: float) -> dict[str, float]:
    """Nanoseconds a trajectory-step with output spectra, statistics, kept trajectories and the file.

    Nothing is taken off: planning counts, and for the command the interpreter's start and the imports too.
    """
    observed = {
        "run.sample_interval": _STEPS_PER_SAMPLE * task.step,
        "run.settle": 0,
        "output.spectra": ["a_out"],
        "output.segment": min(4096, task.steps // _STEPS_PER_SAMPLE // 2),
        "output.keep": None,
    }
    with tempfile.TemporaryDirectory() as folder:
        run_file, result = Path(folder, "run.toml"), Path(folder, "run.h5")
        bare, setup = own.prepare(task), own.setup_for(task, observed)
        own.timed(setup.replace({"run.trajectories": 64}), result)
        timers: dict[str, Callable[[], float]] = {
            "bare kernel": lambda: bare().nanoseconds,
            "in Python": lambda: 1e9 * own.timed(setup, result)[0] / task.work,
        }
        times = [[timer() for timer in timers.values()] for _ in range(rounds)]
        costs = dict(zip(timers, np.median(times, axis=0).tolist(), strict=True))

        repeats = max(round(1e9 * command_seconds / (costs["in Python"] * task.work)), 1)
        long = replace(task, trajectories=repeats * task.trajectories)

        def command(changes: dict[str, object]) -> float:
            run_file.write_text(own.setup_for(long, changes).to_toml())
            began = time.perf_counter()
            arguments = ["run", str(run_file), "-o", str(result), "--overwrite", "--threads", "1"]
            subprocess.run([*COMMAND, *arguments], capture_output=True, check=True)
            return 1e9 * (time.perf_counter() - began) / long.work

        commands = np.median([[command({}), command(observed)] for _ in range(min(rounds, 3))], axis=0)
    return costs | dict(zip(("bare, as a command", "whole, as a command"), commands.tolist(), strict=True))
