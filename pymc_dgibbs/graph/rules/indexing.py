"""Rules for reading and writing by index."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
import scipy.sparse
from pytensor.graph.basic import Variable
from pytensor.tensor.basic import Choose

from pymc_dgibbs import compat
from pymc_dgibbs.graph import scopes
from pymc_dgibbs.graph.lowering import Graph, Lowered, rule
from pymc_dgibbs.graph.nodes import Linear, Node, working_dtype
from pymc_dgibbs.graph.rules.movement import moved
from pymc_dgibbs.graph.scopes import Shape
from pymc_dgibbs.limits import MAX_BATCH, MAX_EXPANSION


def resolved(graph: Graph, var: Variable) -> list[Any] | None:
    """List the indices as NumPy takes them, with a node for each one that varies.

    Gives None if the result's shape can change, because a slice or a mask varies.
    """
    indices: list[Any] = []
    for index in compat.indices_of(var.owner):
        if isinstance(index, slice):
            ends = [index.start, index.stop, index.step]
            if not all(graph[end].constant for end in ends if isinstance(end, Variable)):
                return None
            index = slice(*(int(graph[e].value) if isinstance(e, Variable) else e for e in ends))
        elif isinstance(index, Variable):
            node = graph[index]
            if index.type.dtype == "bool":
                if not node.constant or node.shape == ():
                    return None
                indices.extend(np.nonzero(node.value))
                continue
            index = node.value if node.constant else node
        indices.append(index)
    return indices


@rule(*compat.READ_OPS)
def read(op: Any, graph: Graph, var: Variable, x: Node, *_: Node) -> Lowered:
    """Copy elements, which also depend on their indices if those vary."""
    indices = resolved(graph, var)
    if indices is None:
        return None
    if not any(isinstance(index, Node) for index in indices):
        return _long_read(x, indices) or moved(var, [x], lambda array: array[tuple(indices)])
    return _gathered(x, indices)


@dataclass(frozen=True, eq=False)
class LongRead:
    """Reads at constant indices, without a list of all the elements' places."""

    indices: tuple[Any, ...]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Read a batch of arrays."""
        return x[(slice(None), *self.indices)]


def _long_read(x: Node, indices: list[Any]) -> Node | None:
    """Describe a read of, or from, a huge array. A late lookup may never need to make it."""
    if x.constant or not all(isinstance(index, np.ndarray) for index in indices):
        return None
    row = x.extent[len(indices) :]
    shape = np.broadcast_shapes(*(index.shape for index in indices)) + row
    if max(x.size, math.prod(shape) if row else 0) <= MAX_BATCH:
        return None
    scope = x.scope
    if scope is not None and scope.size:
        lengths = x.extent[: len(indices)] + scope.shape[len(indices) :]
        scope = scopes.tidy(np.broadcast_to(scope, lengths)[tuple(indices)])
    elif scope is not None:
        scope = scopes.empty(len(shape))
    return Node(shape, LongRead(tuple(indices)), [x], scope, kind="move")


class _Varying(NamedTuple):
    """An index that varies, and the axis of the indexed array that it runs along.

    Attributes
    ----------
    placed
        The index's shape among the axes of the selection.
    """

    node: Node
    placed: Shape
    axis: int
    length: int
    stride: int


def _addresses(x: Node, indices: list[Any]) -> tuple[np.ndarray, list[_Varying], Shape]:
    """Give the flat addresses with the varying indices at 0, those indices, and the shape."""
    origin = tuple(
        np.zeros((1,) * len(i.extent), int) if isinstance(i, Node) else i for i in indices
    )
    places = np.indices(x.extent, sparse=True)
    steps = [at * math.prod(x.extent[axis + 1 :]) for axis, at in enumerate(places)]
    base = np.asarray(sum(np.broadcast_to(step, x.extent)[origin] for step in steps))

    # NumPy puts the axes of the array indices in their place if they are adjacent, else first.
    arrays = [n for n, i in enumerate(indices) if isinstance(i, Node | np.ndarray)]
    before = arrays[0] if arrays[-1] - arrays[0] + 1 == len(arrays) else 0
    end = before + max(len(indices[n].shape) for n in arrays)

    varying = []
    for axis, index in enumerate(index for index in indices if index is not None):
        if isinstance(index, Node):
            placed = (1,) * (end - len(index.extent)) + index.extent + (1,) * (base.ndim - end)
            stride = math.prod(x.extent[axis + 1 :])
            varying.append(_Varying(index, placed, axis, x.extent[axis], stride))
    return base, varying, np.broadcast_shapes(base.shape, *(v.placed for v in varying))


def _gathered(x: Node, indices: list[Any]) -> Node:
    """Describe a read at indices that vary."""
    base, varying, shape = _addresses(x, indices)
    parts = [
        None if v.node.scope is None else v.node.rows.reshape(*v.placed, int(v.node.width))
        for v in varying
    ]
    if x.owned:
        candidates = scopes.pooled(x.scope, [v.axis for v in varying])
        parts.append(None if candidates is None else scopes.flat(candidates, x.extent)[base])
    layout = [(v.placed, v.length, v.stride) for v in varying]
    return Node(shape, Gather(base, layout), [x, *(v.node for v in varying)], scopes.union(parts))


class Gather:
    """Reads at varying indices, and reuses the addresses while the indices stay the same.

    An index out of range is clipped here; `graph.guards` marks such states as undefined.
    """

    def __init__(self, base: np.ndarray, layout: list[tuple[tuple[int, ...], int, int]]) -> None:
        self._base, self.layout = base[None], layout
        self._indices: Sequence[Any] = [None] * len(layout)
        self._address = self._base

    def __call__(self, x: np.ndarray, *indices: np.ndarray) -> np.ndarray:
        """Read a batch of arrays at a batch of indices."""
        address = self._address
        if any(new is not old for new, old in zip(indices, self._indices, strict=True)):
            address = self._base
            for index, (shape, length, stride) in zip(indices, self.layout, strict=True):
                index = np.where(index < 0, index + length, index).clip(0, length - 1)
                address = address + stride * index.reshape(len(index), *shape)
            if 4 * address.size <= MAX_BATCH:
                self._indices, self._address = indices, address
        if len(x) == 1:
            return x.take(address)
        shift = x[0].size * np.arange(len(x)).reshape(-1, *[1] * (address.ndim - 1))
        return x.take(address + shift)


@rule(Choose)
def choose(op: Any, graph: Graph, var: Variable, index: Node, choices: Node) -> Lowered:
    """Read along the first axis of the choices."""
    if op.mode != "raise" or choices.shape is None:
        return None
    return choices.tensor[(index.tensor, *np.ix_(*map(range, choices.extent[1:])))]


@rule(*compat.WRITE_OPS)
def write(op: Any, graph: Graph, var: Variable, x: Node, y: Node, *_: Node) -> Lowered:
    """Replace elements, or add to them."""
    indices = resolved(graph, var)
    if indices is None or (getattr(op, "ignore_duplicates", False) and not op.set_instead_of_inc):
        return None
    if any(isinstance(index, Node) for index in indices):
        return _scattered(x, y, indices, op.set_instead_of_inc, var.type.dtype)
    if op.set_instead_of_inc:

        def move(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            result = old.copy()
            result[tuple(indices)] = new
            return result

        return moved(var, [x, y], move)
    if not x.is_everywhere(0):
        target, *rest = var.owner.inputs
        return target + op(target.zeros_like(), *rest)
    return _summed_into(x, y, indices, working_dtype(var.type.dtype))


def _scattered(x: Node, y: Node, indices: list[Any], replace: bool, dtype: str) -> Lowered:
    """Rewrite a write at varying indices as a write to every place that they could name."""
    base, varying, shape = _addresses(x, indices)
    lengths = tuple(v.length for v in varying)
    if dtype == "bool" or max(math.prod(shape + lengths), max(lengths) ** 2) > MAX_EXPANSION:
        return None
    new_axes = (..., *[None] * len(varying))
    targets, hit = np.broadcast_to(base, shape)[new_axes], pt.constant(True)
    for v, values in zip(varying, np.ix_(*map(range, lengths)), strict=True):
        targets = targets + v.stride * values
        # Reading an identity matrix, unlike comparing, has the index guarded.
        one_hot = pt.constant(np.eye(v.length, dtype=bool))[v.node.tensor]
        hit = hit * one_hot.reshape(v.placed + values.shape)

    def added_up(amount: Any) -> Any:
        amounts = pt.broadcast_to(pt.switch(hit, amount, 0).astype(dtype), targets.shape)
        return pt.zeros(x.size, dtype)[targets.ravel()].inc(amounts.ravel()).reshape(x.extent)

    if not replace:
        return x.tensor + added_up(y.tensor[new_axes])
    if y.size > 1 and len(np.unique(targets)) < targets.size:
        return None  # The last write to a place would win.
    new = y.tensor.reshape(()) if y.size == 1 else added_up(y.tensor[new_axes])
    return pt.switch(added_up(1) > 0, new, x.tensor).astype(dtype)


def _summed_into(zeros: Node, y: Node, indices: list[Any], dtype: type) -> Node:
    """Describe adding `y` into zeros, which is a linear map."""
    shape = zeros.extent
    targets = np.asarray(np.arange(zeros.size).reshape(shape)[tuple(indices)])
    rows = targets.ravel()
    columns = np.broadcast_to(np.arange(y.size).reshape(y.extent), targets.shape).ravel()
    matrix = scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), (zeros.size, y.size))

    def compute(value: np.ndarray) -> np.ndarray:
        sums = matrix @ value.reshape(len(value), matrix.shape[1]).T
        return sums.T.reshape(len(value), *shape).astype(dtype, copy=False)

    scope = None if y.scope is None else scopes.scattered(y.rows, rows, columns, shape)
    return Node(shape, compute, [y], scope, linear=lambda: Linear(y, rows, columns))
