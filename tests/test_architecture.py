"""Imports follow the layers that docs/architecture.md lists, and run in no circle."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("hoomsde", "integrators")
    for path in (ROOT / package).rglob("*.py")
}


def imported_by(path):
    """Also inside functions, and for annotations alone."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            yield from (name if name in FILES else node.module for name in names)


IMPORTS = {name: {other for other in imported_by(path) if other in FILES} - {name} for name, path in FILES.items()}


def folder(module, package):
    name = [*module.split("."), ""][1]
    return name if module.startswith(f"{package}.") and (ROOT / package / name).is_dir() else None


@pytest.mark.parametrize("package", ["hoomsde", "integrators"])
def test_each_folder_imports_only_from_those_above_it(package):
    section = (ROOT / "docs/architecture.md").read_text("utf-8").split(f"## `{package}`")[1].split("\n## ")[0]
    layers = re.findall(r"^\| `(\w+)/`", section, re.MULTILINE)
    folders = {name: folder(name, package) for name in FILES}
    assert set(layers) == set(folders.values()) - {None}
    downwards = [
        (name, other)
        for name, others in IMPORTS.items()
        for other in others
        if folders[name] and folders[other] and layers.index(folders[other]) > layers.index(folders[name])
    ]
    assert downwards == []


def test_integrators_know_no_physics():
    theirs = {other for name, others in IMPORTS.items() if name.startswith("integrators") for other in others}
    assert [name for name in theirs if name.startswith("hoomsde")] == []


def test_no_imports_run_in_a_circle():
    try:
        TopologicalSorter(IMPORTS).prepare()
    except CycleError as circle:
        pytest.fail(" ← ".join(circle.args[1]))
