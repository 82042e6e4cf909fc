"""The terms that are evaluated on demand: linear predictors, formulas and opaque terms."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.scalar as ps

from pymc_dgibbs.graph.density import Term
from pymc_dgibbs.graph.evaluator import Evaluator, Values, frontier
from pymc_dgibbs.graph.lowering import Graph
from pymc_dgibbs.graph.nodes import Node, in_order
from pymc_dgibbs.graph.rules.linalg import is_dense_product
from pymc_dgibbs.graph.sizes import require
from pymc_dgibbs.kernels.addresses import address_of
from pymc_dgibbs.limits import MAX_FORMULA
from pymc_dgibbs.target.coordinates import Coordinates, Lattice, StepVariable
from pymc_dgibbs.target.terms.addends import Addends, owners_of
from pymc_dgibbs.target.terms.arguments import Arguments
from pymc_dgibbs.target.terms.arrays import WHOLE, Functions, TermArrays
from pymc_dgibbs.target.terms.formulas import Formula, formula_log, formula_work
from pymc_dgibbs.target.terms.opaque import Opaque
from pymc_dgibbs.target.terms.predictors import (
    Predictor,
    degree,
    find_predictors,
    predictors_of,
    row_predictor,
)
from pymc_dgibbs.target.terms.sums import SPARSE, add_up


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
    work, local_work
        The operations of evaluating all terms, and by coordinate of trying all its candidates.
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
        recorded, room = [], float(MAX_FORMULA)
        self.work, self.local_work = 0.0, np.zeros(coordinates.count)
        for (name, term, *_), members in zip(named, self.members, strict=True):
            work = float(3 * term.size if term in curved else _work(term, predictors))
            operations = 0.0 if term in curved else formula_work(term, predictors)
            self.work += work
            if operations <= room:
                recorded += [term] * (term not in curved)
                room, work = room - operations, work * _reach(term, predictors, len(members))
            self.local_work[members] += (each := work * coordinates.size[members])
            if term not in curved:
                swept = int(each.sum())
                require(swept, "MAX_SWEEP_WORK", f"The term '{name}'", "operations for each sweep")
        parts = [(part, self._offsets[x]) for x in predictors for part in predictors[x].parts]
        self.is_rowwise, self.fixed_rows = len(by_rows) == len(terms), np.ones(total, bool)
        for part, offset in parts:
            if part.operand.owned and any(x and x.parametric for x in (part.operand, part.matrix)):
                self.fixed_rows[offset + part.rows] = False
        self._addends = Addends(parts, total, coordinates, variables)
        self._arguments = arguments = Arguments()
        self._formula = Formula(recorded, self._offsets, total) if recorded else None
        known = {*curved, *recorded}
        rest = [term for term in terms if term not in known]
        self._opaque = Opaque(graph, rest, self._offsets, arguments) if rest else None
        self.methods = [_method(x, predictors, x in curved, x in known) for x in terms]
        arguments.allocate()
        frontiers = frontier(list(curved), predictors)
        self.parameters = [*self._addends.parameters, *frontiers, *arguments.parameters]
        self.parameters += self._formula.parameters if self._formula else []
        curved_rows = sum(x.size for x in first)
        self._arrays = TermArrays.allocate(coordinates.count, self._addends.sums, curved_rows)
        self._is_located = False
        self._known: Values = {}
        self._level = 0.0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_is_located": False}

    @property
    def arrays(self) -> TermArrays:
        """The arrays, with the addresses that hold in this process."""
        if not self._is_located:
            vectors = self._arguments.floats, self._arguments.integers
            f = Functions(Functions().dependents, *vectors, *map(len, vectors))
            if self._formula:
                given = self._formula.dependents, self._arrays.sums, WHOLE, False
                f = f._replace(
                    dependents=given[0], formula=address_of(formula_log, *given, are_raw=True)
                )
            f = f._replace(opaque=self._opaque.address if self._opaque else 0)
            self._arrays, self._is_located = self._arrays._replace(functions=f), True
        return self._arrays

    def refill(self, lattice: Lattice, parameters: Values, moved: bool) -> None:
        """Take in new parameters, and new windows if `moved`."""
        self._addends.refill(lattice, parameters, moved)
        self._arguments.load(parameters)
        if self._formula:
            self._formula.load(parameters)
        self._known = parameters

    def place(self, index: np.ndarray) -> None:
        """Compute the sums at these indices, and expand the quadratic terms around them."""
        s, q = self._arrays.sums, self._arrays.quadratic
        s.held[:-1] = index
        add_up(self.arrays, False)
        if self._formula:  # No rounding may depend on what it has seen before.
            self._formula.dependents.invalidate()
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


def _method(
    term: Node, predictors: Mapping[Node, Predictor], is_quadratic: bool, is_known: bool
) -> str:
    if is_quadratic:
        return "linear predictor, quadratic in closed form"
    if any(predictors[node].is_sum for node in predictors_of(term, predictors)) and not term.opaque:
        return "linear predictor" + ", by its dependents" * is_known
    return "formula, by its dependents" if is_known else "opaque"


def _reach(term: Node, predictors: Mapping[Node, Predictor], members: int) -> float:
    """Estimate the share of a formula that is evaluated for one coordinate."""
    read = predictors_of(term, predictors)
    entries = sum(len(part.rows) for x in read for part in predictors[x].parts)
    share = entries / max(sum(x.size for x in read) * members, 1)
    return max(share, 1 / max(term.size, 1)) if SPARSE * share < 1 else 1.0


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
