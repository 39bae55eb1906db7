"""Phonon lasing: thermal motion is amplified, saturates, and ends on a limit cycle of random phase."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hoomsde
from experiments.common import Findings, main, new_figure


def experiment(quick: bool) -> tuple[Findings, Figure]:
    setup = hoomsde.load(Path(__file__).with_suffix(".toml"))
    result = hoomsde.run(setup.replace({"run.trajectories": 128} if quick else {}))
    found, omega = hoomsde.growth(result), setup.system.omega_m
    assert found.rate and found.rate_stderr and found.window and found.onset_mean and found.saturation_frequency

    time, paths = result.time * 1e6, result.trajectories["b"] - found.centre
    power = abs(paths) ** 2
    bunching = (power**2).mean(axis=0) / power.mean(axis=0) ** 2
    amplified = int(np.searchsorted(result.time, np.mean(found.window)))
    findings = {
        "trajectories": len(paths),
        "rate_over_omega": found.rate / omega,
        "rate_stderr_over_omega": found.rate_stderr / omega,
        "eigenvalue_over_omega": found.predicted / omega,
        "saturation": found.saturation,
        "saturation_by_power_balance": found.saturation_predicted,
        "frequency_over_omega": found.saturation_frequency / omega,
        "onset_spread": found.onset_spread,
        # The seed's power is exponentially distributed, so its logarithm has the spread π/√6.
        "onset_spread_predicted": np.pi / np.sqrt(6) / (2 * found.predicted),
        "bunching_while_growing": bunching[amplified],
        "bunching_at_the_end": bunching[-1],
        "motion": found.motion,
    }

    figure = new_figure(13, 4.2)
    growing, statistics, plane = figure.subplots(1, 3)
    growing.semilogy(time, abs(paths[:24]).T, color="0.75", linewidth=0.5)
    growing.semilogy(time, np.sqrt(found.power), "k", label="rms of the ensemble")
    line = np.sqrt(found.power[amplified]) * np.exp(found.predicted * (result.time - result.time[amplified]))
    growing.semilogy(time, line, "C3--", label="eigenvalue")
    growing.axhline(found.saturation_predicted, color="C2", linestyle=":", label="power balance")
    growing.set(xlabel="time (µs)", ylabel="|b − b̄|", ylim=(1, 3 * abs(paths).max()), title="Growth and saturation")
    growing.legend(loc="lower right")
    statistics.plot(time, bunching, "k")
    statistics.set(xlabel="time (µs)", ylabel="E|b − b̄|⁴ / (E|b − b̄|²)²", title="Thermal (2) turns coherent (1)")
    for sample in int(np.searchsorted(result.time, found.onset_mean)), -1:
        plane.plot(paths[:, sample].real, paths[:, sample].imag, ".", markersize=2, label=f"{time[sample]:.1f} µs")
    plane.set(xlabel="Re (b − b̄)", ylabel="Im (b − b̄)", aspect="equal", title="The phase stays random")
    plane.legend(loc="center left", bbox_to_anchor=(1, 0.5), markerscale=4)
    return findings, figure


if __name__ == "__main__":
    main(experiment, __file__, __doc__)
