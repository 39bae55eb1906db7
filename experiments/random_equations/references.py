"""E y and E|y|² at the end of a run, by SciPy alone. Equations are dy = f(y, s) ds + g(y, s) dW, read as Itô's."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import exprel

Term = Callable[[Any, float], Any]
"""f or g."""

_CELLS = 801
_STEPS_IN_A_PIECE = 40
"""At least, so that no solver strides over a pulse that fills the piece."""


def by_quadrature(f: Term, g: Term, start: complex, times: Sequence[float]) -> tuple[complex, float]:
    """For an f that is linear in y, and a g that is free of it. Both are smooth between the ascending `times`."""

    def change(s: float, moments: np.ndarray) -> list[complex]:
        mean, variance = moments
        slope = f(1.0, s) - f(0.0, s)
        return [f(mean, s), 2 * np.real(slope) * variance + abs(g(0.0, s)) ** 2]

    mean, variance = _through(change, np.array([start, 0], complex), times, method="DOP853", rtol=1e-7, atol=1e-12)
    return mean, abs(mean) ** 2 + variance.real


def by_fokker_planck(f: Term, g: Term, spread: float, reach: float, times: Sequence[float]) -> tuple[complex, float]:
    """For a real y that starts as a normal about 0 with this `spread`, and stays within ± `reach`."""
    y, width = np.linspace(-reach, reach, _CELLS, retstep=True)
    walls = (y[1:] + y[:-1]) / 2

    def change(s: float, density: np.ndarray) -> np.ndarray:
        # Scharfetter and Gummel's flux, which stays positive however strong the drift is.
        diffusion = np.broadcast_to(g(y, s) ** 2 / 2, y.shape)
        peclet = (f(walls, s) * width / ((diffusion[1:] + diffusion[:-1]) / 2)).clip(-500, 500)
        spreading = diffusion * density
        flux = (spreading[:-1] / exprel(-peclet) - spreading[1:] / exprel(peclet)) / width
        return -np.diff(flux, prepend=0, append=0) / width

    start = np.exp(-((y / spread) ** 2) / 2)
    density = _through(change, start / start.sum(), times, method="LSODA", lband=1, uband=1, rtol=1e-6, atol=1e-10)
    return density @ y, density @ y**2


def _through(change: Callable[..., Any], state: np.ndarray, times: Sequence[float], **options: Any) -> np.ndarray:
    for begin, end in pairwise(times):
        inset = 1e-13 * end  # keeps each piece to its own side of a jump
        longest = (end - begin) / _STEPS_IN_A_PIECE
        solved = solve_ivp(
            change, (begin + inset, end - inset), state, t_eval=[end - inset], max_step=longest, **options
        )
        state = solved.y[:, -1]
    return state
