"""What a sweep or a stability map comes to, in a few rows."""

import json
from typing import Any

from hoomsde.common.report import Report, Section
from hoomsde.common.text_table import with_error
from hoomsde.results.result import Result
from hoomsde.theory.stability import CLASSES_BY_MODEL, STABILITY_CLASSES

_MOST_ROWS = 40


def occupations_of(result: Result) -> dict[str, str]:
    """A sweep's datasets with their labels, those about the mean field first. Under pulses they are of the end."""
    roles, prefix = result.roles, "summary/final_" if result.setup.pulsed else "summary/"
    about = " about the mean" if result.attributes["noisy"] else ""
    shown = {f"occupation/{mode}": roles.quanta(mode) + about for mode in roles.mirrors or roles.modes}
    shown |= {name: f"{name} in all" for name in ("phonons", "photons")}
    return {prefix + name: label for name, label in shown.items() if prefix + name in result}


class GridSummary(Report):
    def __init__(self, result: Result) -> None:
        self._result, self._is_sweep = result, result.kind == "sweep"
        self._labels = result.datasets["summary/plan" if self._is_sweep else "bistable"].axes

    def as_dict(self) -> dict[str, Any]:
        result = self._result
        if self._is_sweep:
            axes = {label.removeprefix("axes/"): result[label].tolist() for label in self._labels}
            return {"axes": axes, "summary": {name: x.tolist() for name, x in result.group("summary").items()}}
        critical = float(result["critical_photon_number"]) if "critical_photon_number" in result else None
        data = {"points": result["bistable"].size, "bistable": int(result["bistable"].sum())}
        return data | {"critical_photon_number": critical} | {name: self._count(name) for name in ("lower", "upper")}

    def sections(self) -> list[Section]:
        size = " × ".join(f"{len(self._result[label])} of {label.removeprefix('axes/')}" for label in self._labels)
        return [f"A grid of {size}", *(self._of_sweep() if self._is_sweep else self._of_map())]

    def _of_sweep(self) -> list[Section]:
        result, (label, *others), shown = self._result, self._labels, occupations_of(self._result)
        if others or len(result[label]) > _MOST_ROWS:
            return []
        columns = [[f"{x:.6g}" if isinstance(x, float) else str(x) for x in result[label].tolist()]]
        columns += [list(map(with_error, result[path], result[f"{path}_stderr"])) for path in shown]
        key, units = label.removeprefix("axes/"), result.datasets[label].units
        return [([key if units == "1" else f"{key} ({units})", *shown.values()], list(zip(*columns, strict=True)))]

    def _of_map(self) -> list[Section]:
        data = self.as_dict()
        by_model = dict(zip(STABILITY_CLASSES, CLASSES_BY_MODEL, strict=True))
        labels = {name: by_model.get(name, name).replace("in time:", "nonlinear, in time:") for name in data["lower"]}
        rows = [[labels[name], str(count), str(data["upper"][name])] for name, count in data["lower"].items()]
        critical = data["critical_photon_number"]
        remark = "" if critical is None else f"The paper's critical photon number is {critical:.4g}."
        return [([f"of {data['points']} points, {data['bistable']} bistable", "lower", "upper"], rows), remark]

    def _count(self, branch: str) -> dict[str, int]:
        own = self._result.group(branch)
        counts = {f"{name} unstable": int((x > 0).sum()) for name, x in self._result.group(f"{branch}/rate").items()}
        if "above_critical" in own:
            counts["above the critical photon number"] = int(own["above_critical"].sum())
        for dataset, names, prefix in ("class", "classes", ""), ("outcome", "outcomes", "in time: "):
            for k, name in enumerate(json.loads(self._result.attributes[names]) if dataset in own else ()):
                counts[prefix + name] = int((own[dataset] == k).sum())
        return counts
