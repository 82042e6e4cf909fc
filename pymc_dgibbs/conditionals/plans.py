"""Decide which terms are tabulated, and by which evaluations."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pymc_dgibbs import limits
from pymc_dgibbs.conditionals.colouring import Round, palette, rounds
from pymc_dgibbs.conditionals.coordinates import Coordinates, Variable
from pymc_dgibbs.conditionals.probes import Recipe
from pymc_dgibbs.graph import scopes
from pymc_dgibbs.graph.density import Term
from pymc_dgibbs.graph.nodes import Node

#: Elements that share a scope along some axes are summed first if there are this many.
_SUMMED = 16


@dataclass(eq=False)
class Plan:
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
    recipe: Recipe
    summed: tuple[int, ...]
    rows: np.ndarray
    members: np.ndarray
    radices: np.ndarray
    rounds: list[Round]

    @property
    def refilled(self) -> bool:
        """Whether the tables change during a run."""
        return bool(self.recipe.parameters) or self.recipe.windowed

    @property
    def probes(self) -> int:
        """The number of evaluations in one round."""
        return math.prod(self.radices.tolist())

    @property
    def entries(self) -> int:
        """The number of results in all rounds."""
        return self.probes * len(self.rows) * max(len(self.rounds), 1)


def plan_table(
    term: Term, coordinates: Coordinates, variables: Mapping[Node, Variable], room: int
) -> Plan | None:
    """Plan a term's tables, or give None if they are too large or calling it is cheaper."""
    node = term.node
    if node.scope is None:
        return None
    compact = node.scope.shape[:-1]
    summed = tuple(axis for axis, n in enumerate(node.extent) if compact[axis] < n)
    if node.size < _SUMMED * math.prod(compact):
        summed = ()
    rows = scopes.flat(node.scope, compact if summed else node.extent)
    members = _members(rows)
    radices = palette(rows, coordinates.size)
    plan = Plan(term, Recipe([node], variables), summed, rows, members, radices, [])
    size = coordinates.size[members].astype(np.int64)
    if not _affordable(plan, size, room):
        return None
    local = np.where(rows >= 0, np.searchsorted(members, rows), -1)
    for colouring in rounds(local, size, radices):
        plan.rounds.append(colouring)
        if not _affordable(plan, size, room):
            return None
    return plan


def _members(rows: np.ndarray) -> np.ndarray:
    used = rows[rows >= 0]
    first = used.min()
    return first + np.flatnonzero(np.bincount(used - first))


def _affordable(plan: Plan, size: np.ndarray, room: int) -> bool:
    evaluations = plan.probes * max(len(plan.rounds), 1)
    work = evaluations * plan.recipe.work
    if plan.entries > min(room, limits.MAX_TERM_ENTRIES):
        return False
    # Calling the term costs about two evaluations for each candidate, in every sweep.
    if evaluations <= 2 * size.sum():
        return True
    if not plan.refilled:
        return work <= limits.MAX_FILL_WORK
    few = plan.rows.shape[1] <= 3 and plan.probes <= limits.REFILLED_ENTRIES
    return few or work <= 200 * limits.REFILLED_ENTRIES
