"""Choose the coordinates that are summed out, and the nodes that PyTensor has to differentiate."""

import copy
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pymc_dgibbs import limits
from pymc_dgibbs.graph import scopes
from pymc_dgibbs.graph.compiled import compiled_sum
from pymc_dgibbs.graph.density import Term
from pymc_dgibbs.graph.gradients import inputs_of
from pymc_dgibbs.graph.nodes import Node, in_order
from pymc_dgibbs.graph.recording import Recipe, lookups_in, recipe_of, rounds
from pymc_dgibbs.graph.rules.indexing import Gather
from pymc_dgibbs.moves.block.ordering import Order
from pymc_dgibbs.moves.block.planning import Components
from pymc_dgibbs.target.coordinates import Lattice
from pymc_dgibbs.target.evaluation import Stages
from pymc_dgibbs.target.parameters import Parameters
from pymc_dgibbs.target.tables.colouring import palette
from pymc_dgibbs.target.tables.factors import Factors
from pymc_dgibbs.target.tables.tabulation import Tabulation, members_of
from pymc_dgibbs.target.target import Target


class Home(NamedTuple):
    """The variables that are taken to lie in their usual cells, and the candidates there."""

    names: frozenset[str]
    lattice: Lattice


class Plan(NamedTuple):
    """How the latents are summed out.

    Attributes
    ----------
    size
        The candidates of each coordinate; 1 if it is held.
    tables, rest
        The terms with a summed coordinate, and the others.
    fixed
        The variables whose candidates never change.
    lattice
        Their candidates.
    order, label
        The elimination of the summed coordinates that have a neighbour, and their components.
    work
        The operations that are recorded, before equal ones merge.
    """

    summed: np.ndarray
    size: np.ndarray
    tables: list[Tabulation]
    rest: list[Node]
    fixed: set[str]
    lattice: Lattice
    factors: Factors
    order: Order | None
    label: np.ndarray
    work: float = 0.0

    def at(self, home: Home | None) -> "Plan":
        """Make constants of some cells' candidates. Equal tables are then recorded only once."""
        return self._replace(fixed=self.fixed | home.names, lattice=home.lattice) if home else self

    @property
    def terms(self) -> list[Node]:
        """All the terms."""
        return [*(table.term.node for table in self.tables), *self.rest]


