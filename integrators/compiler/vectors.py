"""Traced functions on SIMD lanes, for loops that Numba compiles."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from integrators.compiler.blocks import LANES
from integrators.compiler.emission import Rows, emit
from integrators.tracing.graph import Graph


def _rows(context: Any, builder: ir.IRBuilder, array_type: Any, array: Any) -> Rows:
    fields = context.make_array(array_type)(context, builder, array)
    if array_type.ndim == 1:
        return Rows(builder, fields.data)
    stride = 8 * LANES if array_type.layout == "C" else builder.extract_value(fields.strides, 0)
    return Rows(builder, fields.data, stride)


def on_lanes(*buffers: tuple[str, int]) -> Callable[[Callable[..., dict[str, Any]]], Any]:
    """Traces a function of buffers (name, rows), which returns the new rows of those that it changes.

    Numba code calls the result with a tuple of arrays (rows, LANES). One of the shape (rows) serves all lanes.
    """

    def trace(function: Callable[..., dict[str, Any]]) -> Any:
        graph = Graph()
        changed = function(*(graph.load(name, range(rows)) for name, rows in buffers))
        program = graph.program(**{name: dict(enumerate(rows)) for name, rows in changed.items()})

        def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
            given = zip(buffers, signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True)
            emit(builder, program, {name: _rows(context, builder, kind, x) for (name, _), kind, x in given})
            return context.get_dummy_value()

        return intrinsic(lambda _context, arrays: (types.void(arrays), generate))

    return trace
