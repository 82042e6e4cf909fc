"""The rule for elementwise ops."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
import scipy.special
from pytensor.graph.basic import Variable
from pytensor.tensor.elemwise import Elemwise

from pymc_dgibbs.graph import scopes
from pymc_dgibbs.graph.lowering import Graph, Lowered, rule
from pymc_dgibbs.graph.nodes import Node, working_dtype
from pymc_dgibbs.graph.rules.identities import simplified
from pymc_dgibbs.graph.scopes import Scope, Shape
from pymc_dgibbs.graph.zeros import may_be_nonzero

_LOG_GAMMA = scipy.special.gammaln(np.arange(4096))


def _log_gamma(x: np.ndarray) -> np.ndarray:
    if x.dtype.kind == "i" and x.max(initial=0) < len(_LOG_GAMMA):
        return _LOG_GAMMA.take(x, mode="clip")
    return scipy.special.gammaln(x, dtype=float)


def _power(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Raise to a power. A negative one of an integer is disputed, so any number will do there."""
    return np.power(x, y if y.dtype.kind == "f" else np.maximum(y, 0))


def _softplus(x: np.ndarray) -> np.ndarray:
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def _log1mexp(x: np.ndarray) -> np.ndarray:
    return np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


def _switch(shape: Shape, condition: np.ndarray, yes: np.ndarray, no: np.ndarray) -> np.ndarray:
    """Skip the pass over the arrays if all elements take one branch, as bound checks do."""
    count = np.count_nonzero(condition)
    if 0 < count < condition.size:
        return np.where(condition, yes, no)
    branch = yes if count else no
    return branch if branch.shape[1:] == shape else np.broadcast_to(branch, (len(branch), *shape))


_FORMS: dict[type, Callable[..., np.ndarray]] = {
    ps.Cast: np.asarray,
    ps.Clip: lambda x, low, high: np.where(x < low, low, np.minimum(x, high)),
    ps.GammaLn: _log_gamma,
    ps.Log1mexp: _log1mexp,
    ps.Pow: _power,
    ps.Softplus: _softplus,
}


def _numpy_form(op: Any, shape: Shape, operands: int) -> Callable[..., np.ndarray]:
    if isinstance(op, ps.Switch):
        return partial(_switch, shape)
    if type(op) in _FORMS:
        return _FORMS[type(op)]
    if getattr(op, "nfunc_spec", None) is None:
        return np.vectorize(op.impl, otypes=[float])
    name, arity, _ = op.nfunc_spec
    function = getattr(scipy.special if "scipy" in name else np, name.rpartition(".")[2])
    if arity == 2 and operands != 2:
        return lambda *values: reduce(function, values)
    return function


def _with_dtype(form: Callable[..., np.ndarray], op: Any, dtype: str) -> Callable[..., Any]:
    """Compute as the compilers do: in the result's kind of number, and rounded to its precision."""
    wide = working_dtype(dtype)
    # On its own NumPy gives 0 for the reciprocal of 2, and half precision for the root of True.
    converts = wide is not np.bool_ and not isinstance(op, ps.Switch | ps.Cast | ps.GammaLn)

    def compute(*values: np.ndarray) -> np.ndarray:
        if converts:
            values = tuple(value.astype(wide, copy=False) for value in values)
        result = form(*values)
        return (result.astype(dtype) if dtype == "float32" else result).astype(wide, copy=False)

    return compute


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
    compute = _numpy_form(scalar_op, shape, len(inputs))
    all_floats = all(x.type.dtype == "float64" for x in (var, *(node.var for node in inputs)))
    if not (all_floats and isinstance(compute, np.ufunc)):
        compute = _with_dtype(compute, scalar_op, var.type.dtype)
    scope = _scope(scalar_op, inputs) if any(node.owned for node in inputs) else None
    return Node(shape, compute, inputs, scope, kind="elementwise")
