"""A whole run file: checked, in plain numbers, and able to write itself out again."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import tomli_w

from hoomsde.common.paths import as_path
from hoomsde.device.device import Device
from hoomsde.device.drives import Drive
from hoomsde.device.operators import Operator
from hoomsde.device.system import System
from hoomsde.errors import InputError
from hoomsde.limits import MAX_MODES, MAX_RUN_FILE_BYTES
from hoomsde.runfile.device_tables import listed, read_device, term_tables, unit_system
from hoomsde.runfile.edits import apply_changes, expand_preset, lift_pasted
from hoomsde.runfile.messages import shorten, show
from hoomsde.runfile.model_table import read_model, read_twin
from hoomsde.runfile.output_table import read_output
from hoomsde.runfile.run_table import read_run
from hoomsde.runfile.schema import KEYS, NAMED, TABLES, Tables, canonical, copied, entries, too_many_modes
from hoomsde.runfile.section import Section, UnitSystem
from hoomsde.runfile.settings import ModelSettings, OutputSettings, RunSettings
from hoomsde.runfile.sources import Sources, stored_name, without_python_objects
from hoomsde.runfile.text import parse_toml, read_text
from hoomsde.runfile.units import TIME
from hoomsde.runfile.varied import at_point

Waveforms: TypeAlias = dict[str, tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Setup:
    """What to simulate, in seconds and rad/s or in the run file's own units. Made by `load` or `setup`."""

    device: Device | None
    equations: Any
    """The user's `OwnEquations`, in place of a device; or None."""
    model: ModelSettings
    twin: ModelSettings | None
    run: RunSettings
    output: OutputSettings
    si: bool
    """Whether the units are the laboratory's."""
    _tables: Tables = field(repr=False)
    _sources: Sources = field(repr=False)
    points: int = 1
    """More than one only within a sweep or a map, where the numbers of the device or the equations are arrays."""

    @staticmethod
    def from_toml(text: str, waveforms: Waveforms | None = None, equations: Any = None) -> "Setup":
        """The setup of a run file's text. `waveforms` stand in for its files, arrays and functions."""
        if not isinstance(text, str):
            raise InputError(f"{show(text)} is not the text of a run file. To read a file, use load.")
        tables = parse_toml(text)
        if equations:
            tables = {name: table for name, table in tables.items() if name not in ("initial", "about")}
        return _from_file(tables, Sources(Path.cwd(), stored=waveforms), equations)

    @property
    def system(self) -> System:
        """A device of one cavity and one mirror, in the paper's terms."""
        if self.device is None:
            raise InputError("This needs one cavity and one mirror, but the setup is of the user's own equations.")
        return self.device.system

    @property
    def drive(self) -> Drive:
        """That of the first cavity."""
        return self.device.cavities[0].drive if self.device and self.device.cavities else Drive()

    @property
    def photon_energy(self) -> float | None:
        """ħω of the first cavity's light in joules, where a wavelength or frequency is given."""
        return self.device.cavities[0].photon_energy if self.device and self.device.cavities else None

    @property
    def pulsed(self) -> bool:
        return bool(self.device and self.device.pulsed)

    @property
    def duration(self) -> float:
        """run.duration, which theory can do without but a run cannot."""
        if self.run.duration is None:
            example = '"20 us"' if self.si else "2000"
            raise InputError(f"run.duration is missing. Give it under [run], as in duration = {example}.")
        return self.run.duration

    def check_stored_functions(self) -> None:
        """Refuses to use a result's samples of a Python function beyond the times at which they were taken."""
        run = self.run
        span = None if run.duration is None else (run.start, run.start + run.duration)
        of_equations = self.equations.stored_functions if self.equations else []
        for function in (*self._sources.stored_functions, *of_equations):
            function.check(span)

    def warn_of_waveforms(self) -> None:
        self._sources.warn_of_length(self.duration)

    @property
    def notes(self) -> list[str]:
        """What was read from each waveform."""
        return self._sources.notes

    @property
    def tables(self) -> Tables:
        """The run file as nested dicts: keys in lower case, the preset expanded, values as given."""
        return copied(self._tables)

    def replace(self, changes: Mapping[str, Any], waveforms: Waveforms | None = None) -> "Setup":
        """A setup with other values, as in {"system.detuning": "-70 MHz", "drive.1.center": "2 us"}.

        A key drops its alternatives, as alpha does power. None removes a key. Drives and modes count from 0.
        `waveforms` stand in for files that the changes name.
        """
        if not isinstance(changes, Mapping):
            raise InputError(f'{show(changes)} is not a dict of changes, such as {{"run.seed": 1}}.')
        return self.bound(changes, self.points, waveforms)

    def bound(self, changes: Mapping[str, Any], points: int, waveforms: Waveforms | None = None) -> "Setup":
        """As `replace`, where a value may be `Varied` over so many points."""
        sources = Sources(self._sources.folder, stored=waveforms, earlier=self._sources)
        return build_setup(apply_changes(self._tables, changes), sources, self.equations, points)

    def at(self, point: int) -> "Setup":
        """The setup at one of its points."""
        if self.points == 1:
            return self
        tables = at_point(self._tables, point)
        device = self.device and self.device.at(point)
        equations = self.equations and self.equations.with_values(tables.get("values", {}))
        return replace(self, device=device, equations=equations, _tables=tables, points=1)

    def halves(self) -> "list[Setup]":
        """Two setups that share out its points."""
        parts = []
        for points in range(self.points // 2), range(self.points // 2, self.points):
            tables = at_point(self._tables, slice(points.start, points.stop) if len(points) > 1 else points.start)
            parts.append(replace(self, _tables=tables).bound({}, len(points)))
        return parts

    def as_twin(self) -> "Setup":
        """With the twin for its model."""
        return replace(self, model=self.twin or self.model, twin=None)

    def resolved(self, **values: Any) -> "Setup":
        """A setup with keys of [run] and [output] set from plain numbers. None leaves a key as it is."""
        changes = {}
        for key, value in values.items():
            table = "output" if key in KEYS["output"] else "run"
            if value is not None:
                in_seconds = self.si and KEYS[table].get(key) is TIME and np.isscalar(value)
                changes[f"{table}.{key}"] = f"{float(value)!r} s" if in_seconds else value
        return self.replace(changes)

    def to_toml(self) -> str:
        """The run file with its defaults written out. `from_toml` gives the same numbers from it."""
        tables = self.tables
        run = tables.setdefault("run", {})
        run["scheme"] = self.run.scheme
        if system := tables.get("system"):
            system.setdefault("detuning", 0)
            system.setdefault("eta", 1)
            if "temperature" not in system:
                system.setdefault("n_thermal", 0)
        if self.device:
            tables["model"] = copied(asdict(self.model))
            run.setdefault("initial", self.run.initial)
        for parent, key in ((tables, "drive"), (tables.get("output", {}), "mode")):
            if key in parent:
                each = [without_python_objects(table) for table in entries(parent[key])]
                parent[key] = each[0] if key == "drive" and len(each) == 1 else each
        written = {name: tables[name] for name in TABLES if tables.get(name)}
        return tomli_w.dumps(written | self.equations.tables() if self.equations else written)

    @property
    def waveforms(self) -> Waveforms:
        """Times and complex values of each tabulated drive and mode, under names that HDF5 accepts."""
        return {
            stored_name(slot, scale): (table.times.copy(), table.values.astype(complex))
            for slot, (table, scale) in self._sources.waveforms.items()
        }

    @property
    def function_names(self) -> tuple[str, ...]:
        """The names under which `from_toml` looks for the samples of each Python function."""
        return tuple(self._sources.functions)

    @property
    def has_functions(self) -> bool:
        return bool(self._sources.functions)

    def sample_functions(self, times: np.ndarray) -> Waveforms:
        """Each Python function at these times. A mode's or a train's gets as many across its own window."""
        times = np.asarray(times, float)
        samples = {}
        for name, function in self._sources.functions.items():
            bounded = np.isfinite(function.stop)
            moments = np.linspace(function.start, function.stop, max(len(times), 2)) if bounded else times
            samples[name] = (moments, function(moments))
        return samples


def load(path: str | os.PathLike[str]) -> Setup:
    """The setup in a run file. Waveform files are found relative to it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{show(path)} is not the path of a run file.")
    file = as_path(path)
    tables = parse_toml(read_text(file, "run file", MAX_RUN_FILE_BYTES), shorten(file.name))
    return _from_file(tables, Sources(file.absolute().parent))


def as_setup(source: Setup | str | os.PathLike[str]) -> Setup:
    """The setup itself, or that in the run file of this name."""
    return source if isinstance(source, Setup) else load(source)


def setup(
    preset: str | None = None,
    *,
    system: Mapping[str, Any] | None = None,
    drive: Any = None,
    model: Mapping[str, Any] | None = None,
    run: Mapping[str, Any] | None = None,
    output: Mapping[str, Any] | None = None,
    cavity: Mapping[str, Mapping[str, Any]] | None = None,
    mechanics: Mapping[str, Mapping[str, Any]] | None = None,
    coupling: Any = None,
    hamiltonian: Operator | None = None,
    laser: Mapping[str, Any] | None = None,
    twin: Mapping[str, Any] | None = None,
) -> Setup:
    """A setup from dicts with the words of a run file.

    `drive` is a dict, a function of time, a pair (times, values), or a list of those. `cavity` and `mechanics` hold
    a dict for each name. `hamiltonian` is added to the device's: see `operator`. Its numbers are angular rates.

    >>> setup("toroid", drive={"power": "2 mW"}, run={"duration": "20 us"}).run.duration
    2e-05
    """
    device = {"system": system, "cavity": cavity, "mechanics": mechanics, "coupling": coupling, "laser": laser}
    tables = canonical(device | {"drive": drive, "model": model, "twin": twin, "run": run, "output": output})
    if preset is not None:
        if tables.setdefault("system", {}).get("preset") is not None:
            raise InputError(f"The preset is given twice, as {show(preset)} and as system.preset. Keep one.")
        tables["system"]["preset"] = preset
    tables = expand_preset(tables)
    if hamiltonian is not None:
        tables["term"] = term_tables(hamiltonian, unit_system(tables).si)
    return build_setup(tables, Sources(Path.cwd()))


def _from_file(tables: Tables, sources: Sources, equations: Any = None) -> Setup:
    pasted = lift_pasted(tables)
    return build_setup(apply_changes(expand_preset(canonical(tables)), pasted), sources, equations)


def build_setup(tables: Tables, sources: Sources, equations: Any = None, points: int = 1) -> Setup:
    _refuse_foreign_keys(tables, own=equations is not None)
    if (count := sum(len(tables.get(kind, {})) for kind in NAMED)) > MAX_MODES:
        raise too_many_modes(count)
    units = UnitSystem("the equations' time", 1) if equations else unit_system(tables)

    def section(name: str) -> Section:
        return Section(name, tables.get(name, {}), units)

    if equations:
        device, equations = None, equations.with_values(tables.get("values", {}))
        modes, fields = equations.states, {name: name for name in equations.outputs}
    else:
        device = read_device(tables, units, sources, points)
        modes, fields = device.modes, {cavity.name: f"{cavity.name}_out" for cavity in device.cavities}
    model = read_model(section("model"))
    twin = read_twin(section("twin"), section("model")) if tables.get("twin") else None
    run = read_run(section("run"), modes)
    offsets = [table.number("offset", 0.0) for table in listed(tables, "drive", units)]
    output = read_output(section("output"), run.duration, sources, modes, fields, offsets)
    sources.close()
    return Setup(device, equations, model, twin, run, output, units.si, tables, sources, points)


def _refuse_foreign_keys(tables: Tables, own: bool) -> None:
    of_devices = ["system", *NAMED, "coupling", "term", "laser", "drive", "output.efficiency", "output.added_noise"]
    for key in of_devices if own else ["values", "run.start"]:
        table, _, name = key.partition(".")
        if table in tables and (not name or name in tables[table]):
            home = "devices" if own else "one's own equations"
            raise InputError(f"{key} applies to {home} alone. Remove it.")
    if own and tables.get("run", {}).get("initial", "settled") != "settled":
        raise InputError(
            'With one\'s own equations run.initial can only be "settled". Give any other start as `initial`.'
        )
