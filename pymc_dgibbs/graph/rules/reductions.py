"""Rules for the ops that work along axes: sums and other reductions, and softmax."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special
from pytensor.graph.basic import Variable
from pytensor.tensor.elemwise import CAReduce
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.math import Argmax, Sum
from pytensor.tensor.special import LogSoftmax, Softmax

from pymc_dgibbs import compat
from pymc_dgibbs.graph import scopes
from pymc_dgibbs.graph.lowering import Graph, Lowered, constant, rule
from pymc_dgibbs.graph.nodes import Linear, Node, working_dtype
from pymc_dgibbs.limits import MAX_EXPANSION

Axes = tuple[int, ...]


def axes_of(op: Any, x: Node) -> Axes:
    """List the axes of `x` that an op works along."""
    ndim = len(x.extent)
    if op.axis is None or ndim == 0:
        return tuple(range(ndim))
    return tuple(sorted(int(axis) % ndim for axis in np.atleast_1d(op.axis)))


def _reduced(x: Node, axes: Axes, function: Callable[[np.ndarray, Axes], np.ndarray]) -> Node:
    """Describe `function(value, axes)`, which removes those axes."""
    shape = tuple(n for axis, n in enumerate(x.extent) if axis not in axes)
    scope = scopes.pooled(x.scope, axes)
    shifted = tuple(axis + 1 for axis in axes)
    return Node(
        shape, lambda v: function(v, shifted), [x], None if scope is None else scope.squeeze(axes)
    )


def _along(x: Node, axes: Axes, function: Callable[[np.ndarray, Axes], np.ndarray]) -> Node:
    """Describe `function(value, axes)`, which keeps the shape and mixes along those axes."""
    shifted = tuple(axis + 1 for axis in axes)
    return Node(x.shape, lambda v: function(v, shifted), [x], scopes.pooled(x.scope, axes))


@rule(CAReduce)
def reduction(op: Any, graph: Graph, var: Variable, x: Node) -> Lowered:
    """Pool the dependence along the reduced axes; a sum is also a linear map."""
    if getattr(op.scalar_op, "nfunc_spec", None) is None:
        return None
    ufunc, dtype = getattr(np, op.scalar_op.nfunc_spec[0]), working_dtype(var.type.dtype)
    axes = axes_of(op, x)
    if dtype is np.bool_ and ufunc in (np.bitwise_and, np.bitwise_or):
        ufunc = np.logical_and if ufunc is np.bitwise_and else np.logical_or
    node = _reduced(x, axes, lambda value, along: ufunc.reduce(value, along, dtype))
    if isinstance(op, Sum):
        if isinstance(x.op, Softmax) and x.inputs and axes_of(x.op, x) == axes:
            return constant(np.ones(node.extent))
        targets = np.expand_dims(np.arange(node.size).reshape(node.extent), axes)
        node.linear = lambda: Linear(
            x, np.broadcast_to(targets, x.extent).ravel(), np.arange(x.size)
        )
    return node


def _log_sum_exp(value: np.ndarray, axes: Axes) -> np.ndarray:
    top = value.max(axes, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    return np.log(np.exp(value - top).sum(axes)) + top.squeeze(axes)


def log_sum_exp(x: Node, axes: Axes) -> Node:
    """Describe the logarithm of a sum of exponentials."""
    node = _reduced(x, axes, _log_sum_exp)
    node.form, node.axes = "LogSumExp", axes
    return node


@rule(*compat.LOG_SUM_EXP)
def fused_log_sum_exp(op: Any, graph: Graph, var: Variable, x: Node) -> Lowered:
    """Reduce as a sum does."""
    return log_sum_exp(x, axes_of(op, x))


@rule(Softmax, LogSoftmax)
def softmax(op: Any, graph: Graph, var: Variable, x: Node) -> Lowered:
    """Mix the elements along the op's axes."""
    function = scipy.special.softmax if isinstance(op, Softmax) else scipy.special.log_softmax
    return _along(x, axes_of(op, x), function)


@rule(CumOp)
def cumulative(op: Any, graph: Graph, var: Variable, x: Node) -> Lowered:
    """Take each element to depend on its whole axis; a running sum is also a linear map."""
    axes = axes_of(op, x)
    if len(axes) != 1:
        return None
    function: Any = np.cumsum if op.mode == "add" else np.cumprod
    dtype = working_dtype(var.type.dtype)
    node = _along(x, axes, lambda value, along: function(value, along[0], dtype))
    if op.mode == "add" and dtype is not np.bool_ and x.size * x.extent[axes[0]] <= MAX_EXPANSION:
        node.linear = lambda: _running_sum(x, axes[0])
    return node


def _running_sum(x: Node, axis: int) -> Linear:
    numbers = np.arange(x.size).reshape(x.extent)
    rows, columns = (numbers.take(at, axis).ravel() for at in np.tril_indices(x.extent[axis]))
    return Linear(x, rows, columns)


@rule(Argmax)
def argmax(op: Any, graph: Graph, var: Variable, x: Node) -> Lowered:
    """Reduce along one axis."""
    axes = axes_of(op, x)
    return _reduced(x, axes, lambda v, along: v.argmax(along[0])) if len(axes) == 1 else None
