"""Euler–Maruyama, for Itô's equation. Strong order ½, weak order 1.

x' = x + f(x) h + G(x) ΔW
"""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from integrators.compiler.terms import Terms


def kick(terms: "Terms", x: np.ndarray, h: Any) -> np.ndarray:
    return x + terms.drift(x) * h + terms.noise(x)
