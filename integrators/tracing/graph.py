"""Real arithmetic, recorded as a graph with common subexpressions merged.

A traced number is a float, a `Fixed` or a `Varying`. A `Fixed` depends on constant coefficients
alone, so it is worked out once, outside the kernel. A `Varying` stays a linear combination for as
long as it can, which folds constant factors together and ends in a chain of fused multiply-adds.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

Node = tuple[Any, ...]
"""(operation, operand, ...). Operands are indices of earlier nodes, except those of a leaf."""
LEAVES = ("literal", "parameter", "load")
_OWN_OPERATIONS = {
    "fma": lambda a, b, c: a * b + c,
    "if_below": lambda a, b, value: np.where(a < b, value, 0.0),
    "if_positive": lambda test, then, otherwise: np.where(test > 0, then, otherwise),
}
"""All others but the `KNOTS` are NumPy's."""
KNOTS = ("knot 0", "knot 1", "knot 2", "knot 3")
"""They read the four numbers of the buffer "tables" that begin at their operand."""


@dataclass(frozen=True)
class Program:
    """Straight-line code that loads rows of named buffers, and stores nodes as (buffer, row, node)."""

    nodes: tuple[Node, ...] = ()
    stores: tuple[tuple[str, int, int], ...] = ()

    def evaluate(self, inputs: Mapping[str, Any]) -> list[Any]:
        """What the program stores, worked out by NumPy. `inputs` are its parameters, or its buffers, by name."""
        values: list[Any] = []
        for operation, *operands in self.nodes:
            if operation == "load":
                values.append(inputs[operands[0]][operands[1]])
            elif operation in LEAVES:
                values.append(inputs[operands[0]] if operation == "parameter" else operands[0])
            elif operation in KNOTS:
                values.append(inputs["tables"][np.asarray(values[operands[0]], int) + KNOTS.index(operation)])
            else:
                function: Any = _OWN_OPERATIONS.get(operation) or getattr(np, operation)
                values.append(function(*(values[operand] for operand in operands)))
        return [values[node] for _, _, node in self.stores]


class Graph:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._index: dict[Node, int] = {}
        self._hoisted: dict[int, int] = {}

    def add(self, *node: Any) -> int:
        if node[0] in ("add", "multiply"):
            node = (node[0], *sorted(node[1:]))
        if node not in self._index:
            self._index[node] = len(self.nodes)
            self.nodes.append(node)
        return self._index[node]

    def parameter(self, name: str) -> "Fixed":
        return Fixed(self, self.add("parameter", name))

    def load(self, buffer: str, rows: Iterable[int]) -> np.ndarray:
        return np.array([Varying(self, {self.add("load", buffer, row): 1.0}) for row in rows], object)

    def apply(self, operation: str, *operands: Any) -> Any:
        """The NumPy function of that name, applied to traced numbers."""
        if any(isinstance(operand, Varying) for operand in operands):
            return Varying(self, {self.add(operation, *map(self.in_kernel, operands)): 1.0})
        nodes = [x.node if isinstance(x, Fixed) else self.add("literal", float(x)) for x in operands]
        return Fixed(self, self.add(operation, *nodes))

    def if_positive(self, test: Any, then: Any, otherwise: Any) -> Any:
        """`then` where test > 0, and `otherwise` elsewhere. The one not taken need not be finite."""
        if not isinstance(test, _Traced):
            return then if test > 0 else otherwise
        if then == otherwise:
            return then
        if isinstance(test, Varying) or not (isinstance(then, Varying) or isinstance(otherwise, Varying)):
            return self.apply("if_positive", test, then, otherwise)
        # A fixed test chooses between weights, which costs the kernel nothing.
        a, b = (x if isinstance(x, Varying) else Varying(self, {}, x) for x in (then, otherwise))
        weights = {
            n: self.if_positive(test, a.weights.get(n, 0.0), b.weights.get(n, 0.0)) for n in a.weights | b.weights
        }
        return Varying(self, weights, self.if_positive(test, a.offset, b.offset))

    def settled(self, value: Any) -> Any:
        """`value`, summed here and now, so that later factors do not spread over its terms."""
        return Varying(self, {value.evaluated(): 1.0}) if isinstance(value, Varying) else value

    def in_kernel(self, value: Any) -> int:
        """The node by which kernel code reaches `value`."""
        if isinstance(value, Varying):
            return value.evaluated()
        if isinstance(value, Fixed):
            return self.add("load", "constants", self._hoisted.setdefault(value.node, len(self._hoisted)))
        return self.add("literal", float(value))

    def program(self, **buffers: Mapping[int, Any]) -> Program:
        """The code that stores {row: value} in each named buffer."""
        stores = [(name, row, self.in_kernel(x)) for name, rows in buffers.items() for row, x in rows.items()]
        return self._extract([store for store in stores if self.nodes[store[2]] != ("load", *store[:2])])

    def constants(self) -> Program:
        """The code that fills the "constants" buffer for all programs made so far."""
        return self._extract([("constants", row, node) for node, row in self._hoisted.items()])

    def _extract(self, stores: list[tuple[str, int, int]]) -> Program:
        needed = {node for _, _, node in stores}
        for index in reversed(range(len(self.nodes))):
            if index in needed and self.nodes[index][0] not in LEAVES:
                needed.update(self.nodes[index][1:])
        renumbered = {old: new for new, old in enumerate(sorted(needed))}
        nodes = [self.nodes[old] for old in renumbered]
        return Program(
            tuple(n if n[0] in LEAVES else (n[0], *(renumbered[k] for k in n[1:])) for n in nodes),
            tuple((buffer, row, renumbered[node]) for buffer, row, node in stores),
        )


