from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy.constants import c, hbar

from hoomsde.device.system import System
from hoomsde.device.working_point import coherent_phonons, photon_number, roots, turning_points, working_point

WARM = System(1.0, 0.05, 0.2, 0.02, -1.0, 0.7, 200.0)


def cubic_roots(system, alpha):
    kerr = 2 * system.g0**2 * system.omega_m / (system.omega_m**2 + system.gamma_m**2 / 4)
    linear = system.detuning**2 + system.kappa**2 / 4
    found = np.roots([kerr**2, 2 * kerr * system.detuning, linear, -(abs(alpha) ** 2)])
    return np.sort(found[found.imag == 0].real)


def test_warm_case():
    point = working_point(WARM, 3.0)
    assert point.n_bar == pytest.approx(9.039797, abs=5e-7)
    assert point.m_bar == pytest.approx(0.0654936, abs=5e-8)


def test_toroid_photon_number():
    toroid = System(*(2 * np.pi * np.array([78e6, 407e3, 3.54e6, 3.4e3, -78e6])), eta=0.5)
    alpha = np.sqrt(toroid.kappa_ex * 1.4e-3 / (hbar * 2 * np.pi * c / 775e-9))
    assert photon_number(toroid, alpha) == pytest.approx(253_262, abs=0.5)


@pytest.mark.parametrize(
    ("q_optical", "alpha", "expected", "last_digit"),
    [(1e6, 1e10, 112.7, 0.1), (1e6, 1e11, 11_273, 1), (1e4, 3e11, 10.15, 0.01)],
)
def test_photon_numbers_of_section_s7_1(q_optical, alpha, expected, last_digit):
    omega_m = 2 * np.pi * 1e9
    system = System(omega_m, omega_m / 1e5, 2 * np.pi * c / 1e-6 / q_optical, 2 * np.pi * 160e3)
    assert photon_number(system, alpha) == pytest.approx(expected, abs=last_digit / 2)


def test_roots_are_those_of_the_cubic():
    rng = np.random.default_rng(1)
    systems = [replace(WARM, detuning=d, kappa=k) for d, k in rng.uniform([-3, 0.05], [1, 1], (200, 2))]
    alphas = rng.uniform(0.1, 40, 200)
    found = roots(System(*np.array([astuple(system) for system in systems]).T), alphas)
    assert set(np.isfinite(found).sum(axis=1)) == {1, 3}
    for system, alpha, row in zip(systems, alphas, found, strict=True):
        np.testing.assert_allclose(row[np.isfinite(row)], cubic_roots(system, alpha), rtol=1e-9)


@pytest.mark.parametrize(("branch", "root"), [("lower", 0), ("upper", 2)])
def test_each_branch_is_a_fixed_point_of_the_nonlinear_equations(branch, root):
    alpha = 8 * np.exp(0.7j)
    point = working_point(WARM, alpha, branch)
    assert point.n_bar == pytest.approx(cubic_roots(WARM, alpha)[root])
    assert (-1j - 0.1 + 0.04j * point.b.real) * point.a == pytest.approx(alpha)
    assert (1j + 0.025) * point.b == pytest.approx(0.02j * abs(point.a) ** 2)


def test_branches_end_at_the_turning_points():
    n_bar = np.linspace(0, 2000, 200_001)
    slope = np.diff(n_bar * (0.01 + (WARM.kerr * n_bar - 1) ** 2))
    folds = n_bar[1:-1][slope[1:] * slope[:-1] < 0]
    np.testing.assert_allclose(turning_points(WARM), folds, atol=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("g0", [0.0, 1e-12])
def test_vanishing_coupling_and_drive(g0):
    point = working_point(replace(WARM, g0=g0), np.array([0.0, 3.0]))
    np.testing.assert_allclose(point.n_bar, [0, 9 / 1.01], rtol=1e-13)


def test_coherent_phonons_are_twice_the_static_ones_without_damping():
    lossless = replace(WARM, gamma_m=0.0)
    point = working_point(lossless, 3.0)
    assert coherent_phonons(lossless, point.n_bar) == pytest.approx(2 * abs(point.b) ** 2)


def test_given_phonon_number_and_unknown_branch():
    assert working_point(WARM, 3.0, m_bar=0.0).m_bar == 0.0
    with pytest.raises(ValueError, match="middle"):
        working_point(WARM, 3.0, "middle")
