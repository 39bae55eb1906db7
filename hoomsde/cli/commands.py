"""One function for each command."""

import json
import math
from argparse import Namespace
from pathlib import Path
from typing import Any

import hoomsde
from hoomsde.cli import summaries
from hoomsde.errors import InputError
from hoomsde.runfile import Setup, load, parse_override, parse_rate, template


def _setup(arguments: Namespace) -> Setup:
    setup = load(arguments.run_file)
    return setup.replace(dict(map(parse_override, arguments.set))) if arguments.set else setup


def _output(arguments: Namespace, suffix: str = "") -> Path:
    output = Path(arguments.output or Path(arguments.run_file).stem + suffix + ".h5")
    if (
        output.suffix.lower() in (".toml", ".csv", ".png", ".pdf", ".svg")
        or output.resolve() == Path(arguments.run_file).resolve()
    ):
        raise InputError(f"-o {output}: the result is an HDF5 file, so give it a name of its own that ends in .h5.")
    return output


def _options(arguments: Namespace) -> dict[str, Any]:
    names = "overwrite", "resume", "threads", "workers", "scheduler"
    return {name: getattr(arguments, name) for name in names if hasattr(arguments, name)} | {"progress": True}


def _axes(arguments: Namespace) -> dict[str, str]:
    over = {key: values for key, _, values in (text.partition("=") for text in arguments.over)}
    if len(over) < len(arguments.over):
        raise InputError("--over names a key twice. Give each axis once.")
    return over


def _figure(arguments: Namespace) -> Path | None:
    """Checked before the work, so that a mistyped name costs none."""
    if arguments.figure is None:
        return None
    from hoomsde.plots.canvas import figure_path

    return figure_path(arguments.figure)


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _print(arguments: Namespace, data: dict[str, Any], text: object) -> None:
    print(json.dumps(_strict(data), indent=2) if arguments.json else text)


def _report(arguments: Namespace, report: Any, figure: Path | None = None) -> None:
    if figure:
        report.figure().savefig(figure)
    _print(arguments, report.as_dict(), report)


def demo(arguments: Namespace) -> None:
    _report(arguments, hoomsde.demo(arguments.output, arguments.overwrite, progress=True))


def init(arguments: Namespace) -> None:
    print(template(arguments.preset), end="")


def run(arguments: Namespace) -> None:
    setup, output = _setup(arguments), _output(arguments)
    _print(arguments, *summaries.of_run(hoomsde.run(setup, output, **_options(arguments)), output))


def compare(arguments: Namespace) -> None:
    figure = _figure(arguments)
    columns = None if arguments.columns is None else arguments.columns.split(",")
    _report(
        arguments,
        hoomsde.compare(arguments.result, arguments.data, variable=arguments.variable, columns=columns),
        figure,
    )


def theory(arguments: Namespace) -> None:
    setup = _setup(arguments)
    if arguments.over:
        _theory_map(arguments, setup)
        return
    if arguments.output or arguments.figure:
        raise InputError("-o and --figure are for a map. Give its axes with --over, or use --json to keep the numbers.")
    report = hoomsde.theory.report(setup, arguments.omega)
    _print(arguments, report, summaries.of_theory(report, setup.si))


def _theory_map(arguments: Namespace, setup: Setup) -> None:
    from hoomsde.analysis.theory_maps import TheorySummary

    figure = _figure(arguments)
    output = _output(arguments) if arguments.output else None
    result = hoomsde.theory_map(setup, _axes(arguments), output, omega=arguments.omega, **_options(arguments))
    if figure:
        hoomsde.plot(result, figure)
    summary = TheorySummary(result)
    if arguments.json:  # on one line, since a line for each number would take longer than the map did
        print(json.dumps(summary.as_dict() | {"result": output and str(output), "warnings": result.warnings}))
    else:
        print(summary, *(f"Wrote {path}" for path in (output, figure) if path), sep="\n")


def fit(arguments: Namespace) -> None:
    result, figure = hoomsde.open_result(arguments.result), _figure(arguments)
    si = result.si
    center, span = (None if text is None else parse_rate(text, si) for text in (arguments.center, arguments.span))
    line = hoomsde.fit_line(result, arguments.variable, center, span)
    if figure:
        line.figure().savefig(figure)
    hertz = f"Over 2π they are {line.center / math.tau:.7g} Hz and {line.width / math.tau:.5g} Hz."
    note = f"Center and full width at half maximum are angular. {hertz if si else ''}".rstrip()
    _print(arguments, line.as_dict(), f"{line}\n{note} The area is ∫ S dω/2π.")


def growth(arguments: Namespace) -> None:
    figure = _figure(arguments)
    _report(arguments, hoomsde.growth(arguments.result, variable=arguments.variable), figure)


def counts(arguments: Namespace) -> None:
    figure = _figure(arguments)
    _report(arguments, hoomsde.counts(arguments.result), figure)


def check(arguments: Namespace) -> None:
    _report(arguments, hoomsde.check(_setup(arguments)))


def code(arguments: Namespace) -> None:
    print(hoomsde.code(_setup(arguments)), end="")


def sweep(arguments: Namespace) -> None:
    setup, output, figure = _setup(arguments), _output(arguments, "-sweep"), _figure(arguments)
    result = hoomsde.sweep(setup, _axes(arguments), output, **_options(arguments))
    if figure:
        hoomsde.plot(result, figure)
    _print(arguments, *summaries.of_grid(result, output))


def stability(arguments: Namespace) -> None:
    setup, output, figure = _setup(arguments), _output(arguments, "-stability"), _figure(arguments)
    ranges = {name: getattr(arguments, name) for name in ("detuning", "power", "alpha", "periods")}
    result = hoomsde.stability(setup, output, over=_axes(arguments), **ranges, **_options(arguments))
    if figure:
        hoomsde.plot(result, figure)
    _print(arguments, *summaries.of_grid(result, output))


def response(arguments: Namespace) -> None:
    setup, figure = _setup(arguments), _figure(arguments)
    found = hoomsde.response(setup, arguments.probe, arguments.measure, cavity=arguments.cavity, **_options(arguments))
    _report(arguments, found, figure)


def plot(arguments: Namespace) -> None:
    figure = arguments.figure or Path(arguments.result).stem + ".png"
    hoomsde.plot(arguments.result, figure)
    print(f"Wrote {figure}")


def info(arguments: Namespace) -> None:
    contents = hoomsde.info(arguments.result)
    _print(arguments, contents, summaries.of_contents(contents))
