import numpy as np
import pytest
import sympy as sp

import hoomsde
from hoomsde import SDE, dt, t

pytestmark = pytest.mark.slow

x, dW, rate = sp.symbols("X dW rate", real=True)
RUN = {"duration": 400, "trajectories": 256, "step": 0.05, "seed": 1}
RELAXING = SDE({x: -rate * x * dt + dW}, [dW])


def test_an_ornstein_uhlenbeck_process_has_its_spectrum_and_is_stored(tmp_path):
    setup = hoomsde.custom(RELAXING, {rate: 0.5}, {x: dW}, run=RUN, output={"spectra": ["X"]})
    hoomsde.run(setup, tmp_path / "out.h5")
    result = hoomsde.open_result(tmp_path / "out.h5")
    spectra = result.spectra
    z = (spectra["X"] - 1 / (0.25 + spectra["omega"] ** 2)) / spectra["X_stderr"]
    assert abs(z.mean()) < 4 * np.sqrt(4 / len(z))
    assert abs(result.mean_square["X"][0] - 1) < 4 * result.mean_square["X_stderr"][0]
    assert result.trajectories["X"].dtype == float
    assert hoomsde.fit_line(result).width == pytest.approx(1, abs=4 * hoomsde.fit_line(result).width_stderr)
    assert hoomsde.plot(result).axes
    assert "fine" in hoomsde.check(setup).verdict
    changed = hoomsde.custom(RELAXING, {rate: 0.6}, {x: dW}, run=RUN, output={"spectra": ["X"]})
    with pytest.raises(hoomsde.InputError, match=r"values.rate was 0.5 and is now 0.6"):
        hoomsde.run(changed, tmp_path / "out.h5", resume=True)


