"""The manual's examples run, page by page in an empty folder, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

import hoomsde
from hoomsde.cli import main

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_command(line, capsys):
    words = shlex.split(line, comments=True)[1:]
    words, target = (words[:-2], words[-1]) if ">" in words else (words, None)
    capsys.readouterr()
    assert main(words) == 0, capsys.readouterr().err
    if target:
        Path(target).write_text(capsys.readouterr().out, encoding="utf-8")


@pytest.mark.filterwarnings(
    "error::hoomsde.HoomsdeWarning",
    "ignore:.*passed run.threshold",
    "ignore:Linear theory does not hold (at 3 of|.* roughly 17%)",
)
@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "sh":
            for line in code.splitlines():
                if line.startswith("hoomsde ") and not line.startswith("hoomsde demo"):  # which has its own test
                    run_command(line, capsys)
        elif named := re.match(r"# (\S+\.toml)\n", code):
            Path(named[1]).write_text(code, encoding="utf-8")
        elif "[system]" in code:
            assert hoomsde.Setup.from_toml(code).system.kappa > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_to_files(page):
    """`make docs` checks the anchors, and that every page is listed."""
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
