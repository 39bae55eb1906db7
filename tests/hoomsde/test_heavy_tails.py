"""Warnings that rare trajectories carry a moment, and their absence where tails are light."""

import numpy as np
import pytest
import sympy as sp

import hoomsde
from hoomsde import SDE, dt
from hoomsde.models import build_model
from hoomsde.planning import heavy_tails, outcome

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hoomsde.HoomsdeWarning")]

x, dW, pull, push, sigma = sp.symbols("x dW pull push sigma", real=True)
z, dZ = sp.symbols("z dZ")

GEOMETRIC = SDE({x: (push - pull * x) * dt + sigma * x * dW}, [dW])
STUDENT = SDE({x: -pull * x * dt + sp.sqrt(1 + x**2) * dW}, [dW])
"""Its stationary density is (1 + x²)^(−1 − pull)."""
LIGHT = {
    "gaussian": (SDE({x: -x * dt + dW}, [dW]), {x: 0}),
    "exponential": (SDE({x: (1 - x) * dt + sp.sqrt(2 * sp.Max(x, 0)) * dW}, [dW]), {x: 1}),
    "bistable": (SDE({x: -4 * x * (x - 1) * (x - 2) * dt + 0.8 * dW}, [dW]), {x: 0}),
    "lasing": (SDE({z: (1 - z * sp.conjugate(z)) * z * dt + 1e-3 * dZ}, [dZ]), {z: 0}),
    "mildly multiplied": (SDE({x: (1 - x) * dt + 0.4 * x * dW}, [dW]), {x: 1}),
}


def own(sde, values, initial, trajectories=256, seed=1, duration=10):
    run = {"duration": duration, "trajectories": trajectories, "seed": seed}
    return hoomsde.custom(sde, values, initial, run=run, output={"spectra": []})


def warns(setup):
    return any("heavy tails" in said for said in hoomsde.run(setup).warnings)


@pytest.mark.parametrize(("start", "trajectories"), [(1, 16), (1e-12, 256), (1e12, 2048)])
def test_geometric_brownian_motion_is_warned_of(start, trajectories):
    assert warns(own(GEOMETRIC, {push: 0, pull: 0, sigma: 1}, {x: start}, trajectories))


def test_a_power_law_is_warned_of_unless_it_is_steep():
    assert warns(own(STUDENT, {pull: 0.25}, {x: 0}, 1024, duration=30))
    assert not warns(own(STUDENT, {pull: 4}, {x: 0}, 1024))


@pytest.mark.parametrize("kind", LIGHT)
def test_light_tails_are_not(kind):
    sde, initial = LIGHT[kind]
    assert not any(warns(own(sde, {}, initial, count, seed=count)) for count in (2, 5, 32, 256))


def test_the_exact_variance_is_that_of_the_log_normal():
    setup = own(GEOMETRIC, {push: 0, pull: 20, sigma: 0.5}, {x: 3})
    exact = heavy_tails._exact_variances(build_model([setup]), 10)["x"]
    assert exact == pytest.approx(9 * np.exp(-400) * np.expm1(2.5), rel=1e-6, abs=0)


def test_a_sweep_is_judged_at_each_point(monkeypatch):
    findings = []

    def recording(*arguments):
        findings.extend(heavy_tails.review_tails(*arguments))
        return findings

    monkeypatch.setattr(outcome, "review_tails", recording)
    hoomsde.sweep(own(GEOMETRIC, {push: 1, pull: 1, sigma: 1}, {x: 1}), {"values.sigma": [0.1, 2, 0.3, 1.7]})
    assert [points.tolist() for _, points in findings] == [[1, 3]]
