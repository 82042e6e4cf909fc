"""The rule for elementwise ops."""

from functools import partial
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor.elemwise import Elemwise

from pymc_dgibbs.graph import scopes
from pymc_dgibbs.graph.lowering import Graph, Lowered, rule
from pymc_dgibbs.graph.nodes import Node
from pymc_dgibbs.graph.rules.shortcuts import simplified
from pymc_dgibbs.graph.scalars import array_form
from pymc_dgibbs.graph.scopes import Scope, Shape
from pymc_dgibbs.graph.zeros import may_be_nonzero


def _switch(shape: Shape, condition: np.ndarray, yes: np.ndarray, no: np.ndarray) -> np.ndarray:
    """Skip the pass over the arrays if all elements take one branch, as bound checks do."""
    count = np.count_nonzero(condition)
    if 0 < count < condition.size:
        return np.where(condition, yes, no)
    branch = yes if count else no
    return branch if branch.shape[1:] == shape else np.broadcast_to(branch, (len(branch), *shape))


def _scope(op: Any, inputs: tuple[Node, ...]) -> Scope:
    if isinstance(op, ps.Switch) and inputs[0].constant:
        taken = inputs[0].value != 0
        yes, no = inputs[1].scope, inputs[2].scope
        return scopes.union([scopes.only_where(yes, taken), scopes.only_where(no, ~taken)])
    scope = scopes.union([node.scope for node in inputs])
    if isinstance(op, ps.Mul):
        for factor in inputs:
            if not factor.owned:
                scope = scopes.only_where(scope, may_be_nonzero(factor))
    return scope


@rule(Elemwise, ps.ScalarOp)
def elementwise(op: Any, graph: Graph, var: Variable, *inputs: Node) -> Lowered:
    """Each element depends on the same element of the inputs, unless a zero hides it."""
    scalar_op = getattr(op, "scalar_op", op)
    if scalar_op.nout != 1:
        return None
    shape = np.broadcast_shapes(*(node.extent for node in inputs))
    if isinstance(scalar_op, ps.Identity):
        return inputs[0]
    if isinstance(scalar_op, ps.Second):
        return inputs[1] if inputs[1].shape == shape else pt.alloc(var.owner.inputs[1], *shape)
    if isinstance(op, Elemwise):
        simpler = simplified(scalar_op, graph, var, inputs, shape)
        if simpler is not None:
            return simpler
    form = partial(_switch, shape) if isinstance(scalar_op, ps.Switch) else None
    compute = array_form(scalar_op, var, form)
    scope = _scope(scalar_op, inputs) if any(node.owned for node in inputs) else None
    return Node(shape, compute, inputs, scope, kind="elementwise")
