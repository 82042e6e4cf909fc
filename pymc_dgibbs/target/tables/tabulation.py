"""Decide which terms are tabulated, and by which evaluations."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pymc_dgibbs import limits
from pymc_dgibbs.graph import scopes
from pymc_dgibbs.graph.density import Term
from pymc_dgibbs.graph.nodes import Node
from pymc_dgibbs.target.coordinates import Coordinates, StepVariable
from pymc_dgibbs.target.evaluation import Stages
from pymc_dgibbs.target.tables.colouring import Round, palette, rounds
from pymc_dgibbs.target.tables.factors import strides_of
from pymc_dgibbs.target.terms.formulas import formula_work
from pymc_dgibbs.target.terms.predictors import find_predictors

#: Elements that share a scope along some axes are summed first if there are this many.
_SUMMED = 16


@dataclass(eq=False)
class Tabulation:
    """How one term fills its tables.

    Attributes
    ----------
    summed
        The axes that are summed before the elements go to their tables.
    rows
        The scope of each remaining element.
    members
        The coordinates in the term, in ascending order; `rounds` colours these.
    radices
        The number of candidates of each colour.
    """

    term: Term
    stages: Stages
    summed: tuple[int, ...]
    rows: np.ndarray
    members: np.ndarray
    radices: np.ndarray
    rounds: list[Round]

    @property
    def refilled(self) -> bool:
        """Whether the tables change during a run."""
        return bool(self.stages.parameters) or self.stages.windowed

    @property
    def method(self) -> str:
        """How it is evaluated, in words."""
        width, when = self.rows.shape[1], "refilled as its inputs change"
        return f"table over {width} coordinate{'s' * (width > 1)}, " + (
            when if self.refilled else "filled once"
        )

    @property
    def evaluations(self) -> int:
        """The number of evaluations in one round."""
        return math.prod(self.radices.tolist())

    @property
    def entries(self) -> int:
        """The number of results in all rounds."""
        return self.evaluations * len(self.rows) * max(len(self.rounds), 1)

    def digits(self, first: int = 0, last: int | None = None) -> np.ndarray:
        """Give each colour's index in some evaluations, and a last 0 for those without one."""
        numbers = np.arange(first, min(last or self.evaluations, self.evaluations))
        return np.stack([*np.unravel_index(numbers, self.radices), 0 * numbers], axis=1)

    def colours_of(self, variable: StepVariable, colouring: Round) -> np.ndarray:
        """Give the colour of each element of a variable, or -1."""
        colours = np.full(variable.elements, -1, np.int16)
        first, last = np.searchsorted(self.members, [variable.span.start, variable.span.stop])
        colours[self.members[first:last] - variable.span.start] = colouring.colours[first:last]
        return colours

    def targets(
        self, colouring: Round, offsets: np.ndarray, digits: np.ndarray, size: np.ndarray
    ) -> np.ndarray:
        """Find the table entry of each element in each row of digits, or -1 if it has none."""
        rows = self.rows[colouring.covered]
        strides, _ = strides_of(rows, size)
        colours = np.where(rows >= 0, colouring.colours[np.searchsorted(self.members, rows)], -1)
        entries = np.zeros((len(digits), len(rows)), np.int64) + offsets[colouring.covered]
        unused = digits.sum(1, keepdims=True)
        for slot in range(rows.shape[1]):
            picked = digits[:, colours[:, slot]]
            entries += picked * strides[:, slot]
            unused = unused - picked * (picked < size[rows[:, slot]])
        # An element that lacks some colours sees each entry several times, and takes it once.
        targets = np.full((len(digits), len(self.rows)), -1, np.int32)
        targets[:, colouring.covered] = np.where(unused == 0, entries, -1)
        return targets.ravel()

    def colour(self, size: np.ndarray) -> Iterator[Round]:
        """Add rounds, and yield each, until all elements are covered."""
        local = np.where(self.rows >= 0, np.searchsorted(self.members, self.rows), -1)
        for colouring in rounds(local, size[self.members].astype(np.int64), self.radices):
            self.rounds.append(colouring)
            yield colouring


