"""The band of equations that are not linear, and what finished spectra say of themselves."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad

import hoomsde
from hoomsde import SDE, dt, t
from hoomsde.analysis.window import BIN_CORRELATION, windowed_lorentzian
from hoomsde.errors import HoomsdeWarning, Warnings
from hoomsde.models import build_model
from hoomsde.planning.plan import make_plan
from hoomsde.planning.spectrum_review import narrow_peak

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::hoomsde.HoomsdeWarning")]

x, v, dW, stiffness, size, rate = sp.symbols("x v dW stiffness size rate", real=True)
z, dZ, out = sp.symbols("z dZ out")

WELL = SDE(
    {
        x: rate * v * dt,
        v: rate * (-0.02 * x - stiffness * x**3 / size**2 - 0.25 * v) * dt + 0.5 * size * sp.sqrt(rate) * dW,
    },
    [dW],
)
CUBED = SDE({z: (-0.05 - 2 * sp.I) * z * dt + sp.sqrt(0.1) * dZ}, [dZ], integrals={out: z**3 * dt})


def well(scale=1.0, speed=1.0, **run):
    run = {"duration": 2000 / speed, "settle": 100 / speed, "trajectories": 16, "seed": 2} | run
    values = {stiffness: 2, size: scale, rate: speed}
    return hoomsde.custom(WELL, values, {x: 0, v: 0}, run=run, output={"spectra": ["x"]})


def boltzmann_variance(quartic):
    def weight(x):
        return np.exp(-(0.01 * x**2 + quartic * x**4 / 4) / 0.5)

    return quad(lambda x: x**2 * weight(x), -4, 4, points=[-0.3, 0.3])[0] / quad(weight, -4, 4)[0]


def cubed(**run):
    run = {"duration": 2000, "trajectories": 64, "seed": 2} | run
    return hoomsde.custom(CUBED, {}, {z: dZ}, modes=[], run=run, output={"spectra": ["out"]})


def errors_off_the_cubed_line(result):
    """By Wick's theorem z³ has the correlation 6 C³. Each eighth of the band is held against that."""
    omega, density, error = (result.spectra[name] for name in ("omega", "out", "out_stderr"))
    exact = 6 * 0.3 / (0.15**2 + (omega + 6) ** 2)
    parts = np.array_split(np.arange(len(omega)), 8)
    offsets = np.array([(density / exact)[part].mean() - 1 for part in parts])
    errors = np.array([(error / exact)[part].mean() for part in parts])  # rare large values raise all bins at once
    return offsets / errors


def plan_of(setup, seed=0):
    return make_plan(setup, build_model([setup]), seed, Warnings())


@pytest.mark.parametrize(("scale", "speed"), [(1, 1), (1e-12, 1e6), (1e6, 1e-3)])
def test_a_line_that_the_nonlinearity_makes_is_in_the_band(scale, speed):
    result = hoomsde.run(well(scale, speed))
    area = np.trapezoid(result.spectra["x"], result.spectra["omega"]) / (2 * np.pi)
    error = result["settled_variance/x_stderr"]
    assert abs(area - boltzmann_variance(2) * scale**2) < 4 * error < 0.1 * area


def test_a_sweep_has_the_band_of_its_stiffest_point():
    grid = hoomsde.sweep(well(), {"values.stiffness": [2, 500]})
    areas = np.trapezoid(grid["spectra/x"], grid["spectra/omega"]) / (2 * np.pi)
    exact = [boltzmann_variance(2), boltzmann_variance(500)]
    assert (abs(areas - exact) < 4 * grid["settled_variance/x_stderr"]).all()


def test_a_line_that_moves_late_in_the_run_is_in_the_band():
    sde = SDE({z: (-0.1 - sp.I * (1 + t / 200)) * z * dt + sp.sqrt(0.2) * dZ}, [dZ])
    run = {"duration": 1000, "trajectories": 16, "seed": 2}
    result = hoomsde.run(hoomsde.custom(sde, {}, {z: dZ}, modes=[], run=run, output={"spectra": ["z"]}))
    area = np.trapezoid(result.spectra["z"], result.spectra["omega"]) / (2 * np.pi)
    bin_width = result.spectra["omega"][1] - result.spectra["omega"][0]
    error = np.sqrt(BIN_CORRELATION * (result.spectra["z_stderr"] ** 2).sum()) * bin_width / (2 * np.pi)
    assert abs(area - 1) < 4 * error < 0.2


