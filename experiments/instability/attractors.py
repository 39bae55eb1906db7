"""The attractor diagram: where runs from many amplitudes end, against the Bessel-series power balance."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hoomsde
from experiments.common import Findings, main, new_figure

LARGEST = 650
AT_REST = 1.0


def experiment(quick: bool) -> tuple[Findings, Figure]:
    setup = hoomsde.load(Path(__file__).with_suffix(".toml"))
    system, alpha = setup.system, setup.drive.steady
    detunings = np.linspace(-1, 4, 8 if quick else 56)
    ends = []
    for start in np.linspace(5, LARGEST - 50, 4 if quick else 16):
        kicked = setup.replace({"run.initial": {"a": 0j, "b": complex(start)}})
        result = hoomsde.sweep(kicked, {"system.detuning": detunings})
        halves = np.array_split(result.mean["b"][:, result.time >= setup.run.settle], 2, axis=1)
        ends.append([half.std(axis=1) for half in halves])
    before, amplitudes = np.transpose(ends, (1, 2, 0))
    settled = (amplitudes < AT_REST) | (abs(amplitudes - before) < 0.01 * amplitudes)

    misfits, reached, unexplained = [], [], []
    for detuning, measured in zip(detunings, amplitudes * settled, strict=True):
        cycles = hoomsde.theory.limit_cycles(replace(system, detuning=detuning), alpha, LARGEST)
        stable = np.array([cycle.amplitude for cycle in cycles if cycle.stable] + [np.inf])
        swinging = measured[measured > AT_REST]
        nearest = abs(swinging[:, None] - stable).argmin(axis=1)
        misfit = abs(swinging / stable[nearest] - 1)
        misfits += list(misfit[misfit <= 0.02])
        unexplained += [(round(detuning, 3), round(amplitude, 1)) for amplitude in swinging[misfit > 0.02]]
        reached.append(len(set(nearest)))
    findings = {
        "runs": amplitudes.size,
        "runs_not_yet_settled": int((~settled).sum()),
        "runs_that_oscillate": len(misfits) + len(unexplained),
        "most_cycles_at_one_detuning": max(reached),
        "runs_within_2_percent": len(misfits),
        "their_median_and_largest_misfit": [np.median(misfits), max(misfits)],
        "detuning_and_amplitude_of_the_rest": sorted(set(unexplained)),
    }

    x, y = np.linspace(-1.1, 4.1, 40 if quick else 260), np.linspace(0, LARGEST, 40 if quick else 260)
    gain = -hoomsde.theory.power_balance(replace(system, detuning=x), alpha, y[:, None]).damping / system.gamma_m
    figure = new_figure(8, 5.5)
    axes = figure.subplots()
    axes.contourf(x, y, gain, [1, np.inf], colors="#cfe3f2")
    axes.contour(x, y, gain, [1], colors="C0", linewidths=1)
    axes.plot([], [], "C0", label="power balance, with net gain shaded")
    axes.plot(np.repeat(detunings, amplitudes.shape[1]), amplitudes.ravel(), "k.", markersize=4, label="ends of runs")
    axes.set(xlabel="Δ / Ω", ylabel="amplitude of b", title="Runs end on the upper edges of the regions of gain")
    axes.legend(loc="upper left")
    return findings, figure


if __name__ == "__main__":
    main(experiment, __file__, __doc__)
