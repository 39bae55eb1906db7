"""Gaussian starts about the operating point."""

from collections.abc import Mapping

import numpy as np

from hoomsde.device.equations import element
from hoomsde.errors import InputError
from hoomsde.models.mean_field import States
from hoomsde.models.model import Model, Start


def thermal_start(baths: States, model: Model) -> Start:
    """Each mode spread evenly about its start, as its bath would hold it.

    `baths` gives the thermal quanta of each mode. A signal on the input NAME.n_thermal adds to them.
    """
    point = model.operating_point
    at_start = point.named(point.start)
    variance = {}
    for name, quanta in baths.items():
        for signal in model.signals:
            if signal.filter and f"{name}.n_thermal" in signal.to:
                quanta = quanta + at_start[signal.name]
        variance[name] = quanta + 0.5 if model.vacuum[name] else 0 * quanta
    spread = {name: np.sqrt(value / 2) for name, value in variance.items()}

    def draw(points: np.ndarray, normals: np.ndarray) -> States:
        states = point.named(point.start[points])
        for (name, size), real, imaginary in zip(spread.items(), normals[::2], normals[1::2], strict=True):
            states[name] = states[name] + size[points] * (real + 1j * imaginary)
        return states

    return Start(draw, 2 * len(spread), variance)


def with_thermal_elements(mirrors: Mapping[str, tuple[int, np.ndarray]], baths: States, model: Model) -> Start:
    """`thermal_start`, with structural baths in equilibrium too, which the slowest elements would take long to reach.

    `mirrors` gives the number of each one's Maxwell elements, and its static stiffness, which sets the spread of X.
    """
    start = thermal_start(baths, model)
    centre = model.operating_point.named(model.operating_point.start)

    def draw(points: np.ndarray, normals: np.ndarray) -> States:
        states = start.draw(points, normals[: start.normals])
        further = iter(normals[start.normals :])
        for name, (elements, stiffness) in mirrors.items():
            offset = (states[name] - centre[name][points]).real
            states[name] = states[name] + offset * (stiffness[points] ** -0.5 - 1)
            for k in range(elements):
                own = element(name, k).name
                states[own] = states[own] + np.sqrt(start.variance[name][points]) * next(further)
        return states

    variance = dict(start.variance)
    for name, (_, stiffness) in mirrors.items():
        variance[name] = variance[name] * (1 + 1 / stiffness) / 2
    return Start(draw, start.normals + sum(elements for elements, _ in mirrors.values()), variance)


def settled_start(model: Model) -> Start:
    """The stationary or periodic state of linear theory at t = 0, under the drives that last."""
    point = model.operating_point
    lasting = point.lasting or point
    if lasting.orbits is None or not lasting.linear.stable.all():
        raise InputError(
            'run.initial = "settled" needs a stable steady state, and there is none. Use run.initial = "steady".'
        )
    if lasting.static:
        covariance = lasting.linear.mean_covariance
    else:
        covariance = np.array([lasting.linear.at(k).covariance(np.zeros(1))[0] for k in range(model.points)])
    root = symmetric_root(covariance)

    def draw(points: np.ndarray, normals: np.ndarray) -> States:
        return point.named(point.start[points] + (root[points] * normals.T[:, None]).sum(axis=-1))

    layout = point.problem.sde.layout
    diagonal = covariance.diagonal(0, 1, 2)
    variance = {name: diagonal[:, layout.rows(name)].sum(axis=1) for name in model.modes}
    return Start(draw, root.shape[-1], variance, settled=point.orbits is not None)


def symmetric_root(covariance: np.ndarray) -> np.ndarray:
    """Of a stack of matrices. It is unique, so every machine maps the same normals to the same start."""
    values, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(values.clip(0))[:, None]) @ axes.mT
