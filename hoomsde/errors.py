"""What hoomsde raises and warns with."""

import inspect
import warnings
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """A user's mistake. The message names the key, the value and the remedy."""


class TooLargeError(InputError):
    """A run that would take too long, or need too much room."""


class StorageError(OSError):
    """A checkpoint or result could not be written. If the run had finished, `result` holds it."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class HoomsdeWarning(UserWarning):
    """A number may mislead. The message gives the cause and the remedy."""


def warn(message: str) -> None:
    """Points at the user's own line, however deep within the package the cause was found."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("hoomsde", "functools"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, HoomsdeWarning, stacklevel=level)


class OfPoints(str):
    """A message that concerns only some of a plan's points."""

    points: tuple[int, ...]

    def __new__(cls, message: str, points: Iterable[int] = ()) -> "OfPoints":
        self = super().__new__(cls, message)
        self.points = tuple(map(int, points))
        return self


class Warnings(list[str]):
    """The warnings of one plan, which its result keeps. `said` are those that were given already, for other plans."""

    def __init__(self, said: "Warnings | None" = None) -> None:
        super().__init__()
        self._said = said

    def add(self, message: str) -> None:
        if message in self:
            return
        self.append(message)
        if self._said is None:
            warn(str(message))
        else:
            self._said.add(message)
