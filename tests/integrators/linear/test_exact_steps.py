"""Exact transitions against the moment equations, and trajectories against those transitions."""

import pickle

import numpy as np
import pytest
import sympy as sp

from integrators import SDE, SDEError, dt
from integrators.equations.problem import Problem
from integrators.linear import LinearSystem, Orbit, find_orbit, history
from integrators.linear.maps import cholesky
from integrators.stepping.ensemble import Clock, Ensemble
from integrators.stepping.exact import ExactStepper
from tests.integrators.linear import oscillators as o

pytestmark = pytest.mark.slow

VACUUM, DARK = np.eye(4) / 4, np.zeros(4)
WINDOW = o.Pulses([(2.0, 8.0, 0.4, 0.1 + 0.5j)])
PULSES = o.Pulses([(1.0, 9.3, 4.0, 0), (4.1, 6.7, 3.0, -1j)])
TONES = o.Lines([0.0, -(2**0.5), np.pi / 4], [6.0, 3.0, 2.0j])
TURNING = (o.a, o.out)


def assert_follows_the_moments(problem, motion, times, jumps=()):
    start = motion(times[0]) if isinstance(motion, Orbit) else motion
    found = history(problem, motion, VACUUM, times)
    for ours, right in zip(found, o.moments(problem, start, VACUUM, times, jumps), strict=True):
        np.testing.assert_allclose(ours, right, atol=2e-6 * np.abs(right).max())


@pytest.mark.parametrize("kappa", [0.6, 30.0])
def test_square_pulses_with_a_temporal_mode(kappa):
    drive = o.Pulses([(start, stop, size * kappa, rate) for start, stop, size, rate in PULSES.parts])
    problem = o.driven(drive, o.equations(modes=1), kappa=kappa, f0=WINDOW)
    assert_follows_the_moments(problem, DARK, np.linspace(0, 10, 4), drive.jumps + WINDOW.jumps)


def test_a_plain_function_with_a_jump_from_a_later_start():
    problem = Problem(o.equations(), o.SMALL | {"alpha": lambda t: 4.0 * (t > 3.3) + np.sin(9 * t)}, start=2.0)
    assert_follows_the_moments(problem, np.array([1.0, 0.0, 40.0, 0.0]), np.linspace(2, 7, 3), [3.3])


@pytest.mark.parametrize("drive", [6.0, TONES])
@pytest.mark.parametrize("modes", [0, 1])
def test_on_an_orbit(drive, modes):
    problem = o.driven(drive, o.equations(modes), f0=WINDOW)
    assert_follows_the_moments(problem, find_orbit(problem, DARK), np.linspace(0, 10, 3), WINDOW.jumps)


def test_a_long_step_on_an_orbit_ends_in_its_own_covariance():
    problem, times = o.driven(TONES, o.equations(modes=1), f0=WINDOW), np.array([0, 1e7, 2e7])
    orbit = find_orbit(problem, DARK)
    mean, covariance = history(problem, orbit, VACUUM, times)
    np.testing.assert_allclose(mean[:, :4], orbit(times), atol=1e-9)
    np.testing.assert_allclose(
        covariance[1:, :4, :4], LinearSystem(problem, [orbit]).at(0).covariance(times[1:]), atol=1e-6
    )


def test_a_mirror_swings_freely_through_a_long_wait():
    gamma, wait = 1e-8, 3e7
    problem = o.driven(o.Pulses([(0.0, 20.0, 100.0, 1j)]), gamma=gamma, g0=1e-3, detuning=0.0)
    (_, kicked), (_, spread) = history(problem, DARK, VACUUM, np.array([0, 120]))
    (_, mean), (_, covariance) = history(problem, DARK, VACUUM, np.array([0, 120 + wait]))
    assert complex(*mean[2:4]) == pytest.approx(complex(*kicked[2:4]) * np.exp(-(1j + gamma / 2) * wait), rel=1e-5)
    warmed = 3.5 + (np.trace(spread[2:4, 2:4]) - 3.5) * np.exp(-gamma * wait)
    assert np.trace(covariance[2:4, 2:4]) == pytest.approx(warmed, rel=1e-5)


def test_a_nonlinear_swing_is_not_leapt():
    z, dW = sp.symbols("z dW")
    problem = Problem(SDE({z: -sp.I * (1 + sp.Abs(z) ** 2) * z * dt + dW}, [dW]), {})
    mean, _ = history(problem, np.array([1e-3, 0.0]), np.zeros((2, 2)), np.array([0, 2e4]))
    assert complex(*mean[1]) == pytest.approx(1e-3 * np.exp(-1j * (1 + 1e-6) * 2e4), rel=1e-4)


