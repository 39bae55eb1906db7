"""The advisor's predictions for a thermal oscillator with Ω = 1, against runs."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats

from integrators import SDE, dt, integrate
from integrators.problem import Problem
from integrators.schemes import SCHEMES
from integrators.step_size import StepAdvisor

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
