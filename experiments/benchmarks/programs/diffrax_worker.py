"""Compiles the task given as JSON, says so, and then does it once for each line on standard input.

The state is double precision. The normals are single, as hoomsde's are, which makes JAX many times faster.
One Brownian path of shape (noises, trajectories) and a tuple of arrays for the state beat `vmap`.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax
import numpy as np

_BATCH = 1024


class Langevin(diffrax.AbstractTerm):
    """Drift and noise in one product, so that no diffusion matrix is ever built."""

    rate: Callable
    path: diffrax.UnsafeBrownianPath

    def vf(self, t: Any, y: tuple, args: None) -> tuple:
        return y

    def contr(self, t0: Any, t1: Any, **options: Any) -> tuple:
        return t1 - t0, self.path.evaluate(t0, t1).astype(float)

    def prod(self, y: tuple, control: tuple) -> tuple:
        h, increments = control
        return tuple(h * k for k in self.rate(y, tuple(increments * (1 / h))))


class RK4(diffrax.AbstractERK):
    tableau: ClassVar = diffrax.ButcherTableau(
        c=np.array([0.5, 0.5, 1]),
        b_sol=np.array([1, 2, 2, 1]) / 6,
        b_error=np.zeros(4),
        a_lower=(np.array([0.5]), np.array([0, 0.5]), np.array([0, 0, 1.0])),
    )
    interpolation_cls: ClassVar = diffrax.ThirdOrderHermitePolynomialInterpolation.from_k


def serve(source: str, scheme: str, step: float, steps: int, trajectories: int) -> None:
    scope: dict[str, Any] = {}
    exec(source, scope)
    normals = jax.ShapeDtypeStruct((4, min(trajectories, _BATCH)), np.float32)

    def solve(key: jax.Array) -> jax.Array:
        for_start, for_path = jax.random.split(key)
        solution = diffrax.diffeqsolve(
            Langevin(scope["rate"], diffrax.UnsafeBrownianPath(normals, for_path)),
            {"euler": diffrax.Euler, "rk4": RK4}[scheme](),
            t0=0.0,
            t1=step * steps,
            dt0=step,
            y0=scope["start"](tuple(jax.random.normal(for_start, normals.shape))),
            adjoint=diffrax.ForwardMode(),
            max_steps=None,
        )
        return jax.numpy.concatenate(solution.ys).T

    keys = list(jax.random.split(jax.random.key(4), -(-trajectories // _BATCH)))
    compiled = jax.jit(solve).lower(keys[0]).compile()
    print("ready", flush=True)
    for _ in sys.stdin:
        began = time.perf_counter()
        states = np.concatenate([np.asarray(compiled(key)) for key in keys])
        print(json.dumps([time.perf_counter() - began, states.tolist()]), flush=True)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*not marked as converging")
    serve(**json.loads(sys.argv[1]))
