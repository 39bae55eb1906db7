"""What is chosen, refused and warned of before a run."""

import re

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

import hoomsde

pytestmark = pytest.mark.slow


def oscillator(**run):
    system = {"omega_m": 1, "gamma_m": 0.05, "kappa": 1, "g0": 0, "n_thermal": 10}
    run = {"duration": 400, "trajectories": 512, "seed": 1} | run
    return hoomsde.setup(system=system, run=run, output={"spectra": []})


def suggested_step(message):
    return float(re.search(r"Use run.step = ([\d.e-]*\d)", str(message))[1])


def test_a_step_that_makes_euler_unstable_is_refused_naming_one_that_works():
    with pytest.raises(hoomsde.InputError, match=r'itself unstable.*scheme = "auto"') as refusal:
        hoomsde.run(oscillator(scheme="euler", step=0.1))
    result = hoomsde.run(oscillator(scheme="euler", step=suggested_step(refusal.value), trajectories=64))
    phonons, error = result.occupation("b", settled=True)
    assert not result.warnings
    assert abs(phonons - 10) < 4 * error


def test_a_biased_step_is_warned_of_with_the_size_of_its_bias():
    with pytest.warns(hoomsde.HoomsdeWarning, match="biased.* 20%"):
        result = hoomsde.run(oscillator(scheme="euler", step=0.01, settle=200))
    assert result["settled/b"] == pytest.approx(10.5 / 0.8, abs=4 * result["settled/b_stderr"])
    with pytest.warns(hoomsde.HoomsdeWarning, match="biased"):
        hoomsde.run(oscillator(step=2, trajectories=8))


def test_a_step_that_a_limit_cycle_outgrows_is_warned_of_afterwards():
    changes = {"system.g0": 1e-3, "system.detuning": 1, "system.gamma_m": 1e-3, "drive.alpha": 500}
    with pytest.warns(hoomsde.HoomsdeWarning, match="run.step"):
        hoomsde.run(oscillator(step=0.125, duration=2000, trajectories=8).replace(changes))


def device(kappa, quality, detuning, width=None, shift=None):
    """Weakly coupled, with a given dressed linewidth, or a given static shift in cavity linewidths."""
    g0, kerr = 1e-5, 2e-10 / (1 + 0.25 / quality**2)
    cooling = kappa / ((detuning + 1) ** 2 + kappa**2 / 4) - kappa / ((detuning - 1) ** 2 + kappa**2 / 4)
    photons = shift * kappa / kerr if shift else (width - 1 / quality) / cooling / g0**2
    system = {"omega_m": 1, "q_m": quality, "kappa": kappa, "g0": g0, "detuning": detuning - kerr * photons}
    alpha = np.sqrt(photons * (kappa**2 / 4 + detuning**2))
    return hoomsde.setup(system=system | {"n_thermal": 1000}, drive={"alpha": alpha}), np.sqrt(photons) * g0


@pytest.mark.parametrize(
    ("kappa", "quality", "detuning", "strength"),
    [
        (0.01, 1e6, -1, {"width": 1e-3}),
        (0.3, 1e4, -1, {"width": 1e-2}),
        (30, 1e2, -15, {"width": 2e-2}),
        (0.02, 1e5, -1.5, {"shift": 8}),
    ],
)
def test_the_chosen_step_gives_the_phonon_number_and_linewidth_of_linear_theory(kappa, quality, detuning, strength):
    setup, g = device(kappa, quality, detuning, **strength)
    gamma = 1 / quality
    drift = [
        [-kappa / 2, -detuning, 0, 0],
        [detuning, -kappa / 2, 2 * g, 0],
        [0, 0, -gamma / 2, 1],
        [2 * g, 0, -1, -gamma / 2],
    ]
    covariance = solve_continuous_lyapunov(drift, -np.diag([kappa / 2] * 2 + [gamma * 1000.5] * 2))
    lines = np.linalg.eigvals(drift)
    line = lines[np.argmax(lines.real)]
    run = {"duration": round(-70 / line.real), "trajectories": 64, "seed": 1}
    result = hoomsde.run(setup.replace({f"run.{key}": value for key, value in run.items()} | {"output.spectra": ["b"]}))
    phonons, error = result.occupation("b", settled=True, coherent=False)
    exact = (covariance[2, 2] + covariance[3, 3] - 1) / 2
    assert abs(phonons - exact) < 4 * error < 0.2 * exact
    fit = hoomsde.fit_line(result, center=-abs(line.imag), span=-8 * line.real)
    assert abs(fit.width + 2 * line.real) < 4 * fit.width_stderr < -0.5 * line.real


