"""From the untruncated equations to the convolution formula, one approximation at a time."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import hoomsde
from experiments.common import Findings, main, new_figure
from experiments.spectra.bands import band_mean, bins_within
from hoomsde import theory

RUNS = {
    "nonlinear": {"model.name": "nonlinear"},
    "exact closure": {"model.name": "ho5", "model.closure": "exact"},
    "mean field": {"model.name": "ho5"},
    "additive noise": {"model.name": "ho5", "model.noise": "additive"},
}
FORMULAS = {
    "convolution": ("ho5", "convolution"),
    "linear": ("linear4", "linear"),
    "no back-action": ("linear3", "additive"),
    "moments": ("ho5", "moments"),
    "moments, ho3": ("ho3", "moments"),
    "moments, ho7": ("ho7", "moments"),
    "additive": ("ho5", "additive"),
    "convolution, ho3": ("ho3", "convolution"),
}
STYLES: dict[str, dict[str, Any]] = {
    "nonlinear": {"color": "#222222", "linewidth": 3.5},
    "exact closure": {"color": "#E69F00"},
    "mean field": {"color": "#0072B2"},
    "additive noise": {"color": "#009E73"},
    "convolution": {"color": "#D55E00"},
    "linear": {"color": "#CC79A7", "linestyle": "--"},
    "moments": {"color": "#0072B2", "linestyle": "--"},
    "additive": {"color": "#009E73", "linestyle": "--"},
}
SIDEBANDS = (-3, -2, -1, 0, 1)
"""The bands, each of width κ, in units of Ω."""
QUICK = {"run.duration": 4000, "run.trajectories": 32, "output.segment": 2500}


def formula(setup: hoomsde.Setup, name: str, omega: np.ndarray) -> np.ndarray:
    model, kind = FORMULAS[name]
    return theory.spectrum(setup.replace({"model.name": model}), omega, kind)


def climb(setup: hoomsde.Setup, axes: Axes) -> Findings:
    """`bands` holds the mean of S_out within κ/2 of each of SIDEBANDS."""
    omega_m, kappa = setup.system.omega_m, setup.system.kappa
    found: Findings = {}
    for name, changes in RUNS.items():
        result = hoomsde.run(setup.replace(changes))
        found[name] = {
            "bands": {str(k): band_mean(result, k * omega_m, kappa) for k in SIDEBANDS},
            "phonons": result.occupation("b", settled=True, coherent=False),
        }
        omega = result.spectra["omega"]
        axes.plot(omega / omega_m, result.spectra["a_out"], label=name, **STYLES[name])
    for name in FORMULAS:  # the run file gives every rung the same bins
        density = formula(setup, name, omega)
        found[name] = {"bands": {str(k): density[bins_within(result, k * omega_m, kappa)].mean() for k in SIDEBANDS}}
        if name in STYLES:
            axes.plot(omega / omega_m, density, label=f"{name} (formula)", **STYLES[name])
    axes.set(xlabel="ω / Ω", ylabel="S_out", yscale="log", xlim=(-3.5, 1.5))
    return found


def table_device(preset: str) -> Findings:
    """By formulas alone, at Δ = −Ω: the largest S_out − ½ within Ω/2 of ω = −Ω."""
    setup = hoomsde.setup(preset)
    omega_m = setup.system.omega_m
    setup = setup.replace({"system.detuning": f"{-omega_m!r} rad/s"})
    offsets = np.geomspace(1e-8, 0.5, 2000)
    omega = omega_m * (np.concatenate([-offsets, offsets]) - 1)
    return {name: formula(setup, name, omega).max() - 0.5 for name in ("linear", "moments", "additive", "convolution")}


def experiment(quick: bool) -> tuple[Findings, Figure]:
    figure = new_figure(11, 8)
    findings: Findings = {}
    devices = ["warm"] if quick else ["toroid", "warm"]
    for row, device in enumerate(devices):
        axes = figure.add_subplot(len(devices), 1, row + 1)
        setup = hoomsde.load(Path(__file__).with_name(f"ladder-{device}.toml"))
        findings[device] = climb(setup.replace(QUICK) if quick else setup, axes)
        axes.set_title(f"{device}, Δ = −Ω; every hierarchy is ho5")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
    return findings | {"Table S1": {preset: table_device(preset) for preset in ("C" if quick else "ABCD")}}, figure


if __name__ == "__main__":
    main(experiment, __file__, __doc__)
