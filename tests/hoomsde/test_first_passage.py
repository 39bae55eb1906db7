"""Escape times against closed forms and quadrature, and the threshold that is chosen where none is given."""

import warnings

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.special import erf

import hoomsde
from hoomsde import SDE, dt, t
from integrators.stepping import loaded_maps

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error", "ignore:.*passed run.threshold")]

x, y, dW, s, f = sp.symbols("x y dW s f", real=True)
z, dZ = sp.symbols("z dZ")
BIAS = 0.01
QUIET = {"spectra": [], "keep": 0}


def own(equations, initial, values=None, model=None, **run):
    noises = [noise for noise in (dW, dZ) if any(side.has(noise) for side in equations.values())]
    run = {"trajectories": 20_000, "seed": 3} | run
    return hoomsde.custom(SDE(equations, noises), values or {}, initial, run=run, output=QUIET, model=model, modes=[])


def agrees(times, expected):
    return abs(times.mean() - expected) < BIAS * expected + 3 * times.std() / np.sqrt(len(times))


def escapes(setup):
    result = hoomsde.run(setup)
    assert result["remaining"][-1] == 0
    return result["escape/time"]


def relaxing_time(b):
    """Of dx = −x dt + dW, from 0 to ±b."""
    return quad(lambda u: np.sqrt(np.pi) * np.exp(u**2) * erf(u), 0, b)[0]


def thermal_time(b):
    """Of dz = −z dt + dZ, from 0 to |z| = b."""
    return quad(lambda u: np.expm1(2 * u**2) / u, 0, b)[0]


@pytest.mark.parametrize("scheme", ["auto", "euler", "exp-euler", "milstein", "split-exact", "exact"])
def test_every_scheme_gives_the_time_over_a_barrier(scheme):
    model = {"name": "linear"} if scheme == "exact" else None
    setup = own({x: -x * dt + dW}, {x: 0}, model=model, duration=200, threshold=1.5, scheme=scheme, trajectories=8000)
    assert agrees(escapes(setup), relaxing_time(1.5))


def test_looking_only_at_the_steps_is_rejected(monkeypatch):
    monkeypatch.setattr("hoomsde.planning.plan.plan_passage", lambda *_: None)
    setup = own({x: -x * dt + dW}, {x: 0}, duration=300, threshold=1.5, step=0.02)
    assert not agrees(escapes(setup), relaxing_time(1.5))


@pytest.mark.parametrize("looped", [False, True])
def test_a_fast_turning_mode_takes_exact_steps_far_longer_than_its_period(looped, monkeypatch):
    if looped:
        monkeypatch.setattr(loaded_maps, "_MOST_IN_KERNEL", 0)
    setup = own({z: (-1 - 1e6j) * z * dt + dZ}, {z: 0}, model={"name": "linear"}, duration=100, threshold=1.2)
    result = hoomsde.run(setup)
    assert result.setup.run.step > 1e-3
    assert agrees(result["escape/time"], thermal_time(1.2))


def test_noise_that_depends_on_the_state():
    """ln x is Brownian with a drift of 1, so it takes ln 20 to rise by ln 20."""
    setup = own({x: 1.5 * x * dt + x * dW}, {x: 1}, duration=60, threshold=20)
    assert agrees(escapes(setup), np.log(20))


@pytest.mark.parametrize("model", ["nonlinear", "linear"])
def test_noise_that_depends_on_time(model):
    """In the clock t + t², this is Brownian motion, which leaves ±1 after 1 on average."""
    times = escapes(own({x: sp.sqrt(1 + 2 * t) * dW}, {x: 0}, model={"name": model}, duration=5, threshold=1))
    assert agrees(times + times**2, 1)


def test_noise_along_the_threshold_makes_no_crossing():
    setup = own({z: (-5j - 0.5) * z * dt + sp.I * z * dW}, {z: 1}, duration=1, threshold=1.02, trajectories=64)
    assert hoomsde.run(setup)["remaining"][-1] == 64