def test_the_band_depends_on_neither_the_seed_nor_the_size():
    one, other = plan_of(well(trajectories=2), seed=1), plan_of(well(trajectories=64), seed=5)
    assert one.stepping.clock == other.stepping.clock


def test_a_nearly_linear_device_is_not_flown():
    assert plan_of(hoomsde.setup("toroid", run={"duration": "20 us"})).spectra.power is None


def test_a_given_interval_that_misses_the_line_is_warned_of_with_one_that_does_not():
    with pytest.warns(HoomsdeWarning, match=r"spectrum of x lacks \d+% of its variance") as caught:
        hoomsde.run(well(sample_interval=2))
    advised = float(str(caught[0].message).split("run.sample_interval = ")[1].split()[0])
    hoomsde.run(well(sample_interval=advised, duration=advised * 4000))


def test_a_harmonic_of_a_read_out_is_where_it_belongs():
    result = hoomsde.run(cubed())
    assert result.spectra["omega"][0] < -6.45
    assert abs(errors_off_the_cubed_line(result)).max() < 4


def test_a_harmonic_beyond_a_given_band_does_not_fold_into_it():
    with pytest.warns(HoomsdeWarning, match="spectrum of out lacks"):
        result = hoomsde.run(cubed(sample_interval=0.625))
    assert abs(errors_off_the_cubed_line(result)).max() < 4


def test_a_given_step_that_folds_a_harmonic_is_warned_of():
    with pytest.warns(HoomsdeWarning) as caught:
        result = hoomsde.run(cubed(sample_interval=1, step=1))
    assert any("folds into the spectrum of out" in str(each.message) for each in caught)
    assert abs(errors_off_the_cubed_line(result)).max() > 4


def laser(phase_noise):
    """On a ring of radius 1, its line has the full width `phase_noise`²/2."""
    sde = SDE({z: (1 - sp.I - z * sp.conjugate(z)) * z * dt + size * dZ}, [dZ])
    run = {"duration": 800, "trajectories": 16, "seed": 2}
    setup = hoomsde.custom(sde, {size: 1}, {z: dZ}, modes=[], run=run, output={"spectra": ["z"]})
    with pytest.warns(HoomsdeWarning, match="unstable|narrower"):
        return hoomsde.run(setup.replace({"values.size": phase_noise}))


def test_a_lasing_line_narrower_than_a_bin_is_warned_of_and_a_resolved_one_is_not():
    assert any("narrower than a bin" in said for said in laser(0.02).warnings)
    assert not any("narrower than a bin" in said for said in laser(0.5).warnings)


@pytest.mark.parametrize("offset", [0, 0.25, 0.5])
@pytest.mark.parametrize(("width", "narrow"), [(1e-3, True), (0.3, True), (2, False), (30, False)])
def test_a_line_is_narrow_by_its_wings_wherever_it_falls_between_bins(offset, width, narrow):
    density = 1e-3 + windowed_lorentzian(np.arange(-100, 101), offset, width, 2 * np.pi)
    assert (narrow_peak(density, 0.03 * density) is not None) == narrow


def test_the_line_of_hopping_between_wells_is_resolved():
    """It is about 0.1 wide, where linear theory knows only of one that is 4 wide."""
    sde = SDE({x: (x - x**3) * dt + 0.5 * dW}, [dW])
    run = {"duration": 2000, "settle": 100, "trajectories": 16, "seed": 2, "step": 0.02}
    spectra = hoomsde.run(hoomsde.custom(sde, {}, {x: 1}, run=run, output={"spectra": ["x"]})).spectra
    assert (spectra["x"] > spectra["x"].max() / 2).sum() > 6
