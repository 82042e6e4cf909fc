"""Find the elements of a tensor that are zero whatever the variables' values."""

from functools import reduce

import numpy as np
import pytensor.scalar as ps

from pymc_dgibbs.graph.nodes import Node
from pymc_dgibbs.limits import MAX_DEPTH


def may_be_nonzero(node: Node, depth: int = MAX_DEPTH) -> np.ndarray:
    """Mark what is not known to be zero, in an array that broadcasts to the node's shape."""
    if node.constant:
        return np.asarray(node.value != 0)
    if depth and node.kind in ("reshape", "move"):
        marks = [np.broadcast_to(may_be_nonzero(p, depth - 1), p.extent) for p in node.inputs]
        if not all(mark.all() for mark in marks):
            return node.compute(*[mark[None] for mark in marks])[0] != 0  # type: ignore[misc]
    elif depth and node.kind == "elementwise":
        if isinstance(node.op, ps.Neg | ps.TrueDiv | ps.Cast):
            return may_be_nonzero(node.inputs[0], depth - 1)
        if isinstance(node.op, ps.Mul | ps.Add | ps.Sub):
            join = np.logical_and if isinstance(node.op, ps.Mul) else np.logical_or
            return np.asarray(reduce(join, [may_be_nonzero(p, depth - 1) for p in node.inputs]))
    return np.ones((1,) * len(node.extent), bool)
