"""The rule for a `scan` whose steps do not feed each other, as in the log density of a chain."""

from typing import Any

import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import ancestors
from pytensor.scan.op import Scan

from pymc_dgibbs.graph.inner import copied
from pymc_dgibbs.graph.lowering import Graph, Lowered, rule
from pymc_dgibbs.graph.nodes import Node
from pymc_dgibbs.graph.rules.lookups import with_late_lookups
from pymc_dgibbs.graph.rules.unrolling import Unroller
from pymc_dgibbs.graph.sizes import TooLargeError
from pymc_dgibbs.graph.stabilising import stabilised


@rule(Scan)
def scan(op: Any, graph: Graph, var: Variable, steps: Node, *inputs: Node) -> Lowered:
    """Compute an output for all steps at once, if no coordinate is carried over into it."""
    outer, inner = var.owner.inputs, op.inner_inputs
    outputs = op.outer_nitsot_outs(var.owner.outputs)
    if op.info.as_while or var not in outputs or not any(node.owned for node in inputs):
        return None
    length = graph[op.outer_nitsot(outer)[outputs.index(var)]]
    if not (steps.constant and length.constant and 0 < steps.value == length.value):
        return None
    count = int(steps.value)
    given = dict(zip(op.inner_non_seqs(inner), op.outer_non_seqs(outer), strict=True))
    for element, sequence in zip(op.inner_seqs(inner), op.outer_seqs(outer), strict=True):
        given[element] = graph[sequence].tensor[:count]
    output = op.inner_nitsot_outs(op.inner_outputs)[outputs.index(var)]
    if not _reads_only(output, given):
        given |= _counters(graph, var.owner, given, count)
    if not _reads_only(output, given):
        return None
    try:
        unrolled = Unroller(graph, count, given).at_all_steps(output)
        if graph[unrolled].opaque or graph[unrolled].shape is None:
            return None
        graph.disputes.inherit(var, unrolled, ties=False)  # Its checks have become plain switches.
        return graph[stabilised([with_late_lookups(graph, unrolled, list(given.values()))])[0]]
    except (NotImplementedError, TooLargeError):
        return None


def _reads_only(output: Variable, inputs: Any) -> bool:
    return all(v.owner or v in inputs or isinstance(v, Constant) for v in ancestors([output]))


def _counters(graph: Graph, apply: Apply[Any], given: dict[Any, Any], count: int) -> dict[Any, Any]:
    """Make sequences of the states that depend on no coordinate and on no other state."""
    op, found = apply.op, {}
    fixed = {v: given[v] for v in op.inner_non_seqs(op.inner_inputs) if not graph[given[v]].owned}
    elements = [v for v in op.inner_seqs(op.inner_inputs) if not graph[given[v]].owned]
    states, updates = op.inner_sitsot(op.inner_inputs), op.inner_sitsot_outs(op.inner_outputs)
    for state, update, buffer in zip(states, updates, op.outer_sitsot(apply.inputs), strict=True):
        if graph[buffer].owned or not _reads_only(update, {*fixed, *elements, state}):
            continue

        def advance(*values: Any, names: Any = (*elements, state), update: Any = update) -> Any:
            return copied([update], fixed | dict(zip(names, values, strict=True)))[0]

        sequences = [given[element] for element in elements]
        later = pytensor.scan(advance, sequences, [buffer[0]], n_steps=count, return_updates=False)
        found[state] = pt.concatenate([buffer[:1], later])[:count]
    return found
