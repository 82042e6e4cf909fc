"""A quicker sweep for labels that only add one to some counts, as in a topic or rater model.

A candidate's weight is then that of a Pólya urn: a product of counts over their totals.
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


class Urns(NamedTuple):
    """Entry `e` weighs `scale[e]`, times the `factor` of each of its `width` cells.

    That is a cell's count or its reciprocal. Rows of `cell` are padded with one past the last,
    whose factor is 1.
    """

    start: np.ndarray
    cell: np.ndarray
    scale: np.ndarray
    factor: np.ndarray
    width: int

    @classmethod
    def of(cls, entries: Entries, linear: Linear) -> "Urns | None":
        """Lay them out, if the labels have no neighbour and all their items are such counts."""
        t, lengths = entries.tables, np.diff(linear.start)
        are_counts = (linear.kind[linear.cell] <= TOTAL) & (linear.amounts[::2] == 1)
        if len(t.position) or not (len(are_counts) and are_counts.all()):
            return None
        ends = np.append(0, lengths[entries.addend].cumsum(dtype=np.int32))[entries.start]
        if (width := int(np.diff(ends).max())) > _WIDEST:
            return None
        cell = np.full((len(ends) - 1, width), len(linear.kind), np.int32)
        urns = cls(t.start, cell, np.zeros(len(cell)), np.ones(len(linear.kind) + 1), width)
        return urns if _lay_out(entries, linear, urns) else None

    def suit(self, linear: Linear) -> bool:
        """Tell whether the prior counts are large enough."""
        return bool(linear.base[::2][linear.kind <= TOTAL].min() > _LEAST)


@kernel
def _lay_out(entries: Entries, linear: Linear, urns: Urns) -> bool:
    """Fill the rows and the scales. Tells whether no entry has a cell twice."""
    e, f, u = raw(entries), raw(linear), raw(urns)
    for j in range(len(urns.start) - 1):
        peak = -np.inf
        for entry in range(u.start[j], u.start[j + 1]):
            first = end = entry * u.width
            for at in range(e.start[entry], e.start[entry + 1]):
                u.scale[entry] += f.constant[e.addend[at]]
                for i in range(f.start[e.addend[at]], f.start[e.addend[at] + 1]):
                    for other in range(first, end):
                        if u.cell[other] == f.cell[i]:
                            return False
                    u.cell[end], end = f.cell[i], end + 1
            peak = u.scale[entry] if u.scale[entry] > peak else peak
        for entry in range(u.start[j], u.start[j + 1]):
            u.scale[entry] = np.exp(u.scale[entry] - peak) if u.scale[entry] > -np.inf else 0.0
    return True


@inner
def _count(u: Urns, f: Linear, c: Cells, cell: int, change: int) -> None:
    c.items[cell] += change
    a = f.base[2 * cell] + c.items[cell]
    u.factor[cell] = a if f.kind[cell] == SHARE else 1 / a


@kernel
def sweep_urns(
    urns: Urns,
    linear: Linear,
    cells: Cells,
    labels: np.ndarray,
    index: np.ndarray,
    times: int,
    state: np.ndarray,
) -> None:
    """Do what `sweep` does. Of the cells it reads and changes only the numbers of items."""
    u, f, c, seed, count = raw(urns), raw(linear), raw(cells), raw(state), len(linear.kind)
    for cell in range(count):
        _count(u, f, c, cell, intp(0))
    for _ in range(times):
        is_forward = uniform(seed) < 0.5
        for n in range(len(labels)):
            j = intp(labels[n if is_forward else len(labels) - 1 - n])
            first, size, total = intp(u.start[j]), intp(u.start[j + 1] - u.start[j]), 0.0
            for change in range(-1, 2, 2):
                row = (first + index[j]) * u.width
                for i in range(row, row + u.width):
                    if u.cell[i] < count:
                        _count(u, f, c, intp(u.cell[i]), change)
                if change < 0:
                    for k in range(size):
                        weight, row = u.scale[first + k], (first + k) * u.width
                        for i in range(row, row + u.width):
                            weight *= u.factor[u.cell[i]]
                        total = c.weights[k] = total + weight
                    index[j] = turned(c.weights, size, index[j], seed)
