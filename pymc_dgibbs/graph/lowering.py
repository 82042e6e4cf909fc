"""Describe the variables of a PyTensor graph as nodes, by one registered rule per op."""

from __future__ import annotations

from collections.abc import Callable
from functools import singledispatch
from typing import Any, TypeAlias

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.scalar import ScalarType
from pytensor.tensor.basic import Nonzero
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.exceptions import ShapeError
from pytensor.tensor.extra_ops import Unique
from pytensor.tensor.math import Dot
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import Shape as ShapeOp
from pytensor.tensor.shape import Shape_i
from pytensor.tensor.type import DenseTensorType

from pymc_dgibbs import compat
from pymc_dgibbs.graph import scopes
from pymc_dgibbs.graph.disputes import Disputes
from pymc_dgibbs.graph.evaluator import Evaluator, Values
from pymc_dgibbs.graph.nodes import Node, batched, widened
from pymc_dgibbs.graph.perform import Performer, stored_value
from pymc_dgibbs.graph.scopes import Shape
from pymc_dgibbs.graph.sizes import require

Lowered: TypeAlias = Node | Variable | None
Rule = Callable[..., Lowered]


@singledispatch
def _apply_rule(op: Op, graph: Graph, var: Variable, *inputs: Node) -> Lowered:
    return None


def rule(*op_types: type) -> Callable[[Rule], Rule]:
    """Register `function(op, graph, var, *input_nodes)` as the rule for these ops.

    A rule returns a new `Node`, an existing one, an equivalent PyTensor variable, or None to
    decline. It is called only if the shapes of all its dense inputs are known.
    """

    def register(function: Rule) -> Rule:
        for op_type in op_types:
            _apply_rule.register(op_type, function)
        return function

    return register


def is_dense(var: Variable) -> bool:
    """Tell whether a variable is a plain tensor or scalar."""
    return isinstance(var.type, DenseTensorType | ScalarType)


def has_shape(node: Node) -> bool:
    """Tell whether a node's shape is known, or is of no concern as it is not a dense tensor."""
    return node.shape is not None or not is_dense(node.var)


class Graph:
    """A lazy map from PyTensor variables to nodes. Data counts as constant.

    Attributes
    ----------
    assumed, derived
        The lowest and highest value of variables: as given to `assume`, and what follows.
    discrete
        The variables that take whole numbers, whatever their dtype.
    """

    def __init__(self) -> None:
        self.assumed: dict[Variable, tuple[float, float]] = {}
        self.derived: dict[Variable, tuple[float, float]] = {}
        self.discrete: set[Variable] = set()
        self.disputes = Disputes(self)
        self._nodes: dict[Variable, Node] = {}
        self._typed: dict[tuple[Any, ...], Node] = {}
        self._examples: Values = {}

    def assume(self, var: Variable, ends: tuple[float, float]) -> None:
        """Declare a variable's lowest and highest value."""
        self.assumed[var] = ends
        self.derived.clear()

    def add_owned(self, var: Variable, shape: Shape, first: int) -> Node:
        """Declare a variable of the step, whose elements are the coordinates from `first` on."""
        node = self._nodes[var] = Node(shape, var=var, owned=True)
        node.scope = np.arange(first, first + node.size, dtype=np.int32).reshape(*shape, 1)
        return node

    def add_parameter(self, var: Variable, example: np.ndarray) -> Node:
        """Declare a variable that another step moves."""
        node = Node(example.shape, scope=scopes.empty(example.ndim), var=var, parametric=True)
        self._nodes[var], self._examples[node] = node, batched(widened(example))
        return node

    def __getitem__(self, var: Variable) -> Node:
        stack = [var]
        while stack:
            top = stack[-1]
            if top in self._nodes:
                stack.pop()
            elif top.owner is None:
                self._nodes[top] = constant(stored_value(top))
                self._nodes[top].var = top
            elif missing := [parent for parent in top.owner.inputs if parent not in self._nodes]:
                stack.extend(missing)
            else:
                self._nodes[top] = self._merged(top, self._lower(top, top.owner))
        return self._nodes[var]

    def _merged(self, var: Variable, node: Node) -> Node:
        """Give one node to a sum that is typed twice, and to what it is made of."""
        op = var.owner.op
        if not (node.owned and isinstance(op, CAReduce | DimShuffle | Dot | Elemwise)):
            return node
        inputs = [(parent.type, _identity(self._nodes[parent])) for parent in var.owner.inputs]
        return self._typed.setdefault((op, var.index, *inputs), node)

    def _lower(self, var: Variable, apply: Apply) -> Node:
        inputs = [self._nodes[parent] for parent in apply.inputs]
        disputed = self.disputes.examine(var)
        result = _apply_rule(apply.op, self, var, *inputs) if all(map(has_shape, inputs)) else None
        if isinstance(result, Variable):
            result = self[result]
        if result is not None and result.var is not None:
            return result
        node = result or self._without_rule(var, apply, inputs)
        node.var = var
        _inherit(node, apply.op)
        # Our value of a disputed constant may be wrong, so it must not hide any dependence.
        node.parametric |= disputed and node.constant and node.compute is not None
        if node.owned and node.shape is not None:
            require(node.size, "MAX_TENSOR", f"A tensor of shape {node.shape}", "elements")
        if node.constant and node.compute is not None:
            with np.errstate(all="ignore"):
                value = node.compute(*[batched(parent.value) for parent in node.inputs])
            node = constant(value[0] if isinstance(value, np.ndarray) else value)
            node.var = var
        return node

    def _without_rule(self, var: Variable, apply: Apply, inputs: list[Node]) -> Node:
        node = Node(None, _Unbatched(apply, var.index), inputs, var=var)
        node.random = node.parametric = _draws(apply)
        if any(parent.owned for parent in inputs):
            node.opaque, node.cause = True, _first_cause(inputs, opaque=True) or name_of(apply.op)
        if is_dense(var) and (node.random or not all(parent.constant for parent in inputs)):
            self._find_shape(node, apply)
        return node

    def _find_shape(self, node: Node, apply: Apply) -> None:
        """Take the shape from the type, from the op's own inference, or from an example."""
        declared = getattr(node.var.type, "shape", ())
        if None not in declared:
            node.shape = declared
            return
        if any(parent.shape is None and is_dense(parent.var) for parent in node.inputs):
            node.stretchy = any(parent.stretchy for parent in node.inputs)
            if not node.random:
                return
        lengths = self._inferred_lengths(node, apply)
        if lengths is not None and all(length.constant for length in lengths):
            node.shape, node.stretchy = tuple(int(length.value) for length in lengths), False
        elif isinstance(apply.op, Nonzero | Unique) or _reads_values(lengths or []):
            node.stretchy = True
        elif not (node.opaque or node.random or any(map(_may_set_length, node.inputs))):
            given = Evaluator(node.inputs).run(self._examples)
            example = node.compute(*[given[parent] for parent in node.inputs])  # type: ignore[misc]
            node.shape = example.shape[1:]
            node.compute.shape = node.shape  # type: ignore[union-attr]

    def _inferred_lengths(self, node: Node, apply: Apply) -> list[Node] | None:
        def symbolic(parent: Node, var: Any) -> Any:
            if parent.shape is not None:
                return tuple(pt.constant(n, dtype="int64") for n in parent.shape)
            return tuple(var.shape) if isinstance(var.type, DenseTensorType) else None

        try:
            shapes = compat.infer_shapes(apply, list(map(symbolic, node.inputs, apply.inputs)))
        except (AttributeError, NotImplementedError, ShapeError):
            return None
        lengths = [pt.as_tensor(length) for length in shapes[node.var.index]]
        # Some ops answer with their own output's shape, which says nothing.
        if _mentions(lengths, apply):
            return None
        return [self[length] for length in lengths]


