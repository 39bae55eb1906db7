"""The map over detuning and drive, and the figures of maps and sweeps."""

import json

import numpy as np
import pytest

import hoomsde
from hoomsde import theory

pytestmark = pytest.mark.slow

TOROID = hoomsde.setup("toroid")


@pytest.fixture(scope="module")
def toroid_map():
    return hoomsde.stability(TOROID, detuning="-156 MHz:156 MHz:17", power="0.05 mW:100 mW:8:log")


@pytest.mark.parametrize("branch", ["lower", "upper"])
def test_rates_in_time_are_the_eigenvalues(toroid_map, branch):
    predicted, outcome = toroid_map[f"{branch}/rate/linear4"], toroid_map[f"{branch}/outcome"]
    assert 10 < (predicted > 0).sum() < predicted.size / 2
    misfit = abs(toroid_map[f"{branch}/rate/nonlinear"] / predicted - 1)
    # At Δ = −Ω and 0.44 mW, two decaying modes all but merge, and beat too slowly for any fit to average.
    assert misfit[4, 2] < 0.15
    misfit[4, 2] = 0
    assert misfit.max() < 0.03
    assert np.array_equal(outcome > 0, predicted > 0)


@pytest.mark.parametrize("branch", ["lower", "upper"])
def test_each_point_is_that_of_its_own_setup(toroid_map, branch):
    assert toroid_map["bistable"][2, 6]
    for i, j in (2, 6), (12, 3), (7, 7):
        detuning, power = toroid_map["axes/system.detuning"][i], toroid_map["axes/drive.power"][j]
        changes = {"system.detuning": f"{detuning} rad/s", "drive.power": f"{power} W", "model.branch": branch}
        setup = TOROID.replace(changes)
        point = theory.point_of(setup)
        rates = {name: theory.growth_rate(name, setup.system, point) for name in ("linear4", "ho3", "ho5", "ho7")}
        here = {name: values[i, j] for name, values in toroid_map.group(branch).items()}
        assert {name: here[f"rate/{name}"] for name in rates} == pytest.approx(rates)
        assert here["n_bar"] == pytest.approx(point.n_bar)
        assert here["class"] == theory.stability_class(rates["linear4"], rates["ho5"])
        assert here["above_critical"] == (point.n_bar > theory.critical_photon_number(setup.system))


def test_outcomes_and_the_amplitude_of_a_cycle():
    result = hoomsde.stability(TOROID, detuning=["78 MHz"], power=["0.1 mW", "0.25 mW", "1.4 mW"], periods=500)
    names = json.loads(result.attributes["outcomes"])
    assert [names[k] for k in result["lower/outcome"][0]] == ["returns", "still growing", "oscillates"]
    lasing = TOROID.replace({"system.detuning": "78 MHz"})
    cycle = theory.limit_cycles(lasing.system, lasing.drive.steady)[0]
    assert result["lower/amplitude"][0, 2] == pytest.approx(cycle.amplitude, rel=0.02)


def test_an_unstable_upper_branch_can_fall_to_a_stable_lower_one(toroid_map):
    fell = toroid_map["upper/outcome"] == 3
    assert fell.any()
    assert toroid_map["bistable"][fell].all()
    assert (toroid_map["lower/rate/linear4"][fell] < 0).all()


def test_threshold_at_high_q():
    setup = hoomsde.setup(system={"omega_m": 1, "gamma_m": 1e-5, "kappa": 0.2, "g0": 1e-4, "detuning": 1})
    threshold = float(np.sqrt(theory.instability_onset("linear4", setup.system) * 1.01))
    result = hoomsde.stability(setup, detuning=[1], alpha=threshold * np.sqrt([0.9, 1.1]))
    assert result["lower/outcome"].tolist() == [[0, 1]]


