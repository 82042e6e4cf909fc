"""Rewrite a log density as PyTensor's compiler does, so that its tails keep their digits.

As it is written, log(1 + erf(-7)) is -inf. PyMC relies on the compiler to turn that into
log(erfc(7)), so the density that it samples is the graph *after* PyTensor's rewrites. Nothing here
states an identity of its own: it chooses among PyTensor's, and runs them in PyTensor's order.

`stabilised` takes only the rewrites of elementwise ops. The others rearrange indexing, sums and
matrices, from which dependence is read. `rewritten` takes all, for the check to compare with.
"""

import copy
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.mode import optdb
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import EquilibriumGraphRewriter, in2out, node_rewriter
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Sum
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.rewriting.math import local_1msigmoid
from pytensor.tensor.special import LogSoftmax, Softmax

from pymc_dgibbs import compat
from pymc_dgibbs.graph.inner import expanded
from pymc_dgibbs.graph.intervals import COPYING

_PHASES = ("canonicalize", "stabilize", "specialize")

#: The compiler's own pipeline, as far as those phases. Without its shapes, they can loop for ever.
_PORTABLE = RewriteDatabaseQuery(
    include=["fast_run"], exclude=["cxx_only", "BlasOpt", "scan"], position_cutoff=3
)

_LEFT_OUT = {
    # The lowering has one accurate op for each of these, where PyTensor writes a dozen.
    *("local_log_erfc", "local_log_add_exp", "local_log_sum_exp"),
    # This would take the exponentials out of such a sum.
    "local_exp_log_nan_switch",
    # These change shapes or indexing, and no digit.
    *("local_IncSubtensor_serialize", "local_add_of_sparse_write", "local_usmm"),
    *("local_fill_to_alloc", "local_second_to_alloc"),
}

#: Rewrites of other ops that the elementwise ones rest on, or that keep a determinant finite.
_ADDED = {
    "canonicalize": {"local_dimshuffle_lift", "local_upcast_elemwise_constant_inputs"},
    "stabilize": {"det_of_factorized_matrix"},
    "specialize": {"slogdet_specialization"},
}

#: The ops whose results round to 0, to 1 or to infinity in a tail.
_SATURATING = (ps.Exp, ps.Expm1, ps.Sigmoid, ps.Erf, ps.Erfc, Softmax)

#: PyTensor writes nested sums and products out flat, once for each user. Beyond so many operands
#: one that several share stays whole, and beyond the second number any does.
_SHARED_OPERANDS, _OPERANDS = 4, 24
_FAMILIES = ((ps.Add, ps.Sub), (ps.Mul, ps.TrueDiv))


def stabilised(outputs: Sequence[Any]) -> list[Any]:
    """Copy a graph, with PyTensor's rewrites of elementwise ops."""
    graph = FunctionGraph(outputs=list(outputs), clone=True, copy_inputs=False)
    in2out(_inline, ignore_newtrees=False).rewrite(graph)
    for rewrite in (_fold_axes, _complement, _copy_last):
        in2out(rewrite).rewrite(graph)
    _fence(graph)
    for phase in _PHASES:
        _elementwise_phase(phase).rewrite(graph)
    in2out(_shared_sigmoid).rewrite(graph)
    in2out(_unfence).rewrite(graph)
    return list(graph.outputs)


def rewritten(outputs: Sequence[Any]) -> list[Any]:
    """Copy a graph, with all rewrites that bear on its value before a back end takes over."""
    graph = FunctionGraph(outputs=list(outputs), clone=True, copy_inputs=False)
    in2out(_complement).rewrite(graph)
    _fence(graph)
    with pytensor.config.change_flags(cxx=""), np.errstate(all="ignore"):  # Folding would call g++.
        optdb.query(_PORTABLE).rewrite(graph)
    in2out(_unfence).rewrite(graph)
    return list(graph.outputs)


@cache
def _elementwise_phase(phase: str) -> Any:
    whole = optdb[phase].query(RewriteDatabaseQuery(include=["fast_run"]))
    chosen = [
        rewrite
        for rewrite in dict.fromkeys(whole.get_node_rewriters())
        if rewrite.name in _ADDED[phase]
        or (rewrite.name not in _LEFT_OUT and _tracks_only_elementwise(rewrite))
    ]
    return EquilibriumGraphRewriter(
        [
            _fold_axes,
            *chosen,
            *(whole.global_rewriters if phase == "canonicalize" else [_copy_last]),
        ],
        failure_callback=lambda *_: None,  # As in PyTensor, a rewrite that fails is not made.
        ignore_newtrees=whole.ignore_newtrees,
        cleanup_rewriters=whole.cleanup_rewriters,
        max_use_ratio=whole.max_use_ratio,
    )


def _tracks_only_elementwise(rewrite: Any) -> bool:
    tracked = rewrite.tracks()
    return bool(tracked) and all(isinstance(op, Elemwise) for op in tracked)


def _core(var: Any) -> Any:
    op = var.owner and var.owner.op
    return op.scalar_op if isinstance(op, Elemwise) else op


