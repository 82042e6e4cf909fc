"""Find the terms whose elements each depend on one sum, and turn those into rows of constraints."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.scalar as ps
from pytensor.tensor.elemwise import CAReduce
from scipy import sparse

from pymc_dgibbs import limits
from pymc_dgibbs.graph.density import Term
from pymc_dgibbs.graph.evaluator import Evaluator
from pymc_dgibbs.graph.nodes import Node, in_order, working_dtype
from pymc_dgibbs.graph.walls import COMPARISONS, literals, wall_of
from pymc_dgibbs.target.constraints.affine import Affine
from pymc_dgibbs.target.constraints.profiles import STEEP, Profile, profile
from pymc_dgibbs.target.coordinates import Coordinates, Point, StepVariable

#: Sums are searched up to the first number. A factor of the second is taken for a penalty.
_FAR, _PENALTY = 2.0**44, 1e4

#: No start is looked for at a sum beyond this, unless nothing else is possible.
_ABSURD = 1e11


class Rows(NamedTuple):
    """Sums that some terms confine.

    Attributes
    ----------
    weights, marks
        Each row's weight of each coordinate's value, and of each candidate's indicator.
    source
        The variable or potential that each is from.
    is_whole
        Whether the weights are whole numbers. Other rows are only good for finding a start.
    is_steady
        Whether the ranges are the same for all values of the other variables.
    is_certain
        Whether they are also known exactly, as those of a comparison are, and not only by trying.
    """

    weights: Any
    marks: Any
    source: np.ndarray
    is_whole: np.ndarray
    is_steady: np.ndarray
    is_certain: np.ndarray
    ranges: Profile

    def kept(self, marks: np.ndarray) -> "Rows":
        """Keep some rows."""
        at = np.flatnonzero(marks)
        return Rows._make([*(x[at] for x in self[:-1]), Profile._make(x[at] for x in self.ranges)])

    def within_reason(self) -> "Rows":
        """Drop likely ranges where the search ended. A factorial, say, may be highest there."""
        r = self.ranges
        is_lost = (r.likely[:, :1] > _ABSURD) | (r.likely[:, 1:] < -_ABSURD)
        return self._replace(ranges=r._replace(likely=np.where(is_lost, r.possible, r.likely)))

    def members(self, c: Coordinates) -> Any:
        """Mark the coordinates of each row."""
        owner = np.repeat(np.arange(c.count), c.size)[self.marks.indices]
        marked = sparse.csr_array(
            (self.marks.data**2, owner, self.marks.indptr), self.weights.shape
        )
        return (marked + abs(self.weights)) != 0


class _Demand(NamedTuple):
    """A log density, or with a `truth` a tensor that must have it, or pay a `penalty`.

    It `is_steady` unless the penalty might not hold for all values of the other variables. If
    several of its elements share one sum, each row of `pooling` marks those of a sum.
    """

    source: str
    node: Node
    truth: bool | None = None
    penalty: float = np.inf
    is_steady: bool = True
    pooling: Any = None


class Constraints:
    """Reads a target's terms. Ranges may depend on other variables, but weights never do.

    Attributes
    ----------
    unread
        The variables of terms that tie many elements, and that are no function of sums. Each
        tells whether those terms are the same for all parameters.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        coordinates: Coordinates,
        variables: Mapping[Node, StepVariable],
        inputs: Mapping[Node, str],
        example: Point,
    ) -> None:
        self._coordinates, self._inputs, self._variables = coordinates, inputs, variables
        self._sums: list[tuple[_Demand, Node, Any]] = []
        self.unread: dict[str, bool] = {}
        self._others = [name for node, name in inputs.items() if node not in variables]
        self._seen: list[bytes] = []
        self._read: dict[tuple[int, bool, bool], Rows] = {}
        affine = Affine(coordinates, variables)
        stack = [_Demand(term.name, term.node) for term in terms if not term.is_guard]
        while stack:
            if (demand := stack.pop()).node.width > 1:
                stack.extend(self._examine(demand, affine, example))

    def _examine(self, demand: _Demand, affine: Affine, example: Point) -> Iterator[_Demand]:
        """Note a demand's sums, or yield the simpler ones that it is made of."""
        core, found = _core(demand.node), None
        if core.shape is None or core.size > limits.MAX_CONSTRAINTS or self._is_mild(demand):
            pass
        elif _compares(core):
            sides = [affine.spread(x, core.extent) for x in core.inputs]
            found = None if any(x is None for x in sides) else sides[0] - sides[1]
        elif wall := wall_of(core, -STEEP):
            penalty = -min(x.value.max() for x in core.inputs[1:] if x.constant)
            # Only added or reshaped does a wall surely stay one.
            above = [x for x in in_order([demand.node], [core]) if x.owned and x is not core]
            is_steady = demand.is_steady and all(
                x.kind == "reshape" or isinstance(x.op, ps.Add) for x in above
            )
            yield from (_Demand(demand.source, *each, penalty, is_steady) for each in wall[0])
            yield _Demand(demand.source, wall[1], is_steady=is_steady)
            return
        elif parts := _parts(core):
            no, yes = self._logs(demand, core, example, np.c_[[0, 1]] * np.ones(core.size))
            with np.errstate(invalid="ignore"):
                truth, penalty = bool(yes[0] > no[0]), np.abs(yes - no).min()
            if penalty > STEEP and parts[truth] and ((yes > no) == truth).all():
                is_steady = demand.is_steady and not demand.node.parametric
                yield from (
                    _Demand(demand.source, x, t, penalty, is_steady) for x, t in parts[truth]
                )
                return
            found = affine.of(core)
        else:
            found = affine.of(core)
        if found is None and demand.node.parametric and (pooled := _pooled(demand.node)):
            core, demand = pooled[0], demand._replace(pooling=pooled[1])
            found = None if self._is_mild(demand) or _compares(core) else affine.of(core)
        if found is not None:
            self._sums.append((demand, core, found))
        elif demand.node.width > 2:
            nodes = in_order([demand.node])
            for name in (self._variables[x].name for x in self._variables.keys() & nodes):
                self.unread[name] = self.unread.get(name, True) and not demand.node.parametric
            # A mixture's components hide their equations, which then need not all hold.
            for wall in filter(None, (wall_of(x) for x in nodes if x.width > 2)):
                for each in wall[0] if wall[1].width > 1 else ():
                    if isinstance(each.node.op, ps.EQ if each.truth else ps.NEQ):
                        yield _Demand(demand.source, *each, 2 * STEEP)

    def _is_mild(self, demand: _Demand) -> bool:
        """Tell whether a term ties pairs of labels with no wall or penalty: tables serve that."""
        if demand.node.width > 2 or demand.truth is not None:
            return False
        nodes = in_order([demand.node])
        if any(self._variables[x].windowed for x in nodes if x in self._variables):
            return False
        scalars = [x.value for x in nodes if isinstance(x.value, np.ndarray) and x.size == 1]
        if any(_PENALTY <= abs(float(x.item())) < np.inf for x in scalars):
            return False
        wide = [x for x in nodes if x.owned and x.width > 1]
        is_log_of_truth = any(map(_compares, wide)) and any(isinstance(x.op, ps.Log) for x in wide)
        return not (is_log_of_truth or any(map(wall_of, wide)))

    def _run(self, outputs: list[Node], given: dict[Node, Any], point: Point) -> dict[Node, Any]:
        evaluator = Evaluator(outputs, given)
        for x in set(evaluator.needs).difference(given):
            given[x] = np.asarray(point[self._inputs[x]], working_dtype(x.var.dtype))[None]
        return evaluator.run(given)

    def _logs(self, demand: _Demand, core: Node, point: Point, sums: Any) -> np.ndarray:
        """Evaluate a demand at a batch of sums. That of a comparison is one side less the other."""
        sums = sums.reshape(len(sums), *core.extent)
        value = getattr(np, core.op.nfunc_spec[0])(sums, 0) if _compares(core) else sums
        given = {core: value.astype(working_dtype(core.var.type.dtype))}
        logs = self._run([demand.node], given, point)[demand.node]
        logs = np.broadcast_to(logs.reshape(len(logs), -1), (len(sums), demand.node.size))
        if demand.truth is not None:
            logs = np.where((logs != 0) == demand.truth, 0, -demand.penalty)
        return logs if demand.pooling is None else logs @ demand.pooling.T

    def at(self, point: Point, are_slack: bool = False) -> Rows | None:
        """List the rows that confine anything, given the other variables.

        With `are_slack`, add the sums of counts that other values of those may confine.
        """
        seen = [np.asarray(point[name]).tobytes() for name in self._others]
        if seen != self._seen:
            self._read = {n: x for n, x in self._read.items() if not n[1]}
        self._seen, read = seen, []
        for number, each in enumerate(self._sums):
            key = number, each[0].node.parametric, are_slack
            if key not in self._read:
                self._read[key] = self._rows(*each, point, are_slack)
            read.append(self._read[key])
        if not (found := [rows for rows in read if len(rows.source)]):
            return None
        weights, marks, *flags, ranges = zip(*found, strict=True)
        matrices = (sparse.vstack(each, "csr") for each in (weights, marks))
        profiles = Profile._make(map(np.concatenate, zip(*ranges, strict=True)))
        return Rows._make([*matrices, *map(np.concatenate, flags), profiles])

    @np.errstate(invalid="ignore")
    def _rows(
        self, demand: _Demand, core: Node, matrix: Any, point: Point, are_slack: bool
    ) -> Rows:
        c, constant, matrix = self._coordinates, matrix[:, [-1]].toarray()[:, 0], matrix[:, :-1]
        unit, is_whole = _units(matrix)
        matrix.data = np.round(matrix.data / unit.repeat(np.diff(matrix.indptr)), 6)
        lower, upper = (
            np.append(end.clip(-_FAR, _FAR), np.full(c.starts[-1], flag))
            for end, flag in ((c.lower, 0), (c.upper, 1))
        )
        up, down = matrix.maximum(0), matrix.minimum(0)
        low, high = (
            (up @ a + down @ b).clip(-_FAR, _FAR) for a, b in ((lower, upper), (upper, lower))
        )
        users = [x for x in in_order([demand.node], [core]) if x.owned and x is not core]
        size, pooling = demand.node.size, demand.pooling
        operands = [(x, y) for x in users for y in x.inputs if not y.owned and x.size == size]
        values = self._run([y for _, y in operands], {}, point)
        hints = [np.broadcast_to(values[y][0], x.extent).ravel() for x, y in operands]
        hints = hints if pooling is None else [pooling @ x / pooling.sum(1) for x in hints]
        is_sound = high > low

        def logs(steps: np.ndarray) -> np.ndarray:
            """Leave a term that can be undefined to the flow, which reports that."""
            found = self._logs(demand, core, point, constant + unit * steps)
            is_sound[~(found < np.inf).all(0)] = False
            return np.where(found < np.inf, found, -np.inf)

        ranges = profile(
            logs,
            np.floor(low),
            np.ceil(high),
            (np.array([0 * unit, *hints]) - constant) / unit,
        )
        source = np.full(len(unit), demand.source, object)
        is_steady = np.full(len(unit), demand.is_steady and not demand.node.parametric)
        is_certain = is_steady & is_whole & (unit == np.rint(unit)) & _only_compared(core, users)
        weights, marks = matrix[:, : c.count], matrix[:, c.count :]
        rows = Rows(weights, marks, source, is_whole, is_steady, is_certain, ranges)
        is_wall = demand.truth is not None or bool(wall_of(demand.node, -STEEP))
        is_hard = np.isfinite(ranges.possible).any(1) | ranges.is_void
        is_hard |= ranges.has_holes & (is_wall or demand.node.width == 2)
        is_soft = ranges.is_peaked & ~ranges.has_holes
        is_soft |= np.isfinite(ranges.likely).any(1) & is_wall
        if are_slack and demand.node.parametric:
            are_counts = rows.members(c) @ (c.size < limits.FEWEST_COUNTED) == 0
            is_soft |= are_counts & ~(ranges.has_holes | ranges.is_walled)
        return rows.kept((is_hard | (is_soft & is_whole)) & is_sound)


