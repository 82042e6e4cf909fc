"""Bound a distribution's parameter from the ranges of the variables that it is computed from."""

from typing import Any

import numpy as np
import pytensor.scalar as ps
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.shape import Reshape, SpecifyShape

from pymc_dgibbs import compat
from pymc_dgibbs.graph.lowering import Graph
from pymc_dgibbs.limits import MAX_DEPTH

_ANYTHING = (-np.inf, np.inf)
_COPYING = (DimShuffle, Reshape, SpecifyShape, Alloc, *compat.READ_OPS)


def lowest(graph: Graph, var: Any) -> Any:
    """Give a constant's value, or else a number that no element can be below."""
    return graph[var].value.astype(float) if graph[var].constant else _range(graph, var)[0]


def highest(graph: Graph, var: Any) -> Any:
    """Give a constant's value, or else a number that no element can be above."""
    return graph[var].value.astype(float) if graph[var].constant else _range(graph, var)[1]


def _range(graph: Graph, var: Any, depth: int = MAX_DEPTH) -> tuple[float, float]:
    if var in graph.ranges:
        return graph.ranges[var]
    if (node := graph[var]).constant:
        return (float(node.value.min()), float(node.value.max())) if node.size else _ANYTHING
    if var.owner is None or not depth:
        return _ANYTHING
    op, inputs = var.owner.op, var.owner.inputs
    if isinstance(op, _COPYING):
        return _range(graph, inputs[0], depth - 1)
    if not isinstance(op, Elemwise):
        return _ANYTHING
    ends = np.array([_range(graph, parent, depth - 1) for parent in inputs])
    with np.errstate(invalid="ignore"):
        low, high = _elementwise(op.scalar_op, ends)
    return (float(low), float(high)) if low <= high else _ANYTHING


def _elementwise(op: Any, ends: np.ndarray) -> Any:
    """Bound an op's result, given a row with the two ends of each input."""
    if isinstance(op, ps.Add):
        return ends.sum(0)
    if isinstance(op, ps.Neg):
        return -ends[0, ::-1]
    if isinstance(op, ps.Sub):
        return ends[0] - ends[1, ::-1]
    if isinstance(op, ps.Mul) and len(ends) == 2:
        products = np.outer(*ends)
        return products.min(), products.max()
    if isinstance(op, ps.Floor | ps.Ceil | ps.Identity) or (
        isinstance(op, ps.Cast) and op.o_type.dtype in ("int32", "int64", "float64")
    ):
        return np.floor(ends[0, 0]), np.ceil(ends[0, 1])
    if isinstance(op, ps.Switch):
        return ends[1:].min(), ends[1:].max()
    return _ANYTHING