def test_pulsed_entanglement():
    cycle = 2 * np.pi
    omega, kappa, photon = cycle * 10.34e6, cycle * 360e3, 6.62607015e-34 * 299792458 / 38.9e-3

    def pulse(start, stop, power, offset):
        corners, size = np.array([start, start + 1, stop, stop + 1]) * 1e-6, np.sqrt(0.83 * kappa * power / photon)
        return lambda t: np.interp(t, corners, [0, size, size, 0]) * np.exp(-1j * offset * t)

    def mode(start, stop, rate):
        return o.Pulses([(start, stop, np.sqrt(2 * rate / np.expm1(2 * rate * (stop - start))), rate)])

    write, read = pulse(2, 37.5, 129e-12, omega), pulse(45, 85, 297e-12, -omega)
    device = {"omega": omega, "gamma": cycle * 35, "kappa": kappa, "g0": cycle * 200, "eta": 0.83, "n": 0.5}
    modes = {"f0": mode(2e-6, 39e-6, cycle * 2.5e3), "f1": mode(45e-6, 87e-6, -cycle * 5.5e3)}
    problem = o.driven(lambda t: write(t) + read(t), o.equations(modes=2), detuning=0.0, **device, **modes)
    _, (_, covariance) = history(problem, DARK, np.diag([0.25, 0.25, 0.5, 0.5]), np.array([0, 90e-6]))
    assert covariance.diagonal()[6:].reshape(2, 2).sum(axis=1) - 0.5 == pytest.approx([2.321, 2.455], abs=5e-4)


@pytest.mark.parametrize("turn", [1.0, 0.8])
def test_a_quadrature_of_a_turning_output_has_the_spectrum_of_its_long_integral(turn):
    """Tones 2 apart correlate the sidebands at ±1, and so squeeze the output that turns at that rate alone."""
    problem, length = o.driven(o.Lines([0.0, -2.0], [6.0, 4.0]), o.equations(turning=TURNING), turn=turn), 1e6
    orbit = find_orbit(problem, DARK)
    covariance = history(problem, orbit, VACUUM, np.array([0, length]))[1][1, 4:, 4:] / length
    spectra = [
        LinearSystem(problem, [orbit]).at(0).spectrum("out", w, np.zeros(1))[0] for w in [(1, 0), (0, 1), (1, 1)]
    ]
    np.testing.assert_allclose(spectra, [*covariance.diagonal(), covariance.sum()], rtol=1e-4)
    assert (np.ptp(np.linalg.eigvalsh(covariance)) > 0.01) == (turn == 1)


def test_a_carrier_moves_the_spectrum_and_turns_the_history():
    plain, turning = o.driven(PULSES), o.driven(PULSES, o.equations(turning=TURNING), turn=2.0)
    times = np.linspace(0, 10, 2001)
    (own, _), (turned, _) = (history(problem, DARK, VACUUM, times) for problem in (plain, turning))
    a, pieces = own[:, 0] + 1j * own[:, 1], np.diff(own[:, 4] + 1j * own[:, 5])
    np.testing.assert_allclose(turned[:, 0] + 1j * turned[:, 1], a * np.exp(-2j * times), atol=1e-7)
    assert complex(*turned[-1, 4:]) == pytest.approx(pieces @ np.exp(-1j * (times[1:] + times[:-1])), rel=1e-4)
    empty = LinearSystem(o.driven(0.0, turning.sde, turn=2.0), [Orbit.fixed(DARK)]).at(0)
    np.testing.assert_allclose(empty.lines("a", (1, 1j)), [-0.3 - 3j])
    np.testing.assert_allclose(empty.spectrum("a", (1, 1j), times), 0.3 / (0.09 + (times + 3) ** 2))


def swept(drive):
    problem = o.driven(drive, o.equations(turning=TURNING), turn=0.7, g0=np.array([0.02, 0.01]))
    motion = [DARK if drive is PULSES else find_orbit(problem, DARK, point) for point in range(2)]
    return problem, motion, np.array([m(0.0) if isinstance(m, Orbit) else m for m in motion])


def samples(stepper, starts, indices, points, stretches):
    ensemble = Ensemble.start(stepper.kernel, starts[points], 1, indices, points)
    parts = [stepper.first_sample(ensemble), *(stepper.advance(ensemble, steps) for steps in stretches)]
    return np.concatenate([part.samples for part in parts])[..., : len(indices)]


@pytest.mark.parametrize("drive", [6.0, TONES, PULSES])
def test_trajectories_have_the_moments_of_the_history(drive):
    (problem, motion, starts), count = swept(drive), 20000
    stepper = ExactStepper(problem, Clock(1.5, 1, 2), motion, steps=6)
    run = samples(stepper, starts, np.arange(2 * count), np.arange(2 * count) % 2, [6])
    shots = np.concatenate([run[-1, :4], 3.0 * run[:, 4:].sum(axis=0)])

    def worst_score(point, judge):
        mean, covariance = (m[-1] for m in history(problem, motion[judge], 0 * VACUUM, np.array([0, 9.0]), judge))
        white = np.linalg.solve(np.linalg.cholesky(covariance), shots[:, point::2] - mean[:, None])
        return count**0.5 * max(np.abs(white.mean(axis=1)).max(), np.abs(np.cov(white) - np.eye(6)).max() / 2**0.5)

    assert max(worst_score(0, 0), worst_score(1, 1)) < 4 < worst_score(0, 1)


