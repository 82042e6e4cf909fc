"""Merge the terms' elements by scope into factors, and index them for the kernels.

A coordinate `j` has `size[j]` candidate values, and its state is an index into them. Arrays
"by candidate" hold its entries from `start[j]` on.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np


class Tables(NamedTuple):
    """The tabulated part of the log density.

    `log` begins with one table per coordinate, by candidate, and goes on with the factors, the
    tables over several coordinates. -inf and NaN both mean impossible. `weight` is its
    exponential, with each table scaled to a maximum of 1.

    Coordinate `j` has the edges from `edge_start[j]` on. A step of its index moves
    `position[edge_factor[e]]`, the factor's current entry, by `edge_stride[e]`. The coordinates
    that share a factor with it are in `near`, from `near_start[j]` on.
    """

    size: np.ndarray
    start: np.ndarray
    edge_start: np.ndarray
    edge_factor: np.ndarray
    edge_stride: np.ndarray
    near_start: np.ndarray
    near: np.ndarray
    log: np.ndarray
    weight: np.ndarray
    position: np.ndarray


def strides_of(scopes: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each slot's stride in its row's table, 0 for padding, and each table's length."""
    sizes = np.where(scopes >= 0, size[scopes], 1).astype(np.int64)
    products = np.cumprod(sizes, axis=1)
    return np.where(scopes >= 0, products // sizes, 0), products[:, -1]


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Do what np.unique(axis=0, return_inverse=True) does, many times faster."""
    order = np.lexsort(rows.T[::-1])
    rows = rows[order]
    is_new = np.append(True, (rows[1:] != rows[:-1]).any(1))[: len(rows)]
    inverse = np.empty(len(rows), np.int64)
    inverse[order] = np.cumsum(is_new) - 1
    return rows[is_new], inverse


class Factors:
    """The layout of all tables.

    Attributes
    ----------
    offsets
        For each term, where the table of each of its elements begins.
    bounds
        Where every table begins, those of single coordinates first, and where the last ends.
    """

    def __init__(self, term_scopes: list[np.ndarray], size: np.ndarray, starts: np.ndarray) -> None:
        self.offsets = [starts[scopes[:, 0]] for scopes in term_scopes]
        arities = [(scopes >= 0).sum(1) for scopes in term_scopes]
        bounds, edges, pairs = [starts], [], []
        count = 0
        for arity in range(2, 1 + max((scopes.shape[1] for scopes in term_scopes), default=0)):
            chosen = [(n, a == arity) for n, a in enumerate(arities) if (a == arity).any()]
            if not chosen:
                continue
            rows = np.concatenate([term_scopes[n][marks, :arity] for n, marks in chosen])
            rows, inverse = _distinct_rows(rows)
            strides, lengths = strides_of(rows, size)
            ends = bounds[-1][-1] + np.cumsum(lengths)
            parts = np.split((ends - lengths)[inverse], np.cumsum([m.sum() for _, m in chosen]))
            for (n, marks), part in zip(chosen, parts, strict=False):
                self.offsets[n][marks] = part
            numbers = np.repeat(count + np.arange(len(rows)), arity)
            edges.append(
                np.stack([rows.ravel(), numbers, strides.ravel()], dtype=np.int32, casting="unsafe")
            )
            one, other = np.nonzero(~np.eye(arity, dtype=bool))
            pairs.append((rows[:, one].astype(np.int64) * len(size) + rows[:, other]).ravel())
            bounds.append(ends)
            count += len(rows)
        self.bounds = np.concatenate(bounds)
        self.tables = self._index(size, edges, pairs, count)

    def _index(
        self, size: np.ndarray, edges: list[np.ndarray], pairs: list[np.ndarray], count: int
    ) -> Tables:
        owner, factor, stride = np.concatenate([np.empty((3, 0), np.int32), *edges], axis=1)
        order = np.argsort(owner, kind="stable")
        self.edge_owner = owner[order]
        keys = np.sort(np.concatenate([np.empty(0, np.int64), *pairs]))
        keys = keys[np.append(True, keys[1:] != keys[:-1])[: len(keys)]]
        everyone = np.arange(len(size) + 1)
        return Tables(
            size=size,
            start=self.bounds[: len(size) + 1].astype(np.int32),
            edge_start=np.searchsorted(self.edge_owner, everyone).astype(np.int32),
            edge_factor=factor[order],
            edge_stride=stride[order].astype(np.int32),
            near_start=np.searchsorted(keys, everyone * len(size)).astype(np.int32),
            near=(keys % max(len(size), 1)).astype(np.int32),
            log=np.zeros(self.bounds[-1]),
            weight=np.zeros(self.bounds[-1]),
            position=np.zeros(count, np.int32),
        )

    def place(self, index: np.ndarray) -> None:
        """Point every factor at the entry that these indices pick."""
        t = self.tables
        if len(t.position):
            steps = np.bincount(t.edge_factor, t.edge_stride * index[self.edge_owner])
            t.position[:] = self.bounds[len(index) : -1] + steps

    def violators(self, index: np.ndarray) -> np.ndarray:
        """List the coordinates of the tables whose current entry is impossible."""
        t = self.tables
        broken = ~(t.log[t.position] > -np.inf)
        alone = np.flatnonzero(~(t.log[t.start[:-1] + index] > -np.inf))
        return np.union1d(alone, self.edge_owner[broken[t.edge_factor]])

    def undefined(self, index: np.ndarray, reach: np.ndarray) -> int:
        """Find a coordinate with a candidate in reach that is NaN and not otherwise ruled out."""
        t = self.tables
        owner = np.repeat(np.arange(len(index)), t.size)
        steps = np.arange(len(owner)) - (t.start[:-1] + index)[owner]
        is_nan, ruled_out = np.isnan(t.log[: len(owner)]), np.isneginf(t.log[: len(owner)])
        repeats = t.size[self.edge_owner].astype(np.int64)
        edge = np.repeat(np.arange(len(repeats)), repeats)
        candidate = (
            np.arange(len(edge)) + (t.start[self.edge_owner] - np.cumsum(repeats) + repeats)[edge]
        )
        values = t.log[t.position[t.edge_factor[edge]] + steps[candidate] * t.edge_stride[edge]]
        is_nan[candidate[np.isnan(values)]] = True
        ruled_out[candidate[np.isneginf(values)]] = True
        found = owner[is_nan & ~ruled_out & (np.abs(steps) <= reach[owner])]
        return int(found[0]) if len(found) else -1

    def torn(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Mark the members of factors over both sets whose possible entries fall apart."""
        t, marks, bounds = self.tables, np.zeros(len(one), bool), self.bounds[len(one) :]
        shared = np.intersect1d(*(t.edge_factor[each[self.edge_owner]] for each in (one, other)))
        if not len(shared):
            return marks
        is_possible, order = t.log > -np.inf, np.lexsort((t.edge_stride, t.edge_factor))
        firsts = np.searchsorted(t.edge_factor[order], np.arange(len(bounds)))
        for factor in shared[~np.logical_and.reduceat(is_possible, bounds[:-1])[shared]]:
            members = self.edge_owner[order[firsts[factor] : firsts[factor + 1]]]
            table = is_possible[bounds[factor] : bounds[factor + 1]]
            marks[members] |= _falls_apart(table.tobytes(), tuple(t.size[members][::-1]))
        return marks


@lru_cache(maxsize=64)
def _falls_apart(table: bytes, shape: tuple[int, ...]) -> bool:
    """Tell whether changes of one index fail to connect the true entries of a table."""
    is_possible = np.frombuffer(table, bool).reshape(shape)
    reached = np.zeros(shape, bool)
    reached.flat[is_possible.argmax()] = is_possible.any()
    count = 0
    while count < (count := int(reached.sum())):
        for axis in range(len(shape)):
            reached = is_possible & reached.any(axis, keepdims=True)
    return count < int(is_possible.sum())
