"""Every key of a run file, and the canonical form of its tables."""

import os
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from hoomsde.errors import InputError
from hoomsde.limits import MAX_MODES, MAX_READOUTS, MAX_TERMS, MAX_TONES, MAX_WAVEFORM_ROWS
from hoomsde.runfile.arrays import WithUnit, is_series, unwrap
from hoomsde.runfile.hints import meaning, spelling
from hoomsde.runfile.messages import refusal, shorten, show, suggest
from hoomsde.runfile.text import plain
from hoomsde.runfile.units import (
    ANGLE,
    CHIRP,
    ENERGY,
    LENGTH,
    MASS,
    NUMBER,
    POWER,
    RATE,
    TEMPERATURE,
    TIME,
    Dimension,
)
from hoomsde.runfile.varied import Varied

Tables: TypeAlias = dict[str, Any]

TABLES = (
    "system",
    "cavity",
    "mechanics",
    "coupling",
    "term",
    "laser",
    "values",
    "drive",
    "model",
    "twin",
    "run",
    "output",
)
NAMED = ("cavity", "mechanics")
"""The tables that hold a table for each name."""
FREE = ("values", "run.initial")
"""The tables whose keys are the user's own names, each for a plain number."""
COUNT = Dimension("a whole number", "", "1024", {})
SOURCE_KEYS = ("file", "columns", "times", "values", "interval", "function")
STRENGTHS = ("alpha", "power", "energy", "photons", "intracavity")

_CAVITY: dict[str, Dimension | None] = {
    **dict.fromkeys(["kappa", "detuning", "frequency", "kerr"], RATE),
    **dict.fromkeys(["q_optical", "eta", "n_port", "n_loss"], NUMBER),
    **dict.fromkeys(["temperature_port", "temperature_loss"], TEMPERATURE),
    "wavelength": LENGTH,
    "locked": None,
}
_MECHANICS: dict[str, Dimension | None] = {
    **dict.fromkeys(["omega_m", "gamma_m", "duffing"], RATE),
    **dict.fromkeys(["q_m", "n_thermal", "heating"], NUMBER),
    "temperature": TEMPERATURE,
    "heating_time": TIME,
    **dict.fromkeys(["damping", "damping_band"]),
    "mass": MASS,
}
_MODEL: dict[str, Dimension | None] = {
    **dict.fromkeys(["name", "noise", "closure", "printed", "mean_field", "branch", "representation"]),
    "m_bar": NUMBER,
}

KEYS: dict[str, dict[str, Dimension | None]] = {
    "system": {"preset": None, **_MECHANICS, **_CAVITY, "g0": RATE, "g2": RATE},
    "cavity": _CAVITY,
    "mechanics": _MECHANICS,
    "coupling": {"between": None, **dict.fromkeys(["g0", "g2", "hopping"], RATE)},
    "term": {"operators": None, "strength": RATE},
    "laser": {"linewidth": RATE},
    "values": {},
    "drive": {
        "shape": None,
        "alpha": RATE,
        "power": POWER,
        "energy": ENERGY,
        "photons": NUMBER,
        "intracavity": NUMBER,
        "cavity": None,
        "phase": ANGLE,
        "offset": RATE,
        "chirp": CHIRP,
        "repeat": COUNT,
        "start_level": NUMBER,
        **dict.fromkeys(["period", "center", "sigma", "fwhm", "start", "stop"], TIME),
        **dict.fromkeys(["rise", "hold", "fall", "resolution"], TIME),
        **dict.fromkeys(SOURCE_KEYS),
        "interval": TIME,
    },
    "model": _MODEL,
    "twin": _MODEL,
    "run": {
        **dict.fromkeys(["duration", "sample_interval", "step", "settle", "start"], TIME),
        **dict.fromkeys(["trajectories", "seed"], COUNT),
        **dict.fromkeys(["scheme", "initial"]),
        "threshold": NUMBER,
    },
    "run.initial": {},
    "output": {
        **dict.fromkeys(["keep", "segment"], COUNT),
        **dict.fromkeys(["spectra", "zoom", "covariance", "g2", "mode", "cavity"]),
        **dict.fromkeys(["efficiency", "added_noise"], NUMBER),
        "homodyne": ANGLE,
        **dict.fromkeys(["snapshots", "spectrogram"], TIME),
    },
    "output.zoom": dict.fromkeys(["center", "span"], RATE),
    "output.mode": {
        **dict.fromkeys(["name", "shape", "cavity"]),
        "follow": COUNT,
        **dict.fromkeys(["start", "stop"], TIME),
        **dict.fromkeys(["rate", "offset"], RATE),
        "phase": ANGLE,
        **dict.fromkeys(SOURCE_KEYS),
        "interval": TIME,
    },
}
"""The keys of each table, with the dimension of those that hold numbers."""

LISTS = {"drive": MAX_TONES, "coupling": MAX_TERMS, "term": MAX_TERMS, "output.mode": MAX_READOUTS}
"""The tables that may be given several times, and how often."""

SHAPES = {
    "drive": {
        "cw": (),
        "gaussian": ("center", "sigma", "fwhm"),
        "square": ("start", "stop", "rise"),
        "ramp": ("start", "stop", "start_level", "hold", "fall"),
        "table": ("file", "columns", "times", "values", "interval", "start"),
        "function": ("function", "resolution"),
    },
    "output.mode": {
        "flat": (),
        "exponential": ("rate",),
        "table": ("file", "columns", "times", "values", "interval"),
        "function": ("function",),
    },
}
"""The keys that belong to some shapes only. The first shape is the default."""


def fold(name: str) -> str:
    """A key in its canonical spelling."""
    return plain(name).strip().lower().replace("-", "_").replace(" ", "_")


