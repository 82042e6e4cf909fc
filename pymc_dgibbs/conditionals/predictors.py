"""The terms that are evaluated on demand: linear predictors and opaque terms."""

from collections.abc import Mapping, Sequence

import numpy as np

from pymc_dgibbs.conditionals.coordinates import Coordinates, Lattice, Variable
from pymc_dgibbs.conditionals.cuts import Cut, cuts_of, degree, find_cuts, row_source
from pymc_dgibbs.conditionals.formulas import Formula, write_loop
from pymc_dgibbs.conditionals.heads import Head
from pymc_dgibbs.conditionals.slots import Slots
from pymc_dgibbs.conditionals.sources import Sources, owners_of
from pymc_dgibbs.flow.arrays import Calls
from pymc_dgibbs.flow.sums import add_up
from pymc_dgibbs.graph.density import Term
from pymc_dgibbs.graph.lowering import Graph
from pymc_dgibbs.graph.nodes import Node, in_order
from pymc_dgibbs.graph.rules.linalg import is_dense_product
from pymc_dgibbs.graph.sizes import require
from pymc_dgibbs.graph.tape import Tape, Values, frontier

#: A predictor is evaluated row by row if a coordinate touches less than this share of its rows.
_SPARSE = 0.2


class Predictors:
    """Owns the arrays of the called terms and keeps them up to date.

    Attributes
    ----------
    methods
        How each term is evaluated, in words.
    members
        The coordinates that each term depends on.
    parameters
        The nodes by which other variables enter.
    """

    def __init__(
        self,
        graph: Graph,
        named: Sequence[Term],
        coordinates: Coordinates,
        variables: Mapping[Node, Variable],
    ) -> None:
        terms = [term.node for term in named]
        cuts = find_cuts(terms)
        rows = {term: row_source(term, cuts) for term in terms}
        curved = [(t, cut) for t in terms if (cut := rows[t]) and degree(t, cut) <= 2]
        self._quadratics = [(t, cut, Tape([t], {cut, *frontier([t], [cut])})) for t, cut in curved]
        first = dict.fromkeys(cut for _, cut in curved)
        self._offsets, total = {}, 0
        for node in first | dict.fromkeys(cuts):
            self._offsets[node], total = total, total + node.size
        parts = [(part, self._offsets[node]) for node, cut in cuts.items() for part in cut.parts]
        self.members = [_members(term, cuts, coordinates.count) for term in terms]
        sparse = {
            term: cut
            for term, members in zip(terms, self.members, strict=True)
            if (cut := rows[term])
            and sum(len(part.rows) for part in cuts[cut].parts) < _SPARSE * cut.size * len(members)
        }
        cheap = {*sparse, *(term for term, _ in curved)}
        for term, members in zip(named, self.members, strict=True):
            if term.node not in cheap:
                name, work = (
                    term.name,
                    _work(term.node, cuts) * int(coordinates.size[members].sum()),
                )
                require(work, "MAX_SWEEP_WORK", f"The term '{name}'", "operations for each sweep")
        self._sources = Sources(parts, coordinates, variables)
        self._slots = slots = Slots()
        self.methods = self._compile(graph, terms, cuts, sparse)
        slots.allocate()
        self.parameters = [
            *self._sources.parameters,
            *frontier([term for term, _ in curved], cuts),
            *slots.parameters,
        ]
        self._calls = Calls.allocate(
            coordinates.count,
            sums=total,
            curved=sum(cut.size for cut in first),
            by_rows=bool(sparse),
            floats=slots.floats,
            integers=slots.integers,
            **self._sources.arrays,
        )
        self._known: Values = {}
        self._level = 0.0

    def _compile(
        self,
        graph: Graph,
        terms: Sequence[Node],
        cuts: Mapping[Node, Cut],
        sparse: Mapping[Node, Node],
    ) -> list[str]:
        """Give each term that is not quadratic a formula, or else a place in the head."""
        methods, loops, rest = [], [], []
        for term in terms:
            has_sum = any(cuts[node].is_sum for node in cuts_of(term, cuts))
            method = "linear predictor" if has_sum and not term.opaque else "opaque"
            if any(term is quadratic for quadratic, _, _ in self._quadratics):
                method = "linear predictor, quadratic in closed form"
            elif loop := write_loop(term, self._offsets, self._slots, sparse.get(term)):
                loops.append(loop)
                method = ("linear predictor" if has_sum else "formula") + ", by rows" * (
                    term in sparse
                )
            else:
                rest.append(term)
            methods.append(method)
        self._formula = Formula(loops) if loops else None
        self._head = Head(graph, rest, self._offsets, self._slots) if rest else None
        return methods

    @property
    def calls(self) -> Calls:
        """The arrays, with the addresses that hold in this process."""
        formula, head = (part.address if part else 0 for part in (self._formula, self._head))
        if (formula, head) != (self._calls.formula, self._calls.head):
            self._calls = self._calls._replace(formula=formula, head=head)
        return self._calls

    def refill(self, lattice: Lattice, parameters: Values, moved: bool) -> None:
        """Take in new parameters, and new windows if `moved`."""
        self._sources.refill(lattice, parameters, moved)
        self._slots.load(parameters)
        self._known = parameters

    def place(self, index: np.ndarray) -> None:
        """Compute the sums at these indices, and expand the quadratic terms around them."""
        c = self._calls
        c.held[:-1] = index
        add_up(c, False)
        if not self._quadratics:
            return
        c.centre[:], c.slope[:], c.curve[:], self._level = c.sums[: c.curved], 0.0, 0.0, 0.0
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
        return (
            self._level + add_up(self.calls, True) if self._formula or self._head else self._level
        )


def _work(term: Node, cuts: Mapping[Node, Cut]) -> int:
    """Count the operations of the largest op between the cuts and a term."""
    nodes = [n for n in in_order([term], cuts) if n.owned and n.shape]
    products = {n for n in nodes if not (n in cuts or n.opaque) and is_dense_product(n.op)}
    inner = [n.inputs[0].extent[-1] if n in products else 1 for n in nodes]
    return max((node.size * length for node, length in zip(nodes, inner, strict=True)), default=1)


def _members(term: Node, cuts: Mapping[Node, Cut], nobody: int) -> np.ndarray:
    parts = [part for node in cuts_of(term, cuts) for part in cuts[node].parts]
    return np.setdiff1d(np.concatenate([owners_of(p.operand, nobody) for p in parts]), [nobody])
