"""What every experiment shares: its options, and where its figure and numbers go."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

Findings = dict[str, Any]
Experiment = Callable[[bool], tuple[Findings, Figure]]
"""Takes `quick`, and gives its numbers and its figure."""


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def main(experiment: Experiment, script: str, summary: str | None) -> None:
    parser = argparse.ArgumentParser(description=summary)
    parser.add_argument("--quick", action="store_true", help="a small version, in seconds")
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder for the figure and the numbers")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    findings, figure = experiment(options.quick)
    text = json.dumps(findings, indent=2, default=lambda value: value.tolist())
    target = options.out / (Path(script).stem + "-quick" * options.quick)
    target.with_suffix(".json").write_text(text + "\n", encoding="utf-8")
    figure.savefig(target.with_suffix(".png"))
    print(f"{text}\nWrote {target}.png and {target}.json")
