"""Change the variables of counts that are added up, from the addends to their totals.

A population of survivors s and recruits g is read as n = s + g. In the variables (s, n) recruits
are n - s, and no term has more than two. Each step of the change adds a whole multiple of one
count to another, so it maps whole numbers one to one, and the density needs no Jacobian. Steps are
taken greedily, while they shorten the sums that the terms read.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy import sparse

from pymc_dgibbs import limits
from pymc_dgibbs.graph.lowering import Graph
from pymc_dgibbs.graph.nodes import Node
from pymc_dgibbs.target.constraints.affine import Affine, components
from pymc_dgibbs.target.coordinates import Coordinates, StepVariable
from pymc_dgibbs.target.states.whole import WholeNumbers

#: Only a sum of up to so many counts is shortened for its own sake.
_SHORT = 4

#: A sum is weighed by its readers, and so much more than a count, which breaks ties for totals.
_LEAN = 1.5


class _Exact(Affine):
    """Goes by the ops alone, since a count that looks straight in a window may bend beyond it."""

    def _is_single(self, node: Node) -> bool:
        return not (node.owned and node.inputs)

    def _single(self, node: Node) -> Any:
        if not node.owned:
            return super()._single(node)
        return self._matrix(node.size, (np.arange(node.size), np.r_[self._variables[node].span], 1))

    def _combined(self, node: Node) -> Any:
        may_wrap = node.var.type.dtype not in ("int64", "float64") and node.kind != "move"
        return None if may_wrap and node.kind != "reshape" else super()._combined(node)


class Totals:
    """The sums that a density reads, and a change of the coordinates that shortens them.

    Attributes
    ----------
    forward, backward
        The new coordinates are `forward` times the old ones, and `backward` is its inverse.
    changed
        Marks the coordinates that are new.
    """

    def __init__(
        self, graph: Graph, whole: WholeNumbers, c: Coordinates, inputs: Mapping[str, Any]
    ) -> None:
        self._graph, self._coordinates, self._sums = graph, c, {}
        self.forward = self.backward = sparse.eye_array(c.count, format="csr")
        self.changed, is_count = np.zeros((2, c.count), bool)
        for name, v in c.variables.items():
            is_free = inputs[name] in whole and v.dtype == np.int64
            is_count[v.span] = is_free and v.size >= limits.FEWEST_COUNTED
        counts = whole.sums_of(inputs[n] for n, v in c.variables.items() if is_count[v.span].any())
        if not any(whole.combines(x) for x in counts.values() if x):
            return
        variables: dict[Node, StepVariable] = {graph[inputs[n]]: v for n, v in c.variables.items()}
        affine, rows, weights = _Exact(c, variables), [], []
        maps = {var: m for var in counts if (m := affine.of(graph[var])) is not None}
        maps = {var: m for var, m in maps.items() if (m.data % 1 == 0).all()}
        for var, matrix in maps.items():
            readers = sum(x.outputs[0] not in maps for x in whole.readers[var])
            if readers or var.owner is None:
                self._sums[var] = matrix[:, : c.count], matrix[:, [-1]].toarray()[:, 0]
                rows.append(self._sums[var][0])
                weights.append(np.full(matrix.shape[0], readers + 1.0))
        self._change(sparse.vstack(rows, "csr"), np.concatenate(weights), is_count)

    def _change(self, sums: Any, weights: np.ndarray, is_count: np.ndarray) -> None:
        """Shorten the sums of each set of tied coordinates. Sets that are alike share the work."""
        keys = sums @ np.random.default_rng(0).random(sums.shape[1])
        _, firsts, kind = np.unique(keys, return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        sums, weights = sums[firsts[order]], np.bincount(kind, weights)[order]
        weights *= np.where(np.diff(sums.indptr) > 1, _LEAN, 1)
        known: dict[Any, Any] = {}
        entries: tuple[list[Any], list[Any]] = ([], [])
        for rows, at, matrix in _tied_sets(sums):
            key = matrix.shape, *(x.tobytes() for x in (matrix, weights[rows], is_count[at]))
            if key not in known:
                found = _shortened(matrix, weights[rows], is_count[at])
                known[key] = [sparse.coo_array(x - np.eye(len(at))) for x in found]
            for own, change in zip(entries, known[key], strict=True):
                own.append(np.array([change.data, at[change.row], at[change.col]]))
        triples = (np.concatenate([np.zeros((3, 0)), *own], 1) for own in entries)
        shape = self.forward.shape
        there, back = (sparse.csr_array((x[0], x[1:].astype(int)), shape) for x in triples)
        self.changed = np.diff(there.indptr) > 0
        self.forward, self.backward = self.forward + there, self.backward + back

    def stand_ins(self, leaves: list[Any]) -> dict[Variable, Any]:
        """Write each sum that has changed in the new variables, which are these."""
        found = {}
        for var, (matrix, offset) in self._sums.items():
            if self.is_changed(var):
                sums = sparse.csr_array(matrix @ self.backward)
                sums.eliminate_zeros()
                found[var] = self._written(sums, offset, leaves).reshape(self._graph[var].extent)
        return found

    def is_changed(self, var: Variable) -> bool:
        """Tell whether a sum reads a variable of which some element is new."""
        c, read = self._coordinates, np.unique(self._sums[var][0].indices)
        return any(self.changed[c.variables[name].span].any() for name in c.names_of(read))

    def _written(self, sums: Any, offset: np.ndarray, leaves: list[Any]) -> Any:
        """Add up a few lookups, each in just the variables that it needs."""
        c, lengths, total = self._coordinates, np.diff(sums.indptr), None
        leaf_of = dict(zip(c.variables, leaves, strict=True))
        for slot in range(lengths.max(initial=0)):
            entries = np.where(slot < lengths, sums.indptr[:-1] + slot, -1)
            entries[entries < 0] = entries.max()
            weights = (sums.data[entries] * (slot < lengths)).astype(np.int64)
            names = c.names_of(sums.indices[entries])
            at = np.concatenate([np.r_[c.variables[name].span] for name in names])
            picks = np.searchsorted(at, sums.indices[entries])
            flat = [leaf_of[name].ravel() for name in names]
            part = flat[0] if len(flat) == 1 else pt.concatenate(flat)
            part = part if np.array_equal(picks, np.arange(len(at))) else part[picks]
            part = part if (weights == 1).all() else part * weights
            total = part if total is None else total + part
        constant = pt.constant(offset.astype(np.int64))
        return constant if total is None else total + constant if offset.any() else total


def _tied_sets(sums: Any) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield the rows, the columns and the dense matrix of each set of tied columns."""
    of_row, of_column = components(sums)
    rows, columns = (np.argsort(x, kind="stable") for x in (of_row, of_column))
    ordered, labels = sums[rows][:, columns], np.arange(sum(sums.shape) + 1)
    tops, lefts = (np.searchsorted(x, labels) for x in (of_row[rows], of_column[columns]))
    sizes = np.diff(tops) * np.diff(lefts)
    for n in np.flatnonzero((np.diff(lefts) > 1) & (sizes <= limits.MAX_TOTALLED)):
        down, across = slice(*tops[n : n + 2]), slice(*lefts[n : n + 2])
        yield rows[down], columns[across], ordered[down, across].toarray()


