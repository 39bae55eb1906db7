"""The quick mode of each experiment on instability, and the physics that it must show."""

import numpy as np
import pytest

from experiments.instability import (
    attractors,
    competition,
    envelope,
    paper_map,
    period_doubling,
    phonon_lasing,
    switching,
)

pytestmark = pytest.mark.slow


def test_phonon_lasing():
    found, _ = phonon_lasing.experiment(True)
    assert found["rate_over_omega"] == pytest.approx(found["eigenvalue_over_omega"], rel=0.01)
    assert found["saturation"] == pytest.approx(found["saturation_by_power_balance"], rel=0.005)
    # Three standard errors, of a Gumbel spread and of a thermal state's bunching.
    error = 3 / np.sqrt(found["trajectories"])
    assert found["onset_spread"] == pytest.approx(found["onset_spread_predicted"], rel=1.05 * error)
    assert found["bunching_while_growing"] == pytest.approx(2, abs=2 * error)
    assert found["bunching_at_the_end"] == pytest.approx(1, abs=0.02)
    assert found["motion"] == "limit cycle"


def test_attractors():
    found, _ = attractors.experiment(True)
    assert found["most_cycles_at_one_detuning"] >= 2
    assert found["runs"] > found["runs_that_oscillate"] > found["runs"] / 2
    assert found["runs_within_2_percent"] == found["runs_that_oscillate"]


def test_paper_map():
    found, _ = paper_map.experiment(True)
    thresholds = found["thresholds_mW"]
    assert 4 < thresholds["ho5"]["negative_detuning"] < 8
    assert 60 < thresholds["ho5"]["positive_detuning"] < 90
    assert thresholds["linear4"]["positive_detuning"] < 0.25
    assert found["overlap_with_growth_in_time"]["linear4"] == 1
    assert found["overlap_with_growth_in_time"]["ho5"] < 0.5
    assert found["overlap_of_ho5_with_above_critical"] < 0.2

    assert found["ho3_unstable_points_on_either_branch"] == 0
    narrow = found["ho3_at_kappa_of_1_MHz"]
    assert narrow["eigenvalue"] > 0
    assert narrow["rate"] == pytest.approx(narrow["eigenvalue"], rel=0.03)

    assert list(found["onset_by_order"].values()) == pytest.approx([9.45e7, 6.235e7, 4.75e7], rel=2e-3)
    assert np.ptp(found["ho5_onset_by_gamma"]) < 0.01 * found["ho5_onset_by_gamma"][0]
    assert found["of_those_ever_unstable"]["ho5"] == 0 < found["of_those_ever_unstable"]["linear4"]


def test_switching():
    found, _ = switching.experiment(True)
    assert max(found["growth_rates_of_the_branches"]) < 0
    assert found["switches_up_and_down"].min() > 30
    assert all(np.array(found["barriers_in_phonons"]) > 4 * np.array(found["barriers_stderr"]))
    assert found["arrhenius_chi2"] < 12  # 99.75 % at two degrees of freedom


def test_period_doubling():
    found, _ = period_doubling.experiment(True)
    first = found["first_alpha_of_period"]
    assert first[1] < first[2] < first[4] < found["first_alpha_of_chaos"]
    assert found["largest_exponent"] > 10 * found["its_stderr"]
    assert found["largest_exponent_of_a_periodic_run"] < 1e-4
    assert found["periodic_runs_called_chaotic"] == 0


def test_each_of_two_competing_mirrors_has_its_own_rate():
    found, _ = competition.experiment(True)
    for mirror in found.values():
        assert abs(mirror["rate"] - mirror["predicted"]) < 4 * mirror["rate_stderr"] + 0.01 * mirror["rate"]
    assert found["b1"]["rate"] > 1.1 * found["b2"]["rate"]
    assert found["b1"]["final phonons"] > 10 * found["b2"]["final phonons"]


def test_envelope_follows_nonlinear():
    found, _ = envelope.experiment(True)
    for name, (value, error) in found["nonlinear"].items():
        other, its_error = found["envelope"][name]
        assert abs(value - other) < 4 * np.hypot(error, its_error) + 0.005 * value
    assert found["nonlinear"]["the same about the working point"][0] > 1.1 * found["nonlinear"]["variance of r"][0]
