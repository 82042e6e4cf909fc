"""Take apart a *wall*: a switch to an impossible value, or to one that stands for impossible."""

from typing import NamedTuple

import numpy as np
import pytensor.scalar as ps
from pytensor.tensor.basic import Join, MakeVector
from pytensor.tensor.elemwise import CAReduce

from pymc_dgibbs.graph.nodes import Node

COMPARISONS = (ps.EQ, ps.NEQ, ps.LT, ps.LE, ps.GT, ps.GE)


class Literal(NamedTuple):
    """A tensor whose elements must all have this truth."""

    node: Node
    truth: bool


def wall_of(node: Node, depth: float = -np.inf) -> tuple[list[Literal], Node] | None:
    """Give what a switch demands, and what it lets through, if its other value is this deep."""
    if node.kind == "elementwise" and isinstance(node.op, ps.Switch):
        condition, yes, no = node.inputs
        for truth, kept, other in ((True, yes, no), (False, no, yes)):
            if isinstance(other.value, np.ndarray) and (other.value <= depth).all():
                return literals(condition, truth), kept
    return None


def fixes_sum(node: Node) -> bool:
    """Tell whether a node is a wall with an equation on a sum of coordinates."""
    demands = wall[0] if (wall := wall_of(node)) else []
    sides = [x for each, _ in demands if isinstance(each.op, ps.EQ | ps.NEQ) for x in each.inputs]
    return any(x.linear and x.owned for x in sides)


def literals(condition: Node, truth: bool) -> list[Literal]:
    """Break a demand into the simplest ones that must all be met."""
    found, stack = [], [Literal(condition, truth)]
    while stack:
        node, truth = top = stack.pop()
        op = node.op.scalar_op if isinstance(node.op, CAReduce) else node.op
        of_truths = bool(node.inputs) and all(x.var.type.dtype == "bool" for x in node.inputs)
        of_truths &= not node.opaque and bool(node.shape is not None and node.size)
        if of_truths and isinstance(op, ps.Invert):
            stack.append(Literal(node.inputs[0], not truth))
        elif of_truths and (
            node.kind == "reshape"
            or isinstance(op, Join | MakeVector | ps.Cast | (ps.AND | ps.Mul if truth else ps.OR))
        ):
            stack.extend(Literal(x, truth) for x in node.inputs)
        elif not (node.constant and (node.value.astype(bool) == truth).all()):
            found.append(top)
    return found
