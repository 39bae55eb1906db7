"""The advisor's predictions for a thermal oscillator with Ω = 1, against runs."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats

from integrators import SDE, dt, integrate
from integrators.accuracy.stationary import StationaryVariances
from integrators.accuracy.step_size import StepAdvisor
from integrators.equations.problem import Problem
from integrators.schemes import SCHEMES

b, dB = sp.symbols("b dB")
damping, spread = sp.symbols("damping spread", real=True)
OSCILLATOR = SDE({b: -(sp.I + damping / 2) * b * dt + spread * dB}, [dB])


def advisor(gamma):
    return StepAdvisor(Problem(OSCILLATOR, {damping: gamma, spread: 1}), (), duration=1e5)


def test_euler_grows_falsely_beyond_gamma_over_omega_squared():
    judge = advisor(0.01)
    assert judge.false_growth(SCHEMES["euler"], 0.0099) == 0
    assert judge.false_growth(SCHEMES["euler"], 0.0101) > 0
    path = integrate(OSCILLATOR, {damping: 0.01, spread: 0}, {b: 1}, step=0.05, steps=2000, scheme="euler")
    measured = np.log(abs(path["b"][0, -1])) / 100
    assert judge.false_growth(SCHEMES["euler"], 0.05) == pytest.approx(measured, rel=1e-9)
    for name in ("exp-euler", "exp-milstein", "exp-midpoint"):
        assert judge.false_growth(SCHEMES[name], 5.0) == 0


def test_true_growth_is_not_called_false():
    assert advisor(-0.01).false_growth(SCHEMES["euler"], 0.05) == 0


def measured_bias(scheme, gamma, step):
    """Of the settled variance, which should be 1; and its standard error."""
    every = round(2 / gamma / step)
    options = {"step": step, "steps": 60 * every, "sample_every": every, "trajectories": 4000}
    paths = integrate(OSCILLATOR, {damping: gamma, spread: gamma**0.5}, {b: 0}, scheme=scheme, **options)
    variances = (abs(paths["b"][:, 10:]) ** 2).mean(axis=1)
    return variances.mean() - 1, stats.sem(variances)


def test_the_predicted_bias_of_euler_is_the_measured_one():
    predicted = advisor(0.2).bias(SCHEMES["euler"], 0.01)
    measured, stderr = measured_bias("euler", 0.2, 0.01)
    print(predicted, measured, stderr)
    # The prediction is of first order, so it may miss by its own square.
    assert abs(measured - predicted) < 4 * stderr + predicted**2 < predicted / 2


def test_the_predicted_bias_of_the_default_scheme_bounds_the_measured_one():
    predicted = advisor(4.0).bias(SCHEMES["exp-midpoint"], 0.25)
    measured, stderr = measured_bias("exp-midpoint", 4.0, 0.25)
    print(predicted, measured, stderr)
    assert 4 * stderr < predicted / 10 < abs(measured) < predicted


@pytest.mark.parametrize("name", SCHEMES)
def test_the_advised_step_is_near_the_longest_that_meets_the_aim(name):
    judge, scheme = advisor(1e-3), SCHEMES[name]
    step = judge.step_for(scheme, 1e-3)
    assert judge.bias(scheme, step) <= 1.001e-3 < judge.bias(scheme, 2 * step)


@pytest.mark.parametrize("gamma", [1.0, 1e-9])
def test_the_stationary_bias_is_the_exact_one_up_to_the_fastest_rate(gamma):
    # The kick at mid-step gives b the variance u / sinh u, with u = γ h / 2. The phase never settles.
    phase = sp.Symbol("phase")
    sde = SDE(OSCILLATOR.sides | {phase: b * dt + dB}, [dB])
    judge = StepAdvisor(Problem(sde, {damping: [gamma, gamma / 2], spread: 1}), (), 1e12, stationary=True)
    scheme, u = SCHEMES["exp-midpoint"], gamma * 0.2
    assert judge.bias(scheme, 0.4) == pytest.approx(1 - u / np.sinh(u), abs=1e-5)
    assert judge.step_for(scheme, 0.02) == pytest.approx(1 / judge.rate)
    assert judge.bias(scheme, 2 / judge.rate) > 0.3


def test_without_a_settled_variance_the_stationary_bias_is_the_cautious_one():
    problem, scheme = Problem(OSCILLATOR, {damping: [1e-3, -1e-3], spread: 1}), SCHEMES["exp-midpoint"]
    assert StepAdvisor(problem, (), 1e3, stationary=True).bias(scheme, 0.5) == pytest.approx(0.25 / 12, rel=0.01)


def test_the_variant_in_use_is_judged():
    sde, scheme = SDE({b: -(sp.I * sp.exp(abs(b) ** 2) + 1e-4) * b * dt}), SCHEMES["exp-midpoint"]
    inside, outside = (StepAdvisor(Problem(sde, {}, {}, flag), (), 1e5) for flag in (True, False))
    assert inside.false_growth(scheme, 0.2) == 0
    assert outside.false_growth(scheme, 0.2) == pytest.approx(0.2**3 / 8 - 1e-4, rel=0.01)


def test_multiplicative_noise_is_judged_at_every_point():
    sde = SDE({b: -b * dt + spread * b * dB}, [dB])
    assert StepAdvisor(Problem(sde, {spread: [0, 1, 10, 2]}), (), 1.0).rate == pytest.approx(100)


def test_the_stationary_bias_of_a_term_in_the_kick_is_the_measured_one():
    x, dW = sp.symbols("x dW", real=True)
    sde, scheme = SDE({x: -(x + 1000 * sp.sin(x / 1000)) * dt + 2 * dW}, [dW]), SCHEMES["exp-euler"]
    problem = Problem(sde, {}, linearised=False)
    stationary = StationaryVariances(problem, problem.linearisation()[0], problem.exact_part()[0])
    paths = integrate(sde, {}, {x: 0}, step=0.25, steps=1000, trajectories=1000, scheme=scheme.name)
    variances = (paths["x"][:, 50:] ** 2).mean(axis=1)
    predicted = stationary.error(scheme, 0.25, elsewhere=0)
    assert abs(abs(variances.mean() - 1) - predicted) < 4 * stats.sem(variances) < predicted / 5
