"""The phonons that the drive adds in `nonlinear`, against S30: when stationary, and after a sudden start."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import hoomsde
from experiments.common import Findings, main, new_figure
from hoomsde import theory


def stationary(powers: list[float], axes: Axes) -> Findings:
    """The coherent part is |E b|², and the total is E|b|² − ½."""
    base = hoomsde.load(Path(__file__).with_suffix(".toml"))
    points = []
    for k, power in enumerate(powers):
        setup = base.replace({"drive.power": f"{power} mW", "run.seed": 70 + k})
        result, estimates = hoomsde.run(setup), theory.phonon_estimates(setup.system, theory.point_of(setup))
        mean, error = abs(result.mean["b"][-1]), result.mean["b_stderr"][-1]
        points.append(
            {
                "power_mW": power,
                "coherent": [mean**2, np.sqrt(2) * mean * error],  # half of the variance lies along the mean
                "total": result.occupation("b", settled=True),
                "S30": estimates.leading,
                "static": estimates.static,
            }
        )
    axes.plot(powers, [point["S30"] for point in points], "C1--", label="S30")
    axes.plot(powers, [point["static"] for point in points], "C0-", label="|b̄|²")
    for key, style in ("coherent", {"fmt": "k."}), ("total", {"fmt": "ks", "mfc": "none", "ms": 8}):
        values, errors = np.transpose([point[key] for point in points])
        axes.errorbar(powers, values, errors, label=f"run, {key}", **style)
    axes.set(xscale="log", yscale="log", xlabel="power (mW)", ylabel="phonons", title="Toroid, stationary")
    axes.legend()
    return {"points": points}


def sudden_start(axes: Axes) -> Findings:
    setup = hoomsde.load(Path(__file__).with_name("coherent_phonons-step.toml"))
    result, estimates = hoomsde.run(setup), theory.phonon_estimates(setup.system, theory.point_of(setup))
    periods = round(result.time[-1] * setup.system.omega_m / (2 * np.pi))
    phonons = result.occupation("b")[0][1:].reshape(periods, -1).mean(axis=1)
    axes.axhline(1, color="C1", linestyle="--", label="S30")
    axes.axhline(estimates.static / estimates.leading, color="C0", label="|b̄|²")
    axes.plot(np.arange(periods) + 1, phonons / estimates.leading, "k", label="run, period mean")
    axes.set(xscale="log", xlabel="mechanical periods", ylabel="phonons / S30", title="System A, switched on")
    axes.legend(loc="center left")
    return {"first_period_over_S30": phonons[0] / estimates.leading, "last_over_S30": phonons[-1] / estimates.leading}


def experiment(quick: bool) -> tuple[Findings, Figure]:
    figure = new_figure(10, 4)
    left, right = figure.subplots(1, 2)
    powers = [1.4, 5.6] if quick else [0.35, 0.7, 1.4, 2.8, 5.6, 11.2]
    return {"stationary": stationary(powers, left), "sudden start": sudden_start(right)}, figure


if __name__ == "__main__":
    main(experiment, __file__, __doc__)
