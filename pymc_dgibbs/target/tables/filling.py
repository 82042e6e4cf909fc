"""Fill the tables, and refill those whose parameters or windows have changed."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pymc_dgibbs.graph.evaluator import Values
from pymc_dgibbs.graph.nodes import Node
from pymc_dgibbs.kernels.jit import kernel, raw
from pymc_dgibbs.limits import MAX_BATCH
from pymc_dgibbs.target.coordinates import Coordinates, Lattice, StepVariable
from pymc_dgibbs.target.evaluation import Evaluation, Stages
from pymc_dgibbs.target.recorded import RecordedFill, Targets, numpy_work, worth_recording
from pymc_dgibbs.target.tables.colouring import Round
from pymc_dgibbs.target.tables.factors import Factors
from pymc_dgibbs.target.tables.tabulation import Tabulation

#: Entries below this are compressed, in order, so that they cannot drown the others in a sum.
#: Users write -1e300 for "impossible"; at this size a double has lost its decimals anyway.
_DEEP = -1e12


@kernel
def _add(log: np.ndarray, targets: np.ndarray, values: np.ndarray) -> None:
    """Add values to their entries. -inf outranks NaN, and +inf counts as NaN."""
    for i in range(len(targets)):
        if targets[i] < 0:
            continue
        target, value = np.uintp(targets[i]), values[i]
        if _DEEP < value < np.inf:
            log[target] += value
        elif value == -np.inf:
            log[target] = value
        elif value <= _DEEP:
            log[target] += _DEEP * (1 + np.log(value / _DEEP) / 700)
        elif log[target] != -np.inf:
            log[target] = np.nan


@kernel
def _scale(logs: np.ndarray, bounds: np.ndarray, scaled: np.ndarray) -> tuple[bool, bool]:
    """Shift each table to a maximum of 0, with -inf for NaN.

    Tells whether there is a NaN, and whether all entries are finite.
    """
    log, out, has_nan, all_finite = raw(logs), raw(scaled), False, True
    for table in range(len(bounds) - 1):
        first, last, top = bounds[table], bounds[table + 1], -1e300
        for i in range(first, last):
            top = log[i] if log[i] > top else top
        for i in range(first, last):
            has_nan |= log[i] != log[i]
            all_finite &= log[i] > -np.inf
            out[i] = log[i] - top if log[i] == log[i] else -np.inf
    return has_nan, all_finite


class _Batch(NamedTuple):
    """One evaluation of some terms, and the entry that each of its results goes to."""

    evaluation: Evaluation
    targets: Targets

    def add_to(self, log: np.ndarray, lattice: Lattice, parameters: Values, moved: bool) -> None:
        results = self.evaluation.run(lattice, parameters, moved)
        for node, summed, targets in self.targets:
            values = results[node]
            if summed:
                values = _sum(values, summed)
            if len(values) < self.evaluation.rows:
                values = values.repeat(self.evaluation.rows, 0)
            values = values.ravel()
            if values.dtype != float or not values.flags.writeable:
                values = values.astype(float)
            _add(log, targets, values)


def _sum(values: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        sums = values.sum(axes, dtype=float)
    if np.isnan(sums).any():
        sums[np.isneginf(values).any(axes)] = -np.inf
    return sums


class Fill:
    """Keeps the sum of some terms' tables up to date in `log`, where they begin at `offsets`.

    Attributes
    ----------
    parameters
        The nodes by which other variables enter.
    varies, work
        Whether any table changes during a run, and the operations of a refill.
    """

    def __init__(
        self,
        tables: Sequence[Tabulation],
        offsets: Sequence[np.ndarray],
        coordinates: Coordinates,
        variables: Mapping[Node, StepVariable],
        log: np.ndarray,
    ) -> None:
        self._coordinates, self.log = coordinates, log
        self.parameters = [node for table in tables for node in table.stages.parameters]
        coordinates.add_bounds(log)
        refilled = []
        for batch in batches(tables, offsets, coordinates, variables):
            if batch.evaluation.stages.parameters or batch.evaluation.stages.windowed:
                refilled.append(batch)
            else:
                batch.add_to(log, coordinates.lattice, {}, True)
        self.varies = bool(refilled) or len(coordinates.windowed) > 0
        recorded = worth_recording([batch.evaluation for batch in refilled])
        chosen = [batch for batch in refilled if batch.evaluation in recorded]
        self._recorded = RecordedFill(chosen, coordinates) if chosen else None
        rest = [batch for batch in refilled if batch.evaluation not in recorded]
        self._by_parameter = [batch for batch in rest if batch.evaluation.stages.parameters]
        self._by_window = [batch for batch in rest if not batch.evaluation.stages.parameters]
        self._fixed = self._windowed = np.zeros(len(log)) if self.varies else log
        np.copyto(self._fixed, log, where=log != 0)  # Zeros that nothing writes take no memory.
        self.work = sum(numpy_work(x.evaluation) for x in rest) + 12 * len(log) * self.varies
        self.work += self._recorded.work if self._recorded else 0

    def refill(self, lattice: Lattice, parameters: Values, moved: bool) -> None:
        """Fill the tables for new parameters, and for new windows if `moved`."""
        if not self.varies:
            return
        if moved and len(self._coordinates.windowed):
            self._windowed = self._fixed.copy()
            self._coordinates.add_window_bounds(self._windowed, lattice)
            for batch in self._by_window:
                batch.add_to(self._windowed, lattice, parameters, moved)
        self.log[:] = self._windowed
        for batch in self._by_parameter:
            batch.add_to(self.log, lattice, parameters, moved)
        if self._recorded:
            _add(self.log, self._recorded.targets, self._recorded.run(lattice, parameters, moved))


class TableFiller(Fill):
    """Owns the `factors` of all tabulated terms, and keeps their weights up to date too."""

    def __init__(
        self,
        tables: Sequence[Tabulation],
        coordinates: Coordinates,
        variables: Mapping[Node, StepVariable],
    ) -> None:
        self.factors = f = Factors([x.rows for x in tables], coordinates.size, coordinates.starts)
        super().__init__(tables, f.offsets, coordinates, variables, f.tables.log)
        f.offsets = []
        self._finish()

    def refill(self, lattice: Lattice, parameters: Values, moved: bool) -> None:
        """Fill the tables, and weigh them."""
        if self.varies:
            super().refill(lattice, parameters, moved)
            self._finish()

    def _finish(self) -> None:
        t = self.factors.tables
        self.has_nan, self.all_finite = _scale(t.log, self.factors.bounds, t.weight)
        with np.errstate(under="ignore"):
            np.exp(t.weight, out=t.weight)


def batches(
    tables: Sequence[Tabulation],
    offsets: Sequence[np.ndarray],
    coordinates: Coordinates,
    variables: Mapping[Node, StepVariable],
) -> Iterator[_Batch]:
    """Yield the evaluations. Terms with one colouring share theirs, and so their common parts."""
    groups: dict[object, list[tuple[Tabulation, Round, np.ndarray]]] = {}
    for table, offset in zip(tables, offsets, strict=True):
        for colouring in table.rounds:
            arrays = (table.members, table.radices, colouring.colours)
            key = (bool(table.stages.parameters), *(array.tobytes() for array in arrays))
            groups.setdefault(key, []).append((table, colouring, offset))
    for group in groups.values():
        table, colouring, _ = group[0]
        stages = table.stages
        if len(group) > 1:
            stages = Stages([p.term.node for p, _, _ in group], variables)
        colours = {leaf: table.colours_of(v, colouring) for leaf, v in stages.leaves.items()}
        step = max(1, MAX_BATCH // stages.largest)
        for first in range(0, table.evaluations, step):
            digits = table.digits(first, first + step)
            targets = [
                (
                    p.term.node,
                    tuple(a + 1 for a in p.summed),
                    p.targets(c, o, digits, coordinates.size),
                )
                for p, c, o in group
            ]
            evaluation = Evaluation(
                stages, coordinates, digits, colours, keep=table.evaluations <= 2 * step
            )
            yield _Batch(evaluation, targets)
