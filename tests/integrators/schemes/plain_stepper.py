"""Each scheme's formula in plain NumPy, one step of one trajectory at a time.

It shares nothing with the compiled path. Its equations are Python functions of a real vector, and it differentiates
them numerically. SciPy gives the matrix exponentials.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import expm


def slope(function, x, direction):
    """(direction·∇) function at x. A complex step has no rounding error, and the functions must be analytic."""
    return function(x + 1e-30j * direction).imag / 1e-30


@dataclass
class PlainStepper:
    """dx = drift(x, t) dt + diffusion(x) dW in Itô's calculus. Exponential schemes linearise at `origin` and t = 0."""

    drift: object
    diffusion: object
    origin: np.ndarray
    h: float

    def __post_init__(self):
        size = len(self.origin)
        columns = [slope(lambda x: self.drift(x, 0.0), self.origin, unit) for unit in np.eye(size)]
        self.jacobian = np.column_stack(columns)
        self.offset = self.drift(self.origin, 0.0) - self.jacobian @ self.origin

    def step(self, scheme, x, t, dW, areas):
        """`areas[j, k]` is the Lévy area of the noises j < k."""
        if not scheme.startswith("exp-"):
            return KICKS[scheme](self, lambda y: self.drift(y, t), x, dW, areas)
        x = self.linear_flow(x, self.h / 2)
        x = KICKS[scheme.removeprefix("exp-")](self, lambda y: self.rest(y, t + self.h / 2), x, dW, areas)
        return self.linear_flow(x, self.h / 2)

    def rest(self, x, t):
        """What the linear part leaves of the drift."""
        return self.drift(x, t) - self.jacobian @ x - self.offset

    def linear_flow(self, x, time):
        affine = np.vstack([np.column_stack([self.jacobian, self.offset]), np.zeros(len(x) + 1)])
        return (expm(affine * time) @ np.append(x, 1))[:-1]

    def product(self, x, j, k):
        """(Gⱼ·∇) Gₖ."""
        return slope(self.diffusion, x, self.diffusion(x)[:, j])[:, k]

    def ito_correction(self, x):
        return sum(self.product(x, j, j) for j in range(self.diffusion(x).shape[1])) / 2

    def area_terms(self, x, areas):
        pairs = combinations(range(len(areas)), 2)
        return sum((self.product(x, j, k) - self.product(x, k, j)) * areas[j, k] for j, k in pairs)

    def euler(self, f, x, dW, areas):
        return x + f(x) * self.h + self.diffusion(x) @ dW

    def milstein(self, f, x, dW, areas):
        double_integrals = (np.outer(dW, dW) - self.h * np.eye(len(dW))) / 2 + areas - areas.T
        second_order = sum(self.product(x, j, k) * value for (j, k), value in np.ndenumerate(double_integrals))
        return self.euler(f, x, dW, areas) + second_order

    def midpoint_weak(self, f, x, dW, areas):
        def change(y):
            return (f(y) - self.ito_correction(y)) * self.h + self.diffusion(y) @ dW

        return x + change(x + change(x) / 2)

    def midpoint(self, f, x, dW, areas):
        return self.midpoint_weak(f, x, dW, areas) + self.area_terms(x, areas)

    def runge_kutta(self, f, x, dW, areas):
        slopes = [np.zeros_like(x)]
        for node in 0, 0.5, 0.5, 1:
            y = x + node * slopes[-1]
            slopes.append((f(y) - self.ito_correction(y)) * self.h + self.diffusion(y) @ dW)
        return x + np.array([0, 1, 2, 2, 1]) @ slopes / 6 + self.area_terms(x, areas)

    def midpoint_ito(self, f, x, dW, areas):
        ahead = x + f(x) * self.h / 2
        noise = self.diffusion(ahead) @ dW
        return x + f(ahead + noise / 2) * self.h + noise

    def exact(self, x, normals):
        """One step of the linear part with its noise, whose covariance is Van Loan's."""
        size, noise = len(x), self.diffusion(self.origin)
        blocks = expm(np.block([[-self.jacobian, noise @ noise.T], [np.zeros((size, size)), self.jacobian.T]]) * self.h)
        covariance = blocks[size:, size:].T @ blocks[:size, size:]
        return self.linear_flow(x, self.h) + np.linalg.cholesky(covariance) @ normals

    def split_exact(self, x, t, normals):
        half = self.rest(x, t + self.h / 2) * self.h / 2
        y = self.exact(x + half, normals)
        return y + self.rest(y + half, t + self.h / 2) * self.h / 2


KICKS = {
    "euler": PlainStepper.euler,
    "milstein": PlainStepper.milstein,
    "midpoint": PlainStepper.midpoint,
    "runge-kutta": PlainStepper.runge_kutta,
    "midpoint-weak": PlainStepper.midpoint_weak,
    "midpoint-ito": PlainStepper.midpoint_ito,
}
