"""Identities that keep logarithms accurate in the tails, and settle checks that cannot fail.

PyMC relies on PyTensor's compiler for the first kind: as it is written, log(1 - sigmoid(40))
is -inf. Tables are filled without compiling, so the same identities are applied here. They hold
for data too, so they read how a node was written, which a constant's own fields no longer say.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
import scipy.special
from pytensor.graph.basic import Variable
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.math import Sum
from pytensor.tensor.special import Softmax, log_softmax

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
    """Give an equal but safer or cheaper form of an elementwise op, if there is one."""
    first = inputs[0]
    if isinstance(op, ps.Log):
        return _log(graph, first)
    if isinstance(op, ps.Log1p):
        inner = _formula(graph, first)
        if isinstance(inner.op, ps.Neg):
            return _log1m(graph, inner.inputs[0])
        return _log1p(graph, first)
    if isinstance(op, ps.Sub) and first.is_everywhere(1) and inputs[1].shape == shape:
        is_sigmoid = isinstance(_formula(graph, inputs[1]).op, ps.Sigmoid)
        return pt.sigmoid(-_argument(inputs[1])) if is_sigmoid else None
    if isinstance(op, ps.TrueDiv | ps.Reciprocal) and inputs[-1].shape == shape:
        return _as_sigmoid(graph, *inputs[::-1])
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


def _before_copying(node: Node, function: Callable[[Any], Any]) -> Variable:
    """Apply a function to an op's input in place of its output."""
    apply = node.var.owner
    return apply.op(function(_argument(node)), *apply.inputs[1:])


def _beside_one(graph: Graph, node: Node) -> Node | None:
    """Find x in 1 + x."""
    op, inputs = _formula(graph, node)
    if isinstance(op, ps.Add) and len(inputs) == 2:
        for one, other in (inputs, inputs[::-1]):
            if one.is_everywhere(1) and other.shape == node.shape:
                return other
    return None


def _argument(node: Node) -> Any:
    """Give an op's first input, as floats."""
    var = node.var.owner.inputs[0]
    return var if var.type.dtype.startswith("float") else var.astype("float64")


def _as_sigmoid(graph: Graph, denominator: Node, numerator: Node | None = None) -> Variable | None:
    """Recognise 1 / (1 + exp(x)) and exp(x) / (1 + exp(x))."""
    power = _beside_one(graph, denominator)
    if power is None or not isinstance((below := _formula(graph, power)).op, ps.Exp):
        return None
    if numerator is None or numerator.is_everywhere(1):
        return pt.sigmoid(-_argument(power))
    return pt.sigmoid(_argument(power)) if _formula(graph, numerator) == below else None


def _log(graph: Graph, x: Node) -> Lowered:
    op, inputs = _formula(graph, x)
    if isinstance(op, COPYING):
        special = isinstance(_origin(graph, x), ps.Exp | ps.Sigmoid | ps.Erfc | ps.Sub | Softmax)
        cheaper = not (x.constant or inputs[0].owned) and inputs[0].size <= x.size
        return _before_copying(x, pt.log) if special or cheaper else None
    if isinstance(op, ps.Exp):
        return _argument(x)
    if isinstance(op, ps.Sigmoid):
        return -pt.softplus(-_argument(x))
    if isinstance(op, Softmax):
        return log_softmax(_argument(x), axis=op.axis)
    if isinstance(op, ps.Erfc):
        return Node(x.shape, _log_erfc, inputs, x.scope, form="LogErfc")
    if isinstance(op, ps.Sub) and inputs[0].is_everywhere(1) and inputs[1].shape == x.shape:
        return _log1m(graph, inputs[1])
    if (other := _beside_one(graph, x)) is not None:
        return _log1p(graph, other)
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


def _log1p(graph: Graph, x: Node) -> Variable | None:
    return pt.softplus(_argument(x)) if isinstance(_formula(graph, x).op, ps.Exp) else None


def _log1m(graph: Graph, x: Node) -> Variable | None:
    if not isinstance(_origin(graph, x), ps.Sigmoid | ps.Exp):
        return None
    op = _formula(graph, x).op
    if isinstance(op, COPYING):
        return _before_copying(x, lambda p: pt.log1p(-p))
    return -pt.softplus(_argument(x)) if isinstance(op, ps.Sigmoid) else pt.log1mexp(_argument(x))
