"""Compiled expressions and their derivatives, against SymPy's own arithmetic."""

import random
from functools import cache

import numpy as np
import pytest
import sympy as sp

from integrators import SDE, dt, integrate
from integrators.equations.calculus import derivative, nonlinear_part
from integrators.equations.numeric import FUNCTIONS, evaluate

x, k, vx = sp.symbols("x k vx", real=True)
z, c, vz = sp.symbols("z c vz")
POINTS = [
    {x: 0.7, z: 0.4 - 0.9j, k: 1.3, c: -0.5 + 0.2j, vx: 0.6, vz: -0.3 + 0.8j},
    {x: -0.45, z: -1.1 + 0.35j, k: -0.8, c: 0.3 - 0.7j, vx: -1.0, vz: 0.5 + 0.1j},
]
ALONG = {x: vx, z: vz}


def applied(function, argument):
    # The logarithm of a real expression is real, so its argument must be positive.
    positive = function is sp.log and not is_complex(argument)
    return function(argument**2 + 1 if positive else argument, evaluate=False)


@cache
def lambdified(expr):
    return sp.lambdify(list(POINTS[0]), expr, "mpmath", docstring_limit=0)


def value(expr, point):
    return complex(lambdified(expr)(*point.values()))


def is_complex(expr):
    return abs(value(expr, POINTS[0]).imag) > 1e-9


def grown(rng, depth):
    if depth == 0:
        return rng.choice([x, x, z, z, k, c]) * rng.choice([1, -1, sp.Rational(2, 3), 0.75])
    left, right = grown(rng, depth - 1), grown(rng, rng.randrange(depth))
    return rng.choice(
        [
            left + right + 1,
            left - right / 3,
            left * right,
            left / (right + 3),
            left ** rng.choice([2, 3]),
            (left + 1) ** rng.choice([-1, -2]),
            (sp.Abs(left, evaluate=False) + 1) ** rng.choice([sp.S.Half, -1.5, right]),
            *(applied(function, left) for function in rng.sample(list(FUNCTIONS), 4)),
        ]
    )


CHOSEN = [
    *(applied(function, argument) for function in FUNCTIONS for argument in (x * k, z + x, c)),
    *(base**power for base in (z, abs(z), c) for power in (5, -3, sp.S.Half, 1.7, k, x, z, sp.I)),
    (z**2 + c * z.conjugate()) / (1 + abs(z) ** 2 + x**4),
    (x + z) * (x - z) * k - x**2 * k,
    sp.pi * sp.sqrt(2) * sp.exp(sp.I * x),
]
GROUPS = {"chosen": CHOSEN, "random": [grown(random.Random(seed), 3) for seed in range(24)]}


def compiled(exprs):
    """One Euler step of length 1 adds each expression to a state of its own. (expressions, points)."""
    results = [sp.Symbol(f"e{n}") for n in range(len(exprs))]
    sde = SDE({x: 0, z: 0} | {e: expr * dt for e, expr in zip(results, exprs, strict=True)})
    given = {symbol: [point[symbol] for point in POINTS] for symbol in POINTS[0]}
    start = {x: given[x], z: given[z]} | dict.fromkeys(results, 0)
    found = integrate(sde, given, start, step=1.0, steps=1, scheme="euler", trajectories=len(POINTS))
    return np.array([found[e.name][:, 1] for e in results])


def difference_quotient(expr, point, h=1e-6):
    ahead, behind = (point | {s: point[s] + e * point[v] for s, v in ALONG.items()} for e in (h, -h))
    return (value(expr, ahead) - value(expr, behind)) / (2 * h)


@pytest.mark.parametrize("group", GROUPS)
def test_values_and_derivatives(group):
    exprs = GROUPS[group]
    both = [*exprs, *(derivative(expr, ALONG) for expr in exprs)]
    exact = np.array([[value(expr, point) for point in POINTS] for expr in exprs])
    slopes = np.array([[difference_quotient(expr, point) for point in POINTS] for expr in exprs])
    for found in (compiled(both), np.transpose([evaluate(both, point) for point in POINTS])):
        values, derivatives = np.split(found, 2)
        print(len(exprs), (abs(values - exact) / (abs(exact) + 1e-3)).max())
        np.testing.assert_allclose(values, exact, rtol=1e-12, atol=1e-15)
        np.testing.assert_allclose(derivatives, slopes, rtol=1e-6, atol=1e-8)


def test_large_and_small_arguments_and_zeros():
    zero = z - POINTS[0][z]
    cases = {
        sp.tanh(2000 * z): 1,
        sp.tan(1000 * z): -1j,
        1e12 * sp.sin(1e-12 * z): POINTS[0][z],
        zero**1.5: 0,
        **{derivative(sp.Abs(zero, evaluate=False) ** p, ALONG): 0 for p in (1.5, 2, 3)},
        derivative(zero * sp.Abs(zero, evaluate=False), ALONG): 0,
    }
    np.testing.assert_allclose(compiled(list(cases))[:, 0], list(cases.values()), rtol=1e-12)


def test_only_terms_that_are_affine_with_constant_coefficients_count_as_linear():
    linear = k * (z + 2 * z.conjugate()) + sp.sin(k) * x + 1
    assert nonlinear_part(linear, [x, z], [c]) == 0
    assert nonlinear_part(linear + k * x * z + c * x + c, [x, z], [c]) == k * x * z + c * x + c
