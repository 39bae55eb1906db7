"""How far linear theory is from the equations that it was taken of."""

import numpy as np

from hoomsde.models.mean_field import States
from integrators.equations.problem import Problem

_TINY = 1e-300


def nonlinearity(problem: Problem, variance: States, duration: float | None) -> np.ndarray:
    """At each point, roughly what the nonlinear terms would change, relatively, given each mode's variance.

    Fluctuations shake the Jacobian. Its mean change moves the lines, which counts against their widths, or against
    what the `duration` resolves. Its variance scatters power into further sidebands, which counts against the square
    of the fastest rate.
    """
    layout = problem.sde.layout
    states = slice(problem.sde.state_rows)
    rms = {}
    for name, value in variance.items():
        rms[name] = np.sqrt(value / 2) * (1 + 1j) if layout.is_complex(name) else np.sqrt(value)
    spread = layout.pack(rms)

    def jacobian(x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.nan_to_num(problem.sde.numeric.jacobian(x, problem.values)[:, states, states])

    centre = jacobian(problem.origin)
    mean_change = np.zeros(centre.shape)
    shaking = np.zeros(len(centre))
    for row in np.flatnonzero(np.atleast_2d(spread).any(axis=0)):
        stride = spread * np.eye(layout.size)[row]
        above = jacobian(problem.origin + stride)
        below = jacobian(problem.origin - stride)
        mean_change += (above + below) / 2 - centre
        shaking += abs(np.linalg.eigvals((above - below) / 2)).max(axis=1) ** 2

    lines = np.linalg.eigvals(centre)
    moved = np.linalg.eigvals(centre + mean_change)
    widths = np.maximum(2 * abs(lines.real), 1 / (duration or np.inf)) + _TINY
    shifts = abs(lines[:, :, None] - moved[:, None]).min(axis=2)
    sidebands = shaking / (abs(lines).max(axis=1) ** 2 + _TINY)
    return np.maximum((shifts / widths).max(axis=1), sidebands)
