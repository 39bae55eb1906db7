"""The quick mode of each pulsed experiment, and the physics that it should find."""

import pytest

from experiments.pulses import bistability, position, ring_down, swap, write_read

pytestmark = pytest.mark.slow


def test_the_swap_moves_the_phonons_into_light_but_not_in_the_hierarchy():
    findings, _ = swap.experiment(quick=True)
    assert findings["nonlinear"]["agrees_with_covariances"]
    assert findings["nonlinear"]["correlation_with_initial_b"] > 0.95
    left, error = findings["ho3"]["phonons_left"]
    assert abs(left - 10) < 4 * error


def test_write_and_read_pulses_are_entangled_but_not_in_the_hierarchy():
    findings, _ = write_read.experiment(quick=True)
    assert findings["nonlinear"]["agrees_with_covariances"]
    (entangled, error), (separable, other_error) = (findings[name]["duan"] for name in ("nonlinear", "ho3"))
    assert entangled + 10 * error < 1 < separable + 4 * other_error


def test_ring_down_gives_both_decay_rates():
    found = ring_down.experiment(quick=True)[0]["nonlinear"]
    assert (found["photon_decay_over_kappa"], found["phonon_decay_over_gamma_m"]) == pytest.approx((1, 1), abs=0.03)


def test_a_slow_sweep_jumps_where_the_branches_end():
    findings, _ = bistability.experiment(quick=True)
    for name in "nonlinear", "linear4, adiabatic":
        for key, exact in findings["S9"].items():
            assert findings[name][key] == pytest.approx(exact, rel=0.04)


def test_a_short_pulse_measures_position_below_the_vacuum_spread():
    findings, _ = position.experiment(quick=True)
    left, error = findings["nonlinear"]["position_variance_given_first"]
    assert left + 4 * error < 0.5
    assert findings["nonlinear"]["agrees_with_covariances"]
    assert not findings["ho3"]["agrees_with_covariances"]