def table_name(written: object) -> str:
    name = fold(written) if isinstance(written, str) else show(written)
    if name in TABLES:
        return name
    for table in TABLES:
        if name in KEYS[table]:
            raise InputError(f"{name} stands outside its table. It belongs in [{table}], as {table}.{name}.")
    raise InputError(f"[{shorten(name)}] is not a table of a run file. {suggest(name, TABLES)}")


def key_name(kind: str, written: object) -> str:
    """`written` as a key of the table `kind`."""
    keys = KEYS[kind]
    if isinstance(written, str) and (written in keys or kind in FREE):
        return written
    name = fold(written) if isinstance(written, str) else show(written)
    if name in keys:
        return name
    homes = [f"{table}.NAME" if table in NAMED else table for table in KEYS if name in KEYS[table]]
    homes = homes[1:] if homes[1:] and homes[0] == "system" and kind in (*NAMED, "coupling") else homes
    remedy = meaning(name, keys) or (f"It belongs in [{homes[0]}]." if homes else spelling(name, keys))
    raise InputError(f"{kind}.{shorten(name)} is not a key of [{kind}]. {remedy}")


def canonical(tables: Mapping[Any, Any]) -> Tables:
    """A copy with known, lower-case keys and TOML's types. Drives and modes keep their list or table form."""
    result: Tables = {}
    for written, table in tables.items():
        name = table_name(written)
        if name in result:
            raise InputError(f"[{name}] is given twice. Keep one.")
        if table is not None:
            result[name] = canonical_value(name, table)
    return result


def canonical_value(path: str, value: Any) -> Any:
    """The same for the table or value at `path`, such as "drive" or "run.step"."""
    if value is None or isinstance(value, Varied):
        return value
    if path not in KEYS or (path == "run.initial" and not isinstance(value, Mapping)):
        if path.endswith((".times", ".values")) and isinstance(value := unwrap(value), np.ndarray | WithUnit):
            return value
        return value if path.endswith(".function") else _plain_value(path, value)
    if path in NAMED:
        return _named_tables(path, value)
    if path in LISTS and isinstance(value, list | tuple) and not _is_samples(value):
        if len(value) > LISTS[path]:
            raise InputError(f"[[{path}]] is given {len(value)} times. The limit is {LISTS[path]}.")
        return [_table(path, entry) for entry in value]
    return _table(path, value)


def _named_tables(kind: str, tables: Any) -> Tables:
    if not (isinstance(tables, Mapping) and all(isinstance(table, Mapping) for table in tables.values())):
        raise InputError(f"[{kind}] needs a name. Head each with [{kind}.NAME] (in Python, a dict of dicts by name).")
    if len(tables) > MAX_MODES:
        raise too_many_modes(len(tables))
    return {str(name): _table(kind, table) for name, table in tables.items()}


def too_many_modes(count: int) -> InputError:
    return InputError(f"The device has {count} modes or more, and the limit is {MAX_MODES}. Keep those that matter.")


def dimension_of(kind: str, key: str) -> Dimension | None:
    return NUMBER if kind in FREE else KEYS[kind][key]


def _is_samples(value: object) -> bool:
    """Whether this is a pair (times, values)."""
    if not isinstance(value, list | tuple) or len(value) != 2:
        return False
    parts = (part.value if isinstance(part, WithUnit) else part for part in map(unwrap, value))
    return all(_is_sequence(part) and len(part) and np.isscalar(part[0]) for part in parts)


def _is_sequence(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _table(kind: str, table: Any) -> Tables:
    if kind == "drive" and callable(table):
        table = {"shape": "function", "function": table}
    elif kind == "drive" and is_series(table):
        if table.index.dtype.kind not in "fm":
            raise InputError('The Series has no times as its index. Give {"times": …, "values": series}.')
        table = {"shape": "table", "times": table.index, "values": table}
    elif kind == "drive" and _is_samples(table):
        times, values = (np.array(part) if _is_list_of_numbers(part) else part for part in table)
        table = {"shape": "table", "times": times, "values": values}
    if not isinstance(table, Mapping):
        raise refusal(kind, table, f"is not a table. Write [{kind}] once, with its keys below (in Python, a dict).")
    result: Tables = {}
    for written, value in table.items():
        key = key_name(kind, written)
        if key in result:
            raise InputError(f"{kind}.{key} is given twice. Keep one.")
        result[key] = canonical_value(f"{kind}.{key}", value)
    return result


def _is_list_of_numbers(value: object) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(v, int | float | complex | np.number) for v in value)


def _plain_value(path: str, value: Any, depth: int = 0) -> Any:
    if isinstance(value := unwrap(value), WithUnit):
        value = value.as_text() if value.value.size <= MAX_READOUTS else value.value
    if isinstance(value, np.generic | np.ndarray) and value.size <= MAX_READOUTS:
        value = value.tolist()
    if isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if (_is_sequence(value) or isinstance(value, range)) and depth < 2:
        longest = MAX_WAVEFORM_ROWS if path.endswith((".times", ".values")) else MAX_READOUTS
        if len(value[: longest + 1]) > longest:
            raise InputError(f"{path} has more than {longest} entries, which is the limit. Give fewer.")
        return [_plain_value(path, item, depth + 1) for item in value]
    raise refusal(path, value, "cannot be used. Give a number, text in quotes, or a list of those.")


def entries(value: Tables | list[Tables] | None) -> list[Tables]:
    """The tables of [drive] or [[drive]], or of the modes."""
    return value if isinstance(value, list) else [value] if value else []


def copied(value: Any) -> Any:
    """A copy of the dicts and lists, which shares arrays and functions."""
    if isinstance(value, dict):
        return {key: copied(item) for key, item in value.items() if item is not None}
    return [copied(item) for item in value] if isinstance(value, list) else value
