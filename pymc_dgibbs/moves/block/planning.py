"""Choose blocks: whole components of the factor graph where they are narrow, and else subsets."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from pymc_dgibbs import limits
from pymc_dgibbs.moves.block.buckets import entries_of
from pymc_dgibbs.moves.block.ordering import Order, order
from pymc_dgibbs.target.tables.factors import Factors

#: A component with more coordinates than this is first tried on a tenth as many.
_LARGE = 40_000


class Components:
    """The connected components that some coordinates form while the others are held fixed.

    Attributes
    ----------
    label
        Each coordinate's component.
    entries
        Each coordinate's share of the entries of its tables.
    is_dense
        Marks the coordinates of components with too many edges for any order.
    """

    def __init__(self, factors: Factors, members: np.ndarray) -> None:
        t, n = factors.tables, len(members)
        self._tables, self._members = t, members
        edges = members[t.near] & np.repeat(members, np.diff(t.near_start))
        self._graph = scipy.sparse.csr_array((edges, t.near.copy(), t.near_start.copy()), (n, n))
        self._graph.eliminate_zeros()
        self.label = connected_components(self._graph, directed=False)[1].astype(np.int32)
        self._sizes = np.bincount(self.label)
        lengths = np.diff(factors.bounds)[n:] / np.bincount(t.edge_factor)
        self.entries = t.size + np.bincount(factors.edge_owner, lengths[t.edge_factor], n)
        self._allowance = limits.BLOCK_OVERHEAD * np.bincount(self.label, self.entries)
        # A graph's treewidth is at least its edges per vertex.
        degrees = np.bincount(self.label, np.diff(self._graph.indptr)) / self._sizes
        self.is_dense = (degrees / 2 > np.log2(limits.MAX_BUCKET))[self.label]

    def narrow(self, spare: int) -> Order:
        """Order the components that are affordable, with `spare` more entries for all together."""
        t, label, members = self._tables, self.label, self._members & ~self.is_dense
        limit = limits.MAX_BUCKET, label, self._allowance + spare
        for large in np.flatnonzero(self._sizes > _LARGE):
            patch = np.zeros_like(members)
            nearest = breadth_first_order(self._graph, np.argmax(label == large), False, False)
            patch[nearest[: _LARGE // 10]] = True
            if len(order(t, patch & members, *limit).coordinates) < _LARGE // 10:
                members &= label != large
        found = order(t, members, *limit)
        whose, count = label[found.coordinates], len(self._sizes)
        entries = np.bincount(whose, entries_of(found, t.size), count)
        entries = np.where(np.bincount(whose, minlength=count) == self._sizes, entries, np.inf)
        excess = np.maximum(entries - self._allowance, 0)
        rank, fits = np.argsort(excess, kind="stable"), np.zeros(count, bool)
        fits[rank] = (np.cumsum(excess[rank]) <= spare) & (
            np.cumsum(entries[rank]) <= limits.MAX_BLOCK_ENTRIES
        )
        return found.restricted(fits[label])

    def subsets(self, members: np.ndarray, covering: bool) -> list[Order]:
        """Order narrow subsets of these coordinates, each of which favours those left out so far.

        They depend on the graph alone, and never on values. `covering` asks for more of them
        while a coordinate is in none.
        """
        t, rng = self._tables, np.random.default_rng(0)
        found: list[Order] = []
        pair = float(t.size[members].max()) ** 2
        largest = min(max(limits.SUBSET_ENTRIES / members.sum(), 4 * pair), limits.MAX_BUCKET)
        endless, times = np.full(len(self._sizes), np.inf), np.zeros(len(members))
        while len(found) < limits.SUBSETS or (
            covering and not times[members].all() and len(found) < 4 * limits.SUBSETS
        ):
            dispensable = rng.uniform(0.5, 1, len(members)) * 4.0 ** (times + (times > 0))
            subset = order(t, members, largest, self.label, endless, dispensable)
            kept = np.zeros_like(members)
            kept[subset.coordinates] = True
            found.append(subset.restricted(kept))
            times += kept
        return found
