"""Orbits, and the fluctuations about them, against `solve_ivp` and closed forms."""

import numpy as np
import pytest
import sympy as sp

from integrators import SDE, SDEError, dt
from integrators.equations.problem import Problem
from integrators.linear import LinearSystem, Orbit, find_orbit
from integrators.linear.lattice import integer_basis
from tests.integrators.linear import oscillators as o

TWO = o.Lines([0.0, -2.0], [6.0, 4.0])
THREE = o.Lines([0.0, -(2**0.5), np.pi / 4], [6.0, 3.0, 2.0j])


def about_orbit(problem):
    orbit = find_orbit(problem, np.zeros(problem.sde.state_rows))
    return orbit, LinearSystem(problem, [orbit]).at(0)


def area(fluctuations, name, weights):
    lines = fluctuations.lines(name, weights)
    omega = np.unique([line.imag + line.real * np.sinh(np.linspace(-20, 20, 3000)) for line in lines])
    return np.trapezoid(fluctuations.spectrum(name, weights, omega), omega) / (2 * np.pi)


@pytest.mark.parametrize(
    ("frequencies", "independent"),
    [
        ([0.0, 2e10, -2e10, 3e10], 1),
        ([1.0, 1.000001], 2),
        ([1.0, -1.0001, 2.0001], 2),
        ([0.0, 2**0.5, np.pi, np.pi - 2**0.5, np.e], 3),
        (np.pi + 0.01 * np.arange(40), 2),
    ],
)
def test_the_basis_is_as_small_as_can_be(frequencies, independent):
    basis, harmonics = integer_basis(np.array(frequencies))
    assert len(basis) == independent
    assert np.abs(harmonics).max() <= len(frequencies)
    np.testing.assert_allclose(harmonics @ basis, frequencies, rtol=1e-13)


@pytest.mark.parametrize(
    ("device", "frame", "phonons"),
    [
        (o.SQUEEZING, 0.0, 0.674),
        (o.SQUEEZING, -3.6e6, 0.674),
        (o.MODULATED, 0.0, 0.2387),
        (o.MODULATED, 2e6, 0.2387),
        (o.MEMBRANE, 0.0, 5.06),
        (o.MEMBRANE, 1e6, 5.06),
    ],
)
def test_published_devices_in_any_frame(device, frame, phonons):
    _, fluctuations = about_orbit(o.published(*device, frame=frame))
    assert np.trace(fluctuations.mean_covariance[2:, 2:]) - 0.5 == pytest.approx(phonons, rel=1e-3)
    assert area(fluctuations, "b", (1, 1j)) - 0.5 == pytest.approx(phonons, rel=1e-3)


@pytest.mark.parametrize(("drive", "period"), [(TWO, pytest.approx(np.pi)), (THREE, None)])
def test_orbit_and_covariance_solve_the_moment_equations(drive, period):
    problem, times = o.driven(drive), np.linspace(0, 9, 7)
    orbit, fluctuations = about_orbit(problem)
    mean, covariance = o.moments(problem, orbit(times)[0], fluctuations.covariance(times)[0], times)
    assert orbit.period == period
    assert np.ptp(covariance[:, 2, 2]) > 0.05
    np.testing.assert_allclose(orbit(times), mean[:, :4], atol=1e-6)
    np.testing.assert_allclose(fluctuations.covariance(times), covariance[:, :4, :4], atol=1e-6)


@pytest.mark.parametrize("alpha", [0.1, 0.6])
def test_exponents_of_a_parametric_oscillator(alpha):
    z, pump, dW = sp.symbols("z pump dW")
    sde = SDE({z: ((-sp.I - 0.25) * z + pump * sp.conjugate(z)) * dt + dW}, [dW])
    _, fluctuations = about_orbit(Problem(sde, {pump: o.Lines([-2.0], [alpha])}))
    np.testing.assert_allclose(fluctuations.exponents.real, [alpha - 0.25, -alpha - 0.25], atol=1e-9)
    assert fluctuations.stable == (alpha < 0.25)
    if not fluctuations.stable:
        with pytest.raises(SDEError, match="no stationary state"):
            fluctuations.covariance(np.zeros(1))


def test_a_slow_beat_is_followed_adiabatically():
    device = {"gamma": 1e-6, "g0": 1e-4, "kappa": 0.2}
    _, beating = about_orbit(o.driven(o.Lines([0.0, 1e-6], [300.0, 100.0]), **device))
    amplitudes = 300 + 100 * np.exp(2j * np.pi * np.arange(12) / 12)
    steady = [about_orbit(o.driven(amplitude, **device))[1] for amplitude in amplitudes]
    assert beating.exponents[0].real == pytest.approx(np.mean([f.exponents[0].real for f in steady]), rel=0.02)
    assert beating.mean_covariance[2, 2] == pytest.approx(np.mean([f.mean_covariance[2, 2] for f in steady]), rel=1e-4)


def test_a_constant_does_not_spoil_the_rest():
    x, level, dW = sp.symbols("x level dW", real=True)
    problem = Problem(SDE({x: (level - 2 * x) * dt + dW, level: 0}, [dW]), {})
    orbit = find_orbit(problem, np.array([0.0, 3.0]))
    fluctuations = LinearSystem(problem, [orbit]).at(0)
    assert orbit.static
    np.testing.assert_allclose(orbit.centre, [1.5, 3])
    np.testing.assert_allclose(fluctuations.mean_covariance, [[0.25, 0], [0, 0]], atol=1e-14)
    np.testing.assert_allclose(fluctuations.spectrum("x", (1, 0), np.array([0.0, 2.0])), [1 / 4, 1 / 8])
    assert not fluctuations.spectrum("level", (1, 0), np.ones(2)).any()


def test_an_empty_cavity_reflects_vacuum_and_a_probe():
    fluctuations, omega = LinearSystem(o.driven(0.0), [Orbit.fixed(np.zeros(4))]).at(0), np.linspace(-3, 3, 10**5)
    np.testing.assert_allclose(fluctuations.spectrum("out", (1, 1j), omega), 0.5, rtol=1e-11)
    assert not len(fluctuations.lines("out", (1, 1j)))
    np.testing.assert_allclose(fluctuations.lines("a", (1, 1j)), [-0.3 - 1j])
    reflection = 1 + 0.42 / (1j * (-1 - omega) - 0.3)
    np.testing.assert_allclose(fluctuations.response("out", "alpha", omega) * 0.42**0.5, reflection, atol=1e-11)


def test_the_response_on_an_orbit_is_that_to_a_weak_tone():
    probe, weak = -(0.9**0.5), 1e-3
    probed, _ = about_orbit(o.driven(o.Lines([*TWO.frequencies, probe], [*TWO.amplitudes, weak])))
    (line,) = probed.coefficients[np.isclose(probed.frequencies, probe)]
    response = about_orbit(o.driven(TWO))[1].response("a", "alpha", np.array([probe]))
    assert response == pytest.approx((line[0] + 1j * line[1]) / weak, rel=1e-5)


def test_motion_without_an_orbit_is_refused():
    with pytest.raises(SDEError, match="alpha is not a sum of steady tones"):
        find_orbit(o.driven(np.cos), np.zeros(4))
    with pytest.raises(SDEError, match="independent"):
        find_orbit(o.driven(o.Lines(np.sqrt([2, 3, 5, 7, 11, 13, 17, 19]), [1.0] * 8)), np.zeros(4))
