"""Which of several fixed points a device takes up as its drive rises, for many sets of numbers at once."""

from collections.abc import Callable

import numpy as np

from hoomsde.errors import InputError
from integrators.linear.newton import Equations, correction, newton

_MOST_STRIDES = 2000
_FARTHEST = 1e3
"""The drive, against the given one, up to which an upper branch is sought."""
_FADED = 1e-30
"""A curve that has folded back to this share of its first, weak drive does not turn again."""


def _weakly_driven(drift: Equations, dark: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A strength at which the response is nearly linear, and so has one branch; and the fixed point there."""
    slope, strength = correction(drift.jacobian(dark, 0.0), drift(dark, 0.0) - drift(dark)), np.ones(len(dark))
    for _ in range(60):
        guess = dark + strength[:, None] * slope
        x, found = newton(drift, guess, strength)
        linear = np.where(slope != 0, abs(x - guess), 0).max(axis=1) <= 0.1 * strength * abs(slope).max(axis=1)
        if (found & linear).all():
            return x, strength
        strength = np.where(found & linear, strength, strength / 8)
    raise InputError("The device has no steady state, even under a weak drive. Check its terms and their units.")


def on_branch(
    drift: Equations, dark: np.ndarray, upper: np.ndarray, push: Callable[[np.ndarray], np.ndarray] | None = None
) -> np.ndarray:
    """The fixed point that is met first as the drive rises from nothing; or last, where `upper` is true.

    The curve of fixed points is followed by its arc length, in relative changes, and so round its folds.
    `dark` (points, rows) is a guess without drive. `push` gives ∂f/∂strength at x, where that is not constant.
    """
    dark, _ = newton(drift, dark, 0.0)
    x, strength = _weakly_driven(drift, dark)
    answer, found, force = x.copy(), strength == 1, drift(dark) - drift(dark, 0.0)
    goal = np.where(upper & force.any(axis=1), _FARTHEST, 1.0)
    y, stride = np.column_stack([x, strength]), np.full(len(x), 0.2)
    heading = np.eye(y.shape[1])[[-1] * len(y)]

    def bordered(y: np.ndarray, scale: np.ndarray, row: np.ndarray) -> np.ndarray:
        along_drive = push(y[:, :-1]) if push else force
        slopes = np.concatenate([drift.jacobian(y[:, :-1], y[:, -1]), along_drive[..., None]], axis=2)
        return np.concatenate([slopes * scale[:, None], row[:, None]], axis=1)

    with np.errstate(all="ignore"):
        for _ in range(_MOST_STRIDES):
            if not (going := (y[:, -1] < goal) & (y[:, -1] > _FADED * strength) & (stride > 1e-9)).any():
                break
            scale = np.column_stack([drift.sizes(y[:, :-1]), y[:, -1]])
            tangent = correction(bordered(y, scale, heading), np.eye(y.shape[1])[[-1] * len(y)])
            tangent /= abs(tangent).max(axis=1, keepdims=True)
            trial = ahead = y + stride[:, None] * tangent * scale
            for _ in range(4):
                miss = np.pad(drift(trial[:, :-1], trial[:, -1]), ((0, 0), (0, 1)))
                trial = trial - (move := correction(bordered(trial, scale, tangent), miss)) * scale
            near = (abs(move).max(axis=1) < 1e-6) & (abs((trial - ahead) / scale).max(axis=1) < 0.3 * stride)
            good = going & near
            if (crossing := good & (y[:, -1] < 1) & (trial[:, -1] >= 1)).any():
                between = y + (trial - y) * ((1 - y[:, -1]) / (trial[:, -1] - y[:, -1]))[:, None]
                root, reached = newton(drift, np.where(crossing[:, None], between[:, :-1], answer))
                answer[crossing & reached], found = root[crossing & reached], found | (crossing & reached)
                good &= reached | ~crossing
            y[good], heading[good] = trial[good], tangent[good]
            stride = np.where(good, np.minimum(1.5 * stride, 0.4), stride / 2)
    if not found.all():
        raise InputError("The device has no steady state under this drive: a mode runs away. Lower the drive.")
    return answer
