"""What happens late, briefly, or at one point of a sweep is found, and the step and the samples suit it."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad

import hoomsde
from hoomsde import SDE, HoomsdeWarning, dt, t
from hoomsde.planning import sampling
from hoomsde.planning import step as step_choice

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::hoomsde.HoomsdeWarning")]

x, v, dW, width, push = sp.symbols("x v dW width push", real=True)
z = sp.Symbol("z")


def own(equations, values=None, initial=None, model=None, **run):
    start = dict.fromkeys(equations, 0) | (initial or {})
    run = {"trajectories": 2048, "seed": 3} | run
    sde = SDE(equations, [dW], calculus=run.pop("calculus", "ito"))
    return hoomsde.custom(sde, values or {}, start, run=run, output={"spectra": []}, model=model, modes=[])


def square(begin, length):
    return sp.Piecewise((1 / length, (t > begin) & (t < begin + length)), (0, True))


def assert_mean_square(result, expected):
    found, error = result["mean_square/x"][-1], result["mean_square/x_stderr"][-1]
    assert abs(found - expected) < 4 * error < 0.2 * expected


@pytest.mark.parametrize("model", ["nonlinear", "linear"])
@pytest.mark.parametrize(
    "kick",
    [
        square(731.0417, 0.002),
        sp.exp(-(((t - 731.0417) / 0.002) ** 2)) / (0.002 * sp.sqrt(sp.pi)),
        (sp.Heaviside(t - 731.0417) - sp.Heaviside(t - 731.0437)) / 0.002,
    ],
    ids=["square", "Gaussian", "two edges"],
)
def test_a_kick_too_narrow_for_any_scan_delivers_its_area(kick, model):
    setup = own({x: (kick - x / 100) * dt + 1e-9 * dW}, duration=800, trajectories=2, model={"name": model})
    assert hoomsde.run(setup).mean["x"][-1] == pytest.approx(np.exp(-0.689583), rel=1e-4)


def test_a_kick_between_given_steps_delivers_its_area():
    setup = own({x: square(3.03, 0.25) * dt}, duration=10, step=0.01, trajectories=1, model={"noise": "none"})
    assert hoomsde.run(setup).mean["x"][-1] == pytest.approx(1, rel=1e-9)


def test_every_point_of_a_sweep_has_its_own_kick_found():
    widths = [2, 1, 0.004, *np.linspace(0.5, 1, 17)]
    setup = own({x: square(20.13, width) * dt + 1e-9 * dW}, {width: 1}, duration=40, trajectories=2)
    with pytest.warns(HoomsdeWarning, match="settled"):
        grid = hoomsde.sweep(setup.replace({"run.settle": 0}), {"values.width": widths})
    assert grid["mean/x"][:, -1] == pytest.approx(1, rel=1e-6)


def test_a_burst_of_noise_delivers_its_variance():
    assert_mean_square(hoomsde.run(own({x: square(41.37, 0.02) * dW}, duration=60, sample_interval=20)), 50)


def test_a_burst_given_as_a_function_delivers_its_variance():
    setup = own({x: push * dW}, {push: lambda time: 2.0 * (abs(time - 7.31) < 0.033)}, duration=10, trajectories=2**15)
    found = hoomsde.run(setup)
    assert abs(found["mean_square/x"][-1] - 4 * 0.066) < 4 * found["mean_square/x_stderr"][-1] < 0.01


def test_noise_that_is_chopped_in_step_with_the_samples_keeps_its_power():
    assert_mean_square(hoomsde.run(own({x: sp.sin(16 * sp.pi * t) * dW}, duration=4, sample_interval=0.5)), 2)


def test_a_case_that_time_switches_off_is_not_evaluated():
    side = sp.Piecewise((sp.log(x) - sp.log(x / 2), t > 1.503), (1, True)) * dt
    setup = own({x: side}, initial={x: -1}, duration=3, trajectories=1, model={"noise": "none"})
    assert hoomsde.run(setup).mean["x"][-1] == pytest.approx(0.503 + 1.497 * np.log(2), rel=1e-6)


def test_a_step_is_not_accepted_because_its_half_fails_too():
    result = hoomsde.run(own({x: -40 * x**3 * dt + dW}, duration=300, trajectories=1024))
    moments = [quad(lambda y, n=n: y**n * np.exp(-20 * y**4), -3, 3)[0] for n in (0, 2)]
    assert result["remaining"][-1] == 1024
    assert_mean_square(result, moments[1] / moments[0])


def test_a_true_blow_up_is_not_blamed_on_the_step():
    with pytest.warns(HoomsdeWarning, match="diverged") as caught:
        result = hoomsde.run(own({x: x**2 * dt + dW / 1000}, initial={x: 1}, duration=3, trajectories=8))
    assert len(caught) == 1
    assert result["escape/time"] == pytest.approx(1, abs=0.03)


QUENCH = {x: v * dt, v: (-x - v - sp.Heaviside(t - 4900) * 50 * x**3) * dt + dW}


def test_a_late_quench_shortens_the_step_whatever_the_size_of_the_ensemble(monkeypatch, capsys):
    monkeypatch.setattr(step_choice.StepJudge._tried, "__defaults__", (step_choice._MEASURED, 0.002))
    few = hoomsde.run(own(QUENCH, duration=5000, trajectories=2), progress=True)
    assert "proved too long for the whole run" in capsys.readouterr().err
    many = hoomsde.run(own(QUENCH, duration=5000, trajectories=256))
    assert many["remaining"][-1] == 256
    assert np.array_equal(many["trajectories/x"][:2], few["trajectories/x"])


def test_a_run_too_long_to_be_watched_says_so(monkeypatch):
    monkeypatch.setattr(step_choice.StepJudge._tried, "__defaults__", (step_choice._MEASURED, 1e-5))
    monkeypatch.setattr(step_choice, "_WATCH_SECONDS", 1e-5)
    with pytest.warns(HoomsdeWarning) as caught:
        hoomsde.run(own(QUENCH, duration=5000, trajectories=8))
    assert any("checked only up to" in str(each.message) for each in caught)


def test_phase_noise_keeps_the_modulus_at_a_long_step():
    side = -sp.I * z * dt + sp.I * z * dW / 2
    result = hoomsde.run(own({z: side}, initial={z: 1}, duration=1000, trajectories=64, calculus="stratonovich"))
    assert result.setup.run.step > 5e-3
    assert result["mean_square/z"][-1] == pytest.approx(1, abs=5e-3)


def train(**run):
    drive = {"shape": "square", "start": 1, "stop": 3, "alpha": 5, "repeat": 1000, "period": 16}
    system = {"omega_m": 1, "gamma_m": 0.1, "kappa": 2, "g0": 0}
    return hoomsde.setup(system=system, drive=drive, run={"duration": 16000, "trajectories": 8, "seed": 1} | run)


def test_chosen_samples_go_evenly_round_a_train():
    assert hoomsde.run(train()).occupation("a", settled=True)[0] == pytest.approx(25 * (1 + np.exp(-2)) / 16, rel=0.01)


def test_given_samples_that_lock_to_a_train_are_warned_of():
    with pytest.warns(HoomsdeWarning, match="a period of the drive at the same phases"):
        hoomsde.run(train(sample_interval=4))


@pytest.mark.parametrize("force", [sp.cos(2 * sp.pi * t), push], ids=["formula", "function"])
def test_chosen_samples_go_evenly_round_a_periodic_coefficient(force, monkeypatch):
    monkeypatch.setitem(sampling.MOST_SAMPLES, "paths", 2000)  # one to a period
    values = {push: lambda time: np.cos(2 * np.pi * time)}
    setup = own({x: 20 * (force - x) * dt + 1e-6 * dW}, values, duration=2000, trajectories=2)
    assert hoomsde.run(setup)["settled/x"] == pytest.approx(0.5 / (1 + (np.pi / 10) ** 2), rel=0.01)


def ring_down(**run):
    system = {"omega_m": 1, "gamma_m": 1e-4, "kappa": 1, "g0": 0}
    drive = {"shape": "square", "start": 3, "stop": 4, "alpha": 1}
    run = {"duration": 20000} | run
    return hoomsde.setup(system=system, drive=drive, run=run, model={"noise": "none"}, output={"snapshots": [5.25]})


def test_chosen_samples_meet_a_snapshot():
    result = hoomsde.run(ring_down())
    assert result["snapshots/time"] == pytest.approx([5.25])
    assert abs(result["snapshots/a"][0, 0]) == pytest.approx(2 * (1 - np.exp(-0.5)) * np.exp(-0.625), rel=1e-3)


def test_a_snapshot_that_given_samples_move_is_warned_of():
    with pytest.warns(HoomsdeWarning, match="snapshot at t = 5.25 is taken at the nearest sample, t = 4,"):
        hoomsde.run(ring_down(sample_interval=4))


@pytest.mark.parametrize("over", [{"system.detuning": [-1, 1]}, {"model.name": ["linear"], "system.detuning": [-1, 1]}])
def test_each_point_of_a_sweep_keeps_its_own_warnings(over, tmp_path):
    setup = hoomsde.setup("warm", run={"duration": 300, "trajectories": 8, "seed": 1})
    with pytest.warns(HoomsdeWarning):
        hoomsde.sweep(setup, over, tmp_path / "grid.h5")
    grid = hoomsde.open_result(tmp_path / "grid.h5")
    first = (0,) * (len(over) - 1)
    assert ["unstable" in " ".join(grid.point(*first, k).warnings) for k in range(2)] == [False, True]


def test_a_pulse_that_empties_a_state_just_before_the_end_leaves_the_right_remainder():
    setup = own({x: -3 * square(398.7, 0.05) * x * dt + 1e-6 * dW}, initial={x: 1}, duration=400, trajectories=2)
    assert hoomsde.run(setup).mean["x"][-1] == pytest.approx(np.exp(-3), rel=0.01)
