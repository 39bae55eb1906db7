"""A state swap by a pulse at Δ = −Ω: the phonons leave as one temporal mode of light."""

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
    for name, result in results.items():
        shots, before = hoomsde.shot_statistics(result), result["snapshots/b"][:, 0]
        phonons, error = result.occupation("b", coherent=False)
        findings[name] = {
            "phonons_left": [phonons[-1], error[-1]],
            "photons_in_mode": [np.trace(shots.covariance) / 2 - 0.5, np.trace(shots.covariance_stderr) / 8**0.5],
            "correlation_with_initial_b": abs(np.corrcoef(before, shots.shots[:, 0])[0, 1]),
            "agrees_with_covariances": agrees_with_covariances(result),
        }
    for axes, name in zip(clouds, results, strict=False):
        before, light = results[name]["snapshots/b"][:2000, 0], results[name].modes["light"][:2000]
        light = light - light.mean()
        aligned = light * np.exp(-1j * np.angle(np.vdot(before, light)))
        axes.plot(np.sqrt(2) * before.real, np.sqrt(2) * aligned.real, ".", markersize=2)
        axes.set(title=name, xlabel="X of b before the pulse", ylabel="X of the light", xlim=(-12, 12), ylim=(-12, 12))
    return findings, figure


if __name__ == "__main__":
    main(experiment, __file__, __doc__)
