"""A waveform from a CSV file: time, and power or amplitude and phase."""

from pathlib import Path

import numpy as np

from hoomsde.errors import InputError, warn
from hoomsde.limits import MAX_WAVEFORM_BYTES, MAX_WAVEFORM_ROWS
from hoomsde.runfile.csv_header import SIGNALS
from hoomsde.runfile.csv_rows import Rows, read_rows
from hoomsde.runfile.messages import shorten, show
from hoomsde.runfile.text import plain, read_text
from hoomsde.runfile.units import ANGLE, POWER, RATE, TIME, Dimension, UnitError, find_unit, from_dbm
from hoomsde.runfile.waveform import Scale, Waveform, checked_table

_ARBITRARY_UNITS = {"v", "mv", "volt", "volts", "a", "ma", "a.u.", "a.u", "au", "arb", "arb.", "arb. units"}
_ARBITRARY_UNITS |= {"arb. u.", "counts", "norm", "norm.", "normalized", "normalised", "relative", "%"}
_DEEPEST_NOISE = 0.1
"""A power further below zero than this fraction of the peak is not a detector's noise."""


def read_csv(path: Path, si: bool, labels: list[str] | None, rescaled: bool) -> Waveform:
    """`labels` stand in for the header. If the waveform is to be `rescaled`, its unit does not matter."""
    name = shorten(path.name)
    text = plain(read_text(path, "waveform file", MAX_WAVEFORM_BYTES))
    if text.count("\n") > MAX_WAVEFORM_ROWS + 1000:
        raise InputError(f"{name} has more than {MAX_WAVEFORM_ROWS:,} rows, which is the limit. Thin it out.")
    rows = read_rows(name, text.split("\n"), labels)
    # Overflow and NaN are reported with their line, by checked_table.
    with np.errstate(all="ignore"):
        times = _times(name, rows, si)
        values, scale = _signal(name, rows, si, rescaled)
        if "phase" in rows.columns:
            values = values * np.exp(1j * _converted(name, rows, "phase", ANGLE))
        table = checked_table(name, times, values, lambda row: f"line {rows.lines[row]}")
    _check_missing_rows(name, times, values, rows.lines)
    return Waveform(table, scale)


def _converted(name: str, rows: Rows, role: str, dimension: Dimension) -> np.ndarray:
    column, numbers = rows.columns[role], rows.numbers[role]
    if not column.unit:
        return numbers
    try:
        symbol = find_unit(column.unit, dimension)
    except UnitError as error:
        raise InputError(f"{name}: the column {show(column.label)} {error}") from None
    if symbol == "MW":  # Instruments write their headers in capitals.
        raise InputError(f"{name}: the column {show(column.label)} is ambiguous. Write mW, or give megawatts in W.")
    if symbol == "dBm":
        return from_dbm(numbers)
    exponent, factor = dimension.units[symbol]
    # 1e6 is exact in binary and 1e-6 is not.
    return (numbers * 10.0**exponent if exponent >= 0 else numbers / 10.0**-exponent) * factor


def _times(name: str, rows: Rows, si: bool) -> np.ndarray:
    column = rows.columns["time"]
    times = _converted(name, rows, "time", TIME)
    if column.unit and not si:
        raise InputError(
            f"{name}: the column {show(column.label)} has a unit, but the run file has none.\n"
            'Give the run file units, or read the numbers as they are with columns = ["time", …].'
        )
    if si and not column.unit:
        warn(f'{name}: the times have no unit, and are read as seconds. To be sure, head them "time (s)".')
    return times


def _signal(name: str, rows: Rows, si: bool, rescaled: bool) -> tuple[np.ndarray, Scale]:
    role, *others = (role for role in SIGNALS if role in rows.columns)
    if others or ("imag" in rows.columns and role != "real"):
        raise InputError(
            f"{name} gives the signal twice, as {role} and as {(others or ['imag'])[0]}.\n"
            'Choose with columns in the run file, as in ["time (us)", "power (mW)", ""].'
        )
    column = rows.columns[role]
    dimension = POWER if role == "power" else RATE
    arbitrary = column.unit.lower() in _ARBITRARY_UNITS

    def read(part: str) -> np.ndarray:
        return rows.numbers[part] if arbitrary else _converted(name, rows, part, dimension)

    values = read(role) + 1j * read("imag") if "imag" in rows.columns else read(role)
    if role == "power":
        values = np.sqrt(_without_negative_noise(name, values, rows.lines))
    if arbitrary or (not si and (role == "power" or column.unit)):
        return values, Scale.RELATIVE
    if si and not column.unit and not rescaled:
        base = dimension.base
        warn(f'{name}: the {role} has no unit, and is read in {base}. To be sure, head it "{role} ({base})".')
    return values, Scale.SQRT_WATT if role == "power" else Scale.ALPHA


def _without_negative_noise(name: str, power: np.ndarray, lines: np.ndarray) -> np.ndarray:
    if not np.isfinite(power).all() or not (power < 0).any():
        return power
    lowest = power.argmin()
    if power[lowest] < -_DEEPEST_NOISE * power.max():
        raise InputError(
            f"{name}, line {lines[lowest]}: the power is negative by over {_DEEPEST_NOISE:.0%} of its peak.\n"
            "Subtract the detector's baseline, or head the column amplitude if it is one."
        )
    warn(
        f"{name}: {np.count_nonzero(power < 0)} negative powers are set to zero; the lowest is "
        f"{power[lowest] / power.max():.2%} of the peak, on line {lines[lowest]}.\n"
        "Positive noise still drives the cavity: zero the dark stretches if that matters."
    )
    return np.maximum(power, 0)


def _check_missing_rows(name: str, times: np.ndarray, values: np.ndarray, lines: np.ndarray) -> None:
    """Only among evenly spaced times can a long step be told from a deliberate one."""
    steps = np.diff(times)
    usual = np.median(steps)
    if len(steps) < 20 or np.mean(np.abs(steps - usual) < 0.1 * usual) < 0.95:
        return
    lit = np.maximum(np.abs(values[1:]), np.abs(values[:-1])) > 0.01 * np.abs(values).max()
    lost = (steps > 3.5 * usual) & lit & (values[1:] != values[:-1])
    suspect = lost if lost.any() else steps > 1.5 * usual
    if not suspect.any():
        return
    row = suspect.argmax()
    gap = f"{name}, line {lines[row + 1]}: a gap of {steps[row] / usual:.3g} usual time steps ends here."
    if lost.any():
        raise InputError(f"{gap} Fill in the missing rows.")
    warn(f"{gap} It is bridged by a straight line.")
