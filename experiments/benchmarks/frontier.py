"""The least time in which a method reaches a given error, and its figure."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

GOAL = 0.01
_TITLES = ("Phonon number", "Peak of the output spectrum")
_COLOURS = {"XMDS2": "C1", "Numba loop": "C2", "diffrax": "C4", "sdeint": "C5"}
_STYLES = {
    "euler": ":",
    "milstein": (0, (1, 4)),
    "exp-euler": "--",
    "exp-milstein": "-.",
    "heun": "--",
}


@dataclass(frozen=True)
class Method:
    program: str
    scheme: str
    steps: np.ndarray
    squared_bias: np.ndarray
    """(steps, quantities), relative."""
    cost: np.ndarray
    """(steps): seconds for each unit of simulated time."""

    def best(self, quantity: int, variance: float, error: float) -> tuple[float, float]:
        """Seconds and step, from error² = bias² + variance / simulated time. Infinite if out of reach."""
        with np.errstate(divide="ignore"):
            seconds = self.cost * variance / (error**2 - self.squared_bias[:, quantity]).clip(0)
        return float(seconds.min()), float(self.steps[seconds.argmin()])


def draw(methods: list[Method], variances: np.ndarray, path: Path) -> None:
    figure = Figure(figsize=(11.5, 5.4), layout="constrained")
    errors = np.geomspace(0.003, 0.1, 40)
    panels = figure.subplots(1, 2, sharey=True)
    for quantity, (axes, title) in enumerate(zip(panels, _TITLES, strict=True)):
        for method in methods:
            whole = method.program == "hoomsde, whole run"
            axes.loglog(
                100 * errors,
                [method.best(quantity, variances[quantity], error)[0] for error in errors],
                color="k" if whole else _COLOURS.get(method.program, "C0"),
                linestyle="--" if method.scheme == "auto, chosen step" else _STYLES.get(method.scheme, "-"),
                label=f"{method.program}: {method.scheme}",
            )
        axes.axvline(100 * GOAL, color="0.6", linewidth=0.8)
        axes.set_xticks([0.3, 1, 3, 10], ["0.3", "1", "3", "10"])
        axes.set(title=title, xlabel="root-mean-square error (%)")
        axes.grid(alpha=0.25)
    panels[0].set_ylabel("seconds on one core, at the best step")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False, handlelength=3)
    figure.suptitle("The toroid at Δ = −Ω. Times are projected from measured costs and variances")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=140)
