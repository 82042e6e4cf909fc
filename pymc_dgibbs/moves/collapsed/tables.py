"""Record the tables of a plan on a tape, with every term that they leave over."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from pymc_dgibbs.graph.evaluator import Evaluator, Values
from pymc_dgibbs.graph.nodes import Node, in_order, working_dtype
from pymc_dgibbs.graph.recording import CALL, SMALL_CALL, Downstream, range_of_type
from pymc_dgibbs.graph.rules.indexing import Gather
from pymc_dgibbs.limits import MAX_BATCH
from pymc_dgibbs.moves.collapsed.planning import Plan, Planner
from pymc_dgibbs.tape import ops
from pymc_dgibbs.tape.program import Program
from pymc_dgibbs.tape.recorder import HUGE, IMPOSSIBLE, ZERO, Tape
from pymc_dgibbs.tape.rows import RowTape, has_row
from pymc_dgibbs.tape.tallies import tallied
from pymc_dgibbs.target.coordinates import Coordinates, Lattice, Point, StepVariable

#: Data may become columns if they are this long. With `FEW` distinct values they may rather be
#: constants, which decide switches and merge equal rows.
_LONG, FEW = 1024, 32

#: The slots that one parameter's transform, prior and logarithm may take.
_OWN = 24


class _Batch(NamedTuple):
    """Terms that are evaluated together, with their entries, and the variables' indices by row."""

    terms: list[tuple[Node, np.ndarray]]
    indices: dict[str, np.ndarray]
    rows: int


def is_inside(c: Coordinates, lattice: Lattice, at: np.ndarray, count: int) -> np.ndarray:
    """Mark, among so many candidates of some coordinates, those within their bounds."""
    values = lattice.base[at, None] + lattice.stride[at, None] * np.arange(count)
    return (values >= c.lower[at, None]) & (values <= c.upper[at, None])


class Given:
    """Nodes that do not move with the parameters. NumPy computes them for the tape.

    Attributes
    ----------
    slots
        The first slot and the shape of each, if they can change.
    work
        The operations of a run.
    """

    def __init__(self, nodes: list[Node], planner: Planner, indices: dict[str, np.ndarray]) -> None:
        self._evaluator, self._coordinates = Evaluator(nodes), planner.coordinates
        names = {
            name: leaf for name, leaf in planner.leaves.items() if leaf in self._evaluator.needs
        }
        self._latents = [(leaf, n, indices[n]) for n, leaf in names.items() if n in indices]
        self.others = {n: leaf for n, leaf in names.items() if n not in indices}
        self.slots: dict[Node, tuple[int, tuple[int, ...]]] = {}
        self.work = self._evaluator.work + CALL * (self._evaluator.calls + 4 * len(self._latents))

    def run(self, point: Point, lattice: Lattice) -> Values:
        """Compute them at these other variables and candidates."""
        c = self._coordinates
        known = {leaf: c.candidates(c.variables[n], lattice, at) for leaf, n, at in self._latents}
        for name, leaf in self.others.items():
            known[leaf] = np.asarray(point[name], working_dtype(leaf.var.dtype))[None]
        return self._evaluator.run(known)


class GivenInputs:
    """Writes all that a program is given: the `given` nodes, and the `bounds` of cells."""

    def __init__(
        self, c: Coordinates, given: list[Given], bounds: list[tuple[np.ndarray, np.ndarray]]
    ) -> None:
        self._coordinates, self._given, self._bounds = c, given, bounds
        self._others = list(dict.fromkeys(name for each in given for name in each.others))
        self._loaded: list[bytes] | None = None
        self.work = sum(each.work for each in given)

    def load(self, program: Program, point: Point, lattice: Lattice) -> bool:
        """Take the other variables and the candidates, and tell whether they are new."""
        if not (self._given or self._bounds):
            return False
        seen = [np.asarray(x).tobytes() for x in (*lattice, *map(point.get, self._others))]
        if seen == self._loaded:
            return False
        self._loaded, c = None, self._coordinates
        for given in self._given:
            for node, value in given.run(point, lattice).items():
                first, shape = given.slots[node]
                program.values[first : first + shape[0] * node.size].reshape(shape)[...] = value
        for at, addresses in self._bounds:
            inside = is_inside(c, lattice, at, addresses.shape[1])
            program.values[addresses] = np.where(inside, 0, -np.inf)
        program.prepare()
        self._loaded = seen
        return True


