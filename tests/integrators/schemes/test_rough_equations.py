"""Equations with jumps, corners and roots, states far from where they began, and values in many forms."""

import math
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from scipy import stats

from integrators import SDE, SDEError, dt, integrate, t
from integrators.equations.calculus import derivative, split_affine
from integrators.equations.numeric import evaluate
from integrators.equations.problem import Problem
from integrators.stepping.ensemble import Clock, Ensemble
from integrators.stepping.stepper import Stepper

x, y, k, f, dV, dW = sp.symbols("x y k f dV dW", real=True)
z = sp.Symbol("z")
CHOICES = [
    sp.Max(x, k, x**2 - 1),
    sp.Min(2 * x, k) * sp.Max(k, 0),
    sp.sign(x) * x**2 + sp.sign(x - 1),
    sp.Heaviside(x) + sp.Heaviside(x - 1, 1) * x,
    abs(x - k) ** 3 + abs(x),
    sp.Piecewise((sp.sqrt(x), x > 0), (sp.I * x, (x <= -1) & ~(k >= 0)), (k, sp.Eq(x, 0) | (x < -2)), (x**3, True)),
    sp.Piecewise((x, k > 0), (sp.log(-k) * x**2, True)),
    sp.Piecewise((x, sp.Max(x, k) >= 1), (3, sp.Ne(x, 0)), (4, True)),
]


def test_choices_and_their_slopes_are_sympys():
    exact, near = [(-1.0, -2.0), (0.0, 0.5), (1.0, 0.5)], [(u, v) for u in (-2.5, -1.5, 0.3, 3) for v in (-0.7, 0.8)]
    xs, ks = np.transpose(exact + near)
    both = [*CHOICES, *(derivative(expr, {x: sp.S.One}) for expr in CHOICES)]
    results = sp.symbols(f"e:{len(both)}")
    sde = SDE({x: 0} | {e: expr * dt for e, expr in zip(results, both, strict=True)})
    start = {x: xs} | dict.fromkeys(results, 0)
    paths = integrate(sde, {k: ks}, start, step=1.0, steps=1, scheme="euler", trajectories=len(xs))

    def sympys(shift):
        return np.array([[complex(e.subs({x: u + shift, k: v})) for u, v in exact + near] for e in CHOICES])

    values, slopes = sympys(0), (sympys(1e-6) - sympys(-1e-6)) / 2e-6
    for found in (np.array([paths[e.name][:, 1] for e in results]), np.array(evaluate(both, {x: xs, k: ks}))):
        np.testing.assert_allclose(found[: len(CHOICES)], values, rtol=1e-13)
        np.testing.assert_allclose(found[len(CHOICES) :, len(exact) :], slopes[:, len(exact) :], atol=1e-7)


def assert_mean(samples, right, resolution):
    print(samples.mean(), stats.sem(samples))
    assert abs(samples.mean() - right) < 4 * stats.sem(samples) < resolution * right


def test_a_clipped_root_keeps_the_mean():
    roots = {x: sp.sqrt(sp.Max(x, 0)), y: sp.sqrt((y + abs(y)) / 2)}
    sde = SDE({u: (0.04 - u) * dt + root * dW / 2 for u, root in roots.items()}, [dW])
    options = {"step": 0.01, "steps": 2000, "sample_every": 100, "trajectories": 8000, "scheme": "exp-midpoint-weak"}
    for paths in integrate(sde, {}, {x: 0.04, y: 0.04}, **options).values():
        assert_mean(paths[:, 1:].mean(axis=1), 0.04, 0.03)


def test_a_saturating_force_and_a_running_phase_are_right_unless_they_are_linearised():
    sde = SDE({x: -sp.tanh(100 * x) * dt + dW, y: (2 - sp.sin(y)) * dt}, [dW])

    def run(about=None, **options):
        return integrate(sde, {}, {x: 0, y: 0}, sample_every=1000, about=about, **options)

    plain, linearised = (
        (run(about, step=0.002, steps=15_000, trajectories=1000)["x"][:, 6:] ** 2).mean(axis=1)
        for about in (None, {x: 0})
    )
    assert_mean(plain, 0.5, 0.15)
    assert abs(linearised.mean() - 0.5) > 4 * stats.sem(linearised)
    assert run(step=0.05, steps=40_000)["y"][0, -1] / 2000 == pytest.approx(3**0.5, rel=2e-3)


