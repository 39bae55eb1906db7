"""The linear system over many points, against SciPy, mpmath and closed forms."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.linalg import block_diag, solve_continuous_lyapunov

from integrators import SDE, SDEError, dt
from integrators.equations.problem import Problem
from integrators.linear import LinearSystem, Orbit, constant, find_orbit
from integrators.linear.newton import Drift, newton
from tests.integrators.linear import oscillators as o

x, y, rate, kick, dW = sp.symbols("x y rate kick dW", real=True)


def long_run(matrices, noises):
    return constant.long_run(np.stack(matrices, axis=-1), np.stack(noises, axis=-1))


def device(kappa, detuning, mirrors):
    """A and B of a cavity with `mirrors`, each (Ω, Γ, g, n), in the real and imaginary parts of the amplitudes."""
    modes = [(-detuning, kappa, 0, 0), *mirrors]
    matrix = block_diag(*([[-gamma / 2, omega], [-omega, -gamma / 2]] for omega, gamma, _, _ in modes)).astype(float)
    for k, (_, _, g, _) in enumerate(mirrors, 1):
        matrix[1, 2 * k] = matrix[2 * k + 1, 0] = 2 * g
    return matrix, np.diag(np.repeat([np.sqrt(gamma * (n + 0.5) / 2) for _, gamma, _, n in modes], 2))


def exactly(matrix, noise):
    """The leading growth rate and the covariance, from the eigenvectors at 100 digits."""
    with mpmath.workdps(100):
        splitting = mpmath.diag(range(len(matrix))) * 1e-30  # on resonance, two eigenvectors coincide
        values, vectors = mpmath.eig(mpmath.matrix(matrix.tolist()) + splitting)
        kicks = vectors**-1 * mpmath.matrix(noise.tolist())
        modal = kicks * kicks.H
        for i, j in np.ndindex(matrix.shape):
            modal[i, j] /= -(values[i] + mpmath.conj(values[j]))
        covariance = np.array((vectors * modal * vectors.H).tolist(), complex).real
        return float(max(value.real for value in values)), covariance


def assert_same_covariance(found, exact, tolerance):
    spread = np.sqrt(exact.diagonal())
    assert abs((found - exact) / np.outer(spread, spread)).max() < tolerance


@pytest.mark.parametrize("size", [1, 2, 4, 7, 10, 20])
@pytest.mark.parametrize("decades", [0, 20])
def test_random_systems_against_scipy_in_variables_of_any_scale(size, decades):
    rng = np.random.default_rng(size)
    matrices = rng.normal(size=(90, size, size))
    growth = rng.uniform(-1, 0.5, 90)
    matrices += (growth - np.linalg.eigvals(matrices).real.max(axis=1))[:, None, None] * np.eye(size)
    noises = rng.normal(size=(90, size, 2))
    scales = 10 ** rng.uniform(-decades, decades, (90, size, 1))
    found = long_run(matrices * scales / scales.mT, noises * scales)
    assert found.stable.tolist() == found.decays.tolist() == (growth < 0).tolist()
    assert np.isnan(found.covariance[growth > 0]).all()
    for k in np.flatnonzero(growth < 0):
        exact = solve_continuous_lyapunov(matrices[k], -noises[k] @ noises[k].T)
        assert_same_covariance(found.covariance[k] / scales[k] / scales[k].T, exact, 1e-10)


@pytest.mark.parametrize(("mirrors", "count"), [(1, 60), (2, 15), (8, 1)])
def test_high_q_in_laboratory_units_against_mpmath(mirrors, count):
    rng = np.random.default_rng(mirrors)
    for _ in range(count):
        omega = 10 ** rng.uniform(5, 10)
        kappa = omega * 10 ** rng.uniform(-2, 3)
        gamma = omega / 10 ** rng.uniform(9, 12)
        g = np.sqrt(kappa * gamma * 10 ** rng.uniform(-3, 6))
        detuning = max(omega, kappa) * rng.choice([-1, -0.3, 0, 1] if count > 1 else [-1])
        matrix, noise = device(kappa, detuning, [(omega * (1 + k / 7), gamma, g, 1e5) for k in range(mirrors)])
        growth, exact = exactly(matrix, noise)
        scale = np.repeat(10 ** rng.uniform(-12, 12, mirrors + 1), 2)[:, None]
        found = long_run([matrix * scale / scale.T], [noise * scale])
        assert found.stable[0] == found.decays[0] == (growth < 0)
        if growth < 0:
            assert_same_covariance(found.covariance[0] / scale / scale.T, exact, 1e-9)


@pytest.mark.parametrize(("gamma", "margin"), [(1e-2, 1e-10), (1e-9, 1e-4), (1e-12, 1e-2)])
def test_either_side_of_the_threshold(gamma, margin):
    def amplifier(g):
        return device(0.3, 1.0, [(1.0, gamma, g, 10.0)])

    low, high = 0.0, np.sqrt(gamma)
    for _ in range(int(8 - np.log2(margin))):
        middle = (low + high) / 2
        low, high = (middle, high) if exactly(*amplifier(middle))[0] < 0 else (low, middle)
    below, above = amplifier(low * (1 - margin)), amplifier(high * (1 + margin))
    found = long_run(*zip(below, above, strict=True))
    assert found.stable.tolist() == [True, False]
    assert_same_covariance(found.covariance[0], exactly(*below)[1], 1e-14 / margin)


@pytest.mark.parametrize("idle_rows", [0, 14])
def test_back_action_on_resonance_against_its_closed_form(idle_rows):
    rng = np.random.default_rng(0)
    for _ in range(200):
        kappa, gamma = 10 ** rng.uniform([-2, -12], [3, -9])
        g = np.sqrt(kappa * gamma * 10 ** rng.uniform(-3, 8))
        matrix, noise = device(kappa, 0.0, [(1.0, gamma, g, 1e3)])
        scale = 10 ** rng.uniform(-12, 12, (4, 1))
        scale[3] = scale[2]
        idle = np.eye(idle_rows)
        found = long_run([block_diag(matrix * scale / scale.T, -idle)], [block_diag(noise * scale, idle)])
        variances = found.covariance[0].diagonal()[:4] / scale[:, 0] ** 2
        heating = g**2 * (kappa + gamma) / gamma / (1 + (kappa + gamma) ** 2 / 4)
        assert variances[0] == pytest.approx(0.25, rel=1e-10)
        assert variances[2:].sum() == pytest.approx(1000.5 + heating, rel=1e-10)


def test_undamped_and_dark_modes():
    dark = [device(0.4, -1.0, [(1.0, 0, g, 0), (1.0, 0, 0.7 * g, 0)]) for g in np.linspace(0.01, 0.1, 50)]
    found = long_run(*zip(*dark, strict=True))
    assert not found.decays.any()
    assert not found.stable.any()

    cooled, apart = (device(0.4, -1.0, [(1.0, 0, g, 0)]) for g in (0.05, 0))
    found = long_run([cooled[0], apart[0], apart[0]], [cooled[1], apart[1], np.eye(4)])
    assert found.decays.tolist() == [True, False, False]
    assert found.stable.tolist() == [True, True, False]
    assert_same_covariance(found.covariance[0], exactly(*cooled)[1], 1e-13)
    np.testing.assert_allclose(found.covariance[1], np.diag([0.25, 0.25, 0, 0]), atol=1e-15)


def test_a_bad_point_costs_the_others_nothing():
    sde = SDE({x: (y - 2 * x) * dt + sp.sqrt(1 + x) * dW, y: rate * y * dt + kick * dW}, [dW])
    problem = Problem(sde, {rate: [-1, 0, 0, 1, 2, -1, -1, -1], kick: [0, 0, 1, 0, 1, 0, 0, 0]})
    motion = np.zeros((8, 2))
    motion[5, 0], motion[6, 1] = -2, np.nan
    for system in LinearSystem(problem, motion), LinearSystem(problem, [Orbit.fixed(each) for each in motion]):
        assert np.flatnonzero(system.decays).tolist() == [0, 7]
        assert np.flatnonzero(system.stable).tolist() == [0, 1, 7]
        np.testing.assert_array_equal(system.mean_covariance[system.stable], [np.diag([0.25, 0])] * 3)
        assert np.isnan(system.mean_covariance[~system.stable]).all()
        np.testing.assert_array_equal(system.exponents[:, 0], [-1, 0, 0, 1, 2, np.nan, np.nan, -1])
        assert [system.at(k).stable for k in range(5)] == system.stable[:5].tolist()
        with pytest.raises(SDEError, match=r"growth rate \+1"):
            system.at(3).covariance(np.zeros(1))
        with pytest.raises(SDEError, match="not finite"):
            system.at(5)


def test_equations_without_noise():
    system = LinearSystem(Problem(SDE({x: rate * x * dt}, []), {rate: [-1, 0, 1]}), np.zeros((3, 1)))
    np.testing.assert_array_equal(system.mean_covariance.ravel(), [0, 0, np.nan])


def test_a_map_agrees_with_each_of_its_points():
    problem = o.driven(4.0, detuning=np.linspace(-2, 2, 12001), gamma=0.01)
    fixed, found = newton(Drift(problem.sde, problem.values), np.zeros((problem.points, 4)))
    assert found.all()
    system = LinearSystem(problem, fixed)
    jacobians = problem.sde.numeric.jacobian(np.pad(fixed, ((0, 0), (0, 2))), problem.values)[:, :4, :4]
    growth = np.linalg.eigvals(jacobians).real.max(axis=1)
    np.testing.assert_allclose(system.exponents[:, 0].real, growth, atol=1e-13)
    np.testing.assert_array_equal(system.stable, growth < 0)
    assert 0 < system.stable.mean() < 1
    for point in np.flatnonzero(system.stable)[::-1500]:
        assert_same_covariance(system.at(point).mean_covariance, system.mean_covariance[point], 1e-12)
        assert system.at(point) is system.at(point)


def test_orbits_point_by_point():
    problem = o.driven(o.Lines([0.0, -2.0], [6.0, 1.0]), detuning=[-1.0, 1.0], gamma=0.01)
    system = LinearSystem(problem, [find_orbit(problem, np.zeros(4), point) for point in range(2)])
    assert system.stable.tolist() == system.decays.tolist() == [True, False]
    np.testing.assert_array_equal(system.exponents[1], system.at(1).exponents)
    np.testing.assert_array_equal(system.mean_covariance, [system.at(0).mean_covariance, np.full((4, 4), np.nan)])


def test_a_fixed_point_whose_noise_is_modulated():
    problem = Problem(SDE({x: -x * dt + kick * dW}, [dW]), {kick: o.Lines([-1.0, 1.0], [1.0, 1.0])})
    np.testing.assert_allclose(LinearSystem(problem, np.zeros((1, 1))).mean_covariance, 1.0)


def test_motion_and_points_that_do_not_fit_are_refused():
    problem = o.driven([1.0, 2.0])
    with pytest.raises(SDEError, match=r"shape \(2, 4\)"):
        LinearSystem(problem, np.zeros((2, 6)))
    with pytest.raises(SDEError, match="each of the 2 points"):
        LinearSystem(problem, [Orbit.fixed(np.zeros(4))])
    with pytest.raises(SDEError, match="from 0 to 1, not 2"):
        LinearSystem(problem, np.zeros((2, 4))).at(2)


def test_newton_at_a_singular_point_leaves_the_others_their_slow_variables():
    drift = Drift(SDE({x: 1e10 * (1 - x) * dt, y: rate * (2 - y) * dt}, []), {"rate": np.array([0, 1e-9, np.nan])})
    roots, found = newton(drift, np.zeros((3, 2)))
    assert found.tolist() == [True, True, False]
    np.testing.assert_allclose(roots[:2], [[1, 0], [1, 2]])
