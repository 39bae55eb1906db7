"""Growth rates, saturation, Lyapunov exponents and divergence, against eigenvalues and an ODE solver."""

import json

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import hoomsde
from hoomsde import theory
from hoomsde.device.working_point import mean_fields

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:One trajectory", "ignore:.*were stopped")]

TOROID = hoomsde.setup("toroid", system={"detuning": "78 MHz"}, run={"seed": 1}, output={"spectra": []})
OMEGA = TOROID.system.omega_m
HO5 = TOROID.replace({"system.detuning": "-78 MHz", "drive.power": "0.5 W", "model.name": "ho5"})
QUIET = {"model.noise": "none"}


def device(alpha, **system):
    system = {"omega_m": 1, "kappa": 0.2, "gamma_m": 0.01, "g0": 1e-4, "detuning": 1, "n_thermal": 10} | system
    return hoomsde.setup(system=system, drive={"alpha": alpha}, run={"seed": 1}, output={"spectra": []})


def at_threshold_times(factor, **system):
    dark = device(0, **system).system
    threshold = brentq(lambda alpha: theory.growth_rate("linear4", dark, theory.working_point(dark, alpha)), 1, 3000)
    return device(threshold * factor**0.5, **system)


def grown(setup, duration, changes=None, with_lyapunov=False):
    """`duration` is in units of 1/Ω."""
    duration = f"{duration / OMEGA} s" if setup.si else duration
    return hoomsde.growth(hoomsde.run(setup.replace({"run.duration": duration} | (changes or {}))), with_lyapunov)


def nudged(setup, by=1.0):
    point = theory.point_of(setup)
    return QUIET | {"run.initial": {"a": complex(point.a), "b": complex(point.b) + by}}


def flow(setup):
    """The noise-free equations with Ω = 1, on a and b, and on any tangent that follows them."""
    system = setup.system
    detuning, kappa, gamma, g0, alpha = (
        rate / system.omega_m for rate in (system.detuning, system.kappa, system.gamma_m, system.g0, setup.drive.steady)
    )

    def derivative(t, state):
        a, b, *tangent = state.tolist()
        optical, mechanical = 1j * (detuning + 2 * g0 * b.real) - kappa / 2, -1j - gamma / 2
        rates = [optical * a - alpha, mechanical * b + 1j * g0 * abs(a) ** 2]
        if tangent:
            da, db = tangent
            rates += [optical * da + 2j * g0 * db.real * a, mechanical * db + 2j * g0 * (a.conjugate() * da).real]
        return rates

    return derivative


@pytest.mark.parametrize(
    ("duration", "changes"),
    [
        (3000, {"run.trajectories": 32}),
        (3000, {"run.trajectories": 32, "output.keep": 0}),
        (3000, {"run.trajectories": 32, "run.sample_interval": f"{40 / OMEGA} s"}),
        (1500, {"run.trajectories": 1}),
        (260, {"run.trajectories": 1000}),
        (1500, {"run.trajectories": 8, "run.initial": "rest"}),
        (1500, QUIET | {"run.initial": "rest"}),
        (100, nudged(TOROID)),
        (3000, {"run.trajectories": 8, "model.name": "linear4"}),
    ],
    ids=["saturates", "none kept", "coarse", "alone", "short", "rest", "quiet rest", "one e-fold", "diverges"],
)
def test_toroid_grows_at_its_eigenvalue(duration, changes):
    found = grown(TOROID, duration, changes)
    assert found.predicted / OMEGA == pytest.approx(0.011427, rel=1e-4)
    assert found.rate == pytest.approx(found.predicted, rel=0.03)
    assert abs(found.rate - found.predicted) < 4 * found.rate_stderr + 5e-4 * found.rate


@pytest.mark.parametrize(
    ("duration", "changes"),
    [(8, QUIET), (200, {"run.trajectories": 16}), (200, {"run.trajectories": 16, "output.keep": 0})],
)
def test_unstable_ho5_grows_at_its_eigenvalue(duration, changes):
    found = grown(HO5, duration, changes)
    assert found.variable == "a"
    assert found.rate == pytest.approx(theory.growth_rate("ho5", HO5.system, theory.point_of(HO5)), rel=1e-3)


