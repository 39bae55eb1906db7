"""Each spectral experiment's quick mode, and the physics in what it finds. Every run is seeded."""

import json

import pytest

from experiments.spectra import (
    coherent_phonons,
    dark_shift,
    ladder,
    minimal_basis,
    quantum,
    sidebands,
    spring,
    toroid,
    twins,
)

pytestmark = pytest.mark.slow


def findings_of(module):
    """As the command writes them, so that they are known to fit into JSON."""
    findings, figure = module.experiment(True)
    assert figure.axes
    return json.loads(json.dumps(findings, default=lambda value: value.tolist(), allow_nan=False))


def errors_from(measurement, expected):
    value, error = measurement
    return abs(value - expected) / error


def test_toroid_cools_and_oscillates_but_its_hierarchy_does_neither():
    with pytest.warns(UserWarning, match="working point is unstable"):
        found = findings_of(toroid)
    for model, formula in ("nonlinear", "linear"), ("ho5", "moments, ho5"):
        run = found[model]["-78"]
        assert run["verdict"] == "agrees"
        assert errors_from(run["sideband"], found[formula]["-78"]["sideband"]) < 4
        assert errors_from(run["sideband"], found["convolution, ho5"]["-78"]["sideband"]) > 50
    assert errors_from(found["nonlinear"]["-78"]["phonons"], 3.4003) < 4
    assert found["nonlinear"]["+78"]["state"] == "self-oscillates"
    assert found["nonlinear"]["+78"]["phonons"][0] > 1e7
    assert found["linear"]["+78"]["state"] == "no stationary state"
    for run in found["ho5"].values():
        assert run["state"] == "stationary"
        assert errors_from(run["phonons"], 16.8686) < 4
    assert found["S15"]["-78"]["sideband"] > 1e6


def test_the_ladder_loses_the_sideband_at_the_mean_field():
    found = findings_of(ladder)
    band = {name: rung["bands"]["-1"] for name, rung in found["warm"].items()}
    assert band["exact closure"][0] == pytest.approx(band["nonlinear"][0], abs=6 * band["nonlinear"][1])
    assert band["mean field"][0] < band["nonlinear"][0] / 30
    assert errors_from(band["mean field"], band["moments"]) < 4 < errors_from(band["mean field"], band["additive"])
    assert errors_from(band["additive noise"], band["additive"]) < 4
    assert band["convolution"] > 20 * band["moments"]
    assert band["moments, ho3"] == pytest.approx(band["moments"], rel=1e-2)
    assert band["no back-action"] > band["linear"]
    assert found["warm"]["nonlinear"]["phonons"][0] < 130
    assert errors_from(found["warm"]["mean field"]["phonons"], 200) < 4
    assert found["Table S1"]["C"]["moments"] < 1e-4 * found["Table S1"]["C"]["linear"]


def test_only_the_hierarchies_have_inequivalent_sidebands():
    found = findings_of(sidebands)
    (series,) = found["series"]["1"]
    for model, expected in ("nonlinear", 0), ("ho3", -series), ("ho5", series):
        (pair,) = found[model]["1"]
        assert pair["eigenvalues"] == pytest.approx(expected, abs=series / 100)
        assert errors_from(pair["midpoint"], expected) < 4
        assert pair["midpoint"][1] < series / 10


def test_the_spring_follows_the_standard_formula():
    found = findings_of(spring)
    for regime in found.values():
        assert max(regime["misfit"]["standard"].values()) < 4
    assert max(found["many photons"]["misfit"]["corrected"].values()) < 4
    assert found["strong drive"]["misfit"]["corrected"]["frequency_shift"] > 15


def test_a_dark_cavity_shifts_nothing():
    slope = findings_of(dark_shift)["slope_kHz_per_K"]
    assert slope["S22"] == pytest.approx(3.3, abs=0.05)
    assert errors_from(slope["nonlinear"], 0) < 4 < errors_from(slope["nonlinear"], slope["S22"])


def test_s30_holds_after_a_sudden_start_and_is_twice_the_stationary_number():
    found = findings_of(coherent_phonons)
    for point in found["stationary"]["points"]:
        assert errors_from(point["coherent"], point["S30"] / 2) < 4
        assert errors_from(point["total"], point["S30"]) > 20
    assert found["sudden start"]["first_period_over_S30"] == pytest.approx(1, abs=0.05)
    assert found["sudden start"]["last_over_S30"] == pytest.approx(0.5, abs=0.01)


def test_the_minimal_basis_is_exact_only_in_the_exact_closure():
    found = findings_of(minimal_basis)["toroid"]
    for variable in "n2", "nb":
        assert found["exact closure"][variable][0] < 1e-4
        assert found["mean field"][variable][0] > 0.3


def test_nonlinear_has_the_quantum_sideband_and_the_hierarchies_do_not():
    found = findings_of(quantum)["0.1"]
    (exact, error), (semiclassical, its_error) = found["positive-P"]["-1"], found["nonlinear"]["-1"]
    assert abs(semiclassical - exact) < 4 * (error**2 + its_error**2) ** 0.5 < 0.15 * exact
    assert max(found[name]["-1"] for name in ("ho3", "ho5", "convolution")) < exact / 5


def test_a_twin_resolves_the_multiplicative_noise_of_a_hot_toroid():
    (found,) = findings_of(twins).values()
    assert errors_from(found["step"]["-1"], found["formulas"]["-1"]) < 4
    assert found["step"]["-1"][1] < 2 * found["formulas"]["-1"]
