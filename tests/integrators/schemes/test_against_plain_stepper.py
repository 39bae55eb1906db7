"""Every scheme's compiled loop, on its own generator, follows the plain NumPy stepper to rounding."""

import numpy as np
import pytest
import sympy as sp

from integrators import SDE, dt, noise, t
from integrators.compiler.blocks import from_blocks
from integrators.equations.problem import Problem
from integrators.linear import Orbit
from integrators.schemes import SCHEMES
from integrators.stepping.ensemble import Clock, Ensemble
from integrators.stepping.exact import ExactStepper
from integrators.stepping.stepper import Stepper
from tests.integrators.schemes.plain_stepper import PlainStepper

z, dZ = sp.symbols("z dZ")
y, k, dW = sp.symbols("y k dW", real=True)
Z_DRIFT, Y_DRIFT = (2 * sp.I - k) * z - abs(z) ** 2 * z + sp.I * y * z, sp.re(z) - sp.sin(y)
MULTIPLICATIVE = SDE({z: (Z_DRIFT + t) * dt + y * dZ + sp.I * z * dW / 2, y: Y_DRIFT * dt + sp.im(z) * dW}, [dZ, dW])
ADDITIVE = SDE({z: (Z_DRIFT + t) * dt + dZ, y: Y_DRIFT * dt + dW / 2}, [dZ, dW])
AUTONOMOUS = SDE({z: (Z_DRIFT + sp.Rational(1, 2) * y) * dt + dZ, y: Y_DRIFT * dt + dW / 2}, [dZ, dW])

RATES = np.linspace(0.3, 0.8, 11)
"""One for each trajectory, which take more than a block."""
START, ORIGIN = np.array([0.5, -0.2, 1.0]), np.array([0.3, 0.1, 0.6])
STEP, STEPS, STEPS_PER_SAMPLE = 0.02, 42, 6
CLOCK = Clock(STEP, steps_per_tick=3, ticks_per_sample=2)
SOME = 0, 7, 10


def drift_at(rate):
    def drift(x, time):
        u, v, w = x
        damping = rate + u * u + v * v
        return np.array([-damping * u - (2 + w) * v + time, (2 + w) * u - damping * v, u - np.sin(w)])

    return drift


def multiplicative(x):
    u, v, w = x
    return np.array([[w / np.sqrt(2), 0, -v / 2], [0, w / np.sqrt(2), u / 2], [0, 0, v]])


def additive(x):
    return np.diag([0.5**0.5, 0.5**0.5, 0.5])


def problem_of(sde):
    return Problem(sde, {k: RATES}, {z: ORIGIN[0] + 1j * ORIGIN[1], y: ORIGIN[2]})


def started(stepper):
    trajectories = np.arange(len(RATES))
    return Ensemble.start(stepper.kernel, np.tile(START, (len(RATES), 1)), 4, trajectories, trajectories)


def plain_samples(step):
    """`step(x, number)` gives the next state."""
    path = [START]
    for number in range(STEPS):
        path.append(step(path[-1], number))
    return np.array(path[STEPS_PER_SAMPLE::STEPS_PER_SAMPLE])


KICKED = [name for name, scheme in SCHEMES.items() if not scheme.exact_noise]


@pytest.mark.parametrize("scheme", KICKED)
def test_a_scheme_is_its_own_formula_and_no_other(scheme):
    stepper = Stepper(problem_of(MULTIPLICATIVE), scheme, CLOCK)
    drawn = stepper.draw(started(stepper), STEPS)
    found = stepper.advance(started(stepper), STEPS).samples

    def distance(formula, lane):
        plain = PlainStepper(drift_at(RATES[lane]), multiplicative, ORIGIN, STEP)

        def step(x, number):
            areas = np.zeros((3, 3))
            for pair, area in zip(stepper.kernel.area_pairs, drawn[number, 3:, lane], strict=True):
                areas[pair] = area * STEP
            return plain.step(formula, x, number * STEP, drawn[number, :3, lane] * np.sqrt(STEP), areas)

        return abs(plain_samples(step) - found[..., lane]).max()

    assert max(distance(scheme, lane) for lane in SOME) < 1e-13
    other = "exp-euler" if scheme != "exp-euler" else "euler"
    assert distance(other, 0) > 1e-3


def test_split_exact_is_its_formula():
    assert set(SCHEMES) - set(KICKED) == {"split-exact"}
    stepper = Stepper(problem_of(ADDITIVE), "split-exact", CLOCK)
    drawn = stepper.draw(started(stepper), STEPS)
    found = stepper.advance(started(stepper), STEPS).samples
    for lane in SOME:
        plain = PlainStepper(drift_at(RATES[lane]), additive, ORIGIN, STEP)
        normals = drawn[:, :3, lane]
        expected = plain_samples(lambda x, n, plain=plain, normals=normals: plain.split_exact(x, n * STEP, normals[n]))
        np.testing.assert_allclose(found[..., lane], expected, atol=1e-13)


def test_exact_steps_are_van_loans():
    rest = np.zeros(3)
    motion = [Orbit.fixed(rest)] * len(RATES)
    stepper = ExactStepper(problem_of(AUTONOMOUS), Clock(STEP, 1, STEPS_PER_SAMPLE), motion)
    drawn = from_blocks(noise.increments(started(stepper).streams, STEPS, 3))
    found = stepper.advance(started(stepper), STEPS).samples
    for lane in SOME:
        drift = drift_at(RATES[lane])
        plain = PlainStepper(lambda x, _, drift=drift: drift(x, x[2] / 2), additive, rest, STEP)
        normals = drawn[..., lane]
        expected = plain_samples(lambda x, n, plain=plain, normals=normals: plain.exact(x, normals[n]))
        np.testing.assert_allclose(found[..., lane], expected, atol=1e-13)
