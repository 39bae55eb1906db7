"""A slow sweep of the drive up and down through bistability, and its hysteresis."""

import numpy as np
from matplotlib.figure import Figure

import hoomsde
from experiments.common import Findings, main, new_figure
from experiments.pulses.models import load
from hoomsde import theory

VARIANTS = {
    "nonlinear": ({"model.name": "nonlinear"}, "-"),
    "linear4, adiabatic": ({"model.name": "linear4", "model.mean_field": "adiabatic"}, "--"),
    "ho3, dynamic": ({"model.name": "ho3"}, "-."),
    "ho5, adiabatic": ({"model.name": "ho5", "model.mean_field": "adiabatic"}, ":"),
}


def experiment(quick: bool) -> tuple[Findings, Figure]:
    setup = load(__file__, quick).replace({"run.trajectories": 8} if quick else {})
    drops, jumps = theory.bistable_drives(setup.system)
    unstable = theory.roots(setup.system, (drops + jumps) / 2)[1]
    findings: Findings = {"S9": {"jumps_up_at": jumps, "drops_at": drops}}
    figure = new_figure(7.5, 5)
    axes = figure.subplots()
    drives = np.linspace(1, setup.drive.peak, 2000)
    axes.plot(drives, theory.roots(setup.system, drives), ".", color="#cccccc", markersize=5)
    axes.plot([], [], color="#cccccc", linewidth=4, label="roots of S9")
    for name, (changes, dashes) in list(VARIANTS.items())[: 2 if quick else None]:
        result = hoomsde.run(setup.replace(changes))
        alpha, photons = abs(setup.drive(result.time)), result.occupation("a")[0]
        first, last = alpha[photons > unstable][[0, -1]]
        findings[name] = {"jumps_up_at": first, "drops_at": last, "most_photons": photons.max()}
        axes.plot(alpha, photons, dashes, label=name)
    axes.set(xlabel="drive |α| / Ω", ylabel="photons", ylim=(0, 1.3 * findings["nonlinear"]["most_photons"]))
    axes.legend()
    return findings, figure


if __name__ == "__main__":
    main(experiment, __file__, __doc__)