class _Fence(Op):
    """An identity that no rewrite sees through."""

    __props__ = ()

    def make_node(self, x: Any) -> Apply:
        return Apply(self, [x], [x.type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = inputs[0].copy()

    def do_constant_folding(self, fgraph: Any, node: Apply) -> bool:
        return False


def _fence(graph: FunctionGraph) -> None:
    """Keep a running total from being written out anew at each step, and data from being rounded.

    PyTensor folds sigmoid(50) to 1 before it stabilises log(1 - sigmoid(50)). That tail is kept.
    """
    operands: dict[Any, int] = {}
    constant: set[Any] = set()
    for apply in list(graph.toposort()):
        var, op = apply.outputs[0], _core(apply.outputs[0])
        if all(isinstance(x, Constant) or x in constant for x in apply.inputs):
            if isinstance(op, _SATURATING):
                graph.change_node_input(apply, 0, _Fence()(apply.inputs[0]), import_missing=True)
            else:
                constant.update(apply.outputs)
        elif family := next((each for each in _FAMILIES if isinstance(op, each)), None):
            count = sum(
                operands.get(x, 1) if isinstance(_core(x), family) else 1 for x in apply.inputs
            )
            clients = list(graph.clients[var])
            operands[var] = count
            if count > (_SHARED_OPERANDS if len(clients) > 1 else _OPERANDS):
                fenced = _Fence()(var)
                for client, slot in clients:
                    graph.change_node_input(client, slot, fenced)


@node_rewriter([_Fence])
def _unfence(graph: FunctionGraph, apply: Apply) -> Any:
    return apply.inputs


@node_rewriter([OpFromGraph])
def _inline(graph: FunctionGraph, apply: Apply) -> Any:
    """Open an inner graph, unless it draws or the lowering takes the op whole."""
    is_whole = isinstance(apply.op, (Softmax, LogSoftmax, *compat.LOG_SUM_EXP))
    is_drawn = hasattr(apply.op, "ndim_supp") or any(
        isinstance(var.type, RandomType) for var in apply.inputs
    )
    return None if is_whole or is_drawn else [expanded(var) for var in apply.outputs]


@node_rewriter([DimShuffle])
def _fold_axes(graph: FunctionGraph, apply: Apply) -> Any:
    """Fold only the new axes of a constant, behind which the rewrites would not know a 1."""
    if not isinstance(x := apply.inputs[0], Constant):
        return None
    cell: list[Any] = [None]
    apply.op.perform(apply, [x.data], [cell])
    return [apply.outputs[0].type.make_constant(cell[0])]


@node_rewriter([pt.log1p])
def _complement(graph: FunctionGraph, apply: Apply) -> Any:
    """Spell PyMC 5's log1p(-(1 - q)) as PyMC 6 does, log(1 - (1 - q)), whose ones cancel."""
    if not isinstance(_core(apply.inputs[0]), ps.Neg):
        return None
    p = origin = apply.inputs[0].owner.inputs[0]
    while isinstance(_core(origin), COPYING):
        origin = origin.owner.inputs[0]
    one = pt.constant(np.ones((1,) * p.ndim, p.dtype))
    return [pt.log(one - p)] if isinstance(_core(origin), ps.Sub) else None


#: PyTensor turns 1 - sigmoid(x) into sigmoid(-x) only if nothing else reads the sigmoid. But the
#: Binomial of PyMC 5 tests that difference for 0, and would rule out a failure from a logit of 37.
_shared_sigmoid = copy.copy(local_1msigmoid)
_shared_sigmoid.allow_multiple_clients = True


@node_rewriter([pt.log, pt.log1p, pt.sub])
def _copy_last(graph: FunctionGraph, apply: Apply) -> Any:
    """Turn log(1 - p[z]) into log(1 - p)[z] if p saturates, so that the rewrites see what p is."""
    steps: list[Any] = []
    var, is_parted = apply.outputs[0], False
    while not _saturates(var):
        if var.owner is None or len(steps) > _OPERANDS:
            return None
        steps.append(step := var.owner)
        if isinstance(step.op, COPYING):
            var, is_parted = step.inputs[0], True
        elif isinstance(step.op, Elemwise) and len(varying := _varying(step)) == 1:
            var = varying[0]
        else:
            return None
    if not is_parted:
        return None
    for step in reversed(steps):
        if isinstance(step.op, Elemwise):
            inputs = [var if x in _varying(step) else _scalar(x, var.ndim) for x in step.inputs]
            var = step.op(*inputs)
    for step in reversed(steps):
        if isinstance(step.op, COPYING):
            var = step.op(var, *step.inputs[1:])
    return [var]


def _saturates(var: Any) -> bool:
    op = _core(var)
    return isinstance(_core(var.owner.inputs[0]) if isinstance(op, Sum) else op, _SATURATING)


def _varying(apply: Apply) -> list[Any]:
    return [x for x in apply.inputs if not (isinstance(x, Constant) and x.data.size == 1)]


def _scalar(x: Any, ndim: int) -> Any:
    return pt.constant(x.data.reshape((1,) * ndim), dtype=x.dtype)
