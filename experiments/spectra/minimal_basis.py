"""Whether the minimal basis's N and B follow |a|⁴ and |a|² b, on the same noise, path by path."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import hoomsde
from experiments.common import Findings, main, new_figure

DURATIONS = {"toroid": "4 us", "warm": 1000}
FORMS: dict[str, dict[str, Any]] = {
    "exact closure": {"model.closure": "exact"},
    "mean field": {},
    "as printed": {"model.printed": True},
}
STYLES = {"exact closure": "C1--", "mean field": "C0-", "as printed": "C2:"}


def relative_error(variable: np.ndarray, product: np.ndarray) -> list[float]:
    """The rms difference over the later half of each path, in units of the product's own fluctuation."""
    variable, product = (paths[:, paths.shape[1] // 2 :] for paths in (variable, product))
    squares = np.mean(abs(variable - product) ** 2, axis=1) / product.var()
    size = np.sqrt(squares.mean())
    return [size, squares.std(ddof=1) / np.sqrt(len(squares)) / (2 * size)]


def experiment(quick: bool) -> tuple[Findings, Figure]:
    base = hoomsde.load(Path(__file__).with_suffix(".toml"))
    devices, forms = (["toroid"], list(FORMS)[:2]) if quick else (list(DURATIONS), list(FORMS))
    findings: Findings = {device: {} for device in devices}
    figure = new_figure(11, 3.5 * len(devices))
    for device, row in zip(devices, figure.subplots(len(devices), 2, squeeze=False), strict=True):
        setup = base.replace({"system.preset": device}).replace({"run.duration": DURATIONS[device]})
        for form in forms:
            # Every form takes the first one's step, and so its noise.
            result = hoomsde.run(setup.replace(FORMS[form]))
            setup = setup.resolved(step=result.setup.run.step, sample_interval=result.setup.run.sample_interval)
            paths = result.trajectories
            products = {"n2": abs(paths["a"]) ** 4, "nb": abs(paths["a"]) ** 2 * paths["b"]}
            findings[device][form] = {name: relative_error(paths[name], products[name]) for name in products}
            periods = result.time * setup.system.omega_m / (2 * np.pi)
            shown = periods > periods[-1] - 6
            for axes, name, label in zip(row, products, ("N", "Re B"), strict=True):
                if form == forms[0]:
                    axes.plot(periods[shown], products[name][0, shown].real, "k", lw=2.5, label="from a and b")
                axes.plot(periods[shown], paths[name][0, shown].real, STYLES[form], label=form)
                axes.set(xlabel="mechanical periods", ylabel=label, title=f"{device}: one path")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return findings, figure


if __name__ == "__main__":
    main(experiment, __file__, __doc__)
