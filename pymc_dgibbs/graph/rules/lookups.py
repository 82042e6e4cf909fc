"""Compute on the rows of a table before they are looked up, and not after.

A chain's step reads the row `move[last]`, checks it, and takes the logarithm of one entry. Done on
`move`, that work is not repeated for every step and every pair of states.
"""

import math
from typing import Any, NamedTuple

import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Variable
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.math import All
from pytensor.tensor.special import LogSoftmax, Softmax

from pymc_dgibbs import compat
from pymc_dgibbs.graph.inner import copied, typed
from pymc_dgibbs.graph.lowering import Graph
from pymc_dgibbs.graph.nodes import Node, in_order
from pymc_dgibbs.graph.rules.indexing import Gather, LongRead
from pymc_dgibbs.graph.rules.reductions import axes_of
from pymc_dgibbs.limits import MAX_BATCH

#: Outside a scan, lookups are moved in terms of so many elements that each read so many numbers.
_MANY, _LONG_ROW = 64, 8


class _Lookup(NamedTuple):
    """Rows of a table at `indices`, which have one shape and run along axes of these `lengths`.

    `rows` lists all rows along its first axis. It has axes of length 1 for the indices' other
    axes, so that an op on the result's later axes applies to it unchanged.
    """

    rows: Any
    lengths: tuple[int, ...]
    indices: tuple[Any, ...]

    @property
    def ndim(self) -> int:
        return int(self.indices[0].ndim)

    def table(self, graph: Graph) -> Any:
        return self.rows.reshape(self.lengths + graph[self.rows].extent[self.ndim :])


def with_late_lookups(graph: Graph, output: Variable, given: list[Any]) -> Any:
    """Copy the graph between `given` and `output`, with its lookups as late as they can be."""
    lookups: dict[Any, _Lookup] = {}

    def visit(apply: Apply, copy: Apply) -> list[Any]:
        var, node = apply.outputs[0], graph[apply.outputs[0]]
        is_looked_up = isinstance(node.compute, LongRead) or any(x in lookups for x in copy.inputs)
        if len(apply.outputs) > 1 or not (node.owned or is_looked_up) or node.opaque:
            return copy.outputs
        if isinstance(apply.op, All) and not var.ndim and (found := lookups.get(copy.inputs[0])):
            rows = found.rows.all(tuple(range(found.ndim, found.rows.ndim)))
            return [found._replace(rows=rows).table(graph)[found.indices].all()]
        rule = _read if isinstance(apply.op, compat.READ_OPS) else _computed
        if (found := rule(graph, copy, lookups)) is None:
            return copy.outputs
        lookups[late := typed(var, found.table(graph)[found.indices])] = found
        return [late]

    return copied([output], {x: x for x in given}, visit)[0]


def looked_up_late(graph: Graph, term: Node) -> Node:
    """Move the lookups of a term that reads long rows, if that leaves it much less to compute."""

    def work(output: Node) -> int:
        nodes = (x for x in in_order([output]) if x.shape is not None and not x.constant)
        return sum(x.size for x in nodes if x.owned or x.size > MAX_BATCH)

    def is_long(x: Node) -> bool:
        is_read = isinstance(x.compute, Gather) and term.size >= _MANY
        return (is_read or isinstance(x.compute, LongRead)) and x.size >= _LONG_ROW * term.size

    if term.opaque or term.shape is None or not any(map(is_long, in_order([term]))):
        return term
    late = graph[with_late_lookups(graph, term.var, [])]
    return late if late.shape == term.shape and 2 * work(late) < work(term) else term


def _read(graph: Graph, apply: Apply, lookups: dict[Any, _Lookup]) -> _Lookup | None:
    """Begin a lookup, or join a read of its result to it."""
    table, indices = apply.inputs[0], compat.indices_of(apply)
    if not all(isinstance(index, pt.TensorVariable) and index.dtype != "bool" for index in indices):
        return None
    if (before := lookups.get(table)) and len(indices) >= before.ndim:
        picks = tuple(indices[: before.ndim])
        indices = [*(index[picks] for index in before.indices), *indices[before.ndim :]]
        table = before.table(graph)
    result, whole = graph[apply.outputs[0]], graph[table]
    ndim = len(result.extent) - len(whole.extent) + len(indices)
    if whole.owned or not ndim or whole.size > result.size:
        return None
    lengths, row = whole.extent[: len(indices)], whole.extent[len(indices) :]
    rows = table.reshape((math.prod(lengths), *[1] * (ndim - 1), *row))
    return _Lookup(rows, lengths, tuple(pt.broadcast_to(i, result.extent[:ndim]) for i in indices))


def _computed(graph: Graph, apply: Apply, lookups: dict[Any, _Lookup]) -> _Lookup | None:
    """Apply an op to the rows, if it treats each by itself and all alike."""
    op = apply.op
    found = next((lookups[var] for var in apply.inputs if var in lookups), None)
    if found is None:
        return None
    if isinstance(op, DimShuffle) and found.ndim == found.rows.ndim and op.new_order:
        rows = found.rows.reshape((math.prod(found.lengths), *[1] * (len(op.new_order) - 1)))
        return _Lookup(rows, found.lengths, tuple(map(op, found.indices)))
    if isinstance(op, DimShuffle):
        by_row = tuple(op.new_order[: found.ndim]) == tuple(range(found.ndim))
    elif isinstance(op, CAReduce | Softmax | LogSoftmax):
        by_row = all(axis >= found.ndim for axis in axes_of(op, graph[apply.inputs[0]]))
    else:
        by_row = isinstance(op, Elemwise)
    inputs = []
    for var in apply.inputs:
        if var in lookups and lookups[var].indices is found.indices:
            inputs.append(lookups[var].rows)
        elif not graph[var].owned and math.prod(graph[var].extent[: found.ndim]) == 1:
            inputs.append(graph[var].tensor)
        else:
            return None
    return found._replace(rows=op(*inputs)) if by_row else None
