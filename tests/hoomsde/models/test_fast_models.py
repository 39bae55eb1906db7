"""`fast-cavity` and `envelope`, against closed forms, linear theory and `nonlinear`; and the advice that names them."""

import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import jv

import hoomsde
from hoomsde.models import build_model
from hoomsde.planning.quicker import quicker_keys
from hoomsde.theory import limit_cycles
from hoomsde.working_point import working_point

pytestmark = pytest.mark.slow

WIDE = {"omega_m": 1, "gamma_m": 1e-7, "kappa": 200, "g0": 0.06, "detuning": -30, "eta": 0.6, "n_thermal": 5e5}
LASER = {"omega_m": 1, "gamma_m": 4e-4, "kappa": 0.5, "g0": 2e-3, "detuning": 0.9, "n_thermal": 2}


def setup(name, system, drive, run, output=None, **tables):
    drive = drive if isinstance(drive, dict | list) else {"alpha": drive}
    model = name if isinstance(name, dict) else {"name": name}
    return hoomsde.setup(system=system, drive=drive, model=model, run={"seed": 1} | run, output=output or {}, **tables)


def slowed(factor):
    """The same cooperativity, at a Q that is higher by `factor`."""
    return LASER | {"gamma_m": 4e-4 / factor}, 8 / np.sqrt(factor)


def solved(system, alpha, times, b):
    """a and b without noise, by SciPy."""
    s = system

    def change(t, y):
        detuning = s["detuning"] + 2 * s["g0"] * y[1].real
        return (1j * detuning - s["kappa"] / 2) * y[0] - alpha(t), 1j * s["g0"] * abs(y[0]) ** 2 - (
            1j * s["omega_m"] + s["gamma_m"] / 2
        ) * y[1]

    return solve_ivp(change, times[[0, -1]], [0j, b], t_eval=times, rtol=1e-8, atol=1e-9, max_step=0.5).y


def test_harmonics_are_those_of_the_static_response_over_thermal_orbits():
    with pytest.warns(hoomsde.HoomsdeWarning, match="areas are right|not settled"):  # the light would cool it, slowly
        result = hoomsde.run(setup("fast-cavity", WIDE, 1000, {"duration": 200, "trajectories": 2048}))
    omega, theta = result["spectra/omega"], np.linspace(0, 2 * np.pi, 64, endpoint=False)
    energies, weights = np.polynomial.laguerre.laggauss(40)
    x = 2 * np.sqrt(5e5 * energies)[:, None] * np.cos(theta)
    powers = weights @ abs(np.fft.fft(np.sqrt(120) * 1000 / (100 - 1j * (-30 + 0.06 * x))) / 64) ** 2
    for n in range(1, 5):
        near = abs(abs(omega) - n) < 0.4
        area, error = (result[f"spectra/a_out{end}"][near].sum() * (omega[1] - omega[0]) for end in ("", "_stderr"))
        assert abs(area - 0.5 * 1.6 - 4 * np.pi * powers[n]) < 4 * error < 0.4 * area


def test_fast_cavity_as_a_twin_follows_nonlinear_in_four_harmonics():
    system, run = WIDE | {"gamma_m": 1e-3, "kappa": 100, "g0": 0.02}, {"duration": 60, "trajectories": 16}
    with pytest.warns(hoomsde.HoomsdeWarning):
        result = hoomsde.run(
            setup("nonlinear", system, 1000, run, {"spectra": ["a_out", "a"]}, twin={"name": "fast-cavity"})
        )
    for name in "a_out", "a":
        for n in -4, -3, -2, -1, 1, 2, 3, 4:
            near = abs(result["spectra/omega"] - n) < 0.5
            assert abs(result[f"difference/spectra/{name}"][near].sum()) < 0.05 * result[f"spectra/{name}"][near].sum()


def test_fast_cavity_has_the_back_action_and_the_vacuum_of_linear_theory():
    system = {"omega_m": 1, "gamma_m": 0.05, "kappa": 200, "g0": 0.01, "detuning": -100, "eta": 0.7, "n_port": 0.2}
    output = {"spectra": ["a_out", "a"], "efficiency": 0.8}
    s = setup("fast-cavity", system, 4e4, {"duration": 3000, "trajectories": 128, "initial": "settled"}, output)
    result, theory = hoomsde.run(s), hoomsde.theory.report(s)["occupations"]
    for name in "ab":
        error = result[f"settled_variance/{name}_stderr"]
        assert abs(result[f"settled_variance/{name}"] - 0.5 - theory[name]) < 4 * error < 0.05 * (theory[name] + 0.5)
    assert theory["b"] > 1
    expected = hoomsde.theory.spectrum(s, result["spectra/omega"])
    assert np.mean(((result["spectra/a_out"] - expected) / result["spectra/a_out_stderr"]) ** 2) < 1.3


