"""Where the waveforms and functions of drives and modes come from."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hoomsde.device.drives.function import Function
from hoomsde.errors import InputError, warn
from hoomsde.runfile.arrays import WithUnit
from hoomsde.runfile.csv_header import ARBITRARY_UNITS, symbol_of
from hoomsde.runfile.messages import shorten
from hoomsde.runfile.schema import SOURCE_KEYS, STRENGTHS, Tables
from hoomsde.runfile.section import Section
from hoomsde.runfile.stored_functions import StoredFunction
from hoomsde.runfile.units import POWER, RATE, TIME, in_base_unit, quantity, time_in_words
from hoomsde.runfile.waveform import Scale, Waveform, as_array, checked_table
from hoomsde.runfile.waveform_csv import read_csv

_VASTLY_LONGER = 1e3
_VASTLY_SHORTER = 1e6
"""A short pulse in a long run is common, so it takes more to suspect the unit."""


class Sources:
    """The waveforms and functions of one setup, by slot ("drive_0", "mode_1").

    A waveform is taken from the `earlier` setup where its keys are unchanged, so that no file is read twice;
    else from those `stored` in a result; else from its arrays, or its file in `folder`.
    """

    def __init__(self, folder: Path, stored: Mapping[str, Any] | None = None, earlier: "Sources | None" = None):
        self.folder = folder
        self.waveforms: dict[str, Waveform] = {}
        self.functions: dict[str, Function] = {}
        self.stored_functions: list[StoredFunction] = []
        self.notes: list[str] = []
        """A line for each waveform, by which a user can tell that it was read rightly."""
        self._lengths: list[tuple[str, float, bool]] = []
        self._origins: dict[str, list[Any]] = {}
        self._stored = stored or {}
        self._earlier = earlier

    def close(self) -> None:
        """Let go of what was only needed while reading."""
        self._stored, self._earlier = {}, None

    def warn_of_length(self, duration: float) -> None:
        """Of a table that lasts vastly longer or shorter than the run."""
        for name, length, si in self._lengths:
            if not 1 / _VASTLY_SHORTER < length / duration < _VASTLY_LONGER:
                warn(
                    f"The waveform of {name} lasts {time_in_words(length, si)}, and the run "
                    f"{time_in_words(duration, si)}. Check the unit of its times, or its interval."
                )
                return

    def function(self, table: Section, slot: str, start: float, stop: float, resolution: float = math.inf) -> Function:
        if not callable(table.values["function"]):
            raise table.refuse("function", 'is not a Python function. In a run file, use shape = "table".')
        function = Function(table.values["function"], f"{table.name}.function", resolution, start, stop)
        self.functions[stored_name(slot, Scale.FUNCTION)] = function
        return function

    def waveform(self, table: Section, slot: str, shape: str) -> Waveform:
        origin = [shape, table.units.si, *(table.values.get(key) for key in SOURCE_KEYS)]
        earlier = self._earlier
        if earlier and slot in earlier._origins and all(map(_same, origin, earlier._origins[slot])):
            waveform = earlier.waveforms[slot]
        else:
            waveform = self._find_stored(slot, shape) or _mind_the_start(table, self._read(table, shape))
        self._origins[slot], self.waveforms[slot] = origin, waveform
        if waveform.scale is not Scale.FUNCTION:
            self.notes.append(_describe(table, waveform))
            self._lengths.append((table.name, waveform.table.stop - waveform.table.start, table.units.si))
        return waveform

    def _find_stored(self, slot: str, shape: str) -> Waveform | None:
        for scale in Scale:
            name = stored_name(slot, scale)
            if name in self._stored and (scale is Scale.FUNCTION) == (shape == "function"):
                times, values = self._stored[name]
                return _from_arrays(f"The stored waveform {name}", times, values, scale)
        return None

    def _read(self, table: Section, shape: str) -> Waveform:
        if shape == "function":
            raise InputError(f'{table.name}.function is missing. Give it in Python, or use shape = "table".')
        interval = table.positive("interval") if "interval" in table else None
        if table.require("file", "values") == "values":
            if "columns" in table:
                raise table.refuse("columns", "applies only to a file. Remove it.")
            values, scale = _values(table)
            if table.require("times", "interval") == "times":
                return _from_arrays(table.name, _times(table), values, scale)
            return _from_arrays(table.name, table.number("interval") * np.arange(len(values)), values, scale)
        table.one_of("file", "times")
        if not isinstance(table.values["file"], str):
            raise table.refuse("file", "must be the name of a CSV file, in quotes.")
        columns = table.values.get("columns")
        if columns is not None and not (isinstance(columns, list) and all(isinstance(c, str) for c in columns)):
            raise table.refuse("columns", 'must name the columns, as in ["time (us)", "power (mW)"].')
        rescaled = table.kind != "drive" or any(key in table for key in STRENGTHS)
        return read_csv(self._locate(table.values["file"]), table.units.si, columns, interval, rescaled)

    def _locate(self, name: str) -> Path:
        # A run file written on Windows should work elsewhere.
        name = name.replace("\\", "/")
        return self.folder / (Path.home() / name[2:] if name.startswith("~/") else name)


def stored_name(slot: str, scale: Scale) -> str:
    return f"{slot}_{scale}"


def without_python_objects(table: Tables) -> Tables:
    """A drive or mode as TOML can hold it. Its function or arrays are stored beside the text."""
    if "function" in table:
        return {key: value for key, value in table.items() if key != "function"} | {"shape": "function"}
    if not all(_is_short_list(table.get(key, [])) for key in ("times", "values")):
        return {key: value for key, value in table.items() if key not in SOURCE_KEYS} | {"shape": "table"}
    return table


def _mind_the_start(table: Section, waveform: Waveform) -> Waveform:
    """An oscilloscope puts t = 0 at its trigger, in the middle of the pulse."""
    samples = waveform.table
    early = np.abs(samples.values[samples.times < 0])
    if table.kind == "drive" and "start" not in table and np.any(early > 0.1 * samples.peak):
        warn(f"{table.name} is on before the run begins at t = 0. To move its first row there, set start = 0.")
    return waveform


def _describe(table: Section, waveform: Waveform) -> str:
    samples, si = waveform.table, table.units.si
    summit = samples.times[np.abs(samples.values).argmax()]
    if "start" in table and table.kind == "drive":
        summit += table.number("start") - samples.start
    strength = next((key for key in STRENGTHS if key in table), None)
    if strength:
        peak = f"is scaled to {strength} = {table.values[strength]}, and peaks"
    elif waveform.scale is Scale.SQRT_WATT:
        peak = f"peaks with {1e3 * samples.peak**2:.3g} mW"
    else:
        peak = f"peaks with {samples.peak:.3g}{' rad/s' if si and table.kind == 'drive' else ''}"
    source = shorten(Path(table.values["file"]).name) if "file" in table else "the table"
    return (
        f"{table.name}: {source} has {len(samples.times)} rows, lasts "
        f"{time_in_words(samples.stop - samples.start, si)}, {'' if strength else 'and '}{peak} "
        f"at t = {time_in_words(summit, si)}."
    )


def _is_short_list(value: object) -> bool:
    return isinstance(value, list) and len(value) <= 200


def _same(one: Any, other: Any) -> bool:
    arrays = isinstance(one, np.ndarray) or isinstance(other, np.ndarray)
    return one is other or (not arrays and one == other)


def _from_arrays(name: str, times: Any, values: Any, scale: Scale) -> Waveform:
    times, values = as_array(f"{name}.times", times, "iuf"), as_array(f"{name}.values", values, "biufc")
    return Waveform(checked_table(name, times, values, lambda row: f"index {row}"), scale)


def _times(table: Section) -> Any:
    """NumPy arrays are in seconds; lists follow the run file's rule for units."""
    times = table.values["times"]
    if isinstance(times, WithUnit):
        symbol = symbol_of(times.unit, TIME)
        if not symbol or not table.units.si:
            remedy = "Convert them to seconds." if table.units.si else "The setup has no units, so give bare numbers."
            raise InputError(f"{table.name}.times are in {shorten(times.unit)}. {remedy}")
        return in_base_unit(as_array(f"{table.name}.times", times.value, "iuf"), symbol, TIME)
    if not isinstance(times, list):
        return times
    return [table.units.convert(f"{table.name}.times", time, TIME) for time in times]