@pytest.mark.parametrize("drive", [6.0, TONES, PULSES])
def test_stretches_batches_and_pickling_change_no_bit(drive):
    problem, motion, starts = swept(drive)
    stepper = ExactStepper(problem, Clock(0.02, 1, 3), motion, steps=900)
    indices = np.arange(20)
    whole = samples(stepper, starts, indices, indices // 10, [900])
    part = samples(pickle.loads(pickle.dumps(stepper)), starts, indices[12:], indices[12:] // 10, [1, 400, 499])
    np.testing.assert_array_equal(part, whole[..., 12:])


def test_the_factor_of_a_singular_covariance():
    columns = np.random.default_rng(0).normal(size=(50, 6, 3)) * np.array([1, 0, 1e-6, 1e6, 1, 1])[:, None]
    factor, covariance = cholesky(columns @ columns.mT), columns @ columns.mT
    spread = np.linalg.norm(columns, axis=-1)
    assert (np.abs(factor @ factor.mT - covariance) <= 1e-6 * spread[:, None] * spread[..., None]).all()


def test_what_cannot_be_done_is_refused():
    problem = o.driven(PULSES)
    with pytest.raises(SDEError, match="fewer samples"):
        ExactStepper(problem, Clock(1.0), [DARK], steps=10**8)
    with pytest.raises(SDEError, match="total steps"):
        ExactStepper(problem, Clock(1.0), [DARK])
    with pytest.raises(SDEError, match="evenly"):
        history(problem, DARK, VACUUM, np.array([0, 1, 3]))
    x = sp.Symbol("x", real=True)
    with pytest.raises(SDEError, match="diverges"):
        history(Problem(SDE({x: x**2 * dt}), {}), np.ones(1), np.zeros((1, 1)), np.array([0, 2.0]))


@pytest.mark.parametrize("drive", [2.0, o.Lines([-1.0], [2.0])])
def test_a_system_too_large_for_straight_line_code(drive):
    z, noises, count = sp.symbols("z0:10"), sp.symbols("dZ0:10"), 8000
    ring = {z[k]: (sp.I * (z[k - 1] + z[k - 9]) - o.kappa * z[k]) * dt + noises[k] for k in range(10)}
    sde = SDE(ring | {z[0]: ring[z[0]] + o.alpha * dt}, noises, integrals={o.out: z[3] * dt + noises[3]})
    problem = Problem(sde, {"alpha": drive, "kappa": np.array([0.5, 0.2])})
    motion = [find_orbit(problem, np.zeros(20), point) for point in range(2)]
    stepper, starts = ExactStepper(problem, Clock(0.5, 1, 4), motion), np.array([orbit(0.0) for orbit in motion])
    indices = np.arange(count + 8)
    run = samples(stepper, starts, indices, np.minimum(indices // 8, 1), [4])
    np.testing.assert_array_equal(samples(stepper, starts, indices[8:20], np.ones(12, int), [1, 3]), run[..., 8:20])
    mean, covariance = (m[-1] for m in history(problem, motion[1], np.zeros((20, 20)), np.array([0, 2.0]), 1))
    shots = run[-1, :, 8:] * np.repeat([1, 2], [20, 2])[:, None]
    white = np.linalg.solve(np.linalg.cholesky(covariance), shots - mean[:, None])
    assert np.abs(white.mean(axis=1)).max() < 4 / count**0.5
    assert np.abs(np.cov(white) - np.eye(22)).max() < 4 * (2 / count) ** 0.5


def test_a_bath_cools_during_a_long_wait():
    hot, gamma, cooling, times = sp.Symbol("hot", real=True), 1e-7, 3e-7, np.linspace(0, 3e7, 9)
    mirror = -(sp.I + gamma / 2) * o.b * dt + sp.sqrt(gamma * (1 + hot)) * o.dB
    problem = Problem(SDE({o.b: mirror, hot: -cooling * hot * dt}, [o.dB]), {})
    _, covariance = history(problem, np.array([5.0, 0.0, 10.0]), np.diag([0.5, 0.5, 0]), times)
    heated = 1 + 10 * gamma / (cooling - gamma) * (np.exp(-gamma * times) - np.exp(-cooling * times))
    np.testing.assert_allclose(np.trace(covariance, axis1=1, axis2=2), heated, rtol=1e-6)


def test_growth_from_near_rest_saturates():
    z = sp.Symbol("z")
    problem = Problem(SDE({z: (0.005 * (1 - sp.Abs(z) ** 2) - sp.I) * z * dt}), {})
    mean, _ = history(problem, np.array([1e-7, 0.0]), np.zeros((2, 2)), np.array([0, 6000.0]))
    assert complex(*mean[1]) == pytest.approx(np.exp(-6000j), abs=1e-4)


def test_the_onset_of_self_oscillation():
    problem = o.driven(8.0, detuning=0.9, kappa=0.5, gamma=4e-3)
    mean, _ = history(problem, DARK, VACUUM, np.linspace(0, 500, 11))
    right, _ = o.moments(problem, DARK, VACUUM, np.array([0, 50.0]))
    assert np.abs(mean[1] - right[1])[:4].max() < 1e-5 * np.abs(right[1, :4]).max()
