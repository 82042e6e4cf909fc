"""Keep indices that depend on the coordinates inside their arrays.

Compiled indexing may read past an array without a word. So every such index is clipped. Unless
its support fits the array, a guard term makes the log density NaN wherever clipping has changed it.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Variable
from pytensor.scalar import Clip

from pymc_dgibbs import compat
from pymc_dgibbs.graph.intervals import COPYING
from pymc_dgibbs.graph.lowering import Graph
from pymc_dgibbs.graph.nodes import Node


def integer_indices(apply: Apply) -> Iterator[tuple[Variable, int]]:
    """Yield the integer indices of an op that reads or writes, with their axes."""
    if not isinstance(apply.op, compat.READ_OPS + compat.WRITE_OPS):
        return
    axis = 0
    for index in compat.indices_of(apply):
        if isinstance(index, Variable) and index.type.dtype == "bool":
            axis += index.type.ndim
        elif index is not None:
            if isinstance(index, Variable):
                yield index, axis
            axis += 1


def owned_indices(graph: Graph, apply: Apply) -> Iterator[tuple[Variable, int]]:
    """Yield those of the integer indices that the coordinates can push out of range."""
    for index, axis in integer_indices(apply):
        array = graph[apply.inputs[0]]
        if graph[index].owned or (array.owned and array.stretchy):
            yield index, axis


def guard(index: Any, length: Any) -> Any:
    """Give 0 where an index is in range, and NaN elsewhere."""
    position = pt.as_tensor(index).astype("int64")
    return pt.switch((position >= -length) & (position < length), 0.0, np.nan)


def guards(graph: Graph, node: Node) -> Iterator[Node]:
    """Yield the guard terms of one node."""
    apply = node.var.owner
    if apply is not None and node.owned:
        for index, axis in owned_indices(graph, apply):
            if not _stays_inside(graph, index, graph[apply.inputs[0]].shape, axis):
                yield graph[guard(index, apply.inputs[0].shape[axis])]


def _stays_inside(graph: Graph, index: Any, shape: Any, axis: int) -> bool:
    """Tell whether an index is a latent whose support fits the array, or is clipped to fit."""
    while index.owner and isinstance(index.owner.op, (*COPYING, pt.basic.ScalarFromTensor)):
        index = index.owner.inputs[0]
    low, high = graph.assumed.get(index, (-np.inf, np.inf))
    if index.owner and isinstance(getattr(index.owner.op, "scalar_op", None), Clip):
        ends = [graph[end] for end in index.owner.inputs[1:]]
        if all(end.constant and end.size == 1 for end in ends):
            low, high = sorted(end.value.item() for end in ends)
    return bool(shape) and -shape[axis] <= low and high < shape[axis]


def clipped(apply: Apply, inputs: list[Any], indices: Iterable[tuple[Variable, int]]) -> list[Any]:
    """Clip these of an op's indices among `inputs`, which stand for the op's own."""
    inputs = list(inputs)
    lengths: dict[Variable, list[Any]] = {}
    for index, axis in indices:
        lengths.setdefault(index, []).append(inputs[0].shape[axis])
    first = 1 if isinstance(apply.op, compat.READ_OPS) else 2
    for slot in range(first, len(inputs)):
        for length in lengths.get(apply.inputs[slot], ()):
            safe = pt.clip(pt.as_tensor(inputs[slot]).astype("int64"), -length, length - 1)
            is_tensor = isinstance(apply.inputs[slot].type, pt.TensorType)
            inputs[slot] = safe if is_tensor else pt.scalar_from_tensor(safe)
    return inputs
