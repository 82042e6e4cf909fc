"""Split a log density into terms whose elements each depend on few coordinates.

A piece is a node with a weight, and stands for the sum over elements of their product. The
weight is None for 1, a scalar, or a tensor that broadcasts to the node's shape. Pieces that
depend on no coordinate are not split further.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
import scipy.sparse
from pytensor.graph.basic import Variable
from pytensor.tensor.basic import Alloc, Join, MakeVector
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import All, Sum
from pytensor.tensor.math import Any as AnyTrue

from pymc_dgibbs.graph.intervals import highest, lowest
from pymc_dgibbs.graph.lowering import Graph
from pymc_dgibbs.graph.nodes import Linear, Node
from pymc_dgibbs.graph.rules.linalg import is_dense_product
from pymc_dgibbs.graph.rules.reductions import axes_of
from pymc_dgibbs.graph.walls import Literal, fixes_sum, wall_of
from pymc_dgibbs.limits import MAX_DEGREE, MAX_EXPANSION, MAX_VISITS

Piece = tuple[Node, Any]
Pieces = list[Piece] | None


def split(graph: Graph, log_density: Variable, complete: bool = False) -> Iterator[Node]:
    """Yield terms whose elements sum to the log density, up to a constant unless `complete`."""
    stack: list[Piece] = [(graph[log_density], None)]
    visits: Counter[Node] = Counter()
    while stack:
        node, weight = stack.pop()
        is_owned = node.owned or _is_owned(graph, weight)
        if not (is_owned or complete) or 0 in (node.shape or ()):
            continue
        visits[node] += 1
        pieces = None
        if is_owned and visits[node] <= MAX_VISITS and node.inputs and _has_shapes(node):
            pieces = _without_bound_check(graph, node, weight, complete)
            if pieces is None and node.width > 1:
                pieces = _pieces(graph, node, weight)
        if pieces is None:
            yield node if weight is None else graph[weight * node.tensor]
        else:
            stack.extend(reversed(pieces))


def _has_shapes(node: Node) -> bool:
    return all(n.shape is not None for n in (node, *node.inputs))


def _is_owned(graph: Graph, weight: Any) -> bool:
    return weight is not None and graph[weight].owned


def _times(weight: Any, factor: Any) -> Any:
    factor = pt.as_tensor(factor).astype("float64")
    return factor if weight is None else weight * factor


def _is_scalar(weight: Any) -> bool:
    return weight is None or weight.ndim == 0


def _without_bound_check(graph: Graph, node: Node, weight: Any, complete: bool) -> Pieces:
    """Look through switch(condition, x, -inf) if the condition is not the step's concern."""
    if isinstance(node.op, ps.Switch) and weight is None and not node.inputs[0].owned:
        for kept, other in (node.inputs[1:], node.inputs[:0:-1]):
            if other.is_everywhere(-np.inf) and kept.shape == node.shape:
                if node.inputs[0].constant or not complete:
                    return None if node.inputs[0].constant else [(kept, None)]
                ends = (0.0, -np.inf) if kept is node.inputs[1] else (-np.inf, 0.0)
                return [(kept, None), (graph[pt.switch(node.inputs[0].tensor, *ends)], None)]
    return None


def _pieces(graph: Graph, node: Node, weight: Any) -> Pieces:
    op, first = node.op, node.inputs[0]
    if node.kind == "elementwise":
        return _elementwise(graph, node, weight)
    if isinstance(op, Sum) and node.linear is not None:
        return [
            (first, weight if _is_scalar(weight) else pt.expand_dims(weight, axes_of(op, first)))
        ]
    if isinstance(op, DimShuffle):
        if _is_scalar(weight):
            return [(first, weight)]
        order = list(op.new_order)
        inverse = [order.index(a) if a in order else "x" for a in range(len(first.extent))]
        return [(first, weight.dimshuffle(inverse))]
    if node.kind == "reshape" or isinstance(op, Join | MakeVector):
        return [(part, weight) for part in node.inputs] if _is_scalar(weight) else None
    if isinstance(op, Alloc) and len(first.extent) == len(node.extent):
        return _unbroadcast(graph, node, [(first, weight)])
    if node.linear is not None and (linear := node.linear()) is not None:
        return _through_matrix(graph, node, linear, weight)
    if is_dense_product(op) and len(node.extent) == 2 and all(p.owned for p in node.inputs):
        return _written_out(graph, node, weight)
    return None


