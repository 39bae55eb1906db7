"""Numbers with units. Hz means 2π rad/s. Text is matched against a pattern, never evaluated."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from hoomsde.device.system import Numbers
from hoomsde.limits import MAX_MAGNITUDE
from hoomsde.runfile.messages import refusal, shorten
from hoomsde.runfile.text import plain


class Unit(NamedTuple):
    """factor · 10^exponent base units."""

    exponent: int = 0
    factor: float = 1.0


@dataclass(frozen=True, eq=False)
class Dimension:
    name: str
    base: str
    example: str
    units: dict[str, Unit]


_PREFIXES = {"a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12}


def _prefixed(symbol: str, prefixes: str, factor: float = 1.0) -> dict[str, Unit]:
    return {prefix + symbol: Unit(_PREFIXES[prefix], factor) for prefix in ["", *prefixes]}


def _per(above: dict[str, Unit], below: dict[str, Unit]) -> dict[str, Unit]:
    return {
        f"{top}/{bottom}": Unit(unit.exponent - divisor.exponent, unit.factor)
        for top, unit in above.items()
        for bottom, divisor in below.items()
    }


_SECONDS = _prefixed("s", "munpf")
_HERTZ = _prefixed("Hz", "mkMGT", math.tau)
_RADIANS = _prefixed("rad", "kMG") | {"1": Unit(), "": Unit()}
_SQUARE_SECONDS = {f"{symbol}^2": Unit(2 * unit.exponent) for symbol, unit in _SECONDS.items()}
_DEGREE = Unit(0, math.pi / 180)

RATE = Dimension("a rate", "rad/s", "78 MHz", _HERTZ | _per(_RADIANS, _SECONDS) | {"s^-1": Unit()})
_SPELT_SECONDS = {
    f"{prefix}second{plural}": Unit(-3 * k)
    for k, prefix in enumerate(["", "milli", "micro", "nano", "pico"])
    for plural in ("", "s")
}
TIME = Dimension("a time", "s", "20 us", _SECONDS | _prefixed("sec", "mun") | _SPELT_SECONDS)
CHIRP = Dimension("a rate per time", "rad/s^2", "2 MHz/us", _per(_HERTZ, _SECONDS) | _per(_RADIANS, _SQUARE_SECONDS))
POWER = Dimension("a power", "W", "1.4 mW", _prefixed("W", "munpfakM") | {"dBm": Unit()})
ENERGY = Dimension("an energy", "J", "2 pJ", _prefixed("J", "munpfa"))
TEMPERATURE = Dimension("a temperature", "K", "65 mK", _prefixed("K", "mun"))
LENGTH = Dimension("a length", "m", "775 nm", _prefixed("m", "mun") | {"cm": Unit(-2)})
MASS = Dimension(
    "a mass", "kg", "40 ng", {f"{prefix}g": Unit(_PREFIXES[prefix] - 3) for prefix in ["k", "", *"munpfa"]}
)
ANGLE = Dimension(
    "an angle",
    "rad",
    "45 deg",
    _prefixed("rad", "m") | dict.fromkeys(["deg", "degree", "degrees", "°"], _DEGREE) | {"pi": Unit(0, math.pi)},
)
NUMBER = Dimension("a plain number", "", "0.5", {})
_DIMENSIONS = (RATE, TIME, CHIRP, POWER, ENERGY, TEMPERATURE, LENGTH, MASS, ANGLE)

_SYMBOLS = str.maketrans({"µ": "u", "μ": "u", "Μ": "u", "π": "pi", "\u212a": "K", "º": "°"})
_SYMBOLS |= str.maketrans(dict.fromkeys("×·⋅∙∗", "*"))
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_QUANTITY = re.compile(
    r"""(?P<sign>[-+]?) \s*
    (?P<turn> \(? 2 \s* [*x]? \s* pi \)? \s* [*x]? \s* (?P<inner_sign>[-+]?) )?
    (?P<digits> \d+\.?\d* | \.\d+ )
    (?: (?: e | \s* [*x] \s* 10\^ ) (?P<exponent>[-+]?\d{1,4}) )?
    \s* (?P<unit> (?: [^\d\s.,+-] | (?<=\s)1/ ) .* )?""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_GROUPING = r"(?<=\d)[ '_](?=\d{3}\b|\d{3}_)"
_LONGEST = 100


class Quantity(NamedTuple):
    value: float
    """In the base unit."""
    unit: str
    """As it is spelt in the dimension's table; empty for a bare number."""


class UnitError(ValueError):
    """The end of a sentence that begins with the key and its value."""


def _simplify(text: str) -> str:
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda m: "^" + m[0].translate(_SUPERSCRIPTS), plain(text))
    return text.translate(_SYMBOLS).strip()


def _match_symbol(written: str, dimension: Dimension) -> str | None:
    """Letter case is free, except that m (milli) is never M (mega)."""
    if written in dimension.units:
        return written
    for symbol in dimension.units:
        prefixed = 1 < len(symbol) < 10 and symbol[0] in "mM"
        if symbol.lower() == written.lower() and (not prefixed or symbol[0] == written[0]):
            return symbol
    return None


