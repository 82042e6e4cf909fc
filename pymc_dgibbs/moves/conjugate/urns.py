"""A quicker sweep for labels that only add one to some counts, as in a topic or rater model.

A candidate's weight is then that of a Pólya urn: a product of counts over their totals. A *line*
has one such factor for each candidate, side by side, as a word has a count in each topic. A label's
weights are the product of a few lines, which many labels share.
"""

from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.kernels.random import uniform
from pymc_dgibbs.moves.conjugate.addends import Entries
from pymc_dgibbs.moves.conjugate.families import SHARE, TOTAL
from pymc_dgibbs.moves.conjugate.sweeps import Cells, Linear, turned

#: The most cells of a candidate, and the smallest prior count, so that no product underflows.
_WIDEST, _LEAST = 16, 1e-6

#: The most lines that a cell is in, and the unit of a constant's logarithm.
_MOST_PLACES, _UNIT = 8, 1e-10


class Urns(NamedTuple):
    """The lines of label `n` begin at the places `line[start[n]:start[n + 1]]`.

    Attributes
    ----------
    cell, factor
        By place: the cell, and its count or the reciprocal of that; or -1, and a constant.
    twin
        By place, the next that has the same cell, in a ring.
    """

    start: np.ndarray
    line: np.ndarray
    cell: np.ndarray
    factor: np.ndarray
    twin: np.ndarray

    @classmethod
    def of(cls, entries: Entries, linear: Linear, labels: np.ndarray) -> "Urns | None":
        """Lay them out, if the labels have no neighbour and all their items are such counts."""
        t = entries.tables
        are_counts = (linear.kind[linear.cell] <= TOTAL) & (linear.amounts[::2] == 1)
        if len(t.position) or not (len(are_counts) and are_counts.all()):
            return None
        room, sizes = np.zeros((_WIDEST + 1, t.size.max())), t.size[labels]
        keys = np.zeros((_WIDEST + 1, len(labels)), np.int64)  # What stays 0 takes no memory.
        if not (width := _identify(entries, linear, labels, room, keys)):
            return None
        label, row = np.nonzero(keys[:width].T)
        _, firsts, which = np.unique(keys[row, label], return_index=True, return_inverse=True)
        lengths = sizes[label[firsts]]
        ends = np.append(0, lengths.cumsum())
        numbers = np.zeros(ends[-1])
        _copy(entries, linear, labels[label[firsts]], row[firsts], room, numbers)
        is_constant = (row[firsts] == 0).repeat(lengths)
        cell = np.where(is_constant, -1, numbers).astype(np.int32)
        if np.bincount(cell[cell >= 0]).max(initial=0) > _MOST_PLACES:
            return None
        order, twin = np.argsort(cell, kind="stable"), np.zeros(len(cell), np.int32)
        is_last = np.diff(cell[order], append=-2) != 0
        twin[order] = np.roll(order, -1)
        twin[order[is_last]] = order[np.roll(is_last, 1)]
        start, line = np.searchsorted(label, np.arange(len(labels) + 1)), ends[which]
        factor = np.exp(_UNIT * numbers * is_constant)
        return cls(start.astype(np.int32), line.astype(np.int32), cell, factor, twin)

    def suit(self, linear: Linear) -> bool:
        """Tell whether the prior counts are large enough."""
        return bool(linear.base[::2][linear.kind <= TOTAL].min() > _LEAST)


@inner
def _lines(e: Entries, f: Linear, j: int, room: np.ndarray) -> int:
    """Write a label's constants and then its cells, a line to a row. Counts the rows; 0 fails."""
    size, rows, peak = intp(e.tables.size[j]), 1, -np.inf
    for k in range(size):
        entry, end, room[0, k] = e.tables.start[j] + k, 1, 0.0
        for row in range(1, _WIDEST + 1):
            room[row, k] = -1
        for at in range(e.start[entry], e.start[entry + 1]):
            room[0, k] += f.constant[e.addend[at]]
            for i in range(f.start[e.addend[at]], f.start[e.addend[at] + 1]):
                for row in range(1, end):
                    if room[row, k] == f.cell[i] or end > _WIDEST:
                        return 0
                room[end, k], end = f.cell[i], end + 1
        rows, peak = end if end > rows else rows, room[0, k] if room[0, k] > peak else peak
    for k in range(size):
        gap = room[0, k] - peak
        room[0, k] = np.rint((gap if gap > -1e3 else -1e3) / _UNIT)
    return rows


@kernel
def _identify(
    entries: Entries, linear: Linear, labels: np.ndarray, room: np.ndarray, keys: np.ndarray
) -> int:
    """Hash each line that is not the same for all candidates. Counts the most rows, or gives 0."""
    e, f, most = raw(entries), raw(linear), 1
    for n in range(len(labels)):
        rows = _lines(e, f, labels[n], room)
        most = rows if rows > most else most
        if not rows:
            return 0
        for row in range(rows):
            key, differs = intp(row == 0), False
            for k in range(e.tables.size[labels[n]]):
                key = (key + intp(room[row, k]) + 2) * 0x2545F4914F6CDD1D
                key, differs = key ^ (key >> 31), differs | (room[row, k] != room[row, 0])
            if differs:
                keys[row, n] = key | 1
    return most


@kernel
def _copy(
    entries: Entries,
    linear: Linear,
    labels: np.ndarray,
    rows: np.ndarray,
    room: np.ndarray,
    numbers: np.ndarray,
) -> None:
    """Write one line of each of some labels, end to end."""
    e, f, place = raw(entries), raw(linear), 0
    for n in range(len(labels)):
        _lines(e, f, labels[n], room)
        for k in range(e.tables.size[labels[n]]):
            numbers[place], place = room[rows[n], k], place + 1


@inner
def _count(u: Urns, f: Linear, c: Cells, place: int, change: int) -> None:
    cell = intp(u.cell[place])
    if cell >= 0:
        c.items[cell] += change
        a, other = f.base[2 * cell] + c.items[cell], intp(u.twin[place])
        factor = u.factor[place] = a if f.kind[cell] == SHARE else 1 / a
        while other != place:
            u.factor[other], other = factor, intp(u.twin[other])


@kernel
def sweep_urns(
    urns: Urns,
    sizes: np.ndarray,
    linear: Linear,
    cells: Cells,
    labels: np.ndarray,
    index: np.ndarray,
    times: int,
    state: np.ndarray,
) -> None:
    """Do what `sweep` does. Of the cells it reads and changes only the numbers of items."""
    u, f, c, seed, z = raw(urns), raw(linear), raw(cells), raw(state), raw(index)
    for place in range(len(urns.cell)):
        _count(u, f, c, place, intp(0))
    for _ in range(times):
        is_forward = uniform(seed) < 0.5
        for step in range(len(labels)):
            n = step if is_forward else len(labels) - 1 - step
            j, first, end, total = intp(labels[n]), intp(u.start[n]), intp(u.start[n + 1]), 0.0
            size, old = intp(sizes[j]), z[j]
            for i in range(first, end):
                _count(u, f, c, u.line[i] + old, intp(-1))
            for k in range(size):
                weight = 1.0
                for i in range(first, end):
                    weight *= u.factor[u.line[i] + k]
                total = c.weights[k] = total + weight
            new = z[j] = turned(c.weights, size, old, seed)
            for i in range(first, end):
                _count(u, f, c, u.line[i] + new, intp(1))
