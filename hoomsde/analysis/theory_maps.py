"""What a map of linear theory comes to: its best points, or all of it for JSON."""

from typing import Any

import numpy as np

from hoomsde.common.report import Report, Section
from hoomsde.common.text_table import number
from hoomsde.models.linear_conditions import VISIBLE
from hoomsde.results.result import Result

_MOST_ROWS = 40


def mapped_quantities(result: Result) -> dict[str, str]:
    """The datasets of a map with their labels: occupations, squeezing and then entanglement, the mirrors' first."""
    roles = result.roles
    modes = sorted(roles.modes, key=lambda name: name not in roles.mirrors)
    labels = {}
    for name in modes:
        labels[f"summary/occupation/{name}"] = roles.quanta(name) if roles.vacuum.get(name) else f"variance of {name}"
    labels |= {f"summary/squeezing/{name}": f"least variance of {name}" for name in modes}
    for pair in result.group("summary/entanglement"):
        labels[f"summary/entanglement/{pair}"] = f"entanglement of {pair.replace('/', ' and ')}"
    return {path: label for path, label in labels.items() if path in result}


class TheorySummary(Report):
    def __init__(self, result: Result) -> None:
        self._result = result
        self._stable = result["summary/stable"] > 0
        self._labels = result.datasets["summary/stable"].axes
        self._nonlinearity = np.full(self._stable.shape, np.nan)
        if "summary/nonlinearity" in result:
            self._nonlinearity = result["summary/nonlinearity"]

    def as_dict(self) -> dict[str, Any]:
        """As `theory.report`, with nested lists in place of numbers, and None where there is no stationary state."""
        result = self._result
        entanglement: dict[str, Any] = {}
        for pair, values in result.group("summary/entanglement").items():
            one, other = pair.split("/")
            entanglement.setdefault(one, {})[other] = _nested(values)
        means = {name: np.stack([z.real, z.imag], axis=-1) for name, z in result.group("summary/mean").items()}
        data = {
            "axes": {label.removeprefix("axes/"): result[label].tolist() for label in self._labels},
            "stable": self._stable.tolist(),
            "nonlinearity": _nested(self._nonlinearity),
            "means": {name: _nested(values) for name, values in means.items()},
            "occupations": {name: _nested(values) for name, values in result.group("summary/occupation").items()},
            "squeezing": {name: _nested(values) for name, values in result.group("summary/squeezing").items()},
            "entanglement": entanglement,
        }
        for name in result.spectrum_names:
            spectra = {"linear": _nested(result.spectra[name])}
            data |= {"variable": name, "omega": result["spectra/omega"].tolist(), "spectra": spectra}
        return data

    def sections(self) -> list[Section]:
        size = " × ".join(f"{len(self._result[label])} of {label.removeprefix('axes/')}" for label in self._labels)
        stable = f"{self._stable.sum():,} of {self._stable.size:,} points are stable"
        heading = f"Linear theory on a grid of {size}: {stable}."
        if not self._stable.any():
            return [heading]
        if self._stable.ndim == 1 and self._stable.size <= _MOST_ROWS:
            return [heading, self._every_point()]
        return [heading, self._best_points()]

    def _every_point(self) -> Section:
        quantities = mapped_quantities(self._result)
        rows = []
        for k, stable in enumerate(self._stable):
            values = [number(self._result[path][k], 5) if stable else "unstable" for path in quantities]
            rows.append([*self._place((k,)), *values, *self._remark((k,))])
        return [*self._axis_names(), *quantities.values(), *self._remark(None)], rows

    def _best_points(self) -> Section:
        rows = []
        for path, label in mapped_quantities(self._result).items():
            values = self._result[path]
            most = "/entanglement/" in path
            best = np.unravel_index(np.nanargmax(values) if most else np.nanargmin(values), values.shape)
            place = [""] * values.ndim if most and values[best] == 0 else self._place(best)
            rows.append(
                [f"{label}, {'highest' if most else 'lowest'}", number(values[best], 5), *place, *self._remark(best)]
            )
        return ["", "value", *self._axis_names(), *self._remark(None)], rows

    def _remark(self, index: tuple[Any, ...] | None) -> list[str]:
        """The last cell of a point's row, or of the header. A map on which linear theory holds has no such column."""
        fails = self._nonlinearity > VISIBLE
        if not fails.any():
            return []
        if index is None:
            return ["linear theory"]
        return ["fails" if fails[index] else "holds" if self._stable[index] else ""]

    def _axis_names(self) -> list[str]:
        names = []
        for label in self._labels:
            units = self._result.datasets[label].units
            names.append(label.removeprefix("axes/") + ("" if units == "1" else f" ({units})"))
        return names

    def _place(self, index: tuple[Any, ...]) -> list[str]:
        values = [self._result[label][k] for label, k in zip(self._labels, index, strict=True)]
        return [str(value) if isinstance(value, str) else number(value, 6) for value in values]


def _nested(values: np.ndarray) -> list[Any]:
    items = values.astype(object)
    items[np.isnan(values)] = None
    return items.tolist()
