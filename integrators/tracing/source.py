"""A kernel's programs, written as Python functions: for Numba to compile, and for people to read."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from integrators.compiler.blocks import LANES
from integrators.equations.layout import Layout
from integrators.tracing.graph import KNOTS, LEAVES, Program
from integrators.tracing.kernel import Kernel

_LONGEST_EXPRESSION = 80
"""Characters. A longer one gets a line and a name of its own."""
_SUM, _PRODUCT, _ATOM = range(3)
"""How tightly an expression binds."""


class _Function(NamedTuple):
    name: str
    buffers: str
    summary: str
    program: Program


def _functions(kernel: Kernel) -> list[_Function]:
    return [
        _Function("linear_step", "state, flow", "x -> E x + c, if the scheme has an exact linear part.", kernel.flow),
        _Function("kick", "state, constants, signals, tables, noise", "The scheme's formula.", kernel.kick),
        _Function("end_tick", "state, constants, tables, noise, out", "Reads the integrals.", kernel.end_tick),
        _Function("end_sample", "state, constants, tables, out", "Reads all variables.", kernel.end_sample),
    ]


def compiled_source(kernel: Kernel, alone: bool) -> str:
    """What `stepping.loop` lacks. If a trajectory is `alone`, only the first lane is stepped.

    It holds nothing that a user typed: rows go by their numbers.
    """
    decorator = f"on_lanes(lanes={1 if alone else LANES}, inline={not kernel.large})"
    heading = [
        "from integrators.compiler.intrinsics import copy_rows, on_lanes",
        f"from integrators.noise.generator import {'fill_first_lane as fill' if alone else 'fill'}",
        "",
        f"STATE_ROWS = {kernel.buffer_rows}",
        f"STEP_NORMALS = {kernel.step_normals}",
        f"TICK_NORMALS = {kernel.tick_normals}",
        f"copy_state = {decorator}(copy_rows)",
    ]
    functions = [f"@{decorator}\n{_Writer(function, {}).source()}" for function in _functions(kernel)]
    return "\n\n\n".join(["", "\n".join(heading), *functions]) + "\n"


def readable_source(kernel: Kernel) -> str:
    """The same functions with the variables' own names, after the one that works out their constants."""
    names = dict(enumerate(_row_names(kernel.layout)))
    names |= dict(enumerate(["undefined", "alive", "age"], kernel.buffer_rows - 3))
    heading = [
        "# Each row holds a number for every trajectory. A step is linear_step over half of it, kick, and",
        "# linear_step again. A complex variable takes two rows.",
        f"# state: {', '.join(_row_names(kernel.layout))}, then rows for the bookkeeping",
        f"# signals: {', '.join(_row_names(kernel.signals)) or 'none'}",
        f"# noise: {len(kernel.noise_rows)} standard normals and {len(kernel.area_pairs)} Lévy areas in a kick,"
        f" and {kernel.readout_count} normals at the end of a tick",
        "import numpy as np",
    ]
    constants = _Function("set_constants", "given, constants", "Runs once, before the loop.", kernel.constants)
    functions = [_Writer(function, names).source() for function in [constants, *_functions(kernel)]]
    return "\n\n\n".join(["\n".join(heading), *functions]) + "\n"


def _row_names(layout: Layout) -> list[str]:
    """A Python name for each row. The prefix keeps it apart from keywords, buffers and temporaries."""
    names: list[str] = []
    for variable, is_complex in layout.entries:
        plain = re.sub(r"\W", "_", variable, flags=re.ASCII)
        for prefix in ("re", "im") if is_complex else ("re",):
            name = f"{prefix}_{plain}"
            while name in names:
                name += "_"
            names.append(name)
    return names


class _Expression(NamedTuple):
    text: str
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        """The text, in brackets if it binds less tightly than its place needs."""
        return self.text if self.binding >= binding else f"({self.text})"


