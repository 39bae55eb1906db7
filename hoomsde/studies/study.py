"""What is to be run, and how its result is put together. A sweep adds its grid to this."""

import hashlib
import json
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hoomsde.common.dataset import Dataset, Datasets, Units, is_tally
from hoomsde.engine.observers.tallies import Totals
from hoomsde.errors import Warnings
from hoomsde.models import Model, build_model
from hoomsde.planning.baths import warn_of_damping
from hoomsde.planning.description import resolved_keys
from hoomsde.planning.outcome import Outcome, outcome_of
from hoomsde.planning.plan import Plan, make_plan
from hoomsde.results.checkpoint import Identity
from hoomsde.results.grid import at_point
from hoomsde.results.hdf5 import FORMAT_VERSION
from hoomsde.results.result import Result
from hoomsde.runfile import Setup
from hoomsde.version import __version__

_FUNCTION_SAMPLES = 2**17 + 1
_COMPARED_SAMPLES = 4096
"""Of a function in one's own equations. Results of format 1 hold no more intervals than this."""


class Study:
    """One setup. All planning happens when it is made. Its result keeps the running totals, and so can be extended."""

    def __init__(self, setup: Setup, seed: int, static_mean: bool = False) -> None:
        self.kind, self.warnings, self._static_mean = "custom" if setup.equations else "run", Warnings(), static_mean
        setup.warn_of_waveforms()
        plan = make_plan(setup, build_model([setup]), seed, self.warnings, static_mean=static_mean)
        warn_of_damping([setup], plan, self.warnings)
        self.plans: Sequence[Plan] = [plan]
        self._warnings_of_plans = [self.warnings]
        self.run_file = setup.resolved(**resolved_keys(plan)).to_toml()
        self.inputs = waveforms_of(setup)
        """What the result must hold beside the run file to stand alone."""

    def attributes(self) -> dict[str, Any]:
        attributes = {"kind": self.kind, "run_file": self.run_file} | described(
            self.plans[0].model, self.plans[0].setup
        )
        return attributes | ({"static_mean": 1} if self._static_mean else {})

    def findings(self, outcomes: Sequence[Outcome]) -> dict[str, Any]:
        """The attributes that only the finished run gives."""
        (outcome,) = outcomes
        return {"unsettled": outcome.unsettled, "biased_step": outcome.biased_step}

    def datasets(self, totals: Sequence[Totals], outcomes: Sequence[Outcome]) -> Datasets:
        (plan,), (own,), (outcome,) = self.plans, totals, outcomes
        tallies = {path: Dataset(values, "internal") for path, values in own.items() if is_tally(path)}
        datasets, setup = at_point(outcome.datasets, 0) | tallies, plan.setup
        for k, cavity in enumerate(setup.device.cavities if setup.device else ()):
            if not cavity.drive.constant:
                alpha = cavity.drive.for_duration(setup.duration).average(datasets["time"].values)
                datasets[f"drives/{cavity.name}" if k else "drive"] = Dataset(
                    alpha, Units(setup.si).rate, ("interval_time",)
                )
        return datasets

    def identity(self) -> Identity:
        return identity_of(self.attributes(), self.inputs)

    def result(self, totals: Sequence[Totals]) -> Result:
        outcomes = [outcome_of(*each) for each in zip(self.plans, totals, self._warnings_of_plans, strict=True)]
        datasets = self.datasets(totals, outcomes) | self.inputs
        attributes = stamp(self.warnings) | self.attributes() | self.findings(outcomes)
        return Result(attributes, datasets, self.plans[0].setup.equations)


def described(model: Model, setup: Setup) -> dict[str, Any]:
    """The attributes that say what a result's variables are."""
    roles = {"modes": model.modes, "mirrors": model.mirrors, "outputs": model.fields, "vacuum": dict(model.vacuum)}
    attributes, own = {"noisy": int(model.noisy), "roles": json.dumps(roles)}, setup.equations
    return attributes | ({"equations": str(own), "equation_trees": own.to_json()} if own else {})


def stamp(warnings: Warnings) -> dict[str, Any]:
    """The attributes that every kind of result has in common."""
    return {"format_version": FORMAT_VERSION, "hoomsde_version": __version__, "warnings": json.dumps(warnings)}


def identity_of(attributes: Mapping[str, Any], datasets: Datasets) -> Identity:
    """All that a study's numbers depend on, by key: from the study itself, or from its result."""
    identity = flattened(tomllib.loads(attributes["run_file"]))
    identity |= {name: attributes[name] for name in ("kind", "equations", "axes", "plans") if name in attributes}
    identity["static_mean"] = bool(attributes.get("static_mean") or attributes.get("format_version") == 1)
    for path, dataset in datasets.items():
        if path.startswith(("waveforms/", "axes/")) and not path.startswith("waveforms/t/"):
            values = dataset.values
            if "equations" in attributes and path.startswith("waveforms/"):
                values = values[:: max((len(values) - 1) // _COMPARED_SAMPLES, 1)].astype(complex)
            content = repr(values.tolist()).encode() if values.dtype.kind == "U" else values.tobytes()
            identity[path] = f"{len(values)} values with checksum {hashlib.sha256(content).hexdigest()[:12]}"
    return identity


def flattened(value: Any, key: str = "") -> dict[str, Any]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {key: value}
    parts = (flattened(inner, f"{key}.{name}".removeprefix(".")) for name, inner in value.items())
    return {name: leaf for part in parts for name, leaf in part.items()}


def waveforms_of(setup: Setup) -> Datasets:
    """Tables as they were given, and Python functions finely sampled."""
    waveforms, times = setup.waveforms, np.linspace(0, setup.duration, _FUNCTION_SAMPLES)
    if setup.has_functions:
        waveforms |= setup.sample_functions(times)
    if setup.equations:
        waveforms |= setup.equations.sample_functions(times + setup.run.start)
    return waveform_datasets(waveforms, Units(setup.si))


def waveform_datasets(waveforms: Mapping[str, tuple[np.ndarray, np.ndarray]], units: Units) -> Datasets:
    datasets = {}
    for name, (times, values) in waveforms.items():
        axis = f"waveforms/{name}/time"
        datasets[axis] = Dataset(times, units.time(), (axis,))
        datasets[f"waveforms/{name}/values"] = Dataset(values, "as in the run file", (axis,))
    return datasets
