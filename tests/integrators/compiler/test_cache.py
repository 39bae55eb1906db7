"""Numba's cache, as separate processes meet it."""

import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import integrators
from integrators.compiler import cache

pytestmark = pytest.mark.slow

PACKAGE = Path(integrators.__file__).parent
WATCHED = """
import json, os, sys
import numba, numpy as np
from numba.core.event import install_recorder

def settings():
    return dict(os.environ), {k: repr(v) for k, v in vars(numba.config).items() if k.isupper()}

before = settings()
with install_recorder("numba:compile") as events:
    report = work(*map(float, sys.argv[1:]))
compiled = [event.data["dispatcher"] for _, event in events.buffer if event.is_start]
report["compiled"] = [function.__name__ for function in compiled]
report["code"] = "".join(f.inspect_asm(f.signatures[0]) for f in compiled if f.__name__ == "advance")
print(json.dumps(report | {"settings kept": settings() == before}))
"""
KERNEL = """
def work(rate=2.0, step=0.25, count=2):
    import sympy as sp
    from integrators import SDE, dt, integrate

    x, y, k, dW = sp.symbols("x y k dW", real=True)
    sde = SDE({x: k * sp.cos(x) * dt, y: dW}, [dW])
    found = integrate(sde, {k: rate}, {x: 1, y: 0}, step=step, steps=1, trajectories=int(count), scheme="euler")
    return {"x": found["x"][0, 1], "y": found["y"][0, 1]}
"""
SMALL_LOOP = """
from numba import njit
from integrators.compiler.intrinsics import on_lanes
from integrators.compiler.options import LOOP

@on_lanes()
def add_seven(rows):
    rows[0] = rows[0] + 7.0

@njit(**LOOP)
def small_loop(rows):
    add_seven(rows)
"""
SMALL = f"""
def work():
    from integrators.compiler.cache import Compiled

    rows = np.ones((1, 8))
    Compiled("integrators.errors", "small_loop", {SMALL_LOOP!r})(rows)
    return {{"value": rows[0, 7]}}
"""


def launch(folder, work=KERNEL, arguments=(), source=PACKAGE.parent, **settings):
    environment = {name: text for name, text in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {"HOOMSDE_CACHE_DIR": str(folder), **settings}
    command = [sys.executable, "-c", work + WATCHED, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=environment, cwd=source, text=True, **pipes)


def finish(process):
    out, errors = process.communicate()
    assert process.returncode == 0, errors
    return json.loads(out) | {"errors": errors}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A cache that two processes filled at once, and what they found."""
    folder = tmp_path_factory.mktemp("cache") / "not yet" / "thére"
    processes = [launch(folder) for _ in range(2)]
    return folder, [finish(process) for process in processes]


def test_two_processes_may_compile_at_once(first):
    folder, reports = first
    for report in reports:
        assert report["x"] == pytest.approx(1 + 0.5 * np.cos(1), rel=1e-15)
        assert report["y"] == reports[0]["y"] != 0
        assert not report["errors"]
        assert report["settings kept"]
    assert any("advance" in report["compiled"] for report in reports)
    assert [path.name.partition("_")[0] for path in folder.iterdir()] == ["advance"]


def test_a_second_process_compiles_nothing_even_for_new_numbers(first):
    report = finish(launch(first[0], arguments=(-3, 1.0, 100)))
    assert report["x"] == pytest.approx(1 - 3 * np.cos(1), rel=1e-15)
    assert report["y"] == 2 * first[1][0]["y"]
    assert report["compiled"] == []


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="it reads x86's registers")
def test_the_processor_that_numba_is_told_of_gets_its_own_code(first, tmp_path):
    folder = shutil.copytree(first[0], tmp_path / "cache")
    report = finish(launch(folder, NUMBA_CPU_NAME="generic"))
    assert "xmm" in report["code"]
    assert "ymm" not in report["code"] and "zmm" not in report["code"]
    assert report["x"] == pytest.approx(1 + 0.5 * np.cos(1), rel=1e-15)
    assert report["y"] == pytest.approx(first[1][0]["y"], rel=1e-6)  # its normals are rounded without fusing
    assert len(list(folder.iterdir())) == 2


def test_a_change_in_an_imported_module_is_never_met_with_old_code(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "integrators")
    assert finish(launch(tmp_path / "cache", SMALL, source=tmp_path))["value"] == 8
    lanes = copy / "compiler" / "lanes.py"  # which the loop's file reaches only through another module
    lanes.write_text(lanes.read_text("utf-8").replace('"add": "fadd"', '"add": "fsub" '), "utf-8")
    assert finish(launch(tmp_path / "cache", SMALL, source=tmp_path))["value"] == -6


def test_numbas_own_cache_folder_is_left_alone_and_its_debugging_aids_work(tmp_path):
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / "numba"), "NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0"}
    reports = [finish(launch(tmp_path / "ours", SMALL, **settings)) for _ in range(2)]
    assert [(report["value"], report["compiled"]) for report in reports] == [(8, ["small_loop"]), (8, [])]
    assert not (tmp_path / "numba").exists()


def test_numbas_interpreter_is_refused_by_name(tmp_path):
    process = launch(tmp_path, SMALL, NUMBA_DISABLE_JIT="1")
    last_line = process.communicate()[1].splitlines()[-1]
    assert "SDEError" in last_line
    assert "NUMBA_DISABLE_JIT" in last_line


@pytest.fixture
def small_loop(tmp_path, monkeypatch):
    """Loads the small loop as a new process would, and tells whether Numba had to compile it."""
    monkeypatch.setenv("HOOMSDE_CACHE_DIR", str(tmp_path / "cache"))

    def load():
        monkeypatch.setattr(cache, "_loaded", {})
        rows = np.ones((1, 8))
        cache.Compiled("integrators.errors", "small_loop", SMALL_LOOP)(rows)
        assert (rows == 8).all()
        (function,) = cache._loaded.values()
        return not function.stats.cache_hits

    return load


SEVEN, NINE = (np.float64(number).tobytes() for number in (7, 9))
DAMAGE = {
    "truncated code": ("*/*/*.nbc", lambda content: content[:1000]),
    "other code that would run": ("*/*/*.nbc", lambda content: content.replace(SEVEN, NINE)),
    "an empty index": ("*/*/*.nbi", lambda content: b""),
    "other source": ("*/source.py", lambda content: content.replace(b"7.0", b"9.0")),
    "half a checksum": ("*/checksum", lambda content: content[:16]),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_compiled_again_and_replaced(small_loop, tmp_path, damage):
    assert small_loop()
    pattern, change = DAMAGE[damage]
    (file,) = (tmp_path / "cache").glob(pattern)
    content = file.read_bytes()
    assert change(content) != content
    file.write_bytes(change(content))
    assert small_loop()
    assert not small_loop()


def test_a_filled_cache_serves_where_it_cannot_be_written(small_loop, monkeypatch):
    assert small_loop()
    monkeypatch.setattr(cache.os, "access", lambda *_: False)  # permissions would not hold for root
    assert not small_loop()


def test_an_unwritable_cache_only_warns(small_loop, tmp_path):
    (tmp_path / "cache").write_text("a file in the folder's place")
    with pytest.warns(UserWarning, match="Set HOOMSDE_CACHE_DIR"):
        assert small_loop()
