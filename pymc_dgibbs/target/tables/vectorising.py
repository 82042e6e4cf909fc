"""Evaluate small terms of one structure together, as if a loop of scalars had been a vector."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from pymc_dgibbs.graph.evaluator import Values
from pymc_dgibbs.graph.lowering import Graph
from pymc_dgibbs.graph.nodes import Node, in_order
from pymc_dgibbs.limits import MAX_STACKED
from pymc_dgibbs.target.coordinates import Lattice
from pymc_dgibbs.target.evaluation import Evaluation


class Structure(NamedTuple):
    """An evaluation's second stage. Two with equal keys differ only in their leaves' values."""

    key: Hashable
    leaves: list[Node]
    steps: list[Node]


def structure_of(evaluation: Evaluation, graph: Graph) -> Structure | None:
    """Describe an evaluation, or give None if it is too large to gain from company."""
    stages = evaluation.stages
    if stages.second.largest * evaluation.rows > MAX_STACKED:
        return None
    given = set(stages.second.needs)
    order = in_order(stages.second.outputs, given)
    number = {node: n for n, node in enumerate(order)}
    leaves = [node for node in order if node in given or not node.inputs]
    steps = [node for node in order if node not in given and node.inputs]
    key: list[Hashable] = [
        evaluation.rows,
        stages.windowed,
        *map(number.get, stages.second.outputs),
    ]
    key += [
        (number[n], n.shape, n.owned, n.parametric, getattr(n.var.type, "dtype", ""))
        for n in leaves
    ]
    for node in steps:
        key += [node.var.owner.op, node.var.index, node.shape, *map(number.get, node.inputs)]
        # What is not among a node's inputs, such as a fixed index, is built into its NumPy form.
        for parent in map(graph.__getitem__, node.var.owner.inputs):
            if parent in node.inputs:
                key.append(number[parent])
            elif parent.constant and isinstance(parent.value, np.ndarray):
                key.append((parent.shape, parent.value.tobytes()))
            elif parent.constant and isinstance(parent.value, slice | None):
                key.append(repr(parent.value))
            else:
                return None
    dense = all(leaf.shape is not None for leaf in leaves)
    return Structure(tuple(key), leaves, steps) if dense else None


class Vectorised:
    """Runs evaluations of one structure as one, with their leaves joined along the batch axis."""

    def __init__(self, members: Sequence[tuple[Evaluation, Structure]]) -> None:
        self._evaluations = [each for each, _ in members]
        self._steps, self.stages = members[0][1].steps, members[0][0].stages
        self._rows, self.rows = (members[0][0].rows, sum(each.rows for each, _ in members))
        self._columns = list(zip(*(structure.leaves for _, structure in members), strict=True))
        self._fixed: Values | None = None

    def _joined(self, values: list[np.ndarray]) -> np.ndarray:
        if all(len(value) == 1 for value in values):
            return np.concatenate(values).repeat(self._rows, 0)
        return np.concatenate([v if len(v) > 1 else v.repeat(self._rows, 0) for v in values])

    def _join_fixed(self, lattice: Lattice, moved: bool) -> Values:
        early = [evaluation.first_stage(lattice, moved) for evaluation in self._evaluations]
        fixed = {}
        for column in self._columns:
            if column[0].owned:
                fixed[column[0]] = self._joined([e[n] for e, n in zip(early, column, strict=True)])
            elif column[0].constant:
                first = column[0].value
                same = all(np.array_equal(first, node.value) for node in column)
                fixed[column[0]] = (
                    first[None] if same else self._joined([n.value[None] for n in column])
                )
        return fixed

    def run(self, lattice: Lattice, parameters: Values, moved: bool) -> Values:
        """Compute the first evaluation's outputs, with the rows of all the evaluations."""
        if self._fixed is None or (moved and self.stages.windowed):
            self._fixed = self._join_fixed(lattice, moved)
        values = self._fixed.copy()
        for column in self._columns:
            if column[0] not in values:
                values[column[0]] = self._joined([parameters[node] for node in column])
        with np.errstate(all="ignore"):
            for node in self._steps:
                values[node] = node.compute(*[values[x] for x in node.inputs])  # type: ignore[misc]
        return values