def test_multiplicative_noise_raises_the_mean_square_but_not_the_eigenvalue():
    setup = device(100, kappa=0.2, gamma_m=0.05, g0=0.02, n_thermal=50).replace({"model.name": "ho5"})
    system = setup.system
    n_bar = 1.05 * theory.instability_onset("ho5", system)
    setup = setup.replace({"drive.alpha": float(n_bar**0.5 * np.hypot(0.1, 1 + system.kerr * n_bar))})
    found = grown(setup, 120, {"run.trajectories": 512, "output.keep": "all", "run.sample_interval": 0.25})
    assert abs(found.rate - found.predicted) < 3 * found.rate_stderr
    assert abs(found.rate - found.predicted_mean_square) > 5 * found.rate_stderr
    assert found.rate_mean_square > found.rate


def test_just_above_threshold():
    found = grown(setup := at_threshold_times(1.02, gamma_m=0.05), 10_000, nudged(setup))
    assert 0 < found.predicted < 5e-4
    assert found.rate == pytest.approx(found.predicted, rel=0.01)


@pytest.mark.parametrize("changes", [QUIET, {"run.trajectories": 64, "output.keep": 0}, {"run.trajectories": 16}])
def test_the_middle_branch_is_statically_unstable(changes):
    setup = device(250, kappa=0.5, gamma_m=0.2, g0=1e-3, detuning=-1, n_thermal=1)
    a, b = mean_fields(setup.system, 250, theory.roots(setup.system, 250)[1])
    found = grown(setup, 300, changes | {"run.initial": {"a": complex(a), "b": complex(b) + 1e-3}})
    assert found.rate == pytest.approx(found.predicted, rel=0.03)
    assert found.saturation is None


@pytest.mark.parametrize("changes", [{"run.trajectories": 2}, {"run.trajectories": 16, "output.keep": 0}])
def test_stated_errors_hold_over_seeds(changes):
    changes = changes | {"run.sample_interval": f"{2 / OMEGA} s"}
    found = [grown(TOROID, 400, changes | {"run.seed": seed}) for seed in range(20)]
    misses = np.array([(each.rate - each.predicted) / each.rate_stderr for each in found])
    # The rms of 20 standard normals is 1 ± 0.16, so errors that were off by a factor of three would fail.
    assert 0.5 < np.sqrt(np.mean(misses**2)) < 1.5


@pytest.mark.parametrize(
    "setup",
    [
        at_threshold_times(0.9, gamma_m=1e-5),
        at_threshold_times(0.99, gamma_m=1e-5),
        at_threshold_times(0.97, gamma_m=0.05),
        device(10, kappa=0.01, gamma_m=1e-4, detuning=-1, n_thermal=0),
        TOROID.replace({"system.detuning": "-78 MHz"}),
    ],
    ids=["0.9 at high Q", "0.99 at high Q", "heating", "slow ring-up", "cooling"],
)
def test_stable_devices_do_not_grow(setup):
    for changes in QUIET, {"run.trajectories": 1}, {"run.trajectories": 32}:
        for initial in "steady", "rest":
            found = grown(setup, 1000, changes | {"run.initial": initial})
            assert (found.rate, found.saturation, found.verdict) == (None, None, "Nothing grows: the device is stable.")


def test_the_default_step_adds_no_growth_at_high_q():
    setup = at_threshold_times(0.9, gamma_m=1e-5)
    found = grown(setup, 20_000, nudged(setup))
    power = [part.mean() for part in np.array_split(found.power, 10)]
    assert np.log(power[-1] / power[1]) / (2 * 16_000) == pytest.approx(found.predicted, rel=0.03)


