import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hoomsde.theory.minimal import minimal_path, minimal_solution

START = (20.0, 1 - 2j)


def drift(system, point, n2, nb, printed):
    pump = (point.alpha * np.conj(point.a)).real
    decay = (system.kappa / 2 if printed else system.kappa) + system.gamma_m / 2
    return (
        -2 * system.kappa * n2 - 4 * point.n_bar * pump,
        -(1j * system.omega_m + decay) * nb + 1j * system.g0 * n2 - (1 if printed else 2) * point.b * pump,
    )


@pytest.mark.parametrize("printed", [False, True])
def test_solution_against_an_ode_solver(warm_case, printed):
    times = np.linspace(0, 30, 31)
    solved = solve_ivp(
        lambda t, y: drift(*warm_case, *y, printed), (0, 30), START, "DOP853", times, rtol=1e-11, atol=1e-11
    )
    np.testing.assert_allclose(minimal_solution(*warm_case, times, START, printed), solved.y, rtol=1e-8)


def test_path_against_heun_steps_on_the_same_increments(warm_case):
    system, point = warm_case
    step, shape = 0.005, (1000, 3)
    white = np.random.default_rng(2).normal(size=(2, *shape, 2)).view(complex)[..., 0] * np.sqrt(step / 2)
    optical, mechanical = white[0] * np.sqrt(0.5), white[1] * np.sqrt(200.5)
    pumped = np.sqrt(system.kappa) * (np.conj(point.a) * optical).real
    kicks = [-4 * point.n_bar * pumped, -2 * point.b * pumped - np.sqrt(0.05) * point.n_bar * mechanical]
    states = [np.outer(START, np.ones(3))]
    for kick in np.swapaxes(kicks, 0, 1):
        slope = np.array(drift(system, point, *states[-1], False))
        guess = states[-1] + step * slope + kick
        states.append(states[-1] + step * (slope + drift(system, point, *guess, False)) / 2 + kick)
    found = minimal_path(system, point, step, (optical, mechanical), START)
    np.testing.assert_allclose(found, np.swapaxes(states, 0, 1), atol=5e-3)
