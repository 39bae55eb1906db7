import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

from integrators.linear import algebra


def stable(rng, size=6):
    matrix = rng.normal(size=(size, size))
    return matrix - (np.linalg.eigvals(matrix).real.max() + 0.1) * np.eye(size)


def assert_close(found, exact, tolerance=1e-12):
    assert abs(found - exact).max() <= tolerance * abs(exact).max()


@pytest.mark.parametrize("h", [1e-9, 0.1, 30.0])
@pytest.mark.parametrize("decades", [0, 30])
def test_flow_and_noise_against_scipy_in_variables_of_any_scale(h, decades):
    rng = np.random.default_rng(0)
    matrices, noise = np.array([stable(rng) for _ in range(5)]), rng.normal(size=(5, 6, 2))
    scale = np.logspace(-decades, decades, 6)
    ratios = scale[:, None] / scale
    flows = algebra.exponential(matrices * ratios, h) / ratios
    factors = algebra.noise_factor(matrices * ratios, noise * scale[:, None], h) / scale[:, None]
    for matrix, b, flow, factor in zip(matrices, noise, flows, factors, strict=True):
        exact = expm(matrix * h)
        assert_close(flow, exact)
        settled = solve_continuous_lyapunov(matrix, -b @ b.T)
        if h < 1e-6:
            assert_close(factor @ factor.T, b @ b.T * h, 1e-7)
        else:
            assert_close(factor @ factor.T, settled - exact @ settled @ exact.T, 1e-11)


def test_affine_flow_keeps_the_fixed_point_and_needs_no_inverse():
    rng = np.random.default_rng(1)
    matrix, drift, origin = stable(rng), rng.normal(size=6), rng.normal(size=6)
    fixed = origin - np.linalg.solve(matrix, drift)
    flow = algebra.affine_flow(matrix, drift, origin, 2.0)
    assert_close(flow[:, :6], expm(2 * matrix))
    assert_close(flow @ np.append(fixed, 1), fixed)
    falling = algebra.affine_flow(np.array([[0, 1.0], [0, 0]]), np.array([0, -10.0]), np.zeros(2), 3.0)
    assert_close(falling, np.array([[1, 3, -45], [0, 1, -30]]))


def test_a_slow_decay_keeps_its_digits_beside_a_fast_one():
    flow = algebra.exponential(np.array([[-1e6, 1.0], [0, -1e-9]]), 1.0)
    assert 1 - flow[1, 1] == pytest.approx(1e-9, rel=1e-6)


def test_a_variable_without_noise_gets_none():
    factor = algebra.noise_factor(np.diag([-1.0, -2.0]), np.array([[2.0], [0.0]]), 50.0)
    assert_close(factor, np.diag([np.sqrt(2), 0]))


def test_blocks_and_their_eigenvalues():
    matrix = np.array([[-1, 2, 0, 0], [-2, -1, 0, 0], [1e30, 0, -3, 0], [0, 0, 1e30, -3.0]])
    assert algebra.reachable(matrix).tolist() == [[1, 1, 0, 0], [1, 1, 0, 0], [1, 1, 1, 0], [1, 1, 1, 1]]
    assert sorted(rows.tolist() for rows in algebra.diagonal_blocks(matrix)) == [[0, 1], [2], [3]]
    np.testing.assert_allclose(np.sort(algebra.eigenvalues(matrix)), [-3, -3, -1 - 2j, -1 + 2j])