@pytest.mark.parametrize(
    ("setup", "duration"),
    [(TOROID, 2500), (TOROID.replace({"drive.power": "100 mW"}), 1500), (device(8000, kappa=5, detuning=2), 2500)],
    ids=["toroid", "far above threshold", "wide cavity"],
)
def test_limit_cycle_against_solve_ivp_and_the_power_balance(setup, duration):
    found = grown(setup, duration, start := nudged(setup, 30), with_lyapunov=True)
    times = np.linspace(0.8 * duration, duration, 4000)
    b = solve_ivp(flow(setup), (0, duration), list(start["run.initial"].values()), "DOP853", times, rtol=1e-7).y[1]
    frequency = -np.polyfit(times, np.unwrap(np.angle(b - b.mean())), 1)[0]
    assert found.saturation == pytest.approx(b.std(), rel=3e-3)
    assert found.saturation == pytest.approx(found.saturation_predicted, rel=0.02)
    assert found.saturation_frequency / setup.system.omega_m == pytest.approx(frequency, rel=1e-4)
    assert found.motion == "limit cycle"
    assert abs(found.lyapunov) < 3 * found.lyapunov_stderr < 1e-3 * found.predicted


def test_limit_cycle_at_high_q_and_none_before_it_is_reached():
    setup = at_threshold_times(100, gamma_m=1e-4)
    assert grown(setup, 3000, {"run.trajectories": 4}).saturation is None
    found = grown(setup, 40_000, {"run.trajectories": 4})
    assert found.saturation == pytest.approx(
        theory.limit_cycles(setup.system, setup.drive.steady)[0].amplitude, rel=2e-3
    )


def test_a_kick_reaches_a_cycle_around_a_stable_point():
    setup = device(14, kappa=0.5, gamma_m=0.002, g0=0.01, detuning=3)
    found = grown(setup, 8000, nudged(setup, 200))
    assert found.predicted < 0
    assert not found.growing
    assert found.saturation == pytest.approx(found.saturation_predicted, rel=0.02)


@pytest.mark.parametrize(
    "setup", [device(3, gamma_m=0.05, g0=0.02, detuning=-1), at_threshold_times(0.9, gamma_m=1e-5)]
)
def test_lyapunov_exponent_of_a_stable_point(setup):
    found = grown(setup, 100, {"run.trajectories": 8}, with_lyapunov=True)
    assert found.motion == "stable point"
    assert found.lyapunov == pytest.approx(found.predicted, rel=0.01)


def test_lyapunov_exponent_in_chaos_against_solve_ivp():
    setup = device(43.3, kappa=1, gamma_m=1e-3, g0=0.01, detuning=-0.7).replace(QUIET | {"run.initial": "rest"})
    result = hoomsde.run(setup.replace({"run.duration": 1000}))
    state, rates = np.array([result.mean["a"][-1], result.mean["b"][-1], 1, 0]), []
    for _ in range(16):
        state = solve_ivp(flow(setup), (0, 150), state, "DOP853", rtol=1e-6).y[:, -1]
        length = np.linalg.norm(state[2:])
        state[2:] /= length
        rates.append(np.log(length) / 150)
    found = hoomsde.lyapunov(result)
    error = np.hypot(found.stderr, np.std(rates, ddof=1) / 4)
    assert found.motion == "chaos"
    assert abs(found.exponent - np.mean(rates)) < 3 * error < found.exponent / 2


def test_escape_times_are_when_paths_pass_the_threshold():
    changes = {"model.name": "linear4", "run.threshold": 1e4, "run.trajectories": 256, "output.keep": 0}
    found = grown(TOROID, 1500, changes)
    times, result = found.result["escape/time"], found.result
    assert found.escaped == 256
    assert np.array_equal(result["remaining"], (times > result.time[:, None] * (1 + 1e-9)).sum(axis=1))
    # ln |seed|² has the spread π/√6, and that of 256 draws has an error of 6.6 %.
    assert times.std() == pytest.approx(np.pi / 6**0.5 / (2 * found.predicted), rel=0.2)


