"""The paper's stability map, and its claims about thresholds, ho3, the critical photon number and wide cavities."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hoomsde
from experiments.common import Findings, main, new_figure
from hoomsde import theory


def thresholds(result: hoomsde.Result, model: str) -> Findings:
    """The least unstable power of the lower branch, in mW, on either side of resonance."""
    unstable = result[f"lower/rate/{model}"] > 0
    least = 1e3 * np.where(unstable, result["axes/drive.power"], np.inf).min(axis=1)
    detuning = result["axes/system.detuning"]
    sides = {"negative_detuning": least[detuning < 0].min(), "positive_detuning": least[detuning >= 0].min()}
    return {side: power if np.isfinite(power) else None for side, power in sides.items()}


def overlap(one: np.ndarray, other: np.ndarray) -> float:
    """The share of two regions' union that lies in both."""
    return float((one & other).sum() / (one | other).sum())


def random_devices(count: int) -> theory.System:
    """Ω = 1, κ from 10⁻³ to 10², Γ from 10⁻⁶ κ to κ but under 0.1, g0 from 10⁻⁶ κ to 0.1 κ, and |Δ| up to 3 (Ω + κ)."""
    rng = np.random.default_rng(1)
    kappa, damping, coupling = 10 ** rng.uniform([-3, -6, -6], [2, 0, -1], (count, 3)).T
    detuning = rng.uniform(-3, 3, count) * (1 + kappa)
    return theory.System(1.0, damping * np.minimum(kappa, 0.1), kappa, coupling * kappa, detuning)


def unstable_ho3(setup: hoomsde.Setup) -> Findings:
    """The toroid with a narrower cavity, on the upper branch just above the onset of ho3."""
    narrow = setup.replace({"system.kappa": "1 MHz", "system.detuning": "-39 MHz"})
    narrow = narrow.replace({"model.name": "ho3", "model.branch": "upper"})
    system = narrow.system
    n_bar = 1.08 * float(theory.instability_onset("ho3", system))
    alpha = float(np.sqrt(n_bar) * np.hypot(system.kappa / 2, system.detuning + system.kerr * n_bar))
    run = {"run.duration": "2 us", "run.trajectories": 16, "run.seed": 1, "output.spectra": []}
    found = hoomsde.growth(hoomsde.run(narrow.replace(run | {"drive.alpha": f"{alpha} rad/s"})), with_lyapunov=False)
    rates = {"rate": found.rate, "rate_stderr": found.rate_stderr, "eigenvalue": found.predicted}
    return {"n_bar": n_bar} | {name: rate and rate / system.omega_m for name, rate in rates.items()}


def experiment(quick: bool) -> tuple[Findings, Figure]:
    setup = hoomsde.load(Path(__file__).with_suffix(".toml"))
    toroid, size = setup.system, 13 if quick else 65
    timed = hoomsde.stability(setup, detuning=f"-156 MHz:156 MHz:{size}", power=f"0.1 mW:140 mW:{size}:log")
    size = 41 if quick else 241
    fine = hoomsde.stability(setup, detuning=f"-156 MHz:156 MHz:{size}", power=f"0.1 mW:140 mW:{size}:log", periods=0)
    unstable = {name: rate > 0 for name, rate in fine.group("lower/rate").items()}
    growing = {name: rate > 0 for name, rate in timed.group("lower/rate").items()}

    orders = np.array([5, 7, 9] if quick else [5, 7, 9, 11, 13, 17, 21])
    onsets = np.array([theory.instability_onset(f"ho{order}", toroid) for order in orders])
    damped = replace(toroid, gamma_m=toroid.gamma_m * np.logspace(-3, 0, 4))
    by_damping, critical = theory.instability_onset("ho5", damped), theory.critical_photon_number(damped)
    devices = random_devices(24 if quick else 1000)
    wide = np.asarray(devices.kappa) > 10
    ever = {name: np.isfinite(theory.instability_onset(name, devices)) for name in ("ho3", "ho5", "linear4")}
    findings = {
        "thresholds_mW": {name: thresholds(fine, name) for name in unstable},
        "points_followed_in_time": growing["nonlinear"].size,
        "points_that_grow_in_time": int(growing["nonlinear"].sum()),
        "overlap_with_growth_in_time": {name: overlap(growing["nonlinear"], growing[name]) for name in unstable},
        "overlap_of_ho5_with_above_critical": overlap(unstable["ho5"], fine["lower/above_critical"] > 0),
        "ho3_unstable_points_on_either_branch": sum(int((fine[f"{b}/rate/ho3"] > 0).sum()) for b in ("lower", "upper")),
        "ho3_at_kappa_of_1_MHz": unstable_ho3(setup),
        "random_devices": len(wide),
        "of_them_ever_unstable": {name: int(each.sum()) for name, each in ever.items()},
        "least_gamma_omega_over_kappa_squared_of_unstable_ho3": (devices.gamma_m / devices.kappa**2)[ever["ho3"]].min(
            initial=np.inf
        ),
        "devices_with_kappa_above_10": int(wide.sum()),
        "of_those_ever_unstable": {name: int(each[wide].sum()) for name, each in ever.items()},
        "onset_by_order": {f"ho{order}": onset for order, onset in zip(orders, onsets, strict=True)},
        "exponent_of_onset_against_order": np.polyfit(np.log(orders[-3:] // 2), np.log(onsets[-3:]), 1)[0],
        "gamma_over_kappa": damped.gamma_m / damped.kappa,
        "ho5_onset_by_gamma": by_damping,
        "critical_photon_number_by_gamma": critical,
    }

    figure = new_figure(14, 4.6)
    plane, by_order, by_gamma = figure.subplots(1, 3, width_ratios=(1.5, 1, 1))
    x, y = timed["axes/system.detuning"] / toroid.omega_m, timed["axes/drive.power"] * 1e3
    plane.contourf(x, y, growing["nonlinear"].T, [0.5, 1], colors="0.85")
    plane.fill([], [], "0.85", label="nonlinear grows in time")
    x, y = fine["axes/system.detuning"] / toroid.omega_m, fine["axes/drive.power"] * 1e3
    regions = {f"{name} unstable": unstable[name] for name in ("linear4", "ho5", "ho7")}
    for k, (label, region) in enumerate((regions | {"above the critical n̄": fine["lower/above_critical"]}).items()):
        plane.contour(x, y, region.T, [0.5], colors=f"C{k}", linewidths=1.2)
        plane.plot([], [], f"C{k}", label=label)
    plane.set(xlabel="Δ / Ω", ylabel="power (mW)", yscale="log", title="The toroid's lower branch")
    plane.legend(loc="lower left")
    by_order.loglog(orders // 2, onsets, "o-")
    by_order.set_xticks(orders // 2, [f"ho{order}" for order in orders], rotation=45)
    by_order.set_xticks([], minor=True)
    by_order.set(xlabel="hierarchy", ylabel="least unstable n̄", title="The onset at Δ = −Ω, by order")
    by_gamma.loglog(findings["gamma_over_kappa"], by_damping, "C1o-", label="onset of ho5")
    by_gamma.loglog(findings["gamma_over_kappa"], critical, "C3o-", label="critical photon number")
    by_gamma.set(xlabel="Γ / κ", ylabel="n̄", title="The onset at Δ = −Ω, by damping")
    by_gamma.legend()
    return findings, figure


if __name__ == "__main__":
    main(experiment, __file__, __doc__)
