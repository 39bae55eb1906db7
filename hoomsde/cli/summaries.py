"""What the commands say of a result: data for --json, and text."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hoomsde.common.dataset import is_tally
from hoomsde.common.text_table import number, table

if TYPE_CHECKING:
    from hoomsde.results.result import Result

Summary = tuple[dict[str, Any], str]


def of_run(result: "Result", path: Path) -> Summary:
    from hoomsde.analysis.headlines import Headlines

    setup, headlines = result.setup, Headlines(result)
    chosen = "seed", "trajectories", "scheme", "step", "sample_interval", "settle"
    data = {name: getattr(setup.run, name) for name in chosen}
    data |= {"result": str(path), "segment": setup.output.segment, "remaining": int(result["remaining"][-1])}
    return data | headlines.as_dict() | {"warnings": result.warnings}, f"{headlines}\nWrote {path}".lstrip()


def of_grid(result: "Result", path: Path) -> Summary:
    from hoomsde.analysis.grids import GridSummary

    summary = GridSummary(result)
    return {"result": str(path)} | summary.as_dict() | {"warnings": result.warnings}, f"{summary}\nWrote {path}"


def of_theory(report: dict[str, Any], si: bool) -> str:
    facts = [[f"quanta in {name} about the mean", number(value, 7)] for name, value in report["occupations"].items()]
    facts += [[f"least variance of {name}", number(value, 7)] for name, value in report["squeezing"].items()]
    for one, others in report["entanglement"].items():
        facts += [[f"entanglement of {one} and {other}", number(value, 7)] for other, value in others.items()]
    for key, label in ("x_zpf", "x_zpf"), ("rms_displacement", "rms displacement"):
        facts += [[f"{label} of {name}", f"{number(value, 7)} m"] for name, value in report.get(key, {}).items()]
    for name, (low, high) in report.get("damping_band", {}).items():
        facts += [[f"structural damping of {name} holds", f"from ω = {number(low, 4)} to {number(high, 4)}"]]
    facts += [[f"mean of {name}", f"{complex(*pair):.7g}"] for name, pair in report["means"].items()]
    facts += [[name, number(report[name], 7)] for name in ("n_bar", "m_bar", "n_thermal") if name in report]
    facts += [["roots", ", ".join(number(root, 7) for root in report["roots"])]] if "roots" in report else []
    facts += [["" if k else "eigenvalues", f"{complex(*pair):.6g}"] for k, pair in enumerate(report["eigenvalues"])]
    spectra = [[name, *(number(value, 7) for value in values)] for name, values in report["spectra"].items()]
    forms = [
        ["" if k else group, name, number(value, 6)]
        for group, values in report.get("closed_forms", {}).items()
        for k, (name, value) in enumerate(values.items())
    ]
    header = [f"spectrum of {report['variable']} at ω =", *(number(omega, 5) for omega in report["omega"])]
    several_tones = report.get("tones", 0) > 1
    parts = [
        f"{report['model']}{'; rates are in rad/s' if si else ''}\n{table([], facts)}",
        table(header, spectra) if spectra else "",
        "\n".join(f"{name}: {why}" for name, why in report["undefined"].items()),
        "n_bar, m_bar, the roots and all below are for the brightest tone alone." if several_tones else "",
        f"The paper's closed forms\n{table([], forms)}" if forms else "",
    ]
    return "\n\n".join(part for part in parts if part)


def of_contents(contents: dict[str, Any]) -> str:
    listed = {
        path: d
        for path, d in contents["datasets"].items()
        if not is_tally(path) and not re.match(r"points/[1-9]", path)
    }
    rows = [
        [
            path + " (and _stderr)" * (f"{path}_stderr" in listed),
            " × ".join(map(str, d["shape"])) or "one number",
            d["type"],
            d["units"],
        ]
        for path, d in listed.items()
        if not path.endswith("_stderr")
    ]
    parts = [
        'A result of the kind "{kind}", in format {format_version}, from hoomsde {hoomsde_version}'.format(**contents),
        contents.get("equations", ""),
        contents["run_file"].strip(),
        table(["dataset", "shape", "type", "units"], rows),
        "\n".join(f"The run warned: {message}" for message in contents["warnings"]),
    ]
    return "\n\n".join(part for part in parts if part)