def test_a_diverging_run_from_the_command_line(command, tmp_path):
    setup = HO5.replace({"run.duration": "1 us", "run.trajectories": 16})
    (tmp_path / "run.toml").write_text(setup.to_toml(), encoding="utf-8")
    ran = command("run", "run.toml", "-o", "out.h5")
    assert ran.returncode == 0
    assert "16 of 16 trajectories diverged" in ran.stderr
    result = hoomsde.open_result(tmp_path / "out.h5")
    for group in "mean", "mean_square", "trajectories", "escape":
        assert all(np.isfinite(values).all() for values in result.group(group).values())
    report = json.loads(command("growth", "out.h5", "--json", "-o", "growth.png").stdout)
    assert report["rate"] == pytest.approx(report["predicted"], rel=0.03)
    assert (report["saturation"], report["escaped"], report["motion"]) == (None, 16, "unbounded growth")
    assert (tmp_path / "growth.png").stat().st_size


@pytest.mark.parametrize(
    ("duration", "changes", "advice"),
    [
        (20, {"run.trajectories": 1}, "though the working point is unstable"),
        (3000, {"run.trajectories": 8, "model.name": "linear4", "run.sample_interval": "2 us"}, "run.sample_interval"),
    ],
)
@pytest.mark.filterwarnings("ignore:run.sample_interval")
def test_a_run_that_shows_no_rate_says_what_to_change(duration, changes, advice):
    found = grown(TOROID, duration, changes)
    assert found.rate is None
    assert advice in str(found)
    assert found.figure().axes


def test_a_tone_at_an_offset_grows_as_at_a_moved_detuning():
    found = grown(TOROID, 3000, {"system.detuning": 0, "drive.offset": "78 MHz", "run.trajectories": 8}, True)
    assert found.predicted / OMEGA == pytest.approx(0.011427, rel=1e-4)
    assert abs(found.rate - found.predicted) < 4 * found.rate_stderr + 5e-4 * found.rate
    assert found.saturation == pytest.approx(found.saturation_predicted, rel=0.01)
    assert found.motion == "limit cycle"


def test_an_orbit_grows_at_its_floquet_rate():
    tones = [{"alpha": 400, "offset": 1}, {"alpha": 200, "offset": -1}]
    setup = hoomsde.setup(system=device(0, detuning=0).tables["system"], drive=tones, output={"spectra": []})
    found = grown(setup, 2500, {"run.trajectories": 64, "run.seed": 1})
    # Each tone gives ∓2 g0² n̄ / κ; the red one takes a quarter of what the blue one brings.
    assert found.predicted == pytest.approx(2e-8 * (400**2 - 200**2) / 1.01 / 0.2 - 0.005, rel=0.15)
    assert abs(found.rate - found.predicted) < 4 * found.rate_stderr < 0.1 * found.rate


def test_a_rate_from_rest_is_right_or_said_not_to_be():
    with pytest.warns(hoomsde.HoomsdeWarning, match="cannot be trusted"):
        found = grown(TOROID, 600, {"drive.power": "30 mW", "run.initial": "rest", "run.trajectories": 16})
    assert abs(found.rate / found.predicted - 1) > 0.01
    assert "steady" in found.verdict


def test_a_hopf_oscillator_of_ones_own():
    z, dW = sp.symbols("z dW")
    sde = hoomsde.SDE({z: (0.1 - 2 * sp.I - z * sp.conjugate(z) / 40) * z * hoomsde.dt + 1e-4 * dW}, [dW])
    found = hoomsde.growth(hoomsde.run(hoomsde.custom(sde, {}, {z: 0}, run={"duration": 300, "seed": 1})))
    assert (found.variable, found.predicted, found.motion) == ("z", pytest.approx(0.1), "limit cycle")
    assert abs(found.rate - 0.1) < 4 * found.rate_stderr + 3e-4
    assert (found.saturation, found.saturation_frequency) == pytest.approx((2, 2), rel=5e-3)
    with pytest.raises(hoomsde.InputError, match="It has z"):
        hoomsde.growth(found.result, variable="b")
