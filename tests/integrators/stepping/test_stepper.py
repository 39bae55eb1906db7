"""A trajectory depends on its seed and number alone; leaps follow the exact law."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from scipy.linalg import expm

from integrators import SDE, SDEError, dt, integrate, t
from integrators.equations.problem import Problem
from integrators.schemes import SCHEMES
from integrators.stepping.ensemble import Clock, Ensemble
from integrators.stepping.leaper import Leaper
from integrators.stepping.stepper import Stepper

x, k, dV, dW = sp.symbols("x k dV dW", real=True)
z, out, dY, dZ, unseen = sp.symbols("z out dY dZ unseen")
# Five channels take two draws a step, and two of them do not commute. One noise is for the read-out alone.
RICH = SDE(
    {z: ((sp.I - k) * z - abs(z) ** 2 * z + t) * dt + x * dZ / 2 + dY, x: (sp.re(z) - x) * dt + dW},
    [dZ, unseen, dY, dW],
    integrals={out: z * dt + dZ + unseen},
)
CLOCK = Clock(0.01, steps_per_tick=3, ticks_per_sample=2)


def start(stepper, indices, seed=5):
    indices = np.asarray(indices)
    return Ensemble.start(stepper.kernel, np.tile([0.5, -0.2, 1.0], (len(indices), 1)), seed, indices)


def output(stepper, indices, stretches, seed=5):
    """Every tick and sample, as (values, trajectories)."""
    ensemble = start(stepper, indices, seed)
    parts = [stepper.advance(ensemble, steps) for steps in stretches]
    series = [np.concatenate([getattr(part, name) for part in parts]) for name in ("ticks", "samples")]
    return np.vstack([values.reshape(-1, values.shape[-1]) for values in series])[:, : len(indices)]


@pytest.fixture(scope="module", params=[name for name, scheme in SCHEMES.items() if not scheme.exact_noise])
def stepper(request):
    made = Stepper(Problem(RICH, {k: 0.5}, {z: 0.3}), request.param, CLOCK)
    assert bool(made.kernel.area_pairs) == (not request.param.endswith(("euler", "weak", "ito")))
    return made


def test_trajectories_are_identical_in_any_ensemble(stepper):
    whole = output(stepper, range(37), [60])
    assert len(np.unique(whole)) == whole.size
    for indices in ([0], range(8), range(9), [36, 3, 20]):
        np.testing.assert_array_equal(output(stepper, indices, [60]), whole[:, indices])
    assert (output(stepper, range(37), [60], seed=6) != whole).all()


@pytest.mark.parametrize("stretches", [[1] * 60, [7, 1, 22, 30], [6] * 10])
def test_trajectories_are_identical_however_they_are_cut(stepper, stretches):
    np.testing.assert_array_equal(output(stepper, range(11), stretches), output(stepper, range(11), [60]))


def test_the_kernel_uses_the_noise_that_draw_gives(stepper):
    drawn = stepper.draw(start(stepper, range(11)), 60)
    own, supplied, reversed_ = (
        stepper.advance(start(stepper, range(11)), 60, given).samples for given in (None, drawn, -drawn)
    )
    np.testing.assert_array_equal(own, supplied)
    assert (own != reversed_).all()


def test_a_pickled_stepper_gives_the_same(stepper):
    copy = pickle.loads(pickle.dumps(stepper))
    np.testing.assert_array_equal(output(copy, range(3), [12]), output(stepper, range(3), [12]))


def test_the_first_sample_does_not_change_with_the_ensemble(stepper):
    ensemble = start(stepper, [0])
    first = stepper.first_sample(ensemble)
    stepper.advance(ensemble, 6)
    assert first.samples[0, :3, 0].tolist() == [0.5, -0.2, 1.0]


def test_supplied_noise_must_fit(stepper):
    with pytest.raises(SDEError, match="the noise must have the shape"):
        stepper.advance(start(stepper, range(11)), 6, np.zeros((6, 2, 11)))


def test_the_shorter_the_step_the_more_terms_an_area_has():
    problem = Problem(RICH, {k: 0.5})
    coarse, fine = (Stepper(problem, "milstein", Clock(step)).area_terms for step in (1e-3, 1e-5))
    assert fine == pytest.approx(10 * coarse, rel=0.15)


RATE = -0.3 + 2j
LINEAR = SDE({z: (RATE * z + 0.2 * z.conjugate() + k) * dt + dZ}, [dZ, unseen], integrals={out: z * dt - dZ + unseen})


def exact_law(h, spread=1.0):
    """The mean and covariance of (Re z, Im z, Re out, Im out) after a time h from z = 1, by Van Loan."""
    matrix = np.zeros((5, 5))
    matrix[:4] = [[-0.1, -2, 0, 0, 1.5], [2, -0.5, 0, 0, 0], [1 / h, 0, 0, 0, 0], [0, 1 / h, 0, 0, 0]]
    noise = np.vstack([np.kron([[spread, 0], [-1 / h, 1 / h]], np.eye(2)) / np.sqrt(2), np.zeros(4)])
    blocks = expm(np.block([[-matrix, noise @ noise.T], [np.zeros((5, 5)), matrix.T]]) * h)
    flow = blocks[5:, 5:].T
    return (flow @ [1, 0, 0, 0, 1])[:4], (flow @ blocks[:5, 5:])[:4, :4]


def worst_score(samples, mean, covariance):
    centred = samples - mean[:, None]
    products = centred[:, None] * centred - covariance[..., None]
    return max((abs(part.mean(axis=-1)) / stats.sem(part, axis=-1)).max() for part in (centred, products))


@pytest.mark.parametrize("plan", ["L300", "L70 L230", "S300", "S100 L150 S50"])
def test_leaps_and_steps_follow_the_exact_law(plan):
    problem, clock, count = Problem(LINEAR, {k: 1.5}, {z: 2j}), Clock(0.01, 10, 30), 100_000
    movers = {"L": Leaper(problem, clock), "S": Stepper(problem, "auto", clock)}
    ensemble = Ensemble.start(movers["S"].kernel, np.tile([1.0, 0], (count, 1)), 9, np.arange(count))
    for move in plan.split():
        stretch = movers[move[0]].advance(ensemble, int(move[1:]))
    (samples,) = stretch.samples
    print(worst_score(samples, *exact_law(3.0)))
    assert worst_score(samples, *exact_law(3.0)) < 4 < worst_score(samples, *exact_law(3.0, spread=1.03))
    assert (ensemble.age == 300).all()


GROWING = SDE({x: k * x * dt})


def test_a_trajectory_stops_ageing_at_the_threshold():
    stepper = Stepper(Problem(GROWING, {k: [1.0, -1.0, 3.0]}), "euler", Clock(1.0), ["x"], threshold=100)
    ensemble = Ensemble.start(stepper.kernel, np.ones((3, 1)), 0, np.arange(3), np.arange(3))
    stepper.advance(ensemble, 2000)  # far enough to overflow
    assert ensemble.alive.tolist() == [False, True, False]
    assert ensemble.age.tolist() == [6, 2000, 3]


def test_integrate_reports_divergence():
    with pytest.raises(SDEError, match="diverged before t = 233"):  # 2²³³ is the first power above 1e70
        integrate(GROWING, {k: 1}, {x: 1}, step=1.0, steps=2000, scheme="euler")


def test_each_trajectory_may_have_its_own_function():
    values = {k: [np.sin, np.cos]}
    found = integrate(GROWING, values, {x: 1}, step=1e-3, steps=2000, trajectories=2, about={k: 0})
    np.testing.assert_allclose(found["x"][:, -1], np.exp([1 - np.cos(2), np.sin(2)]), rtol=1e-5)


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
@pytest.mark.parametrize(("factor", "count"), [(2, 11), (3, 1)])
def test_a_coarsened_stepper_follows_the_path_of_a_shorter_step(scheme, factor, count):
    # Both schemes are exact for z, and with its areas Milstein's is for the area x too.
    sde = SDE({z: dZ, x: sp.im(z.conjugate() * dZ)}, [dZ, unseen], integrals={out: unseen})
    problem = Problem(sde, {})
    fine = output(Stepper(problem, scheme, Clock(0.1 / factor, 2 * factor)), range(count), [70 * factor])
    joined, apart = (
        output(Stepper(problem, scheme, Clock(0.1, 2), coarsen=n), range(count), [3, 67]) for n in (factor, 1)
    )
    exact = np.ones(len(fine), bool)
    exact[70 + 2 :: 5] = scheme == "milstein"
    np.testing.assert_allclose(joined[exact], fine[exact], atol=1e-12)
    assert abs(apart - fine)[exact].max() > 0.5


def test_a_table_that_lanes_share_gives_the_same_as_one_for_each_lane():
    options = {"step": 0.01, "steps": 100, "trajectories": 2}
    shared, apart = (integrate(GROWING, {k: f}, {x: 1}, **options)["x"] for f in (np.cos, [np.cos, np.sin]))
    np.testing.assert_array_equal(shared[0], apart[0])
