"""All of a step's conditionals, behind one interface."""

from typing import NamedTuple

import numpy as np

from pymc_dgibbs.conditionals.coordinates import Coordinates, Lattice, Point, Variable
from pymc_dgibbs.conditionals.plans import Plan, plan_table
from pymc_dgibbs.conditionals.predictors import Predictors
from pymc_dgibbs.conditionals.tables import TableFiller
from pymc_dgibbs.flow.arrays import Calls
from pymc_dgibbs.graph.compiled import CompiledSum
from pymc_dgibbs.graph.density import Density, Owned, Term
from pymc_dgibbs.graph.nodes import working_dtype
from pymc_dgibbs.graph.tape import Tape, Values
from pymc_dgibbs.limits import MAX_TABLE_ENTRIES


class Report(NamedTuple):
    """How one term is evaluated, and the step's variables that it depends on."""

    source: str
    method: str
    variables: tuple[str, ...]


class Conditionals:
    """Tables and called terms for given coordinates, at parameters and windows that can change.

    Parameters
    ----------
    whole
        If true, the log density is one term, which is called as PyMC compiles it.

    Attributes
    ----------
    called
        Marks the coordinates that have a term to call.
    disputed
        Whether any term is called as PyMC compiles it.
    """

    def __init__(
        self, density: Density, coordinates: Coordinates, point: Point, whole: bool = False
    ) -> None:
        self.coordinates, self.whole = coordinates, whole
        owned = {name: _owned(coordinates, v) for name, v in coordinates.variables.items()}
        graph, terms = density.lower(point, owned, whole)
        self.disputed = any(term.dispute for term in terms)
        self._sums = [term.node.op for term in terms if isinstance(term.node.op, CompiledSum)]
        variables = {graph[density.inputs[n]]: v for n, v in coordinates.variables.items()}
        plans, rest, room = [], [], MAX_TABLE_ENTRIES
        for term in terms:
            if (plan := plan_table(term, coordinates, variables, room)) is None:
                rest.append(term)
            else:
                plans.append(plan)
                room -= plan.entries
        self._filler = TableFiller(graph, plans, coordinates, variables)
        self.factors, self.tables = self._filler.factors, self._filler.factors.tables
        self.reports = [self._table_report(plan) for plan in plans if not plan.term.is_guard]
        self.called = np.zeros(coordinates.count, bool)
        self._predictors, self._no_calls = None, Calls.allocate(coordinates.count)
        needed = self._filler.parameters
        if rest:
            self._predictors = Predictors(graph, rest, coordinates, variables)
            self._add_called(rest, self._predictors)
            needed = needed + self._predictors.parameters
        self._tape = Tape(list(dict.fromkeys(needed)))
        names = {graph[var]: name for name, var in density.inputs.items()}
        self._inputs = {
            names[node]: (node, working_dtype(node.var.type.dtype)) for node in self._tape.needs
        }
        self._seen: list[bytes] | None = None
        self._parameters: Values = {}
        self._lattice: Lattice | None = None
        self.reach = np.where(coordinates.is_windowed, 0, coordinates.size).astype(np.int64)

    def _names(self, members: np.ndarray) -> tuple[str, ...]:
        variables = list(self.coordinates.variables.values())
        numbers = np.searchsorted([v.span.stop for v in variables], members, side="right")
        return tuple(variables[n].name for n in np.flatnonzero(np.bincount(numbers)))

    def _table_report(self, plan: Plan) -> Report:
        width = plan.rows.shape[1]
        method = f"table over {width} coordinate{'s' * (width > 1)}, "
        method += "refilled as its inputs change" if plan.refilled else "filled once"
        if plan.term.dispute:
            method += f", as PyMC compiles it, because of {plan.term.dispute}"
        return Report(plan.term.name, method, self._names(plan.members))

    def _add_called(self, terms: list[Term], predictors: Predictors) -> None:
        for term, method, members in zip(
            terms, predictors.methods, predictors.members, strict=True
        ):
            self.called[members] = True
            cause = term.dispute or term.node.cause
            method += ", as PyMC compiles it" * bool(term.dispute)
            cause = f"because of {cause}" if cause else "as its table is too large"
            self.reports.append(Report(term.name, f"{method}, {cause}", self._names(members)))

    @property
    def calls(self) -> Calls:
        """The arrays of the called terms, if there are any."""
        return self._predictors.calls if self._predictors else self._no_calls

    @property
    def error(self) -> Exception | None:
        """What a called term has raised in place of giving NaN, if anything."""
        return next((op.error for op in self._sums if op.error), None)

    @property
    def varies(self) -> bool:
        """Whether any table changes during a run."""
        return self._filler.varies

    def refresh(self, point: Point, lattice: Lattice) -> bool:
        """Follow the other variables and the windows, and tell whether anything changed."""
        seen = [np.asarray(point[name]).tobytes() for name in self._inputs]
        moved = self._lattice is None or not (
            lattice is self._lattice or all(map(np.array_equal, lattice, self._lattice))
        )
        if seen == self._seen and not moved:
            return False
        # If this is interrupted, the next call must not take half-filled tables for current.
        changed, self._seen, self._lattice = seen != self._seen, None, None
        if changed:
            self._parameters = self._tape.run(
                {node: np.array(point[n], dtype)[None] for n, (node, dtype) in self._inputs.items()}
            )
        self._filler.refill(lattice, self._parameters, moved)
        if moved:
            windowed = self.coordinates.windowed
            self.reach[windowed] = self.coordinates.whole[windowed] & (
                lattice.stride[windowed] == 1
            )
        if self._predictors:
            self._predictors.refill(lattice, self._parameters, moved)
            self._predictors.calls.reach[:] = self.reach
        self._seen, self._lattice = seen, lattice
        return True

    def place(self, index: np.ndarray, factors: bool = True) -> None:
        """Move to a state; `factors` may be false if the flow itself has brought them there."""
        if factors:
            self.factors.place(index)
        if self._predictors:
            self._predictors.place(index)

    def table_log(self, index: np.ndarray) -> float:
        """Sum the tables at the state last placed."""
        t = self.tables
        return float(t.log.take(t.start[:-1] + index).sum() + t.log.take(t.position).sum())

    def log_density(self, index: np.ndarray) -> float:
        """Give the log density of the state last placed, up to a constant."""
        total = self.table_log(index)
        if self._predictors and total > -np.inf:
            total += self._predictors.log_density()
        return total

    def is_possible(self, index: np.ndarray) -> bool:
        """Tell whether the state last placed has a positive probability."""
        if self._filler.all_finite and not self._predictors:
            return True
        return -np.inf < self.log_density(index) < np.inf

    def undefined(self, index: np.ndarray) -> int:
        """Find a coordinate that is one move from a NaN in the tables, or give -1."""
        return self.factors.undefined(index, self.reach) if self._filler.has_nan else -1


def _owned(coordinates: Coordinates, v: Variable) -> Owned:
    ends = coordinates.lower[v.span].min(initial=np.inf), coordinates.upper[v.span].max(initial=0)
    return Owned(v.span.start, ends if v.discrete else None)
