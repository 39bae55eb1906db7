"""Any run over a grid of any keys. Points that share their equations share SIMD lanes too."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from hoomsde.common.dataset import Dataset, Datasets, Units
from hoomsde.common.paths import FilePath
from hoomsde.engine.observers.statistics import variance_of
from hoomsde.engine.observers.tallies import Totals
from hoomsde.errors import OfPoints, Warnings
from hoomsde.models import Model, build_model
from hoomsde.planning.baths import warn_of_damping
from hoomsde.planning.description import resolved_keys
from hoomsde.planning.outcome import Outcome
from hoomsde.planning.plan import make_plan
from hoomsde.planning.resources import check_memory
from hoomsde.results.grid import at_point, in_own_group, on_grid
from hoomsde.results.result import Result
from hoomsde.runfile import Setup
from hoomsde.runfile.grid import DETECTOR_KEYS, setups_on_grid
from hoomsde.runfile.schema import SOURCE_KEYS
from hoomsde.studies.axes import Axes, axes_as_text, axis_datasets, labels_of, read_axes, shape_of
from hoomsde.studies.execution import Options, execute
from hoomsde.studies.run import as_setup
from hoomsde.studies.study import Study, described, waveform_datasets, waveforms_of

_LEAST_BYTES_PER_POINT = 30_000


def sweep(
    setup: Setup | FilePath,
    over: Mapping[str, str | Iterable[Any]],
    path: FilePath | None = None,
    **options: Unpack[Options],
) -> Result:
    """Runs the setup at every point of a grid, as in over={"system.detuning": "-90 MHz:90 MHz:64"}.

    Every point uses the same seed. Trajectories are kept, and spectra taken, only where the setup asks for
    them. `path` and the options are those of `run`. `result.point(i, j)` is the run at one point.
    """
    setup = as_setup(setup)
    axes = read_axes(over)
    check_memory(math.prod(shape_of(axes)) * _LEAST_BYTES_PER_POINT)
    return execute(partial(_Sweep, setup, axes), setup, axes, path, options)


class _Sweep(Study):
    def __init__(self, base: Setup, axes: Axes, seed: int) -> None:
        self.kind = "sweep"
        self.warnings = Warnings()
        self._axes = axes
        base = base.resolved(seed=seed)
        base.warn_of_waveforms()
        varies_waveforms = any(key.endswith(SOURCE_KEYS) for key in axes)

        groups: dict[Any, list[Setup]] = {}
        members: dict[Any, list[int]] = {}
        waveforms: dict[str, Any] = {}
        first = 0
        for changes, setup in setups_on_grid(base, axes):
            structure = _structure(setup, changes)
            indices = range(first, first + setup.points)
            first = indices.stop
            groups.setdefault(structure, []).append(setup)
            members.setdefault(structure, []).extend(indices)
            for index in indices if varies_waveforms else ():
                waveforms |= {f"point_{index}_{name}": table for name, table in setup.waveforms.items()}
        self._members = list(members.values())
        self._warnings_of_plans = [Warnings(said=self.warnings) for _ in groups]
        self.plans = [
            make_plan(setups[0].at(0), build_model(setups), setups[0].run.seed or 0, warnings, in_sweep=True)
            for setups, warnings in zip(groups.values(), self._warnings_of_plans, strict=True)
        ]
        for setups, plan, warnings in zip(groups.values(), self.plans, self._warnings_of_plans, strict=True):
            warn_of_damping(setups, plan, warnings)
        self.run_file = base.to_toml()
        self.inputs = waveforms_of(base) | waveform_datasets(waveforms, Units(base.si)) | axis_datasets(axes)

    def attributes(self) -> dict[str, Any]:
        plans = [resolved_keys(plan) | {"attributes": described(plan.model, plan.setup)} for plan in self.plans]
        grid = {"axes": axes_as_text(self._axes), "plans": json.dumps(plans)}
        return (
            {"kind": self.kind, "run_file": self.run_file} | described(self.plans[0].model, self.plans[0].setup) | grid
        )

    def findings(self, outcomes: Sequence[Outcome]) -> dict[str, Any]:
        """For each warning, the points that it concerns, in the order of the flattened grid; or None for all."""
        concerned: dict[str, list[int]] = {message: [] for message in self.warnings}
        for members, warnings in zip(self._members, self._warnings_of_plans, strict=True):
            for message in warnings:
                concerned[message] += [members[k] for k in message.points] if isinstance(message, OfPoints) else members
        size = math.prod(shape_of(self._axes))
        return {
            "warned_points": json.dumps([sorted(each) if len(each) < size else None for each in concerned.values()])
        }

    def datasets(self, totals: Sequence[Totals], outcomes: Sequence[Outcome]) -> Datasets:
        shape, labels = shape_of(self._axes), labels_of(self._axes)
        reports = [outcome.datasets for outcome in outcomes]
        summaries = [
            _summary(plan.setup, plan.model, report) | {"plan": np.full(plan.model.points, k)}
            for k, (plan, report) in enumerate(zip(self.plans, reports, strict=True))
        ]
        order = np.argsort(np.concatenate(self._members))
        datasets = {
            f"summary/{name}": Dataset(
                np.concatenate([summary[name] for summary in summaries])[order].reshape(shape), axes=labels
            )
            for name in summaries[0]
        }
        if len(reports) == 1:
            return datasets | on_grid(reports[0], shape, labels)
        for members, report in zip(self._members, reports, strict=True):
            for point, index in enumerate(members):
                datasets |= in_own_group(at_point(report, point), index)
        return datasets


def _structure(setup: Setup, changes: Mapping[str, Any]) -> Any:
    """Points that agree in this can be stepped together."""
    models = [
        each and replace(each, branch="", m_bar=None if each.m_bar is None else 0.0)
        for each in (setup.model, setup.twin)
    ]
    run = replace(setup.run, initial="settled" if setup.run.initial == "settled" else "")
    output = [value for key, value in changes.items() if key.startswith("output.") and not key.endswith(DETECTOR_KEYS)]
    offsets = [getattr(mode.profile, "offset", 0) for mode in setup.output.modes]
    device = setup.device and (setup.device.structure, setup.device.rest is None)
    return *models, run, repr(output), repr(offsets), device, setup.pulsed


def _summary(setup: Setup, model: Model, report: Datasets) -> dict[str, np.ndarray]:
    """Occupations at the end and averaged after settling. NaN where no trajectory remains."""
    remaining, summary = report["remaining"].values[:, -1], {}
    present = np.where(remaining > 0, 1.0, np.nan)

    def add(name: str, mode: str, about_mean: bool) -> None:
        path = f"settled_variance/{mode}" if about_mean else f"settled/{mode}"
        settled = [report.get(path + suffix, Dataset(present * np.nan)).values for suffix in ("", "_stderr")]
        final = [report[f"mean_square/{mode}{suffix}"].values[:, -1] * present for suffix in ("", "_stderr")]
        if about_mean:
            variance, stored = variance_of(report, mode)[:, -1] * present, report.get(f"variance/{mode}_stderr")
            final = [variance, stored.values[:, -1] if stored else variance / np.sqrt(np.maximum(remaining - 1, 1))]
        for prefix, (value, error) in ("", settled), ("final_", final):
            summary[prefix + name], summary[f"{prefix}{name}_stderr"] = value - model.vacuum.get(mode, 0), error

    for mode in model.modes:
        add(f"occupation/{mode}", mode, about_mean=model.noisy)
    if setup.device:
        rest = model.operating_point.rest
        for cavity in setup.device.structure.cavities[:1]:
            add("photons", cavity, about_mean=False)
            summary["n_bar"] = abs(rest[cavity]) ** 2
        for mirror in model.mirrors[:1]:
            add("phonons", mirror, about_mean=False)
            add("thermal_phonons", mirror, about_mean=True)
    return summary | {"remaining": remaining}