def _compares(node: Node) -> bool:
    return node.kind == "elementwise" and isinstance(node.op, COMPARISONS)


def _only_compared(core: Node, users: list[Node]) -> bool:
    """Tell whether a sum is read by comparisons alone, whose thresholds are known exactly."""
    plain = {core}
    for x in [] if _compares(core) else users:
        if plain.intersection(x.inputs) and not _compares(x):
            if x.kind != "reshape":
                return False
            plain.add(x)
    return True


def _core(node: Node) -> Node:
    """Find the earliest tensor that a node is an elementwise function of."""
    cores: dict[Node, Node] = {}
    for x in in_order([node], _Solid()):
        found = {cores[parent] for parent in x.inputs if parent.owned and parent in cores}
        is_plain = x not in _Solid() and len(found) == 1
        cores[x] = (
            core
            if is_plain and (core := found.pop()).shape is not None and core.size == x.size
            else x
        )
    return cores[node]


def _pooled(node: Node) -> tuple[Node, Any] | None:
    """Find a smaller tensor that is broadcast over a node, and mark each element's copies."""
    order = [x for x in in_order([node], _Solid()) if x.owned]
    cores = [x for x in order if x in _Solid()]
    if len(cores) != 1 or any(x.shape is None for x in order):
        return None
    core = cores[0]
    if not core.size < node.size <= limits.MAX_CONSTRAINTS:
        return None
    picks = {core: np.arange(core.size).reshape(core.extent)}
    for x in order[order.index(core) + 1 :]:
        given = [picks[y] for y in x.inputs if y.owned]
        given = [np.broadcast_to(y, x.extent) if x.kind == "elementwise" else y for y in given]
        if not all(np.array_equal(y, given[0]) for y in given):
            return None
        picks[x] = given[0].reshape(x.extent)
    entries = np.ones(node.size), (picks[node].ravel(), np.arange(node.size))
    return core, sparse.csr_array(entries, (core.size, node.size))


