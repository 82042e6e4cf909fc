"""Turn constraints into directions for counts, and into families of labels."""

from typing import Any

import numpy as np
from scipy import sparse

from pymc_dgibbs import limits
from pymc_dgibbs.moves.exchange import lattices
from pymc_dgibbs.moves.exchange.directions import Walker
from pymc_dgibbs.tape.layout import mixed
from pymc_dgibbs.target.constraints.affine import components
from pymc_dgibbs.target.constraints.reading import Rows
from pymc_dgibbs.target.coordinates import Coordinates


def groups_of(label: np.ndarray, marks: np.ndarray) -> list[np.ndarray]:
    """List the marked places of each label."""
    at = np.flatnonzero(marks)
    at = at[np.argsort(label[at], kind="stable")]
    return np.split(at, np.flatnonzero(np.diff(label[at])) + 1) if len(at) else []


def is_fixed(rows: Rows) -> np.ndarray:
    """Mark the equations: rows with one possible value, whatever the other variables."""
    return rows.is_steady & (rows.ranges.possible[:, 0] == rows.ranges.possible[:, 1])


def is_about_labels(rows: Rows, c: Coordinates) -> np.ndarray:
    """Mark the rows that count labels, or that keep two apart."""
    members = rows.members(c)
    are_pairs = rows.ranges.has_holes & (members.sum(1) == 2) & (members @ c.is_windowed == 0)
    return (np.diff(rows.marks.indptr) > 0) | are_pairs


class Directions:
    """The directions in which counts between some `ends` keep their rows.

    Those of one kind keep every row. Those of the other keep only the equations.

    Attributes
    ----------
    columns, pool
        The coordinates that can move, and directions of theirs, over all coordinates.
    doubtful
        The coordinates for which the directions are not known to connect all states.
    """

    def __init__(self, rows: Rows, ends: np.ndarray) -> None:
        count = rows.weights.shape[1]
        self.columns = np.flatnonzero((abs(rows.weights).sum(0) > 0) & (ends[0] < ends[1]))
        self._count, self.doubtful = count, np.zeros(count, bool)
        self._walkers: list[Walker] = []
        self.pool: Any = sparse.csr_array((0, count))
        if not len(self.columns):
            return
        self._matrix = matrix = sparse.csr_array(rows.weights[:, self.columns].rint())
        slack = sparse.eye_array(len(rows.source), format="csc")[:, ~is_fixed(rows)]
        loose = sparse.hstack([matrix, slack], "csr")
        self._walkers = [Walker(matrix), *([Walker(loose)] if slack.shape[1] else [])]
        drawn = [self.fresh(np.random.default_rng(0), 12 * len(self.columns) + 2000)]
        if not lattices.is_network(loose):
            held = np.where(ends[0] == ends[1], ends[0], 0)
            drawn += self._completed(rows, loose, rows.weights @ held, ends[:, self.columns])
        # Equal sums with ranges that exclude each other are alternatives, far apart.
        keys = matrix @ np.random.default_rng(0).integers(2**20, size=matrix.shape[1])
        for at in groups_of(keys, rows.ranges.is_peaked & ~is_fixed(rows)):
            if rows.ranges.likely[at, 0].max() > rows.ranges.likely[at, 1].min():
                self.doubtful[rows.weights[at].indices] = True
        self.pool = _distinct(sparse.vstack(drawn, "csr"))

    def fresh(self, rng: np.random.Generator, tries: int) -> Any:
        """Draw new directions."""
        found = [walker.draw(rng, tries)[:, : len(self.columns)] for walker in self._walkers]
        return self._widened(sparse.vstack(found, "csr"), self.columns)

    def _widened(self, directions: Any, columns: np.ndarray) -> Any:
        found = sparse.csr_array(directions)
        starts = np.unique(found.indptr)
        parts = found.data.astype(np.int64), columns[found.indices], starts
        return sparse.csr_array(parts, (len(starts) - 1, self._count))

    def _completed(self, rows: Rows, loose: Any, held: np.ndarray, ends: np.ndarray) -> list[Any]:
        """Add a basis and bridges for each component that is no network, if it is small."""
        (of_row, of_column), added, r = components(self._matrix != 0), [], rows.ranges
        for number, own in enumerate(groups_of(of_column, np.ones(len(of_column), bool))):
            at = np.flatnonzero(of_row == of_column[own[0]])
            fixed, is_small = is_fixed(rows)[at], number < 200 and len(at) * len(own) < 4e6
            if not (r.is_peaked | r.is_walled)[at].any():
                continue
            if is_small and fixed.any():
                needed = at[fixed][lattices.independent(self._matrix[at[fixed]][:, own])]
                at = np.r_[needed, at[~fixed]]
            if lattices.is_network(loose[at]):
                continue
            points = None
            if is_small and len(own) <= limits.MAX_BASIS:
                matrix, is_kept = self._matrix[at][:, own].toarray(), r.is_peaked[at]
                points = lattices.solutions(matrix, r.likely[at] - held[at, None], ends[:, own])
                found = [lattices.kernel_basis(matrix[is_kept])]
                found += [] if points is None else [lattices.bridges(points)]
                added.append(self._widened(np.concatenate(found), self.columns[own]))
            self.doubtful[self.columns[own]] = points is None
        return added


def _distinct(directions: Any) -> Any:
    """Keep one of the rows that are equal but for their sign."""
    if not directions.shape[0]:
        return directions
    directions.sort_indices()
    firsts = directions.indptr[:-1]
    signs = np.sign(directions.data[firsts]).repeat(np.diff(directions.indptr))
    keys = mixed(
        mixed(directions.indices) + (signs * directions.data).astype(np.int64).view(np.uint64)
    )
    return directions[np.sort(np.unique(np.add.reduceat(keys, firsts), return_index=True)[1])]
