"""Orders of convergence, fitted on a shared Brownian path."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from integrators import SDE, dt, integrate, t
from integrators.compiler.blocks import from_blocks
from integrators.noise import coarsen, increments_with_areas, seed_streams

STRONG_ORDERS = {"euler": 0.5, "exp-euler": 0.5, "milstein": 1.0, "exp-milstein": 1.0, "exp-midpoint": 1.0}
FINE, PATHS, FACTORS = 512, 1000, np.array([1, 2, 4, 8, 16])

x, y, q, dV, dW, k = sp.symbols("x y q dV dW k", real=True)
z, w, v, dZ = sp.symbols("z w v dZ")
SIGMA, RHO, RATE = 0.6 * np.exp(0.8j), 0.2 - 0.3j, -0.3 + 0.7j


def slope(steps, errors):
    return np.polyfit(np.log(steps), np.log(errors), 1)[0]


def assert_order(steps, errors, order):
    """`errors` is (steps, paths). Beside four standard errors, 0.05 is left for terms of higher order."""
    groups = [slope(steps, group.mean(axis=1)) for group in np.split(errors, 10, axis=1)]
    fitted, stderr = slope(steps, errors.mean(axis=1)), np.std(groups, ddof=1) / np.sqrt(10)
    print(f"order {fitted:.3f} ± {stderr:.3f}")
    assert abs(fitted - order) < 0.05 + 4 * stderr < 0.2, "the band must exclude the neighbouring order"


SOLVABLE = {
    x: -0.4 * x * dt + 0.6 * x * dW,
    y: 0.7 * (1 - y**2) * dW,
    z: -0.3 * z * dt + SIGMA * z.conjugate() * dW,
    w: RATE * w * dt + SIGMA * w * dZ,
    v: SIGMA * v * dZ + RHO * v * dZ.conjugate(),
    q: q * sp.re(SIGMA * dZ, evaluate=False),
}
START = {"x": 1.0, "y": 0.2, "z": 1 - 0.5j, "w": 0.3 + 1j, "v": 1j, "q": 2.0}


def solutions(W, Z, ito):
    """At t = 1. Along and across the phase of √σ, z is two geometric Brownian motions."""
    size, axis = abs(SIGMA), np.sqrt(SIGMA / abs(SIGMA))
    u = START["z"] / axis * np.exp(-0.3 - ito * size**2 / 2)
    return {
        "x": START["x"] * np.exp(-0.4 - ito * 0.18 + 0.6 * W),
        "y": np.tanh(0.7 * W + np.arctanh(START["y"])),
        "z": axis * (u.real * np.exp(size * W) + 1j * u.imag * np.exp(-size * W)),
        "w": START["w"] * np.exp(RATE + SIGMA * Z),
        "v": START["v"] * np.exp(SIGMA * Z + RHO * Z.conj() - ito * SIGMA * RHO),
        "q": START["q"] * np.exp((SIGMA * Z).real - ito * size**2 / 4),
    }


@pytest.mark.parametrize(
    ("scheme", "calculus"),
    [*((scheme, "ito") for scheme in STRONG_ORDERS), ("euler", "stratonovich"), ("milstein", "stratonovich")],
)
def test_strong_order_against_closed_forms(scheme, calculus):
    ito = calculus == "ito"
    sde = SDE(SOLVABLE | {y: SOLVABLE[y] - ito * 0.49 * y * (1 - y**2) * dt}, [dW, dZ], calculus=calculus)
    fine = np.random.default_rng(1).normal(0, FINE**-0.5, (FINE, 3, PATHS))
    W, real, imaginary = fine.sum(axis=0)
    ends = []
    for steps in FINE // FACTORS:
        increments = fine.reshape(steps, -1, 3, PATHS).sum(axis=1)
        options = {"step": 1 / steps, "steps": steps, "sample_every": steps, "increments": increments}
        ends.append(integrate(sde, {}, START, scheme=scheme, **options))
    for name, exact in solutions(W, (real + 1j * imaginary) / np.sqrt(2), ito).items():
        errors = np.array([abs(end[name][:, -1] - exact) for end in ends])
        assert_order(FACTORS, errors, STRONG_ORDERS[scheme])


TANGLED = SDE({x: -x * dt + sp.cos(y) * dV + 0.3 * x * dW, y: (x - y) * dt + x * dW + dV / 2}, [dV, dW])


@pytest.mark.parametrize("scheme", ["milstein", "exp-milstein", "exp-midpoint"])
def test_noncommutative_noise_needs_its_areas_for_order_one(scheme):
    steps, factors, paths = 2048, np.array([8, 16, 32, 64]), 400
    unit = from_blocks(increments_with_areas(seed_streams(2, np.arange(paths), [0]), steps, 2, [(0, 1)], 2))
    fine = unit[:, :2] / np.sqrt(steps), unit[:, 2:] / steps

    coarse = {1: fine} | {factor: coarsen(*fine, [(0, 1)], factor) for factor in factors}

    def end(scheme, factor, weight):
        increments, areas = coarse[factor]
        count = len(increments)
        options = {"step": 1 / count, "steps": count, "sample_every": count, "scheme": scheme}
        paths = integrate(TANGLED, {}, {x: 1, y: 0.5}, increments=increments, areas=weight * areas, **options)
        return paths["x"][:, -1] + 1j * paths["y"][:, -1]

    exact = end("milstein", 1, 1)
    for weight, order in ((1, 1.0), (0, 0.5), (-1, 0.5)):
        assert_order(factors, np.array([abs(end(scheme, f, weight) - exact) for f in factors]), order)


FORCED = SDE({z: ((-0.1 + 2j) * z + sp.I * abs(z) ** 2 * z - 0.3 * z.conjugate() ** 2 + sp.cos(3 * t)) * dt})


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("exp-euler", 1), ("exp-midpoint", 2)])
def test_order_without_noise(scheme, order):
    def rate(time, u):
        return (-0.1 + 2j) * u + 1j * abs(u) ** 2 * u - 0.3 * u.conj() ** 2 + np.cos(3 * time)

    exact = solve_ivp(rate, (0, 2), [0.5j], method="DOP853", rtol=1e-12, atol=1e-12).y[0, -1]
    counts = np.array([200, 400, 800, 1600])
    ends = [integrate(FORCED, {}, {z: 0.5j}, step=2 / n, steps=n, scheme=scheme)["z"][0, -1] for n in counts]
    fitted = slope(2 / counts, abs(np.array(ends) - exact))
    print(f"order {fitted:.3f}")
    assert fitted == pytest.approx(order, abs=0.05)


@pytest.mark.parametrize("scheme", ["exp-euler", "exp-midpoint"])
def test_linear_equations_and_their_integrals_are_exact_at_any_step(scheme):
    sde = SDE(
        {z: ((-0.02 + 5j) * z + k * z.conjugate() + x + 1) * dt, x: (sp.im(z) / 2 - x / 10) * dt},
        integrals={q: (x + sp.re(z)) * dt},
    )
    matrix = np.zeros((5, 5))  # Re z, Im z, x, q, 1
    matrix[:4] = [[0.28, -5, 1, 0, 1], [5, -0.32, 0, 0, 0], [0, 0.5, -0.1, 0, 0], [1, 0, 1, 0, 0]]
    exact = np.array([expm(matrix * time) @ [1, 2, -1, 0, 1] for time in range(0, 28, 9)])
    found = integrate(sde, {k: 0.3}, {z: 1 + 2j, x: -1}, step=3.0, steps=9, sample_every=3, scheme=scheme)
    np.testing.assert_allclose(found["z"][0], exact[:, 0] + 1j * exact[:, 1], rtol=1e-11)
    np.testing.assert_allclose(found["x"][0], exact[:, 2], rtol=1e-11)
    np.testing.assert_allclose(found["q"][0], np.diff(exact[:, 3]) / 9, rtol=1e-11)


def test_terms_that_saturate_or_have_a_corner_are_linearised_rightly():
    sde = SDE({x: 0, y: sp.tanh(x - 50) * dt, q: (1 - q * abs(q)) * dt})
    found = integrate(sde, {}, {x: 50.5, y: 0, q: 0}, step=1e-3, steps=1000)
    assert found["y"][0, -1] == pytest.approx(np.tanh(0.5), rel=1e-10)
    assert found["q"][0, -1] == pytest.approx(np.tanh(1), rel=1e-5)
