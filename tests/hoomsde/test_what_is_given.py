"""Symbols' assumptions, stored and random functions, arrays of starts, and the advice on a plain scheme."""

import numpy as np
import pytest
import sympy as sp

import hoomsde
from hoomsde import SDE, HoomsdeWarning, InputError, dt
from integrators import SDEError

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error", "ignore:The run has not settled")]

x, f, dW = sp.symbols("x f dW", real=True)
z, c = sp.symbols("z c")
p = sp.Symbol("p", positive=True)
STORED = "stored as samples"


def own(equations, initial, values=None, **run):
    noises = [dW] if any(side.has(dW) for side in equations.values()) else []
    output = {"spectra": [], "keep": "all"}
    return hoomsde.custom(
        SDE(equations, noises), values or {}, initial, run={"duration": 2, "seed": 1} | run, output=output
    )


@pytest.mark.parametrize("assumption", ["positive", "nonnegative", "negative", "integer"])
def test_a_state_that_breaks_its_declaration_stops_the_run(assumption):
    state = sp.Symbol("x", **{assumption: True})
    with pytest.raises(InputError, match=r"x is declared .* a trajectory reached .* real=True"):
        hoomsde.run(own({state: -state * dt + dW}, {state: -1 if state.is_negative else 1}))


def test_a_random_start_must_keep_it_too():
    with pytest.raises(InputError, match="p is declared not negative"):
        hoomsde.run(own({p: p * dW}, {p: 0.1 + dW}))


def test_states_that_keep_their_sign_run():
    growth = hoomsde.run(own({p: p * dt + p * dW / 2}, {p: 1}, trajectories=2000))
    assert abs(growth.mean["p"][-1] - np.e**2) < 3 * growth.mean["p_stderr"][-1]
    hoomsde.run(own({p: (10 - p) * dt + dW}, {p: 10}))


def test_a_step_that_overshoots_zero_is_not_blamed_on_the_declaration():
    with pytest.warns(HoomsdeWarning, match="biased"):
        result = hoomsde.run(own({p: p * dW}, {p: 1}, scheme="euler", step=0.5))
    assert result.trajectories["p"].min() < 0


def test_a_clip_that_sympy_dropped_is_named():
    with pytest.warns(HoomsdeWarning) as said:
        hoomsde.run(own({p: (0.01 - p) * dt + sp.sqrt(sp.Max(p, 0)) * dW}, {p: 0.01}, step=0.01))
    assert any("drops such a clip from p" in str(warning.message) for warning in said)


@pytest.mark.parametrize(
    ("assumption", "value"),
    [("integer", 2.5), ("even", 3), ("odd", 2), ("positive", -1), ("positive", lambda t: 1 - 2 * (abs(t - 1) < 1e-3))],
)
def test_a_value_that_breaks_its_declaration_is_refused(assumption, value):
    k = sp.Symbol("k", **{assumption: True})
    with pytest.raises(SDEError, match="k is declared"):
        hoomsde.run(own({x: k * dt}, {x: 0}, {k: value}))


def test_zero_for_a_positive_coefficient_is_warned_of():
    with pytest.warns(HoomsdeWarning, match="p is declared positive, but its value is 0"):
        hoomsde.run(own({x: (p - x) * dt}, {x: 1}, {p: 0}))


def test_a_start_takes_the_principal_root():
    result = hoomsde.run(own({z: -z * dt}, {z: sp.sqrt(1 - c)}, {c: 5}))
    assert result.mean["z"][0] == pytest.approx(2j)


def test_a_stored_coefficient_serves_only_where_it_was_sampled(tmp_path):
    hoomsde.run(own({x: f * dt}, {x: 0}, {f: np.cos}, start=1), tmp_path / "short.h5")
    stored = hoomsde.open_result(tmp_path / "short.h5").setup
    for changes in {"run.duration": 3}, {"run.start": 0.5}, {"run.start": 1.5}:
        with pytest.raises(InputError, match=STORED):
            hoomsde.run(stored.replace(changes), tmp_path / "other.h5", resume=True)
    with pytest.raises(InputError, match=STORED):
        hoomsde.sweep(stored, {"run.duration": [2, 4]})
    within = hoomsde.run(stored.replace({"run.start": 2, "run.duration": 1, "run.settle": None}))
    assert within.mean["x"][-1] == pytest.approx(np.sin(3) - np.sin(2), rel=1e-5)


