"""How a loop that Numba compiles calls a function of `Lanes`.

@on_lanes()
def add_scaled(total, value, weight):
    total[0] = total[0] + weight * value[0]

@njit(**LOOP)
def accumulate(totals, values, weight):  # arrays (blocks, 1, LANES), and a float
    for block in range(len(totals)):
        add_scaled(totals[block], values[block], weight)
"""

import inspect
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from integrators.compiler.blocks import LANES
from integrators.compiler.lanes import Lanes, vector_type

_WORD = ir.IntType(64)
_ADDRESS = ir.IntType(8).as_pointer()
_ITEM_BYTES = 8
_KNOTS = 4
_function_numbers = count()


class Rows:
    """An array (rows, LANES), whose rows are read and written as `Lanes`. Nothing checks its bounds.

    An array with one axis holds numbers that all lanes share: a row of it is read into every lane.
    """

    def __init__(self, builder: ir.IRBuilder, kind: types.Array, data: Any, stride: Any, lanes: int) -> None:
        self._builder = builder
        self._dtype = np.dtype(kind.dtype.name)
        self._shared = kind.ndim == 1
        self._data = data
        self._stride = stride
        self._lanes = lanes

    def __getitem__(self, row: int) -> Lanes:
        offset = self._builder.mul(self._stride, _WORD(row))
        if self._shared:
            return self._load(offset, 1)[[0] * self._lanes]
        return self._load(offset, self._lanes)

    def __setitem__(self, row: int, value: Lanes | float) -> None:
        if not isinstance(value, Lanes):
            value = Lanes.filled(self._builder, value, self._dtype, self._lanes)
        if self._shared:
            value = value[:1]
        offset = self._builder.mul(self._stride, _WORD(row))
        self._builder.store(value.vector, self._pointer(offset, len(value)), align=_ITEM_BYTES)

    def knot(self, places: Lanes, part: int) -> Lanes:
        """For each lane, the shared number at its place + `part`, where `part` is below four.

        All four parts share their loads, and sorting those is quicker than the processor's own gather.
        """
        indices = places.astype(np.int64)
        offsets = [self._builder.mul(self._stride, indices.lane(lane)) for lane in range(len(places))]
        knots: Any = np.concatenate([self._load(offset, _KNOTS) for offset in offsets])
        return knots[part::_KNOTS]

    def _pointer(self, offset: Any, numbers: int) -> Any:
        address = self._builder.gep(self._data, [offset])
        return self._builder.bitcast(address, vector_type(self._dtype, numbers).as_pointer())

    def _load(self, offset: Any, numbers: int) -> Lanes:
        vector = self._builder.load(self._pointer(offset, numbers), align=_ITEM_BYTES)
        return Lanes(self._builder, vector, self._dtype)


def on_lanes(lanes: int = LANES, inline: bool = True) -> Callable[[Callable[..., None]], Any]:
    """Makes a function of `Rows` and `Lanes` an intrinsic, which compiled code can call.

    An array reaches the function as `Rows`, a float as `Lanes`, and a constant integer as itself.

    Args:
        lanes: How many lanes of each row are used, from the first on.
        inline: Whether the instructions go into the caller. Long functions compile sooner if they do not.
    """

    def decorate(function: Callable[..., None]) -> Any:
        name = f"{function.__name__}.{next(_function_numbers)}"

        def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
            values = list(_flattened(context, builder, signature.args, arguments))
            full_name = f"{name}{signature.args}"
            if full_name not in builder.module.globals:
                prototype = ir.FunctionType(ir.VoidType(), [value.type for value in values])
                target = ir.Function(builder.module, prototype, full_name)
                target.linkage = "internal"
                target.attributes.add("alwaysinline" if inline else "noinline")
                _write_body(target, function, signature.args, lanes)
            builder.call(builder.module.globals[full_name], values)
            return context.get_dummy_value()

        def typed(_context: Any, *kinds: Any) -> Any:
            return types.void(*kinds), generate

        # Numba reads the arguments' names from the signature, after that of the context.
        context = inspect.Parameter("_context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        parameters = inspect.signature(function).parameters.values()
        typed.__signature__ = inspect.Signature([context, *parameters])  # type: ignore[attr-defined]
        typed.__name__ = function.__name__
        return intrinsic(prefer_literal=True)(typed)

    return decorate


def _known_stride(kind: types.Array) -> int | None:
    """The bytes from row to row, if the array's type tells them."""
    if kind.layout != "C":
        return None
    return _ITEM_BYTES if kind.ndim == 1 else _ITEM_BYTES * LANES


def _flattened(context: Any, builder: ir.IRBuilder, kinds: Sequence[Any], arguments: Sequence[Any]) -> Iterator[Any]:
    """What is passed at run time: each float, each array's address, and a stride that is not known before."""
    for kind, argument in zip(kinds, arguments, strict=True):
        if isinstance(kind, types.Array):
            array = context.make_array(kind)(context, builder, argument)
            yield builder.bitcast(array.data, _ADDRESS)
            if _known_stride(kind) is None:
                yield builder.extract_value(array.strides, 0)
        elif not isinstance(kind, types.IntegerLiteral):
            yield context.cast(builder, argument, kind, types.float64)


def _write_body(target: ir.Function, function: Callable[..., None], kinds: Sequence[Any], lanes: int) -> None:
    """Runs `function` on the arguments of `target`, which leaves its instructions there."""
    builder = ir.IRBuilder(target.append_basic_block())
    passed = iter(target.args)
    arguments: list[Any] = []
    for kind in kinds:
        if isinstance(kind, types.Array):
            data = next(passed)
            stride = _known_stride(kind)
            arguments.append(Rows(builder, kind, data, next(passed) if stride is None else _WORD(stride), lanes))
        elif isinstance(kind, types.IntegerLiteral):
            arguments.append(kind.literal_value)
        else:
            arguments.append(Lanes.filled(builder, next(passed), np.float64, lanes))
    function(*arguments)
    builder.ret_void()


def _on_stack(_context: Any, rows: Any, dtype: Any) -> Any:
    """An empty array (rows, LANES) on the stack, for a constant number of rows. LLVM keeps it in registers."""
    kind = types.Array(dtype.instance_type, 2, "C")

    def generate(context: Any, builder: ir.IRBuilder, _signature: Any, _arguments: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(vector_type(kind.dtype.name, LANES), rows.literal_value))
        array = context.make_array(kind)(context, builder)
        context.populate_array(
            array,
            data=builder.bitcast(room, array.data.type),
            shape=[_WORD(rows.literal_value), _WORD(LANES)],
            strides=[_WORD(_ITEM_BYTES * LANES), _WORD(_ITEM_BYTES)],
            itemsize=_ITEM_BYTES,
            meminfo=None,
        )
        return array._getvalue()

    return kind(rows, dtype), generate


on_stack: Any = intrinsic(prefer_literal=True)(_on_stack)


def copy_rows(source: Rows, target: Rows, rows: int) -> None:
    """To be compiled by `on_lanes`, for as many lanes as are in use."""
    for row in range(rows):
        target[row] = source[row]
