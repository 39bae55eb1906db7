"""`compare` on any device, on one's own equations, through a twin, and against a measured spectrum."""

import numpy as np
import pytest
import sympy as sp

import hoomsde
from hoomsde import dt
from tests.hoomsde.reference import Reference

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:A line of width", "ignore:Spectra reach")]

DEVICE = {
    "cavity": {"c": {"kappa": 0.6, "detuning": -1.1, "eta": 0.8, "n_port": 0.3}},
    "mechanics": {
        "b1": {"omega_m": 1, "gamma_m": 0.05, "n_thermal": 8},
        "b2": {"omega_m": 1.4, "gamma_m": 0.08, "n_thermal": 3},
    },
    "coupling": [{"between": ["c", "b1"], "g0": 1e-4}, {"between": ["c", "b2"], "g0": 2e-4}],
}
PULSE = {"shape": "gaussian", "center": 20, "sigma": 4, "alpha": 900, "offset": 0.2}


def device(drive, duration, trajectories=256, model="linear", output=None, **run):
    run |= {"duration": duration, "trajectories": trajectories, "seed": 1}
    return hoomsde.setup(**DEVICE, drive=drive, model={"name": model}, run=run, output=output)


def verdicts(comparison):
    return {a.verdict for a in comparison.agreements + comparison.occupations}


def relabelled(result, changes):
    """The same numbers, said to come from another setup."""
    attributes = result.attributes | {"run_file": result.setup.replace(changes).to_toml()}
    return hoomsde.Result(attributes, result.datasets)


@pytest.fixture(scope="module")
def steady():
    output = {"spectra": ["c_out", "x_b2"], "homodyne": [0.4]}
    return hoomsde.run(device({"alpha": 700}, 3000, output=output))


def test_spectra_and_occupations_of_two_mirrors(steady):
    comparison, reference = hoomsde.compare(steady), Reference(**DEVICE)
    assert verdicts(comparison) == {"agrees"}
    quanta = reference.quanta(reference.covariance(reference.fixed_point([700])))
    assert comparison.occupations[0].variable == "thermal phonons in b1"
    assert comparison["thermal phonons in b2"].predicted == pytest.approx(quanta["b2"], rel=1e-6)
    warmer = hoomsde.compare(relabelled(steady, {"mechanics.b2.n_thermal": 3.5}))
    assert warmer["x_b2"].verdict == warmer["thermal phonons in b2"].verdict == "disagrees"


def test_two_tones_have_spectra():
    result = hoomsde.run(device([{"alpha": 700}, {"alpha": 300, "offset": 2.1}], 1500))
    assert hoomsde.compare(result).kind == "spectra"
    assert verdicts(hoomsde.compare(result)) == {"agrees"}
    assert hoomsde.compare(relabelled(result, {"drive.1.alpha": 0}))["linear"].verdict == "disagrees"


def test_a_pulse_at_an_offset_with_a_temporal_mode():
    mode = {"name": "shot", "start": 8, "stop": 36, "offset": 1.2}
    result = hoomsde.run(device(PULSE, 40, 2000, "nonlinear", {"mode": [mode]}))
    comparison, reference = hoomsde.compare(result), Reference(**DEVICE)
    assert verdicts(comparison) == {"agrees"}
    assert comparison["mode covariance"].predicted[0, 0] > 1.5
    drive, times = result.setup.drive, comparison["mean c"].axis
    means, covariances = reference.history(lambda t: drive(np.array([t])), np.zeros(3), times, max_step=0.5)
    assert comparison["mean c"].predicted == pytest.approx(means[:, 0], abs=0.02)
    assert comparison["thermal phonons in b1"].predicted == pytest.approx(reference.quanta(covariances)["b1"], rel=1e-4)
    assert max(a.misfit for a in comparison.agreements) < 2
    weaker = hoomsde.compare(relabelled(result, {"drive.alpha": 450}))
    assert weaker["thermal phonons in b1"].verdict == weaker["mode covariance"].verdict == "disagrees"
    assert comparison.figure().axes


def test_a_settled_start_is_the_theorys_too():
    result = hoomsde.run(device({"alpha": 700}, 30, 1000, output={"spectra": []}, initial="settled"))
    comparison = hoomsde.compare(result)
    assert verdicts(comparison) == {"agrees"}
    assert np.ptp(comparison["thermal phonons in b1"].predicted) < 1e-6
    assert "disagrees" in verdicts(hoomsde.compare(relabelled(result, {"run.initial": "steady"})))