class _Writer:
    """Writes one function. It finishes and stores one row before the next, so that few values are live at once."""

    def __init__(self, function: _Function, state_names: Mapping[int, str]) -> None:
        self._function = function
        self._nodes = function.program.nodes
        self._state_names = state_names
        self._lines: list[str] = []
        self._temporaries = 0
        self._written: dict[int, _Expression] = {}
        self._uses = Counter(node for _, _, node in function.program.stores)
        for index in range(len(self._nodes)):
            self._uses.update(self._operands(index))

    def source(self) -> str:
        name, buffers, summary, program = self._function
        loads = {node[1:]: index for index, node in enumerate(self._nodes) if node[0] == "load"}
        for buffer, row, result in program.stores:
            if (buffer, row) in loads:  # a later row may still need the old value
                self._write(loads[buffer, row])
            self._write(result)
            self._lines.append(f"{buffer}[{row}] = {self._written[result].text}")
        return "\n    ".join([f"def {name}({buffers}):", f'"""{summary}"""', *self._lines])

    def _operands(self, index: int) -> Sequence[int]:
        operation, *operands = self._nodes[index]
        return () if operation in LEAVES else operands

    def _write(self, wanted: int) -> None:
        """Makes the expression of a node, after those of all that it needs. Chains are too long for recursion."""
        waiting = [wanted]
        while waiting:
            index = waiting.pop()
            if index in self._written:
                continue
            missing = [operand for operand in self._operands(index) if operand not in self._written]
            if missing:
                waiting += [index, *missing]
            elif self._nodes[index][0] in LEAVES:
                self._written[index] = self._leaf(*self._nodes[index])
            else:
                self._written[index] = self._result(index)

    def _leaf(self, kind: str, value: str | float, row: int = 0) -> _Expression:
        if kind == "literal":
            return _Expression(repr(value) if math.isfinite(float(value)) else f"float('{value}')")
        if kind == "parameter":
            return _Expression(f"given[{value!r}]")
        if value == "state":
            return self._named(self._state_names.get(row, f"x{row}"), f"state[{row}]")
        return _Expression(f"{value}[{row}]")

    def _result(self, index: int) -> _Expression:
        operation, *operands = self._nodes[index]
        expression = _applied(operation, [self._written[operand] for operand in operands])
        is_shared = self._uses[index] > 1 and operation != "negative"
        if is_shared or len(expression.text) > _LONGEST_EXPRESSION:
            self._temporaries += 1
            return self._named(f"v{self._temporaries}", expression.text)
        return expression

    def _named(self, name: str, text: str) -> _Expression:
        self._lines.append(f"{name} = {text}")
        return _Expression(name)


def _applied(operation: str, operands: Sequence[_Expression]) -> _Expression:
    """One operation of the graph, in NumPy's words."""
    texts = [operand.text for operand in operands]
    if operation == "add":
        return _sum(*operands)
    if operation == "multiply":
        return _product(operands[0], "*", operands[1])
    if operation == "divide":
        return _product(operands[0], "/", operands[1])
    if operation == "fma":
        return _sum(operands[2], _product(operands[0], "*", operands[1]))
    if operation == "negative":
        return _Expression(f"-{operands[0].within(_ATOM)}")
    if operation == "if_below":
        return _Expression(f"np.where({texts[0]} < {texts[1]}, {texts[2]}, 0.0)")
    if operation == "if_positive":
        return _Expression(f"np.where({texts[0]} > 0.0, {texts[1]}, {texts[2]})")
    if operation in KNOTS:
        return _Expression(f"tables.knot({texts[0]}, {KNOTS.index(operation)})")
    return _Expression(f"np.{operation}({', '.join(texts)})")


def _product(left: _Expression, sign: str, right: _Expression) -> _Expression:
    return _Expression(f"{left.within(_PRODUCT)} {sign} {right.within(_ATOM)}", _PRODUCT)


def _sum(left: _Expression, right: _Expression) -> _Expression:
    term = right.within(_PRODUCT)
    if term.startswith("-"):
        return _Expression(f"{left.text} - {term[1:]}", _SUM)
    return _Expression(f"{left.text} + {term}", _SUM)
