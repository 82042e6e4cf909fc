"""Evaluate nodes for whole batches of candidate indices, and reuse what has not changed."""

from collections.abc import Mapping, Sequence

import numpy as np

from pymc_dgibbs.graph.evaluator import Evaluator, Values, frontier
from pymc_dgibbs.graph.nodes import Node, in_order
from pymc_dgibbs.target.coordinates import Coordinates, Lattice, StepVariable


class Stages:
    """How to compute `outputs` in two stages, of which only the second needs other variables.

    Attributes
    ----------
    parameters
        The nodes by which other variables enter.
    leaves
        The owned variables that the outputs depend on.
    """

    def __init__(self, outputs: Sequence[Node], variables: Mapping[Node, StepVariable]) -> None:
        self.parameters = frontier(outputs)
        mixed = [node for node in in_order(outputs) if node.owned and node.parametric]
        feeding = [*outputs, *(parent for node in mixed for parent in node.inputs)]
        early = [node for node in dict.fromkeys(feeding) if node.owned and not node.parametric]
        self.first, self.second = Evaluator(early), Evaluator(outputs, {*early, *self.parameters})
        self.leaves = {leaf: variables[leaf] for leaf in self.first.needs}
        self.windowed = any(variable.windowed for variable in self.leaves.values())
        self.largest = max(self.first.largest, self.second.largest)
        self.work = self.first.work + self.second.work


class Evaluation:
    """Stages at fixed rows of indices: in row `r`, a coordinate has `digits[r, its colour]`."""

    def __init__(
        self,
        stages: Stages,
        coordinates: Coordinates,
        digits: np.ndarray,
        colours: Mapping[Node, np.ndarray],
        keep: bool = True,
    ) -> None:
        self.stages, self.rows, self._coordinates = stages, len(digits), coordinates
        self._digits, self._colours, self._keep = digits, colours, keep
        self._early: Values | None = None

    def indices(self, leaf: Node) -> np.ndarray:
        """Give the indices of a variable's elements in each row."""
        return self._digits[:, self._colours[leaf]]

    def _first_stage(self, lattice: Lattice, moved: bool) -> Values:
        """Compute, or recall, what depends on the coordinates alone."""
        stages, early = self.stages, self._early
        if early is None or (moved and stages.windowed):
            values = {
                leaf: self._coordinates.candidates(v, lattice, self.indices(leaf))
                for leaf, v in stages.leaves.items()
            }
            early = stages.first.run(values)
            self._early = early if self._keep and stages.parameters else None
        return early

    def run(self, lattice: Lattice, parameters: Values, moved: bool) -> Values:
        """Compute the outputs. `moved` says that the windows are new."""
        known = {node: parameters[node] for node in self.stages.parameters}
        return self.stages.second.run(self._first_stage(lattice, moved) | known)