@pytest.mark.parametrize(
    ("train", "changes"),
    [({}, {"run.duration": 30}), ({"repeat": 2, "period": 5}, {"drive.period": 4}), ({}, {"output.mode.0.stop": 9})],
)
def test_a_stored_drive_or_mode_serves_only_where_it_was_sampled(train, changes):
    mode = {"name": "pulse", "function": np.cos, "start": 1, "stop": 5}
    run, output = {"duration": 10, "trajectories": 8}, {"spectra": [], "mode": [mode]}
    stored = hoomsde.run(hoomsde.setup("warm", drive={"function": np.sin} | train, run=run, output=output)).setup
    hoomsde.run(stored)
    with pytest.raises(InputError, match=STORED):
        hoomsde.run(stored.replace(changes))


def test_a_random_function_is_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match="as random numbers do"):
        hoomsde.run(own({x: f * dt}, {x: 0}, {f: lambda t: rng.normal(size=np.shape(t))}))


def test_each_trajectory_takes_its_own_start(tmp_path):
    starts = np.random.default_rng(0).normal(size=3000)
    setup = own({x: -x * dt, z: 1j * z * dt}, {x: list(starts), z: 1j * starts}, sample_interval=1)
    result = hoomsde.run(setup, tmp_path / "starts.h5")
    np.testing.assert_allclose(result.trajectories["x"][:, -1], starts * np.exp(-2))
    assert result.variance("z")[-1] == pytest.approx(starts.var(ddof=1))

    stored = hoomsde.open_result(tmp_path / "starts.h5").setup
    assert np.array_equal(hoomsde.run(stored).trajectories["z"], result.trajectories["z"])
    hoomsde.run(stored, tmp_path / "starts.h5", resume=True)
    starts[1500] += 1
    other = own({x: -x * dt, z: 1j * z * dt}, {x: starts, z: 1j * starts}, sample_interval=1)
    with pytest.raises(InputError, match="different run"):
        hoomsde.run(other, tmp_path / "starts.h5", resume=True)


def test_listed_starts_leave_the_noise_alone_and_serve_every_point():
    equations, over = {x: -f * x * dt + dW}, {"values.f": [1, 2, 3]}
    same = hoomsde.sweep(own(equations, {x: 0}, {f: 1}, trajectories=3, step=0.01), over)
    listed = hoomsde.sweep(own(equations, {x: [5, 6, 7]}, {f: 1}, step=0.01), over)
    difference = (listed["trajectories/x"] - same["trajectories/x"])[..., -1]
    np.testing.assert_allclose(difference, np.outer(np.exp([-2, -4, -6]), [5, 6, 7]))


@pytest.mark.parametrize(
    ("initial", "message"),
    [
        ({x: [1, 2], f: 0}, "2 values, but run.trajectories = 3"),
        ({x: [1, 2], f: [1, 2, 3]}, "share one length"),
        ({x: [[1, 2]], f: 0}, "flat array"),
    ],
)
def test_arrays_of_the_wrong_shape_are_refused(initial, message):
    with pytest.raises(InputError, match=message):
        hoomsde.run(own({x: dW, f: x * dt}, initial, trajectories=3))


def test_plain_euler_names_its_exponential_variant():
    system = {"omega_m": 1, "gamma_m": 1e-6, "kappa": 1, "g0": 1e-5}
    setup = hoomsde.setup(
        system=system, drive={"alpha": 1}, run={"duration": 3000, "scheme": "euler"}, output={"spectra": []}
    )
    with pytest.raises(HoomsdeWarning, match=r'run\.scheme = "exp-euler"'):  # before the long run begins
        hoomsde.run(setup)
