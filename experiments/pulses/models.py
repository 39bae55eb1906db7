"""Runs a pulsed run file with `nonlinear` and with the paper's models."""

from pathlib import Path

from matplotlib.axes import Axes

import hoomsde

STYLES = {"nonlinear": ("#0072B2", "-"), "ho3": ("#E69F00", "--"), "ho5": ("#D55E00", ":")}


def load(script: str, quick: bool) -> hoomsde.Setup:
    """The run file beside `script`."""
    setup = hoomsde.load(Path(script).with_suffix(".toml"))
    return setup.replace({"run.trajectories": min(setup.run.trajectories or 0, 500)}) if quick else setup


def run_models(setup: hoomsde.Setup, without_ho5: bool) -> dict[str, hoomsde.Result]:
    names = ["nonlinear", "ho3"] if without_ho5 else STYLES
    return {name: hoomsde.run(setup.replace({"model.name": name})) for name in names}


def draw_occupations(axes: Axes, results: dict[str, hoomsde.Result], variable: str, time_unit: float = 1) -> None:
    """For b the static displacement is left out."""
    for name, result in results.items():
        time, (colour, dashes) = result.time / time_unit, STYLES[name]
        values, error = result.occupation(variable, coherent=variable == "a")
        axes.plot(time, values, color=colour, linestyle=dashes, label=name)
        axes.fill_between(time, values - error, values + error, color=colour, alpha=0.25, linewidth=0)
    axes.set(xlabel="Ω t", ylabel="photons" if variable == "a" else "thermal phonons")
    axes.legend()


def agrees_with_covariances(result: hoomsde.Result) -> bool:
    return all(agreement.verdict == "agrees" for agreement in hoomsde.compare(result).agreements)
