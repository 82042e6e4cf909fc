"""Cheaper forms of elementwise ops: fused logarithms, and checks and branches that data settles.

They hold for data too, so they read how a node was written, which a constant's own fields no
longer say. What keeps the tails accurate is in `graph.stabilising`.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
import scipy.special
from pytensor.graph.basic import Variable
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.math import Sum
from pytensor.tensor.special import Softmax

from pymc_dgibbs.graph import scopes
from pymc_dgibbs.graph.intervals import COPYING
from pymc_dgibbs.graph.lowering import Graph, Lowered, constant, has_shape
from pymc_dgibbs.graph.nodes import Node, working_dtype
from pymc_dgibbs.graph.rules.reductions import axes_of, log_sum_exp
from pymc_dgibbs.graph.scopes import Shape


class _Formula(NamedTuple):
    """How a node was written: an op, which is the scalar op of an elementwise one, and inputs."""

    op: Any = None
    inputs: Sequence[Node] = ()


def _formula(graph: Graph, node: Node) -> _Formula:
    apply = node.var.owner
    inputs = [graph[var] for var in apply.inputs] if apply else []
    if not inputs or not all(map(has_shape, inputs)):
        return _Formula()
    return _Formula(apply.op.scalar_op if isinstance(apply.op, Elemwise) else apply.op, inputs)


def simplified(
    op: Any, graph: Graph, var: Variable, inputs: Sequence[Node], shape: Shape
) -> Lowered:
    """Give an equal but cheaper form of an elementwise op, if there is one."""
    first = inputs[0]
    if isinstance(op, ps.Log):
        return _log(graph, first)
    if all(node.constant for node in inputs):
        return None
    if isinstance(op, ps.AND) and var.type.dtype == "bool" and first.is_everywhere(0):
        return constant(np.broadcast_to(False, shape))
    if isinstance(op, ps.Switch) and first.constant:
        return _settled_branch(var, inputs, shape)
    if isinstance(op, ps.Pow) and first.shape == shape and inputs[1].is_everywhere(2):
        return pt.sqr(var.owner.inputs[0].astype(var.type.dtype))
    if isinstance(op, ps.GE) and inputs[1].is_everywhere(0):
        return _true_if(_origin(graph, first), (ps.Exp, ps.Sigmoid, Softmax), shape)
    if isinstance(op, ps.LE) and inputs[1].is_everywhere(1):
        return _true_if(_origin(graph, first), (ps.Sigmoid, Softmax), shape)
    return None


def _true_if(op: Any, types: tuple[type, ...], shape: Shape) -> Node | None:
    return constant(np.broadcast_to(True, shape)) if isinstance(op, types) else None


def _settled_branch(var: Variable, inputs: Sequence[Node], shape: Shape) -> Node | None:
    taken = inputs[0].value != 0
    if taken.any() and not taken.all():
        return None
    branch = inputs[1] if taken.any() else inputs[2]
    same_dtype = working_dtype(branch.var.type.dtype) is working_dtype(var.type.dtype)
    return branch if branch.shape == shape and same_dtype else None


def _origin(graph: Graph, node: Node) -> Any:
    """Find the op behind those that only copy elements."""
    while isinstance((formula := _formula(graph, node)).op, COPYING):
        node = formula.inputs[0]
    return formula.op


def _argument(node: Node) -> Any:
    """Give an op's first input, as floats."""
    var = node.var.owner.inputs[0]
    return var if var.type.dtype.startswith("float") else var.astype("float64")


def _log(graph: Graph, x: Node) -> Lowered:
    op, inputs = _formula(graph, x)
    if isinstance(op, COPYING) and not (x.constant or inputs[0].owned) and inputs[0].size <= x.size:
        return op(pt.log(_argument(x)), *x.var.owner.inputs[1:])
    if isinstance(op, ps.Erfc):
        return Node(x.shape, _log_erfc, inputs, x.scope, form="LogErfc")
    return _log_of_sum(graph, x) if isinstance(op, Sum | ps.Add) else None


def _log_erfc(x: np.ndarray) -> np.ndarray:
    return np.log(2) + scipy.special.log_ndtr(-np.sqrt(2) * x)


def _log_of_sum(graph: Graph, x: Node) -> Node | None:
    op, parts = _formula(graph, x)
    if not all(isinstance(_formula(graph, part).op, ps.Exp) for part in parts):
        return None
    exponents = [graph[_argument(part)] for part in parts]
    if isinstance(op, Sum):
        return log_sum_exp(exponents[0], axes_of(op, exponents[0]))
    scope = scopes.union([node.scope for node in exponents])
    return Node(x.shape, lambda *v: reduce(np.logaddexp, v), exponents, scope, form="LogAddExp")
