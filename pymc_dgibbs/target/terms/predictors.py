"""Cut the terms that are not tabulated into sums over coordinates and functions of those sums."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pytensor.scalar as ps

from pymc_dgibbs.graph.nodes import Linear, Node, in_order
from pymc_dgibbs.limits import MAX_DEPENDENCE


class Predictor(NamedTuple):
    """A tensor that is a sum of linear maps of tensors whose elements have one coordinate each.

    Attributes
    ----------
    is_sum
        False if it merely is such a tensor, as a variable itself is.
    """

    parts: list[Linear]
    is_sum: bool


def find_predictors(terms: Sequence[Node]) -> dict[Node, Predictor]:
    """Find, from the top, predictors that separate the terms from the owned variables."""
    predictors: dict[Node, Predictor] = {}
    stack, seen = list(terms), set()
    while stack:
        node = stack.pop()
        if node in seen or not node.owned:
            continue
        seen.add(node)
        if node.width > 1 and (parts := _parts(node)) is not None:
            predictors[node] = Predictor(parts, True)
        elif node.width <= 1 and (not node.inputs or node.size <= len(np.unique(node.scope))):  # type: ignore[arg-type]
            predictors[node] = Predictor([_copied(node, node)], False)
        else:
            stack.extend(node.inputs)
    return predictors


def _copied(source: Node, target: Node) -> Linear:
    columns = np.broadcast_to(np.arange(source.size).reshape(source.extent), target.extent)
    return Linear(source, np.arange(target.size), columns.ravel())


def _parts(top: Node) -> list[Linear] | None:
    """Write a node as a sum of linear maps, looking through additions and changes of shape."""
    if top.opaque or top.var.type.dtype == "bool":
        return None
    parts: list[Linear] = []
    stack, entries = [(top, top)], 0
    while stack:
        node, parent = stack.pop()
        if node.width <= 1:
            parts.append(_copied(node, parent))
        elif node.size != top.size or node.var.type.dtype == "bool":
            return None
        elif node.kind == "reshape":
            stack.append((node.inputs[0], node.inputs[0]))
            continue
        elif node.kind == "elementwise" and isinstance(node.op, ps.Add):
            stack.extend((addend, node) for addend in node.inputs)
            continue
        elif node.linear and _has_plain_inputs(node) and (linear := node.linear()):
            parts.append(linear)
        else:
            return None
        entries += len(parts[-1].rows) + 100
        if entries > MAX_DEPENDENCE:
            return None
    return parts


def _has_plain_inputs(node: Node) -> bool:
    return bool(node.inputs) and all(parent.width <= 1 for parent in node.inputs)


def predictors_of(term: Node, predictors: Collection[Node]) -> list[Node]:
    """List the predictors that a term reads."""
    return [node for node in in_order([term], predictors) if node in predictors]


def row_predictor(term: Node, predictors: Collection[Node]) -> Node | None:
    """Find the one predictor whose element `i` is all that element `i` of the term reads."""
    read = predictors_of(term, predictors)
    if term.opaque or len(read) != 1:
        return None
    for node in in_order([term], predictors):
        plain = node in predictors or node.kind in ("elementwise", "reshape")
        if node.owned and not (plain and node.size == read[0].size):
            return None
    return read[0]


def degree(term: Node, predictor: Node) -> float:
    """Bound a row-wise term's degree as a polynomial in its predictor."""
    degrees: dict[Node, float] = {}
    for node in in_order([term], [predictor]):
        if node is predictor or not node.owned:
            degrees[node] = node is predictor
            continue
        inputs, op = [degrees[parent] for parent in node.inputs], node.op
        if node.kind == "reshape" or isinstance(op, ps.Add | ps.Sub | ps.Neg):
            degrees[node] = max(inputs)
        elif isinstance(op, ps.Cast) and node.var.type.dtype.startswith("float"):
            degrees[node] = inputs[0]
        elif isinstance(op, ps.Mul):
            degrees[node] = sum(inputs)
        elif isinstance(op, ps.Sqr):
            degrees[node] = 2 * inputs[0]
        elif isinstance(op, ps.TrueDiv) and inputs[1] == 0:
            degrees[node] = inputs[0]
        elif isinstance(op, ps.Switch) and inputs[0] == 0:
            degrees[node] = max(inputs)
        else:
            degrees[node] = np.inf
    return degrees[term]
