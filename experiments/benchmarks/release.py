"""This source beside an earlier release, in turns: the cost of a step, the gain of two threads, and a small run."""

import statistics
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import hoomsde

from . import harness, scaling, steps

Source = Path | None
"""Where hoomsde is imported from; None for this source."""


def small_run(source: Source, cold: bool) -> float:
    """Seconds for the whole command. If it is not `cold`, the run has been made before, at another detuning."""
    setup = scaling.warm(64, 400)
    if cold:
        with tempfile.TemporaryDirectory() as empty:
            return scaling.measure_run(setup, cache=Path(empty), source=source).seconds
    scaling.measure_run(setup, source=source)
    return scaling.measure_run(setup.replace({"system.detuning": -0.9}), source=source).seconds


def one_thread(setup: hoomsde.Setup, source: Source) -> float:
    with harness.pinned(1):
        return steps.nanoseconds(setup, source)


def two_thread_gain(setup: hoomsde.Setup, source: Source) -> float:
    with harness.pinned(2):
        return steps.nanoseconds(setup, source) / steps.nanoseconds(setup, source, threads=2)


def measures(quick: bool) -> dict[str, Callable[[Source], float]]:
    setups = steps.variants(64 if quick else 8192)
    # At a longer step Euler's scheme would be warned of, after a search for a better one.
    euler = setups["ho5"].replace(
        {"run.scheme": "euler", "run.step": 2e-4, "run.duration": 8, "run.sample_interval": 8}
    )
    nonlinear = {"a default step of nonlinear, ns": lambda source: one_thread(setups["nonlinear"], source)}
    if quick:
        return nonlinear
    return nonlinear | {
        "an Euler step of ho5, ns": lambda source: one_thread(euler, source),
        "the gain of two threads": lambda source: two_thread_gain(euler, source),
        "a small run, compiling included, s": lambda source: small_run(source, cold=True),
        "a small run with a changed number, s": lambda source: small_run(source, cold=False),
    }


def in_turns(measures: dict[str, Callable[[Source], float]], release: Path, rounds: int) -> dict[str, dict[str, float]]:
    """Prints and returns the median of each measure, here and in the `release`, and that of their ratio."""
    print(f"{'':40}{'here':>9}{'release':>9}{'ratio':>8}")
    record = {}
    for name, measure in measures.items():
        turns = [(measure(None), measure(release)) for _ in range(rounds)]
        here, there = (statistics.median(values) for values in zip(*turns, strict=True))
        ratio = statistics.median(ours / theirs for ours, theirs in turns)
        record[name] = {"here": here, "release": there, "ratio": ratio}
        print(f"{name:40}{here:9.2f}{there:9.2f}{ratio:8.2f}", flush=True)
    return record


def main(arguments: list[str] | None = None) -> int:
    parser = harness.parser("release", __doc__)
    parser.add_argument("release", type=Path, metavar="FOLDER", help="a checkout of the earlier release")
    options = parser.parse_args(arguments)
    rounds = 1 if options.quick else 7
    print(f"{harness.hardware()}\nThe median of {rounds} taken in turns.\n")
    record = in_turns(measures(options.quick), options.release, rounds)
    harness.save(options.out, "release", record)
    return 0


if __name__ == "__main__":
    sys.exit(main())