class Planner:
    """The complete log density as nodes, or, if `compiled`, as one node that PyTensor computes.

    Attributes
    ----------
    leaves
        The node of each value variable, by name.
    reads
        The variables that each node depends on.
    recipes
        How to record each node that depends on the parameters; None if PyTensor computes it.
    """

    def __init__(
        self, target: Target, parameters: Parameters, compiled: bool, sums: np.ndarray | bool = True
    ) -> None:
        self.coordinates, self.parameters = c, _ = target.coordinates, parameters
        density = parameters.density
        graph, terms = density.lower(parameters.example, c.owned, whole=compiled)
        self.leaves = {name: graph[var] for name, var in density.inputs.items()}
        self.reads = {node: frozenset([name]) for name, node in self.leaves.items()}
        self.recipes: dict[Node, Recipe | None] = {}
        self._variables = {self.leaves[name]: v for name, v in c.variables.items()}
        self._summable = c.whole & ~target.untabulated & sums
        self._terms = [
            t.node if t.node.shape is not None else graph[t.node.var.sum()] for t in terms
        ]
        self._describe(self._terms)

    def _describe(self, terms: list[Node]) -> None:
        for node in in_order(terms, self.reads):
            if node in self.reads:
                continue
            if not (node.inputs or node.constant):
                self.reads[node] = inputs_of(node, self.parameters.density.inputs)
                self.recipes[node] = None
                continue
            self.reads[node] = frozenset().union(*map(self.reads.__getitem__, node.inputs))
            if any(self.moves(parent) for parent in node.inputs):
                self.recipes[node] = recipe_of(node)

    def without_rounding(self) -> "Planner":
        """Give a planner whose tapes round nothing that moves but indices. It may be this one."""
        indices = (x for n in self.recipes if isinstance(n.compute, Gather) for x in n.inputs[1:])
        rounded = {x for x, recipe in self.recipes.items() if recipe and rounds(x)}
        if not (rounded := rounded.difference(in_order(indices))):
            return self
        planner = copy.copy(self)
        planner.recipes = self.recipes | dict.fromkeys(rounded, Recipe(lambda tape, x: x, 0))
        return planner

    def moves(self, node: Node) -> bool:
        """Tell whether a node changes with the parameters."""
        return node in self.recipes or not self.reads[node].isdisjoint(self.parameters.spans)

    def recorded(self, terms: list[Node]) -> list[Node]:
        """List the nodes that a tape needs for some terms, inputs first, with its own inputs."""
        return in_order(terms, _Unrecorded(self.recipes))

    def foreign(self, terms: list[Node]) -> list[Node]:
        """List those of them that PyTensor computes."""
        return [node for node in self.recorded(terms) if self.recipes.get(node, True) is None]

    def plan(self, size: np.ndarray, most: int | None = None, eliminates: bool = True) -> Plan:
        """Sum all that so many operations allow, or just tabulate it unless it `eliminates`."""
        most = most or limits.MAX_TAPE
        summable, terms = self._summable.copy(), list(self._terms)
        while True:
            for name in frozenset().union(*(self.reads[node] for node in self.foreign(terms))):
                if name in self.coordinates.variables:
                    summable[self.coordinates.variables[name].span] = False
            plan = self._narrow(terms, summable, size, most, eliminates)
            works = list(self._works(plan))
            if sum(works) <= most:
                return plan._replace(work=sum(works))
            if (worst := int(np.argmax(works))) < len(plan.tables):
                summable[plan.tables[worst].members] = False
            else:
                term = plan.rest[worst - len(plan.tables)]
                terms[terms.index(term)] = compiled = compiled_sum([term.var])
                self._describe([compiled])

    def _narrow(
        self, terms: list[Node], summed: np.ndarray, sizes: np.ndarray, most: int, eliminates: bool
    ) -> Plan:
        """Keep the components that are narrow, and that the parameters bear on."""
        while True:
            size, tables, rest = np.where(summed, sizes, 1).astype(np.int32), [], []
            marks, felt = np.append(summed, False), np.zeros_like(summed)
            for term in terms:
                scope = term.scope if term.owned else None
                if scope is None or not marks[scope].any():
                    rest.append(term)
                    continue
                rows = scopes.flat(scopes.tidy(np.where(marks[scope], scope, -1)), term.extent)  # type: ignore[arg-type]
                stages, members = Stages([term], self._variables), members_of(rows)
                tables.append(
                    Tabulation(Term("", term), stages, (), rows, members, palette(rows, size), [])
                )
                felt[members] |= self.moves(term)
            if large := [table for table in tables if table.entries > most]:
                summed = summed & ~np.isin(np.arange(len(size)), large[0].members)
                continue
            starts = np.append(0, np.cumsum(size, dtype=np.int64))
            factors = Factors([table.rows for table in tables], size, starts)
            tied, kept = np.diff(factors.tables.edge_start) > 0, felt
            order, label = None, np.arange(len(size))
            if tied.any() and eliminates:
                components = Components(factors, tied)
                order, label = components.narrow(limits.SPARE_SUMMED_ENTRIES), components.label
                tied[order.coordinates] = False
                kept = (np.bincount(label, felt) > 0)[label] & ~tied
            if np.array_equal(kept, summed):
                break
            summed = kept
        variables = self.coordinates.variables.values()
        fixed = {v.name for v in variables if not v.windowed and summed[v.span].all()}
        for table in tables:
            list(table.colour(size))
        lattice = self.coordinates.lattice
        return Plan(summed, size, tables, rest, fixed, lattice, factors, order, label)

    def _works(self, plan: Plan) -> Iterator[float]:
        """Count the operations of each term. Those that need no batch count only once."""
        seen: set[Node] = set()
        batches = [(t.term.node, t.evaluations * len(t.rounds)) for t in plan.tables]
        for term, rows in [*batches, *((node, 1) for node in plan.rest)]:
            work = 0.0
            for node in self.recorded([term]):
                is_batched, recipe = node.owned and rows > 1, self.recipes.get(node)
                if recipe and (is_batched or node not in seen):
                    is_fixed = all(self.reads[i] <= plan.fixed for i in node.inputs[1:])
                    tries = 1 if is_fixed else lookups_in(node)
                    work += recipe.work * (rows if is_batched else 1) * tries
                    work += math.inf if tries > limits.MAX_LOOKUPS else 0
                seen.add(node)
            yield work + term.size * rows


class _Unrecorded:
    """The nodes that a tape takes as they come."""

    def __init__(self, recipes: dict[Node, Recipe | None]) -> None:
        self._recipes = recipes

    def __contains__(self, node: object) -> bool:
        return self._recipes.get(node) is None  # type: ignore[call-overload]
