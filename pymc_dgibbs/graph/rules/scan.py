"""The rule for a `scan` whose steps do not feed each other, as in the log density of a chain."""

from typing import Any

from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors
from pytensor.scan.op import Scan

from pymc_dgibbs.graph.lowering import Graph, Lowered, rule
from pymc_dgibbs.graph.nodes import Node
from pymc_dgibbs.graph.rules.lookups import with_late_lookups
from pymc_dgibbs.graph.rules.unrolling import Unroller
from pymc_dgibbs.graph.sizes import TooLargeError


@rule(Scan)
def scan(op: Any, graph: Graph, var: Variable, steps: Node, *inputs: Node) -> Lowered:
    """Compute an output for all steps at once, if it reads nothing that is carried over."""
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
    if not all(v.owner or v in given or isinstance(v, Constant) for v in ancestors([output])):
        return None
    try:
        unrolled = Unroller(graph, count, given).at_all_steps(output)
        if graph[unrolled].opaque or graph[unrolled].shape is None:
            return None
        return graph[with_late_lookups(graph, unrolled, list(given.values()))]
    except (NotImplementedError, TooLargeError):
        return None
