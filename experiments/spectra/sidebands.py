"""Sideband inequivalence, from the fitted lines of runs, against S54's series and each model's eigenvalues."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hoomsde
from experiments.common import Findings, main, new_figure
from hoomsde import theory

COLOURS = {"nonlinear": "#222222", "ho3": "#0072B2", "ho6": "#009E73", "ho5": "#D55E00", "ho7": "#CC79A7"}
WITHOUT_SECOND_PAIR = ("ho3", "ho6")
SPAN = 0.7


def with_photons(setup: hoomsde.Setup, n_bar: float) -> hoomsde.Setup:
    system = setup.system
    alpha = np.sqrt(n_bar) * np.hypot(system.kappa / 2, system.detuning + system.kerr * n_bar)
    return setup.replace({"drive.alpha": float(alpha)})


def fitted_pair(result: hoomsde.Result, order: int) -> Findings:
    """The midpoint of the lines near ±order Ω, and their mean width and area, with errors.

    One mirror makes both lines, so their widths and areas share their errors.
    """
    # Each line sits on the carrier's sloping tail, so it is no pure Lorentzian. The slope draws
    # both centres inwards alike, which leaves their midpoint.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The line is no single Lorentzian")
        low, high = (hoomsde.fit_line(result, center=side * order, span=SPAN) for side in (-1, 1))
    return {
        "midpoint": [(low.center + high.center) / 2, np.hypot(low.center_stderr, high.center_stderr) / 2],
        "width": [(low.width + high.width) / 2, (low.width_stderr + high.width_stderr) / 2],
        "area": [(low.area + high.area) / 2, (low.area_stderr + high.area_stderr) / 2],
    }


def eigenvalue_midpoint(setup: hoomsde.Setup, order: int) -> float:
    decay, frequency = np.transpose(theory.report(setup, omega=[])["eigenvalues"])
    if setup.model.name == "ho6":  # its narrow line of b does not reach a
        frequency = frequency[decay < -setup.system.kappa / 2]
    return float(np.mean([frequency[abs(frequency - side * order).argmin()] for side in (-1, 1)]))


def experiment(quick: bool) -> tuple[Findings, Figure]:
    base = hoomsde.load(Path(__file__).with_suffix(".toml"))
    if quick:
        base = base.replace({"run.duration": 6000, "run.trajectories": 16})
    photons = [10000] if quick else [2500, 5000, 10000]
    setups = [with_photons(base, n_bar).replace({"run.seed": 40 + k}) for k, n_bar in enumerate(photons)]
    series = [theory.sideband_inequivalence(setup.system, theory.point_of(setup)) for setup in setups]
    findings: Findings = {
        "photons": photons,
        "series": {"1": [each.series_first for each in series], "2": [each.series_second for each in series]},
    }
    figure = new_figure(11, 8)
    panels = figure.subplot_mosaic([["spectra", "spectra"], ["1", "2"]])
    for name in ("nonlinear", "ho3", "ho5") if quick else COLOURS:
        orders = [1] if quick or name in WITHOUT_SECOND_PAIR else [1, 2]
        pairs: Findings = {str(order): [] for order in orders}
        for setup in setups:
            setup = setup.replace({"model.name": name})
            result = hoomsde.run(setup)
            for order in orders:
                pairs[str(order)] += [fitted_pair(result, order) | {"eigenvalues": eigenvalue_midpoint(setup, order)}]
        findings[name], colour = pairs, COLOURS[name]
        panels["spectra"].plot(result.spectra["omega"], result.spectra["a"], color=colour, linewidth=0.8, label=name)
        for key, found in pairs.items():
            midpoint, error = np.transpose([each["midpoint"] for each in found])
            panels[key].errorbar(photons, midpoint, error, fmt="o", color=colour, capsize=3, label=name, mfc="none")
            panels[key].plot(photons, [each["eigenvalues"] for each in found], color=colour, linewidth=0.8)
    panels["spectra"].set(xlabel="ω / Ω", ylabel="S_a", yscale="log", xlim=(-2.5, 2.5), title=f"n̄ = {photons[-1]}")
    for key, predicted in findings["series"].items():
        panels[key].plot(photons, predicted, "x--", color="#E69F00", markersize=10, label="series, S54")
        panels[key].set(xlabel="n̄", ylabel="midpoint / Ω", title=f"Pair at ±{key}Ω: fits (○), eigenvalues (—)")
    figure.legend(*panels["1"].get_legend_handles_labels(), loc="outside right upper")
    return findings, figure


if __name__ == "__main__":
    main(experiment, __file__, __doc__)
