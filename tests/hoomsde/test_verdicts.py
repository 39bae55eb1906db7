"""The verdicts of `compare` can fail: on a level, a width, a single bin, and a variable of any size."""

import numpy as np
import pytest
import sympy as sp
from scipy.signal import lfilter, welch

import hoomsde
from hoomsde import dt
from hoomsde.analysis.agreement import judge_spectrum

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::hoomsde.HoomsdeWarning")]

BINS = 256
OMEGA = 2 * np.pi * np.fft.fftshift(np.fft.fftfreq(BINS))
WIDTH = 0.15


def sampled_line(width):
    """The spectrum of a sampled mode at ω = 1 of unit variance, on a floor."""
    pole = np.exp(1j - width / 2)
    return 3 + (1 - abs(pole) ** 2) / abs(1 - pole * np.exp(-1j * OMEGA)) ** 2


def by_scipy(random, records):
    """Welch's estimate of that, from records of seven segments each; and the relative error of a Gaussian signal."""
    pole = np.exp(1j - WIDTH / 2)
    force, floor = random.standard_normal((2, records, 5 * BINS, 2)).view(complex)[..., 0] / np.sqrt(2)
    signal = lfilter([np.sqrt(1 - abs(pole) ** 2)], [1, -pole], force) + np.sqrt(3) * floor
    each = np.fft.fftshift(welch(signal[:, BINS:], nperseg=BINS, detrend=False, return_onesided=False)[1], axes=1)
    return (each.mean(axis=0), each.std(axis=0, ddof=1) / np.sqrt(records)), 1 / np.sqrt(6.7 * records)


def verdicts_on(draws, predicted):
    return [judge_spectrum("", "", OMEGA, estimate, predicted, least).verdict for estimate, least in draws]


def test_a_width_that_is_off_by_a_fifth_never_agrees_and_the_right_one_never_disagrees():
    random = np.random.default_rng(1)
    ample, scant = ([by_scipy(random, records) for _ in range(20)] for records in (256, 24))
    assert set(verdicts_on(ample, sampled_line(WIDTH))) == {"agrees"}
    assert "disagrees" not in verdicts_on(scant, sampled_line(WIDTH))
    for factor in 0.8, 1.2:
        assert set(verdicts_on(ample, sampled_line(factor * WIDTH))) == {"disagrees"}
        assert "agrees" not in verdicts_on(scant, sampled_line(factor * WIDTH))


@pytest.mark.parametrize("factor", [0.05, 5])
def test_one_wrong_bin_tells_among_large_errors(factor):
    draw, wrong = by_scipy(np.random.default_rng(2), 3), sampled_line(WIDTH)
    wrong[40] *= factor
    assert verdicts_on([draw], sampled_line(WIDTH)) != ["disagrees"] == verdicts_on([draw], wrong)


def test_a_ripple_across_a_line_tells_though_each_bin_hides_it():
    draw = by_scipy(np.random.default_rng(5), 256)
    ripple = 1 + 0.06 * np.cos(2 * np.pi * (OMEGA - 1) / 0.44) * (abs(OMEGA - 1) < 0.75)
    assert verdicts_on([draw], sampled_line(WIDTH)) == ["agrees"]
    assert verdicts_on([draw], sampled_line(WIDTH) * ripple) == ["disagrees"]


def write(path, omega, density, label):
    np.savetxt(path, np.column_stack([omega, density]), delimiter=",", header=f"omega,{label}", comments="")
    return path


@pytest.fixture(scope="module")
def empty_cavity():
    run = {"duration": 400, "trajectories": 256, "seed": 1}
    tables = {"cavity": {"a": {"kappa": 1}}, "drive": {"alpha": 1}, "model": {"name": "linear"}}
    return hoomsde.run(hoomsde.setup(**tables, run=run, output={"spectra": ["a_out", "a"]}))


@pytest.mark.parametrize(
    "label",
    [
        "power (SNU)",
        "PSD (shot-noise units)",
        "PSD / shot noise",
        "power normalised to vacuum",
        "power (dB re shot noise)",
        "noise (dB rel. SNL)",
        "power relative to shot noise (dB)",
    ],
)
def test_an_empty_cavity_agrees_with_shot_noise_but_not_with_squeezed_light(empty_cavity, tmp_path, label):
    omega, scatter = np.linspace(-1, 1, 300), np.random.default_rng(3).gamma(400, 1 / 400, 300)
    for level, verdict in (1, "agrees"), (0.8, "disagrees"):
        density = 10 * np.log10(level * scatter) if "dB" in label else level * scatter
        comparison = hoomsde.compare(empty_cavity, write(tmp_path / "data.csv", omega, density, label))
        assert (comparison["data"].verdict, comparison.data.gain) == (verdict, 1)
        assert "no gain is fitted" in str(comparison)


def test_shot_noise_does_not_calibrate_a_mode_inside(empty_cavity, tmp_path):
    omega = np.linspace(-1, 1, 300)
    path = write(tmp_path / "data.csv", omega, 7 / (0.25 + omega**2), "power (SNU)")
    comparison = hoomsde.compare(empty_cavity, path, variable="a")
    assert not comparison.data.calibrated
    assert "shape alone" in str(comparison)


def test_data_with_a_wrong_width_or_a_spur_disagree_whatever_the_gain(tmp_path):
    z, dZ = sp.symbols("z dZ")
    sde = hoomsde.SDE({z: (1j - 0.05) * z * dt + dZ}, [dZ])
    run = {"duration": 4000, "trajectories": 128, "seed": 1}
    result = hoomsde.run(hoomsde.custom(sde, {}, {z: 0}, run=run, output={"spectra": ["z"]}))
    omega, random = np.linspace(0.6, 1.4, 400), np.random.default_rng(4)

    def verdict(width, spur=1, averages=100):
        density = 1e-9 * random.gamma(averages, size=400) / (width**2 / 4 + (omega - 1) ** 2)
        density[50] *= spur
        return hoomsde.compare(result, write(tmp_path / "data.csv", omega, density, "power (W)"))["data"].verdict

    assert {verdict(0.1) for _ in range(10)} == {"agrees"}
    assert {verdict(0.08), verdict(0.12), verdict(0.1, spur=30, averages=5)} == {"disagrees"}


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
def test_each_variable_has_its_own_allowance_for_rounding(size):
    x, y, k, dV, dW = sp.symbols("x y k dV dW", real=True)
    sde = hoomsde.SDE({x: -k * x * dt + size * dV, y: -y * dt + dW}, [dV, dW])
    settings = {"run": {"duration": 3, "trajectories": 512, "seed": 1}, "output": {"spectra": []}}
    result = hoomsde.run(hoomsde.custom(sde, {k: 1}, {x: 5 * size, y: 5}, **settings))
    assert {agreement.verdict for agreement in hoomsde.compare(result).agreements} == {"agrees"}
    faster = hoomsde.run(hoomsde.custom(sde, {k: 2}, {x: 5 * size, y: 5}, **settings))
    mixed = hoomsde.Result(result.attributes, faster.datasets, result.setup.equations)
    wrong = {agreement.variable for agreement in hoomsde.compare(mixed).agreements if agreement.verdict != "agrees"}
    assert wrong == {"mean x", "variance of x", "E|x|²"}
