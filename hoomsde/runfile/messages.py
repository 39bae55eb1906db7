"""The parts that error messages share."""

import difflib
import json
from collections.abc import Iterable

from hoomsde.errors import InputError

_LONGEST = 60


def show(value: object) -> str:
    """A value as a run file spells it, on one short line."""
    try:
        text = json.dumps(value, ensure_ascii=False, default=lambda item: f"<{type(item).__name__}>")
    except (TypeError, ValueError, RecursionError):
        text = f"<{type(value).__name__}>"
    return shorten(text)


def shorten(text: str, longest: int = _LONGEST) -> str:
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[-longest // 2 :]}"
    return "".join(character if character.isprintable() else " " for character in text)


def refusal(key: str, value: object, problem: str) -> InputError:
    return InputError(f"{key} = {show(value)} {problem}")


def suggest(word: str, choices: Iterable[str]) -> str:
    """The nearest choice, or else all of them."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word[:_LONGEST].lower(), by_lower, n=1)
    return f"Did you mean {by_lower[close[0]]}?" if close else f"Choose from {', '.join(by_lower.values())}."
