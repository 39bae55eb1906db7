"""What the columns of a waveform file hold, read from their labels."""

import re
from typing import NamedTuple

from hoomsde.runfile.units import ANGLE, POWER, TIME, UnitError, find_unit

SIGNALS = ("power", "amplitude", "real")

_WORDS = {
    "time": ("time", "times", "t", "zeit", "temps"),
    "phase": ("phase", "phi", "φ"),
    "real": ("re", "real"),
    "imag": ("im", "imag", "imaginary"),
    "power": ("power", "p", "intensity", "leistung", "puissance"),
    "amplitude": ("amplitude", "amp", "alpha", "α"),
}
_ROLE_BY_UNIT = {"time": TIME, "power": POWER, "phase": ANGLE}
_BRACKETED = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]\s*")


class Column(NamedTuple):
    label: str
    role: str | None
    """One of time, power, amplitude, phase, real and imag; None for any other column."""
    unit: str


def read_label(label: str) -> Column:
    """Reads "Time (us)", "time [us]", "time/us", "time_us", "time in us" and the like."""
    label = label.strip().strip("\"'").lstrip("#%").strip()[:200]
    bracketed = _BRACKETED.fullmatch(label)
    name, unit = (bracketed[1], bracketed[2].strip()) if bracketed else (label, None)
    for role, words in _WORDS.items():
        for word in re.finditer(r"[^\W_]+", name):
            if word[0].lower() in words:
                if unit is None:
                    unit = re.sub(r"^[\s_/,:-]*(in[\s_]+)?", "", name[word.end() :]).replace("_per_", "/")
                # In Re(alpha), the brackets hold no unit.
                return Column(label, role, "" if unit.lower() in _WORDS["amplitude"] else unit)
    return Column(label, _role_of_unit(unit or name), unit or name) if label else Column("", None, "")


def _role_of_unit(unit: str) -> str | None:
    for role, dimension in _ROLE_BY_UNIT.items():
        try:
            find_unit(unit, dimension)
        except UnitError:
            continue
        return role
    return None


def is_header(columns: list[Column]) -> bool:
    roles = {column.role for column in columns}
    return "time" in roles and not roles.isdisjoint(SIGNALS)


def with_units(columns: list[Column], cells: list[str]) -> list[Column]:
    """`columns` with the units of the row below them, if `cells` is such a row."""
    units = [cell.strip(" \"'#%()[]") for cell in cells] + [""] * len(columns)
    pairs = list(zip(columns, units, strict=False))
    if not any(column.role == "time" and _role_of_unit(unit) == "time" for column, unit in pairs):
        return columns
    return [
        Column(f"{column.label} ({unit})", column.role or _role_of_unit(unit), unit) if unit else column
        for column, unit in pairs
    ]
