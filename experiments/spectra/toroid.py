"""The toroid's output spectrum over 60 to 90 MHz of detuning, both signs, by every model and formula."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import hoomsde
from experiments.common import Findings, main, new_figure
from experiments.spectra.bands import band_mean
from hoomsde import theory

MHZ = 2e6 * np.pi
MODELS = ("nonlinear", "minimal", "linear4", "linear3", "ho3", "ho5", "ho7", "ho6")
COLOURS = {60: "#0072B2", 70: "#009E73", 78: "#D55E00", 90: "#CC79A7"}
Formula = Callable[[hoomsde.Setup, np.ndarray], np.ndarray]


def named(name: str, model: str) -> Formula:
    return lambda setup, omega: theory.spectrum(setup.replace({"model.name": model}), omega, name)


def scattering(reduced: bool) -> Formula:
    return lambda setup, omega: theory.scattering_spectrum(setup.system, theory.point_of(setup), omega, reduced)


FORMULAS = {
    "linear": named("linear", "linear4"),
    "moments, ho3": named("moments", "ho3"),
    "moments, ho5": named("moments", "ho5"),
    "additive, ho5": named("additive", "ho5"),
    "convolution, ho3": named("convolution", "ho3"),
    "convolution, ho5": named("convolution", "ho5"),
    "convolution-printed, ho5": named("convolution-printed", "ho5"),
    "S15": scattering(reduced=False),
    "S15 from S19": scattering(reduced=True),
}
QUICK_PANELS = ("nonlinear", "ho5", "linear", "moments, ho5", "convolution, ho5", "S15")


def simulate(setup: hoomsde.Setup, sideband: float, axes: Axes, colour: str) -> Findings:
    """`sideband` in the findings is the mean of S_out within κ/2 of it."""
    name, system, point = setup.model.name, setup.system, theory.point_of(setup)
    saturates = name in ("nonlinear", "minimal")
    rate = float(theory.growth_rate("linear4" if saturates else name, system, point))
    if rate > 0 and not saturates:
        return {"state": "no stationary state", "growth_rate": rate}
    result = hoomsde.run(setup)
    axes.plot(result.spectra["omega"] / MHZ, result.spectra["a_out"], color=colour, linewidth=0.7)
    found: Findings = {
        "state": "self-oscillates" if rate > 0 else "stationary",
        "sideband": band_mean(result, sideband, system.kappa),
        "phonons": result.occupation("b", settled=True, coherent=rate > 0),
    }
    if rate < 0:
        own = hoomsde.compare(result).agreements[0]
        found |= {"theory": own.theory, "verdict": own.verdict}
    return found


def evaluate(formula: Formula, setup: hoomsde.Setup, sideband: float, axes: Axes, colour: str) -> Findings:
    omega = np.sign(sideband) * np.linspace(50, 100, 5001) * MHZ
    try:
        density = formula(setup, omega)
    except hoomsde.InputError:
        return {"state": "no stationary state"}
    axes.plot(omega / MHZ, density, color=colour, linewidth=1)
    return {
        "state": "stationary",
        "sideband": density[abs(omega - sideband) <= setup.system.kappa / 2].mean(),
        "peak": density.max(),
        "peak_at_MHz": omega[density.argmax()] / MHZ,
    }


def finish(axes: Axes, name: str, by_detuning: Findings, sign: int) -> None:
    notes = [
        f"{detuning} MHz: {found['state']}"
        for detuning, found in by_detuning.items()
        if int(detuning) * sign > 0 and found["state"] != "stationary"
    ]
    axes.set_title("\n".join([name, *notes]), fontsize=9)
    axes.set_xlim(*sorted([50 * sign, 100 * sign]))
    axes.tick_params(which="both", labelsize=8)
    low, high = axes.dataLim.intervaly
    if high > 8 * low:
        axes.set_yscale("log")
    else:
        axes.ticklabel_format(axis="y", useOffset=False)


def experiment(quick: bool) -> tuple[Findings, Figure]:
    base = hoomsde.load(Path(__file__).with_suffix(".toml"))
    if quick:
        base = base.replace({"run.duration": "12 us", "run.trajectories": 16})
    names = QUICK_PANELS if quick else (*MODELS, *FORMULAS)
    findings: Findings = {name: {} for name in names}
    figure = new_figure(17, 12)
    grid = figure.add_gridspec(2)
    for sign, place in zip((-1, 1), (grid[0], grid[1]), strict=True):
        half = figure.add_subfigure(place)
        sideband = sign * base.system.omega_m
        panels = {name: half.add_subplot(2 if quick else 3, 4 if quick else 6, k + 1) for k, name in enumerate(names)}
        for size in [78] if quick else COLOURS:
            detuning, colour = f"{sign * size:+}", COLOURS[size]
            setup = base.replace({"system.detuning": f"{detuning} MHz", "output.zoom.center": f"{sign * 75} MHz"})
            for name, axes in panels.items():
                findings[name][detuning] = (
                    evaluate(FORMULAS[name], setup, sideband, axes, colour)
                    if name in FORMULAS
                    else simulate(setup.replace({"model.name": name}), sideband, axes, colour)
                )
            panels["linear"].plot([], [], color=colour, label=f"Δ / 2π = {detuning} MHz")
        for name, axes in panels.items():
            finish(axes, f"{'formula' if name in FORMULAS else 'run'}: {name}", findings[name], sign)
        half.legend(loc="lower right", bbox_to_anchor=(0.97, 0.1))
        half.suptitle(f"S_out against ω / 2π in MHz, for Δ {'<' if sign < 0 else '>'} 0. Vacuum is ½", weight="bold")
    return findings, figure


if __name__ == "__main__":
    main(experiment, __file__, __doc__)