def test_fast_cavity_follows_a_pulse_that_kicks_the_mirror():
    system = {"omega_m": 1, "gamma_m": 0.01, "kappa": 200, "g0": 1, "detuning": -20}
    pulse = {"shape": "gaussian", "center": 4, "fwhm": 1.5, "alpha": 600}
    s = setup({"name": "fast-cavity", "noise": "none"}, system, pulse, {"duration": 40})
    result = hoomsde.run(s)
    a, b = solved(system, s.drive, result["time"], 0j)
    assert abs(b).max() > 20
    assert abs(result["mean/b"] - b).max() < 2e-3 * abs(b).max()
    assert abs(result["mean/a"] - a).max() < 2e-2 * abs(a).max()


def test_fast_cavity_takes_two_mirrors_and_further_terms():
    tables = {
        "cavity": {"c": {"kappa": 300, "detuning": -50}},
        "mechanics": {"u": {"omega_m": 1, "gamma_m": 0.01, "duffing": 1e-4}, "v": {"omega_m": 1.3, "gamma_m": 0.01}},
        "coupling": [
            {"between": ["c", "u"], "g0": 2, "g2": 0.02},
            {"between": ["c", "v"], "g0": -3},
            {"between": ["u", "v"], "hopping": 0.1},
        ],
        "drive": {"alpha": 250},
        "run": {"duration": 20, "initial": "rest", "sample_interval": 0.1},
    }
    fast, whole = (
        hoomsde.run(hoomsde.setup(**tables, model={"name": name, "noise": "none"}))
        for name in ("fast-cavity", "nonlinear")
    )
    for name in "u", "v", "c", "c_out":
        gap = abs(fast[f"mean/{name}"] - whole[f"mean/{name}"])[1:]
        assert gap.max() < 0.03 * abs(whole[f"mean/{name}"]).max()


@pytest.mark.parametrize("factor", [4, 4e5])
def test_envelope_grows_and_saturates_as_theory_says_in_as_many_steps_at_any_q(factor):
    system, alpha = slowed(factor)
    s = setup("envelope", system, alpha, {"duration": 3e4 * factor, "settle": 2e4 * factor}, {"spectra": []})
    result = hoomsde.run(s)
    time, energy = result["time"], result.variance("b")
    early = (energy > 100) & (energy < 2000)
    rate = 2 * hoomsde.theory.report(s)["eigenvalues"][0][0]
    assert np.polyfit(time[early], np.log(energy[early]), 1)[0] == pytest.approx(rate, rel=0.03)
    (cycle,) = limit_cycles(s.system, alpha, 700)
    assert result["settled/b"] == pytest.approx(cycle.amplitude**2, rel=5e-3)
    n, z = np.arange(-20, 21), 4e-3 * cycle.amplitude
    photons = (alpha**2 * jv(n, z) ** 2 / (0.0625 + (0.9 + n) ** 2)).sum()
    assert abs(result["settled/a"] - 0.5 - photons) < 4 * result["settled/a_stderr"] + 0.01 * photons
    assert s.duration / result.setup.run.step < 5000


def test_envelope_follows_the_whole_fields_through_a_ramp():
    system = LASER | {"gamma_m": 4e-3}
    pulse = {"shape": "gaussian", "center": 600, "fwhm": 250, "alpha": 10, "phase": 1}
    run = {"duration": 1000, "initial": {"b": [300, 200], "a": 0}, "sample_interval": 10}
    s = setup({"name": "envelope", "noise": "none"}, system, pulse, run)
    result = hoomsde.run(s)
    a, b = solved(system, s.drive, result["time"], 300 + 200j)
    assert abs(b[-1]) > 1.3 * abs(b[0]) * np.exp(-2)
    assert (abs(result["mean/b"] - b) < 0.015 * abs(b)).all()
    assert abs(result["mean/a"] - a).max() < 0.02 * abs(a).max()


@pytest.mark.parametrize(("name", "centre"), [("a_out", -1), ("a_out", 1), ("b", -1)])
def test_envelope_has_the_lines_of_linear_theory_down_to_the_vacuum(name, centre):
    system = LASER | {"gamma_m": 4e-6, "detuning": -0.3, "eta": 0.7, "n_thermal": 0.3}
    output = {"spectra": [name], "zoom": {"center": centre, "span": 3e-4}, "efficiency": 0.9}
    s = setup("envelope", system, {"alpha": 0.25, "phase": 1}, {"duration": 3e7, "initial": "settled"}, output)
    result = hoomsde.run(s)
    expected = hoomsde.theory.spectrum(s, result["spectra/omega"], variable=name)
    misses = (result[f"spectra/{name}"] - expected) / result[f"spectra/{name}_stderr"]
    line = expected > (expected.max() + expected.min()) / 2
    assert np.mean(misses**2) < 1.4
    assert abs(misses[line].mean()) < 1
    assert expected.max() > 1.3 * expected.min()


