"""Identities that keep logarithms accurate in the tails, and settle checks that cannot fail.

PyMC relies on PyTensor's compiler for the first kind: as it is written, log(1 - sigmoid(40))
is -inf. Tables are filled without compiling, so the same identities are applied here.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
import scipy.special
from pytensor.graph.basic import Variable
from pytensor.tensor.math import Sum
from pytensor.tensor.special import Softmax, log_softmax

from pymc_dgibbs import compat
from pymc_dgibbs.graph import scopes
from pymc_dgibbs.graph.lowering import Graph, Lowered, constant
from pymc_dgibbs.graph.nodes import Node, working_dtype
from pymc_dgibbs.graph.rules.reductions import axes_of, log_sum_exp
from pymc_dgibbs.graph.scopes import Shape


def simplified(
    op: Any, graph: Graph, var: Variable, inputs: Sequence[Node], shape: Shape
) -> Lowered:
    """Give an equal but safer or cheaper form of an elementwise op, if there is one."""
    first = inputs[0]
    if isinstance(op, ps.Log):
        return _log(first)
    if isinstance(op, ps.Log1p):
        return _log1m(first.inputs[0]) if isinstance(first.op, ps.Neg) else _log1p(first)
    if isinstance(op, ps.Switch) and first.constant:
        return _settled_branch(var, inputs, shape)
    if isinstance(op, ps.Pow) and first.shape == shape and inputs[1].is_everywhere(2):
        return pt.sqr(var.owner.inputs[0]).astype(var.type.dtype)
    if isinstance(op, ps.GE) and inputs[1].is_everywhere(0):
        return _true_if(_origin(first).op, (ps.Exp, ps.Sigmoid, Softmax), shape)
    if isinstance(op, ps.LE) and inputs[1].is_everywhere(1):
        return _true_if(_origin(first).op, (ps.Sigmoid, Softmax), shape)
    if isinstance(op, ps.TrueDiv) and first.size == 1 and first.is_everywhere(1):
        return _as_sigmoid(inputs[1])
    if isinstance(op, ps.Reciprocal):
        return _as_sigmoid(first)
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


def _copies_one_input(node: Node) -> bool:
    return isinstance(node.op, compat.READ_OPS) or (
        node.kind in ("reshape", "move")
        and len(node.inputs) == 1
        and not isinstance(node.op, (pt.basic.Join, pt.basic.MakeVector, *compat.WRITE_OPS))
    )


def _origin(node: Node) -> Node:
    """Look through the ops that only copy elements."""
    while node.inputs and _copies_one_input(node):
        node = node.inputs[0]
    return node


def _before_copying(node: Node, function: Callable[[Any], Any]) -> Variable:
    """Apply a function to an op's input in place of its output."""
    apply = node.var.owner
    return apply.op(function(apply.inputs[0]), *apply.inputs[1:], return_list=True)[node.var.index]


def _beside_one(node: Node) -> Node | None:
    """Find x in 1 + x."""
    if isinstance(node.op, ps.Add) and len(node.inputs) == 2:
        for one, other in (node.inputs, node.inputs[::-1]):
            if one.is_everywhere(1) and other.shape == node.shape:
                return other
    return None


def _argument(node: Node) -> Any:
    return node.var.owner.inputs[0]


def _as_sigmoid(denominator: Node) -> Variable | None:
    other = _beside_one(denominator)
    return pt.sigmoid(-_argument(other)) if other and isinstance(other.op, ps.Exp) else None


def _log(x: Node) -> Lowered:
    if not x.inputs:
        return None
    if _copies_one_input(x):
        special = isinstance(_origin(x).op, ps.Exp | ps.Sigmoid | ps.Erfc | ps.Sub | Softmax)
        cheaper = not x.inputs[0].owned and x.inputs[0].size <= x.size
        return _before_copying(x, pt.log) if special or cheaper else None
    if isinstance(x.op, ps.Exp):
        return _argument(x).astype(x.var.type.dtype)
    if isinstance(x.op, ps.Sigmoid):
        return -pt.softplus(-_argument(x))
    if isinstance(x.op, Softmax):
        return log_softmax(_argument(x), axis=x.op.axis)
    if isinstance(x.op, ps.Erfc):
        return Node(x.shape, _log_erfc, x.inputs, x.scope)
    if isinstance(x.op, ps.Sub) and x.inputs[0].is_everywhere(1) and x.inputs[1].shape == x.shape:
        return _log1m(x.inputs[1])
    if (other := _beside_one(x)) is not None:
        return _log1p(other)
    return _log_of_sum(x)


def _log_erfc(x: np.ndarray) -> np.ndarray:
    return np.log(2) + scipy.special.log_ndtr(-np.sqrt(2) * x)


def _log_of_sum(x: Node) -> Node | None:
    if not all(isinstance(part.op, ps.Exp) and part.inputs for part in x.inputs):
        return None
    exponents = [part.inputs[0] for part in x.inputs]
    if isinstance(x.op, Sum):
        return log_sum_exp(exponents[0], axes_of(x.op, exponents[0]))
    if isinstance(x.op, ps.Add):
        scope = scopes.union([node.scope for node in exponents])
        return Node(x.shape, lambda *values: reduce(np.logaddexp, values), exponents, scope)
    return None


def _log1p(x: Node) -> Variable | None:
    return pt.softplus(_argument(x)) if isinstance(x.op, ps.Exp) else None


def _log1m(x: Node) -> Variable | None:
    if not x.inputs or not isinstance(_origin(x).op, ps.Sigmoid | ps.Exp):
        return None
    if _copies_one_input(x):
        return _before_copying(x, lambda p: pt.log1p(-p))
    return -pt.softplus(_argument(x)) if isinstance(x.op, ps.Sigmoid) else pt.log1mexp(_argument(x))