def _values(table: Section) -> tuple[np.ndarray, Scale]:
    values, key = table.values["values"], f"{table.name}.values"
    if isinstance(values, WithUnit):
        return _values_with_unit(key, values, table.units.si)
    if not isinstance(values, list):
        return as_array(key, values, "biufc"), Scale.ALPHA

    def real(value: object) -> float:
        if isinstance(value, float):
            return value
        return table.units.convert(key, value, RATE) if isinstance(value, str) else quantity(key, value, RATE).value

    numbers = [complex(*map(real, v)) if isinstance(v, list) and len(v) == 2 else real(v) for v in values]
    return np.array(numbers), Scale.ALPHA


def _values_with_unit(key: str, values: WithUnit, si: bool) -> tuple[np.ndarray, Scale]:
    numbers, unit = as_array(key, values.value, "iufc"), shorten(values.unit)
    if symbol := symbol_of(values.unit, RATE):
        return in_base_unit(numbers, symbol, RATE), Scale.ALPHA if si else Scale.RELATIVE
    if symbol := symbol_of(values.unit, POWER):
        power = in_base_unit(as_array(key, numbers, "iuf"), symbol, POWER)
        if np.any(power < 0):
            raise InputError(f"{key} holds a negative power. Subtract the baseline, and set what is below zero to 0.")
        return np.sqrt(power), Scale.SQRT_WATT if si else Scale.RELATIVE
    doubt = "may follow the power or the amplitude" if values.unit.lower() in ARBITRARY_UNITS else "is neither"
    raise InputError(f"{key} must be powers or rates, and {unit} {doubt}. Give bare amplitudes, with a strength key.")
