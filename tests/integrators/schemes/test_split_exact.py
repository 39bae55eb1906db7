"""The scheme that takes the noise with the linear part: exact where equations are linear, and of order 2 elsewhere."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm

from integrators import SDE, SDEError, dt, integrate, t
from integrators.equations.problem import Problem
from integrators.stepping.ensemble import Clock, Ensemble
from integrators.stepping.stepper import Stepper

x, k, g, w, dW = sp.symbols("x k g w dW", real=True)
z, out, dZ, unseen = sp.symbols("z out dZ unseen")
KERR = SDE(
    {z: (2 * sp.I - k - sp.I * g * abs(z) ** 2) * z * dt + dZ},
    [dZ, unseen],
    integrals={out: z * dt - dZ + unseen},
    carriers={out: w},
)


def samples(problem, clock, indices, stretches, scheme="split-exact", coarsen=1):
    stepper, indices = Stepper(problem, scheme, clock, coarsen=coarsen), np.asarray(indices)
    start = np.tile(np.eye(problem.sde.layout.size)[0], (len(indices), 1))
    ensemble = Ensemble.start(stepper.kernel, start, 3, indices, indices % problem.points)
    return np.concatenate([stepper.advance(ensemble, steps).samples for steps in stretches])[..., : len(indices)]


def test_long_steps_have_the_exact_law_at_each_point_of_a_sweep_and_one_kick_a_step_has_not():
    rates, turning, h, count = np.array([0.3, 1.5]), 1.3, 1.2, 40_000

    def worst_score(scheme):
        found = samples(Problem(KERR, {k: rates, g: 0, w: turning}), Clock(h, 2), range(2 * count), [2], scheme)[0]
        scores = []
        for point, rate in enumerate(rates):
            state, mean = (found[row, point::2] + 1j * found[row + 1, point::2] for row in (0, 2))
            pole = 2j - rate - 1j * turning
            matrix, noise = np.array([[pole, 0], [1, 0]]), np.array([[1, 0], [-1, 1]])
            # Van Loan, for z exp(−i w t) and its integral.
            blocks = expm(np.block([[-matrix, noise @ noise.T], [0 * matrix, matrix.conj().T]]) * 2 * h)
            flow = blocks[2:, 2:].conj().T
            centred = np.array([state * np.exp(-2j * turning * h), mean * 2 * h]) - flow[:, :1]
            products = centred[:, None] * centred.conj() - (flow @ blocks[:2, 2:])[..., None]
            scores += [abs(v.mean()) / v.std() * np.sqrt(count) for v in (*centred, *products.reshape(4, -1))]
        return max(scores)

    assert worst_score("split-exact") < 4 < 20 < worst_score("exp-midpoint")


def test_joined_steps_follow_the_path_of_shorter_ones_to_first_order_in_the_step_and_the_nonlinearity():
    def gap(strength, parts):
        problem = Problem(KERR, {k: 0.5, g: strength, w: 1.0})
        coarse = samples(problem, Clock(0.01 * parts, 16 // parts), range(256), [160 // parts], coarsen=parts)
        return np.std(coarse - samples(problem, Clock(0.01, 16), range(256), [160]))

    assert gap(0, 4) < 1e-10
    assert gap(0.2, 4) / gap(0.1, 4) == pytest.approx(2, rel=0.1)
    assert 1.8 < gap(0.1, 8) / gap(0.1, 4) < 3


def test_trajectories_are_identical_in_any_ensemble_however_they_are_cut():
    problem, clock = Problem(KERR, {k: 0.5, g: 0.3, w: 1.0}), Clock(0.1, 3, 2)
    whole = samples(problem, clock, range(32), [120])
    for indices in ([0], [31, 3, 20], range(17)):
        assert np.array_equal(samples(problem, clock, indices, [7, 1, 82, 30]), whole[..., indices])


def test_two_copies_on_one_noise_stay_together():
    y = sp.Symbol("y")
    sde = SDE({v: (sp.I - k) * v * dt + dZ for v in (z, y)}, [dZ])
    found = integrate(sde, {k: 1e-6}, {z: 1, y: 1}, step=1.0, steps=1000, trajectories=8, scheme="split-exact")
    assert abs(found["z"] - found["y"]).max() < 1e-9 < 1 < abs(found["z"]).max()


def test_a_double_well_has_its_stationary_variance():
    sde, weight = SDE({x: (x - x**3) * dt + dW}, [dW]), lambda u: np.exp(u**2 - u**4 / 2)
    run = {"step": 0.05, "steps": 600, "sample_every": 600, "trajectories": 40_000, "scheme": "split-exact"}
    squares = integrate(sde, {}, {x: 0}, **run)["x"][:, -1] ** 2
    expected = quad(lambda u: u**2 * weight(u), -5, 5)[0] / quad(weight, -5, 5)[0]
    assert squares.mean() == pytest.approx(expected, abs=4 * squares.std() / 200)


def test_a_long_driven_chain_without_noise_is_of_second_order():
    links = sp.symbols("x0:20", real=True)
    sides = [b - a - v**3 for a, v, b in zip((sp.sin(t), *links), links, (*links[1:], 0), strict=False)]
    rate = sp.lambdify([t, links], sides)
    exact = solve_ivp(rate, (0, 2), np.full(20, 0.5), rtol=1e-11, atol=1e-12).y[0, -1]
    sde = SDE({v: side * dt + g * dW for v, side in zip(links, sides, strict=True)}, [dW])
    ends = [
        integrate(sde, {g: 0}, dict.fromkeys(links, 0.5), step=2 / n, steps=n, scheme="split-exact")["x0"][0, -1]
        for n in (20, 40)
    ]
    assert (ends[0] - exact) / (ends[1] - exact) == pytest.approx(4, rel=0.1)


def test_what_it_cannot_do_is_refused():
    run = {"step": 0.1, "steps": 2, "scheme": "split-exact"}
    for amplitude in (x, t):
        with pytest.raises(SDEError, match="neither state nor time"):
            integrate(SDE({x: amplitude * dW}, [dW]), {}, {x: 1}, **run)
    with pytest.raises(SDEError, match="more of a path"):
        integrate(SDE({x: dW}, [dW]), {}, {x: 1}, increments=np.zeros((2, 1, 1)), **run)
