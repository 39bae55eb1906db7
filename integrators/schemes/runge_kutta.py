"""The classical Runge–Kutta rule, on the Stratonovich form f̃, with each step's noise spread evenly over it.

k₁ = F(x),  k₂ = F(x + k₁/2),  k₃ = F(x + k₂/2),  k₄ = F(x + k₃),  where F(y) = f̃(y) h + G(y) ΔW
x' = x + (k₁ + 2 k₂ + 2 k₃ + k₄)/6 + ½ Σⱼₖ [Gⱼ, Gₖ] Aⱼₖ

Its orders are those of the midpoint rule, at twice the cost. But where noise turns the state by θ in a step, it changes
the squared modulus by θ⁶/72 and not by θ⁴/4. That error adds up over a whole run, so it decides the step.
"""

from typing import Any

import numpy as np

from integrators.schemes import midpoint
from integrators.schemes.scheme import Scheme, Terms


def kick(terms: Terms, x: np.ndarray, h: Any) -> np.ndarray:
    if not terms.smooth_noise:
        return midpoint.kick(terms, x, h)

    def change(y: np.ndarray) -> np.ndarray:
        return terms.stratonovich_drift(y) * h + terms.noise(y)

    first = change(x)
    second = change(x + first / 2)
    third = change(x + second / 2)
    fourth = change(x + third)
    return x + (first + fourth) / 6 + (second + third) / 3 + terms.areas(x)


VARIANTS = (Scheme("exp-runge-kutta", kick, exponential=True, drift_order=2, uses_areas=True),)
