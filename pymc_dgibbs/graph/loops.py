"""Write out, step by step, each `scan` that carries a latent over, as if it were a Python loop."""

from collections.abc import Mapping
from typing import Any

import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.traversal import toposort
from pytensor.scan.op import Scan
from pytensor.tensor.subtensor import IncSubtensor, Subtensor

from pymc_dgibbs.graph.inner import copied, copied_parts, reached, taps_of
from pymc_dgibbs.graph.lowering import Graph
from pymc_dgibbs.graph.rules.indexing import resolved
from pymc_dgibbs.limits import MAX_WRITTEN_OUT


def written_out(graph: Graph, parts: Mapping[str, Any]) -> dict[str, Any]:
    """Copy the parts of a log density. A row that is read off a loop is that step's result."""
    rows: dict[Variable, list[Any]] = {}

    def visit(old: Apply, new: Apply) -> list[Any]:
        found: list[Any] = []
        if isinstance(old.op, Scan) and _carries_latents(graph, old):
            found = _steps(new, int(graph[old.inputs[0]].value))
        elif isinstance(old.op, Subtensor) and old.inputs[0] in rows:
            is_fixed = all(graph[x].constant for x in old.inputs[1:])
            if is_fixed and len(indices := resolved(graph, old.outputs[0]) or []) == 1:
                found = [rows[old.inputs[0]][indices[0]]]
        if not found or any(isinstance(x, list) and not x for x in found):
            return new.outputs
        rows.update((var, x) for var, x in zip(old.outputs, found, strict=True) if type(x) is list)
        return [pt.stack(x) if type(x) is list else x for x in found]

    return copied_parts(parts, {}, visit)


def _carries_latents(graph: Graph, apply: Apply[Any]) -> bool:
    """Tell whether a scan of the usual kind, and of a modest size, has a state with latents."""
    op, info, outer, taps = apply.op, apply.op.info, apply.inputs, taps_of(apply.op)
    if info.as_while or not taps or len(apply.outputs) != len(taps) + info.n_nit_sot:
        return False
    buffers = outer[1 + info.n_seqs :][: len(taps)]
    if not all(x.owner and isinstance(x.owner.op, IncSubtensor) for x in buffers):
        return False
    steps, inner = graph[outer[0]], list(toposort(op.inner_outputs))
    if not (steps.constant and 0 < steps.value * len(inner) <= MAX_WRITTEN_OUT):
        return False
    states = [x for x, lags in zip(buffers, taps, strict=True) for _ in lags]
    given = [*op.outer_seqs(outer), *states, *op.outer_non_seqs(outer)]
    owned = [x for x, var in zip(op.inner_inputs, given, strict=True) if graph[var].owned]
    return not reached(op.inner_outputs, owned).isdisjoint(op.inner_outputs[: len(taps)])


def _steps(apply: Apply[Any], count: int) -> list[list[Any]]:
    """Give the rows of each output, which begin with any initial states."""
    op, outer, taps = apply.op, apply.inputs, taps_of(apply.op)
    rows: list[list[Any]] = [[] for _ in apply.outputs]
    for own, lags, buffer in zip(rows, taps, outer[1 + op.info.n_seqs :], strict=False):
        own += [buffer.owner.inputs[1][i].astype(buffer.dtype) for i in range(-min(lags))]
    for time in range(count):
        states = [own[lag] for own, lags in zip(rows, taps, strict=False) for lag in lags]
        given = [*(x[time] for x in op.outer_seqs(outer)), *states, *op.outer_non_seqs(outer)]
        results = copied(op.inner_outputs, dict(zip(op.inner_inputs, given, strict=True)))
        for own, result, output in zip(rows, results, apply.outputs, strict=True):
            own.append(result.astype(output.dtype))
    return rows
