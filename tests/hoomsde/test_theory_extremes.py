"""Theory at the ends of its range: locks, resonant beats, and vanishing damping or coupling. And how it is asked."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hoomsde
from hoomsde import HoomsdeWarning, InputError, theory
from hoomsde.analysis.grids import GridSummary
from hoomsde.theory.spectra import untruncated

pytestmark = pytest.mark.slow

SYSTEM = {"omega_m": 1, "gamma_m": 0.01, "kappa": 0.2, "g0": 1e-4, "detuning": -1, "n_thermal": 10}
BRIEF = {"duration": 200, "trajectories": 2, "seed": 1}


def device(alpha=10, **changes):
    return hoomsde.setup(system=SYSTEM | changes, drive={"alpha": alpha}, run=BRIEF)


def test_the_spring_of_a_locked_cavity_is_that_of_its_eigenvalues():
    # The static shift is a whole linewidth.
    report = theory.report(device(8e5, kappa=100, detuning=-3, locked=True, gamma_m=1e-6, g0=1e-4 * 0.45))
    growth, frequency = max(report["eigenvalues"], key=lambda pair: (round(pair[0], 9), pair[1]))
    spring = report["closed_forms"]["spring_standard"]
    assert 2 * spring["frequency_shift"] == pytest.approx(frequency**2 - 1, rel=0.01)
    assert spring["damping"] == pytest.approx(-2 * growth, rel=0.02)


def test_a_locked_cavity_is_not_advised_to_lock():
    with pytest.warns(HoomsdeWarning, match="unstable") as caught:
        hoomsde.run(device(400, detuning=0.05, locked=True, gamma_m=1e-4))
    assert not any("locked = true" in str(each.message) for each in caught)


@pytest.mark.parametrize(("kappa", "coupling", "ratio"), [(0.26, 0.046, 0.4), (0.28, 0.021, 0.28)])
def test_a_beat_on_the_resonance_has_the_orbit_on_which_the_motion_settles(kappa, coupling, ratio):
    g0 = 1e-3
    alpha = float(coupling / g0 * np.hypot(kappa / 2, 1))
    system = SYSTEM | {"kappa": kappa, "g0": g0, "gamma_m": 1e-9}
    setup = hoomsde.setup(system=system, drive=[{"alpha": alpha}, {"alpha": ratio * alpha, "offset": 1}])
    point = untruncated(setup).operating_point
    frame = setup.device.frames["a"]

    def drift(t, state):
        a, b = state
        drive = alpha * (1 + ratio * np.exp(-1j * t))
        return [(-1j - kappa / 2 + 2j * g0 * b.real) * a - drive, (-1j - 0.5e-9) * b + 1j * g0 * abs(a) ** 2]

    end = 2 * np.pi * 400
    a, b = solve_ivp(drift, (0, end), [0j, 0j], "DOP853", rtol=1e-7).y[:, -1]
    found = point.named(point.on_orbit)
    assert frame == 1
    assert [found["a"][0], found["b"][0]] == pytest.approx([a, b], rel=5e-3)


def test_a_beat_that_goes_on_amplifying_has_no_orbit():
    system = SYSTEM | {"kappa": 6.5, "g0": 1e-3, "gamma_m": 1e-9, "detuning": 0}
    setup = hoomsde.setup(system=system, drive=[{"alpha": 325}, {"alpha": 17, "offset": -1}])
    assert "keeps growing" in untruncated(setup).operating_point.doubt


@pytest.mark.parametrize("gamma", [1e-15, 1e-20])
def test_the_faintest_damping_gives_a_stationary_state(gamma):
    assert theory.report(device(0, gamma_m=gamma))["occupations"]["b"] == pytest.approx(10)
    cooling = 4 * 1e-8 * 1e-10 / 1.01 / 0.2
    heating = cooling * 0.01 / 4.01
    expected = (10 * gamma + heating) / (gamma + cooling - heating)
    assert theory.report(device(1e-5, gamma_m=gamma))["occupations"]["b"] == pytest.approx(expected, rel=1e-3)


def twin_mirrors(gamma):
    mirror = {"omega_m": 1, "gamma_m": gamma, "n_thermal": 10}
    return hoomsde.setup(
        cavity={"a": {"kappa": 0.2, "detuning": -1}},
        mechanics={"b": mirror, "c": mirror},
        coupling=[{"between": ["a", "b"], "g0": 3e-6}, {"between": ["a", "c"], "g0": 4e-6}],
        drive={"alpha": 2000},
    )


def test_a_dark_mode_is_undamped_and_does_not_grow():
    why = theory.report(twin_mirrors(0))["undefined"]["occupations"]
    assert "undamped" in why
    assert "growth" not in why
    # The dark mode is (4 b − 3 c)/5, and keeps the bath's phonons.
    assert theory.report(twin_mirrors(1e-15))["occupations"]["b"] == pytest.approx(10 * 16 / 25, rel=0.02)


def test_a_mirror_without_damping_is_given_no_time_to_wait_for():
    with pytest.warns(HoomsdeWarning) as caught:
        hoomsde.run(device(1e-3, gamma_m=0))
    (message,) = [str(each.message) for each in caught if "not settled" in str(each.message)]
    assert "all but undamped" in message
    assert "run.settle" not in message


def test_a_port_whose_vacuum_is_lost_in_rounding_warns():
    with pytest.warns(HoomsdeWarning, match="lost in its rounding"):
        hoomsde.run(device(eta=1e-30, gamma_m=0.5))
    faint = hoomsde.run(device(eta=1e-22, gamma_m=0.5))
    assert not any("rounding" in message for message in faint.warnings)


def test_a_path_serves_for_a_setup_and_text_for_frequencies(tmp_path):
    setup = hoomsde.setup("toroid")
    path = tmp_path / "run.toml"
    path.write_text(setup.to_toml())
    omega = 2e6 * np.pi * np.array([1.0, 10.0, 100.0])
    assert theory.point_of(path).n_bar == theory.point_of(setup).n_bar
    for text in "1 MHz:100 MHz:3:log", "1 MHz,10 MHz,0.1 GHz", ["1 MHz", "10 MHz", "100 MHz"]:
        assert theory.report(str(path), text)["omega"] == pytest.approx(omega)
        assert theory.spectrum(path, text) == pytest.approx(theory.spectrum(setup, omega))
        assert hoomsde.response(path, text).offset == pytest.approx(omega)
        assert hoomsde.theory_map(path, {"system.eta": [1]}, omega=text)["spectra/omega"] == pytest.approx(omega)
    with pytest.raises(InputError, match=r"^omega.*not a range"):
        theory.report(setup, "1:2")


def test_a_stability_map_names_its_models():
    found = hoomsde.stability(device(), detuning=[-1, 1], alpha=[1, 1000], periods=0)
    summary = GridSummary(found)
    legends = [axes.get_legend() for axes in hoomsde.plot(found).axes if axes.get_legend()]
    legend = [text.get_text() for text in legends[0].get_texts()]
    assert "linear4 unstable, ho5 stable" in legend
    assert "linear4 unstable, ho5 stable" in str(summary)
    assert "nonlinearly" not in str(summary)
    assert summary.as_dict()["lower"]["linearly unstable, nonlinearly stable"] == 1


def test_the_peak_of_a_line_that_rounding_spoils_is_warned_of():
    system = {"omega_m": 1, "gamma_m": 1e-15, "kappa": 1, "g0": 0, "n_thermal": 10}
    with pytest.warns(hoomsde.HoomsdeWarning, match="rounding spoils"):
        hoomsde.theory.spectrum(hoomsde.setup(system=system), [-1.0], variable="b")
