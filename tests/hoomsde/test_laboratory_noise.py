"""Thermal photons, phase noise, heating and a lossy detector, against independent linear theory."""

import numpy as np
import pytest
from scipy import constants
from scipy.integrate import solve_ivp

import hoomsde
from tests.hoomsde.reference import Reference
from tests.hoomsde.test_devices import assert_spectrum

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::hoomsde.HoomsdeWarning")]

NOISES = {
    "port": {"cavity.a.n_port": 3},
    "loss": {"cavity.a.n_loss": 6},
    "phase": {"laser.linewidth": 2e-6},
    "detector": {"output.efficiency": 0.3, "output.added_noise": 0.4},
    "heating": {"mechanics.b.heating": 2e-5, "mechanics.b.heating_time": 30},
}
NOISES["all"] = {key: value for changes in NOISES.values() for key, value in changes.items()}


def cooled(changes, duration=3300, **run):
    return hoomsde.setup(
        cavity={"a": {"kappa": 0.5, "detuning": -1, "eta": 0.6}},
        mechanics={"b": {"omega_m": 1, "gamma_m": 0.004, "n_thermal": 10}},
        coupling=[{"between": ["a", "b"], "g0": 8e-5}],
        drive={"alpha": 1000},
        run={"duration": duration, "seed": 1} | run,
    ).replace(changes)


def reference_of(setup):
    tables = setup.tables
    z = Reference(**tables).fixed_point(1000)
    cavity, mirror = tables["cavity"]["a"], tables["mechanics"]["b"]
    mirror["n_thermal"] += mirror.get("heating", 0) * (abs(z[0]) ** 2 + Reference._bath(cavity))
    return Reference(**tables), z


@pytest.mark.parametrize("model", ["nonlinear", "linear"])
@pytest.mark.parametrize("noise", NOISES)
def test_each_noise_gives_the_phonons_and_spectrum_of_linear_theory(noise, model):
    setup = cooled(NOISES[noise] | {"model.name": model})
    (reference, z), result = reference_of(setup), hoomsde.run(setup)
    exact, quiet = (r.quanta(r.covariance(z))["b"] for r in (reference, reference_of(cooled({}))[0]))
    phonons, error = result.occupation("b", settled=True, coherent=False)
    assert abs(phonons - exact) < 4 * error < 0.05 * (exact + 0.5)
    assert noise == "detector" or abs(phonons - quiet) > 8 * error
    lines, omega = np.linalg.eigvals(reference.jacobian(z)), np.linspace(-2, 2, 9)
    assert_spectrum(result, "a_out", lambda omega: reference.output_spectrum(z, "a", omega), lines)
    assert hoomsde.theory.report(setup)["occupations"]["b"] == pytest.approx(exact, rel=1e-5)
    assert hoomsde.theory.spectrum(setup, omega) == pytest.approx(reference.output_spectrum(z, "a", omega), rel=1e-5)


def test_a_warm_cavity_squashes_the_sideband_into_a_dip():
    setup = cooled({"cavity.a.n_loss": 20, "mechanics.b.n_thermal": 0, "system": None, "drive.alpha": 400})
    spectra = hoomsde.run(setup.replace({"model.name": "linear", "run.duration": 20000})).spectra
    at_line, beside = (abs(spectra["omega"] - centre) < 0.003 for centre in (-1, -1.06))
    assert spectra["a_out"][at_line].mean() < 0.5 * spectra["a_out"][beside].mean()


def test_sideband_asymmetry_gives_the_occupation_through_a_lossy_detector():
    """On resonance the two sidebands' areas are as n to n + 1, whatever the detector loses."""
    changes = {
        "cavity.a.detuning": 0,
        "cavity.a.locked": True,
        "cavity.a.kappa": 1,
        "cavity.a.eta": 1,
        "drive.alpha": 500,
    }
    changes |= {"mechanics.b.n_thermal": 0.2, "mechanics.b.gamma_m": 0.01, "output.efficiency": 0.3}
    setup = cooled(changes, duration=20000, trajectories=1024, initial="settled")
    known, result = hoomsde.theory.report(setup)["occupations"]["b"], hoomsde.run(setup)
    up, down = (hoomsde.fit_line(result, center=centre, span=0.2) for centre in (-1, 1))
    measured = up.area / (down.area - up.area)
    error = np.hypot(down.area * up.area_stderr, up.area * down.area_stderr) / (down.area - up.area) ** 2
    assert 0.6 < known < 1.2
    assert abs(measured - known) < 3 * error < 0.4 * known


@pytest.mark.parametrize("model", ["nonlinear", "linear"])
def test_heating_after_a_pulse_follows_its_rate_equations(model):
    changes = {
        "mechanics.b.heating": 0.5,
        "mechanics.b.heating_time": 15,
        "mechanics.b.gamma_m": 0.05,
        "model.name": model,
    }
    changes |= {"drive.alpha": 20, "drive.shape": "gaussian", "drive.center": 20, "drive.sigma": 3}
    result = hoomsde.run(
        cooled(changes | {"run.sample_interval": 4, "output.covariance": False}, 100, trajectories=40000)
    )

    def rates(t, y):
        a, hot, phonons = y
        return [
            (-1j - 0.25) * a - 20 * np.exp(-((t - 20) ** 2) / 18),
            (0.5 * abs(a) ** 2 - hot) / 15,
            0.05 * (10 + hot - phonons),
        ]

    _, hot, exact = solve_ivp(rates, (0, 100), [0j, 0, 10], t_eval=result.time, rtol=1e-9, atol=1e-9, max_step=1).y.real
    phonons, error = result.occupation("b", coherent=False)
    assert exact.max() > 25
    assert (abs(phonons - exact) < 4 * error).all()
    assert abs(np.mean(phonons / exact) - 1) < 0.01
    assert abs(result.mean["b_hot"] - hot).max() < 1e-3 * hot.max()


def test_inputs_as_experimenters_state_them():
    system = {
        "omega_m": "10 MHz",
        "q_m": 1e5,
        "kappa": "200 kHz",
        "g0": "200 Hz",
        "frequency": "5.5 GHz",
        "locked": True,
    }
    system |= {"detuning": "-10 MHz", "temperature_port": "100 mK"}
    setup = hoomsde.setup(system=system, drive={"intracavity": 4e7})
    report = hoomsde.theory.report(setup)
    assert setup.photon_energy == pytest.approx(constants.h * 5.5e9, rel=1e-12, abs=0)
    assert setup.device.cavities[0].n_port == pytest.approx(1 / np.expm1(constants.h * 5.5e9 / (constants.k * 0.1)))
    assert report["n_bar"] == pytest.approx(4e7)
    shift = 2 * setup.system.g0 * report["means"]["b"][0]
    assert shift > setup.system.kappa
    assert setup.system.detuning + shift == pytest.approx(-2e7 * np.pi)


@pytest.mark.parametrize("noise", ["port", "phase", "detector", "heating"])
def test_the_papers_models_refuse_what_they_cannot_hold(noise):
    with pytest.raises(hoomsde.InputError, match=r"ho5 is the paper's, and cannot hold.*nonlinear"):
        hoomsde.run(cooled(NOISES[noise] | {"model.name": "ho5"}))
