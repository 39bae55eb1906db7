"""A measured spectrum from a CSV file: frequency, and a density that is calibrated or has an unknown gain."""

import re
from typing import NamedTuple

import numpy as np

from hoomsde.common.paths import FilePath, as_path
from hoomsde.errors import InputError, warn
from hoomsde.limits import MAX_MAGNITUDE
from hoomsde.runfile.csv_columns import assign_columns, remedy
from hoomsde.runfile.csv_header import ARBITRARY_UNITS, Column, Vocabulary, symbol_of
from hoomsde.runfile.csv_rows import Rows, read_rows
from hoomsde.runfile.csv_sheet import read_sheet
from hoomsde.runfile.messages import show
from hoomsde.runfile.units import RATE

_ROOT_HZ = r"(/(√|sqrt|rt|root)\(?hz\)?|/hz\^?\(?(1/2|0\.5|½)\)?|[*·]?hz\^?\(?-(1/2|0\.5)\)?)"
_BASE = r"[afpnuµμmk]?(v|a|m|w|hz|rad)_?(rms|pk)?"
_VACUUM = r"(the)?(shot[-_]?noise|vacuum([-_]?noise)?|snl|snu|sn)([-_]?(units?|level|limit))?"
_AGAINST = r"(rel(ative|\.)?|re\.?|norm(ali[sz]ed|\.)?|over|above|vs\.?|wrt|/|(in)?units?of)[-_]?(to)?[-_]?"
_SHOT_NOISE = 0.5
"""In quanta."""
_SCALES = {
    "shot noise": rf"({_AGAINST})?{_VACUUM}",
    "dB of shot noise": rf"db[-_,]?\(?({_AGAINST})?{_VACUUM}\)?",
    "quanta": r"(quanta|quantum|photons?|phonons?)(/s/hz|/\(s[*·]?hz\))?",
    "dB": r"db([muµμ]?[wva]|m|c|fs|r)?(rms|pk)?(/hz|/(√|sqrt|rt)\(?hz\)?)?",
    "amplitude": _BASE + _ROOT_HZ,
    "linear": rf"({_BASE}(\^?2|²|\*\*2)(rms)?|[afpnuµμmk]?w|watts?)(/hz|[*·]?hz\^?-1)?|1/hz",
}


class MeasuredSpectrum(NamedTuple):
    omega: np.ndarray
    """Ascending, in rad/s or in the run file's own unit."""
    density: np.ndarray
    """Linear in power."""
    calibrated: bool
    """Whether the density is in quanta. Otherwise it is known up to one gain."""


def _scale(unit: str) -> str | None:
    text = "".join(unit.lower().split())
    return next((scale for scale, pattern in _SCALES.items() if re.fullmatch(pattern, text)), None)


def _meaning(unit: str) -> tuple[str, str] | None:
    if symbol := symbol_of(unit, RATE):
        return "frequency", symbol
    scale = _scale(unit)
    return ("amplitude" if scale == "amplitude" else "power", scale) if scale else None


_VOCABULARY = Vocabulary(
    {
        "frequency": ("frequency", "frequencies", "freq", "f", "omega", "ω", "nu", "ν", "frequenz", "fréquence"),
        "amplitude": ("amplitude", "asd", "magnitude"),
        "power": ("power", "psd", "density", "spectrum", "leistung", "puissance"),
    },
    ("power", "amplitude"),
    _meaning,
    ("frequency (Hz)", "power (dBm)"),
    unnamed_signal="power",
)


