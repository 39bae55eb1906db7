"""Ring-down: once the light is off, photons decay at κ and the amplified phonons at Γ."""

import numpy as np
from matplotlib.figure import Figure

import hoomsde
from experiments.common import Findings, main, new_figure
from experiments.pulses.models import draw_occupations, load, run_models

MICROSECOND = 1e-6


def decay_rate(result: hoomsde.Result, excess: np.ndarray, start: float, stop: float) -> float:
    window = (start <= result.time / MICROSECOND) & (result.time / MICROSECOND <= stop)
    return -np.polyfit(result.time[window], np.log(excess[window]), 1)[0]


def experiment(quick: bool) -> tuple[Findings, Figure]:
    setup = load(__file__, quick)
    system, results, findings = setup.system, run_models(setup, quick), {}
    for name, result in results.items():
        photons, phonons = result.occupation("a")[0], result.occupation("b", coherent=False)[0]
        rings = phonons.max() > 10 * system.n_thermal
        findings[name] = {
            "photon_decay_over_kappa": decay_rate(result, photons, 0.66, 0.8) / system.kappa,
            "most_phonons": phonons.max(),
            "phonon_decay_over_gamma_m": decay_rate(result, phonons - system.n_thermal, 1, 2) / system.gamma_m
            if rings
            else None,
        }
    figure = new_figure(11, 4)
    for axes, variable in zip(figure.subplots(1, 2), "ab", strict=True):
        draw_occupations(axes, results, variable, MICROSECOND)
        axes.set(xlabel="time (µs)", yscale="log", ylim=(0.1 if variable == "a" else 5, None))
    return findings, figure


if __name__ == "__main__":
    main(experiment, __file__, __doc__)
