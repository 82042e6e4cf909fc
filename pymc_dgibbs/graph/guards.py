"""Keep indices that depend on the coordinates inside their arrays.

Compiled indexing may read past an array without a word. So every such index is clipped, and a
guard term makes the log density NaN wherever clipping has changed it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Variable

from pymc_dgibbs import compat
from pymc_dgibbs.graph.lowering import Graph
from pymc_dgibbs.graph.nodes import Node


def owned_indices(graph: Graph, apply: Apply) -> Iterator[tuple[Variable, int]]:
    """Yield, with their axes, the integer indices that the coordinates can push out of range."""
    if not isinstance(apply.op, compat.READ_OPS + compat.WRITE_OPS):
        return
    axis, array = 0, graph[apply.inputs[0]]
    shrinks = array.owned and array.stretchy
    for index in compat.indices_of(apply):
        if isinstance(index, Variable) and index.type.dtype == "bool":
            axis += index.type.ndim
        elif index is not None:
            if isinstance(index, Variable) and (graph[index].owned or shrinks):
                yield index, axis
            axis += 1


def guards(graph: Graph, node: Node) -> Iterator[Node]:
    """Yield the guard terms of one node."""
    apply = node.var.owner
    if apply is None or not node.owned:
        return
    for index, axis in owned_indices(graph, apply):
        position, length = pt.as_tensor(index), apply.inputs[0].shape[axis]
        yield graph[pt.switch((position >= -length) & (position < length), 0.0, np.nan)]


def clipped(graph: Graph, apply: Apply, inputs: list[Any]) -> list[Any]:
    """Clip the owned indices among `inputs`, which stand for the op's own."""
    inputs = list(inputs)
    lengths: dict[Variable, list[Any]] = {}
    for index, axis in owned_indices(graph, apply):
        lengths.setdefault(index, []).append(inputs[0].shape[axis])
    first = 1 if isinstance(apply.op, compat.READ_OPS) else 2
    for slot in range(first, len(inputs)):
        for length in lengths.get(apply.inputs[slot], ()):
            safe = pt.clip(pt.as_tensor(inputs[slot]), -length, length - 1)
            is_tensor = isinstance(apply.inputs[slot].type, pt.TensorType)
            inputs[slot] = safe if is_tensor else pt.scalar_from_tensor(safe)
    return inputs
