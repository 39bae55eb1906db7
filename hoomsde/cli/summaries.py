"""What the commands say of a result: data for --json, and text."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hoomsde.text_table import number, table, with_error

if TYPE_CHECKING:
    from hoomsde.result import Result

Summary = tuple[dict[str, Any], str]
_MOST_ROWS = 40


def of_run(result: "Result", path: Path) -> Summary:
    setup, rows = result.setup, []
    data = {
        name: getattr(setup.run, name)
        for name in ("seed", "trajectories", "scheme", "step", "sample_interval", "settle")
    }
    data |= {"result": str(path), "segment": setup.output.segment, "remaining": int(result["remaining"][-1])}
    settled = not setup.drive.pulsed
    kinds = ("photons", "a", True), ("phonons", "b", True), ("thermal_phonons", "b", False)
    for name, variable, coherent in kinds[: 2 + (result.attributes["noisy"] and data["remaining"] > 1)] * bool(
        data["remaining"]
    ):
        value, error = (float(x.flat[-1]) for x in result.occupation(variable, settled, coherent))
        data |= {name: value, f"{name}_stderr": error}
        label = name if coherent else "phonons without the mean field"
        rows.append([f"{label}, {'after settling' if settled else 'at the end'}", with_error(value, error)])
    for name, shots in result.modes.items():
        rows.append([f"mode {name}", f"mean {shots.mean():.5g}, variance {shots.var():.5g}"])
    return data | {"warnings": result.warnings}, f"{table([], rows)}\nWrote {path}".lstrip()


def of_sweep(result: "Result", path: Path) -> Summary:
    labels = result.datasets["summary/plan"].axes
    axes = {label.removeprefix("axes/"): result[label].tolist() for label in labels}
    summary = {name: values.tolist() for name, values in result.group("summary").items()}
    text = f"Wrote {path}: {' × '.join(f'{len(values)} of {key}' for key, values in axes.items())}"
    if len(axes) == 1 and len(result[labels[0]]) <= _MOST_ROWS:
        names, units = (
            [f"{'final_' * result.setup.drive.pulsed}{name}" for name in ("photons", "phonons")],
            result.datasets[labels[0]].units,
        )
        rows = [
            [
                f"{x:.6g}" if isinstance(x, float) else str(x),
                *(with_error(summary[n][k], summary[f"{n}_stderr"][k]) for n in names),
            ]
            for k, x in enumerate(result[labels[0]])
        ]
        text = table([next(iter(axes)) + f" ({units})" * (units != "1"), *names], rows) + "\n" + text
    return {"result": str(path), "axes": axes, "summary": summary, "warnings": result.warnings}, text


def of_stability(result: "Result", path: Path) -> Summary:
    counts = {}
    for branch in "lower", "upper":
        own = {f"{name} unstable": int((rates > 0).sum()) for name, rates in result.group(f"{branch}/rate").items()}
        own["above the critical photon number"] = int(result[f"{branch}/above_critical"].sum())
        for dataset, names, prefix in ("class", "classes", ""), ("outcome", "outcomes", "in time: "):
            for k, name in enumerate(json.loads(result.attributes[names]) * (f"{branch}/{dataset}" in result)):
                own[prefix + name] = int((result[f"{branch}/{dataset}"] == k).sum())
        counts[branch] = own
    points, bistable, critical = (
        result["bistable"].size,
        int(result["bistable"].sum()),
        float(result["critical_photon_number"]),
    )
    rows = [[name, str(count), str(counts["upper"][name])] for name, count in counts["lower"].items()]
    text = table([f"of {points} points, {bistable} bistable", "lower", "upper"], rows)
    data = {
        "result": str(path),
        "points": points,
        "bistable": bistable,
        "critical_photon_number": critical,
        **counts,
    }
    return data, f"{text}\nThe paper's critical photon number is {critical:.4g}.\nWrote {path}"


def of_theory(report: dict[str, Any], si: bool) -> str:
    facts = [[name, number(report[name], 7)] for name in ("n_bar", "m_bar", "n_thermal")]
    facts += [["roots", ", ".join(number(root, 7) for root in report["roots"])]]
    facts += [["" if k else "eigenvalues", f"{complex(*pair):.6g}"] for k, pair in enumerate(report["eigenvalues"])]
    spectra = [[name, *(number(value, 7) for value in values)] for name, values in report["spectra"].items()]
    forms = [
        ["" if k else group, name, number(value, 6)]
        for group, values in report["closed_forms"].items()
        for k, (name, value) in enumerate(values.items())
    ]
    parts = [
        f"{report['model']}{'; rates are in rad/s' * si}\n{table([], facts)}",
        table(["S_out at ω =", *(number(omega, 5) for omega in report["omega"])], spectra) if spectra else "",
        "\n".join(f"{name}: {why}" for name, why in report["undefined"].items()),
        f"The paper's closed forms\n{table([], forms)}",
    ]
    return "\n\n".join(part for part in parts if part)


def of_contents(contents: dict[str, Any]) -> str:
    listed = {
        path: d
        for path, d in contents["datasets"].items()
        if not path.startswith("tallies/") and not re.match(r"points/[1-9]", path)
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
