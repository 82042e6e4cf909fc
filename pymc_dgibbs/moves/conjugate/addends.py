"""The log density as distinct addends, and the ones that each entry of the labels' tables has."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymc_dgibbs.kernels.jit import intp, kernel, raw
from pymc_dgibbs.moves.collapsed.planning import Plan, Planner
from pymc_dgibbs.moves.collapsed.tables import RecordedTables
from pymc_dgibbs.tape.layout import assemble
from pymc_dgibbs.tape.program import backward, forward
from pymc_dgibbs.tape.recorder import ZERO
from pymc_dgibbs.target.coordinates import Lattice, Point
from pymc_dgibbs.target.tables.factors import Tables


class Entries(NamedTuple):
    """Entry `e` of the `tables` is the sum of the addends `addend[start[e]:start[e + 1]]`."""

    tables: Tables
    start: np.ndarray
    addend: np.ndarray


@kernel
def _count(entries: Entries, index: np.ndarray, uses: np.ndarray) -> None:
    e, count = raw(entries), len(index)
    for n in range(count + len(entries.tables.position)):
        entry = e.tables.start[n] + index[n] if n < count else intp(e.tables.position[n - count])
        for at in range(e.start[entry], e.start[entry + 1]):
            uses[e.addend[at]] += 1


class _Unsummed(RecordedTables):
    """Leaves the addends of each entry apart."""

    def _add_up(self, terms: Iterable[tuple[np.ndarray, np.ndarray]], count: int) -> None:
        pairs = []
        for slots, sums in ((x.ravel(), to.ravel()) for x, to in terms):
            kept = (sums >= 0) & (slots != ZERO)
            pairs.append((slots[kept], sums[kept].astype(np.int32)))
        slots, sums = (np.concatenate(x) for x in zip(*pairs, strict=True))
        self.rest = self.tape.add_up(slots[sums == count], np.zeros(1, int), 1, are_logs=True)
        self.starts = np.append(0, np.bincount(sums, minlength=count)[:count].cumsum())
        self.entries = slots[np.argsort(sums, kind="stable")[: self.starts[-1]]]


class Addends:
    """The last addend is *the rest*: the sum of all that depends on no label.

    The `summed` coordinates are the `labels`, and the others are held. `at`, `draw` and
    `log_probability` are those of a `SummedDensity` that sums nothing, for the check.

    Attributes
    ----------
    count, work, load_work
        The number of addends, and the operations that compute them and what they are given.
    has_given, version
        Whether they read anything but parameters and labels, and a count of its changes.
    """

    def __init__(self, planner: Planner, plan: Plan) -> None:
        self.parameters, self.summed, self.factors = planner.parameters, plan.summed, plan.factors
        self.labels = np.flatnonzero(plan.summed)
        tables = _Unsummed(planner, plan, few=0)
        is_used = np.zeros(len(tables.tape), bool)
        is_used[tables.entries] = True
        numbers = (is_used.cumsum() - 1).astype(np.int32)
        self.entries = Entries(
            plan.factors.tables, tables.starts.astype(np.int32), numbers[tables.entries]
        )
        slots = np.append(np.flatnonzero(is_used), tables.rest)
        self._program, address = assemble(tables.tape, slots, keeps_steps=True)
        self._addresses, self.count = address[slots], len(slots)
        self._given, self.has_given = tables.located(address), bool(tables.given)
        self._adjoints, self.work = np.zeros(len(self._program.values)), self._program.work
        self._index, self.version = np.zeros(len(self.summed), np.int64), 0
        self.load_work = self._given.work

    def load(self, point: Point, lattice: Lattice, index: np.ndarray) -> None:
        """Take the other variables, the held coordinates as first candidates, and the labels."""
        self._index = index
        self.version += self._given.load(self._program, point, lattice)

    def values(self, position: np.ndarray) -> np.ndarray:
        """Compute the addends at these parameters."""
        self._program.values[: len(position)] = position
        forward(self._program.moving, self._program.values)
        return self._program.values[self._addresses]

    def slopes(self, weights: np.ndarray | None = None) -> np.ndarray:
        """Give the gradient of the rest, or of a weighted sum, at the last `values`."""
        program, adjoints = self._program, self._adjoints
        adjoints[: program.inputs] = 0
        if weights is None:
            adjoints[self._addresses[-1]] = 1
        else:
            np.add.at(adjoints, self._addresses, weights)
        backward(program.moving, program.values, adjoints)
        return adjoints[: program.inputs].copy()

    def uses(self, index: np.ndarray) -> np.ndarray:
        """Count how often the log density has each addend at these labels."""
        uses = np.zeros(self.count)
        self.factors.place(index)
        _count(self.entries, index, uses)
        uses[-1] = 1
        return uses

    def log(self, position: np.ndarray, uses: np.ndarray) -> float:
        """Give the joint log density."""
        return float(np.where(uses > 0, self.values(position), 0) @ uses)

    def reach(self, blocks: sparse.csr_array) -> sparse.csr_array:
        """Mark, for each addend but the rest, the rows of parameters that it depends on."""
        steps, size = self._program.steps, len(self._program.values)
        edges = steps.operands, steps.slot.repeat(steps.width)
        readers = sparse.csr_array((np.ones(len(edges[0]), bool), edges), (size, size))
        front = sparse.csr_array(
            (blocks.data, blocks.indices, blocks.indptr), (blocks.shape[0], size)
        )
        reached = front
        while front.nnz:
            front = (front @ readers) > reached
            reached = reached + front
        return sparse.csr_array(reached.T)[self._addresses[:-1]]

    def at(self, position: np.ndarray, gradient: bool = False) -> float:
        """Give the joint log density at the loaded labels."""
        return self.log(position, self.uses(self._index))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Give the loaded labels."""
        return self._index

    def log_probability(self, index: np.ndarray) -> float:
        """Say that they are certain."""
        return 0.0