def _shortened(
    sums: np.ndarray, weights: np.ndarray, is_count: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Lower the weighted squares of the sums' lengths. Gives the change, and its inverse."""
    columns, (forward, inverse) = sums.T.copy(), np.array([np.eye(sums.shape[1])] * 2)
    lengths, is_done = np.count_nonzero(sums, 1), False
    while not is_done:
        is_done = True
        for row in np.argsort(lengths, kind="stable"):
            while 1 < lengths[row] <= _SHORT:
                best: tuple[Any, ...] = -1e-9, 0, 0, 0.0, lengths
                members = np.flatnonzero(columns[:, row])
                for x, y in ((x, y) for x in members[::-1] for y in members if x != y):
                    if is_count[x] and (k := columns[y, row] / columns[x, row]) % 1 == 0:
                        new = lengths + (columns[y] != k * columns[x]) - (columns[y] != 0)
                        gain = float(weights @ (new**2 - lengths**2))
                        best = (gain, x, y, k, new) if gain < best[0] else best
                _, x, y, k, lengths = best
                if not k:
                    break
                forward[x] += k * forward[y]
                columns[y] -= k * columns[x]
                inverse[y] -= k * inverse[x]
                is_done = False
    signs = np.sign(forward[np.arange(len(forward)), (forward != 0).argmax(1)])
    return signs[:, None] * forward, inverse.T * signs