def test_envelope_turns_with_a_tone_at_an_offset():
    system, run = LASER | {"detuning": -0.9}, {"duration": 1e4}
    model = {"name": "envelope", "noise": "none"}
    plain = hoomsde.run(setup(model, system, 8, run))
    moved = hoomsde.run(setup(model, system | {"detuning": 0}, {"alpha": 8, "offset": -0.9}, run))
    assert np.allclose(moved["mean/a"], plain["mean/a"] * np.exp(0.9j * plain["time"]))
    assert np.allclose(plain["mean/b"], working_point(plain.setup.system, 8).b)


@pytest.mark.parametrize(
    ("name", "system", "drive", "output", "words"),
    [
        ("envelope", LASER, 8, {"homodyne": [0]}, "output.homodyne"),
        ("envelope", LASER, 8, {"spectra": ["x"]}, "spectra but those of b and a_out"),
        ("envelope", LASER, 8, {"zoom": {"center": 0, "span": 0.01}}, "only near the line"),
        ("envelope", LASER, [{"alpha": 8}, {"alpha": 1, "offset": 2}], {}, "tones that beat"),
        ("envelope", LASER | {"n_port": 1}, 8, {}, "thermal photons"),
        ("envelope", WIDE, 8, {}, "fast-cavity"),
        ("fast-cavity", WIDE | {"kerr": 1e-3}, 8, {}, "kerr"),
        ("fast-cavity", WIDE | {"heating": 1, "heating_time": 1}, 8, {}, "heating of b"),
    ],
)
def test_what_a_model_cannot_hold_is_refused_by_name(name, system, drive, output, words):
    with pytest.raises(hoomsde.InputError, match=words):
        build_model([setup(name, system, drive, {"duration": 1e4}, output)])


@pytest.mark.parametrize(
    ("name", "system", "drive", "words"),
    [
        ("envelope", LASER | {"detuning": -0.9}, 60, "not slow"),
        ("envelope", LASER, {"shape": "square", "start": 100, "stop": 9000, "alpha": 8}, "kicks the mirror"),
        ("fast-cavity", LASER, 8, "too slow"),
        ("fast-cavity", WIDE | {"g0": 3}, 8, "sweeps the cavity"),
    ],
)
def test_a_failed_condition_is_named(name, system, drive, words):
    (doubt,) = build_model([setup(name, system, drive, {"duration": 1e4})]).doubts
    assert words in doubt


@pytest.mark.parametrize(
    ("system", "alpha", "duration", "output", "expected"),
    [
        (*slowed(1000), 3e7, {"spectra": []}, {"model": {"name": "envelope"}}),
        (WIDE | {"kappa": 1e4, "g0": 3}, 1e3, 1e3, {}, {"model": {"name": "fast-cavity"}}),
        (LASER | {"detuning": -1}, 8, 1e4 * 100, {}, {"model": {"name": "linear"}}),
        (*slowed(1000), 3e7, {"homodyne": [0]}, None),
    ],
)
def test_the_advice_names_a_model_that_holds(system, alpha, duration, output, expected):
    advice = quicker_keys(setup("nonlinear", system, alpha, {"duration": duration}, output), 100, {})
    assert (advice and tomllib.loads(advice.replace(" and ", "\n"))) == expected


def test_advice_for_a_sweep_holds_at_its_other_points_too():
    cooled = setup("nonlinear", LASER | {"detuning": -1, "gamma_m": 4e-7}, 0.25, {"duration": 3e7})
    assert "linear" in quicker_keys(cooled, 1e4, {"system.detuning": [-1, -0.5]})
    assert "envelope" in quicker_keys(cooled, 1e4, {"system.detuning": [-1, 1]})
    assert quicker_keys(cooled.replace({"model.name": "ho3"}), 1e4, {}) is None


def test_a_refusal_names_the_quicker_model_and_a_short_run_is_quiet(capsys):
    run = {"duration": 3e14, "trajectories": 4}
    with pytest.raises(hoomsde.InputError, match=r'limit is .* set model.name = "linear"'):
        hoomsde.run(setup("nonlinear", LASER | {"detuning": -1}, 8, run))
    assert "quicker" in capsys.readouterr().err
    result = hoomsde.run(setup("nonlinear", LASER | {"detuning": -1}, 8, run | {"duration": 1e3}, {"spectra": []}))
    assert result.setup.model.name == "nonlinear"
    assert not capsys.readouterr().err
