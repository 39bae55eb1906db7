"""The benchmarks run, and their checks can fail. Nothing here looks at a time."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hoomsde
from experiments.benchmarks import (
    agreement,
    cases,
    harness,
    maps,
    quantum,
    release,
    scaling,
    speed,
    steps,
    work_precision,
)
from experiments.benchmarks.equations import toroid, warm_ho5
from experiments.benchmarks.linear_map import LinearMap
from experiments.benchmarks.programs import own
from experiments.benchmarks.task import Task

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def unpinned(monkeypatch):
    """Parallel workers would all be pinned to the same core."""
    monkeypatch.setattr(harness, "_CAN_PIN", False)


def quick(command, folder, *arguments):
    """The exit status, and the record."""
    status = command.main(["--quick", "--out", str(folder), *arguments])
    (path,) = folder.glob("*.json")
    return status, json.loads(path.read_text())


def test_the_peers_at_hand_agree_with_hoomsde_and_additive_noise_does_not(tmp_path, capsys):
    status, record = quick(
        speed, tmp_path, "--peers", "numba", "diffrax", "sdeint", "--diffrax-python", str(tmp_path / "absent")
    )
    assert status == 0
    assert {"hoomsde", "Numba loop"} <= record["programs"].keys()
    assert max(row["misfit"] for row in record["programs"].values()) < agreement.LIMIT
    assert record["control_misfit"] > agreement.LIMIT
    assert "diffrax is skipped: install it with" in capsys.readouterr().out


def test_a_peer_with_doubled_noise_fails_the_command(tmp_path, monkeypatch):
    right = warm_ho5()
    wrong = replace(right, rate=[row.replace("w", "2 * w") for row in right.rate])
    monkeypatch.setattr(speed, "warm_ho5", lambda: wrong)
    status, record = quick(speed, tmp_path, "--peers", "numba", "--peers-only")
    assert status == 1
    assert record["programs"]["hoomsde"]["misfit"] < agreement.LIMIT < record["programs"]["Numba loop"]["misfit"]


def test_scaling_reports_memory_beside_the_arrays_of_each_result(tmp_path):
    status, record = quick(scaling, tmp_path)
    assert status == 0
    for name in ("10 × the trajectories", "10 × the duration", "state swap, 100 shots, two threads"):
        assert record[name]["peak_bytes"] > record[name]["result_bytes"] > 0


def test_runs_agree_with_the_maps_that_give_their_bias(tmp_path):
    status, record = quick(work_precision, tmp_path, "--peers", "numba")
    assert status == 0
    assert record["phonons"] == pytest.approx(3.4003, abs=1e-4)
    assert {"hoomsde: euler", "Numba loop: rk4"} <= record["misfits"].keys()
    assert max(record["misfits"].values()) < agreement.LIMIT
    assert 0 < record["twin"]["spectrum"] < 0.01
    assert (tmp_path / "work_precision.png").exists()


def test_a_run_at_another_step_does_not_agree_with_the_map():
    equations = toroid()
    finer = own.prepare(Task(equations, "euler", 0.005, 40_000, 2048))()
    assert work_precision.map_misfit(equations.setup, "euler", finer) > agreement.LIMIT


def test_the_map_of_a_short_step_has_the_spectrum_of_linear_theory():
    setup, omega = toroid().setup, np.linspace(-1.1, 1.1, 221)
    exact = hoomsde.theory.spectrum(setup, omega, "linear")
    assert LinearMap.of(setup, "rk4", 1e-3).spectrum(omega) == pytest.approx(exact, rel=1e-4)


def test_a_case_is_right_with_the_keys_that_its_own_run_advises(tmp_path):
    status, record = quick(cases, tmp_path)
    assert status == 0
    assert 'model.name = "linear"' in record["drum-cooling"]["advice"]
    assert record["drum-cooling"]["expected"] == pytest.approx(0.393, abs=1e-3)
    assert not cases.is_right(cases.Finding(0.42, 0.002, 0.393))


def test_steps_are_timed(tmp_path):
    status, record = quick(steps, tmp_path)
    assert status == 0
    assert "nonlinear" in record["nanoseconds"]


def test_steps_are_timed_for_this_source_and_for_another(tmp_path):
    status, record = quick(release, tmp_path, str(Path(hoomsde.__file__).parents[1]))
    assert status == 0
    assert record["a default step of nonlinear, ns"].keys() == {"here", "release", "ratio"}


def test_a_map_of_theory_agrees_with_the_loop_that_it_is_timed_against(tmp_path):
    status, record = quick(maps, tmp_path)
    assert status == 0
    assert 0 < record["miss"] < 1e-6


def test_positive_p_and_the_master_equation_reach_the_same_phonons(tmp_path):
    status, record = quick(quantum, tmp_path)
    (row,) = record["stationary"]
    assert status == 0
    assert abs(row["phonons"] - row["by_qutip"]) < 4 * row["error"] < 0.1 * row["by_qutip"]
