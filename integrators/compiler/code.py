"""Loops, integers and arrays for a function that is written straight in LLVM, which takes no Numba and little time.

Python runs once, to write the function: `with code.loop(...)` and `with code.when(...)` stand for `for` and `if`.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

from integrators.compiler.blocks import LANES
from integrators.compiler.emission import ADDRESS, WORD, Rows

ENTRY = "entry_point"
Kinds = tuple[tuple[str, int], ...]
"""The dtype and the number of axes of each argument; a number has none."""
_PROTOTYPE = ir.FunctionType(ir.VoidType(), [WORD.as_pointer()] * 3)


def word(number: "Integer | int") -> Any:
    return number.value if isinstance(number, Integer) else WORD(number)


def _operator(instruction: str) -> Callable[["Integer", "Integer | int"], "Integer"]:
    return lambda a, b: Integer(a.builder, getattr(a.builder, instruction)(a.value, word(b)))


def _comparison(sign: str) -> Callable[["Integer", "Integer | int"], "Integer"]:
    return lambda a, b: Integer(a.builder, a.builder.zext(a.builder.icmp_signed(sign, a.value, word(b)), WORD))


class Integer:
    """Division is for those that are not negative. A comparison gives 1 or 0."""

    def __init__(self, builder: ir.IRBuilder, value: Any) -> None:
        self.builder, self._value = builder, value

    @property
    def value(self) -> Any:
        return self._value

    __add__ = __radd__ = _operator("add")
    __mul__ = __rmul__ = _operator("mul")
    __sub__, __floordiv__, __mod__ = _operator("sub"), _operator("udiv"), _operator("urem")
    __lt__, __gt__, __ge__ = _comparison("<"), _comparison(">"), _comparison(">=")

    def __bool__(self) -> bool:
        raise NotImplementedError("its value is known only when the code runs: use `Code.when`")

    def at_most(self, limit: "Integer | int") -> "Integer":
        below = self.builder.icmp_signed("<", self.value, word(limit))
        return Integer(self.builder, self.builder.select(below, self.value, word(limit)))


class Variable(Integer):
    """An integer in memory, which is read each time that it is used."""

    @property
    def value(self) -> Any:
        return self.builder.load(self._value)

    def set(self, number: Integer | int) -> None:
        self.builder.store(word(number), self._value)


class Array:
    """Eight-byte numbers in C's order. Nothing checks its bounds."""

    def __init__(self, address: Integer, shape: Sequence[Any]) -> None:
        self.address, self.shape = address, tuple(shape)

    def __getitem__(self, index: Integer | int) -> "Array":
        return Array(self.after(index).address, self.shape[1:])

    def after(self, count: Integer | int) -> "Array":
        """What is left without the first `count`. The length stays as it was."""
        return Array(self.address + count * math.prod(self.shape[1:], start=8), self.shape)

    def nearest(self, index: Integer) -> "Array":
        """Along an axis of length one, that entry stands for all."""
        return self[index.at_most(self.shape[0] - 1)]

    def entry(self, index: Integer | int) -> Variable:
        builder = self.address.builder
        return Variable(builder, builder.inttoptr(self[index].address.value, WORD.as_pointer()))

    def rows(self, block: Integer | None = None) -> Rows:
        """Of (rows), (rows, LANES), or one `block` of (rows, lanes)."""
        builder = self.address.builder
        if block is None:
            return Rows(builder, builder.inttoptr(self.address.value, ADDRESS), 8 * LANES if self.shape[1:] else None)
        start = self.address + block * (8 * LANES)
        return Rows(builder, builder.inttoptr(start.value, ADDRESS), word(self.shape[1] * 8))


class Code:
    """A function of integers and arrays, which it is given as `Native` packs them."""

    def __init__(self, kinds: Kinds) -> None:
        self.module = ir.Module()
        function = ir.Function(self.module, _PROTOTYPE, ENTRY)
        function.attributes.add("nounwind")
        self._prologue, self.builder = (ir.IRBuilder(function.append_basic_block()) for _ in range(2))
        places = (self.builder.gep(function.args[0], [WORD(k)]) for k in range(sum(1 + axes for _, axes in kinds)))
        words = (Integer(self.builder, self.builder.load(place)) for place in places)
        self.arguments: list[Any] = [
            Array(next(words), [next(words) for _ in range(axes)]) if axes else next(words) for _, axes in kinds
        ]

    def finished(self) -> str:
        self._prologue.branch(self.builder.function.blocks[1])
        self.builder.ret_void()
        return str(self.module)

    def local(self, kind: ir.Type, count: int = 1) -> Any:
        """Room on the stack. LLVM keeps in registers what is read only at fixed places."""
        return self.builder.bitcast(self._prologue.alloca(ir.ArrayType(kind, count)), kind.as_pointer())

    def variable(self, first: Integer | int) -> Variable:
        variable = Variable(self.builder, self.local(WORD))
        variable.set(first)
        return variable

    def when(self, condition: Integer) -> Any:
        return self.builder.if_then(self.builder.icmp_signed("!=", condition.value, WORD(0)))

    @contextmanager
    def loop(self, start: Integer | int, stop: Integer | int, stride: Integer | int = 1) -> Iterator[Integer]:
        counter, test = self.variable(start), self.builder.append_basic_block()
        self.builder.branch(test)
        self.builder.position_at_end(test)
        index = Integer(self.builder, counter.value)
        with self.when(index < stop):
            yield index
            counter.set(index + stride)
            self.builder.branch(test)

    def pack(self, words: Array, *arguments: Array | Integer | int) -> None:
        """Writes the first arguments of a packed call, after the function's address."""
        flat = [part for x in arguments for part in ((x.address, *x.shape) if isinstance(x, Array) else (x,))]
        for place, number in enumerate(flat, 1):
            words.entry(place).set(number)

    def call(self, words: Array) -> None:
        """Calls what `Native.pack` has packed."""
        function = self.builder.inttoptr(words.entry(0).value, _PROTOTYPE.as_pointer())
        self.builder.call(function, [self.builder.inttoptr(words[1].address.value, WORD.as_pointer())] * 3)
