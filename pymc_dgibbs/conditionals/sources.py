"""What each coordinate adds to the sums of the called terms."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse

from pymc_dgibbs.conditionals.coordinates import Coordinates, Lattice, Variable
from pymc_dgibbs.conditionals.probes import Probe, Recipe
from pymc_dgibbs.flow.arrays import Calls
from pymc_dgibbs.graph.nodes import Linear, Node
from pymc_dgibbs.graph.sizes import require
from pymc_dgibbs.graph.tape import Values
from pymc_dgibbs.limits import MAX_BATCH, MAX_TERM_ENTRIES


class Sources:
    """The elements that the cuts add up, sorted by coordinate, with their values and weights."""

    def __init__(
        self,
        parts: Sequence[tuple[Linear, int]],
        coordinates: Coordinates,
        variables: Mapping[Node, Variable],
    ) -> None:
        self._operands = list(dict.fromkeys(part.operand for part, _ in parts))
        owners = [owners_of(node, coordinates.count) for node in self._operands]
        sizes = np.append(coordinates.size, 1)
        self._depths = [int(sizes[owner].max(initial=1)) for owner in owners]
        strides = np.repeat(self._depths, [node.size for node in self._operands])
        require(strides.sum(), "MAX_TENSOR", "Keeping the summands of its terms", "values")
        firsts = dict(zip(self._operands, np.cumsum([0, *map(len, owners)]), strict=False))
        order = np.argsort(np.concatenate(owners), kind="stable")
        self.owner = np.concatenate(owners)[order]
        self.value_start = (np.cumsum(strides) - strides)[order].astype(np.int64)
        self.values = np.zeros(strides.sum())

        rank = np.argsort(order)
        source = np.concatenate([rank[firsts[part.operand] + part.columns] for part, _ in parts])
        by_source = np.argsort(source, kind="stable")
        self.entry_start = np.searchsorted(source[by_source], np.arange(len(order) + 1))
        self.entry_row = np.concatenate([p.rows + o for p, o in parts])[by_source].astype(np.int32)
        self.is_run = _runs(self.entry_start, self.entry_row).astype(np.int8)
        self.entry_weight = np.ones(len(source))
        self._varying: list[tuple[Node, np.ndarray, np.ndarray]] = []
        places = np.split(np.argsort(by_source), np.cumsum([len(part.rows) for part, _ in parts]))
        for (part, _), place in zip(parts, places, strict=False):
            self._set_weights(part, place)

        self._recipe = Recipe(self._operands, variables)
        digits = np.arange(max(self._depths))[:, None]
        colours = {leaf: np.zeros(1, int) for leaf in self._recipe.leaves}
        step = max(1, MAX_BATCH // self._recipe.largest)
        keep = len(digits) * self._recipe.largest <= MAX_TERM_ENTRIES
        self._probes = {
            first: Probe(self._recipe, coordinates, digits[first : first + step], colours, keep)
            for first in range(0, len(digits), step)
        }
        self.parameters = [*self._recipe.parameters, *(node for node, _, _ in self._varying)]

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The fields of `Calls` that these fill."""
        return {name: array for name, array in vars(self).items() if name in Calls._fields}

    def _set_weights(self, part: Linear, place: np.ndarray) -> None:
        if part.matrix is None or part.picks is None:
            return
        if part.matrix.free:
            self._varying.append((part.matrix, place, part.picks))
        elif scipy.sparse.issparse(part.matrix.value):
            self.entry_weight[place] = part.matrix.value.tocoo().data[part.picks]
        else:
            self.entry_weight[place] = part.matrix.value.take(part.picks)

    def refill(self, lattice: Lattice, parameters: Values, moved: bool) -> None:
        """Take in new parameters, and new windows if `moved`."""
        for candidate, probe in self._probes.items():
            results, first = probe.run(lattice, parameters, moved), 0
            for node, depth in zip(self._operands, self._depths, strict=True):
                table = self.values[first : first + node.size * depth].reshape(node.size, depth)
                part = table[:, candidate : candidate + probe.rows]
                part[:] = results[node].reshape(len(results[node]), node.size)[: part.shape[1]].T
                first += table.size
        for matrix, place, picks in self._varying:
            self.entry_weight[place] = parameters[matrix].take(picks)


def owners_of(node: Node, nobody: int) -> np.ndarray:
    """Give the coordinate of each element, or `nobody` for one that has none."""
    if node.width == 0:
        return np.full(node.size, nobody)
    return np.where(node.rows[:, 0] >= 0, node.rows[:, 0], nobody).astype(np.int64)


def _runs(starts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Mark the sources that have several entries, all in consecutive rows."""
    breaks = np.concatenate([[0], np.cumsum(np.diff(rows) != 1), [0]])
    return (np.diff(starts) > 1) & (breaks[starts[1:] - 1] == breaks[starts[:-1]])
