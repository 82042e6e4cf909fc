"""Bound a tensor's elements, from the ranges of the variables that it is computed from."""

from functools import reduce
from typing import Any

import numpy as np
import pytensor.scalar as ps
from pytensor.tensor.basic import Alloc, Join, MakeVector
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Reshape, SpecifyShape

from pymc_dgibbs import compat
from pymc_dgibbs.graph.nodes import NodeMap
from pymc_dgibbs.limits import MAX_DEPTH

Range = tuple[float, float]

_ANYTHING = (-np.inf, np.inf)

#: Ops whose result holds elements of their first input only.
COPYING: Any = (DimShuffle, Reshape, SpecifyShape, Alloc, *compat.READ_OPS)


def lowest(graph: NodeMap, var: Any) -> Any:
    """Give a constant's value, or else a number that no element can be below."""
    return graph[var].value.astype(float) if graph[var].constant else range_of(graph, var)[0]


def highest(graph: NodeMap, var: Any) -> Any:
    """Give a constant's value, or else a number that no element can be above."""
    return graph[var].value.astype(float) if graph[var].constant else range_of(graph, var)[1]


def capacity(dtype: str) -> Range:
    """Give the values that a dtype holds. The widest integer counts as endless."""
    if dtype == "bool":
        return 0.0, 1.0
    if np.dtype(dtype).kind not in "iu" or dtype == "int64":
        return _ANYTHING
    return float(np.iinfo(dtype).min), float(np.iinfo(dtype).max)


def range_of(graph: NodeMap, var: Any, depth: int = MAX_DEPTH) -> Range:
    """Bound all elements. Where a result overflows, the bounds hold wrapped or not."""
    if known := graph.assumed.get(var) or graph.derived.get(var):
        return known
    if not hasattr(var.type, "dtype"):
        return _ANYTHING
    if (node := graph[var]).constant:
        dense = isinstance(node.value, np.ndarray) and node.size
        span = (float(node.value.real.min()), float(node.value.real.max())) if dense else _ANYTHING
        return graph.derived.setdefault(var, span if span[0] <= span[1] else _ANYTHING)
    low, high = capacity(var.type.dtype)
    ends = unwrapped(graph, var, depth - 1) if var.owner and depth else None
    if ends is None:
        return low, high
    if not low <= ends[0] <= ends[1] <= high:
        ends = min(low, ends[0]), max(high, ends[1])
    return graph.derived.setdefault(var, ends)


def unwrapped(graph: NodeMap, var: Any, depth: int = MAX_DEPTH) -> Range | None:
    """Bound an op's result as if its dtype held any number, or give None if that is unknown."""
    op, inputs = var.owner.op, var.owner.inputs
    if isinstance(op, Join):
        inputs = compat.join_arguments(var.owner)[1]
    elif isinstance(op, COPYING + compat.WRITE_OPS):
        inputs = inputs[: 1 if isinstance(op, COPYING) else 2]
    ends = np.array([range_of(graph, parent, depth) for parent in inputs])
    is_set = getattr(op, "set_instead_of_inc", False)
    with np.errstate(all="ignore"):
        if isinstance(op, Elemwise | ps.ScalarOp):
            found = _elementwise(getattr(op, "scalar_op", op), ends)
        elif isinstance(op, (*COPYING, Join, MakeVector)) or is_set:
            found = (ends.min(), ends.max()) if len(ends) else None
        else:
            found = _accumulated(graph, var, ends)
    if found is None:
        return None
    return (float(found[0]), float(found[1])) if found[0] <= found[1] else _ANYTHING


def _product(one: Any, other: Any) -> Any:
    products = np.nan_to_num(np.outer(one, other), nan=0.0, posinf=np.inf, neginf=-np.inf)
    return products.min(), products.max()


def _elementwise(op: Any, ends: np.ndarray) -> Any:
    """Bound an op's result, given a row with the two ends of each input."""
    first, size = ends[0], (max(ends[0, 0], -ends[0, 1], 0), np.abs(ends[0]).max())
    forms: dict[str, Any] = {
        "Add": lambda: ends.sum(0),
        "Sub": lambda: first - ends[1, ::-1],
        "Neg": lambda: -first[::-1],
        "Mul": lambda: reduce(_product, ends),
        "TrueDiv": lambda: _product(first, 1 / ends[1]) if ends[1].prod() > 0 else None,
        "Abs": lambda: size,
        "Sqr": lambda: np.square(size),
        "Pow": lambda: _power(first, ends[1]),
        "Sign": lambda: np.sign(first),
        "Floor": lambda: np.floor(first),
        "Ceil": lambda: np.ceil(first),
        "Cast": lambda: None if op.o_type.dtype == "bool" else _cast(op.o_type.dtype, first),
        "Identity": lambda: first,
        "Second": lambda: ends[1],
        "Switch": lambda: (ends[1:].min(), ends[1:].max()),
        "Maximum": lambda: ends.max(0),
        "Minimum": lambda: ends.min(0),
        "Clip": lambda: (ends[1:].min(), ends[1:].max()),
    }
    if isinstance(op, ps.AND | ps.OR | ps.XOR) and ends.min() >= 0:
        return 0, 2 ** np.ceil(np.log2(ends.max() + 1)) - 1
    return forms[name]() if (name := type(op).__name__) in forms else None


def _cast(dtype: str, ends: np.ndarray) -> Any:
    if dtype == "float64":
        return ends
    return np.floor(ends[0]), np.ceil(ends[1])


def _power(base: np.ndarray, exponent: np.ndarray) -> Any:
    if exponent[0] < 0:
        return None
    top = max(np.abs(base).max(), 1) ** exponent[1]
    return (0 if base[0] >= 0 else -top), top


def _accumulated(graph: NodeMap, var: Any, ends: np.ndarray) -> Any:
    """Bound an op that adds or multiplies many elements, or picks one of them."""
    op, first = var.owner.op, graph[var.owner.inputs[0]]
    is_write, is_dot = isinstance(op, compat.WRITE_OPS), isinstance(getattr(op, "core_op", op), Dot)
    if not (is_write or is_dot or isinstance(op, CAReduce | CumOp)):
        return None
    if is_write or first.shape is None:
        count = np.inf
    elif is_dot:
        count = first.shape[-1]
    else:
        count = first.size if op.axis is None else np.take(first.shape, op.axis).prod()
    if is_write:
        return ends[0] + _product(ends[1], (0, count))
    if is_dot:
        return _product(_product(*ends), (0, count))
    name = op.mode if isinstance(op, CumOp) else type(op.scalar_op).__name__.lower()
    if name == "add":
        return _product(ends[0], (0, count))
    if name == "mul":
        return _power(ends[0], np.array([0, count], float))
    return ends[0] if name in ("maximum", "minimum") else None