def read_spectrum(
    path: FilePath, si: bool, columns: list[str] | None = None, of_light: bool = True
) -> MeasuredSpectrum:
    """`columns` stand in for the header, as in ["frequency (MHz)", "power (dBm)"]. `si` is the setup's.

    Shot noise calibrates only a spectrum `of_light`.
    """
    if columns is not None and not (isinstance(columns, list | tuple) and all(isinstance(c, str) for c in columns)):
        raise InputError(f'columns = {show(columns)} must name the columns, as in ["frequency (Hz)", "power (dBm)"].')
    sheet = read_sheet(as_path(path), "spectrum file", _VOCABULARY)
    places = assign_columns(sheet, _VOCABULARY, columns, si)
    if "frequency" not in places or len(places) > 2:
        doubt = "has no column of frequencies" if "frequency" not in places else "gives both a power and an amplitude"
        raise InputError(f"{sheet.name} {doubt}.\n{remedy(sheet, _VOCABULARY)}")
    rows = read_rows(sheet, places, "frequency")
    if len(rows.lines) < 2:
        raise InputError(f"{sheet.name} has {len(rows.lines)} rows of numbers. A spectrum needs two or more.")
    with np.errstate(all="ignore"):
        omega, (density, calibrated) = _omega(rows, si), _density(rows, of_light)
        bad = ~(np.maximum(np.abs(omega), np.abs(density)) <= MAX_MAGNITUDE)
    if bad.any():
        problem = "There is a gap, or a number that is not finite. Fill it in, or remove the row."
        raise sheet.refusal(rows.lines[bad.argmax()], problem)
    distinct, first, which, counts = np.unique(omega, return_index=True, return_inverse=True, return_counts=True)
    if len(omega) - len(distinct) > 0.02 * len(omega):  # Spans that were joined share only their ends.
        problem = "This frequency comes more than once. Keep one trace, and save frequencies with all their digits."
        raise sheet.refusal(rows.lines[first[counts.argmax()]], problem)
    return MeasuredSpectrum(distinct, np.bincount(which, density) / counts, calibrated)


def _omega(rows: Rows, si: bool) -> np.ndarray:
    column = rows.columns["frequency"]
    omega = rows.converted("frequency", RATE)
    if column.unit and not si:
        problem = 'has a unit, but the run has none. To read the numbers as they are, give columns = ["omega", …].'
        raise rows.refusal("frequency", problem)
    if si and not column.unit:
        raise rows.refusal("frequency", f"has no unit, such as Hz, MHz or rad/s.\n{remedy(rows.sheet, _VOCABULARY)}")
    return omega


def _scale_of(column: Column) -> str | None:
    """A label can name the reference that its unit leaves out, as in "power relative to shot noise (dB)"."""
    unit, label = column.unit.lower(), "".join(column.label.lower().split())
    if re.search(rf"{_AGAINST}{_VACUUM}(?![a-z])", label):
        if unit == "db":
            return "dB of shot noise"
        if not unit or unit in ("1", "linear", "norm.", "normalized", "normalised", "relative"):
            return "shot noise"
    return _scale(unit)


def _density(rows: Rows, of_light: bool) -> tuple[np.ndarray, bool]:
    role = "power" if "power" in rows.columns else "amplitude"
    column, numbers, name = rows.columns[role], rows.numbers[role], rows.sheet.name
    scale = _scale_of(column)
    if scale == "dB of shot noise":
        return _SHOT_NOISE * 10 ** (numbers / 10), of_light
    if scale == "dB":
        return 10 ** (numbers / 10), False
    if scale is None:
        volts = bool(re.fullmatch(r"[nuµμm]?v(olts?)?_?(rms|pk)?", column.unit.lower()))
        if column.unit and not volts and column.unit.lower() not in ARBITRARY_UNITS:
            known = "quanta, SNU, dB re shot noise, dBm, dB, W, V²/Hz, V/√Hz or a.u."
            raise rows.refusal(
                role, f"has an unknown unit. Give one such as {known}\n{remedy(rows.sheet, _VOCABULARY)}"
            )
        # An analyser that shows volts shows an amplitude.
        called_power = re.search("|".join(_VOCABULARY.words["power"]), column.label, re.IGNORECASE)
        scale = "amplitude" if role == "amplitude" or (volts and not called_power) else "linear"
        if not column.unit or (scale == "amplitude" and not volts):
            reading = "an amplitude, and squared" if scale == "amplitude" else "linear in power, with an unknown gain"
            warn(f'{name}: the density is read as {reading}. Otherwise head it "power (dB)", "power (quanta)" or so.')
    if np.median(numbers) < 0:
        raise rows.refusal(role, f"is mostly negative. Is it in decibels?\n{remedy(rows.sheet, _VOCABULARY)}")
    if scale == "shot noise":
        return _SHOT_NOISE * (numbers**2 if role == "amplitude" else numbers), of_light
    return numbers**2 if scale == "amplitude" else numbers, scale == "quanta"
