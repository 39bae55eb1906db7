"""`Lanes`: a number for each trajectory of a block, on which NumPy's arithmetic writes SIMD instructions.

Numba has no type for a SIMD vector, and LLVM does not find the vectors in a long step by itself. So a function
of `Lanes` is run once, while Numba compiles its caller, and each operation on the way leaves one instruction.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.lib.mixins import NDArrayOperatorsMixin

_INDEX = ir.IntType(32)
_FLOAT_INSTRUCTIONS = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv", "negative": "fneg"}
_INTEGER_INSTRUCTIONS = {
    "add": "add",
    "subtract": "sub",
    "left_shift": "shl",
    "bitwise_and": "and_",
    "bitwise_or": "or_",
    "bitwise_xor": "xor",
}
_COMPARISONS = {"less": "<", "greater": ">", "greater_equal": ">="}
_VECTOR_FUNCTIONS = {"sqrt": "sqrt", "absolute": "fabs", "floor": "floor"}
"""NumPy's name, and LLVM's. Any other function is the C library's, called for each lane in turn."""
_C_NAMES = {"power": "pow", "arctan": "atan", "arctan2": "atan2"}


def vector_type(dtype: Any, count: int) -> ir.VectorType:
    """LLVM's type for `count` numbers of a NumPy dtype."""
    dtype = np.dtype(dtype)
    if dtype == np.float64:
        return ir.VectorType(ir.DoubleType(), count)
    if dtype == np.float32:
        return ir.VectorType(ir.FloatType(), count)
    return ir.VectorType(ir.IntType(8 * dtype.itemsize), count)