def find_unit(written: str, dimension: Dimension) -> str:
    """The unit's proper spelling."""
    written = "".join(_simplify(written).split())
    symbol = _match_symbol(written, dimension)
    if symbol and symbol.startswith("mHz") and not written.startswith("mHz"):
        raise UnitError("is ambiguous. Write MHz for megahertz, or mHz for millihertz.")
    if symbol:
        return symbol
    example = f'as in "{dimension.example}"' if dimension.units else f"as in {dimension.example}"
    for other in _DIMENSIONS:
        if _match_symbol(written, other):
            raise UnitError(f"is {other.name}. Give {dimension.name}, {example}.")
    if not dimension.units:
        raise UnitError(f"must be {dimension.name}, {example}.")
    known = ", ".join([symbol for symbol in dimension.units if "/" not in symbol][:7])
    choices = f" ({known}, …)" if known else ""
    raise UnitError(f"has the unknown unit {shorten(written)}. Give {dimension.name}{choices}, {example}.")


def from_dbm(level: Numbers) -> Numbers:
    return 10 ** (level / 10 - 3)


def in_base_unit(numbers: Any, symbol: str, dimension: Dimension) -> Any:
    if symbol == "dBm":
        return from_dbm(numbers)
    exponent, factor = dimension.units[symbol]
    # 1e6 is exact in binary and 1e-6 is not.
    return (numbers * 10.0**exponent if exponent >= 0 else numbers / 10.0**-exponent) * factor


def _advice_on_comma(text: str) -> str:
    as_fraction = f'"{shorten(text.replace(",", "."))}"'
    if not re.search(r"(?<![\d,.])[1-9]\d{0,2}(,\d{3})+(?![\d,])", text):
        return f"has a comma. Write {as_fraction}, with a decimal point; several values go in a list, as in [1, 2]."
    whole = f'"{shorten(text.replace(",", ""))}"'
    doubtful = text.count(",") == 1 and "." not in text
    return f"has a comma. Write {whole}" + (f", or {as_fraction} if it marks a fraction." if doubtful else ".")


def _advice_on_prefix(number: str, prefix: str, dimension: Dimension) -> str:
    """For "10k" and the like."""
    symbol = prefix + ("Hz" if dimension is RATE else dimension.base)
    bare = f"{float(number) * 10.0 ** _PREFIXES[prefix]:.12g}"
    if symbol in dimension.units:
        return f'has a prefix but no unit. Write "{number} {symbol}", or {bare} in a run file without units.'
    return f"has a prefix, which is not read. Write {bare}."


@lru_cache(maxsize=4096)
def _parse(text: str, dimension: Dimension) -> Quantity:
    match = _QUANTITY.fullmatch(_simplify(text)) if len(text) <= _LONGEST else None
    if not match:
        if re.search(r"\d,\d", text):
            raise UnitError(_advice_on_comma(text))
        if re.search(_GROUPING, text := _simplify(text[:_LONGEST])):
            raise UnitError(f'has a thousands separator. Write "{shorten(re.sub(_GROUPING, "", text))}".')
        raise UnitError(f'is not {dimension.name}. Write it like "{dimension.example}"; formulas are not read.')
    prefix = "k" if match["unit"] == "K" else match["unit"]
    if prefix in _PREFIXES and not match["exponent"] and not _match_symbol(match["unit"], dimension):
        raise UnitError(_advice_on_prefix(match["sign"] + match["digits"], prefix, dimension))
    symbol = find_unit(match["unit"], dimension) if match["unit"] else ""
    unit = dimension.units.get(symbol, Unit())
    sign = -1 if (match["sign"] == "-") != (match["inner_sign"] == "-") else 1
    # Shifting the decimal exponent makes "0.2 ms" and "200 us" the very same number.
    number = sign * float(f"{match['digits']}e{int(match['exponent'] or 0) + unit.exponent}")
    if match["turn"] and dimension not in (RATE, CHIRP, ANGLE) and symbol:
        raise UnitError(f"has a factor 2π, which does not belong to {dimension.name}. Leave it out.")
    if symbol == "dBm":
        return Quantity(from_dbm(min(number, 1000)), symbol)
    # "2π × 78 MHz" is how physicists write the angular rate that "78 MHz" stands for.
    turn = math.tau if match["turn"] and "Hz" not in symbol else 1.0
    return Quantity(number * unit.factor * turn, symbol)


def time_in_words(time: float, si: bool) -> str:
    """Such as "120 ns", which a run file accepts."""
    if not si:
        return f"{time:.3g}"
    symbol = next((s for s in ("s", "ms", "us", "ns") if abs(time) >= 0.9995 * 10.0 ** _SECONDS[s].exponent), "ps")
    return f"{time / 10.0 ** _SECONDS[symbol].exponent:.3g} {symbol}" if time else "0 s"


def quantity(key: str, value: object, dimension: Dimension) -> Quantity:
    """A finite number, or text that holds one, with or without a unit."""
    if isinstance(value, str):
        try:
            number, unit = _parse(value, dimension)
        except UnitError as error:
            raise refusal(key, value, str(error)) from None
    elif isinstance(value, int | float) and not isinstance(value, bool):
        number, unit = value, ""
    else:
        raise refusal(key, value, f"is not {dimension.name}. Give one value, such as {dimension.example}.")
    if not abs(number) <= MAX_MAGNITUDE:
        raise refusal(key, value, f"is not finite or too large. Give a number below {MAX_MAGNITUDE:g}.")
    if 0 < abs(number) < 1 / MAX_MAGNITUDE:
        raise refusal(key, value, f"is too small. Give 0, or a number above {1 / MAX_MAGNITUDE:g}.")
    return Quantity(float(number), unit)