class RecordedTables:
    """A tape whose first inputs are the parameters, and then the `foreign` nodes.

    Parameters
    ----------
    few
        If it is given, long data with more distinct values than this become columns. With 0 none
        do, but the tape still has the limit of one with columns, and room for each parameter.

    Attributes
    ----------
    entries, rest
        The slot of each entry of the plan's tables, and those that add up to everything else.
    given
        The other inputs.
    bounds
        For each variable in cells, the inputs that rule out its candidates beyond a bound.
    """

    def __init__(self, planner: Planner, plan: Plan, few: int | None = None) -> None:
        self._planner, self._plan, self._few = planner, plan, few
        self.tape = Tape() if few is None else RowTape(_OWN * planner.parameters.count * (not few))
        self.foreign = planner.foreign(plan.terms)
        self.given: list[Given] = []
        self.bounds: list[tuple[np.ndarray, np.ndarray]] = []
        self._shared: dict[Node, np.ndarray] = {}
        for name in planner.parameters.spans:
            leaf = planner.leaves[name]
            self._shared[leaf] = self.tape.inputs((1, *leaf.extent), ops.MOVING, -HUGE, HUGE)
        for node in self.foreign:
            self._shared[node] = self.tape.inputs((1, *node.extent), ops.MOVING)
        c = planner.coordinates
        terms = (pair for batch in self._batches() for pair in self._record(batch))
        bounds = (self._bounds(c, v) for v in c.variables.values())
        self._add_up(chain(terms, bounds), int(plan.factors.bounds[-1]))

    def located(self, address: np.ndarray) -> "GivenInputs":
        """Give the other inputs, for a program in which the slots have these addresses."""
        for given in self.given:
            given.slots = {n: (int(address[at]), shape) for n, (at, shape) in given.slots.items()}
        bounds = [(at, address[slots]) for at, slots in self.bounds]
        return GivenInputs(self._planner.coordinates, self.given, bounds)

    def _add_up(self, terms: Iterable[tuple[np.ndarray, np.ndarray]], count: int) -> None:
        """Add each slot to the entry that goes with it; entry `count` is the rest."""
        pairs, apart = [], []
        for slots, sums in terms:
            slots, sums = slots.ravel(), sums.ravel()
            is_apart = (sums == count) & has_row(slots)
            kept = (sums >= 0) & (slots != ZERO) & ~is_apart
            if self.given and (is_rest := kept & (sums == count)).any():
                rest = tallied(self.tape, self.tape.plain(slots[is_rest]))
                pairs.append((rest, np.full(len(rest), count, np.int32)))
                kept &= ~is_rest
            pairs.append((slots[kept], sums[kept].astype(np.int32)))
            apart.append(slots[is_apart])
        slots = np.empty(count + 1, np.result_type(*(x.dtype for x, _ in pairs)))
        for first in range(0, count + 1, MAX_BATCH // 2):
            end = min(first + MAX_BATCH // 2, count + 1)
            parts = [(x[at], to[at]) for x, to in pairs for at in [(to >= first) & (to < end)]]
            addends, sums = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
            slots[first:end] = self.tape.add_up(addends, sums - first, end - first, are_logs=True)
        self.entries, self.rest = slots[:-1], np.concatenate([slots[-1:], *apart])

    def _batches(self) -> Iterator[_Batch]:
        """Group the terms that have one colouring, so that they share their common parts."""
        plan, variables = self._plan, self._planner.coordinates.variables
        rest, groups = plan.factors.bounds[-1], dict[tuple[bytes, ...], list[Any]]()
        for table, offsets in zip(plan.tables, plan.factors.offsets, strict=True):
            for colouring in table.rounds:
                key = tuple(x.tobytes() for x in (table.members, table.radices, colouring.colours))
                groups.setdefault(key, []).append((table, colouring, offsets))
        for group in groups.values():
            step = max(1, MAX_BATCH // (4 * len(group[0][0].members)))
            for first in range(0, group[0][0].evaluations, step):
                digits = group[0][0].digits(first, first + step)
                batch = _Batch([], {}, len(digits))
                for table, colouring, offsets in group:
                    for name in self._planner.reads[table.term.node].intersection(variables):
                        colours = table.colours_of(variables[name], colouring)
                        own = digits[: None if colours.max() >= 0 else 1]
                        batch.indices[name] = own.astype(np.int32)[:, colours]
                    targets = table.targets(colouring, offsets, digits, plan.size)
                    if colouring is table.rounds[0] and not first:
                        targets[: len(table.rows)][table.rows[:, 0] < 0] = rest
                    batch.terms.append((table.term.node, targets))
                yield batch
        zeros = {n: np.zeros((1, v.elements)) for n, v in variables.items()}
        yield _Batch([(node, np.full(node.size, rest)) for node in plan.rest], zeros, 1)

    def _record(self, batch: _Batch) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each term's slots, and the entries that they go to."""
        planner, tape, slots = self._planner, self.tape, self._shared.copy()
        nodes = planner.recorded([node for node, _ in batch.terms])
        still = [node for node in nodes if node not in slots and not planner.moves(node)]
        still = [node for node in still if node.shape is not None]
        part = self._worth_recording(still, batch.rows)
        still = [*part.sources, *part.fixed] if part else still
        fixed = [node for node in still if planner.reads[node] <= self._plan.fixed]
        values = Given(fixed, planner, batch.indices).run({}, self._plan.lattice)
        indices = {x for n in nodes if isinstance(n.compute, Gather) for x in n.inputs[1:]}
        for node in list(values):
            value = values.pop(node)
            slots[node] = tape.constant(value) if node in indices else self._data(node, value)
        if changing := [node for node in still if node not in slots]:
            self.given.append(given := Given(changing, planner, batch.indices))
            for node in changing:
                read = planner.reads[node].intersection(batch.indices)
                shape = (max((len(batch.indices[name]) for name in read), default=1), *node.extent)
                given.slots[node] = len(tape), shape
                slots[node] = tape.inputs(shape, ops.GIVEN, *range_of_type(node))
        if part:
            part.record(tape, slots)
        last_use = {x: node for node in nodes for x in node.inputs}
        for node, _ in batch.terms:
            last_use.pop(node, None)
        for node in nodes:
            if node not in slots:
                slots[node] = planner.recipes[node].write(tape, *map(slots.get, node.inputs))  # type: ignore[union-attr]
            if not node.owned:
                self._shared[node] = slots[node]
            for x in node.inputs:
                if last_use.get(x) is node:
                    slots.pop(x, None)
        for node, targets in batch.terms:
            yield np.broadcast_to(slots[node], (batch.rows, *node.extent)), targets

    def _data(self, node: Node, value: np.ndarray) -> np.ndarray:
        """Record numbers as constants, or as columns along their longest axis."""
        if not (isinstance(self.tape, RowTape) and self._few and max(value.shape) >= _LONG):
            return self.tape.constant(value)
        sample = np.random.default_rng(0).choice(value.ravel(), _LONG)
        if len(np.unique(sample)) <= (FEW if node.owned else self._few):
            return self.tape.constant(value)
        axis = int(np.argmax(value.shape))
        slots = self.tape.columns(np.moveaxis(value, axis, -1), self._rows(value.shape[axis]))
        return np.moveaxis(slots, -1, axis)

    def _rows(self, length: int) -> np.ndarray:
        """Give each place along an axis a row: the summed coordinate that it is about, if any."""
        rows = np.arange(length)
        for table in sorted(self._plan.tables, key=lambda table: table.rows.shape[1]):
            if length in (extent := table.term.node.extent):
                last = np.moveaxis(table.rows.max(1).reshape(extent), extent.index(length), 0)
                last = last.reshape(length, -1).max(1)
                if np.bincount(last[last >= 0]).max() * _LONG // 4 <= length:
                    return np.where(last < 0, len(self._plan.size) + rows, last)
        return rows

    def _worth_recording(self, still: list[Node], rows: int) -> Downstream | None:
        """Have the tape compute what is given, if NumPy would make only small calls for it."""
        varying = {x: n for n, x in self._planner.leaves.items() if n not in self._plan.fixed}
        part = Downstream(still, dict.fromkeys(x for x in in_order(still) if x in varying))
        return part if part.steps and rows * part.work <= SMALL_CALL * len(part.steps) else None

    def _bounds(self, c: Coordinates, variable: StepVariable) -> tuple[np.ndarray, np.ndarray]:
        at = variable.span.start + np.flatnonzero(self._plan.summed[variable.span])
        if not variable.windowed:
            at = at[c.upper[at] - c.lower[at] + 1 < variable.size]
        steps = np.arange(self._plan.size[at].max(initial=0))
        if variable.windowed and len(at) and variable.name not in self._plan.fixed:
            slots = self.tape.inputs((len(at), len(steps)), ops.GIVEN)
            self.bounds.append((at, slots))
        else:
            slots = np.where(is_inside(c, self._plan.lattice, at, len(steps)), ZERO, IMPOSSIBLE)
        return slots, self._plan.factors.bounds[at, None] + steps