def test_the_exact_part_is_affine_however_it_is_written():
    assert split_affine((sp.I * k + abs(z) ** 2 + f) * z + f + 1, [z], [f]) == (
        sp.I * k * z + 1,
        (abs(z) ** 2 + f) * z + f,
    )
    problem = Problem(SDE({x: ((k - x**2) * x + 1) * dt, y: sp.log(x - 2) * dt}), {k: -3}, {x: 2}, linearised=False)
    assert [part.tolist() for part in problem.exact_part()] == [[[[-3, 0], [0, 0]]], [[-5, 0]]]
    assert [part.tolist() for part in problem.linearisation()] == [[[[-15, 0], [0, 0]]], [[-13, 0]]]
    with pytest.raises(SDEError, match="not finite where it is linearised"):
        problem.with_linearisation(True).exact_part()


def test_both_variants_share_a_kernel_and_an_unused_origin_may_be_singular():
    sde, clock = SDE({x: (1 / x - x) * dt}), Clock(1e-3, 1000)
    plain, linearised = (
        Stepper(Problem(sde, {}, {x: at}, flag), "auto", clock) for at, flag in ((0, False), (1, True))
    )
    assert plain.kernel is linearised.kernel
    for stepper in (plain, linearised):
        end = stepper.advance(Ensemble.start(stepper.kernel, np.full((1, 1), 2.0), 0, np.arange(1)), 1000)
        assert end.samples[0, 0, 0] == pytest.approx(np.sqrt(1 + 3 * np.exp(-2)), rel=1e-6)


def test_a_case_that_is_seldom_met_is_still_in_the_flow():
    rare = sp.Piecewise((y, sp.And(*(x > j * y + 50 for j in range(12)))), (0, True))
    options = {"step": 0.1, "steps": 1, "about": {x: 100, y: 1}}
    assert integrate(SDE({x: rare * dt, y: dt}), {}, {x: 100, y: 2}, **options)["x"][0, 1] == pytest.approx(100.205)


def test_the_weak_scheme_draws_no_areas_and_keeps_the_moments():
    sde = SDE({x: -x * dt + dV, y: -y * dt + x * dW}, [dV, dW])
    assert not Stepper(Problem(sde, {}), "exp-midpoint-weak", Clock(0.01)).kernel.area_pairs
    options = {"step": 0.01, "steps": 2000, "sample_every": 100, "trajectories": 4000, "scheme": "exp-midpoint-weak"}
    assert_mean((integrate(sde, {}, {x: 0, y: 0}, **options)["y"][:, 6:] ** 2).mean(axis=1), 0.25, 0.05)


def test_a_negative_root_is_told_from_divergence():
    sde = SDE({x: k * x * dt + f * dt, y: sp.sqrt(x) * dt})
    stepper = Stepper(Problem(sde, {k: [0, 9, -0.5], f: [-1, 0, 0]}), "euler", Clock(1.0, 500))
    ensemble = Ensemble.start(stepper.kernel, np.tile([2.5, 0], (3, 1)), 0, np.arange(3), np.arange(3))
    stepper.advance(ensemble, 1000)
    assert ensemble.alive.tolist() == [False, False, True]
    assert ensemble.undefined.tolist() == [True, False, False]
    with pytest.raises(SDEError, match=r"undefined before t = 14, by the root .* Max\(x, 0\)"):
        integrate(sde, {k: 0, f: -1}, {x: 2.5, y: 0}, step=1.0, steps=500, scheme="euler", start=10)


class Ramp:
    def __call__(self, times):
        return 0 * times

    def average(self, edges):
        return (edges[1:] + edges[:-1]) / 2


@pytest.mark.parametrize(
    ("value", "area"),
    [
        (sp.Integer(2), 4),
        (sp.pi + sp.I * sp.Rational(1, 2), 2 * math.pi + 1j),
        ([Fraction(1, 4)], 0.5),
        (lambda s: 1 if s < 6 else 0, 1),
        (math.exp, math.exp(7) - math.exp(5)),
        (lambda s: np.linalg.norm(s), 12),
        (lambda s: sp.Integer(3), 6),
        (Ramp(), 12),
    ],
)
def test_values_in_any_form_under_any_name_from_any_start(value, area):
    state, omega, given = sp.Symbol("x_{1}"), sp.Symbol("omega", real=True), sp.Dummy("re of a drive")
    sde = SDE({state: given * dt, omega: t * dt})
    found = integrate(sde, {given: value}, {state: sp.I, omega: sp.Rational(1, 2)}, step=0.01, steps=200, start=5)
    assert found["x_{1}"][0, -1] == pytest.approx(1j + area, rel=1e-5)
    assert found["omega"][0, -1] == pytest.approx(12.5)
