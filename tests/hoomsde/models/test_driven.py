"""Whole runs under drives that depend on time, against SciPy and QuTiP."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hoomsde
from hoomsde.device.system import System
from hoomsde.runfile.settings import ModelSettings

pytestmark = pytest.mark.slow

DEVICE = {"omega_m": 1.0, "gamma_m": 0.1, "kappa": 0.8, "g0": 0.1, "detuning": -0.5}
START = 0.4 - 0.3j, 0.2 + 0.1j
TIMES = np.linspace(0, 5, 11)
ON, OFF = 0.71237, 3.14159  # off the grid of steps


def wobble(t):
    return np.sin(t) ** 2 + 0.3j * t / 5


# The keys of the drive, α(t), and the times of its corners.
SHAPES = {
    "cw": (
        [{"alpha": 1.0}, {"alpha": 0.3, "offset": 0.7, "phase": 0.4}],
        lambda t: 1 + 0.3 * np.exp(0.4j - 0.7j * t),
        [],
    ),
    "gaussian": (
        {"shape": "gaussian", "alpha": 1.5, "center": 2.2, "sigma": 0.6},
        lambda t: 1.5 * np.exp(-((t - 2.2) ** 2) / 0.72),
        [],
    ),
    "square": (
        {"shape": "square", "alpha": 1.2, "start": ON, "stop": OFF},
        lambda t: 1.2 * (ON <= t < OFF),
        [ON, OFF],
    ),
    "rising square": (
        {"shape": "square", "alpha": 1.2, "start": ON, "stop": OFF, "rise": 0.6},
        lambda t: np.interp(t, [ON, ON + 0.6, OFF, OFF + 0.6], [0, 1.2, 1.2, 0]),
        [ON, ON + 0.6, OFF, OFF + 0.6],
    ),
    "ramp": (
        {"shape": "ramp", "alpha": 1.2, "start": ON, "stop": OFF, "start_level": 0.25},
        lambda t: np.interp(t, [ON, OFF], [0.3, 1.2]),
        [ON, OFF],
    ),
    "chirp": (
        {"shape": "gaussian", "alpha": 1.5, "center": 2.2, "sigma": 0.8, "chirp": 0.9},
        lambda t: 1.5 * np.exp(-((t - 2.2) ** 2) * (1 / 1.28 + 0.45j)),
        [],
    ),
    "table": (
        (np.array([ON, 2.1, OFF, 4.4]), np.array([0, 1.3, 0.5j, 0])),
        lambda t: np.interp(t, [ON, 2.1, OFF, 4.4], [0, 1.3, 0.5j, 0]),
        [ON, 2.1, OFF, 4.4],
    ),
    "function": (wobble, wobble, []),
}
MODELS = [
    {"name": "nonlinear"},
    {"name": "ho5", "closure": "exact"},
    {"name": "minimal", "closure": "exact"},
    *(
        {"name": name, "mean_field": mean_field}
        for name in ("linear3", "linear4", "ho3", "ho5", "ho7", "ho6", "minimal")
        for mean_field in ("dynamic", "adiabatic")
    ),
]


def run(system, drive, model, **keys):
    setup = hoomsde.setup(system=system, drive=drive, model={"noise": "none"} | model, run=keys)
    return hoomsde.run(setup, progress=False)


def photon_roots(s, alpha):
    kerr = 2 * s.g0**2 * s.omega_m / (s.omega_m**2 + s.gamma_m**2 / 4)
    roots = np.roots([kerr**2, 2 * kerr * s.detuning, s.detuning**2 + s.kappa**2 / 4, -(abs(alpha) ** 2)])
    return kerr, np.sort(roots[roots.imag == 0].real)


def steady_fields(s, alpha):
    kerr, (n,) = photon_roots(s, alpha)
    return alpha / (1j * (s.detuning + kerr * n) - s.kappa / 2), 1j * s.g0 * n / (1j * s.omega_m + s.gamma_m / 2)


@pytest.mark.filterwarnings("ignore:The drive changes too fast")
@pytest.mark.parametrize("model", MODELS, ids=lambda model: "-".join(model.values()))
@pytest.mark.parametrize("shape", SHAPES)
def test_without_noise_runs_agree_with_solve_ivp(model, shape, changes, products):
    (drive, alpha, corners), system = SHAPES[shape], System(**DEVICE)
    settings, bare = ModelSettings(noise="none", **model), ModelSettings(noise="none")
    # An adiabatic ā jumps with the drive, and is read once a step: there the error is of first order.
    step = 5e-5 if (shape, settings.mean_field) == ("square", "adiabatic") else 2e-3
    initial = {name: [value.real, value.imag] for name, value in zip("ab", START, strict=True)}
    found = run(DEVICE, drive, model, duration=5, sample_interval=0.5, step=step, initial=initial).trajectories
    names = [name for name in found if name != "a_out"]

    def rate(t, y):
        drive, (a0, b0) = alpha(t), y[:2]
        mean = changes(bare, system, {"a": a0, "b": b0}, drive, 0, 0)
        if settings.mean_field == "adiabatic":
            a0, b0 = steady_fields(system, drive)
        d = changes(settings, system, dict(zip(names, y[2:], strict=True)), drive, a0, b0)
        return [mean["a"], mean["b"], *(d[name] for name in names)]

    y = np.array([*START, *(products(*START)[name] for name in names)])
    exact = [y]
    for start, stop in pairwise([0, *corners, 5]):
        inside = start + 1e-12, stop - 1e-12
        solution = solve_ivp(rate, inside, y, "DOP853", dense_output=True, rtol=1e-7, atol=1e-8)
        y = solution.y[:, -1]
        exact += [solution.sol(t) for t in TIMES if start < t <= stop]
    exact = np.transpose(exact)[2:]
    errors = abs(np.array([found[name][0] for name in names]) - exact).max(axis=1) / abs(exact).max(axis=1)
    print("error", shape, settings.mean_field, errors.max())
    assert errors.max() < 1e-4


@pytest.mark.filterwarnings("ignore:At a run.step")
@pytest.mark.parametrize("centre", [0.5, 0.50317, 0.50995])
@pytest.mark.parametrize("shape", ["gaussian", "square"])
def test_a_pulse_far_shorter_than_the_step_delivers_its_area(shape, centre):
    width, device = 1e-4, DEVICE | {"g0": 0, "kappa": 0.1, "detuning": 0}
    keys = {
        "gaussian": {"center": centre, "sigma": width / np.sqrt(2 * np.pi)},
        "square": {"start": centre - width / 2, "stop": centre + width / 2},
    }
    drive = {"shape": shape, "alpha": 2 / width} | keys[shape]
    result = run(device, drive, {}, duration=1, sample_interval=0.1, step=100 * width)
    assert result.setup.run.step == pytest.approx(100 * width)
    print(result.mean["a"][-1] / (-2 * np.exp(-0.05 * (1 - centre))) - 1)
    assert result.mean["a"][-1] == pytest.approx(-2 * np.exp(-0.05 * (1 - centre)), rel=1e-3)


BISTABLE = {"omega_m": 5.0, "gamma_m": 2.0, "kappa": 1.0, "g0": 0.3, "detuning": -2.0}


@pytest.mark.filterwarnings("error")
def test_the_adiabatic_mean_field_keeps_hysteresis():
    drive = {"shape": "ramp", "alpha": 8.0, "stop": 1000, "fall": 1000}
    model = {"name": "ho3", "mean_field": "adiabatic"}
    result = run(BISTABLE, drive, model, duration=2000, sample_interval=50, step=0.01)
    # In ho3 nothing but n̄ drives b, which follows it closely.
    photons = (result.mean["b"] * (5j + 1) / 0.3j).real
    alphas = np.interp(result.time, [0, 1000, 2000], [0, 8, 0])
    roots = [photon_roots(System(**BISTABLE), alpha)[1] for alpha in alphas]
    assert sum(len(three) == 3 for three in roots) > 8
    expected = [three[0 if time <= 1000 else -1] for time, three in zip(result.time, roots, strict=True)]
    np.testing.assert_allclose(photons, expected, rtol=0.01, atol=0.01)


@pytest.mark.parametrize("shape", ["gaussian", "square"])
def test_the_adiabatic_mean_field_warns_of_a_fast_drive(shape):
    with pytest.warns(hoomsde.HoomsdeWarning, match="too fast"):
        run(DEVICE, SHAPES[shape][0], {"name": "ho3", "mean_field": "adiabatic"}, duration=5, initial="rest")


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_pulse_agrees_with_the_master_equation():
    qutip = pytest.importorskip("qutip")
    device = {"omega_m": 1.0, "gamma_m": 0.1, "kappa": 1.0, "g0": 0.1, "detuning": -0.6, "n_thermal": 0.2}
    times = np.linspace(0, 8, 17)
    a, b = qutip.destroy(11) & qutip.qeye(9), qutip.qeye(11) & qutip.destroy(9)
    photons, phonons = a.dag() * a, b.dag() * b
    hamiltonian = [
        0.6 * photons + phonons - 0.1 * photons * (b + b.dag()),
        [1j * (a - a.dag()), lambda t: 1.3 * np.exp(-((t - 3) ** 2) / 1.28)],
    ]
    start = qutip.fock_dm(11, 0) & qutip.thermal_dm(9, 0.2)
    losses = [a, np.sqrt(0.1 * 1.2) * b, np.sqrt(0.1 * 0.2) * b.dag()]
    exact = qutip.mesolve(hamiltonian, start, times, losses, e_ops=[a, b, photons, phonons]).expect

    def excess(device):
        """The largest difference of each of the four beyond four standard errors."""
        drive = {"shape": "gaussian", "alpha": 1.3, "center": 3, "sigma": 0.8}
        keys = {"duration": 8, "sample_interval": 0.5, "trajectories": 100_000, "seed": 4, "initial": "rest"}
        result = run(device, drive, {"noise": "multiplicative"}, **keys)
        found = [(result.mean[x], result.mean[f"{x}_stderr"]) for x in "ab"] + [result.occupation(x) for x in "ab"]
        print([(abs(v - e).max(), s.max(), abs(e).max()) for (v, s), e in zip(found, exact, strict=True)])
        return np.array([(abs(v - e) - 4 * s).max() for (v, s), e in zip(found, exact, strict=True)])

    assert (excess(device) < 0.01).all()
    assert (excess(device | {"g0": 0.07})[[1, 3]] > 0.01).all()


def test_the_vacuum_of_a_dark_cavity_heats_the_mirror_at_second_order_in_g0():
    """The price of c-numbers: |a|² of the vacuum has a variance of ¼, where the photon number has none."""
    device = {"omega_m": 1.0, "gamma_m": 0.1, "kappa": 1.0, "g0": 0.1}
    keys = {"duration": 600, "settle": 100, "sample_interval": 5, "trajectories": 2000, "seed": 5}
    setup = hoomsde.setup(system=device, run=keys, output={"spectra": []})
    phonons, stderr = hoomsde.run(setup, progress=False).occupation("b", settled=True)
    width = 1.0 + 0.1 / 2
    expected = 0.1**2 * width / (2 * 0.1 * (width**2 + 1))
    print(phonons, stderr, expected)
    assert abs(phonons - expected) < 4 * stderr < expected / 2
