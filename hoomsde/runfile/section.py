"""Typed, checked access to one table."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from hoomsde.errors import InputError
from hoomsde.runfile.messages import refusal, show, suggest
from hoomsde.runfile.schema import COUNT, SHAPES, Tables, dimension_of, fold
from hoomsde.runfile.units import ANGLE, LENGTH, NUMBER, RATE, Dimension, quantity
from hoomsde.runfile.varied import Varied, at_point


class UnitSystem:
    """Laboratory units or bare ones. One key decides, and every other must follow it."""

    def __init__(self, key: str, value: object) -> None:
        value = at_point(value, 0)
        self.anchor = f"{key} = {show(value)}"
        self.si = bool(quantity(key, value, LENGTH if key.endswith("wavelength") else RATE).unit)

    def convert(self, key: str, value: object, dimension: Dimension) -> float:
        number, unit = quantity(key, value, dimension)
        if dimension in (NUMBER, ANGLE) or bool(unit) == self.si or number == 0:
            return number
        anchor = self.anchor
        if self.si:
            raise refusal(key, value, f'has no unit, but {anchor} has. Add one, as in "{dimension.example}".')
        raise refusal(key, value, f"has a unit, but {anchor} has none. Give all rates and times units, or none.")


class Section:
    """The table `values` of the given kind. Messages call it `name`, such as "drive.1".

    The number of a key that is `Varied` is an array over the points.
    """

    def __init__(self, kind: str, values: Tables, units: UnitSystem, name: str | None = None) -> None:
        self.kind, self.values, self.units, self.name = kind, values, units, name or kind

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def refuse(self, key: str, problem: str, where: Any = True) -> InputError:
        """Of a varied key, it names the value at the first point `where` the problem is."""
        return refusal(f"{self.name}.{key}", at_point(self.values[key], int(np.argmax(where))), problem)

    def quote(self, key: str) -> str:
        return f"{self.name}.{key} = {show(at_point(self.values[key], 0))}"

    def require_si(self, key: str, instead: str) -> None:
        if not self.units.si:
            problem = f"needs laboratory units, but {self.units.anchor} has none."
            raise self.refuse(key, f"{problem} Give {instead} instead, or give all rates and times units.")

    def require(self, *keys: str) -> str:
        """The one of these alternatives that is given."""
        key = self.one_of(*keys)
        if key is None:
            others = f", or {' or '.join(keys[1:])}" if keys[1:] else ""
            raise InputError(f"{self.name}.{keys[0]} is missing. Give it{others}.")
        return key

    def one_of(self, *keys: str) -> str | None:
        given = [key for key in keys if key in self.values]
        if len(given) > 1:
            raise self.refuse(given[0], f"and {self.quote(given[1])} set the same thing. Keep one.")
        return given[0] if given else None

    def _convert(self, key: str, value: object) -> Any:
        if isinstance(value, Varied):
            return value.converted(lambda each: self._convert(key, each))
        return self.units.convert(f"{self.name}.{key}", value, dimension_of(self.kind, key) or NUMBER)

    def number(self, key: str, default: float | None = None) -> float:
        """In base units. Without a default, the key must be given."""
        if key not in self.values and default is not None:
            return default
        return self._convert(key, self.values[self.require(key)])

    def positive(self, key: str, default: float | None = None) -> float:
        number = self.number(key, default)
        if np.any(number <= 0):
            raise self.refuse(key, "must be above zero.", number <= 0)
        return number

    def non_negative(self, key: str, default: float | None = None) -> float:
        number = self.number(key, default)
        if np.any(number < 0):
            raise self.refuse(key, "is negative. Give zero or more.", number < 0)
        return number

    def fraction(self, key: str, meaning: str) -> float:
        """1 where left out."""
        number = self.number(key, 1.0)
        outside = (number <= 0) | (number > 1)
        if np.any(outside):
            raise self.refuse(key, f"is out of range. It is {meaning}: above 0, and at most 1.", outside)
        return number

    def mode_name(self, key: str, names: Sequence[str], written: object = None) -> str:
        """The one of `names` that the key gives, or that `written`, a part of it, does. Left out, the first."""
        if key not in self.values:
            return names[0]
        written = self.values[key] if written is None else written
        if found := find_name(written, names):
            return found
        raise self.refuse(key, f"names {show(written)}, which is not there. {suggest(str(written), names)}")

    def complex_number(self, key: str) -> complex:
        """A number or [re, im]; zero where left out."""
        value = self.values.get(key, 0)
        if not isinstance(value, list):
            return self._convert(key, value) + 0j
        if len(value) != 2:
            raise self.refuse(key, "must be one number, or two as [re, im].")
        return complex(self._convert(key, value[0]), self._convert(key, value[1]))

    def items(self, key: str) -> list[Any]:
        """A list, or one value that stands for a list of one."""
        value = self.values.get(key, [])
        return value if isinstance(value, list) else [value]

    def numbers(self, key: str) -> tuple[float, ...]:
        return tuple(self._convert(key, item) for item in self.items(key))

    def count(self, key: str, least: int, most: int) -> int:
        value = self.values[self.require(key)]
        if isinstance(value, str) and re.fullmatch(r"\s*[0-9]{1,30}\s*", value):
            value = int(value.strip())
        if type(value) is not int:
            number = quantity(f"{self.name}.{key}", value, COUNT).value
            if not number.is_integer():
                raise self.refuse(key, "must be a whole number.")
            value = int(number)
        if not least <= value <= most:
            raise self.refuse(key, f"is out of range. Give a whole number from {least} to {most:,}.")
        return value

    def flag(self, key: str) -> bool:
        value = self.values.get(key, False)
        word = fold(value) if isinstance(value, str) else None
        if not isinstance(value, bool) and word not in ("true", "false"):
            raise self.refuse(key, "must be true or false.")
        return value is True or word == "true"

    def choice(self, key: str, choices: Collection[str]) -> str:
        """The first choice is the default."""
        if key not in self.values:
            return next(iter(choices))
        return choose(f"{self.name}.{key}", self.values[key], choices)

    def shape(self) -> str:
        """The shape, once no key of another shape is found here."""
        shapes = SHAPES[self.kind]
        shape = self.choice("shape", shapes)
        if "shape" not in self and "function" in self:
            shape = "function"
        elif "shape" not in self and any(key in self for key in ("file", "times", "values")):
            shape = "table"
        for other, keys in shapes.items():
            for key in keys:
                if key in self.values and key not in shapes[shape]:
                    raise self.refuse(key, f'does not apply to shape "{shape}". Remove it, or set shape = "{other}".')
        return shape

    def window(self, start: float, stop: float) -> None:
        if stop <= start:
            begin = self.quote("start") if "start" in self else f"the start, {start:g}"
            end = self.quote("stop") if "stop" in self else f"{self.name}.stop, {stop:g},"
            raise InputError(f"{end} must be later than {begin}.")


def find_name(written: object, names: Collection[str]) -> str | None:
    """Letter case is free wherever that leaves no doubt."""
    text = str(written).strip()
    alike = [name for name in names if name.lower() == text.lower()]
    return text if text in names else alike[0] if len(alike) == 1 else None


def choose(key: str, value: object, choices: Collection[str]) -> str:
    word = fold(value) if isinstance(value, str) else ""
    for choice in choices:
        if word == choice.lower().replace("-", "_"):
            return choice
    raise refusal(key, value, f"is not known. {suggest(word, choices)}")
