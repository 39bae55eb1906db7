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
"""("literal", number), ("parameter", name) and ("load", buffer, row)."""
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
        """The value of each store, worked out by NumPy. `inputs` are the parameters, or the buffers, by name."""
        values: list[Any] = []
        for operation, *operands in self.nodes:
            if operation == "literal":
                value = operands[0]
            elif operation == "parameter":
                value = inputs[operands[0]]
            elif operation == "load":
                buffer, row = operands
                value = inputs[buffer][row]
            elif operation in KNOTS:
                place = np.asarray(values[operands[0]], int)
                value = inputs["tables"][place + KNOTS.index(operation)]
            else:
                function: Any = _OWN_OPERATIONS.get(operation) or getattr(np, operation)
                value = function(*(values[operand] for operand in operands))
            values.append(value)
        return [values[node] for _, _, node in self.stores]


class Graph:
    """The `nodes` of all the programs of one kernel, each after its operands."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._index: dict[Node, int] = {}
        self._hoisted: dict[int, int] = {}
        """For each `Fixed` node that kernel code reads, its row of the "constants" buffer."""

    def add(self, *node: Any) -> int:
        """The index of the node (operation, operand, ...), which is appended only if it is new."""
        if node[0] in ("add", "multiply"):  # a + b and b + a are one node
            node = (node[0], *sorted(node[1:]))
        if node not in self._index:
            self._index[node] = len(self.nodes)
            self.nodes.append(node)
        return self._index[node]

    def parameter(self, name: str) -> "Fixed":
        """A number that is constant over a run, and is given by `name` when the kernel is loaded."""
        return Fixed(self, self.add("parameter", name))

    def load(self, buffer: str, rows: Iterable[int]) -> np.ndarray:
        """An array of traced numbers, one for each of the `rows` of the named buffer."""
        return np.array([Varying(self, {self.add("load", buffer, row): 1.0}) for row in rows], object)

    def apply(self, operation: str, *operands: Any) -> Any:
        """The NumPy function of that name, applied to traced numbers. It is `Fixed` unless an operand varies."""
        if any(isinstance(operand, Varying) for operand in operands):
            nodes = [self.in_kernel(operand) for operand in operands]
            return Varying(self, {self.add(operation, *nodes): 1.0})
        nodes = [x.node if isinstance(x, Fixed) else self.add("literal", float(x)) for x in operands]
        return Fixed(self, self.add(operation, *nodes))

    def if_positive(self, test: Any, then: Any, otherwise: Any) -> Any:
        """`then` where test > 0, and `otherwise` elsewhere. The one not taken need not be finite."""
        if not isinstance(test, _Traced):
            return then if test > 0 else otherwise
        if then == otherwise:
            return then
        a_branch_varies = isinstance(then, Varying) or isinstance(otherwise, Varying)
        if isinstance(test, Fixed) and a_branch_varies:
            return self._choose_weights(test, self._as_varying(then), self._as_varying(otherwise))
        return self.apply("if_positive", test, then, otherwise)

    def _choose_weights(self, test: "Fixed", then: "Varying", otherwise: "Varying") -> "Varying":
        """A fixed test chooses between weights, which costs the kernel nothing."""
        weights = {}
        for node in then.weights | otherwise.weights:
            weights[node] = self.if_positive(test, then.weights.get(node, 0.0), otherwise.weights.get(node, 0.0))
        offset = self.if_positive(test, then.offset, otherwise.offset)
        return Varying(self, weights, offset)

    def _as_varying(self, value: Any) -> "Varying":
        if isinstance(value, Varying):
            return value
        return Varying(self, {}, offset=value)

    def settled(self, value: Any) -> Any:
        """`value`, summed here and now, so that later factors do not spread over its terms."""
        if isinstance(value, Varying):
            return Varying(self, {value.evaluated(): 1.0})
        return value

    def in_kernel(self, value: Any) -> int:
        """The node by which kernel code reaches `value`."""
        if isinstance(value, Varying):
            return value.evaluated()
        if isinstance(value, Fixed):
            row = self._hoisted.setdefault(value.node, len(self._hoisted))
            return self.add("load", "constants", row)
        return self.add("literal", float(value))

    def program(self, **buffers: Mapping[int, Any]) -> Program:
        """The code that stores {row: value} in each named buffer."""
        stores = []
        for buffer, rows in buffers.items():
            for row, value in rows.items():
                node = self.in_kernel(value)
                unchanged = self.nodes[node] == ("load", buffer, row)
                if not unchanged:
                    stores.append((buffer, row, node))
        return self._extract(stores)

    def constants(self) -> Program:
        """The code that fills the "constants" buffer for all programs made so far."""
        return self._extract([("constants", row, node) for node, row in self._hoisted.items()])

    def _extract(self, stores: list[tuple[str, int, int]]) -> Program:
        """The program of only those nodes that `stores` depend on, numbered afresh."""
        needed = {node for _, _, node in stores}
        for index in reversed(range(len(self.nodes))):
            if index in needed and self.nodes[index][0] not in LEAVES:
                needed.update(self.nodes[index][1:])
        renumbered = {old: new for new, old in enumerate(sorted(needed))}

        nodes = []
        for old in renumbered:
            operation, *operands = self.nodes[old]
            if operation not in LEAVES:
                operands = [renumbered[operand] for operand in operands]
            nodes.append((operation, *operands))
        new_stores = [(buffer, row, renumbered[node]) for buffer, row, node in stores]
        return Program(tuple(nodes), tuple(new_stores))


class _Traced:
    """The arithmetic that follows from a sum and a product."""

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
    """The value of a `node` that depends on parameters and literals alone."""

    def __init__(self, graph: Graph, node: int) -> None:
        self.graph = graph
        self.node = node

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Varying):
            return other + self
        if other == 0:
            return self
        return self.graph.apply("add", self, other)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Varying):
            return other * self
        if other == 0:
            return 0.0
        if other == 1:
            return self
        return self.graph.apply("multiply", self, other)


class Varying(_Traced):
    """offset + Σ weight × node, where the offset and the weights are floats or `Fixed`."""

    def __init__(self, graph: Graph, weights: dict[int, Any], offset: Any = 0.0) -> None:
        self.graph = graph
        self.weights = weights
        self.offset = offset

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Varying):
            if other == 0:
                return self
            return Varying(self.graph, self.weights, self.offset + other)
        weights = {}
        for node in self.weights | other.weights:
            weight = self.weights.get(node, 0.0) + other.weights.get(node, 0.0)
            if weight != 0:
                weights[node] = weight
        offset = self.offset + other.offset
        if not weights:
            return offset
        return Varying(self.graph, weights, offset)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Varying):
            left, left_sign = self._node_and_sign()
            right, right_sign = other._node_and_sign()
            product = self.graph.add("multiply", left, right)
            return Varying(self.graph, {product: left_sign * right_sign})
        if other == 0:
            return 0.0
        if other == 1:
            return self
        if len(self.weights) > 1 and all(self._is_bare_product(node) for node in self.weights):
            self.evaluated()  # a factor on each product would keep it from fusing into the sum
        weights = {node: weight * other for node, weight in self.weights.items()}
        return Varying(self.graph, weights, self.offset * other)

    def _node_and_sign(self) -> tuple[int, float]:
        """This number as ± a node. A lone minus sign stays outside, where it costs no operation."""
        if self.offset == 0 and list(self.weights.values()) == [-1]:
            (node,) = self.weights
            return node, -1.0
        return self.evaluated(), 1.0

    def evaluated(self) -> int:
        """The node that holds the sum. Later arithmetic uses it in place of the terms."""
        graph = self.graph
        total = None if self.offset == 0 else graph.in_kernel(self.offset)
        # A bare term starts the chain for free; the newest terms, which are ready last, end it.
        factors = {node: self._factors(node) for node in self.weights}
        for node in sorted(factors, key=lambda node: (factors[node] is not None, node)):
            total = self._add_term(total, node, factors[node])
        assert total is not None
        self.weights = {total: 1.0}
        self.offset = 0.0
        return total

    def _add_term(self, total: int | None, node: int, factors: tuple[int, int] | None) -> int:
        """The node of total + term, where the term is the product of `factors`, or else `node` itself."""
        if factors is None:
            if total is None:
                return node
            return self.graph.add("add", total, node)
        if total is None:
            return self.graph.add("multiply", *factors)
        return self.graph.add("fma", *factors, total)

    def _is_bare_product(self, node: int) -> bool:
        return self.graph.nodes[node][0] == "multiply" and self.weights[node] in (1, -1)

    def _factors(self, node: int) -> tuple[int, int] | None:
        """Two nodes whose product is weight × node; None for a term that needs no multiplication."""
        weight = self.weights[node]
        if self._is_bare_product(node):
            _, left, right = self.graph.nodes[node]
            if weight == -1:
                left = self.graph.add("negative", left)
            return left, right
        if weight == 1:
            return None
        return self.graph.in_kernel(weight), node
