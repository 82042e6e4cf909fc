"""The terms that are evaluated on demand: linear predictors and opaque terms."""

from collections.abc import Mapping, Sequence

import numpy as np
import pytensor.scalar as ps

from pymc_dgibbs.graph.density import Term
from pymc_dgibbs.graph.evaluator import Evaluator, Values, frontier
from pymc_dgibbs.graph.lowering import Graph
from pymc_dgibbs.graph.nodes import Node, in_order
from pymc_dgibbs.graph.rules.linalg import is_dense_product
from pymc_dgibbs.graph.sizes import require
from pymc_dgibbs.target.coordinates import Coordinates, Lattice, StepVariable
from pymc_dgibbs.target.terms.addends import Addends, owners_of
from pymc_dgibbs.target.terms.arguments import Arguments
from pymc_dgibbs.target.terms.arrays import Functions, TermArrays
from pymc_dgibbs.target.terms.formulas import Formula, write_loop
from pymc_dgibbs.target.terms.opaque import Opaque
from pymc_dgibbs.target.terms.predictors import (
    Predictor,
    degree,
    find_predictors,
    predictors_of,
    row_predictor,
)
from pymc_dgibbs.target.terms.sums import add_up

#: A predictor is evaluated row by row if a coordinate touches less than this share of its rows.
_SPARSE = 0.2


