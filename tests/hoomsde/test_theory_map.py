"""Squeezing and entanglement by linear theory, at a point and over a grid."""

import json

import numpy as np
import pytest
import sympy as sp

import hoomsde
from hoomsde import SDE, HoomsdeWarning, InputError, dt
from hoomsde.cli import main
from hoomsde.runfile.grid import setups_on_grid
from tests.hoomsde.reference import Reference

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::hoomsde.HoomsdeWarning")]

TABLES = {
    "cavity": {"a": {"kappa": 0.6, "detuning": -1}},
    "mechanics": {"b": {"omega_m": 1, "gamma_m": 1e-3, "n_thermal": 2}},
    "coupling": [{"between": ["a", "b"], "g0": 1e-3}],
}
COLD = hoomsde.setup(**TABLES, drive={"alpha": 250})


def negativity(covariance):
    """From the eigenvalues of the partial transpose."""
    form = np.kron(np.diag([1, -1]), [[0, 1], [-1, 0]])
    return max(-np.log(2 * abs(np.linalg.eigvals(form @ covariance)).min()), 0)


def test_a_map_is_scipys_lyapunov_solution_where_scipy_finds_it_stable():
    detunings, alphas = [-1.6, -1.0, -0.7, 0.3, 1.0], [5, 120, 250]
    found = hoomsde.theory_map(COLD, {"cavity.a.detuning": detunings, "drive.alpha": alphas})
    for (i, j), stable in np.ndenumerate(found["summary/stable"]):
        theory = Reference(**TABLES | {"cavity": {"a": {"kappa": 0.6, "detuning": detunings[i]}}})
        z = theory.fixed_point(alphas[j])
        ours = [found[f"summary/{path}"][i, j] for path in ("occupation/b", "squeezing/a", "entanglement/a/b")]
        assert stable == (np.linalg.eigvals(theory.jacobian(z)).real.max() < 0)
        if not stable:
            assert np.isnan(ours).all()
            continue
        covariance = theory.covariance(z)
        expected = theory.quanta(covariance)["b"], np.linalg.eigvalsh(covariance[:2, :2])[0], negativity(covariance)
        assert ours == pytest.approx(expected, rel=1e-6, abs=1e-7)
    assert set(found["summary/stable"].flat) == {0, 1}
    assert np.nanmax(found["summary/entanglement/a/b"]) > 0.1


TOROID = hoomsde.setup("toroid")
NETWORK = hoomsde.setup(
    cavity={"a": {"kappa": 0.5, "detuning": -1, "kerr": 1e-6}, "c": {"kappa": 0.3, "detuning": -1.2}},
    mechanics={"b": {"omega_m": 1, "q_m": 1e9, "n_thermal": 1e4}},
    coupling=[{"between": ["a", "b"], "g0": 1e-4}, {"between": ["a", "c"], "hopping": 0.1}],
    drive={"alpha": 300},
)
TWO_TONES = hoomsde.Setup.from_toml(hoomsde.template("two-tone-squeezing"))
GRIDS = {
    "lab units": (TOROID, {"system.detuning": "-90 MHz:30 MHz:3", "drive.power": "1 uW:3 mW:3:log"}),
    "keys that enter α": (TOROID, {"system.kappa": ["5 MHz", "9 MHz"], "system.wavelength": ["780 nm", "1550 nm"]}),
    "keys that enter the bath": (TOROID, {"system.omega_m": ["70 MHz", "80 MHz"], "system.temperature": [0, "4 K"]}),
    "a lock": (TOROID.replace({"system.locked": True}), {"system.q_m": [1e4, 1e9], "drive.intracavity": [1e4, 1e6]}),
    "an offset": (COLD, {"drive.offset": [-0.3, 0, 0.2], "drive.phase": [0, 1]}),
    "a network": (NETWORK, {"coupling.1.hopping": [0, 0.2], "cavity.a.kerr": [0, -2e-6]}),
    "technical noise": (
        COLD.replace({"mechanics.b.heating": 1e-3, "mechanics.b.heating_time": 5}),
        {"laser.linewidth": [0, 1e-5], "mechanics.b.heating": [0, 1e-2]},
    ),
    "a branch": (COLD, {"drive.alpha": [100, 400], "model.branch": ["lower", "upper"]}),
    "an orbit": (TWO_TONES, {"drive.1.power": ["3 nW", "30 nW"]}),
}


@pytest.mark.parametrize("case", GRIDS)
def test_each_point_of_a_map_is_the_report_of_that_point(case):
    setup, over = GRIDS[case]
    omega = [0.0, 1.0]
    found = hoomsde.theory_map(setup, over, omega=omega)
    axes = json.loads(found.attributes["axes"])
    for index, stable in np.ndenumerate(found["summary/stable"]):
        report = hoomsde.theory.report(
            setup.replace({key: axes[key][k] for key, k in zip(axes, index, strict=True)}), omega
        )
        assert stable == bool(report["occupations"])
        assert found["summary/mean/a"][index] == pytest.approx(complex(*report["means"]["a"]), rel=1e-9)
        if stable:
            assert found["summary/occupation/b"][index] == pytest.approx(report["occupations"]["b"], rel=1e-6)
            assert found["summary/squeezing/a"][index] == pytest.approx(report["squeezing"]["a"], rel=1e-6)
            assert found["summary/entanglement/a/b"][index] == pytest.approx(report["entanglement"]["a"]["b"], abs=1e-6)
            assert found["spectra/a_out"][index] == pytest.approx(report["spectra"]["linear"], rel=1e-6)
    assert found["summary/stable"].any()


