"""Sum out, and draw again, coordinates that are tied together, by a block's elimination.

Components whose tables have the same slots are eliminated once, and equal tables are stored once.
"""

from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.addresses import address_of, call, call_for_truth
from pymc_dgibbs.kernels.elementary import add
from pymc_dgibbs.kernels.jit import intp, kernel, raw
from pymc_dgibbs.moves.block.buckets import Buckets, lay_out
from pymc_dgibbs.moves.block.elimination import add_marginals, eliminate
from pymc_dgibbs.moves.block.ordering import Order
from pymc_dgibbs.moves.collapsed.lone import weighed
from pymc_dgibbs.moves.collapsed.trees import Trees, fill_row, pass_messages, trees_of
from pymc_dgibbs.tape import ops
from pymc_dgibbs.tape.layout import mixed, places_in
from pymc_dgibbs.tape.recorder import Tape
from pymc_dgibbs.target.tables.factors import Factors, Tables

_STRETCH = 50_000


class Elimination(NamedTuple):
    """The arrays of `log_sum`, and the addresses of the kernels that it calls.

    Attributes
    ----------
    entries
        By table entry, where the program has its logarithm, its table's peak and its weight.
    copies
        By bucket, the number of components that it stands for.
    has_rows
        Whether the latest sum filled the buckets' rows, as that over `trees` does not.
    """

    tables: Tables
    buckets: Buckets
    entries: np.ndarray
    copies: np.ndarray
    beliefs: np.ndarray
    marginals: np.ndarray
    trees: Trees
    has_rows: np.ndarray
    pass_messages: int
    eliminate: int
    add_marginals: int


@kernel
def log_sum(e: Elimination, values: np.ndarray, adjoints: np.ndarray, gradient: bool) -> float:
    """Give the logarithm of the sum, and if asked add its slope in each entry to `adjoints`."""
    r, v, g, count, total = raw(e), raw(values), raw(adjoints), len(e.marginals), 0.0
    for i in range(count):
        r.tables.log[i] = v[r.entries[3 * i]] - v[r.entries[3 * i + 1]]
        r.tables.weight[i], r.marginals[i] = v[r.entries[3 * i + 2]], 0.0
    r.has_rows[0] = 1
    if e.pass_messages:
        given = e.tables, e.buckets, e.trees, e.copies, e.marginals
        r.has_rows[0] = not call_for_truth(e.pass_messages, given)
        for i in range(count):
            r.marginals[i] = 0.0 if r.has_rows[0] else r.marginals[i] * r.tables.weight[i]
    if r.has_rows[0]:
        call(e.eliminate, (e.tables, e.buckets, not gradient))
    for i in range(len(e.copies)):
        total = add(total, r.buckets.shifts[i] * r.copies[i])
    if not total > -1e290:
        return -np.inf
    if gradient and r.has_rows[0]:
        for i in range(len(e.beliefs)):
            r.beliefs[i] = 0.0
        call(e.add_marginals, (e.tables, e.buckets, e.beliefs, e.marginals, e.copies))
    for i in range(count if gradient else 0):
        g[r.entries[3 * i]] += r.marginals[i]
    return total


@kernel
def _draw(
    buckets: Buckets,
    tables: Tables,
    trees: Trees,
    has_rows: bool,
    sequence: np.ndarray,
    uniforms: np.ndarray,
    drawn: np.ndarray,
    index: np.ndarray,
) -> None:
    """Draw along a `sequence` of coordinates, each with the bucket and first row that serve it."""
    t, b, each, twin = raw(tables), raw(buckets), raw(sequence), raw(drawn)
    for i in range(len(uniforms)):
        bucket, state, k = each[3 * i + 1], 0, 0
        count = intp(t.size[b.coordinate[bucket]])
        for at in range(b.scope_start[bucket], b.scope_start[bucket + 1]):
            state += twin[b.scope[at]] * b.scope_stride[at]
        row = each[3 * i + 2] + state * count
        if not has_rows:
            fill_row(t, b, raw(trees.own), bucket * len(trees.back), bucket, state, row)
        level = uniforms[i] * b.rows[row + count - 1]
        for entry in range(row, row + count - 1):
            k += b.rows[entry] <= level
        twin[b.coordinate[bucket]] = index[each[3 * i]] = k