def tabulate(
    term: Term, coordinates: Coordinates, variables: Mapping[Node, StepVariable], room: int
) -> Tabulation | None:
    """Plan a term's tables, or give None if they are too large or calling it is cheaper."""
    if term.node.scope is None:
        return None
    tabulation = uncoloured(term, coordinates, variables)
    size = coordinates.size[tabulation.members].astype(np.int64)
    if not _affordable(tabulation, size, room):
        return None
    for _ in tabulation.colour(coordinates.size):
        if not _affordable(tabulation, size, room):
            return None
    return tabulation


def uncoloured(
    term: Term, coordinates: Coordinates, variables: Mapping[Node, StepVariable], sums: bool = True
) -> Tabulation:
    """Plan all but the rounds. Unless it `sums`, each element of the term keeps a row."""
    node = term.node
    assert node.scope is not None
    compact = node.scope.shape[:-1]
    summed = tuple(axis for axis, n in enumerate(node.extent) if compact[axis] < n)
    if not sums or node.size < _SUMMED * math.prod(compact):
        summed = ()
    rows = scopes.flat(node.scope, compact if summed else node.extent)
    stages, radices = Stages([node], variables), palette(rows, coordinates.size)
    return Tabulation(term, stages, summed, rows, members_of(rows), radices, [])


def members_of(rows: np.ndarray) -> np.ndarray:
    """List the coordinates in some scopes, of which there must be one."""
    used = rows[rows >= 0]
    first = used.min()
    return first + np.flatnonzero(np.bincount(used - first))


def _affordable(tabulation: Tabulation, size: np.ndarray, room: int) -> bool:
    evaluations = tabulation.evaluations * max(len(tabulation.rounds), 1)
    work = evaluations * tabulation.stages.work
    if tabulation.entries > min(room, limits.MAX_TERM_ENTRIES):
        return False
    # Calling the term whole costs about two evaluations for each candidate, in every sweep.
    if evaluations <= 2 * size.sum():
        is_pair = tabulation.rows.shape[1] <= 2
        return is_pair or not _is_outrun(
            tabulation, limits.TABLE_OVERHEAD, limits.SPARE_REFILL_WORK
        )
    if not tabulation.refilled:
        return work <= limits.MAX_FILL_WORK
    few = tabulation.rows.shape[1] <= 3 and tabulation.evaluations <= limits.REFILLED_ENTRIES
    return few or work <= 200 * limits.REFILLED_ENTRIES


def _is_outrun(tabulation: Tabulation, overhead: float, spare: float) -> bool:
    """Tell whether a refill takes over `overhead` times a formula's sweep, and `spare` operations.

    A formula evaluates an element about twice for each candidate of the element's own coordinates.
    """
    evaluations, node = tabulation.evaluations, tabulation.term.node
    if not tabulation.refilled or evaluations * tabulation.stages.work <= spare:
        return False
    is_dear = evaluations > overhead * 2 * tabulation.radices.sum()
    return bool(is_dear and formula_work(node, find_predictors([node])) <= limits.MAX_FORMULA // 4)


def without_idle_tables(
    tables: list[Tabulation], rest: list[Term], count: int
) -> tuple[list[Tabulation], list[Term]]:
    """Move to the `rest` each dear table that no block could use, as all its members have one."""
    has_rest = np.zeros(count + 1, bool)
    for term in rest:
        if term.node.scope is not None:
            has_rest[term.node.scope] = True
    idle = [
        table
        for table in tables
        if has_rest[table.members].all() and _is_outrun(table, 1, limits.SPARE_REFILL_WORK / 32)
    ]
    return [x for x in tables if x not in idle], [*rest, *(table.term for table in idle)]