def test_numbers_are_bound_as_arrays_and_other_keys_are_not():
    axes = {"model.branch": ["lower", "upper"], "cavity.a.kappa": [1, 2, 3], "drive.alpha": [1, 2]}
    (_, lower), (changes, upper) = setups_on_grid(COLD, axes)
    assert changes == {"model.branch": "upper"}
    assert lower.device.cavities[0].kappa.tolist() == [1, 1, 2, 2, 3, 3]
    assert upper.at(3).to_toml() == COLD.replace(changes | {"cavity.a.kappa": 2, "drive.alpha": 2}).to_toml()


def test_on_an_orbit_squeezing_and_entanglement_are_those_of_the_moment_equations():
    """They turn with the mirror, so the covariance's mean over time shows no squeezing."""
    tables = TABLES | {"cavity": {"a": {"kappa": 0.3}}, "mechanics": {"b": {"omega_m": 1, "gamma_m": 1e-3}}}
    setup = hoomsde.setup(**tables, drive=[{"alpha": 70, "offset": -1}, {"alpha": 35, "offset": 1}])
    times = 400 + np.pi * np.arange(64) / 64
    _, covariances = Reference(**tables).history(
        lambda t: 70 * np.exp(1j * t) + 35 * np.exp(-1j * t), np.zeros(2), times, rtol=1e-6, atol=1e-6
    )
    report = hoomsde.theory.report(setup)
    mirror = covariances[:, 2:, 2:]
    assert report["squeezing"]["b"] == pytest.approx(np.linalg.eigvalsh(mirror)[:, 0].mean(), rel=1e-3)
    assert report["entanglement"]["a"]["b"] == pytest.approx(np.mean(list(map(negativity, covariances))), rel=1e-2)
    assert report["squeezing"]["b"] < 0.3 < 0.5 < np.linalg.eigvalsh(mirror.mean(axis=0))[0]


def test_ones_own_equations_are_mapped_and_a_point_without_a_fixed_point_costs_no_other():
    z, dZ = sp.symbols("z dZ")
    x, gain, level = sp.symbols("x gain level", real=True)
    sde = SDE({z: (gain * z.conjugate() - z) / 2 * dt + dZ / sp.sqrt(2), x: (level - x**2) * dt}, [dZ])
    setup = hoomsde.custom(sde, {gain: 0, level: 1}, {z: 0, x: 1}, run={"duration": 1}, modes=[z])
    with pytest.warns(HoomsdeWarning, match="At 3 of 6 points no steady motion"):
        found = hoomsde.theory_map(setup, {"values.gain": [0, 0.6, 1.2], "values.level": [-2, 2]})
    assert found["summary/stable"].tolist() == [[0, 1], [0, 1], [0, 0]]
    assert found["summary/squeezing/z"][:2, 1] == pytest.approx([0.5, 0.5 / 1.6])


def test_a_mirror_that_runs_away_at_some_points_costs_no_other():
    softening = COLD.replace({"mechanics.b.duffing": -1e-6})
    with pytest.warns(HoomsdeWarning, match="At 2 of 5 points .* runs away"):
        found = hoomsde.theory_map(softening, {"drive.alpha": [10, 3000, 30, 4000, 50]})
    assert found["summary/stable"].tolist() == [1, 0, 1, 0, 1]


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({"cavity.a.kappa": [1, -2, 3]}, "cavity.a.kappa = -2 must be above zero"),
        ({"cavity.a.eta": [0.5, 1.5]}, "cavity.a.eta = 1.5 is out of range"),
        ({"cavity.a.kappa": [1, "2 MHz"]}, "has a unit"),
        ({"run.seed": [1, 2]}, "does not change linear theory"),
        ({"drive.alpha": "1:2:1001", "cavity.a.kappa": "1:2:1000"}, "1,001,000 points"),
    ],
)
def test_a_bad_value_on_an_axis_is_named(over, message):
    with pytest.raises(InputError, match=message):
        hoomsde.theory_map(COLD, over)


def test_the_command_prints_writes_and_draws_the_map(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.toml").write_text(COLD.to_toml())
    words = ["theory", "run.toml", "--over", "cavity.a.detuning=-1,1", "--over", "drive.alpha=200:250:3"]
    assert main([*words, "--json", "-o", "map.h5", "--figure", "map.png"]) == 0
    printed = json.loads(capsys.readouterr().out)
    report = hoomsde.theory.report(COLD)
    assert printed["stable"] == [[True] * 3, [False] * 3]
    assert printed["occupations"]["b"][0][2] == pytest.approx(report["occupations"]["b"])
    assert printed["entanglement"]["a"]["b"][1] == printed["squeezing"]["b"][1] == [None] * 3

    stored = hoomsde.open_result("map.h5")
    assert stored["summary/squeezing/b"][0].tolist() == printed["squeezing"]["b"][0]
    assert (tmp_path / "map.png").stat().st_size > 10_000
    assert [text.get_text() for text in hoomsde.plot(stored).legends[0].get_texts()] == ["unstable"]
    assert main([*words, "-o", "map.h5"]) == 1
    assert "map.h5 exists" in capsys.readouterr().err
    assert main(["theory", "run.toml", "-o", "other.h5"]) == 1
    assert "--over" in capsys.readouterr().err


def test_a_pulse_is_held_at_its_peak_and_the_report_says_so():
    pulsed = COLD.replace({"drive.shape": "gaussian", "drive.center": 50, "drive.sigma": 10})
    with pytest.warns(HoomsdeWarning, match="held at its peak"):
        found, report = hoomsde.theory_map(pulsed, {"drive.alpha": [100, 250]}), hoomsde.theory.report(pulsed)
    assert report["warnings"] == found.warnings
    assert found["summary/occupation/b"][1] == pytest.approx(hoomsde.theory.report(COLD)["occupations"]["b"])
