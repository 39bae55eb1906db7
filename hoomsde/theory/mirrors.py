"""What a report says of mirrors that have a mass, or a structural bath."""

from contextlib import suppress
from typing import Any

import numpy as np

from hoomsde.errors import InputError
from hoomsde.models import Model
from hoomsde.runfile import Setup
from integrators import SDEError


def of_mirrors(setup: Setup, model: Model) -> dict[str, Any]:
    """By mirror: `x_zpf` and `rms_displacement` in metres, and the angular `damping_band`. Empty ones are left out."""
    mirrors = setup.device.mechanics if setup.device else ()
    x_zpf = {mirror.name: float(mirror.x_zpf) for mirror in mirrors if mirror.mass is not None}
    bands = {m.name: [m.omega_m * edge for edge in m.damping_band] for m in mirrors if m.elements}
    found = {"x_zpf": x_zpf, "rms_displacement": _rms_displacements(model, x_zpf), "damping_band": bands}
    return {key: values for key, values in found.items() if values}


def _rms_displacements(model: Model, x_zpf: dict[str, float]) -> dict[str, float]:
    """About the mean, where there is a stationary state. The position is 2 x_zpf Re b."""
    point = model.operating_point
    displacements = {}
    with suppress(InputError, SDEError):
        for name, length in x_zpf.items():
            row = point.problem.sde.layout.rows(name).start
            displacements[name] = float(2 * length * np.sqrt(point.linear.at(0).mean_covariance[row, row]))
    return displacements
