"""Write nodes on a tape. As in their NumPy forms, every array of slots has a leading batch axis."""

import itertools
import math
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from pytensor.tensor.elemwise import CAReduce
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.special import LogSoftmax, Softmax

from pymc_dgibbs.graph.nodes import Node, in_order
from pymc_dgibbs.graph.rules.indexing import Gather
from pymc_dgibbs.graph.rules.linalg import is_dense_product
from pymc_dgibbs.graph.rules.reductions import axes_of
from pymc_dgibbs.limits import MAX_LOOKUPS, MAX_TRIED
from pymc_dgibbs.tape import arithmetic, ops
from pymc_dgibbs.tape.recorder import HUGE, Tape

#: Larger factorisations, and longer running sums, are left to PyTensor.
_LARGEST_MATRIX, _LONGEST_RUN = 40, 20_000

#: Nodes of up to so many operations on average run sooner on a tape than as calls of NumPy.
SMALL_CALL = 500

#: The operations that take as long as a call of NumPy or of a kernel.
CALL = 4000


class Recipe(NamedTuple):
    """`write(tape, *inputs)` records a node, in about `work` operations for each state."""

    write: Callable[..., np.ndarray]
    work: int


def recipe_of(node: Node) -> Recipe | None:
    """Say how to record a node, or give None if a tape has no operations for it."""
    if any(each.shape is None for each in (node, *node.inputs)) or node.random:
        return None
    op, first = node.op, node.inputs[0]
    if node.kind in ("reshape", "move"):
        return Recipe(partial(_copied, node), node.size // 8)
    if node.kind == "elementwise" or node.form in ("LogErfc", "LogAddExp"):
        write = _elementwise(node)
        return write and Recipe(write, node.size)
    if isinstance(node.compute, Gather):
        return Recipe(partial(_looked_up, node.compute), node.size)
    if node.form == "LogSumExp":
        axes = tuple(axis + 1 for axis in node.axes)
        return Recipe(lambda t, x: arithmetic.log_sum_exp(t, x, axes), 4 * first.size)
    if isinstance(op, CAReduce | Softmax | LogSoftmax | CumOp):
        write = _along_axes(node, tuple(axis + 1 for axis in axes_of(op, first)))
        return write and Recipe(write, first.size * (1 if isinstance(op, CAReduce) else 5))
    if node.linear is not None and (len(node.inputs) == 1 or node.size * first.size > 1e7):
        return _sparse(node)
    if is_dense_product(op) and min(len(x.extent) for x in node.inputs) > 1:
        return Recipe(arithmetic.product, 2 * node.size * first.extent[-1])
    return _factorisation(node)


def recorded_work(node: Node, changing: Container[Node]) -> float:
    """Count a node's operations, which are endless unless a tape gives just what NumPy does."""
    if node.opaque or not (recipe := recipe_of(node)):
        return np.inf
    tries = lookups_in(node) if any(x in changing for x in node.inputs[1:]) else 1
    is_dear = tries > 1 and (tries > MAX_LOOKUPS or tries * node.size > MAX_TRIED)
    return np.inf if is_dear else recipe.work * tries


def record_step(tape: Tape, node: Node, slots: Mapping[Node, np.ndarray]) -> np.ndarray:
    """Record a node whose inputs have `slots`, and round it wherever its NumPy form rounds."""
    result = recipe_of(node).write(tape, *(slots[x] for x in node.inputs))  # type: ignore[union-attr]
    is_single = node.kind == "elementwise" and node.var.type.dtype == "float32"
    return tape.apply(ops.SINGLE, result) if is_single else result


class Downstream:
    """The part of the graph between some `sources` and some outputs, ready to be recorded.

    Attributes
    ----------
    steps, work
        The nodes that depend on a source, inputs first, and their operations for one state.
    fixed
        The other nodes that they read, and the outputs that depend on no source.
    """

    def __init__(self, outputs: Sequence[Node], sources: Collection[Node]) -> None:
        self.sources, changing = sources, dict.fromkeys(sources)
        for node in in_order(outputs, sources):
            if any(parent in changing for parent in node.inputs):
                changing[node] = None
        self.steps = [node for node in changing if node not in sources]
        read = [*outputs, *(parent for node in self.steps for parent in node.inputs)]
        self.fixed = [node for node in dict.fromkeys(read) if node not in changing]
        is_shaped = all(node.shape is not None for node in changing)
        self.work = sum(recorded_work(x, changing) for x in self.steps) if is_shaped else np.inf

    def record(self, tape: Tape, slots: dict[Node, np.ndarray]) -> None:
        """Add the steps to `slots`, which has the sources and the fixed nodes."""
        for node in self.steps:
            slots[node] = record_step(tape, node, slots)


def rounds(node: Node) -> bool:
    """Tell whether a node makes a real number whole."""
    name = type(node.op).__name__ if node.kind == "elementwise" else ""
    if name == "Cast":
        return node.inputs[0].var.type.dtype[0] == "f" and node.var.type.dtype[0] in "iu"
    return name in ("RoundHalfAwayFromZero", "RoundHalfToEven", "Floor", "Ceil", "Trunc")


def range_of_type(node: Node) -> tuple[float, float]:
    """Bound an input of a tape by its dtype."""
    kind = np.dtype(node.var.type.dtype).kind
    return {"b": (0.0, 1.0), "i": (-HUGE, HUGE)}.get(kind, (-np.inf, np.inf))


def _copied(node: Node, tape: Tape, *inputs: np.ndarray) -> np.ndarray:
    kind = np.result_type(*inputs)
    copied = node.compute(*(x.astype(kind, copy=False) for x in inputs))  # type: ignore[misc]
    return copied.astype(kind, copy=False)


def _elementwise(node: Node) -> Callable[..., np.ndarray] | None:
    name, kind = node.form or type(node.op).__name__, np.dtype(node.var.type.dtype).kind
    if name == "Cast":
        is_real = node.inputs[0].var.type.dtype.startswith("float")
        name = "Truth" if kind == "b" else "Trunc" if is_real and kind != "f" else "Identity"
    if kind == "b":
        name = {"Add": "Maximum", "OR": "Maximum", "AND": "Mul", "Invert": "Not"}.get(name, name)
    return arithmetic.FUNCTIONS.get(name)


def _along_axes(node: Node, axes: tuple[int, ...]) -> Callable[..., np.ndarray] | None:
    op = node.op
    if isinstance(op, Softmax | LogSoftmax):
        return partial(arithmetic.softmax, axes=axes, as_log=isinstance(op, LogSoftmax))
    name = op.mode.title() if isinstance(op, CumOp) else type(op.scalar_op).__name__
    if node.var.type.dtype == "bool":
        name = {"Add": "Maximum", "OR": "Maximum", "AND": "Mul"}.get(name, name)
    name = name.removeprefix("Scalar")
    if name not in ("Add", "Mul", "Maximum", "Minimum"):
        return None
    if not isinstance(op, CumOp):
        return partial(arithmetic.reduced, name=name, axes=axes)
    if len(axes) != 1 or node.extent[axes[0] - 1] > _LONGEST_RUN:
        return None
    return partial(arithmetic.accumulated, name=name, axis=axes[0])


def _looked_up(gather: Gather, tape: Tape, x: np.ndarray, *indices: np.ndarray) -> np.ndarray:
    """Read at constant indices, or else try each value that they can have."""
    if all(tape.is_fixed(index).all() for index in indices):
        return gather(x, *(tape.slots.low[index].astype(np.int64) for index in indices))
    result = None
    for values in itertools.product(*(range(length) for _, length, _ in gather.layout)):
        picked = gather(x, *(np.full((1, *i.shape[1:]), k) for i, k in zip(indices, values)))  # noqa: B905
        hits = []
        for index, k, (shape, length, _) in zip(indices, values, gather.layout, strict=True):
            either = (tape.apply(ops.EQ, index, float(at)) for at in (k, k - length))
            hits.append(tape.apply(ops.PEAK, *either).reshape(len(index), *shape))
        hit = reduce(partial(tape.apply, ops.MUL), hits)
        result = tape.apply(ops.SWITCH, hit, picked, picked if result is None else result)
    assert result is not None
    return result


def lookups_in(node: Node) -> int:
    """Count the values that a read tries if its indices are not constant."""
    gather = node.compute
    return math.prod(n for _, n, _ in gather.layout) if isinstance(gather, Gather) else 1


def _sparse(node: Node) -> Recipe | None:
    """Record a linear map by its entries."""
    linear = node.linear()  # type: ignore[misc]
    if linear is None:
        return None
    matrix = linear.matrix

    def write(tape: Tape, *inputs: np.ndarray) -> np.ndarray:
        flat = {x: slots.reshape(len(slots), -1) for x, slots in zip(node.inputs, inputs)}  # noqa: B905
        addends = flat[linear.operand][:, linear.columns]
        if matrix in flat:
            addends = tape.apply(ops.MUL, addends, flat[matrix][:, linear.picks])
        elif matrix is not None:
            weights = tape.constant(matrix.value.tocoo().data[linear.picks])
            addends = tape.apply(ops.MUL, addends, weights)
        sums = node.size * np.arange(len(addends))[:, None] + linear.rows
        return tape.add_up(addends, sums, len(addends) * node.size).reshape(-1, *node.extent)

    return Recipe(write, 2 * len(linear.rows))


def _factorisation(node: Node) -> Recipe | None:
    op: Any = getattr(node.op, "core_op", None)
    name, side = type(op).__name__, node.inputs[0].extent[-1:]
    if name == "Cholesky" and op.lower and side[0] <= _LARGEST_MATRIX:
        return Recipe(arithmetic.cholesky, node.size * side[0])
    if name == "SolveTriangular" and not op.unit_diagonal and side[0] <= _LARGEST_MATRIX:
        write = partial(arithmetic.solved, lower=op.lower, is_vector=op.b_ndim == 1)
        return Recipe(write, node.size * side[0])
    return None
