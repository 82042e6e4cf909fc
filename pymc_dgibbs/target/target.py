"""The log density of the coordinates at one state, and all that is cached about it."""

from functools import cached_property

import numpy as np

from pymc_dgibbs.graph.compiled import CompiledSum
from pymc_dgibbs.graph.density import Density
from pymc_dgibbs.graph.evaluator import Evaluator, Values
from pymc_dgibbs.graph.nodes import widened, working_dtype
from pymc_dgibbs.graph.walls import fixes_sum
from pymc_dgibbs.limits import MAX_TABLE_ENTRIES, MAX_WALL_ENTRIES
from pymc_dgibbs.target.constraints.reading import Constraints
from pymc_dgibbs.target.coordinates import Coordinates, Lattice, Point
from pymc_dgibbs.target.parameters import Parameters
from pymc_dgibbs.target.recorded import RecordedNodes
from pymc_dgibbs.target.reports import Report
from pymc_dgibbs.target.tables.filling import TableFiller
from pymc_dgibbs.target.tables.tabulation import tabulate, without_idle_tables
from pymc_dgibbs.target.terms.arrays import TermArrays
from pymc_dgibbs.target.terms.terms import Terms


class UndefinedError(ValueError):
    """The log density is NaN at a state that the chain can reach."""


class ImpossibleStartError(ValueError):
    """No state of positive probability was found."""


class NoPossibleStateError(ImpossibleStartError):
    """It is proved that there is none, whatever the other variables."""


class Cache:
    """Bits for what is known about a state: its factors' positions, its sums, that it can be."""

    FACTORS, SUMS, POSSIBLE = 1, 2, 4


