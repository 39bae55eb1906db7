"""Linear theory says where it fails, by about how much, and is silent where it holds."""

import json
import warnings

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad

import hoomsde
from hoomsde import SDE, HoomsdeWarning, dt, theory
from hoomsde.analysis.theory_maps import TheorySummary
from hoomsde.cli import main

pytestmark = pytest.mark.slow

WEAK = {"omega_m": 1, "gamma_m": 0.01, "kappa": 0.2, "g0": 1e-4, "detuning": -1}
x, dW = sp.symbols("x dW", real=True)


def device(alpha=10, **changes):
    return hoomsde.setup(system=WEAK | changes, drive={"alpha": alpha})


def own(drift, noise, rest=0.0):
    return hoomsde.custom(SDE({x: drift * dt + noise * dW}, [dW]), {}, {x: rest}, run={"duration": 100})


def said_by(function, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments)
    return " ".join(str(each.message) for each in caught)


def blue(share_of_threshold):
    """Locked on the blue sideband, where the light takes away this share of the mirror's damping."""
    gain_per_photon = 1e-8 * 0.2 * (1 / 0.01 - 1 / 4.01)
    alpha = np.sqrt(share_of_threshold * 0.01 / gain_per_photon * 1.01)
    return device(float(alpha), detuning=1, locked=True, n_thermal=100)


FAILING = {
    "a single photon": lambda: device(0.02, g0=0.3),
    "sweeps the cavity": lambda: device(kappa=20, g0=0.01, n_thermal=1e6, alpha=1),
    "Kerr": lambda: device(1, kerr=0.03),
    "Duffing": lambda: device(duffing=1e-5, n_thermal=100),
    "near to an instability": lambda: blue(0.995),
}


@pytest.mark.parametrize("cause", FAILING)
def test_each_condition_is_named_wherever_linear_theory_is_given(cause):
    setup = FAILING[cause]()
    with pytest.warns(HoomsdeWarning, match=cause):
        assert cause in theory.report(setup)["warnings"][0]
    with pytest.warns(HoomsdeWarning, match=cause):
        assert cause in hoomsde.response(setup, [1.0]).as_dict()["warnings"][0]
    assert cause in said_by(theory.spectrum, setup, [1.0], "linear")
    assert cause in said_by(hoomsde.theory_map, setup, {"system.eta": [0.5, 1]})
    run = {"model.name": "linear", "run.initial": "settled", "run.duration": 1e5, "run.trajectories": 2}
    assert cause in said_by(hoomsde.run, setup.replace(run | {"output.spectra": []}))


@pytest.mark.parametrize("name", ["toroid", "membrane-cooling", "two-tone-squeezing", "entangled-drums"])
def test_real_devices_raise_no_warning(name):
    assert not said_by(theory.report, hoomsde.Setup.from_toml(hoomsde.template(name)))


def test_weak_terms_and_a_fair_margin_raise_no_warning():
    for setup in blue(0.8), device(1, kerr=1e-4), device(duffing=1e-8, n_thermal=100), own(-x, 100):
        assert not said_by(theory.report, setup)


def test_a_dark_cavity_matters_only_to_a_probe():
    dark = device(0, g0=0.3)
    assert not said_by(theory.report, dark)
    assert "a single photon" in said_by(hoomsde.response, dark, [1.0])


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize(("cubic", "noise_slope"), [(0.002, 0), (0.1, 0), (0, 0.005), (0, 0.1)])
def test_own_equations_warn_where_the_exact_variance_differs(scale, cubic, noise_slope):
    def density(y):
        exponent = quad(lambda z: -2 * (z + cubic * z**3) / (1 + noise_slope * z**2), 0, y)[0]
        return np.exp(exponent) / (1 + noise_slope * y**2)

    exact = quad(lambda y: y**2 * density(y), 0, 30)[0] / quad(density, 0, 30)[0]
    setup = own(-x - cubic * x**3 / scale**2, sp.sqrt(scale**2 + noise_slope * x**2))
    assert bool(said_by(theory.report, setup)) == (abs(exact / 0.5 - 1) > 0.02)


def test_a_fold_is_an_instability_too():
    # dx = (d² − x²) dt has its barrier 2d away, and the rate 2d. The quick y keeps x from being the fastest.
    y = sp.Symbol("y", real=True)

    def near(distance):
        sde = SDE({x: (distance**2 - x**2) * dt + 0.01 * dW, y: -100 * y * dt}, [dW])
        return hoomsde.custom(sde, {}, {x: distance, y: 0}, run={"duration": 100})

    assert "near to an instability" in said_by(theory.report, near(0.04))
    assert not said_by(theory.report, near(0.5))


def test_a_map_says_at_which_points():
    baths = [1, 1e3, 1e7, 1e8]
    with pytest.warns(HoomsdeWarning, match=r"2 of 4 points \(system.n_thermal = 1e\+07; system.n_thermal = 1e\+08\)"):
        found = hoomsde.theory_map(device(), {"system.n_thermal": baths})
    # The square of the modulation index, for a mirror that the light hardly cools.
    assert found["summary/nonlinearity"][2] == pytest.approx(4 * 1e-8 * 1e7 / 1.01, rel=0.01)
    assert [row.split()[-1] for row in str(TheorySummary(found)).splitlines()[-4:]] == ["holds"] * 2 + ["fails"] * 2
    with pytest.warns(HoomsdeWarning, match=r"6 of 9 points \(within system.n_thermal = 1e\+06 to 1e\+11\)"):
        hoomsde.theory_map(device(), {"system.n_thermal": "1e3:1e11:9:log"})


def test_the_command_warns(tmp_path, capsys):
    path = tmp_path / "strong.toml"
    path.write_text(device(0.02, g0=0.3).to_toml())
    main(["theory", str(path), "--json", "--omega", "-2:2:5"])
    printed = capsys.readouterr()
    assert "a single photon" in printed.err
    assert json.loads(printed.out)["omega"] == [-2, -1, 0, 1, 2]


@pytest.mark.parametrize(("name", "spectra"), [("linear", []), ("linear4", ["a_out"]), ("nonlinear", ["a_out"])])
def test_a_linearised_model_says_that_it_grows_without_end(name, spectra):
    changes = {"model.name": name, "run.duration": 300, "run.trajectories": 2, "output.spectra": spectra}
    said = said_by(hoomsde.run, blue(3).replace(changes))
    assert "is unstable" in said
    assert ("grows without end" in said and 'model.name = "nonlinear"' in said) == (name != "nonlinear")
    assert ("has saturated" in said) == (name == "nonlinear")
