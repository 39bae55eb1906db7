"""Finding the header and the numbers in a file that an oscilloscope or a spreadsheet saved."""

import csv
import re
from array import array
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hoomsde.errors import InputError, warn
from hoomsde.runfile.csv_header import Column, is_header, read_label, with_units
from hoomsde.runfile.messages import shorten, show

_LONGEST_PREAMBLE = 1000
_LONGEST_LINE = 2000
_MOST_COLUMNS = 256
_NUMBER = re.compile(r"[-+]?(\d++([.,]\d++|\.)?|[.,]\d++)([eE][-+]?\d++)?")
_GAP = re.compile(r"\s*(nan\b|#(n/a|nv\b|value!|ref!|num!|div/0!)|$)", re.IGNORECASE)
"""What programs and spreadsheets write for a missing number."""
_COLUMNS_REMEDY = 'Name them in the run file, as in columns = ["time (s)", "power (V)"].'


class Rows(NamedTuple):
    columns: dict[str, Column]
    numbers: dict[str, np.ndarray]
    """Both by role."""
    lines: np.ndarray
    """The line of the file, from 1, that each row is on."""


def read_rows(name: str, lines: list[str], labels: list[str] | None) -> Rows:
    """`labels` stand in for the file's own header."""
    columns, first = _find_header(name, lines, labels)
    places: dict[str, int] = {}
    for place, column in enumerate(columns):
        if column.role in places:
            both = f"{show(columns[places[column.role]].label)} and {show(column.label)}"
            raise InputError(f'{name} has two {column.role} columns, {both}.\n{_COLUMNS_REMEDY} "" skips one.')
        if column.role:
            places[column.role] = place
        elif column.label and labels is None:
            warn(f"{name}: the column {show(column.label)} is ignored. To use it, name it under columns.")
    width = len(columns) if labels is None else max(len(columns), len(_split(lines[first])))
    numbers, line_numbers = _read_numbers(name, lines, first, places, width)
    by_role = dict(zip(places, numbers.reshape(-1, len(places)).T, strict=True))
    return Rows({role: columns[place] for role, place in places.items()}, by_role, line_numbers)


def _delimiter(line: str) -> str | None:
    """None stands for any run of spaces."""
    for delimiter in ";|":
        if delimiter in line:
            return delimiter
    if "\t" in line.strip() and ",\t" not in line:
        return "\t"
    words = line.split()
    spaced_numbers = len(words) > 1 and all(_NUMBER.fullmatch(word) for word in words)
    return "," if "," in line and not spaced_numbers else None


def _split(line: str) -> list[str]:
    line = line[:_LONGEST_LINE]
    if delimiter := _delimiter(line):
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = re.findall(r"[^\s(\[]++(?:\s*+[(\[][^)\]]*+[)\]])?", line.lstrip("#% "))
    return [cell.strip() for cell in cells[:_MOST_COLUMNS]]


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%")) and not _GAP.match(line)


def _find_header(name: str, lines: list[str], labels: list[str] | None) -> tuple[list[Column], int]:
    """The columns, and the index of the first line of numbers."""
    columns = [read_label(label) for label in labels or ()]
    if labels is not None and not is_header(columns):
        raise InputError(f"columns = {show(labels)} lacks a time, or a power or amplitude.\n{_COLUMNS_REMEDY}")
    above: list[Column] = []
    for index, line in enumerate(lines[:_LONGEST_PREAMBLE]):
        cells = _split(line)
        numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
        if any(numeric):
            time = next((place for place, column in enumerate(columns) if column.role == "time"), len(cells))
            if time < len(cells) and (numeric[time] or _GAP.match(cells[time])) and not _is_comment(line):
                return columns, index
        elif labels is None and any(cells):
            here = [read_label(cell) for cell in cells]
            completed = with_units(above, cells)
            if completed is not above and is_header(completed):
                columns = completed
            elif is_header(here):
                columns = here
            above = here
    if columns:
        raise InputError(f"{name} has no rows of numbers below its header. Check the file.")
    raise InputError(f"{name} has no header that names a time, and a power or amplitude.\n{_COLUMNS_REMEDY}")


def _cells(lines: list[str], first: int) -> Iterator[tuple[int, list[str]]]:
    delimiter = _delimiter(lines[first])
    for index in range(first, len(lines)):
        line = lines[index]
        if '"' in line:
            yield index, next(csv.reader([line[:_LONGEST_LINE]], delimiter=delimiter or " ", skipinitialspace=True))
        else:
            yield index, line.split(delimiter, _MOST_COLUMNS)


def _read_numbers(
    name: str, lines: list[str], first: int, places: dict[str, int], width: int
) -> tuple[np.ndarray, np.ndarray]:
    numbers, line_numbers = array("d"), array("q")
    wanted = list(places.values())
    footer: int | None = None
    comma_line = point_line = 0

    def refusal(index: int, problem: str) -> InputError:
        return InputError(f"{name}, line {index + 1}: {shorten(lines[index].strip())}\n{problem}")

    for index, cells in _cells(lines, first):
        try:
            text = "\n".join([cells[place] for place in wanted])
            row = [float(cell) for cell in text.replace(",", ".").split("\n")]
        except (ValueError, IndexError):
            if _is_comment(lines[index]) or not "".join(cells).strip():
                continue
            if re.match(r"\s*[^\W\d_]", cells[0]) and not _has_time(cells, places["time"]):
                footer = index if footer is None else footer
                continue
            raise refusal(index, _fault(cells, places)) from None
        if footer is not None:
            raise refusal(footer, "There is text, or a gap, among the numbers. Remove the line, or fill it in.")
        if len(cells) > width and "".join(cells[width:]).strip():
            raise refusal(index, f"This is more than {width} columns. With decimal commas, separate by semicolons.")
        comma_line = comma_line or ("," in text) * (index + 1)
        point_line = point_line or ("." in text) * (index + 1)
        numbers.extend(row)
        line_numbers.append(index + 1)
    if comma_line and point_line:
        problem = f"Line {point_line} has a decimal point, so this comma is unclear. Use one mark throughout."
        raise refusal(comma_line - 1, problem)
    if footer is not None:
        warn(f"{name}: the text from line {footer + 1} on is ignored.")
    return np.array(numbers), np.array(line_numbers)


def _has_time(cells: list[str], place: int) -> bool:
    return place < len(cells) and bool(_NUMBER.fullmatch(cells[place].strip()))


def _fault(cells: list[str], places: dict[str, int]) -> str:
    for role, place in places.items():
        cell = cells[place].strip() if place < len(cells) else ""
        if _GAP.match(cell):
            return f"There is a gap: the {role} is missing. Fill it in, or remove the row."
        if not _NUMBER.fullmatch(cell):
            break
    return f"The {role} {show(cell)} is not a plain number. Units belong in the header, and gaps must be filled."
