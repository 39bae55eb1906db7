"""The user's own equations in place of a device, and the form in which a result keeps them."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair

from hoomsde.device.drives.function import Function
from hoomsde.errors import InputError
from hoomsde.runfile.listed_starts import in_words, listed, read_starts
from hoomsde.runfile.messages import refusal, shorten
from hoomsde.runfile.schema import Tables, canonical, copied
from hoomsde.runfile.setups import Setup, build_setup
from hoomsde.runfile.sources import Sources
from hoomsde.runfile.stored_functions import Sampled, StoredFunction
from hoomsde.runfile.varied import Varied
from integrators import SDE, SDEError
from integrators.equations.numeric import FUNCTIONS
from integrators.equations.problem import by_name

_HEADS = (sp.Add, sp.Mul, sp.Pow, *FUNCTIONS, sp.Max, sp.Min, sp.sign, sp.Heaviside, sp.Piecewise, ExprCondPair)
_CONDITIONS = (sp.Lt, sp.Le, sp.Gt, sp.Ge, sp.Eq, sp.Ne, sp.And, sp.Or, sp.Not)
_BY_NAME = {head.__name__: head for head in (*_HEADS, *_CONDITIONS)}
_ASSUMPTIONS = ("real", "nonnegative", "positive", "nonpositive", "negative", "integer", "even", "odd", "imaginary")


@dataclass(frozen=True, eq=False)
class OwnEquations:
    sde: SDE
    initial: dict[str, Any]
    about: dict[str, Any] | None
    modes: tuple[str, ...] | None
    """The states that are quantum modes in symmetric order, where the user has said."""
    functions: dict[str, Callable[..., Any]] = field(default_factory=dict)
    numbers: dict[str, Any] = field(default_factory=dict)

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(x.name for x in self.sde.integrals if not x.is_real)

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(x.name for x in self.sde.states)

    @property
    def stored_functions(self) -> list[StoredFunction]:
        """The functions that are only a result's samples."""
        return [
            StoredFunction(f"The coefficient {name}", (function.times[0], function.times[-1]))
            for name, function in self.functions.items()
            if isinstance(function, Sampled)
        ]

    def with_values(self, table: Tables) -> "OwnEquations":
        """With the numbers of a [values] table."""
        starts = (value for value in self.initial.values() if isinstance(value, sp.Expr))
        known = {x.name for x in self.sde.coefficients}.union(*({x.name for x in e.free_symbols} for e in starts))
        numbers = {}
        for name, value in table.items():
            if name not in known and self.numbers and name not in self.numbers:
                raise InputError(
                    f"values.{shorten(name)} is not in the equations. They have {', '.join(sorted(known))}."
                )
            read = partial(_read_value, name)
            numbers[name] = value.converted(read) if isinstance(value, Varied) else read(value)
        functions = {name: function for name, function in self.functions.items() if name not in numbers}
        return replace(self, numbers=numbers, functions=functions)

    def sample_functions(self, times: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        used = {x.name for x in self.sde.coefficients}
        samples = {
            name: Function(f, f"The function for {name}")(times) for name, f in self.functions.items() if name in used
        }
        return {name: (times, values if values.imag.any() else values.real.copy()) for name, values in samples.items()}

    def tables(self) -> Tables:
        """[values], [initial] and [about], as text for the record."""
        real = {x.name for x in self.sde.coefficients if x.is_real}
        used = [x.name for x in self.sde.coefficients if x.name in self.numbers]
        values = {
            name: str(self.numbers[name].real if name in real else np.complex128(self.numbers[name])) for name in used
        }
        arrays = {name: in_words(starts) for name, starts in listed(self.initial).items()}
        texts = {"initial": self.initial | arrays, "about": self.about or {}}
        return {"values": values} | {key: {name: str(x) for name, x in table.items()} for key, table in texts.items()}

    def __str__(self) -> str:
        real = [symbol.name for symbol in (*self.sde.variables, *self.sde.noises) if symbol.is_real]
        return "\n".join(
            [*(f"d{x} = {side}" for x, side in self.sde.sides.items()), f"real: {', '.join(real) or 'none'}"]
        )

    def to_json(self) -> str:
        """As trees of known operations, which are rebuilt without evaluating any text."""
        sde, used = self.sde, {x.name for x in self.sde.coefficients}
        parts = {
            key: [[_tree(x), _tree(y)] for x, y in getattr(sde, key).items()]
            for key in ("sides", "carriers", "readings")
        }
        tables = {"initial": self.initial, "about": self.about or {}}
        tables["others"] = {name: value for name, value in self.numbers.items() if name not in used}
        trees = {key: {name: _tree(value) for name, value in table.items()} for key, table in tables.items()}
        counts = {"noises": list(map(_tree, sde.noises)), "states": len(sde.states), "modes": self.modes}
        return json.dumps(parts | trees | counts)

    @staticmethod
    def from_json(text: str, samples: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> "OwnEquations":
        """Straight lines through `samples` stand in for the functions of time."""
        try:
            stored = json.loads(text)
            sides, carriers, readings = (
                [(_rebuilt(x), _rebuilt(y)) for x, y in stored[key]] for key in ("sides", "carriers", "readings")
            )
            count, noises = stored["states"], list(map(_rebuilt, stored["noises"]))
            sde = SDE(
                dict(sides[:count]),
                noises,
                integrals=dict(sides[count:]),
                carriers=dict(carriers),
                readings=dict(readings),
            )
            initial, about, others = (
                {name: _rebuilt(tree) for name, tree in stored[key].items()} for key in ("initial", "about", "others")
            )
            modes = None if stored["modes"] is None else tuple(stored["modes"])
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            raise InputError(f"The equations stored in the result are damaged ({error!r:.80}). Run it again.") from None
        functions = {name: Sampled(*pair) for name, pair in samples.items() if name != "t"}
        for name in initial.keys() - listed(initial).keys():
            start = initial[name]
            initial[name] = start.xreplace({x: others[x.name] for x in start.free_symbols if x.name in others})
        return OwnEquations(sde, initial, about or None, modes, dict(functions))


def _read_value(name: str, value: Any) -> complex:
    try:
        return complex(*value) if isinstance(value, list) else complex(value)
    except (TypeError, ValueError):
        raise refusal(f"values.{name}", value, "must be a finite number or a function of time.") from None


def _tree(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.ndim:
        return ["Array", value.real.tolist(), value.imag.tolist() if np.iscomplexobj(value) else []]
    value = sp.sympify(value, strict=True)
    if value in (sp.true, sp.false) and not value.is_number:
        return bool(value)
    if value.is_Symbol:
        return {"name": value.name} | {key: True for key in _ASSUMPTIONS if value.assumptions0.get(key)}
    if value.is_Rational:
        return ["Rational", value.p, value.q]
    if value.is_number:
        return ["Number", complex(value).real, complex(value).imag]
    return [value.func.__name__, *map(_tree, value.args)]


def _rebuilt(tree: Any) -> Any:
    if isinstance(tree, bool):
        return sp.true if tree else sp.false
    if isinstance(tree, dict):
        return sp.Symbol(str(tree["name"]), **{key: True for key in _ASSUMPTIONS if key in tree})
    head, *parts = tree
    if head == "Array":
        real, imaginary = (np.array(part, float) for part in parts)
        return real + 1j * imaginary if len(imaginary) else real
    if head == "Rational":
        return sp.Rational(*map(int, parts))
    if head == "Number":
        return sp.sympify(complex(*map(float, parts)) if parts[1] else float(parts[0]))
    lazily = {"evaluate": False} if head in ("re", "im", "Abs", "Pow") else {}
    return _BY_NAME[head](*map(_rebuilt, parts), **lazily)


def custom(
    sde: SDE,
    values: Mapping[Any, Any],
    initial: Mapping[Any, Any],
    *,
    run: Mapping[str, Any],
    output: Mapping[str, Any] | None = None,
    about: Mapping[Any, Any] | None = None,
    modes: Any = None,
    model: Mapping[str, Any] | None = None,
    twin: Mapping[str, Any] | None = None,
) -> Setup:
    """A setup from any SDE, in units of the user's choice.

    `values` gives each coefficient as a number or as a function of time; a sweep calls it "values.NAME". `initial`
    gives each state as a number, as an array with one for each trajectory, or as an expression in which each noise
    stands for a normal with E|z|² = 1. `modes` lists the states that are quantum modes in symmetric order, whose
    occupation is E|z|² − ½. `about` says where to linearise. `run`, `output`, `model` and `twin` take the keys of a
    run file.
    """
    if not isinstance(sde, SDE):
        raise InputError(f"The equations must be a hoomsde.SDE, not {type(sde).__name__}.")
    given = by_name(values)
    for name in (*sde.layout.names, *(name for name, value in given.items() if callable(value))):
        if "/" in name or name.endswith("_stderr") or name == ".":
            raise InputError(f"A result cannot store a symbol named {name!r}. Avoid / and the ending _stderr.")
    if modes is not None:
        modes = tuple(map(str, modes))
        for name in set(modes) - {x.name for x in sde.states if not x.is_real}:
            raise InputError(f"modes lists {name}, which is no complex state of the equations. Remove it.")
    functions = {name: value for name, value in given.items() if callable(value)}
    numbers = {name: _number(name, value) for name, value in given.items() if name not in functions}
    starts = read_starts(sde, by_name(initial))
    equations = OwnEquations(sde, starts, None if about is None else by_name(about), modes, functions)
    tables = canonical({"values": numbers, "model": model, "twin": twin, "run": run, "output": output})
    return build_setup(copied(tables), Sources(Path.cwd()), equations)


def _number(name: str, value: Any) -> complex:
    if np.size(value) != 1:
        raise InputError(f'The coefficient {name} is an array. Give a number, and sweep over "values.{name}".')
    try:
        return complex(None if isinstance(value, str) else np.ravel(value)[0])  # type: ignore[arg-type]
    except TypeError:
        raise SDEError(f"{name} must be a finite number or a function of time, not {value!r}") from None