class Target:
    """The posterior of the coordinates, given the parameters and the windows that were loaded.

    Nothing in it outlives a draw except as a cache, which `load` checks by value.

    Parameters
    ----------
    whole
        If true, the log density is one term, which is called as PyMC compiles it.
    parameters
        The variables that a joint move may change, if any.

    Attributes
    ----------
    index
        The state: each coordinate's candidate. Write to it only inside `changing`.
    version
        Counts the changes of the tables and terms, for a move's own caches.
    untabulated
        Marks the coordinates that have a term which is evaluated on demand.
    is_rowwise, fixed_rows
        As for `Terms`.
    inputs
        The names of the other variables that it reads.
    example
        The point at which the model was analysed.
    disputed
        Whether any term is called as PyMC compiles it.
    refill_work, whole_work, local_work
        The operations of a refill, of an evaluation, and of each coordinate's conditional.
    """

    def __init__(
        self,
        density: Density,
        coordinates: Coordinates,
        point: Point,
        whole: bool = False,
        parameters: Parameters | None = None,
    ) -> None:
        self.coordinates, self.whole, self.parameters = coordinates, whole, parameters
        self.density, self.example = density, point
        graph, terms = density.lower(point, coordinates.owned, whole)
        self.disputed = any(term.dispute for term in terms)
        self._compiled = [term.node.op for term in terms if isinstance(term.node.op, CompiledSum)]
        variables = {graph[density.inputs[n]]: v for n, v in coordinates.variables.items()}
        tabulated, rest, room = [], [], MAX_TABLE_ENTRIES
        varies = len(coordinates.windowed) or any(term.node.parametric for term in terms)
        for term in terms:
            # Every refill passes over all tables, and a fixed sum's is nearly all zeros.
            most = (
                min(room, MAX_WALL_ENTRIES * term.node.size)
                if varies and fixes_sum(term.node)
                else room
            )
            if (tabulation := tabulate(term, coordinates, variables, most)) is None:
                rest.append(term)
            else:
                tabulated.append(tabulation)
                room -= tabulation.entries
        tabulated, rest = without_idle_tables(tabulated, rest, coordinates.count)
        self._filler = TableFiller(tabulated, coordinates, variables)
        self.factors, self.tables = self._filler.factors, self._filler.factors.tables
        self.varies = self._filler.varies
        self._terms = Terms(graph, rest, coordinates, variables) if rest else None
        self._no_terms = TermArrays.allocate(coordinates.count)
        self.is_rowwise = not self._terms or self._terms.is_rowwise
        self.fixed_rows = self._terms.fixed_rows if self._terms else np.zeros(0, bool)
        self.untabulated = np.zeros(coordinates.count, bool)
        self.refill_work = float(self._filler.work)
        self.whole_work = 10.0 * (coordinates.count + len(self.tables.edge_factor))
        self.local_work = 10.0 * coordinates.size * (2 + np.diff(self.tables.edge_start))
        described = [(x.term, x.method, x.members) for x in tabulated if not x.term.is_guard]
        needed = self._filler.parameters
        if self._terms:
            self.untabulated[np.concatenate(self._terms.members)] = True
            described += zip(rest, self._terms.methods, self._terms.members, strict=True)
            needed = needed + self._terms.parameters
            self.whole_work += self._terms.work
            self.local_work += 5 * self._terms.local_work
        self.reports = [Report.of(*each, coordinates) for each in described]
        plain = Evaluator(list(dict.fromkeys(needed)))
        # A step that moves no parameter may never need the tape's kernels, so it compiles none.
        self._evaluator = RecordedNodes.in_place_of(plain) if parameters and not whole else plain
        names = {graph[var]: name for name, var in density.inputs.items()}
        self._names, self._inner = names, Evaluator(self._terms.inner_sums if self._terms else [])
        self._read = terms, coordinates, variables, names, point
        self._inputs = {names[x]: (x, working_dtype(x.var.dtype)) for x in self._evaluator.needs}
        self.inputs, self.has_parameters = list(self._inputs), bool(self._inputs)
        self._parameters: Values = {}
        self._filled_for: tuple[list[bytes], Lattice] | None = None
        self._reach = np.where(coordinates.is_windowed, 0, coordinates.size).astype(np.int64)
        self.index, self.version = np.zeros(coordinates.count, np.int64), 0
        self._fresh = self._kept = 0

    def load(self, point: Point, lattice: Lattice, index: np.ndarray) -> bool:
        """Take the parameters of `point`, these windows and a state, and tell if it is possible."""
        self._refill(point, lattice)
        if np.count_nonzero(index != self.index):
            self._fresh, self.index[:] = 0, index
        self._fresh &= ~Cache.SUMS  # Adding them up again for each sweep keeps them from drifting.
        return self.is_possible()

    @cached_property
    def constraints(self) -> Constraints:
        """The constraints, as they are read off the terms."""
        return Constraints(*self._read)

    def lone_logs(self, point: Point, lattice: Lattice) -> np.ndarray:
        """Give each coordinate's own table, by candidate. A state has to be loaded after this."""
        self._refill(point, lattice)
        return self.tables.log[: self.coordinates.starts[-1]]

    def wide_log(self, point: Point, lattice: Lattice, index: np.ndarray) -> float:
        """Load a state, and give its log density without the coordinates' own tables."""
        self._refill(point, lattice)
        self._fresh, self.index[:] = 0, index
        self._freshen(Cache.FACTORS | Cache.SUMS)
        log = self.tables.log.take(self.tables.position).sum()
        return float(log + (self._terms.log_density() if self._terms and log > -np.inf else 0))

    def changing(self, keeps: int = 0, needs: bool = False) -> "Target":
        """Let a kernel move `index` in a `with` block, from a possible state to possible ones only.

        `keeps` names the caches that it does not spoil, and `needs` says that it reads them.
        """
        if needs and keeps & ~self._fresh:
            self._freshen(keeps)
        if needs and self._terms:
            self._terms.arrays.repairs[0] = not self.is_possible()
        self._kept, self._fresh = self._fresh & (keeps | Cache.POSSIBLE), 0
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, *_: object) -> None:
        self._fresh = 0 if kind else self._kept

    def commit(self, coordinates: np.ndarray, index: np.ndarray) -> None:
        """Give some coordinates these indices."""
        self._fresh, self.index[coordinates] = 0, index

    def log_ratio(self, coordinates: np.ndarray, index: np.ndarray) -> float:
        """Give what `commit` would add to the log density. This takes a pass over all factors."""
        old, before = self.index[coordinates], self.log_density()
        self.commit(coordinates, index)
        after = self.log_density()
        self.commit(coordinates, old)
        return after - before

    def table_log(self) -> float:
        """Sum the tables."""
        self._freshen(Cache.FACTORS)
        t = self.tables
        return float(t.log.take(t.start[:-1] + self.index).sum() + t.log.take(t.position).sum())

    def log_density(self) -> float:
        """Give the log density, up to a constant. No term sees a state that a table rules out."""
        total = self.table_log()
        if self._terms and total > -np.inf:
            self._freshen(Cache.SUMS)
            total += self._terms.log_density()
        return total

    def is_possible(self) -> bool:
        """Tell whether the state has a positive probability."""
        if self._fresh & Cache.POSSIBLE or (self._filler.all_finite and not self._terms):
            return True
        possible = -np.inf < self.log_density() < np.inf
        self._fresh |= Cache.POSSIBLE * possible
        return possible

    def violators(self) -> np.ndarray:
        """List the coordinates of the tables that rule the state out."""
        self._freshen(Cache.FACTORS)
        return self.factors.violators(self.index)

    def totals(self) -> np.ndarray:
        """Give the rows of the linear predictors at the state."""
        self._freshen(Cache.SUMS)
        return self.term_arrays.sums.total[: self.term_arrays.sums.rows]

    def inner_sums(self, point: Point) -> np.ndarray:
        """Give the sums of wide terms that are no predictors, at a point with the coordinates."""
        given = {x: widened(np.asarray(point[self._names[x]]))[None] for x in self._inner.needs}
        return np.concatenate([[], *self._inner.run(given).values()], None)

    @property
    def term_arrays(self) -> TermArrays:
        """The arrays of the terms that are evaluated on demand, if there are any."""
        return self._terms.arrays if self._terms else self._no_terms

    def check_defined(self) -> None:
        """Refuse to go on if a NaN in the tables is one move away."""
        if self._filler.has_nan:
            self._freshen(Cache.FACTORS)
            if (coordinate := self.factors.undefined(self.index, self._reach)) >= 0:
                raise self.undefined(coordinate)

    def undefined(self, coordinate: int, cause: Exception | None = None) -> UndefinedError:
        """Make the error for a coordinate that met a NaN, or a term that raised."""
        name = self.coordinates.variable_of(coordinate).name
        sources = dict.fromkeys(r.source for r in self.reports if name in r.variables)
        terms = f"the terms that depend on '{name}' ({', '.join(sources)})"
        value = f"a value that {self.coordinates.label(coordinate)} can take"
        cause = cause or next((op.error for op in self._compiled if op.error), None)
        error = UndefinedError(
            f"One of {terms} raises {cause!r} at {value}. Have it return -inf there, or rule the "
            "value out with the prior or a Potential."
            if cause
            else f"The log density is NaN or +inf, or an index is out of range, for {value}. Check "
            f"{terms} for NaN in the data, 0 * log(0) and tables that are too short, or rule the "
            "value out."
        )
        error.__cause__ = cause
        return error

    def _freshen(self, caches: int) -> None:
        if caches & ~self._fresh & Cache.FACTORS:
            self.factors.place(self.index)
        if caches & ~self._fresh & Cache.SUMS and self._terms:
            self._terms.place(self.index)
        self._fresh |= caches

    def _refill(self, point: Point, lattice: Lattice) -> None:
        seen = [np.asarray(point[name]).tobytes() for name in self._inputs]
        before, old = self._filled_for or (None, None)
        moved = old is None or not (lattice is old or all(map(np.array_equal, lattice, old)))
        if seen == before and not moved:
            return
        # If this is interrupted, the next call must not take half-filled tables for current.
        self._filled_for, self.version = None, self.version + 1
        self._fresh &= Cache.FACTORS
        if seen != before:
            self._parameters = self._evaluator.run(
                {node: np.array(point[n], dtype)[None] for n, (node, dtype) in self._inputs.items()}
            )
        self._filler.refill(lattice, self._parameters, moved)
        if moved:
            at = self.coordinates.windowed
            self._reach[at] = self.coordinates.whole[at] & (lattice.stride[at] == 1)
        if self._terms:
            self._terms.refill(lattice, self._parameters, moved)
            self._terms.arrays.reach[:] = self._reach
        self._filled_for = seen, lattice
