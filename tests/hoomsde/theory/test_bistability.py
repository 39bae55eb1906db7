from dataclasses import replace

import numpy as np
import pytest

from hoomsde.theory.bistability import bistable_detunings, bistable_drives, printed_bistability_onset

JUST_AROUND = np.array([1 - 1e-6, 1 + 1e-6])


def root_count(system, alpha):
    kerr, detuning = system.kerr, system.detuning
    cubic = [kerr**2, 2 * kerr * detuning, detuning**2 + system.kappa**2 / 4, -(alpha**2)]
    return np.count_nonzero(np.roots(cubic).imag == 0)


def test_roots_appear_and_vanish_at_the_ends_of_the_drive_range(warm_case, toroid_case):
    for system, _ in (warm_case, toroid_case):
        alphas = np.outer(bistable_drives(system), JUST_AROUND).ravel()
        assert [root_count(system, alpha) for alpha in alphas] == [1, 3, 3, 1]


def test_roots_appear_and_vanish_at_the_ends_of_the_detuning_range(warm_case, toroid_case):
    for system, point in (warm_case, toroid_case):
        detunings = np.outer(bistable_detunings(system, point.alpha), JUST_AROUND[::-1]).ravel()
        assert [root_count(replace(system, detuning=d), point.alpha) for d in detunings] == [1, 3, 3, 1]


@pytest.mark.filterwarnings("error")
def test_no_range_before_the_cusp(warm_case):
    system, _ = warm_case
    cusp = replace(system, detuning=-np.sqrt(3) / 2 * system.kappa * JUST_AROUND)
    least, _ = bistable_drives(cusp)
    assert np.isnan(least).tolist() == [True, False]
    onsets = bistable_detunings(system, least[1] * np.array([0, 0.999, 1.00001]))[1]
    np.testing.assert_allclose(onsets, [np.nan, np.nan, cusp.detuning[1]], rtol=1e-4)


def test_s10_lacks_a_term(warm_case):
    system, point = warm_case
    right = 27 * system.g0**2 * point.alpha**2 / (1 + system.gamma_m**2 / 4)
    printed, true = printed_bistability_onset(system, point.alpha), bistable_detunings(system, point.alpha)[1]
    assert -printed * (printed**2 + 0.09) == pytest.approx(right)
    assert -true * (true**2 + 0.09) + (true**2 - 0.03) ** 1.5 == pytest.approx(right)
    assert printed < 1.1 * true
