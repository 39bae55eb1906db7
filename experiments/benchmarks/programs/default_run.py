"""Prints the seconds that a default run takes on one thread, planning included, once its kernels are loaded."""

import sys
import time
import warnings

import sympy as sp

import hoomsde
from hoomsde import SDE, dt, t


def own(force: sp.Expr, spectra: list[str]) -> hoomsde.Setup:
    x, v, dW = sp.symbols("x v dW", real=True)
    duffing = SDE({x: v * dt, v: (force - x - x**3 / 10 - v / 5) * dt + dW / 2}, [dW])
    return hoomsde.custom(duffing, {}, {x: 0, v: 0}, run={"duration": 20_000, "seed": 1}, output={"spectra": spectra})


CASES = {
    "toroid": lambda: hoomsde.setup("toroid", run={"duration": "100 us", "seed": 1}),
    "warm": lambda: hoomsde.setup("warm", run={"duration": 20_000, "seed": 1}),
    "pulses": lambda: hoomsde.setup(
        "warm",
        drive={"shape": "square", "start": 5, "stop": 25, "repeat": 50, "period": 100},
        run={"duration": 5000, "seed": 1},
    ),
    "own, stationary": lambda: own(sp.S.Zero, ["x"]),
    "own, driven": lambda: own(sp.cos(t), []),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    setup = CASES[sys.argv[1]]()
    hoomsde.run(setup.replace({"run.trajectories": 8}))
    began = time.perf_counter()
    hoomsde.run(setup, threads=1)
    print(time.perf_counter() - began)