class _Solid:
    """The nodes that `_core` does not look behind."""

    def __contains__(self, node: Any) -> bool:
        return node.kind not in ("elementwise", "reshape") or node.width <= 1


def _parts(core: Node) -> dict[bool, list[Any]]:
    """Give the literals that would make a combination of truths, or of misfits, false and true."""
    if core.var.type.dtype == "bool":
        parts = {truth: literals(core, truth) for truth in (False, True)}
        return {t: [] if [x.node for x in each] == [core] else each for t, each in parts.items()}
    if isinstance(core.op, CAReduce) and core.inputs and not core.opaque:
        misfit = core.inputs[0]
        if misfit.var.type.dtype == "bool" or isinstance(misfit.op, ps.Abs | ps.Sqr):
            return {False: [(misfit, False)], True: []}
    return {}


def _units(matrix: Any) -> tuple[np.ndarray, np.ndarray]:
    """Give each row a unit that its weights are whole multiples of, and tell if there is such."""
    lengths, sizes = np.diff(matrix.indptr), np.append(np.abs(matrix.data), np.inf)
    firsts, rows = matrix.indptr[:-1], np.repeat(np.arange(len(lengths)), lengths)
    least = np.where(lengths > 0, np.minimum.reduceat(sizes, firsts), 1.0)
    unit, is_whole = least * 1e-6, np.zeros(len(lengths), bool)
    for each in (np.ones(len(lengths)), least):
        ratios = sizes[:-1] / each[rows]
        fits = np.bincount(rows, np.abs(ratios - np.rint(ratios)) > 1e-9, len(lengths)) == 0
        common = np.gcd.reduceat(np.append(np.rint(ratios), 0).astype(np.int64), firsts).clip(1)
        unit, is_whole = np.where(fits & ~is_whole, each * common, unit), is_whole | fits
    return unit, is_whole