def test_own_equations_in_time_and_in_spectra():
    x, k, dW = sp.symbols("x k dW", real=True)
    sde = hoomsde.SDE({x: -k * x * dt + 2 * dW}, [dW])

    def run(duration, **output):
        run = {"duration": duration, "trajectories": 512, "seed": 1}
        return hoomsde.run(hoomsde.custom(sde, {k: 0.5}, {x: 3 + dW}, run=run, output=output))

    comparison = hoomsde.compare(run(4))
    time = comparison["mean x"].axis
    assert verdicts(comparison) == {"agrees"}
    assert comparison["mean x"].predicted == pytest.approx(3 * np.exp(-time / 2))
    assert comparison["variance of x"].predicted == pytest.approx(4 - 3 * np.exp(-time))
    comparison = hoomsde.compare(run(400, spectra=["x"]))
    assert (comparison.kind, verdicts(comparison)) == ("spectra", {"agrees"})
    assert comparison["variance of x"].predicted == pytest.approx(4)


def test_a_twin_resolves_what_the_run_alone_cannot():
    setup = hoomsde.setup("warm", system={"g0": 0.004}, run={"duration": 2000, "trajectories": 64, "seed": 1})
    alone = hoomsde.compare(hoomsde.run(setup))
    twinned = hoomsde.compare(hoomsde.run(setup.replace({"twin.name": "linear"})))
    assert (alone["linear"].verdict, twinned["linear"].verdict) == ("agrees", "disagrees")
    assert np.median(twinned["linear"].error / alone["linear"].error) < 0.3
    assert "twin's exact" in str(twinned)
    assert {d.path: d.resolved for d in twinned.differences}["spectra/a_out"]
    assert len(twinned.figure().axes) == 3


def measured(path, result, name, omega, gain=1.0, header="omega,power (a.u.)", **changes):
    device = {**DEVICE, "output": changes}
    reference = Reference(**device)
    exact = reference.output_spectrum(reference.fixed_point([700]), "c", omega)
    density = exact if name == "c_out" else np.interp(-abs(omega), result.spectra["omega"], result.spectra[name])
    noisy = gain * density * (1 + 0.03 * np.random.default_rng(0).standard_normal(len(omega)))
    np.savetxt(path, np.column_stack([omega, noisy]), delimiter=",", header=header, comments="")
    return path


def test_data_get_one_gain_unless_they_are_in_quanta(steady, tmp_path):
    omega, path = np.linspace(-1.8, -0.6, 900), tmp_path / "data.csv"
    comparison = hoomsde.compare(steady, measured(path, steady, "c_out", omega, 4e-9))
    assert comparison["data"].verdict == "agrees"
    assert abs(comparison.data.gain - 4e-9) < 4 * comparison.data.gain_stderr < 1e-10
    assert "gain is fitted: " in str(comparison)
    assert comparison.figure().axes
    for gain, verdict in (1, "agrees"), (1.1, "disagrees"):
        comparison = hoomsde.compare(steady, measured(path, steady, "c_out", omega, gain, "omega,power (quanta)"))
        assert (comparison.data.gain, comparison["data"].verdict) == (1, verdict)
    assert hoomsde.compare(steady, measured(path, steady, "c_out", omega, added_noise=1))["data"].verdict == "disagrees"


def test_data_beside_the_band_are_refused_unless_the_spectrum_is_even(tmp_path):
    output = {"spectra": ["c_out", "x_b1"], "zoom": {"center": -1, "span": 0.8}}
    result, omega = hoomsde.run(device({"alpha": 700}, 3000, 64, output=output)), np.linspace(0.7, 1.3, 200)
    with pytest.raises(hoomsde.InputError, match="opposite sign"):
        hoomsde.compare(result, measured(tmp_path / "a.csv", result, "c_out", omega))
    with pytest.raises(hoomsde.InputError, match="laser's less the optical"):
        hoomsde.compare(result, measured(tmp_path / "b.csv", result, "c_out", omega + 100))
    comparison = hoomsde.compare(result, measured(tmp_path / "c.csv", result, "x_b1", omega, 7), variable="x_b1")
    assert comparison.data.gain == pytest.approx(7, rel=0.02)
    assert comparison["data"].axis[[0, -1]] == pytest.approx([0.7, 1.3], abs=0.01)
