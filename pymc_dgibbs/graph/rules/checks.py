"""The rule for parameter checks, which would tie every element to every other as written."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import MakeVector
from pytensor.tensor.math import All

from pymc_dgibbs.graph.lowering import Graph, Lowered, rule
from pymc_dgibbs.graph.nodes import Node
from pymc_dgibbs.graph.scopes import Shape


def conjuncts(conditions: list[Node]) -> list[Node]:
    """Break conditions into tensors whose elements must all be true; drop those that are."""
    found, stack = [], list(conditions)
    while stack:
        node = stack.pop()
        if node.inputs and (isinstance(node.op, All | MakeVector) or node.kind == "reshape"):
            stack.extend(node.inputs)
        elif not (node.constant and node.value.all()):
            found.append(node)
    return found


def _per_element(condition: Node, shape: Shape) -> Any:
    """Line a condition up with the elements that it is about, or reduce it whole."""
    var = pt.as_tensor(condition.var)
    if condition.owned and condition.shape is not None:
        for kept in range(min(len(shape), len(condition.shape)), 0, -1):
            lengths = condition.shape[:kept]
            if all(n in (1, m) for n, m in zip(lengths[::-1], shape[::-1], strict=False)):
                var = pt.specify_shape(var, condition.shape)
                return var if kept == var.ndim else var.all(axis=tuple(range(kept, var.ndim)))
    return var.all() if var.ndim else var


@rule(CheckAndRaise)
def check(op: Any, graph: Graph, var: Variable, x: Node, *conditions: Node) -> Lowered:
    """Make a failed check rule out the elements that it is about."""
    open_conditions = conjuncts(list(conditions))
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
