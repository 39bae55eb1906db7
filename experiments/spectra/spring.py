"""The optical spring, from the mechanical line of `nonlinear`, against the standard and corrected formulas."""

from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hoomsde
from experiments.common import Findings, main, new_figure
from hoomsde import theory

# The correction puts n̄ + m̄ + 1 for n̄. The 1 counts in the second regime, and m̄ in the third.
REGIMES = {
    "many photons": {"system.kappa": 1, "system.g0": 0.002, "drive.alpha": 15},
    "few photons": {"system.kappa": 1, "system.g0": 0.03, "drive.alpha": 1},
    "strong drive": {"system.kappa": 20, "system.g0": 0.001, "drive.alpha": 5000},
}
FORMULAS = {"standard": theory.standard_spring, "corrected": theory.corrected_spring}
QUANTITIES = {"frequency_shift": "δΩ / Ω", "damping": "δΓ / Ω"}
SPAN = 0.3


def predict(setup: hoomsde.Setup) -> Findings:
    """Both formulas are given the detuning Δ + K n̄, so that neither is blamed for the static shift."""
    system, point = setup.system, theory.point_of(setup)
    shifted = replace(system, detuning=system.detuning + system.kerr * point.n_bar)
    springs = {name: vars(formula(shifted, point)) for name, formula in FORMULAS.items()}
    return springs | {"n_bar": point.n_bar, "m_bar": point.m_bar}


def measure(setup: hoomsde.Setup) -> Findings:
    line = hoomsde.fit_line(hoomsde.run(setup), span=SPAN)
    return {
        "frequency_shift": [-line.center - setup.system.omega_m, line.center_stderr],
        "damping": [line.width - setup.system.gamma_m, line.width_stderr],
    }


def misfit(points: list[Findings], formula: str, quantity: str) -> float:
    """The rms difference in units of its error: about 1 for a correct formula."""
    measured, error = np.transpose([point["measured"][quantity] for point in points])
    return float(np.sqrt(np.mean(((measured - [point[formula][quantity] for point in points]) / error) ** 2)))


def experiment(quick: bool) -> tuple[Findings, Figure]:
    base = hoomsde.load(Path(__file__).with_suffix(".toml"))
    if quick:
        base = base.replace({"run.duration": 16000, "run.trajectories": 16})
    findings: Findings = {}
    figure = new_figure(13, 7)
    seeds = count(50)
    for column, (regime, changes) in zip(figure.subplots(2, 3).T, REGIMES.items(), strict=True):
        setup = base.replace(changes)
        kappa = setup.system.kappa
        detunings = kappa * np.array([-0.3] if quick else [-1.5, -1, -0.6, -0.3, 0, 0.3, 0.6, 1, 1.5])
        points = []
        for detuning in detunings.tolist():
            here = setup.replace({"system.detuning": detuning, "run.seed": next(seeds)})
            points.append({"detuning": detuning, "measured": measure(here)} | predict(here))
        misfits = {name: {quantity: misfit(points, name, quantity) for quantity in QUANTITIES} for name in FORMULAS}
        findings[regime] = {"misfit": misfits, "points": points}

        fine = kappa * np.linspace(-1.6, 1.6, 21 if quick else 161)
        curves = [predict(setup.replace({"system.detuning": detuning})) for detuning in fine.tolist()]
        for axes, (quantity, label) in zip(column, QUANTITIES.items(), strict=True):
            for name, style in zip(FORMULAS, ("C0-", "C1--"), strict=True):
                axes.plot(fine, [curve[name][quantity] for curve in curves], style, label=f"{name} formula")
            measured, error = np.transpose([point["measured"][quantity] for point in points])
            axes.errorbar(detunings, measured, error, fmt="ko", markersize=4, capsize=3, label="nonlinear")
            axes.set(xlabel="Δ / Ω", ylabel=label)
        n_bar, m_bar = (max(curve[key] for curve in curves) for key in ("n_bar", "m_bar"))
        column[0].set_title(f"{regime}: κ = {kappa:g} Ω\nup to n̄ = {n_bar:.3g}, m̄ = {m_bar:.3g}")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return findings, figure


if __name__ == "__main__":
    main(experiment, __file__, __doc__)
