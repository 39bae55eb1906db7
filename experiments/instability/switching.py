"""Thermal noise throws a bistable cavity between its branches, at a rate that follows Arrhenius's law."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hoomsde
from experiments.common import Findings, main, new_figure


def on_upper_branch(x: np.ndarray, lower: float, upper: float) -> np.ndarray:
    """Which of the two positions each path reached last, so that a swing over the barrier and back is no switch."""
    arrived = np.where((x <= lower) | (x >= upper), np.arange(x.shape[1]), 0)
    return np.take_along_axis(x >= upper, np.maximum.accumulate(arrived, axis=1), axis=1)


def experiment(quick: bool) -> tuple[Findings, Figure]:
    setup = hoomsde.load(Path(__file__).with_suffix(".toml"))
    setup = setup.replace({"run.duration": 3000, "run.trajectories": 32} if quick else {})
    system, alpha = setup.system, setup.drive.steady
    points = [hoomsde.theory.working_point(system, alpha, branch) for branch in ("lower", "upper")]
    lower, upper = (float(np.real(point.b)) for point in points)
    inverse = np.linspace(1 / 200, 1 / 100, 3) if quick else np.linspace(1 / 200, 1 / 70, 7)

    switches, waiting = np.empty((2, len(inverse), 2))
    for k, noise in reversed(list(enumerate(1 / inverse))):
        result = hoomsde.run(setup.replace({"system.n_thermal": noise - 0.5, "run.seed": k}))
        state = on_upper_branch(result.trajectories["b"].real, lower, upper)
        change, interval = np.diff(state.astype(int)), result.time[1]
        switches[k] = (change > 0).sum(), (change < 0).sum()
        waiting[k] = interval * (~state).sum(), interval * state.sum()
    rates, errors = switches / waiting, 1 / np.sqrt(switches)
    lines = [np.polyfit(inverse, np.log(rates[:, j]), 1, w=1 / errors[:, j], cov="unscaled") for j in (0, 1)]
    fitted = np.transpose([np.polyval(line, inverse) for line, _ in lines])
    findings = {
        "roots": hoomsde.theory.roots(system, alpha),
        "growth_rates_of_the_branches": [hoomsde.theory.growth_rate("linear4", system, point) for point in points],
        "phonons": 1 / inverse - 0.5,
        "switches_up_and_down": switches.astype(int),
        "rates_up_and_down": rates,
        "barriers_in_phonons": [-line[0] for line, _ in lines],
        "barriers_stderr": [np.sqrt(covariance[0, 0]) for _, covariance in lines],
        "arrhenius_chi2": (((np.log(rates) - fitted) / errors) ** 2).sum(),
        "degrees_of_freedom": rates.size - 4,
    }

    figure = new_figure(12, 4.2)
    path, law = figure.subplots(1, 2, width_ratios=(1.6, 1))
    path.plot(result.time[:3000], abs(result.trajectories["a"][0, :3000]) ** 2, "k", linewidth=0.4)
    for n_bar, dashes in zip(findings["roots"], ("-", ":", "-"), strict=True):
        path.axhline(n_bar, color="C1", linestyle=dashes, linewidth=1)
    path.set(xlabel="Ωt", ylabel="photons", title="The warmest run, and the three roots of the working point")
    for j, name in enumerate(("lower to upper", "upper to lower")):
        law.errorbar(inverse, rates[:, j], (rates * errors)[:, j], fmt=f"C{j}o", label=name)
        law.semilogy(inverse, np.exp(fitted[:, j]), f"C{j}", linewidth=1)
    law.set(xlabel="1 / (thermal phonons + ½)", ylabel="switching rate / Ω", title="Fits of Arrhenius's law")
    law.legend()
    return findings, figure


if __name__ == "__main__":
    main(experiment, __file__, __doc__)