class Lanes(NDArrayOperatorsMixin):
    """It behaves as a short NumPy array: operators, functions such as np.sqrt, np.where, slices, `astype`, `view`.

    One thing differs. In `a + b * c` and `a - b * c`, the product and the sum become one fused instruction.
    """

    def __init__(self, builder: ir.IRBuilder, vector: Any, dtype: Any) -> None:
        self.builder = builder
        self.vector = vector
        self.dtype = np.dtype(dtype)
        self._factors: Sequence[Lanes] = ()

    @classmethod
    def filled(cls, builder: ir.IRBuilder, number: Any, dtype: Any, count: int) -> "Lanes":
        """The same number in all lanes. It is Python's, or LLVM's if it is known only when the code runs."""
        kind = vector_type(dtype, count)
        if not isinstance(number, ir.Value):
            return cls(builder, kind([number] * count), dtype)
        first = builder.insert_element(kind(ir.Undefined), number, _INDEX(0))
        return cls(builder, first, dtype)[[0] * count]

    def __len__(self) -> int:
        return self.vector.type.count

    def __bool__(self) -> bool:
        raise TypeError("the lanes may disagree, so `if` cannot choose for them: use np.where")

    def __getitem__(self, places: slice | Iterable[int]) -> "Lanes":
        if isinstance(places, slice):
            places = range(len(self))[places]
        return self._shuffled(self, list(places))

    def lane(self, place: int) -> Any:
        """LLVM's value of one lane."""
        return self.builder.extract_element(self.vector, _INDEX(place))

    def astype(self, dtype: Any) -> "Lanes":
        """The same values as floats, or as wider floats; or floats as integers."""
        dtype = np.dtype(dtype)
        if self.dtype.kind == "f":
            convert = self.builder.fpext if dtype.kind == "f" else self.builder.fptosi
        else:
            convert = self.builder.sitofp if self.dtype.kind == "i" else self.builder.uitofp
        return Lanes(self.builder, convert(self.vector, vector_type(dtype, len(self))), dtype)

    def view(self, dtype: Any) -> "Lanes":
        """The same bits, read as another type."""
        count = len(self) * self.dtype.itemsize // np.dtype(dtype).itemsize
        return Lanes(self.builder, self.builder.bitcast(self.vector, vector_type(dtype, count)), dtype)

    def sum(self) -> "Lanes":
        """The sum over the lanes, as a single lane."""
        total = self
        while len(total) > 1:
            half = len(total) // 2
            total = total[:half] + total[half:]
        return total

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **_: Any) -> "Lanes":  # type: ignore[override]
        operands = [self._as_lanes(value, self.dtype) for value in inputs]
        if self.dtype.kind == "f":
            return self._of_floats(ufunc.__name__, operands)
        return self._of_integers(ufunc.__name__, operands)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> "Lanes":
        if function is np.where:
            condition, then, otherwise = arguments
            choices = [self._as_lanes(value, np.float64).vector for value in (then, otherwise)]
            return Lanes(self.builder, self.builder.select(condition.vector, *choices), np.float64)
        if function is np.concatenate:
            return _end_to_end(*arguments)
        return NotImplemented

    def _as_lanes(self, value: Any, dtype: Any) -> "Lanes":
        if isinstance(value, Lanes):
            return value
        return Lanes.filled(self.builder, value, dtype, len(self))

    def _like(self, vector: Any) -> "Lanes":
        return Lanes(self.builder, vector, self.dtype)

    def _shuffled(self, other: "Lanes", places: list[int]) -> "Lanes":
        """The lanes at `places` in these and the `other`, laid end to end."""
        mask = ir.VectorType(_INDEX, len(places))(places)
        return self._like(self.builder.shuffle_vector(self.vector, other.vector, mask))

    def _of_integers(self, operation: str, operands: Sequence["Lanes"]) -> "Lanes":
        if operation == "right_shift":
            instruction = "ashr" if self.dtype.kind == "i" else "lshr"
        else:
            instruction = _INTEGER_INSTRUCTIONS[operation]
        return self._like(getattr(self.builder, instruction)(*(operand.vector for operand in operands)))

    def _of_floats(self, operation: str, operands: Sequence["Lanes"]) -> "Lanes":
        vectors = [operand.vector for operand in operands]
        if operation in ("add", "subtract") and operands[1]._factors:
            left, right = operands[1]._factors
            return self._vector_function("fmuladd", left if operation == "add" else -left, right, operands[0])
        if operation in _FLOAT_INSTRUCTIONS:
            result = self._like(getattr(self.builder, _FLOAT_INSTRUCTIONS[operation])(*vectors))
            if operation == "multiply":
                result._factors = operands
            return result
        if operation in _COMPARISONS:
            return Lanes(self.builder, self.builder.fcmp_ordered(_COMPARISONS[operation], *vectors), bool)
        if operation in _VECTOR_FUNCTIONS:
            return self._vector_function(_VECTOR_FUNCTIONS[operation], *operands)
        return self._lane_by_lane(_C_NAMES.get(operation, operation), operands)

    def _vector_function(self, name: str, *operands: "Lanes") -> "Lanes":
        full_name = f"llvm.{name}.v{len(self)}f{8 * self.dtype.itemsize}"
        return self._like(_call(self.builder, full_name, [operand.vector for operand in operands]))

    def _lane_by_lane(self, name: str, operands: Sequence["Lanes"]) -> "Lanes":
        result = self.vector.type(ir.Undefined)
        for place in range(len(self)):
            value = _call(self.builder, name, [operand.lane(place) for operand in operands])
            result = self.builder.insert_element(result, value, _INDEX(place))
        return self._like(result)


def _end_to_end(parts: Sequence[Lanes]) -> Lanes:
    """np.concatenate, for 1, 2, 4, … parts of one length."""
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    first = _end_to_end(parts[:half])
    second = _end_to_end(parts[half:])
    return first._shuffled(second, list(range(2 * len(first))))


def _call(builder: ir.IRBuilder, name: str, operands: Sequence[Any]) -> Any:
    """Calls a function whose result is of the same type as its operands."""
    function = builder.module.globals.get(name)
    if function is None:
        signature = ir.FunctionType(operands[0].type, [operand.type for operand in operands])
        function = ir.Function(builder.module, signature, name)
    return builder.call(function, operands)
