"""Programs as LLVM instructions on explicit SIMD vectors, one trajectory to a lane.

Explicit vectors get the processor's full width with no process-wide setting, and no fast-math flag
is set: every lane does the same operations in the same order, and NaN stays detectable.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from llvmlite import ir

from integrators.compiler.blocks import LANES
from integrators.tracing.graph import KNOTS, LEAVES, Program

WORD, INDEX, DOUBLE, ADDRESS = ir.IntType(64), ir.IntType(32), ir.DoubleType(), ir.IntType(8).as_pointer()
DOUBLES, PAIR = ir.VectorType(DOUBLE, LANES), ir.VectorType(DOUBLE, 2)
_INSTRUCTIONS = {"add": "fadd", "multiply": "fmul", "divide": "fdiv", "negative": "fneg"}
_INTRINSICS = {"fma": "fmuladd", "sqrt": "sqrt", "absolute": "fabs", "floor": "floor"}
_C_NAMES = {"power": "pow", "arctan": "atan", "arctan2": "atan2"}


def pick(builder: ir.IRBuilder, first: Any, second: Any, places: Iterable[int]) -> Any:
    """A vector of the entries at `places` in the two, laid end to end."""
    places = list(places)
    return builder.shuffle_vector(first, second, ir.VectorType(INDEX, len(places))(places))


def joined(builder: ir.IRBuilder, vectors: Sequence[Any]) -> Any:
    if len(vectors) == 1:
        return vectors[0]
    first, second = joined(builder, vectors[: len(vectors) // 2]), joined(builder, vectors[len(vectors) // 2 :])
    return pick(builder, first, second, range(2 * first.type.count))


def in_all_lanes(builder: ir.IRBuilder, number: Any, lanes: int = LANES) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, lanes)(ir.Undefined), number, INDEX(0))
    return pick(builder, first, first, [0] * lanes)


class Rows:
    """Rows of LANES numbers, `stride` bytes apart. Without a stride, each row is one number that serves all lanes."""

    def __init__(self, builder: ir.IRBuilder, data: Any, stride: Any = None) -> None:
        self._builder, self.data, self.stride = builder, builder.bitcast(data, ADDRESS), stride

    def _pointer(self, offset: Any, kind: ir.Type) -> Any:
        return self._builder.bitcast(self._builder.gep(self.data, [offset]), kind.as_pointer())

    def _row(self, row: int, kind: ir.Type) -> Any:
        if self.stride is None or isinstance(self.stride, int):
            return self._pointer(WORD(row * (self.stride or 8)), kind)
        return self._pointer(self._builder.mul(self.stride, WORD(row)), kind)

    def load(self, row: int, vector: ir.VectorType = DOUBLES) -> Any:
        if self.stride is None:
            return in_all_lanes(self._builder, self._builder.load(self._row(row, DOUBLE)), vector.count)
        return self._builder.load(self._row(row, vector), align=8)

    def store(self, row: int, value: Any) -> None:
        value = self._builder.extract_element(value, INDEX(0)) if self.stride is None else value
        self._builder.store(value, self._row(row, value.type), align=8)

    def gather(self, places: Any, part: int) -> Any:
        """For each lane, the number `part` of the four that begin at its place.

        The four parts share their loads, and turning those about is quicker than the processor's own gather.
        """
        builder, lanes, four = self._builder, places.type.count, ir.VectorType(DOUBLE, 4)
        places = builder.fptosi(places, ir.VectorType(WORD, lanes))
        offsets = [builder.mul(builder.extract_element(places, INDEX(lane)), WORD(8)) for lane in range(lanes)]
        whole = joined(builder, [builder.load(self._pointer(offset, four), align=8) for offset in offsets])
        return pick(builder, whole, whole, range(part, 4 * lanes, 4))


def _call(builder: ir.IRBuilder, name: str, operands: Sequence[Any]) -> Any:
    """A function whose result is of the same type as all its operands."""
    signature = ir.FunctionType(operands[0].type, [operand.type for operand in operands])
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, signature, name), operands)


def llvm_call(builder: ir.IRBuilder, name: str, *operands: Any) -> Any:
    kind = operands[0].type
    return _call(builder, f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}", operands)


def _lane_by_lane(builder: ir.IRBuilder, name: str, operands: Sequence[Any]) -> Any:
    result = operands[0].type(ir.Undefined)
    for lane in map(INDEX, range(result.type.count)):
        value = _call(builder, _C_NAMES.get(name, name), [builder.extract_element(x, lane) for x in operands])
        result = builder.insert_element(result, value, lane)
    return result


def _operate(builder: ir.IRBuilder, operation: str, operands: Sequence[Any], named: Mapping[str, Rows]) -> Any:
    if operation in KNOTS:
        return named["tables"].gather(operands[0], KNOTS.index(operation))
    if operation in _INSTRUCTIONS:
        return getattr(builder, _INSTRUCTIONS[operation])(*operands)
    if operation in _INTRINSICS:
        return llvm_call(builder, _INTRINSICS[operation], *operands)
    if operation == "if_below":
        return builder.select(builder.fcmp_ordered("<", *operands[:2]), operands[2], operands[2].type(None))
    if operation == "if_positive":
        return builder.select(builder.fcmp_ordered(">", operands[0], operands[0].type(None)), *operands[1:])
    if operation == "sum_of_lanes":  # in every lane
        (total,) = operands
        for bit in reversed(range(LANES.bit_length() - 1)):
            total = builder.fadd(total, pick(builder, total, total, (lane ^ 1 << bit for lane in range(LANES))))
        return total
    return _lane_by_lane(builder, operation, operands)


def _leaf(node: tuple[Any, ...], named: Mapping[str, Rows], vector: ir.VectorType) -> Any:
    kind, *where = node
    return named[where[0]].load(where[1], vector) if kind == "load" else vector(where * vector.count)


def emit(builder: ir.IRBuilder, program: Program, named: Mapping[str, Rows], vector: ir.VectorType = DOUBLES) -> None:
    """Where the first lane is all that counts, a PAIR does the same arithmetic sooner. It fills only "out" fully."""
    values: dict[int, Any] = {}

    def value(index: int) -> Any:
        # Leaves are emitted at their first use, which keeps few registers live.
        if index not in values:
            values[index] = _leaf(program.nodes[index], named, vector)
        return values[index]

    for index, (operation, *operands) in enumerate(program.nodes):
        if operation not in LEAVES:
            values[index] = _operate(builder, operation, [value(operand) for operand in operands], named)
    for buffer, row, result in [(buffer, row, value(node)) for buffer, row, node in program.stores]:
        widened = buffer == "out" and vector is PAIR
        named[buffer].store(row, pick(builder, result, result, [0] * LANES) if widened else result)


def emit_row_by_row(
    builder: ir.IRBuilder, program: Program, named: Mapping[str, Rows], vector: ir.VectorType = DOUBLES
) -> None:
    """As `emit`, but finishes and stores one row before the next, so that few values are live at once."""
    values: dict[int, Any] = {}
    loads = {node[1:]: index for index, node in enumerate(program.nodes) if node[0] == "load"}
    for buffer, row, result in program.stores:
        waiting = [result, loads.get((buffer, row), result)]  # the old value is read before it is overwritten
        while waiting:
            index = waiting.pop()
            operation, *operands = program.nodes[index]
            if index in values:
                continue
            if operation in LEAVES:
                values[index] = _leaf(program.nodes[index], named, vector)
            elif missing := [operand for operand in operands if operand not in values]:
                waiting += [index, *missing]
            else:
                values[index] = _operate(builder, operation, [values[operand] for operand in operands], named)
        named[buffer].store(row, values[result])
