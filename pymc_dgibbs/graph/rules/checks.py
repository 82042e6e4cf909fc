"""The rule for parameter checks, which would tie every element to every other as written."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import MakeVector
from pytensor.tensor.math import All

from pymc_dgibbs.graph.lowering import Graph, Lowered, rule
from pymc_dgibbs.graph.nodes import Node
from pymc_dgibbs.graph.scopes import Shape

_Condition = TypeVar("_Condition")


def conjuncts(
    conditions: Iterable[_Condition], parts: Callable[[_Condition], Sequence[_Condition]]
) -> Iterator[_Condition]:
    """Break conditions, by their `parts`, into tensors whose elements must all be true."""
    for condition in conditions:
        yield from conjuncts(inner, parts) if (inner := parts(condition)) else [condition]


def _parts(node: Node) -> Sequence[Node]:
    return node.inputs if isinstance(node.op, All | MakeVector) or node.kind == "reshape" else []


def lined_up(lengths: Shape, shape: Shape) -> int:
    """Count a condition's first axes that go with the last axes of what it checks."""
    kept = min(len(shape), len(lengths))
    while any(lengths[a] not in (1, shape[a - kept]) for a in range(kept)):
        kept -= 1
    return kept


def _per_element(condition: Node, shape: Shape) -> Any:
    """Line a condition up with the elements that it is about, or reduce it whole."""
    var = pt.as_tensor(condition.var)
    if condition.owned and condition.shape and (kept := lined_up(condition.shape, shape)):
        var = pt.specify_shape(var, condition.shape)
        return var if kept == var.ndim else var.all(axis=tuple(range(kept, var.ndim)))
    return var.all() if var.ndim else var


@rule(CheckAndRaise)
def check(op: Any, graph: Graph, var: Variable, x: Node, *conditions: Node) -> Lowered:
    """Make a failed check rule out the elements that it is about."""
    found = conjuncts(conditions, _parts)
    open_conditions = [node for node in found if not (node.constant and node.value.all())]
    if not open_conditions:
        return x
    if not getattr(op, "can_be_replaced_by_ninf", False):
        # An assertion on other variables alone has passed wherever their own step has been.
        return None if any(c.owned or c.constant for c in open_conditions) else x
    result = var.owner.inputs[0]
    impossible = pt.constant(-np.inf, dtype="float32")
    for condition in sorted(open_conditions, key=lambda node: not node.owned):
        result = pt.switch(_per_element(condition, x.extent), result, impossible)
    return result
