"""Local Dask clusters that go wrong in each way, and still give the bits of a run on threads."""

import os
import signal
import subprocess
import sys

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

import hoomsde
from hoomsde.engine import cluster as remote
from hoomsde.engine import job, pools

pytestmark = pytest.mark.slow

OPTIONS = {
    "host": "127.0.0.1",
    "threads_per_worker": 1,
    "dashboard_address": None,
    "silence_logs": 50,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}
SHORT_LEG = 5e-4
SETUP = hoomsde.setup(
    "warm",
    drive=lambda t: 3 + np.sin(t / 50),
    run={"duration": 1500, "trajectories": 128, "seed": 1, "step": 0.02},
    output={"spectra": ["a_out"]},
)


@pytest.fixture(scope="module")
def assert_same_bits():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(job, "_LEG_SECONDS", SHORT_LEG)  # sums are rounded leg by leg
        local = hoomsde.run(SETUP, threads=2)

    def check(result):
        for path, dataset in local.datasets.items():
            assert np.array_equal(result[path], dataset.values), path

    return check


@pytest.fixture
def midway(monkeypatch):
    """Makes legs short, and does something once a few have landed."""
    monkeypatch.setattr(job, "_LEG_SECONDS", SHORT_LEG)
    landed = remote.Cluster._landed

    def arrange(action):
        legs = []

        def counting(*arguments):
            legs.append(None)
            if len(legs) == 10:
                action()
            return landed(*arguments)

        monkeypatch.setattr(remote.Cluster, "_landed", counting)
        return legs

    return arrange


def test_workers_that_freeze_die_or_are_of_another_version(assert_same_bits, midway, monkeypatch):
    with LocalCluster(n_workers=2, **OPTIONS) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        with monkeypatch.context() as patch:
            patch.setattr(remote, "SILENCE", 3)
            legs = midway(lambda: os.kill(victim, signal.SIGSTOP))
            try:
                assert_same_bits(hoomsde.run(SETUP, client=client))
            finally:
                os.kill(victim, signal.SIGCONT)
        assert len(legs) > 20
        midway(lambda: os.kill(victim, signal.SIGKILL))
        assert_same_bits(hoomsde.run(SETUP, scheduler=cluster.scheduler_address))
        assert victim not in client.run(os.getpid).values()
        monkeypatch.setattr(remote, "release", lambda: "hoomsde 9")
        with pytest.raises(hoomsde.InputError, match=r"A worker has hoomsde 0.*this is hoomsde 9"):
            hoomsde.run(SETUP, client=client)


def test_a_lost_scheduler_leaves_a_checkpoint(assert_same_bits, midway, tmp_path):
    impatient = dask.config.set({"distributed.comm.timeouts.connect": "1s"})
    with impatient, LocalCluster(n_workers=1, processes=False, protocol="tcp", **OPTIONS) as cluster:
        midway(lambda: cluster.sync(cluster.scheduler.close))
        with pytest.raises(OSError, match=r"^The Dask scheduler was lost.*--resume\.$"):
            hoomsde.run(SETUP, tmp_path / "out.h5", scheduler=cluster.scheduler_address)
    assert (tmp_path / "out.h5.checkpoint").exists()
    assert_same_bits(hoomsde.run(SETUP, tmp_path / "out.h5", resume=True))


def test_an_adaptive_cluster_grows_from_nothing(assert_same_bits, midway, monkeypatch):
    monkeypatch.setattr(pools, "_ADAPTIVE_SECONDS", pools._ADAPTIVE_SECONDS / 200)  # as the legs are shortened
    with LocalCluster(n_workers=0, processes=False, protocol="tcp", **OPTIONS) as cluster, Client(cluster) as client:
        adaptive = cluster.adapt(maximum=3, interval="20 ms", wait_count=1000)
        midway(lambda: None)
        assert_same_bits(hoomsde.run(SETUP, client=client))
        assert len(cluster.worker_spec) == 3 and adaptive.target_duration == 5


def test_a_script_that_starts_workers_needs_no_guard(tmp_path):
    run = "hoomsde.run(hoomsde.setup('warm', run={'duration': 1000, 'trajectories': 8}), workers=1)"
    (tmp_path / "script.py").write_text(f"import hoomsde\nprint('begun')\nprint({run}['remaining'][0])\n")
    done = subprocess.run([sys.executable, "-Wignore", "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["begun", "8"], "")