def _sums(hashes: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    sums = np.zeros(count, np.uint64)
    np.add.at(sums, groups, hashes)
    return sums


def _contents(entries: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Hash each table, a stretch at a time."""
    found = []
    for first in range(0, len(bounds) - 1, _STRETCH):
        ends = bounds[first : first + _STRETCH + 1]
        hashes = mixed(entries[ends[0] : ends[-1]]) + places_in(np.diff(ends)).astype(np.uint64)
        found.append(np.add.reduceat(mixed(hashes), ends[:-1] - ends[0]))
    return np.concatenate(found)


class Tied:
    """Records the tables of the coordinates in `order`, whose components have these labels.

    Attributes
    ----------
    addends
        The slots that `log_sum` leaves out: each table's largest entry.
    outputs
        The slots that it reads, which are to be replaced by their addresses.
    """

    def __init__(
        self, tape: Tape, entries: np.ndarray, factors: Factors, order: Order, label: np.ndarray
    ) -> None:
        t, n, lengths = factors.tables, len(label), np.diff(factors.bounds).astype(np.int32)
        members = np.sort(order.coordinates)
        members = members[np.argsort(label[members], kind="stable")]
        _, starts, sizes = np.unique(label[members], return_index=True, return_counts=True)
        rank, component = np.zeros(n, np.int32), np.full(len(lengths), -1, np.int32)
        rank[members], component[members] = places_in(sizes), np.arange(len(sizes)).repeat(sizes)
        component[n + t.edge_factor] = component[factors.edge_owner]
        tables = np.flatnonzero(component >= 0)

        # A table is known by its entries, and a component by its tables and their scopes.
        content = _contents(entries, factors.bounds)
        edges = mixed((t.edge_stride.astype(np.int64) << 32) + rank[factors.edge_owner])
        scope = np.append(mixed(rank), _sums(edges, t.edge_factor, len(t.position)))
        signatures = _sums(mixed(mixed(content) + scope)[tables], component[tables], len(sizes))
        _, firsts, kind, copies = np.unique(signatures, True, True, True)
        del edges, scope
        twin = members[starts[firsts[kind]].repeat(sizes) + rank[members]]
        b, _ = lay_out(order.restricted(np.isin(np.arange(n), twin)), factors)

        _, kept, same, uses = np.unique(content[tables], True, True, True)
        met = np.argsort(kept)  # In the order of their hashes they would miss the cache.
        kept, same, uses = kept[met], np.argsort(met)[same], uses[met]
        kept, first = tables[kept], np.zeros(len(lengths), np.int32)
        first[tables] = (np.cumsum(lengths[kept]) - lengths[kept])[same]
        logs = entries[factors.bounds[kept].repeat(lengths[kept]) + places_in(lengths[kept])]
        peaks, weights = weighed(tape, logs, lengths[kept])
        self.addends = tape.apply(ops.MUL, peaks, tape.constant(uses))
        self.outputs = np.column_stack([logs, peaks.repeat(lengths[kept]), weights]).ravel()
        del content, peaks, weights, same, uses, met
        is_factor = np.arange(len(b.base)) < b.first_message.repeat(np.diff(b.input_start))
        b.base[is_factor] = first[np.searchsorted(factors.bounds, b.base[is_factor])]
        self._buckets = b
        self._tables = t._replace(
            start=first[:n], log=np.zeros(len(logs)), weight=np.zeros(len(logs))
        )

        self._copies = copies[kind[component[b.coordinate]]].astype(float)
        self._beliefs, self._marginals = np.zeros_like(b.messages), np.zeros(len(logs))
        bucket, rows = np.zeros(n, np.int64), np.diff(b.message_start) * t.size[b.coordinate]
        bucket[b.coordinate] = np.arange(len(b.coordinate))
        sequence = np.column_stack([members, bucket[twin], (np.cumsum(rows) - rows)[bucket[twin]]])
        sequence = sequence.astype(np.int32)
        self._sequence = sequence[np.lexsort((-bucket[twin], component[members]))]
        self._drawn = np.zeros(n, np.int64)
        self._factors, self._first = factors, first[tables] - factors.bounds[tables]
        self._trees, self._has_rows = trees_of(t, b), np.ones(1, np.int8)
        self._members, self.work = tables[tables < n], 8 * len(b.rows)
        if len(self._trees.tops):
            self.work = len(b.rows) // 2 + 8 * len(b.messages) + 3 * len(logs)

    def arrays(self) -> Elimination:
        """Gather what `log_sum` takes, with the addresses that hold in this process."""
        t, b, room = self._tables, self._buckets, (self._beliefs, self._marginals)
        given = t, b, self._trees, self._copies, self._marginals
        kernels = (
            address_of(pass_messages, *given) if len(self._trees.tops) else 0,
            address_of(eliminate, t, b, True),
            address_of(add_marginals, t, b, *room, self._copies),
        )
        trees = self._trees, self._has_rows
        return Elimination(t, b, self.outputs, self._copies, *room, *trees, *kernels)

    def draw(self, values: np.ndarray, rng: np.random.Generator, index: np.ndarray) -> None:
        """Draw their indices, at the values of the last `log_sum`."""
        uniforms = rng.random(len(self._sequence))
        given = self._buckets, self._tables, self._trees, bool(self._has_rows[0])
        _draw(*given, self._sequence, uniforms, self._drawn, index)

    def log_probability(self, values: np.ndarray, index: np.ndarray) -> float:
        """Give the log probability with which `draw` gives these indices."""
        self._factors.place(index)
        lone = self._factors.bounds[self._members] + index[self._members]
        entries = np.append(lone, self._factors.tables.position) + self._first
        return float(self._tables.log[entries].sum() - self._buckets.shifts @ self._copies)