@pytest.mark.parametrize("changes", [{"system.g0": 0}, {"system.gamma_m": 0}])
def test_degenerate_devices(changes):
    result = hoomsde.stability(hoomsde.setup("warm").replace(changes), detuning="-1:1:3", alpha=[0, 1], periods=20)
    assert all(np.isfinite(values).all() for values in result.group("lower").values())
    assert not result["lower/outcome"][:, 0].any()
    assert hoomsde.plot(result).axes


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"power": "1 mW:2 mW:2", "alpha": "1 MHz:2 MHz:2"}, "not both"),
        ({}, {"periods": -1}, "periods"),
        ({"drive.power": "0 W"}, {}, "dark"),
        ({"drive": [{"power": "1 mW"}, {"power": "1 mW", "offset": "1 MHz"}]}, {}, "single cw drive"),
    ],
)
def test_mistakes(changes, options, message):
    with pytest.raises(hoomsde.InputError, match=message):
        hoomsde.stability(TOROID.replace(changes), **options)


def test_the_command_writes_a_map_and_keeps_an_old_one(command, tmp_path):
    (tmp_path / "run.toml").write_text(hoomsde.template("toroid"), encoding="utf-8")
    words = "stability", "run.toml", "-o", "map.h5", "--periods", "0"
    assert json.loads(command(*words, "--json").stdout)
    result = hoomsde.open_result(tmp_path / "map.h5")
    assert result["upper/class"].shape == (64, 64)
    assert "lower/outcome" not in result
    with pytest.raises(hoomsde.InputError, match="exists"):
        hoomsde.stability(TOROID, tmp_path / "map.h5", periods=0)


def test_figure_of_a_map(toroid_map, tmp_path):
    titles = [axes.get_title() for axes in hoomsde.plot(toroid_map, tmp_path / "map.png").axes]
    assert sum("upper branch" in title for title in titles) == 1


@pytest.mark.parametrize(
    "over",
    [
        {"system.detuning": "-2:0:3"},
        {"system.detuning": "-2:0:7", "drive.alpha": "0.3:3:7:log"},
        {"system.detuning": "-2:0:3", "run.initial": ["rest", "steady"], "system.eta": [1, 0.5]},
    ],
)
def test_figures_of_sweeps(over, tmp_path):
    setup = hoomsde.setup("warm", run={"duration": 20, "trajectories": 4, "seed": 1})
    figure = hoomsde.plot(hoomsde.sweep(setup, over), tmp_path / "sweep.png")
    assert figure.axes[0].get_xlabel() == "system.detuning"


def test_two_tones_are_unstable_once_the_blue_one_is_the_stronger():
    system = {"omega_m": 1, "gamma_m": 1e-6, "kappa": 0.1, "g0": 1e-5}
    setup = hoomsde.setup(system=system, drive=[{"alpha": 500, "offset": -1}, {"alpha": 1, "offset": 1}])
    found = hoomsde.stability(setup, over={"drive.0.alpha": [300, 500], "drive.1.alpha": [200, 400, 600]})
    red, blue = np.meshgrid([300, 500], [200, 400, 600], indexing="ij")
    assert found["lower/rate/linear"] == pytest.approx(2e-10 * (blue**2 - red**2) / 0.1 - 5e-7, rel=0.03)


def test_a_growing_mirror_is_not_hidden_by_a_decaying_one():
    setup = hoomsde.setup(
        cavity={"a": {"kappa": 0.3}},
        mechanics={"b1": {"omega_m": 1, "q_m": 2e5}, "b2": {"omega_m": 1.08, "q_m": 1e4}},
        coupling=[{"between": ["a", name], "g0": 1e-3} for name in ("b1", "b2")],
        drive={"alpha": 1},
    )
    found = hoomsde.stability(setup, over={"cavity.a.detuning": [-1, 0.9, 1], "drive.alpha": [0.3, 1.5]})
    assert 0 < (found["lower/rate/linear"] > 0).sum() < 6
    assert found["lower/rate/nonlinear"] == pytest.approx(found["lower/rate/linear"], rel=0.02)
    assert np.array_equal(found["lower/outcome"] > 0, found["lower/rate/linear"] > 0)