class Terms:
    """Owns the arrays of these terms and keeps them up to date.

    Attributes
    ----------
    methods
        How each term is evaluated, in words.
    members
        The coordinates that each term depends on.
    parameters
        The nodes by which other variables enter.
    is_rowwise
        Whether each element of each term reads one row of the predictors.
    fixed_rows
        Marks the rows to which the coordinates add the same, whatever the other variables.
    inner_sums
        The scalars that the terms add up behind the predictors, as in a sum of sigmoids.
    """

    def __init__(
        self,
        graph: Graph,
        named: Sequence[Term],
        coordinates: Coordinates,
        variables: Mapping[Node, StepVariable],
    ) -> None:
        terms = [term.node for term in named]
        predictors = find_predictors(terms)
        by_rows = {term: x for term in terms if (x := row_predictor(term, predictors))}
        curved = {term: x for term, x in by_rows.items() if degree(term, x) <= 2}
        self._quadratics = [
            (term, curved[term], Evaluator([term], {curved[term], *frontier([term], predictors)}))
            for term in terms
            if term in curved
        ]
        first = dict.fromkeys(curved.values())
        self._offsets, total = {}, 0
        for node in first | dict.fromkeys(predictors):
            self._offsets[node], total = total, total + node.size
        later = (x for x in in_order(terms, predictors) if x not in predictors)
        self.inner_sums = [x for x in later if _is_total(x)]
        self.members = [_members(term, predictors, coordinates.count) for term in terms]
        sparse = {}
        for (name, term, *_), members in zip(named, self.members, strict=True):
            x = by_rows.get(term)
            if x and sum(len(p.rows) for p in predictors[x].parts) < _SPARSE * x.size * len(
                members
            ):
                sparse[term] = x
            elif term not in curved:
                work = _work(term, predictors) * int(coordinates.size[members].sum())
                require(work, "MAX_SWEEP_WORK", f"The term '{name}'", "operations for each sweep")
        parts = [(part, self._offsets[x]) for x in predictors for part in predictors[x].parts]
        self.is_rowwise, self.fixed_rows = len(by_rows) == len(terms), np.ones(total, bool)
        for part, offset in parts:
            if part.operand.owned and any(x and x.parametric for x in (part.operand, part.matrix)):
                self.fixed_rows[offset + part.rows] = False
        self._addends = Addends(parts, total, coordinates, variables)
        self._arguments = arguments = Arguments()
        self.methods = self._compile(graph, terms, predictors, sparse)
        arguments.allocate()
        frontiers = frontier(list(curved), predictors)
        self.parameters = [*self._addends.parameters, *frontiers, *arguments.parameters]
        self._arrays = TermArrays.allocate(
            coordinates.count, self._addends.sums, sum(x.size for x in first), bool(sparse)
        )
        self._known: Values = {}
        self._level = 0.0

    def _compile(
        self,
        graph: Graph,
        terms: Sequence[Node],
        predictors: Mapping[Node, Predictor],
        sparse: Mapping[Node, Node],
    ) -> list[str]:
        """Give each term that is not quadratic a formula, or else a place among the opaque ones."""
        methods, loops, rest = [], [], []
        for term in terms:
            has_sum = any(predictors[node].is_sum for node in predictors_of(term, predictors))
            method = "linear predictor" if has_sum and not term.opaque else "opaque"
            if any(term is quadratic for quadratic, _, _ in self._quadratics):
                method = "linear predictor, quadratic in closed form"
            elif loop := write_loop(term, self._offsets, self._arguments, sparse.get(term)):
                loops.append(loop)
                method = ("linear predictor" if has_sum else "formula") + ", by rows" * (
                    term in sparse
                )
            else:
                rest.append(term)
            methods.append(method)
        self._formula = Formula(loops) if loops else None
        self._opaque = Opaque(graph, rest, self._offsets, self._arguments) if rest else None
        return methods

    @property
    def arrays(self) -> TermArrays:
        """The arrays, with the addresses that hold in this process."""
        addresses = tuple(part.address if part else 0 for part in (self._formula, self._opaque))
        if addresses != self._arrays.functions[-2:]:
            vectors = self._arguments.floats, self._arguments.integers
            functions = Functions._make((*vectors, *map(len, vectors), *addresses))
            self._arrays = self._arrays._replace(functions=functions)
        return self._arrays

    def refill(self, lattice: Lattice, parameters: Values, moved: bool) -> None:
        """Take in new parameters, and new windows if `moved`."""
        self._addends.refill(lattice, parameters, moved)
        self._arguments.load(parameters)
        self._known = parameters

    def place(self, index: np.ndarray) -> None:
        """Compute the sums at these indices, and expand the quadratic terms around them."""
        s, q = self._arrays.sums, self._arrays.quadratic
        s.held[:-1] = index
        add_up(self._arrays, False)
        if not self._quadratics:
            return
        q.centre[:], q.slope[:], q.curve[:], self._level = s.total[: q.rows], 0.0, 0.0, 0.0
        # Three points give a quadratic exactly; a step as large as a move keeps the digits.
        values = np.abs(s.values[np.isfinite(s.values)])
        step = values.max(initial=0) * np.abs(s.entry_weight).max(initial=0) or 1.0
        for term, x, evaluator in self._quadratics:
            rows = slice(self._offsets[x], self._offsets[x] + x.size)
            points = (s.total[rows] + [[-step], [0.0], [step]]).reshape(3, *x.extent)
            result = evaluator.run(self._known | {x: points})[term]
            low, middle, high = np.broadcast_to(result.reshape(-1, x.size), (3, x.size))
            with np.errstate(invalid="ignore", over="ignore"):
                q.slope[rows] += (high - low) / (2 * step)
                q.curve[rows] += (high + low - 2 * middle) / (2 * step**2)
                self._level += middle.sum()

    def log_density(self) -> float:
        """Evaluate the terms at the sums as they stand."""
        s, q = self._arrays.sums, self._arrays.quadratic
        if (q.centre != s.total[: q.rows]).any():  # A kernel has moved the sums since.
            self.place(s.held[:-1])
        return self._level + (add_up(self.arrays, True) if self._formula or self._opaque else 0)


def _is_total(node: Node) -> bool:
    adds = isinstance(node.op, ps.Add | ps.Sub) and sum(x.owned for x in node.inputs) > 1
    return node.owned and node.shape is not None and node.size == 1 and bool(adds or node.linear)


def _work(term: Node, predictors: Mapping[Node, Predictor]) -> int:
    """Count the operations of the largest op between the predictors and a term."""
    nodes = [n for n in in_order([term], predictors) if n.owned and n.shape]
    products = {n for n in nodes if not (n in predictors or n.opaque) and is_dense_product(n.op)}
    inner = [n.inputs[0].extent[-1] if n in products else 1 for n in nodes]
    return max((node.size * length for node, length in zip(nodes, inner, strict=True)), default=1)


def _members(term: Node, predictors: Mapping[Node, Predictor], nobody: int) -> np.ndarray:
    parts = [part for node in predictors_of(term, predictors) for part in predictors[node].parts]
    return np.setdiff1d(np.concatenate([owners_of(p.operand, nobody) for p in parts]), [nobody])
