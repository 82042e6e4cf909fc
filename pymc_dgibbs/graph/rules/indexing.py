"""Rules for reading and writing by index."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
from pytensor.graph.basic import Variable

from pymc_dgibbs import compat
from pymc_dgibbs.graph import scopes
from pymc_dgibbs.graph.lowering import Graph, Lowered, rule
from pymc_dgibbs.graph.nodes import Linear, Node, working_dtype
from pymc_dgibbs.graph.rules.movement import moved


def _resolved(graph: Graph, var: Variable) -> list[Any] | None:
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
    indices = _resolved(graph, var)
    if indices is None:
        return None
    if not any(isinstance(index, Node) for index in indices):
        return moved(var, [x], lambda array: array[tuple(indices)])
    return _gathered(x, indices)


def _gathered(x: Node, indices: list[Any]) -> Node:
    """Describe a read at indices that vary."""
    axes = np.cumsum([index is not None for index in indices]) - 1
    varying = [(int(a), i) for a, i in zip(axes, indices, strict=True) if isinstance(i, Node)]
    origin = tuple(
        np.zeros((1,) * len(i.extent), int) if isinstance(i, Node) else i for i in indices
    )
    base = np.asarray(np.arange(x.size).reshape(x.extent)[origin])

    # NumPy puts the axes of the array indices in their place if they are adjacent, else first.
    arrays = [n for n, i in enumerate(indices) if isinstance(i, Node | np.ndarray)]
    before = arrays[0] if arrays[-1] - arrays[0] + 1 == len(arrays) else 0
    end = before + max(len(indices[n].shape) for n in arrays)

    def placed(shape: Sequence[int]) -> tuple[int, ...]:
        return (1,) * (end - len(shape)) + (*shape,) + (1,) * (base.ndim - end)

    shape = np.broadcast_shapes(base.shape, *(placed(index.extent) for _, index in varying))
    parts = [
        None if (s := index.scope) is None else s.reshape(*placed(s.shape[:-1]), s.shape[-1])
        for _, index in varying
    ]
    if x.owned:
        candidates = scopes.pooled(x.scope, [axis for axis, _ in varying])
        parts.append(None if candidates is None else scopes.flat(candidates, x.extent)[base])
    layout = [
        (placed(index.extent), x.extent[axis], int(np.prod(x.extent[axis + 1 :])))
        for axis, index in varying
    ]
    return Node(shape, _Gather(base, layout), [x, *(i for _, i in varying)], scopes.union(parts))


class _Gather:
    """Reads at varying indices, and reuses the addresses while the indices stay the same.

    An index out of range is clipped here; `graph.guards` marks such states as undefined.
    """

    def __init__(self, base: np.ndarray, layout: list[tuple[tuple[int, ...], int, int]]) -> None:
        self._base, self._layout = base[None], layout
        self._indices: Sequence[Any] = [None] * len(layout)
        self._address = self._base

    def __call__(self, x: np.ndarray, *indices: np.ndarray) -> np.ndarray:
        if any(new is not old for new, old in zip(indices, self._indices, strict=True)):
            address = self._base
            for index, (shape, length, stride) in zip(indices, self._layout, strict=True):
                index = np.where(index < 0, index + length, index).clip(0, length - 1)
                address = address + stride * index.reshape(len(index), *shape)
            self._indices, self._address = indices, address
        if len(x) == 1:
            return x.take(self._address)
        shift = x[0].size * np.arange(len(x)).reshape(-1, *[1] * (self._address.ndim - 1))
        return x.take(self._address + shift)


@rule(*compat.WRITE_OPS)
def write(op: Any, graph: Graph, var: Variable, x: Node, y: Node, *_: Node) -> Lowered:
    indices = _resolved(graph, var)
    if indices is None or any(isinstance(index, Node) for index in indices):
        return None
    if op.set_instead_of_inc:

        def move(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            result = old.copy()
            result[tuple(indices)] = new
            return result

        return moved(var, [x, y], move)
    if getattr(op, "ignore_duplicates", False):
        return None
    if not x.is_everywhere(0):
        target, *rest = var.owner.inputs
        return target + op(target.zeros_like(), *rest)
    return _summed_into(x, y, indices, working_dtype(var.type.dtype))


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