def _elementwise(graph: Graph, node: Node, weight: Any) -> Pieces:
    op, inputs = node.op, node.inputs
    pieces: list[Piece]
    if isinstance(op, ps.Add) and node.var.type.dtype != "bool":
        pieces = [(part, weight) for part in inputs]
    elif isinstance(op, ps.Sub):
        pieces = [(inputs[0], weight), (inputs[1], _times(weight, -1))]
    elif isinstance(op, ps.Neg):
        pieces = [(inputs[0], _times(weight, -1))]
    elif isinstance(op, ps.Cast) and node.var.type.dtype.startswith("float"):
        pieces = [(inputs[0], weight)]
    elif isinstance(op, ps.TrueDiv) and not inputs[1].owned:
        pieces = [(inputs[0], _times(weight, 1 / inputs[1].tensor.astype("float64")))]
    elif isinstance(op, ps.Mul):
        *factors, widest = sorted(inputs, key=lambda factor: factor.width)
        if widest.width <= 1 or any(factor.width > 2 for factor in factors):
            return None
        for factor in factors:
            weight = _times(weight, factor.tensor)
        pieces = [(widest, weight)]
    elif isinstance(op, ps.Switch) and weight is None:
        return _constraints(graph, node)
    else:
        return None
    return _unbroadcast(graph, node, pieces)


def _unbroadcast(graph: Graph, whole: Node, pieces: list[Piece]) -> Pieces:
    """Count each piece as often as broadcasting repeats it."""
    result = []
    for part, weight in pieces:
        owned_weight = _is_owned(graph, weight)
        repeated = [a for a, n in enumerate(whole.extent) if n != part.extent[a]]
        if repeated and owned_weight and part.width > 1:
            return None
        for axis in repeated:
            if _is_scalar(weight) or graph[weight].extent[axis] == 1:
                weight = _times(weight, whole.extent[axis])
            elif not owned_weight:
                weight = weight.sum(axis, keepdims=True)
        result.append((part, weight))
    return result


def _constraints(graph: Graph, node: Node) -> Pieces:
    """Split a wall into a constraint for each element of each demand, and what it lets through.

    That is then evaluated where the demands fail, so it has to be safe there.
    """
    if (wall := wall_of(node)) is None:
        return None
    demands, kept = [each for each in wall[0] if not _always_holds(graph, each)], wall[1]
    condition = node.inputs[0]
    while condition.kind == "reshape":
        condition = condition.inputs[0]
    if any(each.node in (condition, node.inputs[0]) for each in demands):
        return None
    is_plain = node.size == 1 and isinstance(condition.op, All | AnyTrue)
    is_safe = not (kept.owned and demands) or is_plain or (fixes_sum(node) and _is_separable(kept))
    if not is_safe or (kept.owned and kept.shape != node.shape):
        return None
    ends = {True: (0.0, -np.inf), False: (-np.inf, 0.0)}
    walls = [(graph[pt.switch(each.var, *ends[truth])], None) for each, truth in demands]
    return [*walls, *(_unbroadcast(graph, node, [(kept, None)]) or ())]


def _always_holds(graph: Graph, demand: Literal) -> bool:
    node, truth = demand
    if not (truth and node.kind == "elementwise" and isinstance(node.op, ps.GE)):
        return False
    left, right = node.var.owner.inputs
    return bool(np.all(lowest(graph, left) >= highest(graph, right)))


def _is_separable(node: Node) -> bool:
    """Tell whether a node adds up functions of one coordinate each."""
    adds = node.kind == "reshape" or isinstance(node.op, Sum | ps.Add | ps.Sub)
    return node.width <= 1 or (adds and not node.opaque and all(map(_is_separable, node.inputs)))


def _through_matrix(graph: Graph, node: Node, linear: Linear, weight: Any) -> Pieces:
    """Write a weighted sum of a linear map's output as one element per matrix entry.

    A dense matrix between two owned tensors stays whole, as a linear predictor.
    """
    entries = len(linear.rows)
    if entries > MAX_EXPANSION or (_is_owned(graph, weight) and entries > MAX_DEGREE * node.size):
        return None
    if not _is_scalar(weight):
        weight = pt.broadcast_to(weight, node.extent).ravel()[linear.rows]
    if linear.matrix is not None and scipy.sparse.issparse(linear.matrix.value):
        weight = _times(weight, linear.matrix.value.tocoo().data[linear.picks])
    elif linear.matrix is not None:
        weight = _times(weight, linear.matrix.tensor.ravel()[linear.picks])
    return [(graph[linear.operand.tensor.ravel()[linear.columns]], weight)]


def _written_out(graph: Graph, node: Node, weight: Any) -> Pieces:
    """Write the product of two owned matrices with its inner axis in view."""
    a, b = node.inputs
    if node.size * a.extent[1] > MAX_EXPANSION:
        return None
    products = graph[a.tensor[:, :, None] * b.tensor[None]]
    return [(products, weight if _is_scalar(weight) else weight[:, None, :])]
