"""The mechanical frequency of an undriven cavity against temperature, beside S22's shift."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hoomsde
from experiments.common import Findings, main, new_figure
from hoomsde import theory

KHZ = 2e3 * np.pi
QUICK = {"system.q_m": 1000, "run.duration": "20 us", "run.trajectories": 16, "output.zoom.span": "30 MHz"}


def experiment(quick: bool) -> tuple[Findings, Figure]:
    base = hoomsde.load(Path(__file__).with_suffix(".toml"))
    if quick:  # a broader line, and a larger shift to match
        base = base.replace(QUICK)
    temperatures = [1, 100] if quick else [1, 2.5, 5, 7.5, 10]
    measured, error, predicted = np.zeros((3, len(temperatures)))
    for k, temperature in enumerate(temperatures):
        setup = base.replace({"system.temperature": f"{temperature} K", "run.seed": 60 + k})
        system, line = setup.system, hoomsde.fit_line(hoomsde.run(setup))
        measured[k], error[k] = (-line.center - system.omega_m) / KHZ, line.center_stderr / KHZ
        # Here the paper takes m̄ for the thermal occupation. S30's would be zero in the dark.
        thermal = theory.working_point(system, alpha=0, m_bar=system.n_thermal)
        predicted[k] = theory.resonance_shifts(system, thermal).mechanical_frequency / KHZ
    weights = np.linalg.pinv(np.vander(temperatures, 2))[0]
    findings = {
        "temperature_K": temperatures,
        "shift_kHz": {"nonlinear": np.stack([measured, error], axis=1), "S22": predicted},
        "slope_kHz_per_K": {
            "nonlinear": [weights @ measured, np.linalg.norm(weights * error)],
            "S22": weights @ predicted,
        },
    }
    figure = new_figure(6, 4)
    axes = figure.subplots()
    axes.axhline(0, color="grey", linewidth=0.5)
    axes.plot(temperatures, predicted, "C1--", label="S22, from ho3's eigenvalues")
    axes.errorbar(temperatures, measured, error, fmt="ko", markersize=4, capsize=3, label="nonlinear")
    axes.set(xlabel="temperature (K)", ylabel="δΩ / 2π (kHz)", title="System E in the dark")
    axes.legend()
    return findings, figure


if __name__ == "__main__":
    main(experiment, __file__, __doc__)
