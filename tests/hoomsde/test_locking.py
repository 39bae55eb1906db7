"""Locks over arrays of numbers, against closed forms and the equations of rest."""

import numpy as np
import pytest

from hoomsde.device.device import Cavity, Device, Mechanics, Term, standard_operator
from hoomsde.device.drives import Drive
from hoomsde.device.drives.envelopes import Constant
from hoomsde.device.drives.tone import Tone
from hoomsde.device.locking import locked
from hoomsde.errors import InputError


def pair(tones, detuning=-1.0, kappa=0.4, omega_m=1.0, n_thermal=0.0, **strengths):
    modes = {"g0": ("a", "b"), "g2": ("a", "b"), "kerr": ("a",), "duffing": ("b",)}
    terms = [Term(kind, modes[kind], standard_operator(kind, *modes[kind]), size) for kind, size in strengths.items()]
    drive = Drive(tuple(Tone(Constant(), amplitude, offset) for amplitude, offset in tones))
    cavity = Cavity("a", kappa, detuning, drive=drive)
    return Device((cavity,), (Mechanics("b", omega_m, 0.01, n_thermal),), tuple(terms))


def lock(device):
    found = locked(device, ["a"], "locked")
    return found.cavities[0].detuning, *found.rest


def test_tones_at_one_offset_interfere_and_others_add_their_photons():
    ramp = np.linspace(1, 2, 7)
    tones = [(30 * ramp, ramp), (5j, ramp.copy()), (2.0, 0.0)]
    detuning, a, b = lock(pair(tones, -ramp, 0.4 * ramp, 3 - ramp, g0=1e-3 * ramp))
    bright = (30 * ramp + 5j) / (-0.2 * ramp)
    photons = abs(bright) ** 2 + 4 / (1.04 * ramp**2)
    np.testing.assert_allclose(a, bright, rtol=1e-13)
    np.testing.assert_allclose(b, 1e-3 * ramp * photons / (3 - ramp - 0.005j), rtol=1e-13)
    np.testing.assert_allclose(detuning + 2e-3 * ramp * b.real, -ramp, rtol=1e-12)


def test_nonlinear_terms_come_to_rest_as_at_each_point_alone():
    alphas = np.linspace(0, 60, 41)
    strengths = {"g0": 1e-3, "g2": -1e-5, "kerr": 1e-3, "duffing": 1e-3}
    detuning, a, b = found = lock(pair([(alphas, 0.0)], **strengths))
    x, photons = 2 * b.real, abs(a) ** 2
    felt = detuning + 1e-3 * x - 1e-5 * x**2 + 1e-3 * photons
    np.testing.assert_allclose((1j * felt - 0.2) * a, alphas, rtol=1e-8)
    np.testing.assert_allclose((1 - 0.005j) * b, photons * (1e-3 - 2e-5 * x) - 1e-3 * x**3, rtol=1e-8)
    alone = [lock(pair([(alpha, 0.0)], **strengths)) for alpha in alphas]
    np.testing.assert_allclose(np.transpose(alone), found, rtol=1e-8)


def test_numbers_give_numbers_and_any_array_gives_arrays():
    assert [type(value) for value in lock(pair([], g0=0.1))] == [float, complex, complex]
    assert np.shape(lock(pair([(1.0, 0.0)], n_thermal=np.arange(5.0), g0=0.1))) == (3, 5)


def test_one_point_without_a_shift_is_refused():
    with pytest.raises(InputError, match="locked = true, but no static shift is found"):
        lock(pair([(np.array([1.0, 1e3]), 0.0)], g0=1e-3, duffing=-1e-2, kappa=np.array([0.4, 0.0]), detuning=0.0))
