"""Runs that are stopped, killed, starved of disk, extended, or spread over a cluster."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import hoomsde
from hoomsde.engine import driver, job
from hoomsde.results.checkpoint import Checkpoint

pytestmark = pytest.mark.slow

RUN_FILE = """
[system]
preset = "warm"
[run]
duration = 20000
trajectories = 200
step = 0.02
[output]
keep = 3
spectra = ["a_out", "b"]
"""
EAGER = (
    "from hoomsde.engine import driver; driver.SAVE_EVERY = 0.05; import sys, hoomsde.cli; sys.exit(hoomsde.cli.main())"
)


def assert_same(result, reference):
    assert result.datasets.keys() == reference.datasets.keys()
    for path, dataset in reference.datasets.items():
        if path.startswith(("trajectories/", "snapshots/")):
            assert np.array_equal(result[path], dataset.values), path
        elif not path.startswith("tallies/"):
            scale = abs(dataset.values).max(initial=0)
            assert np.allclose(result[path], dataset.values, rtol=1e-12, atol=1e-13 * scale), path


def small(trajectories=40, **output):
    run = {"duration": 1000, "trajectories": trajectories, "seed": 5}
    return hoomsde.setup("warm", run=run, output={"segment": 1200} | output)


def start(folder, *options):
    (folder / "run.toml").write_text(RUN_FILE)
    words = [sys.executable, "-c", EAGER, "run", "run.toml", "-o", "out.h5", *options]
    return subprocess.Popen(words, cwd=folder, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True)


def wait_for_a_save(folder, process):
    def stamp():
        try:
            return (folder / "out.h5.checkpoint").stat().st_mtime_ns
        except FileNotFoundError:
            return None

    before = stamp()
    while stamp() in (None, before):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)


@pytest.fixture
def stop_after(monkeypatch):
    """Makes legs tiny, saves after each, and raises KeyboardInterrupt after so many saves."""
    monkeypatch.setattr(driver, "SAVE_EVERY", 0)
    monkeypatch.setattr(driver, "WORK_PER_SAVE", 0)
    monkeypatch.setattr(job, "_LEG_SECONDS", 2e-4)
    save, left = Checkpoint.save, [0]

    def save_then_stop(*arguments):
        if left[0] > 0:
            save(*arguments)
        left[0] -= 1
        if left[0] == 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", save_then_stop)
    return lambda saves: left.__setitem__(0, saves)


def test_a_run_that_is_killed_or_stopped_resumes_to_the_same_result(tmp_path):
    for delay, how in (0.0, signal.SIGKILL), (0.03, signal.SIGTERM), (0.11, signal.SIGKILL), (0.02, signal.SIGINT):
        with start(tmp_path, "--resume", "--threads", "1") as process:
            wait_for_a_save(tmp_path, process)
            time.sleep(delay)
            process.send_signal(how)
            errors = process.communicate()[1]
        assert process.returncode != 0
        assert how == signal.SIGKILL or ("--resume" in errors and "Traceback" not in errors)
        assert not (tmp_path / "out.h5").exists()
    with pytest.raises(hoomsde.InputError, match="unfinished"):
        hoomsde.run(tmp_path / "run.toml", tmp_path / "out.h5")
    resumed = hoomsde.run(tmp_path / "run.toml", tmp_path / "out.h5", resume=True)
    assert_same(resumed, hoomsde.run(resumed.setup))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.h5", "run.toml"]


def test_a_second_run_at_the_same_output_is_refused(tmp_path):
    with start(tmp_path) as first:
        wait_for_a_save(tmp_path, first)
        with pytest.raises(hoomsde.InputError, match="Another run"):
            hoomsde.run(small(), tmp_path / "out.h5", overwrite=True)
        first.communicate()
    assert hoomsde.open_result(tmp_path / "out.h5")["remaining"][0] == 200


@pytest.mark.filterwarnings("ignore::hoomsde.HoomsdeWarning")
@pytest.mark.parametrize("kind", ["pulsed", "sweep"])
def test_every_observer_survives_repeated_stops(kind, tmp_path, stop_after):
    train = {"drive.shape": "gaussian", "drive.center": 50, "drive.sigma": 5, "drive.repeat": 2, "drive.period": 400}
    output = {"mode": [{"name": "m", "start": 40, "stop": 70}], "snapshots": [60], "spectrogram": 20, "spectra": ["b"]}
    setup = small(**output).replace(train | {"run.settle": 700, "output.segment": 64})
    over = {"system.detuning": [-1, -0.9], "model.name": ["nonlinear", "linear4"]}

    def run(*path, **options):
        return (
            hoomsde.run(setup, *path, **options) if kind == "pulsed" else hoomsde.sweep(setup, over, *path, **options)
        )

    for _ in range(3):
        stop_after(2)
        with pytest.raises(KeyboardInterrupt, match="resume=True"):
            run(tmp_path / "out.h5", resume=True, threads=1)
    stop_after(-1)
    resumed, reference = run(tmp_path / "out.h5", resume=True, threads=2), run()
    for path, dataset in reference.datasets.items():
        assert np.array_equal(resumed[path], dataset.values), path


def test_a_changed_run_file_is_named_and_a_damaged_checkpoint_falls_back(tmp_path, stop_after):
    target = tmp_path / "out.h5"
    stop_after(2)
    with pytest.raises(KeyboardInterrupt):
        hoomsde.run(small(), target, threads=1)
    with pytest.raises(hoomsde.InputError, match=r"system.kappa was 0.2 and is now 0.3\. "):
        hoomsde.run(small().replace({"system.kappa": 0.3}), target, resume=True)
    os.truncate(tmp_path / "out.h5.checkpoint", 1000)
    with pytest.warns(hoomsde.HoomsdeWarning, match="the save before"):
        assert_same(hoomsde.run(small(), target, resume=True), hoomsde.run(small()))


@pytest.mark.parametrize("keep", [4, "all"])
def test_a_finished_run_is_extended_with_more_trajectories(keep, tmp_path):
    target, output = tmp_path / "out.h5", {"keep": keep, "snapshots": [10], "covariance": True}
    hoomsde.run(small(13, **output), target)
    assert_same(hoomsde.run(small(90, **output), target, resume=True), hoomsde.run(small(90, **output)))
    written = target.stat().st_mtime_ns
    assert hoomsde.run(small(90, **output), target, resume=True)["remaining"][0] == 90
    with pytest.raises(hoomsde.InputError, match="trajectories was 90 and is now 20"):
        hoomsde.run(small(20, **output), target, resume=True)
    assert target.stat().st_mtime_ns == written


def test_a_write_that_fails_loses_neither_the_work_nor_an_older_result(tmp_path, command):
    """A limit on the size of files stands in for a full disk. It lets the checkpoint through, but not the result."""
    (tmp_path / "run.toml").write_text(small(keep=0).to_toml())
    reference = hoomsde.run(tmp_path / "run.toml", tmp_path / "out.h5")
    older = (tmp_path / "out.h5").read_bytes()

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(0.8 * len(older)), resource.RLIM_INFINITY))

    failed = command("run", "run.toml", "-o", "out.h5", "--overwrite", preexec_fn=limit)
    assert failed.returncode == 1
    assert "cannot be written" in failed.stderr
    assert "Traceback" not in failed.stderr
    assert (tmp_path / "out.h5").read_bytes() == older
    assert Checkpoint(tmp_path / "out.h5").load()[1].plan == 1
    assert_same(hoomsde.run(tmp_path / "run.toml", tmp_path / "out.h5", resume=True), reference)
    with pytest.raises(hoomsde.InputError, match="cannot be written"):
        hoomsde.run(small(), tmp_path / "run.toml" / "out.h5")


def test_the_command_line_starts_workers_of_its_own(tmp_path, command):
    (tmp_path / "run.toml").write_text(small().to_toml())
    finished = command("run", "run.toml", "-o", "out.h5", "--workers", "2")
    assert finished.returncode == 0, finished.stderr
    assert_same(hoomsde.open_result(tmp_path / "out.h5"), hoomsde.run(small()))


def test_work_that_was_cut_into_other_batches_is_not_carried_on(tmp_path, stop_after, monkeypatch):
    stop_after(2)
    with pytest.raises(KeyboardInterrupt):
        hoomsde.run(small(200), tmp_path / "out.h5", threads=1)
    monkeypatch.setattr(job, "_CARRIED_BYTES", 1)
    with pytest.raises(hoomsde.InputError, match="another version"):
        hoomsde.run(small(200), tmp_path / "out.h5", resume=True)


@pytest.mark.filterwarnings("ignore:This result began in format 1")
def test_a_result_of_format_1_is_extended_with_what_was_chosen_for_it(tmp_path):
    target = Path(shutil.copy(Path(__file__).parent / "data" / "format-1.h5", tmp_path))
    before = hoomsde.open_result(target)
    chosen = dict.fromkeys(
        ["run.step", "run.sample_interval", "run.settle", "run.threshold", "output.segment", "run.seed"]
    )
    for count in 80, 96:
        after = hoomsde.run(before.setup.replace(chosen | {"run.trajectories": count}), target, resume=True)
    assert (after["remaining"][0], after.setup.run.step) == (96, before.setup.run.step)
    assert after.datasets.keys() >= before.datasets.keys()
    assert np.array_equal(after.trajectories["b"], before.trajectories["b"])
    assert 0 < abs(after["settled/b"] - before["settled/b"]) < 4 * before["settled/b_stderr"]