class _Traced:
    def __add__(self, other: Any) -> Any:
        raise NotImplementedError

    def __mul__(self, other: Any) -> Any:
        raise NotImplementedError

    def __radd__(self, other: Any) -> Any:
        return self + other

    def __rmul__(self, other: Any) -> Any:
        return self * other

    def __neg__(self) -> Any:
        return self * -1.0

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, number: float) -> Any:
        return self * (1 / number)


class Fixed(_Traced):
    def __init__(self, graph: Graph, node: int) -> None:
        self.graph, self.node = graph, node

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Varying):
            return other + self
        return self if other == 0 else self.graph.apply("add", self, other)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Varying):
            return other * self
        return 0.0 if other == 0 else self if other == 1 else self.graph.apply("multiply", self, other)


class Varying(_Traced):
    """offset + Σ weight × node, where the offset and the weights are floats or `Fixed`."""

    def __init__(self, graph: Graph, weights: dict[int, Any], offset: Any = 0.0) -> None:
        self.graph, self.weights, self.offset = graph, weights, offset

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Varying):
            return self if other == 0 else Varying(self.graph, self.weights, self.offset + other)
        sums = {n: self.weights.get(n, 0.0) + other.weights.get(n, 0.0) for n in self.weights | other.weights}
        weights, offset = {n: w for n, w in sums.items() if w != 0}, self.offset + other.offset
        return Varying(self.graph, weights, offset) if weights else offset

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Varying):
            (left, left_sign), (right, right_sign) = self._signed(), other._signed()
            return Varying(self.graph, {self.graph.add("multiply", left, right): left_sign * right_sign})
        if other == 0 or other == 1:
            return self if other == 1 else 0.0
        if len(self.weights) > 1 and all(self._is_bare_product(node) for node in self.weights):
            self.evaluated()  # a factor on each product would keep it from fusing into the sum
        return Varying(self.graph, {n: w * other for n, w in self.weights.items()}, self.offset * other)

    def _signed(self) -> tuple[int, float]:
        if self.offset == 0 and list(self.weights.values()) == [-1]:
            return next(iter(self.weights)), -1.0
        return self.evaluated(), 1.0

    def evaluated(self) -> int:
        """The node that holds the sum. Later arithmetic uses it in place of the terms."""
        graph = self.graph
        total = None if self.offset == 0 else graph.in_kernel(self.offset)
        # A bare term starts the chain for free; the newest terms, which are ready last, end it.
        for node in sorted(self.weights, key=lambda n: (self._factors(n) is not None, n)):
            factors = self._factors(node)
            if factors is None:
                total = node if total is None else graph.add("add", total, node)
            else:
                total = graph.add("multiply", *factors) if total is None else graph.add("fma", *factors, total)
        assert total is not None
        self.weights, self.offset = {total: 1.0}, 0.0
        return total

    def _is_bare_product(self, node: int) -> bool:
        return self.graph.nodes[node][0] == "multiply" and self.weights[node] in (1, -1)

    def _factors(self, node: int) -> tuple[int, int] | None:
        graph, weight = self.graph, self.weights[node]
        if self._is_bare_product(node):
            _, left, right = graph.nodes[node]
            return (left if weight == 1 else graph.add("negative", left)), right
        return None if weight == 1 else (graph.in_kernel(weight), node)
