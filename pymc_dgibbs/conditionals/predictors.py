"""The terms that are evaluated on demand: linear predictors and opaque terms."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse

from pymc_dgibbs.conditionals.coordinates import Coordinates, Lattice, Variable
from pymc_dgibbs.conditionals.cuts import cuts_of, degree, find_cuts, row_source
from pymc_dgibbs.conditionals.heads import Head
from pymc_dgibbs.conditionals.probes import Probe, Recipe
from pymc_dgibbs.flow.arrays import Calls
from pymc_dgibbs.flow.sums import MEMO, add_up
from pymc_dgibbs.graph.lowering import Graph
from pymc_dgibbs.graph.nodes import Linear, Node
from pymc_dgibbs.graph.tape import Tape, Values, frontier

#: A predictor is evaluated row by row if a coordinate touches less than this share of its rows.
_SPARSE = 0.2


class Sources:
    """The elements that the cuts add up, sorted by coordinate, with their values and weights."""

    def __init__(
        self,
        parts: Sequence[tuple[Linear, int]],
        coordinates: Coordinates,
        variables: Mapping[Node, Variable],
    ) -> None:
        self._operands = list(dict.fromkeys(part.operand for part, _ in parts))
        owners = [_owners(node, coordinates.count) for node in self._operands]
        sizes = np.append(coordinates.size, 1)
        self._depths = [int(sizes[owner].max(initial=1)) for owner in owners]
        strides = np.repeat(self._depths, [node.size for node in self._operands])
        firsts = dict(zip(self._operands, np.cumsum([0, *map(len, owners)]), strict=False))
        order = np.argsort(np.concatenate(owners), kind="stable")
        self.owner = np.concatenate(owners)[order]
        self.value_start = (np.cumsum(strides) - strides)[order]
        self.values = np.zeros(strides.sum())

        rank = np.argsort(order)
        source = np.concatenate([rank[firsts[part.operand] + part.columns] for part, _ in parts])
        by_source = np.argsort(source, kind="stable")
        self.entry_start = np.searchsorted(source[by_source], np.arange(len(order) + 1))
        self.entry_row = np.concatenate([p.rows + o for p, o in parts])[by_source].astype(np.uint32)
        self.entry_weight = np.ones(len(source))
        self._varying: list[tuple[Node, np.ndarray, np.ndarray]] = []
        places = np.split(np.argsort(by_source), np.cumsum([len(part.rows) for part, _ in parts]))
        for (part, _), place in zip(parts, places, strict=False):
            self._set_weights(part, place)

        self._recipe = Recipe(self._operands, variables)
        digits = np.arange(max(self._depths))[:, None]
        colours = {leaf: np.zeros(1, int) for leaf in self._recipe.leaves}
        self._probe = Probe(self._recipe, coordinates, digits, colours)
        self.parameters = [*self._recipe.parameters, *(node for node, _, _ in self._varying)]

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
        results, first = self._probe.run(lattice, parameters, moved), 0
        for node, depth in zip(self._operands, self._depths, strict=True):
            table = self.values[first : first + node.size * depth].reshape(node.size, depth)
            table[:] = results[node].reshape(len(results[node]), node.size)[:depth].T
            first += table.size
        for matrix, place, picks in self._varying:
            self.entry_weight[place] = parameters[matrix].take(picks)


def _owners(node: Node, nobody: int) -> np.ndarray:
    if node.width == 0:
        return np.full(node.size, nobody)
    return np.where(node.rows[:, 0] >= 0, node.rows[:, 0], nobody).astype(np.int64)


class Predictors:
    """Owns the arrays of the called terms and keeps them up to date.

    Attributes
    ----------
    methods
        How each term is evaluated, in words.
    members
        The coordinates that each term depends on.
    """

    def __init__(
        self,
        graph: Graph,
        terms: Sequence[Node],
        coordinates: Coordinates,
        variables: Mapping[Node, Variable],
    ) -> None:
        self._cuts = cuts = find_cuts(terms)
        ends = np.cumsum([node.size for node in cuts])
        self._offsets = {node: int(end) - node.size for node, end in zip(cuts, ends, strict=True)}
        parts = [(part, self._offsets[node]) for node, cut in cuts.items() for part in cut.parts]
        self._sources = Sources(parts, coordinates, variables)
        self.methods: list[str] = []
        self.members = [self._members(cuts_of(term, cuts), coordinates.count) for term in terms]
        self._quadratics: list[tuple[Node, Node, Tape]] = []
        whole, by_row = self._sort(terms)
        self._head = Head(graph, self._offsets, whole, by_row) if whole or by_row else None
        self.parameters = [
            *self._sources.parameters,
            *frontier([term for term, _, _ in self._quadratics], cuts),
            *(self._head.parameters if self._head else ()),
        ]
        self._calls = self._allocate(coordinates.count, int(ends[-1]), bool(by_row))
        self._known: Values = {}
        self._level = 0.0
        for cut in cuts:
            cuts[cut] = cuts[cut]._replace(parts=[])

    def _members(self, cuts: list[Node], nobody: int) -> np.ndarray:
        owners = [_owners(part.operand, nobody) for cut in cuts for part in self._cuts[cut].parts]
        return np.setdiff1d(np.concatenate(owners), [nobody])

    def _sort(self, terms: Sequence[Node]) -> tuple[list[Node], list[tuple[Node, Node]]]:
        whole, by_row = [], []
        for term, members in zip(terms, self.members, strict=True):
            cut = row_source(term, self._cuts)
            entries = sum(len(part.rows) for part in self._cuts[cut].parts) if cut else 0
            if cut and degree(term, cut) <= 2:
                given = {cut, *frontier([term], [cut])}
                self._quadratics.append((term, cut, Tape([term], given)))
                self.methods.append("linear predictor, quadratic in closed form")
            elif cut and entries < _SPARSE * cut.size * len(members):
                by_row.append((term, cut))
                self.methods.append("linear predictor, by rows")
            else:
                whole.append(term)
                has_sum = any(self._cuts[node].is_sum for node in cuts_of(term, self._cuts))
                self.methods.append("linear predictor" if has_sum and not term.opaque else "opaque")
        return whole, by_row

    def _allocate(self, count: int, rows: int, by_rows: bool) -> Calls:
        s, head = self._sources, self._head
        curved = rows if self._quadratics else 0
        return Calls(
            source_start=np.searchsorted(s.owner, np.arange(count + 1)),
            owner=s.owner,
            value_start=s.value_start.astype(np.int64),
            values=s.values,
            entry_start=s.entry_start,
            entry_row=s.entry_row,
            entry_weight=s.entry_weight,
            held=np.zeros(count + 1, np.int64),
            sums=np.zeros(rows),
            centre=np.zeros(curved),
            slope=np.zeros(curved),
            curve=np.zeros(curved),
            floats=head.floats if head else np.zeros(0),
            integers=head.integers if head else np.zeros(0, np.int64),
            reach=np.zeros(count, np.int64),
            undefined=np.full(1, -1),
            rows=np.zeros(rows + 1, np.int64),
            row_count=np.zeros(1, np.int64),
            touched=np.zeros(rows, bool),
            memo=np.zeros(MEMO + 1),
            address=0,
            by_rows=by_rows or curved > 0,
        )

    @property
    def calls(self) -> Calls:
        if self._head is not None and self._calls.address != self._head.address:
            self._calls = self._calls._replace(address=self._head.address)
        return self._calls

    def refill(self, lattice: Lattice, parameters: Values, moved: bool) -> None:
        """Take in new parameters, and new windows if `moved`."""
        self._sources.refill(lattice, parameters, moved)
        self._known = parameters
        if self._head is not None:
            self._head.load(parameters)

    def place(self, index: np.ndarray) -> None:
        """Compute the sums at these indices, and expand the quadratic terms around them."""
        c = self._calls
        c.held[:-1] = index
        add_up(c)
        if not self._quadratics:
            return
        c.centre[:], c.slope[:], c.curve[:], self._level = c.sums, 0.0, 0.0, 0.0
        # Three points give a quadratic exactly; a step as large as a move keeps the digits.
        values = np.abs(c.values[np.isfinite(c.values)])
        step = values.max(initial=0) * np.abs(c.entry_weight).max(initial=0) or 1.0
        for term, cut, tape in self._quadratics:
            rows = slice(self._offsets[cut], self._offsets[cut] + cut.size)
            points = (c.sums[rows] + [[-step], [0.0], [step]]).reshape(3, *cut.extent)
            result = tape.run(self._known | {cut: points})[term]
            low, middle, high = np.broadcast_to(result.reshape(-1, cut.size), (3, cut.size))
            with np.errstate(invalid="ignore", over="ignore"):
                c.slope[rows] += (high - low) / (2 * step)
                c.curve[rows] += (high + low - 2 * middle) / (2 * step**2)
                self._level += middle.sum()

    def log_density(self) -> float:
        """Evaluate the terms where they were last placed."""
        return self._level + (self._head(self._calls.sums) if self._head else 0.0)
