"""A write pulse at Δ = +Ω, then a read pulse at Δ = −Ω, and the correlation of their light."""

import numpy as np
from matplotlib.figure import Figure

import hoomsde
from experiments.common import Findings, main, new_figure
from experiments.pulses.models import agrees_with_covariances, draw_occupations, load, run_models


def experiment(quick: bool) -> tuple[Findings, Figure]:
    results, findings = run_models(load(__file__, quick), quick), {}
    figure = new_figure(13, 4)
    occupations, *clouds = figure.subplots(1, 3, width_ratios=(1.5, 1, 1))
    draw_occupations(occupations, results, "b")
    aligned = {}
    for name, result in results.items():
        shots = hoomsde.shot_statistics(result)
        pairs, error = shots.correlation("write", "read")
        write, read = (shots.shots - shots.mean).T
        aligned[name] = write, read * np.exp(-1j * np.angle(pairs))
        # Duan's criterion: the two pulses are entangled if this is below 1, at any gain.
        gains = np.linspace(0.2, 2, 50)[:, None]
        squares = 2 * abs(gains * write.conj() - aligned[name][1]) ** 2 / (1 + gains**2)
        best = squares[squares.mean(axis=1).argmin()]
        findings[name] = {
            "pair_correlation": [abs(pairs), error],
            "read_variance": [shots.covariance[2, 2], shots.covariance_stderr[2, 2]],
            "read_variance_given_write": shots.conditional_variance("read", "write"),
            "duan": [best.mean(), best.std() / np.sqrt(len(best))],
            "agrees_with_covariances": agrees_with_covariances(result),
        }
    for axes, (name, pulses) in zip(clouds, aligned.items(), strict=False):
        axes.plot(*(np.sqrt(2) * shots[:2000].real for shots in pulses), ".", markersize=2)
        axes.set(title=name, xlabel="X of the write pulse", ylabel="X of the read pulse", xlim=(-8, 8), ylim=(-8, 8))
    return findings, figure


if __name__ == "__main__":
    main(experiment, __file__, __doc__)
