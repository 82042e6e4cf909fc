"""The two flat vectors through which the opaque terms get their data and parameters."""

import numpy as np

from pymc_dgibbs.graph.evaluator import Values
from pymc_dgibbs.graph.nodes import Node


class Arguments:
    """Hands out places in `floats` and `integers`, which exist once `allocate` has been called."""

    def __init__(self) -> None:
        self._places: dict[tuple[Node, bool], int] = {}
        self._lengths = {False: 0, True: 0}

    def place_of(self, node: Node, whole: bool = False) -> int:
        """Say where a node's elements begin, among the integers if `whole`."""
        if (node, whole) not in self._places:
            self._places[node, whole] = self._lengths[whole]
            self._lengths[whole] += node.size
        return self._places[node, whole]

    @property
    def parameters(self) -> list[Node]:
        """The nodes by which other variables enter."""
        return [node for node, _ in self._places if node.parametric]

    def allocate(self) -> None:
        """Make the vectors, and fill in what is constant."""
        self.floats = np.zeros(self._lengths[False])
        self.integers = np.zeros(self._lengths[True], np.int64)
        self.load({node: node.value for node, _ in self._places if node.constant})

    def load(self, values: Values) -> None:
        """Take in new values."""
        for (node, whole), first in self._places.items():
            if node in values:
                vector = self.integers if whole else self.floats
                vector[first : first + node.size] = values[node].ravel()
