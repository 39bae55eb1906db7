"""Tones at offsets: frames, orbits, and what is measured about a mean that moves."""

import numpy as np
import pytest

import hoomsde
from tests.hoomsde.reference import Reference

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::hoomsde.HoomsdeWarning")]

DRUM = {"omega_m": 1, "gamma_m": 0.002, "kappa": 0.4, "g0": 1e-4, "eta": 0.6, "n_thermal": 2}
TONES = [{"alpha": 900, "offset": -1}, {"alpha": 500, "offset": 1}]


def squeezed(drive=TONES, duration=600, output=None, **run):
    return hoomsde.setup(system=DRUM, drive=drive, run={"duration": duration, "seed": 1} | run, output=output)


def moments(drive, times, device=None):
    """By the moment equations, from rest."""
    pair = {"a": {"kappa": 0.4}}, {"b": {key: DRUM[key] for key in ("omega_m", "gamma_m", "n_thermal")}}
    reference = Reference(**device) if device else Reference(*pair, [{"between": ["a", "b"], "g0": 1e-4}])

    def alpha(t):
        return sum(tone["alpha"] * np.exp(-1j * tone["offset"] * t) for tone in drive)

    return reference, reference.history(alpha, np.zeros(len(reference.names), complex), times, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("model", ["nonlinear", "linear", "linear4", "ho6"])
@pytest.mark.parametrize("shape", [{}, {"shape": "gaussian", "center": 30, "sigma": 5}])
def test_a_tone_at_an_offset_is_that_tone_with_the_detuning_moved(model, shape):
    run, output = (
        {"trajectories": 8, "sample_interval": 1},
        {"spectra": [], "mode": {"name": "m", "start": 20, "stop": 50}},
    )
    run |= {} if model == "linear" else {"step": 0.02}
    offset = squeezed({"alpha": 900, "offset": -1} | shape, 60, output, **run).replace({"model.name": model})
    moved = hoomsde.run(offset.replace({"drive.offset": 0, "system.detuning": -1}))
    turned = hoomsde.run(offset.replace({"output.mode.follow": 0}))
    carrier = np.exp(1j * turned.time)
    assert turned.setup.run.settle == pytest.approx(moved.setup.run.settle, rel=1e-6)
    assert abs(turned.modes["m"].mean() - moved.modes["m"].mean()) < 2 + 2e-3 * abs(moved.modes["m"].mean())
    if model != "linear":  # whose normals drive other combinations of a state and its integrals
        np.testing.assert_allclose(turned.trajectories["b"], moved.trajectories["b"], rtol=1e-7)
        np.testing.assert_allclose(turned.trajectories["a"], moved.trajectories["a"] * carrier, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("model", ["nonlinear", "ho5"])
def test_theory_shifts_its_spectra_with_the_tone(model):
    moved, omega = hoomsde.setup("toroid", model={"name": model}), np.linspace(-1e9, 1e9, 41)
    offset = moved.replace({"system.detuning": 0, "drive.offset": "-78 MHz"})
    shifted = hoomsde.theory.spectrum(moved, omega - moved.system.omega_m)
    assert hoomsde.theory.spectrum(offset, omega) == pytest.approx(shifted, rel=1e-9)
    assert hoomsde.theory.spectrum(offset, omega, variable="b") == pytest.approx(
        hoomsde.theory.spectrum(moved, omega, variable="b"), rel=1e-9, abs=0
    )


@pytest.fixture(scope="module")
def periodic():
    """The covariances over one beat, long after the start."""
    return moments(TONES, 400 + np.linspace(0, np.pi, 32, endpoint=False))


@pytest.mark.parametrize("model", ["nonlinear", "linear"])
def test_two_tones_squeeze_the_mirror_as_the_moment_equations_say(model, periodic):
    reference, (_, covariance) = periodic
    exact = reference.quanta(covariance)["b"].mean()
    setup = squeezed(duration=1200, output={"covariance": True}, trajectories=512).replace({"model.name": model})
    result = hoomsde.run(setup)
    phonons, error = result.occupation("b", settled=True, coherent=False)
    assert abs(phonons - exact) < 4 * error < 0.06 * (exact + 0.5)
    assert hoomsde.theory.report(setup)["occupations"]["b"] == pytest.approx(exact, rel=2e-3)
    late = result.time > result.setup.run.settle
    least = np.linalg.eigvalsh(covariance[:, 2:, 2:])[:, 0].mean()
    assert least < 0.45
    assert abs(result["squeezing/b"][late].mean() - least) < 1.5 * result["squeezing/b_stderr"][late].mean()

    # Each tone's line is reported apart, with its whole power, and leaves no trace in the noise.
    omega, noise, coherent = result.spectra["omega"], result.spectra["a_out"], result["coherent/a_out"]
    power = (abs(result.mean["a_out"][late[1:]]) ** 2).mean() / np.sinc(result.time[1] / 2 / np.pi) ** 2
    assert coherent.sum() * (omega[1] - omega[0]) / (2 * np.pi) == pytest.approx(power, rel=0.01)
    assert noise[np.argmax(coherent)] < 1 < 1e-6 * coherent.max()


def test_errors_about_a_moving_mean_are_honest_and_small_ensembles_have_no_bias(periodic):
    reference, (_, covariance) = periodic
    exact = reference.quanta(covariance)["b"].mean() + 0.5
    setup = squeezed(duration=300, output={"spectra": []}, initial="settled").replace({"model.name": "linear"})

    def estimates(trajectories):
        grid = hoomsde.sweep(setup.replace({"run.trajectories": trajectories}), {"run.seed": range(60)})
        return grid["summary/thermal_phonons"] + 0.5, grid["summary/thermal_phonons_stderr"]

    values, errors = estimates(40)
    assert np.mean(abs(values - exact) < 2 * errors) >= 0.88
    assert abs(np.std((values - exact) / errors) - 1) < 3 / np.sqrt(120)
    values, _ = estimates(3)
    assert abs(values.mean() - exact) < 4 * values.std() / np.sqrt(60) < abs(values.mean() - exact * 2 / 3)


def test_two_tones_entangle_two_drums():
    device = {
        "cavity": {"a": {"kappa": 0.4}},
        "mechanics": {
            name: {"omega_m": omega, "gamma_m": 1e-3, "n_thermal": 2} for name, omega in (("p", 1), ("q", 1.4))
        },
        "coupling": [{"between": ["a", name], "g0": 1e-4} for name in "pq"],
    }
    drive = [{"alpha": 450, "offset": 1.02}, {"alpha": 1200, "offset": -1.38}]
    run = {"duration": 300, "trajectories": 8192, "seed": 1, "initial": "rest", "sample_interval": 50}
    with pytest.warns(hoomsde.HoomsdeWarning, match="same phases"):
        result = hoomsde.run(hoomsde.setup(**device, drive=drive, run=run, output={"covariance": True, "spectra": []}))
    pair = moments(drive, result.time, device)[1][1][:, 2:, 2:]
    det = np.linalg.det
    seralian = det(pair[:, :2, :2]) + det(pair[:, 2:, 2:]) - 2 * det(pair[:, :2, 2:])
    exact = np.maximum(-np.log(2 * np.sqrt((seralian - np.sqrt(abs(seralian**2 - 4 * det(pair)))) / 2)), 0)
    error = result["entanglement/p/q_stderr"]
    assert exact[-1] > 10 * error[-1]
    assert (abs(result["entanglement/p/q"] - exact) < 4 * error).all()


def test_an_unstable_orbit_is_named_and_a_growing_run_is_not_called_settled():
    unstable = squeezed(
        [{"alpha": 500, "offset": -1}, {"alpha": 560, "offset": 1}], output={"spectra": []}, trajectories=64
    )
    result = hoomsde.run(unstable)
    with pytest.warns(hoomsde.HoomsdeWarning, match="not settled.*orbit is unstable"):
        result.occupation("b", settled=True)


def test_a_static_shift_that_makes_a_resonant_drive_amplify_is_named():
    setup = hoomsde.setup(system=DRUM | {"gamma_m": 1e-5, "kappa": 2}, drive={"alpha": 1500}, run={"duration": 300})
    with pytest.warns(hoomsde.HoomsdeWarning, match=r"unstable.*moved the detuning from 0 to \+.*locked = true"):
        hoomsde.run(setup.replace({"run.trajectories": 8}))


def test_averages_over_time_are_not_those_of_one_phase_of_the_beat():
    """The round sample interval that this run would have is 20 periods of the beat."""
    setup = squeezed(duration=1e5 * np.pi, output={"spectra": []}, trajectories=8)
    setup = setup.replace({"model.name": "linear", "system.g0": 1e-5})
    photons = (900**2 + 500**2) / (1 + 0.2**2)
    assert hoomsde.run(setup).occupation("a", settled=True)[0] == pytest.approx(photons, rel=0.005)

    strobed = setup.replace({"run.sample_interval": 20 * np.pi})
    with pytest.warns(hoomsde.HoomsdeWarning, match="same phases") as caught:
        assert hoomsde.run(strobed).occupation("a", settled=True)[0] < photons / 2
    advised = strobed.replace({"run.sample_interval": float(str(caught[0].message).split("= ")[-1].rstrip("."))})
    assert hoomsde.run(advised).occupation("a", settled=True)[0] == pytest.approx(photons, rel=0.005)
