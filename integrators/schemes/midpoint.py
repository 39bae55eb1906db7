"""The explicit midpoint rule, on the Stratonovich form f̃ of Itô's equation.

y  = x + ½ (f̃(x) h + G(x) ΔW)
x' = x + f̃(y) h + G(y) ΔW + ½ Σⱼₖ [Gⱼ, Gₖ] Aⱼₖ

Strong order 1. Order 2 without noise, and weak order 2 where the noise is additive.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from integrators.compiler.terms import Terms


def kick(terms: "Terms", x: np.ndarray, h: Any) -> np.ndarray:
    middle = x + terms.stratonovich_drift(x) * (h / 2) + terms.noise(x) / 2
    return x + terms.stratonovich_drift(middle) * h + terms.noise(middle) + terms.areas(x)
