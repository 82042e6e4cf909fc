"""Evaluate nodes with NumPy, for many states at once and with nothing to compile."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from pymc_dgibbs.graph.nodes import Node, batched, in_order

Values = dict[Node, Any]


class Evaluator:
    """The steps that lead from `given` nodes and the graph's leaves to `outputs`.

    Attributes
    ----------
    needs
        The nodes whose values a caller must supply.
    largest, work
        The size of the largest result, and the sum of all results' sizes, for one state.
    calls
        The number of steps.
    """

    def __init__(self, outputs: Sequence[Node], given: Collection[Node] = ()) -> None:
        self.outputs = list(outputs)
        order = in_order(outputs, given)
        self._constants = {n: batched(n.value) for n in order if n.constant}
        self.needs = [n for n in order if not n.constant and (n in given or not n.inputs)]
        steps = [n for n in order if n.inputs and n not in given]
        last_use = {parent: node for node in steps for parent in node.inputs}
        for node in outputs:
            last_use.pop(node, None)
        self._steps = [
            (
                node,
                node.compute,
                node.inputs,
                [p for p in {*node.inputs} if last_use.get(p) is node],
            )
            for node in steps
        ]
        sizes = [n.size for n in order if n.shape is not None and not n.constant]
        self.largest = max(sizes, default=1)
        self.calls = len(steps)
        self.work = sum(sizes) + sum(node.overhead for node in steps)

    @np.errstate(all="ignore")
    def run(self, known: Values) -> Values:
        """Compute the outputs, each with a leading batch axis."""
        values = self._constants.copy()
        for node in self.needs:
            values[node] = known[node]
        read = values.__getitem__
        for node, compute, inputs, spent in self._steps:
            values[node] = compute(*map(read, inputs))  # type: ignore[misc]
            for parent in spent:
                del values[parent]
        return {node: values[node] for node in self.outputs}


def frontier(outputs: Sequence[Node], stops: Collection[Node] = ()) -> list[Node]:
    """Find where other variables enter: the last nodes that depend on them and on no coordinate."""
    found = [node for node in outputs if not node.owned]
    for node in in_order(outputs, stops):
        if node.owned and node not in stops:
            found.extend(parent for parent in node.inputs if not parent.owned)
    return [node for node in dict.fromkeys(found) if node.parametric]
