"""What each coordinate adds to the sums of the linear predictors."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse

from pymc_dgibbs.graph.evaluator import Values
from pymc_dgibbs.graph.nodes import Linear, Node
from pymc_dgibbs.graph.sizes import require
from pymc_dgibbs.limits import MAX_BATCH, MAX_TERM_ENTRIES
from pymc_dgibbs.target.coordinates import Coordinates, Lattice, StepVariable
from pymc_dgibbs.target.evaluation import Evaluation, Stages
from pymc_dgibbs.target.recorded import RecordedFill, Targets, worth_recording
from pymc_dgibbs.target.terms.arrays import Sums


class Addends:
    """The elements that are added up, sorted by coordinate, with their values and weights."""

    def __init__(
        self,
        parts: Sequence[tuple[Linear, int]],
        rows: int,
        coordinates: Coordinates,
        variables: Mapping[Node, StepVariable],
    ) -> None:
        self._operands = list(dict.fromkeys(part.operand for part, _ in parts))
        owners = [owners_of(node, coordinates.count) for node in self._operands]
        sizes = np.append(coordinates.size, 1)
        self._depths = [int(sizes[owner].max(initial=1)) for owner in owners]
        strides = np.repeat(self._depths, [node.size for node in self._operands])
        require(strides.sum(), "MAX_TENSOR", "Keeping the summands of its terms", "values")
        firsts = dict(zip(self._operands, np.cumsum([0, *map(len, owners)]), strict=False))
        order = np.argsort(np.concatenate(owners), kind="stable")
        owner, value_start = np.concatenate(owners)[order], (np.cumsum(strides) - strides)[order]

        rank = np.argsort(order)
        addend = np.concatenate([rank[firsts[part.operand] + part.columns] for part, _ in parts])
        by_addend = np.argsort(addend, kind="stable")
        entry_start = np.searchsorted(addend[by_addend], np.arange(len(order) + 1))
        entry_row = np.concatenate([p.rows + o for p, o in parts])[by_addend].astype(np.int32)
        self.sums = Sums.of(
            first=np.searchsorted(owner, np.arange(coordinates.count + 1)),
            total=np.zeros(rows),
            owner=owner,
            value_start=value_start.astype(np.int64),
            values=np.zeros(strides.sum()),
            entry_start=entry_start,
            is_run=_runs(entry_start, entry_row).astype(np.int8),
            entry_row=entry_row,
            entry_weight=np.ones(len(addend)),
            addends=len(owner),
            rows=rows,
        )
        self._varying: list[tuple[Node, np.ndarray, np.ndarray]] = []
        places = np.split(np.argsort(by_addend), np.cumsum([len(part.rows) for part, _ in parts]))
        for (part, _), place in zip(parts, places, strict=False):
            self._set_weights(part, place)

        self._stages = Stages(self._operands, variables)
        digits = np.arange(max(self._depths))[:, None]
        colours = {leaf: np.zeros(1, int) for leaf in self._stages.leaves}
        step = max(1, MAX_BATCH // self._stages.largest)
        keep = len(digits) * self._stages.largest <= MAX_TERM_ENTRIES
        self._evaluations = {
            first: Evaluation(
                self._stages, coordinates, digits[first : first + step], colours, keep
            )
            for first in range(0, len(digits), step)
        }
        self._recorded, varies = None, self._stages.parameters or self._stages.windowed
        if varies and len(digits) <= step and worth_recording([whole := self._evaluations[0]]):
            self._recorded = RecordedFill([(whole, self._targets(digits))], coordinates)
            self._evaluations = {}
        self.parameters = [*self._stages.parameters, *(node for node, _, _ in self._varying)]

    def _targets(self, digits: np.ndarray) -> Targets:
        """Give the place in `sums.values` of each candidate's value of each addend."""
        targets, first = Targets(), 0
        for node, depth in zip(self._operands, self._depths, strict=True):
            places = first + depth * np.arange(node.size) + digits
            targets.append((node, (), np.where(digits < depth, places, -1)))
            first += node.size * depth
        return targets

    def _set_weights(self, part: Linear, place: np.ndarray) -> None:
        if part.matrix is None or part.picks is None:
            return
        if part.matrix.parametric:
            self._varying.append((part.matrix, place, part.picks))
        elif scipy.sparse.issparse(part.matrix.value):
            self.sums.entry_weight[place] = part.matrix.value.tocoo().data[part.picks]
        else:
            self.sums.entry_weight[place] = part.matrix.value.take(part.picks)

    def refill(self, lattice: Lattice, parameters: Values, moved: bool) -> None:
        """Take in new parameters, and new windows if `moved`."""
        if self._recorded:
            self.sums.values[self._recorded.targets] = self._recorded.run(
                lattice, parameters, moved
            )
        stale = self._evaluations if moved or self._stages.parameters else {}
        for candidate, evaluation in stale.items():
            results, first = evaluation.run(lattice, parameters, moved), 0
            for node, depth in zip(self._operands, self._depths, strict=True):
                table = self.sums.values[first:][: node.size * depth].reshape(node.size, depth)
                part = table[:, candidate : candidate + evaluation.rows]
                part[:] = results[node].reshape(len(results[node]), node.size)[: part.shape[1]].T
                first += table.size
        for matrix, place, picks in self._varying:
            self.sums.entry_weight[place] = parameters[matrix].take(picks)


def owners_of(node: Node, nobody: int) -> np.ndarray:
    """Give the coordinate of each element, or `nobody` for one that has none."""
    if node.width == 0:
        return np.full(node.size, nobody)
    return np.where(node.rows[:, 0] >= 0, node.rows[:, 0], nobody).astype(np.int64)


def _runs(starts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Mark the addends that have several entries, all in consecutive rows."""
    breaks = np.concatenate([[0], np.cumsum(np.diff(rows) != 1), [0]])
    return (np.diff(starts) > 1) & (breaks[starts[1:] - 1] == breaks[starts[:-1]])