def _identity(node: Node) -> Any:
    is_small = isinstance(node.value, np.ndarray) and node.size <= 10_000
    return (node.shape, node.value.tobytes()) if is_small else node


def _mentions(variables: list[Any], apply: Apply) -> bool:
    stack, seen = list(variables), set(apply.inputs)
    while stack:
        var = stack.pop()
        if var.owner is apply:
            return True
        if var.owner is not None and var not in seen:
            seen.add(var)
            stack.extend(var.owner.inputs)
    return False


def _reads_values(lengths: list[Node]) -> bool:
    """Tell whether lengths depend on a variable's value, and not merely on unknown shapes."""
    stack, seen = list(lengths), set()
    while stack:
        node = stack.pop()
        if node.constant or node in seen:
            continue
        seen.add(node)
        if isinstance(node.op, ShapeOp | Shape_i):
            if node.inputs[0].stretchy:
                return True
        elif not node.inputs or _draws(node.var.owner):
            return True
        else:
            stack.extend(node.inputs)
    return False


def _draws(apply: Apply) -> bool:
    return any(isinstance(var.type, RandomType) for var in apply.inputs)


def _may_set_length(node: Node) -> bool:
    whole_numbers = not getattr(node.var.type, "dtype", "").startswith("float")
    return node.random or (node.parametric and whole_numbers)


def _inherit(node: Node, op: Op) -> None:
    """Pass the inputs' flags on to a new node."""
    for parent in node.inputs:
        node.owned |= parent.owned
        node.parametric |= parent.parametric
        node.random |= parent.random
        node.opaque |= parent.opaque
    if not node.owned:
        node.scope = scopes.empty(len(node.shape or ()))
    elif node.opaque or node.scope is None:
        node.scope = None
        node.cause = node.cause or _first_cause(node.inputs, node.opaque) or name_of(op)


def _first_cause(inputs: Any, opaque: bool) -> str:
    return next((node.cause for node in inputs if node.cause and node.opaque == opaque), "")


def name_of(op: Op) -> str:
    """Name an op for a reader."""
    op = getattr(op, "core_op", op)
    return str(op) if type(op).__name__ in ("Elemwise", "FromFunctionOp") else type(op).__name__


def constant(value: Any) -> Node:
    """Make the node of a known value."""
    value = widened(value)
    shape = value.shape if isinstance(value, np.ndarray) else None
    return Node(shape, scope=scopes.empty(len(shape or ())), value=value)


class _Unbatched:
    """Runs an op without a rule on one state, in the calling convention of NumPy forms."""

    def __init__(self, apply: Apply, index: int) -> None:
        self._perform, self._index, self._name = Performer(apply), index, name_of(apply.op)
        self.shape: Shape | None = None

    def __call__(self, *values: Any) -> Any:
        plain = [value[0] if isinstance(value, np.ndarray) else value for value in values]
        result = widened(self._perform(*plain)[self._index])
        if self.shape is not None and result.shape != self.shape:
            raise ValueError(
                f"The output of {self._name} changed shape from {self.shape} to {result.shape}. "
                "Give the op an infer_shape method, or pad its output to a fixed shape."
            )
        return batched(result)