def test_noise_that_comes_through_another_variable():
    """Against a plain loop with a far shorter step."""
    equations = {x: 10 * y * dt, y: (-0.1 * x - y) * dt + 0.15 * dW}
    times = escapes(own(equations, {x: 0, y: 0}, duration=600, threshold=2, trajectories=8000))
    rng, step = np.random.default_rng(1), 0.004
    position, velocity, clock, reference = np.zeros(4000), np.zeros(4000), 0.0, []
    while len(position):
        velocity += (-0.1 * position - velocity) * step + 0.15 * np.sqrt(step) * rng.standard_normal(len(position))
        position += 10 * velocity * step
        clock += step
        inside = abs(position) < 2
        reference += [clock] * int((~inside).sum())
        position, velocity = position[inside], velocity[inside]
    error = np.hypot(times.std() / np.sqrt(len(times)), np.std(reference) / np.sqrt(len(reference)))
    assert abs(times.mean() - np.mean(reference)) < 3 * error


def test_each_point_of_a_sweep_at_a_tiny_scale():
    setup = own({x: s * dW}, {x: 0}, {s: 1e-12}, duration=20, threshold=1e-12)
    grid = hoomsde.sweep(setup, {"values.s": [1e-12, 5e-12]})
    for point, expected in enumerate([1, 1 / 25]):
        assert agrees(grid["escape/time"][grid["escape/point"].ravel() == point], expected)


def test_a_given_step_that_is_too_long_is_warned_of():
    with pytest.warns(hoomsde.HoomsdeWarning, match="escape times may be biased"):
        hoomsde.run(own({x: dW}, {x: 0}, duration=20, threshold=1, step=0.5, trajectories=8))


@pytest.mark.parametrize("threshold", [None, 2])
def test_a_results_own_setup_repeats_it(threshold):
    result = hoomsde.run(own({x: -x * dt + dW}, {x: 0}, duration=50, threshold=threshold, trajectories=32))
    again = hoomsde.run(result.setup)
    assert np.array_equal(again["escape/time"], result["escape/time"])
    assert np.array_equal(again.mean["x"], result.mean["x"])


STABLE = {
    "noise": ({x: -x * dt + s * dW}, {}),
    "late noise": ({x: -x * dt + s * sp.Heaviside(t - 7) * dW}, {}),
    "late pulse": ({x: (s * sp.exp(-((t - 7) ** 2) * 100) - x) * dt + dW}, {}),
    "function": ({x: (s * f - x) * dt + dW}, {f: lambda time: 1.0 * (abs(time - 7) < 0.2)}),
    "gain": ({x: (s * y - x) * dt, y: -y * dt + dW}, {}),
    "square": ({x: (s * y**2 - x) * dt, y: -y * dt + dW}, {}),
}


@pytest.mark.parametrize("kind", STABLE)
def test_no_stable_state_is_stopped_for_its_size(kind):
    equations, values = STABLE[kind]
    setup = own(equations, dict.fromkeys(equations, 0), values | {s: 1}, duration=10, trajectories=8)
    with warnings.catch_warnings(action="ignore"):  # of averages, which a sweep always takes
        grid = hoomsde.sweep(setup, {"values.s": [1e-12, 1e12, 1e30, 1]})
    assert (grid["summary/remaining"] == 8).all()


def test_growth_that_saturates_far_out_is_not_stopped():
    result = hoomsde.run(own({x: x * (1 - x / 1e12) * dt}, {x: 1}, duration=50, trajectories=1))
    assert result.mean["x"][-1] == pytest.approx(1e12, rel=1e-3)


@pytest.mark.parametrize("size", [1, 1e12])
def test_divergence_is_still_stopped(size):
    with pytest.warns(hoomsde.HoomsdeWarning, match="8 of 8 trajectories diverged"):
        result = hoomsde.run(own({x: x * dt + s * dW}, {x: 0}, {s: size}, duration=40, trajectories=8))
    assert np.isfinite(result.mean_square["x_stderr"]).all()
