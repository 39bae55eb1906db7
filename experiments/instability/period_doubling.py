"""Period doubling into chaos as the drive rises, and the Lyapunov exponent along the way."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hoomsde
from experiments.common import Findings, main, new_figure


def turning_points(b: np.ndarray) -> np.ndarray:
    """Re b at each of its maxima, from a parabola through three samples."""
    before, x, after = b.real[:-2], b.real[1:-1], b.real[2:]
    top = (x > before) & (x >= after)
    return x[top] + (after - before)[top] ** 2 / (8 * (2 * x - before - after)[top])


def period_of(maxima: np.ndarray) -> int:
    """After how many swings the motion repeats; 0 if not within 16."""
    return next((n for n in range(1, 17) if abs(maxima[n:] - maxima[:-n]).max() < 5e-4 * maxima.mean()), 0)


def experiment(quick: bool) -> tuple[Findings, Figure]:
    setup = hoomsde.load(Path(__file__).with_suffix(".toml"))
    alphas, every = (np.linspace(35, 44, 19), 9) if quick else (np.linspace(35, 44, 361), 4)
    result = hoomsde.sweep(setup, {"drive.alpha": alphas})
    maxima = [turning_points(b) for b in result.trajectories["b"][:, 0, result.time >= setup.run.settle]]
    periods = np.array([period_of(each) for each in maxima])
    exponents = [hoomsde.lyapunov(result.point(k), duration=10_000) for k in range(0, len(alphas), every)]
    chaotic = np.array([each.motion == "chaos" for each in exponents])
    exponent, error = np.array([each[:2] for each in exponents]).T
    periodic = periods[::every] > 0
    findings = {
        "first_alpha_of_period": {n: alphas[periods == n][0] for n in (1, 2, 4, 8) if n in periods},
        "first_alpha_of_chaos": alphas[::every][chaotic].min(initial=np.inf),
        "largest_exponent": exponent.max(),
        "its_stderr": error[exponent.argmax()],
        "largest_exponent_of_a_periodic_run": abs(exponent[periodic]).max(),
        "periodic_runs_called_chaotic": int((periodic & chaotic).sum()),
    }

    figure = new_figure(8, 6.5)
    tree, below = figure.subplots(2, sharex=True, height_ratios=(2.5, 1))
    tree.plot(np.repeat(alphas, list(map(len, maxima))), np.concatenate(maxima), "k.", markersize=0.6)
    tree.set(ylabel="maxima of Re b", title="Period doubling into chaos, at κ = Ω and Δ = −0.7 Ω")
    below.axhline(0, color="0.7", linewidth=0.8)
    below.errorbar(alphas[::every], exponent, error, fmt=".-", linewidth=0.8)
    below.set(xlabel="drive α / Ω", ylabel="Lyapunov exponent / Ω")
    return findings, figure


if __name__ == "__main__":
    main(experiment, __file__, __doc__)
