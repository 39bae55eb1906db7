"""Kinds of equation dy = f ds + g dW, in units in which y and s are of order one, with ranges for their numbers."""

from typing import Any, NamedTuple

import sympy as sp

y, s = sp.symbols("y s", real=True)
z = sp.Symbol("z")
a, b, noise, width, wait, end = sp.symbols("a b noise width wait end", real=True)

_BEGIN = end - wait
"""Pulses come late, so that they still show at the end."""
_IS_ON = (s > _BEGIN) & (s < _BEGIN + width)
_SQUARE = sp.Piecewise((1 / width, _IS_ON), (0, True))
_GAUSSIAN = sp.exp(-(((s - _BEGIN) / width) ** 2)) / width
_SOFT_EDGED = (sp.tanh(50 * (s - _BEGIN) / width) - sp.tanh(50 * (s - _BEGIN - width) / width)) / (2 * width)
_LATE_AND_SHORT = {end: (30, 3000), wait: (2, 10), width: (0.003, 0.3)}


class Family(NamedTuple):
    drift: Any
    noise: Any
    ranges: dict[sp.Symbol, tuple[float, float]]
    """Each number is drawn evenly in its logarithm. A sweep goes over the last."""
    reach: float = 0.0
    """How far y may go. Zero for linear equations, which need no Fokker–Planck solve."""
    state: sp.Symbol = y


FAMILIES = {
    "quartic well": Family(-y / 10 - a * y**3, noise, {end: (5, 300), noise: (0.5, 1.5), a: (1, 300)}, reach=3.5),
    "tilted double well": Family(y - y**3 + a, noise, {end: (5, 100), noise: (0.4, 1.5), a: (0.01, 1)}, reach=4),
    "sextic well": Family(
        b - a * y**5, noise, {end: (5, 100), noise: (0.5, 1.5), b: (0.1, 2), a: (0.3, 30)}, reach=3.5
    ),
    "saturating": Family(-a * sp.tanh(y / b) - y, noise, {end: (5, 100), noise: (1, 2), a: (0.5, 5), b: (0.03, 1)}, 7),
    "noise of the state": Family(
        1 - y - y**3 / 10, noise * (1 + b * y**2 / (1 + y**2)), {end: (5, 100), noise: (0.3, 0.7), b: (0.2, 2)}, reach=7
    ),
    "noise of state and time": Family(
        -y - y**3, noise * (2 + sp.cos(a * s)) * (1 + sp.tanh(y) / 2), {end: (5, 20), noise: (0.2, 0.5), a: (1, 30)}, 4
    ),
    "late quench": Family(
        -y - sp.Heaviside(s - _BEGIN) * a * y**3,
        noise,
        {end: (30, 1000), wait: (1, 10), noise: (0.7, 1.5), a: (3, 100)},
        6,
    ),
    "kicked well": Family(
        a * _SQUARE + y - y**3,
        noise,
        {end: (10, 300), wait: (0.5, 2), noise: (0.4, 0.8), a: (1, 2), width: (0.003, 0.3)},
        5,
    ),
    "square pulse": Family(_SQUARE - y / 20, 0.01, _LATE_AND_SHORT),
    "Gaussian pulse": Family(_GAUSSIAN - y / 20, 0.01, _LATE_AND_SHORT),
    "soft-edged pulse": Family(_SOFT_EDGED - y / 20, 0.01, _LATE_AND_SHORT),
    "pulse of loss": Family((1 - y) / 20 - a * _SQUARE * y, 0.01, {a: (0.3, 3)} | _LATE_AND_SHORT),
    "switched equation": Family(sp.Piecewise(((2 - y) / width, _IS_ON), (-y / 20, True)), 0.01, _LATE_AND_SHORT),
    "square burst": Family(-y / 20, sp.sqrt(_SQUARE), _LATE_AND_SHORT),
    "Gaussian burst": Family(-y / 20, 0.02 + _GAUSSIAN * sp.sqrt(width), _LATE_AND_SHORT),
    "chopped noise": Family(-b * y, sp.cos(a * s), {end: (3, 30), b: (0.01, 1), a: (1, 200)}),
    "swept drive": Family(sp.cos(a * s**2 / 2) - y / 10, 0.02, {end: (5, 30), a: (0.1, 5)}),
    "swept resonance": Family(
        1 - (b + sp.I * a * (s - end / 2)) * z, 0.05, {end: (5, 50), b: (0.01, 0.3), a: (0.05, 3)}, state=z
    ),
}
