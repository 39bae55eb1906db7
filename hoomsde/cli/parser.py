"""The commands and their options. Nothing heavy is imported here, so help comes at once."""

import argparse
import re
from collections.abc import Callable, Sequence
from typing import NoReturn

from hoomsde.version import __version__

_RANGE = "START:STOP:COUNT[:log]"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See `{self.prog} --help`.\n")


def _reads_run_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run_file", metavar="RUN.toml")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="TABLE.KEY=VALUE",
        help="change a key of the run file; may be repeated",
    )


def _writes_result(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="OUT.h5", help="the result (default: named after the run file)")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing result")
    parser.add_argument("--threads", type=int, metavar="N", help="default: one for each core")


def _can_resume(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--resume", action="store_true", help="carry on a stopped run, or add trajectories to a finished one"
    )
    parser.add_argument("--workers", type=int, metavar="N", help="start a local Dask cluster")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="use a running Dask cluster")


def _reads_result(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="OUT.h5")


def _draws(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", dest="figure", metavar="FIG", help="draw it, as PNG, PDF or SVG")


def _also_draws(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--figure", metavar="FIG", help="also draw it, as PNG, PDF or SVG")


def _takes_axes(parser: argparse.ArgumentParser, required: bool) -> None:
    parser.add_argument(
        "--over",
        action="append",
        required=required,
        metavar="TABLE.KEY=VALUES",
        help=f"an axis: {_RANGE}, or X,Y,Z; may be repeated",
    )


def _build() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="hoomsde",
        description="A time-domain Langevin simulator for cavity optomechanics.",
        epilog="Start with `hoomsde demo`, then `hoomsde init toroid > run.toml`.",
    )
    parser.add_argument("--version", action="version", version=f"hoomsde {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, summary: str, *features: Callable[[argparse.ArgumentParser], None], reports: bool = True
    ) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        for feature in features:
            feature(added)
        if reports:
            added.add_argument("--json", action="store_true", help="print JSON, and nothing else, on standard output")
        return added

    demo = command("demo", "run built-in cases, write a result and a figure, and print which theories agree")
    demo.add_argument("-o", "--output", metavar="OUT.h5", help="default: hoomsde-demo.h5, numbered if that exists")
    demo.add_argument("--overwrite", action="store_true", help="replace an existing result")
    init = command("init", "print a commented run file", reports=False)
    init.add_argument(
        "preset", nargs="?", metavar="NAME", help="warm (the default), toroid, A to E, or a case of the gallery"
    )
    command("run", "integrate a run file", _reads_run_file, _writes_result, _can_resume)
    compare = command("compare", "set a result beside each theory that applies, or beside data", _reads_result, _draws)
    compare.add_argument("--data", metavar="FILE", help="a measured spectrum, as a CSV file")
    compare.add_argument("--variable", metavar="NAME", help="the spectrum that was measured (default: the first)")
    compare.add_argument("--columns", metavar="A,B", help='what the columns hold, as in "frequency (Hz),power (dBm)"')
    theory = command(
        "theory",
        "occupations, squeezing, entanglement, spectra and closed forms, or a map of them, with no run",
        _reads_run_file,
        _also_draws,
    )
    _takes_axes(theory, required=False)
    theory.add_argument("-o", "--output", metavar="OUT.h5", help="with --over: write the map")
    theory.add_argument("--overwrite", action="store_true", help="replace an existing map")
    theory.add_argument(
        "--omega",
        metavar="W,W,...",
        help=f'where to give the spectra, also as {_RANGE}: angular, or with a unit as in "-78 MHz"',
    )
    fit = command("fit", "fit a Lorentzian to a line of a spectrum", _reads_result, _draws)
    fit.add_argument("--variable", metavar="NAME", help="default: the first spectrum")
    fit.add_argument(
        "--center", metavar="W", help="fit the peak nearest to this, angular or with a unit (default: the highest)"
    )
    fit.add_argument("--span", metavar="W", help="the range fitted (default: a dozen widths)")
    growth = command("growth", "measure growth rate, saturation and Lyapunov exponent", _reads_result, _draws)
    growth.add_argument("--variable", metavar="NAME", help="default: the mirror that should grow fastest")
    command("counts", "photons, and auto and cross g2, of the temporal modes", _reads_result, _draws)
    command("check", "measure the step error by halving the step, and cross-check with sdeint", _reads_run_file)
    command("code", "print the step that is generated for a run file", _reads_run_file, reports=False)
    sweep = command("sweep", "run over a grid of any keys", _reads_run_file, _writes_result, _can_resume, _also_draws)
    _takes_axes(sweep, required=True)
    stability = command(
        "stability",
        "map stability over detuning and power, or any two keys",
        _reads_run_file,
        _writes_result,
        _also_draws,
    )
    stability.add_argument("--detuning", metavar=_RANGE, help="default: 64 values within 2 omega_m of resonance")
    stability.add_argument("--power", metavar=_RANGE, help="default: 64 values from 0.01 to 100 times the run file's")
    stability.add_argument("--alpha", metavar=_RANGE, help="in place of --power")
    stability.add_argument(
        "--over", action="append", default=[], metavar="TABLE.KEY=VALUES", help="twice: any two axes, in place of those"
    )
    stability.add_argument(
        "--periods",
        type=float,
        default=200,
        metavar="N",
        help="mechanical periods followed in time (default: 200; 0 for eigenvalues alone)",
    )
    response = command("response", "a weak probe's complex reflection over a band", _reads_run_file, _draws)
    response.add_argument(
        "--probe",
        required=True,
        metavar=_RANGE,
        help='its offsets from the laser, as in "70 MHz:86 MHz:161", or W,W,...',
    )
    response.add_argument("--cavity", metavar="NAME", help="whose port is probed (default: output.cavity)")
    response.add_argument("--measure", action="store_true", help="probe the nonlinear equations in time")
    response.add_argument("--threads", type=int, metavar="N", help="for --measure (default: one for each core)")
    plot = command("plot", "draw a result", _reads_result, reports=False)
    plot.add_argument(
        "-o", "--output", dest="figure", metavar="FIG", help="PNG, PDF or SVG (default: a PNG named after the result)"
    )
    command("info", "list what a result holds", _reads_result)
    return parser


def parse(argv: Sequence[str]) -> argparse.Namespace:
    joined: list[str] = []
    for word in argv:  # argparse would take a value such as -3,-2 or "-78MHz" for an option
        if joined and re.fullmatch(r"--[a-z]+", joined[-1]) and re.match(r"-[\d.]", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return _build().parse_args(joined or ["--help"])
