"""Roots, powers, logarithms and arctangents take SymPy's branch, on their cuts too."""

import numpy as np
import pytest
import sympy as sp

from integrators import SDE, dt
from integrators.equations.numeric import evaluate
from integrators.equations.problem import Problem
from integrators.stepping.ensemble import Clock, Ensemble
from integrators.stepping.stepper import Stepper

z, c = sp.symbols("z c")
OUTER = [sp.sqrt, sp.log, sp.cbrt, lambda u: u ** sp.Rational(-3, 2), lambda u: u**0.3, lambda u: u ** (1 + sp.I)]
INNER = [lambda u: u, lambda u: -u, lambda u: 1 - u, lambda u: 1 / u, sp.conjugate, lambda u: u**3, lambda u: u * u - 9]
LANES = 16


def drawn(rng):
    """Values on both axes, with zeros of both signs, and some off the axes."""
    parts = rng.choice([-2.5, -1.5, -0.25, 0.25, 1.5, 2.5], (LANES, 2))
    parts[:8, 1] = rng.choice([0.0, -0.0], 8)
    parts[8:14, 0] = rng.choice([0.0, -0.0], 6)
    return parts.view(complex).ravel()


def in_sympy(expr, symbol, values):
    exact = [sp.Rational(value.real) + sp.I * sp.Rational(value.imag) for value in values]
    return np.array([complex(expr.xreplace({symbol: value}).evalf()) for value in exact])


@pytest.mark.parametrize("symbol", [z, c], ids=["in the kernel", "among its constants"])
def test_random_compositions_agree_with_sympy(symbol):
    rng = np.random.default_rng(5)
    exprs = [outer(INNER[k](symbol)) for outer in OUTER for k in rng.choice(len(INNER), 3, replace=False)]
    exprs += [sp.atan(symbol), sp.atan(sp.conjugate(symbol))]
    exprs += [sp.log(sign * sp.I * sp.sqrt(symbol) - 5) for sign in (1, -1)]
    outputs = sp.symbols(f"y:{len(exprs)}")
    values = drawn(rng)
    sde = SDE({z: 0} | {output: expr * dt for output, expr in zip(outputs, exprs, strict=True)})

    stepper = Stepper(Problem(sde, {c: values}), "euler", Clock(1.0))
    lanes = np.arange(LANES)
    points = lanes if symbol is c else 0 * lanes
    ensemble = Ensemble.start(stepper.kernel, sde.layout.pack({"z": values}), 0, lanes, points)
    stepped = sde.layout.unpack(stepper.advance(ensemble, 1).samples[0], axis=0)

    for output, expr in zip(outputs, exprs, strict=True):
        expected = in_sympy(expr, symbol, values)
        np.testing.assert_allclose(stepped[output.name], expected, atol=1e-12, err_msg=str(expr))
        np.testing.assert_allclose(evaluate([expr], {symbol: values})[0], expected, atol=1e-12, err_msg=str(expr))