def test_a_given_step_is_kept_or_shortened_to_divide_the_sample_interval():
    assert hoomsde.run(oscillator(step=0.032, trajectories=2)).setup.run.step == pytest.approx(0.032)
    run = hoomsde.run(oscillator(step=0.03, sample_interval=0.1, trajectories=2)).setup.run
    assert (run.step, run.sample_interval) == pytest.approx((0.025, 0.1))
    with pytest.warns(hoomsde.HoomsdeWarning, match="sample_interval is shortened"):
        assert hoomsde.run(oscillator(sample_interval=0.7, trajectories=2)).time[-1] == 400


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"run.duration": None}, "run.duration is missing"),
        ({"output.spectra": ["ab"]}, 'no "ab". It has a, b, a_out, x'),
        ({"output.spectra": ["b"], "run.settle": 399.9}, "too short for spectra"),
        ({"output.keep": "all", "run.trajectories": 10**9}, r"needs about [\d.]+ TB of memory"),
        ({"run.duration": 1e9, "run.trajectories": 10**10, "run.sample_interval": 1e7}, "core-years"),
        ({"run.duration": 1e12, "output.spectra": ["b"]}, "samples, and the limit"),
        ({"run.threshold": 1, "drive.alpha": 100}, r"\|a\| starts at"),
        ({"system.detuning": 1e15}, "steps of .*, and the limit"),
        ({"model.name": "ho41", "system.n_thermal": 1e9}, "lower order"),
        ({"output.spectrogram": 0.01}, "spans 0 samples"),
    ],
)
def test_what_cannot_be_run_is_refused_with_the_cause(changes, message):
    with pytest.raises(hoomsde.InputError, match=message):
        hoomsde.run(oscillator().replace(changes))


def test_one_noisy_trajectory_announces_that_it_has_no_errors():
    with pytest.warns(hoomsde.HoomsdeWarning, match="errors of its means are NaN"):
        result = hoomsde.run(oscillator(trajectories=1).replace({"output.spectra": ["a_out"]}))
    spoilt = {path for path, dataset in result.datasets.items() if np.isnan(dataset.values).any()}
    assert spoilt
    assert all(path.endswith("_stderr") and not path.startswith("spectra") for path in spoilt)


def test_check_measures_the_step_error_and_agrees_with_sdeint():
    with pytest.warns(hoomsde.HoomsdeWarning, match="biased"):
        coarse = hoomsde.check(oscillator(scheme="euler", step=0.005, duration=1000))
    exact_change = (1 - 0.0025 / 0.05) / (1 - 0.005 / 0.05) - 1
    assert coarse.errors["b"].variance == pytest.approx(exact_change, abs=4 * coarse.errors["b"].variance_stderr)
    assert "too long" in coarse.verdict
    assert coarse.sdeint_difference < 1e-12
    pulsed = {"system.g0": 0.01, "drive.shape": "gaussian", "drive.center": 200, "drive.sigma": 3, "drive.alpha": 10}
    fine = hoomsde.check(oscillator().replace(pulsed))
    assert "fine" in fine.verdict
    assert 0 < fine.errors["b"].path < 0.01
    assert fine.sdeint_difference < 1e-12


def test_heating_by_the_vacuum_is_warned_of_at_its_true_size():
    changes = {"system.g0": 0.1, "system.gamma_m": 0.01, "system.n_thermal": 0}
    with pytest.warns(hoomsde.HoomsdeWarning, match="adds up to 0.25 phonons"):
        result = hoomsde.run(oscillator(duration=2000, settle=500).replace(changes))
    phonons, error = result.occupation("b", settled=True)
    assert abs(phonons - 0.25) < 4 * error + 0.02 < 0.1


def test_averages_that_start_too_early_are_warned_of_in_a_sweep_and_on_asking():
    slow = oscillator(trajectories=8).replace({"system.g0": 1e-3, "system.gamma_m": 1e-4, "drive.alpha": 20})
    with pytest.warns(hoomsde.HoomsdeWarning, match="not settled"):
        hoomsde.sweep(slow, {"system.detuning": [-1, 1]})
    result = hoomsde.run(slow.replace({"system.detuning": -1}))
    assert not result.warnings
    with pytest.warns(hoomsde.HoomsdeWarning, match="not settled"):
        result.occupation("b", settled=True)
