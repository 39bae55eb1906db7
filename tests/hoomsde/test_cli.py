"""Each command, as a newcomer types it."""

import json
import resource
import subprocess
import sys

import pytest

from hoomsde.cli import main
from hoomsde.runfile import PRESETS, Setup, template

pytestmark = pytest.mark.slow


@pytest.fixture
def hoomsde(tmp_path, monkeypatch, capsys):
    """Runs a command in this process, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.toml").write_text(template("warm").replace("trajectories = 256", "trajectories = 64\nseed = 1"))

    def run(*words):
        try:
            status = main(words)
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def as_json(outcome):
    status, output, errors = outcome
    assert status == 0, errors
    return json.loads(output, parse_constant=pytest.fail)


def test_the_demo_says_which_theories_agree_and_keeps_earlier_files(hoomsde, tmp_path):
    (tmp_path / "hoomsde-demo.h5").write_text("earlier")
    shown = as_json(hoomsde("demo", "--json"))
    assert [row["theory"] for row in shown["spectrum"]["comparisons"] if row["verdict"] == "agrees"] == ["moments"]
    assert {row["verdict"] for row in shown["pulse"]["comparisons"]} == {"agrees"}
    assert shown["instability"]["rate"] == pytest.approx(shown["instability"]["predicted"], rel=0.03)
    assert (tmp_path / "hoomsde-demo.h5").read_text() == "earlier"
    assert (tmp_path / shown["figure"]).read_bytes().startswith(b"\x89PNG")


def test_the_demo_does_not_draw_over_its_own_result(hoomsde):
    status, _, message = hoomsde("demo", "-o", "demo.png")
    assert status == 1
    assert "both the result and its figure" in message


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_has_a_run_file_and_a_theory(hoomsde, tmp_path, preset):
    status, text, _ = hoomsde("init", preset)
    assert status == 0
    assert Setup.from_toml(text).run.duration > 0
    (tmp_path / "preset.toml").write_text(text)
    assert {"n_bar", "m_bar", "roots", "eigenvalues", "spectra"} <= as_json(
        hoomsde("theory", "preset.toml", "--json")
    ).keys()
    assert "n_bar" in hoomsde("theory", "preset.toml")[1]


def test_a_run_and_what_can_be_done_with_it(hoomsde, tmp_path):
    status, _, errors = hoomsde("run", "run.toml", "-o", "out.h5", "--threads", "1", "--set", "model.name=ho3")
    assert status == 0
    assert all(f"{key} = " in errors for key in ("step", "sample_interval", "settle", "segment", "seed"))
    assert as_json(hoomsde("compare", "out.h5", "--json", "-o", "c.pdf"))["comparisons"][0]["verdict"] == "agrees"
    assert as_json(hoomsde("info", "out.h5", "--json"))["datasets"]["trajectories/ab"]["shape"][0] == 16
    assert as_json(hoomsde("fit", "out.h5", "--center", "-2", "--span", "0.6", "--json"))["center"] == pytest.approx(
        -2, abs=0.05
    )
    assert as_json(hoomsde("growth", "out.h5", "--json"))["rate"] is None
    assert hoomsde("plot", "out.h5", "-o", "p.svg")[0] == 0
    assert (tmp_path / "c.pdf").read_bytes().startswith(b"%PDF")
    assert b"<svg" in (tmp_path / "p.svg").read_bytes()
    for words, expected in (["compare"], "moments"), (["info"], "mean_square/abd"), (["growth"], "Nothing grows"):
        assert expected in hoomsde(*words, "out.h5")[1]


def test_theory_check_sweep_and_stability(hoomsde):
    assert as_json(hoomsde("theory", "run.toml", "--omega", "-1,0", "--json"))["spectra"]["moments"] == pytest.approx(
        [1.851751, 0.963921], rel=1e-6
    )
    assert as_json(hoomsde("check", "run.toml", "--set", "run.duration=600", "--json"))["step_error"] < 0.01
    swept = as_json(hoomsde("sweep", "run.toml", "--over", "drive.alpha=1,3", "--set", "run.duration=100", "--json"))
    assert swept["summary"]["n_bar"][1] == pytest.approx(9.039797)
    grid = "--detuning", "-1:1:3", "--alpha", "0.1:10:4:log", "--periods", "50"
    assert as_json(hoomsde("stability", "run.toml", *grid, "--json"))["lower"]["linear4 unstable"] > 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "absent.toml"], "absent.toml"),
        (["run", "run.toml", "--set", "system.kapa=1"], "kappa"),
        (["run", "run.toml", "--set", "system.kappa=3 MHz"], "kappa"),
        (["run", "run.toml", "--threads", "0"], "threads"),
        (["run", "run.toml", "-o", "run.toml", "--overwrite"], "a name of its own"),
        (["run", "run.toml", "-o", "."], "not a file"),
        (["run", "run.toml", "--workers", "1", "--scheduler", "x"], "only one"),
        (["compare", "run.toml"], "not an HDF5 file"),
        (["plot", "absent.h5", "-o", "figure.gif"], ".png"),
        (["theory", "run.toml", "--omega=1,x"], "omega"),
        (["sweep", "run.toml", "--over", "system.g0=0:1:2000", "--over", "system.eta=0.1:1:2000"], "4,000,000 points"),
        (["init", "torid"], "toroid"),
        (["frobnicate"], "--help"),
    ],
)
def test_a_mistake_gets_a_line_that_names_it(hoomsde, words, message):
    status, output, errors = hoomsde(*words)
    assert status != 0
    assert not output
    assert message in errors
    assert len(errors.splitlines()) <= 2


def test_an_oversized_run_is_refused_under_a_memory_cap(tmp_path, command):
    (tmp_path / "run.toml").write_text(template("warm"))
    changes = "--set", "output.keep=all", "--set", "run.trajectories=8000"
    refused = command(
        "run", "run.toml", *changes, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
    )
    assert refused.returncode == 1
    assert "GB of memory" in refused.stderr
    assert "output.keep" in refused.stderr


def test_help_imports_nothing_heavy():
    code = "import sys, hoomsde.cli; print({'numpy', 'sympy', 'numba'} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