@pytest.mark.parametrize(("calculus", "growth", "other"), [("ito", 0, 0.125), ("stratonovich", 0.125, 0)])
def test_the_calculus_decides_the_mean_of_geometric_brownian_motion(calculus, growth, other):
    sde = SDE({x: x * sp.cos(t) * dt + x * dW / 2}, [dW], calculus=calculus)
    result = hoomsde.run(
        hoomsde.custom(sde, {}, {x: 1}, run=RUN | {"duration": 2, "step": 0.004, "trajectories": 8000})
    )
    mean, error = result.mean["X"][-1], result.mean["X_stderr"][-1]
    assert abs(mean - np.exp(np.sin(2) + 2 * growth)) < 4 * error < abs(mean - np.exp(np.sin(2) + 2 * other))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"values": {}}, "no value is given for rate"),
        ({"initial": {}}, "initial must give"),
        ({"initial": {x: "1 + 1"}}, "must be a finite number"),
        ({"run": {"step": 1}}, "run.duration is missing"),
        ({"output": {"homodyne": 0}}, "reads an output field, and there is none"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises((hoomsde.InputError, hoomsde.SDEError), match=message):
        hoomsde.run(hoomsde.custom(RELAXING, **{"values": {rate: 1}, "initial": {x: 0}, "run": RUN} | changes))


y, dV, force = sp.symbols("y dV force", real=True)
z, dZ, z_out = sp.symbols("z dZ z_out")


def own(equations, initial, duration, values=None, run=None, output=None, **more):
    noises = [noise for noise in (dW, dZ) if any(side.has(noise) for side in equations.values())]
    run = {"duration": duration, "trajectories": 1024, "seed": 2, "sample_interval": duration / 50} | (run or {})
    return hoomsde.custom(SDE(equations, noises, **more), values or {}, initial, run=run, output=output)


def final_mean(result, name="X", scale=1):
    return result.mean[name][-1].real / scale, result.mean[f"{name}_stderr"][-1] / scale


def settled_variance(result, name="X"):
    return result[f"settled_variance/{name}"], result[f"settled_variance/{name}_stderr"]


def blip(times):
    return np.exp(-(((times - 0.7183) / 2e-4) ** 2)) / (2e-4 * np.sqrt(np.pi))


STEP_BIAS = 0.01
"""What `hoomsde check` lets a step cost. Several cases have next to no sampling error."""

# The equations, what is read, its exact value, and a step that is too long for it.
HARD = {
    "tilted washboard": (
        lambda **k: own({x: (3 - sp.sin(x)) * dt + dW / 20}, {x: 0}, 500, **k),
        lambda r: final_mean(r, scale=500),
        8**0.5,
        None,
    ),
    "dry friction": (lambda **k: own({x: -2 * sp.sign(x) * dt + dW}, {x: 0}, 20, **k), settled_variance, 0.125, 0.2),
    "swept rotation": (
        lambda **k: own({z: (-4j * sp.tanh(t) - 0.02) * z * dt + 0.2 * dZ}, {z: dZ}, 200, **k),
        lambda r: settled_variance(r, "z"),
        1,
        0.08,
    ),
    "far from rest": (
        lambda **k: own({z: (1e9 - z) * dt + dZ}, {z: 0}, 80, **k),
        lambda r: settled_variance(r, "z"),
        0.5,
        None,
    ),
    "fast forcing": (
        lambda **k: own({x: (sp.sin(50 * sp.pi * t) - x) * dt + dW / 1e6}, {x: 0}, 20, **k),
        final_mean,
        -50 * np.pi / (1 + 2500 * np.pi**2),
        0.04,
    ),
    "kick": (lambda **k: own({x: force * x * dt + dW / 1e6}, {x: 1}, 2, {force: blip}, **k), final_mean, np.e, 0.02),
    "square's integral": (
        lambda **k: own({x: -x * dt + dW}, {x: dW / 2**0.5}, 200, integrals={y: x**2 * dt}, **k),
        lambda r: (r.mean["y"].mean(), r.mean["y_stderr"].mean() / 50**0.5),
        0.5,
        0.25,
    ),
    "clipped root": (
        lambda **k: own({x: (0.1 - x) * dt + sp.sqrt(sp.Max(x, 0)) * dW * 0.7}, {x: 0.1}, 5, **k),
        final_mean,
        0.1,
        None,
    ),
    "one time at a call": (
        lambda **k: own(
            {x: rate * force * dt + dW / 1e6},
            {x: 0},
            3,
            {force: lambda s: 2 if s < 1.1 else 0, rate: sp.Rational(1, 2)},
            **k,
        ),
        final_mean,
        1.1,
        None,
    ),
}


@pytest.mark.filterwarnings("error::hoomsde.HoomsdeWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", HARD)
def test_a_chosen_step_is_right_and_a_wrong_one_is_warned_of(name):
    make, read, exact, too_long = HARD[name]
    value, error = read(hoomsde.run(make()))
    assert abs(value - exact) < STEP_BIAS * abs(exact) + 4 * error < 0.25 * abs(exact)
    if too_long:
        with pytest.warns(hoomsde.HoomsdeWarning, match=r"biased.*Use run.step = "):
            value, error = read(hoomsde.run(make(run={"step": too_long})))
        assert abs(value - exact) > STEP_BIAS * abs(exact) + 4 * error


def test_a_negative_root_is_named():
    with pytest.warns(hoomsde.HoomsdeWarning, match=r"root or logarithm of a negative number.*Max"):
        hoomsde.run(own({x: (0.01 - x) * dt + sp.sqrt(x) * dW}, {x: 0.01}, 1, run={"step": 0.01, "trajectories": 16}))


def test_ordinary_names_a_start_time_and_classical_variables(tmp_path):
    omega, first = sp.symbols("omega x_{1}", real=True)
    equations = {omega: -omega * dt + dW, first: t * dt}
    setup = own(
        equations, {omega: dW, first: 0}, 200, run={"start": -50, "trajectories": 64}, output={"spectra": ["omega"]}
    )
    hoomsde.run(setup, tmp_path / "out.h5")
    result = hoomsde.open_result(tmp_path / "out.h5")
    assert result.mean["x_{1}"] == pytest.approx((result.time**2 - 2500) / 2, abs=1e-6)
    assert result.spectra["omega_"].shape == result.spectra["omega"].shape
    assert np.array_equal(result.occupation("omega")[0], result.mean_square["omega"])
    assert np.array_equal(hoomsde.run(result.setup).trajectories["omega"], result.trajectories["omega"])


def test_a_cavity_of_ones_own_gets_all_that_a_device_has(tmp_path):
    sde = SDE(
        {z: (-rate / 2 * z + sp.conjugate(z) / 4) * dt - sp.sqrt(rate / 2) * dZ},
        [dZ],
        integrals={z_out: sp.sqrt(rate) * z * dt + dZ / 2**0.5},
    )
    output = {
        "homodyne": np.pi / 2,
        "covariance": True,
        "snapshots": [150],
        "mode": {"name": "late", "start": 100, "stop": 300},
    }
    setup = hoomsde.custom(sde, {rate: 1}, {z: dZ / 2**0.5}, run={"duration": 300, "seed": 1}, output=output, modes=[z])
    hoomsde.sweep(setup, {"values.rate": [1, 2]}, tmp_path / "grid.h5")
    for k, kappa in enumerate([1, 2]):
        result = hoomsde.open_result(tmp_path / "grid.h5").point(k)
        squeezed = 0.5 / (1 + 0.5 / kappa)
        assert abs(result["squeezing/z"][-1] - squeezed) < 4 * result["squeezing/z_stderr"][-1]
        assert result["snapshots/z"].shape == (256, 1)
        outside = 0.5 * ((kappa - 0.5) / (kappa + 0.5)) ** 2
        assert hoomsde.theory.spectrum(result.setup, [0], variable="homodyne_0") == pytest.approx([outside])
        assert 2 * result.modes["late"].imag.var() == pytest.approx(outside, rel=4 * (2 / 256) ** 0.5)
        assert result.occupation("z")[0] == pytest.approx(result.mean_square["z"] - 0.5)
