"""The peers by name, and timing in turns."""

import argparse
import statistics
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from .programs import diffrax_process, numba_loop, sdeint_loop, xmds2
from .task import Missing, Outcome, Program, Task

NUMBA = "Numba loop"
_CHOICES = ["xmds2", "numba", "diffrax", "sdeint"]


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--peers", nargs="*", choices=_CHOICES, default=_CHOICES, help="default: all")
    parser.add_argument(
        "--diffrax-python", metavar="PATH", default=sys.executable, help="an interpreter that has diffrax"
    )


def prepare(name: str, task: Task, options: argparse.Namespace) -> Program | None:
    """None for a peer that was not asked for. A missing one is reported once, and not asked for again."""
    peers: dict[str, tuple[str, Callable[[Task], Program]]] = {
        "XMDS2": ("xmds2", xmds2.prepare),
        "XMDS2 with dsfmt": ("xmds2", partial(xmds2.prepare, generator="dsfmt")),
        NUMBA: ("numba", numba_loop.prepare),
        "diffrax": ("diffrax", partial(diffrax_process.prepare, python=options.diffrax_python)),
        "sdeint": ("sdeint", sdeint_loop.prepare),
    }
    choice, make = peers[name]
    if choice not in options.peers:
        return None
    try:
        return make(task)
    except Missing as advice:
        print(f"{name} is skipped: {advice}.")
        options.peers = [other for other in options.peers if other != choice]
        return None


def in_turns(programs: Mapping[str, Program], rounds: int) -> dict[str, Outcome]:
    """Each program's median time. Taking turns spreads a change in the machine's load over all of them."""
    outcomes = [{name: program() for name, program in programs.items()} for _ in range(rounds)]
    return {
        name: replace(first, nanoseconds=statistics.median(each[name].nanoseconds for each in outcomes))
        for name, first in outcomes[0].items()
    }
