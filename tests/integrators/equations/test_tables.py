"""Tables in equations, against the functions that they tabulate."""

import pickle

import numpy as np
import pytest
import sympy as sp

from integrators import SDE, SDEError, dt, integrate
from integrators.equations.problem import Problem
from integrators.equations.tables import Table, Tabulated
from integrators.stepping.ensemble import Clock, Ensemble
from integrators.stepping.stepper import Stepper

x, y, f, g, k, dW = sp.symbols("x y f g k dW", real=True)
z = sp.Symbol("z")


def equations(first, second):
    u = k * sp.Abs(z) ** 2
    sides = {z: -(first(u) + sp.I * second(u)) * z * dt + second(u) * dW / 8, y: -y * dt}
    return SDE(sides, [dW], readings={y: first(u) + second(k)})


LOOKED_UP = equations(lambda u: Tabulated(f, u), lambda u: Tabulated(g, u))
STATED = equations(lambda u: f * sp.exp(-u / k), lambda u: g * sp.cos(u / k))
SCALES = np.array([0.5, 1.0, 2.0])


def numbers(per_unit):
    u = np.arange(12 * per_unit) / per_unit
    return {"f": Table(SCALES[:, None] * np.exp(-u)), "g": Table(np.cos(u[: 10 * per_unit])), "k": per_unit}


@pytest.mark.parametrize(("per_unit", "error"), [(20, 1e-5), (800, 1e-9)])
@pytest.mark.parametrize("about", [None, {z: 1.0}])
def test_paths_and_readings_follow_the_tabulated_functions(per_unit, error, about):
    run = {"initial": {z: 1.2, y: 0}, "step": 0.01, "steps": 100, "trajectories": 3, "about": about}
    found = integrate(LOOKED_UP, numbers(per_unit), **run)
    expected = integrate(STATED, {f: SCALES, g: 1.0, k: per_unit}, **run)
    for name in ("z", "y"):
        assert found[name] == pytest.approx(expected[name], abs=error)


def test_numeric_derivatives_follow_the_tabulated_functions():
    states = np.random.default_rng(0).normal(size=(5, 3, 3)) * 0.7
    states[0] = 0
    for part in ("drift", "jacobian", "diffusion", "diffusion_jacobian"):
        found = getattr(LOOKED_UP.numeric, part)(states, numbers(400))
        expected = getattr(STATED.numeric, part)(states, {"f": SCALES, "g": 1.0, "k": 400})
        assert found == pytest.approx(expected, abs=1e-6)
    assert (LOOKED_UP.numeric.jacobian(*LOOKED_UP.numeric.probes())[:, :2, :2] != 0).any(axis=0).all()


def test_a_cubic_is_exact_and_held_beyond_its_ends_and_nan_stops_only_its_own_trajectory():
    sde, u = SDE({x: 0 * dt, y: Tabulated(f, x) * dt}), np.array([-1e60, -0.5, 0, 0.3, 4.9, 5, 5.5, 1e60, np.nan])
    problem = Problem(sde, {f: Table((np.arange(6) - 2.0) ** 3)})
    states, expected = np.column_stack([u, 0 * u]), (u[:-1].clip(0, 5) - 2) ** 3
    assert sde.numeric.drift(states, problem.values)[:-1, 1] == pytest.approx(expected)
    slopes = np.where((u >= 0) & (u < 5), 3 * (u - 2) ** 2, 0)
    assert sde.numeric.jacobian(states, problem.values)[:-1, 1, 0] == pytest.approx(slopes[:-1])
    stepper = Stepper(problem, "euler", Clock(1.0))
    ensemble = Ensemble.start(stepper.kernel, states, 0, np.arange(len(u)))
    assert stepper.advance(ensemble, 1).samples[0, 1, :8] == pytest.approx(expected)
    assert ensemble.alive.tolist() == [True] * 8 + [False]


def test_a_rebuilt_and_pickled_problem_steps_alike_and_other_tables_need_no_other_kernel():
    def end(stepper):
        ensemble = Ensemble.start(stepper.kernel, np.ones((3, 3)), 0, np.arange(3), np.arange(3))
        return stepper.advance(ensemble, 10).samples

    problem = Problem(LOOKED_UP, numbers(20), {z: 1.0})
    rebuilt = pickle.loads(pickle.dumps(problem)).for_sde(LOOKED_UP.with_integrals({}))
    first, second, other = (Stepper(p, "auto", Clock(0.01)) for p in (problem, rebuilt, Problem(LOOKED_UP, numbers(7))))
    assert np.array_equal(end(first), end(pickle.loads(pickle.dumps(second))))
    assert first.kernel.identity == other.kernel.identity


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Table([1.0, np.nan]), "finite real"),
        (lambda: Table([1j, 2]), "finite real"),
        (lambda: SDE({x: Tabulated(x, x) * dt}), "cannot name a table"),
        (lambda: SDE({x: f * Tabulated(f, x) * dt}), "can stand only"),
        (lambda: SDE({z: Tabulated(f, z) * dt}), "complex number"),
        (lambda: Problem(LOOKED_UP, numbers(5) | {"f": 1.0}), "must be a Table"),
        (lambda: Problem(LOOKED_UP, numbers(5) | {"k": Table([1, 2])}), "finite number"),
        (lambda: Problem(LOOKED_UP, numbers(5) | {"k": [1, 2]}), "share one length"),
    ],
)
def test_misuse_is_refused(attempt, message):
    with pytest.raises(SDEError, match=message):
        attempt()
