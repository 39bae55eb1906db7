"""Equations in a turning frame, and readings, against closed forms."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats

from integrators import SDE, SDEError, dt, integrate, t
from integrators.equations.problem import Problem
from integrators.stepping.ensemble import Clock, Ensemble
from integrators.stepping.leaper import Leaper

x, rate, other, gain, dW = sp.symbols("x rate other gain dW", real=True)
z, out, second, dZ = sp.symbols("z out second dZ")
POLE = -0.2 + 0.7j
TURNING = SDE(
    {z: POLE * z * dt, x: -x * dt},
    integrals={out: (z + 2) * dt},
    carriers={z: rate, out: other},
    readings={z: z + gain * x, x: abs(z) ** 2},
)


def exact(times, rates, others):
    """From z = x = 1 at the first of `times`, with gain 3."""
    age = times - times[0]
    area = (np.exp(POLE * age) / (POLE - 1j * others) + 2j / others) * np.exp(-1j * others * times)
    return {
        "z": (np.exp(POLE * age) + 3 * np.exp(-age)) * np.exp(-1j * rates * times),
        "x": np.exp(-0.4 * age) + 0 * rates,
        "out": np.diff(area) / np.diff(times),
    }


@pytest.mark.parametrize(
    ("scheme", "step", "fastest", "tolerance"), [("auto", 0.5, 1e4, 1e-9), ("euler", 1e-4, 30, 3e-3)]
)
def test_samples_turn_and_integrals_average_what_turns(scheme, step, fastest, tolerance):
    rates, others, every = np.array([0.3, -fastest, 0]), np.array([fastest, 1.1, -2]), round(1 / step)
    values = {rate: rates, other: others, gain: 3}
    options = {"step": step, "steps": 4 * every, "sample_every": every, "trajectories": 3, "start": 2.5}
    found = integrate(TURNING, values, {z: 1, x: 1}, scheme=scheme, **options)
    for name, expected in exact(2.5 + np.arange(5), rates[:, None], others[:, None]).items():
        np.testing.assert_allclose(found[name], expected, rtol=tolerance)


def test_a_noise_is_drawn_once_a_tick_only_where_turning_leaves_its_law():
    def late(sides, carriers):
        return SDE({x: 0}, [dW, dZ], integrals=sides, carriers=carriers).readout_noises

    assert late({out: dW + dZ}, {}) == (dW, dZ)
    assert late({out: dW + dZ, second: dZ}, {out: rate, second: rate}) == (dZ,)
    assert late({out: dW + dZ, second: dZ}, {out: rate}) == ()
    assert late({out: dW + dZ.conjugate() + dZ}, {out: rate}) == ()


def test_a_real_noise_becomes_circular_over_a_whole_turn():
    sde = SDE({x: 0}, [dW], integrals={out: dW}, carriers={out: 2 * sp.pi})
    found = integrate(sde, {}, {x: 0}, step=0.05, steps=20, sample_every=20, trajectories=4000)["out"][:, 0]
    for squares in (found.real**2, found.imag**2):
        assert abs(squares.mean() - 0.5) < 4 * stats.sem(squares) < 0.1


def test_derived_equations_keep_their_carriers_and_readings():
    w, y = sp.Symbol("w"), sp.Symbol("y", real=True)
    sde = TURNING.with_integrals({second: z * dt}, {second: 5}).renamed({z: w, x: y, other: rate})
    assert sde.carriers == {w: rate, out: rate, second: 5}
    assert sde.readings == {w: w + gain * y, y: abs(w) ** 2}
    assert sde.sides[second] == w * dt
    np.testing.assert_array_equal(Problem(sde, {rate: 2, gain: 1}).linearisation()[0][0, -2:, -2:], [[0, -5], [5, 0]])


@pytest.mark.parametrize("mapping", [{z: out}, {gain: x}, {z: dW}, {z: "w"}])
def test_renaming_may_not_change_the_equations(mapping):
    with pytest.raises(SDEError, match=r"two symbols are named|cannot become"):
        TURNING.renamed(mapping)


def test_a_carrier_cannot_depend_on_time():
    with pytest.raises(SDEError, match="t is part of a carrier"):
        Problem(SDE({z: dt}, carriers={z: t}), {})


def test_a_leap_turns_by_the_time_that_it_spans():
    problem, clock = Problem(TURNING, {rate: 4, other: 9, gain: 3}, start=1), Clock(0.01, 10, 5)
    leaper = Leaper(problem, clock)
    samples = leaper.advance(Ensemble.start(leaper.kernel, np.array([[1.0, 0, 1]]), 0, np.arange(1)), 150).samples
    for name, expected in exact(1 + np.arange(4) / 2, 4, 9).items():
        np.testing.assert_allclose(TURNING.layout.take(samples[..., 0], name), expected[-3:], rtol=1e-11)
