"""What a run gives, and the file that holds it."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import hoomsde
from hoomsde.results.hdf5 import FORMAT_VERSION

pytestmark = pytest.mark.slow

FORMAT_1 = Path(__file__).parent / "data" / "format-1.h5"


def ho5(trajectories=50, **output):
    run = {"duration": 800, "trajectories": trajectories, "seed": 3}
    return hoomsde.setup("warm", model={"name": "ho5"}, run=run, output=output)


def test_statistics_equal_those_of_the_trajectories():
    result = hoomsde.run(ho5(150, keep="all", covariance=True))
    after = result.time >= result.setup.run.settle
    for name, paths in result.trajectories.items():
        for group, values in (result.mean, paths), (result.mean_square, abs(paths) ** 2):
            assert np.allclose(group[name], values.mean(axis=0), rtol=1e-11, atol=1e-11)
            assert np.allclose(group[f"{name}_stderr"], values.std(axis=0, ddof=1) / np.sqrt(150), rtol=1e-11)
    late = result.trajectories["b"][:, after]
    for group, centre in ("settled", 0), ("settled_variance", late.mean()):
        each = (abs(late - centre) ** 2).mean(axis=1)
        assert result[f"{group}/b"] == pytest.approx(each.mean(), rel=1e-4)
        assert result[f"{group}/b_stderr"] == pytest.approx(each.std(ddof=1) / np.sqrt(150))
    a, b = (result.trajectories[name][:, 77] for name in "ab")
    assert result["covariance"][77] == pytest.approx(2 * np.cov([a.real, a.imag, b.real, b.imag]))


def test_trajectories_are_identical_for_any_threads_and_ensemble_size():
    reference = hoomsde.run(ho5(300, keep=13), threads=1)
    for path, dataset in hoomsde.run(ho5(300, keep=13), threads=3).datasets.items():
        assert np.array_equal(dataset.values, reference[path]), path
    for name, paths in hoomsde.run(ho5(13), threads=2).trajectories.items():
        assert np.array_equal(paths, reference.trajectories[name])
    assert not np.array_equal(
        hoomsde.run(ho5(13).replace({"run.seed": 4})).trajectories["b"], reference.trajectories["b"]
    )


def test_the_file_has_the_stated_layout_and_repeats_its_run(tmp_path):
    result = hoomsde.run(hoomsde.setup("toroid", run={"duration": "5 us", "trajectories": 20}), tmp_path / "out.h5")
    assert [path.name for path in tmp_path.iterdir()] == ["out.h5"]
    with h5py.File(tmp_path / "out.h5") as file:
        samples, omega = len(file["time"]), file["spectra/omega"][:]
        assert file.attrs["format_version"] == 2
        assert file["time"][-1] == 5e-6
        assert (file["trajectories/b"].shape, file["trajectories/a_out"].shape) == ((16, samples), (16, samples - 1))
        assert file["mean_square/a_stderr"].shape == (samples,)
        assert -omega[0] == omega[-1] >= np.pi / 2 / file["time"][1]
        assert [file[path].attrs["units"] for path in ("time", "spectra/omega", "mean/a_out")] == [
            "s",
            "rad/s",
            "s^-1/2",
        ]
        assert file["trajectories/a"].dims[1][0].name == "/time"
        assert file["spectra/a_out"].dims[0][0].name == "/spectra/omega"
        (tmp_path / "again.toml").write_text(file.attrs["run_file"])
    for path, dataset in hoomsde.run(tmp_path / "again.toml").datasets.items():
        assert np.array_equal(dataset.values, result[path]), path


def test_a_result_is_never_overwritten_unasked(tmp_path):
    target = tmp_path / "out.h5"
    target.write_text("precious")
    for attempt in lambda: hoomsde.run(ho5(8), target), lambda: hoomsde.run(ho5(8)).save(target):
        with pytest.raises(hoomsde.InputError, match="exists"):
            attempt()
    with pytest.raises(hoomsde.InputError, match="not an HDF5 file"):
        hoomsde.run(ho5(8), target, resume=True)
    with pytest.raises(hoomsde.InputError, match="has no"):
        hoomsde.run(ho5(8, spectra=["n"]), target, overwrite=True)
    assert target.read_text() == "precious"
    hoomsde.run(ho5(8), target, overwrite=True)
    assert hoomsde.open_result(target)["remaining"][0] == 8


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_file_of_each_format_opens_whole(version):
    result = hoomsde.open_result(sample := FORMAT_1.with_name(f"format-{version}.h5"))
    with h5py.File(sample) as file:
        items = {}
        file.visititems(items.__setitem__)
        paths = [path for path, x in items.items() if isinstance(x, h5py.Dataset) and "stands_in" not in x.attrs]
        assert sorted(paths) == sorted(result.datasets)
        assert all(np.array_equal(file[path][...], result[path]) for path in paths)
    assert result.attributes["format_version"] == version
    assert result.setup.run.trajectories == result["remaining"][0]


def test_a_file_of_format_1_is_analysed_and_repeated():
    result = hoomsde.open_result(FORMAT_1)
    assert result.setup.drive(np.array([6.0])) == pytest.approx(3)
    assert {a.verdict for a in hoomsde.compare(result).agreements} == {"agrees"}
    assert len(hoomsde.plot(result).axes) >= 6
    assert np.allclose(hoomsde.run(result.setup).trajectories["b"], result.trajectories["b"], atol=1e-4)


def test_a_truncated_foreign_or_newer_file_is_named_as_such(tmp_path):
    target = tmp_path / "out.h5"
    target.write_bytes(FORMAT_1.read_bytes()[:5000])
    with pytest.raises(hoomsde.InputError, match="truncated"):
        hoomsde.open_result(target)
    h5py.File(target, "w").close()
    with pytest.raises(hoomsde.InputError, match="not a result of hoomsde"):
        hoomsde.open_result(target)
    shutil.copyfile(FORMAT_1, target)
    with h5py.File(target, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(hoomsde.InputError, match="Upgrade"):
        hoomsde.open_result(target)


def test_a_result_converts_to_xarray():
    result = hoomsde.open_result(FORMAT_1)
    dataset = result.to_xarray()
    assert dataset["trajectories_b"].dims == ("kept", "time")
    assert dataset["mean_b"].sel(time=result.time[3]) == result.mean["b"][3]
    assert dataset["spectra_a_out"].dims == ("omega",)
    assert dataset["covariance"].dims == ("time", "quadrature", "quadrature_2")


def test_some_trajectories_escape_while_the_others_go_on():
    changes = {"run.threshold": 38, "output.keep": "all", "run.sample_interval": 0.025, "run.step": 0.025}
    with pytest.warns(hoomsde.HoomsdeWarning, match="passed run.threshold"):
        result = hoomsde.run(ho5(64).replace(changes | {"output.spectra": []}))
    free = hoomsde.run(ho5(64).replace(changes | {"output.spectra": [], "run.threshold": None})).trajectories["b"]
    escaped, times = result["escape/trajectory"], result["escape/time"]
    assert 0 < len(escaped) < 64
    assert np.array_equal(result["remaining"], 64 - (times[:, None] <= result.time + 1e-9).sum(axis=0))
    assert abs(abs(free[escaped, np.rint(times / 0.025).astype(int)]) - 38).max() < 2
    survivors = np.delete(free, escaped, axis=0)
    assert np.array_equal(np.delete(result.trajectories["b"], escaped, axis=0), survivors)
    assert result.mean["b"][-1] == pytest.approx(survivors[:, -1].mean())
    assert all(np.isfinite(dataset.values).all() for dataset in result.datasets.values())


@pytest.mark.filterwarnings("ignore::hoomsde.HoomsdeWarning")
@pytest.mark.parametrize("trajectories", [3, 70])
def test_each_point_of_a_sweep_is_the_run_of_its_own_setup(trajectories, tmp_path):
    over = {"system.detuning": "-1.5:-0.5:5", "drive.alpha": np.array([1.0, 3.0])}
    hoomsde.sweep(ho5(trajectories, keep=2, spectra=["a_out"]), over, tmp_path / "grid.h5")
    grid = hoomsde.open_result(tmp_path / "grid.h5")
    assert grid["axes/system.detuning"] == pytest.approx(np.linspace(-1.5, -0.5, 5))
    assert grid.to_xarray()["spectra_a_out"].dims == ("system.detuning", "drive.alpha", "omega")
    for index in (0, 0), (3, 1):
        point = grid.point(*index)
        alone = hoomsde.run(point.setup)
        assert alone.setup.system.detuning == grid["axes/system.detuning"][index[0]]
        for path in "trajectories/ab", "mean/a", "mean_square/b_stderr", "spectra/a_out", "spectra/a_out_stderr":
            assert np.allclose(point[path], alone[path], rtol=1e-8, atol=1e-9), path
        assert grid["summary/photons"][index] == pytest.approx(alone.occupation("a", settled=True)[0])


@pytest.mark.filterwarnings("ignore::hoomsde.HoomsdeWarning")
def test_a_sweep_may_change_the_model_the_timing_and_a_pulse(tmp_path):
    pulse = {"drive.shape": "square", "drive.start": 5, "drive.stop": 10, "run.duration": 20, "output.keep": 1}
    over = {"model.name": ["ho3", "nonlinear"], "run.duration": [15, 20], "drive.stop": [8, 12]}
    hoomsde.sweep(ho5(4).replace(pulse), over, tmp_path / "grid.h5")
    grid = hoomsde.open_result(tmp_path / "grid.h5")
    assert list(grid["axes/model.name"]) == ["ho3", "nonlinear"]
    assert json.loads(grid.attributes["axes"]) == over
    for index in (0, 1, 0), (1, 0, 1):
        point = grid.point(*index)
        alone = hoomsde.run(point.setup)
        assert np.allclose(point.trajectories["a"], alone.trajectories["a"], atol=1e-9)
        assert grid["summary/final_photons"][index] == pytest.approx(alone.occupation("a")[0][-1])
    assert hoomsde.plot(grid).axes
