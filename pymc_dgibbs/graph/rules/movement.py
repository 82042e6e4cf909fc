"""Rules for the ops that copy elements to fixed places, and for those that do nothing."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.compile.ops
import pytensor.tensor.reshape
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Variable
from pytensor.tensor import basic
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.extra_ops import Repeat
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from pymc_dgibbs import compat
from pymc_dgibbs.graph import scopes
from pymc_dgibbs.graph.inner import expanded
from pymc_dgibbs.graph.lowering import Graph, Lowered, constant, rule
from pymc_dgibbs.graph.nodes import Node, working_dtype


def moved(var: Variable, sources: Sequence[Node], move: Callable[..., np.ndarray]) -> Node:
    """Describe an op that copies elements, by running `move` on the elements' numbers."""
    dtype = working_dtype(var.type.dtype)
    if all(source.constant for source in sources):
        return constant(np.asarray(move(*[source.value for source in sources]), dtype))
    ends = np.cumsum([source.size for source in sources])
    numbers = [
        np.arange(e - s.size, e).reshape(s.extent) for s, e in zip(sources, ends, strict=True)
    ]
    picks = np.asarray(move(*numbers))
    shape, scope = picks.shape, _picked_scope(sources, picks)
    if len(sources) == 1 and np.array_equal(picks.ravel(), numbers[0].ravel()):
        return Node(shape, lambda x: x.reshape(len(x), *shape), sources, scope, kind="reshape")

    def compute(*values: np.ndarray) -> np.ndarray:
        rows = [value.reshape(len(value), value[0].size) for value in values]
        if len(rows) > 1:
            batch = max(map(len, rows))
            rows = [np.concatenate([r if len(r) == batch else r.repeat(batch, 0) for r in rows], 1)]
        result = rows[0].take(picks, axis=1)
        return (
            result if dtype is np.bool_ else result.astype(dtype, copy=False)
        )  # Or a tape's slots.

    return Node(shape, compute, sources, scope, kind="move")


def _picked_scope(sources: Sequence[Node], picks: np.ndarray) -> scopes.Scope:
    if any(source.scope is None for source in sources):
        return None
    table = np.full(
        (sum(s.size for s in sources), max(int(s.width) for s in sources)), -1, np.int32
    )
    start = 0
    for source in sources:
        table[start : start + source.size, : int(source.width)] = source.rows
        start += source.size
    return scopes.tidy(table[picks])


@rule(SpecifyShape, basic.TensorFromScalar, basic.ScalarFromTensor)
@rule(*compat.op_types(pytensor.compile.ops, "ViewOp", "DeepCopyOp", "TypeCastingOp"))
def unchanged(op: Any, graph: Graph, var: Variable, x: Node, *_: Node) -> Lowered:
    """Skip an op that changes a type at most."""
    return x


@rule(OpFromGraph)
def inlined(op: Any, graph: Graph, var: Variable, *inputs: Node) -> Lowered:
    """Put an op's inner graph in its place."""
    node = graph[inner := expanded(var)]
    graph.disputes.inherit(var, inner)
    if isinstance(op, SymbolicRandomVariable) and node.constant:
        # Its log density may have been given separately, and then it is not this constant.
        return Node(node.shape, parametric=True, random=True)
    return node


@rule(Shape, Shape_i)
def shape_of(op: Any, graph: Graph, var: Variable, x: Node) -> Lowered:
    """Give a known shape as a constant, which is no dependence."""
    if x.shape is None:
        return None
    return constant(np.array(x.shape[op.i] if isinstance(op, Shape_i) else x.shape, np.int64))


@rule(DimShuffle)
def dimshuffle(op: Any, graph: Graph, var: Variable, x: Node) -> Lowered:
    """Reorder, add or drop axes."""
    kept = [axis for axis in op.new_order if axis != "x"]
    order = kept + [axis for axis in range(len(x.extent)) if axis not in kept]

    def arranged(lengths: Sequence[int]) -> tuple[int, ...]:
        return tuple(1 if axis == "x" else lengths[axis] for axis in op.new_order)

    shape, scope = arranged(x.extent), x.scope
    if scope is not None:
        scope = scope.transpose(*order, -1).reshape(*arranged(scope.shape), scope.shape[-1])
    long_axes = [axis for axis in kept if x.extent[axis] != 1]
    if long_axes == sorted(long_axes):
        return Node(shape, lambda v: v.reshape(len(v), *shape), [x], scope, kind="reshape")
    axes = (0, *(axis + 1 for axis in order))
    return Node(shape, lambda v: v.transpose(axes).reshape(len(v), *shape), [x], scope, kind="move")


@rule(basic.Alloc)
def alloc(op: Any, graph: Graph, var: Variable, x: Node, *lengths: Node) -> Lowered:
    """Broadcast to a constant shape."""
    if not all(length.constant for length in lengths):
        return None
    shape = tuple(int(length.value) for length in lengths)
    if shape == x.shape:
        return x
    new = (None,) * (len(shape) - len(x.extent))

    def compute(value: np.ndarray) -> np.ndarray:
        return np.broadcast_to(value[(slice(None), *new)], (len(value), *shape))

    return Node(shape, compute, [x], None if x.scope is None else x.scope[new], kind="move")


@rule(basic.AllocEmpty)
def alloc_empty(op: Any, graph: Graph, var: Variable, *lengths: Node) -> Lowered:
    """Take uninitialised memory for zeros."""
    if not all(length.constant for length in lengths):
        return None
    return constant(np.zeros([int(length.value) for length in lengths], op.dtype))


@rule(basic.MakeVector)
def make_vector(op: Any, graph: Graph, var: Variable, *inputs: Node) -> Lowered:
    """Line scalars up."""
    return moved(var, inputs, lambda *scalars: np.array(scalars))


@rule(basic.Join)
def join(op: Any, graph: Graph, var: Variable, *inputs: Node) -> Lowered:
    """Concatenate along a constant axis."""
    axis, tensors = compat.join_arguments(var.owner)
    if isinstance(axis, Variable):
        if not graph[axis].constant:
            return None
        axis = int(graph[axis].value)
    return moved(var, [graph[t] for t in tensors], lambda *parts: np.concatenate(parts, axis))


@rule(Reshape, Repeat, basic.ExtractDiag, basic.Split)
@rule(*compat.op_types(pytensor.tensor.reshape, "JoinDims", "SplitDims"))
def rearranged(op: Any, graph: Graph, var: Variable, x: Node, *settings: Node) -> Lowered:
    """Let the op itself say where each element goes."""
    if not all(setting.constant for setting in settings):
        return None

    def move(array: np.ndarray) -> np.ndarray:
        storage: list[list[Any]] = [[None] for _ in var.owner.outputs]
        op.perform(var.owner, [array, *(setting.value for setting in settings)], storage)
        return storage[var.index][0]

    return moved(var, [x], move)
