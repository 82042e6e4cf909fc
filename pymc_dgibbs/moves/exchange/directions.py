"""Draw short whole-number directions that a matrix maps to 0.

A walk begins with one column, and adds columns that cancel what is left over until nothing is. It
can find every direction that is no sum of shorter ones with the same signs, and those connect any
two states of a box. Between the rows of a network it finds cycles at once.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.kernels.random import below, seeded, uniform

#: The columns that a greedy step compares, the share of blind steps, and the work for each try.
_COMPARED, _BLIND, _WORK = 96, 0.1, 2000


class _System(NamedTuple):
    """A matrix by rows and by columns, and room for a direction and what it leaves over."""

    row_start: np.ndarray
    column: np.ndarray
    row_weight: np.ndarray
    column_start: np.ndarray
    row: np.ndarray
    weight: np.ndarray
    left: np.ndarray
    direction: np.ndarray
    broken: np.ndarray
    used: np.ndarray


@inner
def _add(s: _System, j: int, amount: int, broken: int) -> int:
    """Add to the direction, and list the rows that are now left over."""
    s.direction[j] += amount
    for entry in range(s.column_start[j], s.column_start[j + 1]):
        s.broken[broken] = row = s.row[entry]
        broken += s.left[row] == 0
        s.left[row] += amount * s.weight[entry]
    kept = 0
    for i in range(broken):
        s.broken[kept] = s.broken[i]
        kept += s.left[s.broken[i]] != 0
    return kept


@kernel
def _walks(system: _System, tries: int, longest: int, state: np.ndarray, found: np.ndarray) -> int:
    """Write the entries of directions, each as its try, column and amount, and count them."""
    s, seed, columns, entries, work = raw(system), raw(state), len(system.direction), 0, 0
    for attempt in range(tries):
        s.used[0], steps = below(seed, columns), 1
        broken = _add(s, s.used[0], 1, 0)
        while broken and steps < longest:
            row = s.broken[below(seed, broken)]
            first, count = s.row_start[row], s.row_start[row + 1] - s.row_start[row]
            wanted = 1 if uniform(seed) < _BLIND else _COMPARED
            offset, least, best, by, at_once = below(seed, count), 1 << 60, -1, 0, below(seed, 2)
            for i in range(min(count, _COMPARED + steps)):
                entry = first + (offset + i) % count
                j, weight, cost = s.column[entry], s.row_weight[entry], 0
                amount = max(abs(s.left[row]) // abs(weight) * at_once, 1)
                amount = -amount if (s.left[row] > 0) == (weight > 0) else amount
                if amount * s.direction[j] >= 0 and wanted > 0:
                    for at in range(s.column_start[j], s.column_start[j + 1]):
                        left, work = s.left[s.row[at]], work + 1
                        cost += abs(left + amount * s.weight[at]) - abs(left)
                    cost, wanted = cost * 1024 + below(seed, 1024), wanted - 1
                    least, best, by = (cost, j, amount) if cost < least else (least, best, by)
            if best < 0:
                break
            s.used[steps], steps, broken = best, steps + 1, _add(s, best, by, broken)
        fits = broken == 0 and entries + steps <= len(found)
        for i in range(steps):
            j = s.used[i]
            if fits and s.direction[j]:
                found[entries, 0], found[entries, 1], found[entries, 2] = attempt, j, s.direction[j]
                entries += 1
            s.direction[j] = 0
        for i in range(broken):
            s.left[s.broken[i]] = 0
        if work > _WORK * tries:
            break
    return intp(entries)


class Walker:
    """Draws directions for a sparse matrix of whole numbers."""

    def __init__(self, matrix: Any) -> None:
        (rows, self._columns), self._longest = matrix.shape, matrix.shape[0] + 32
        layouts = sparse.csr_array(matrix), sparse.csc_array(matrix)
        arrays = (x.astype(np.int64) for m in layouts for x in (m.indptr, m.indices, m.data))
        sizes = rows, self._columns, rows + 1, self._longest
        self._system = _System._make([*arrays, *(np.zeros(size, np.int64) for size in sizes)])

    def draw(self, rng: np.random.Generator, tries: int) -> Any:
        """Give the directions that so many tries find, as rows."""
        found = np.zeros((8 * tries + self._longest, 3), np.int64)
        count = _walks(self._system, tries, self._longest, seeded(rng), found)
        attempts, columns, amounts = found[:count].T.copy()
        starts = np.flatnonzero(np.diff(attempts, prepend=-1, append=-1))
        starts = starts if count else np.zeros(1, np.int64)
        return sparse.csr_array((amounts, columns, starts), (len(starts) - 1, self._columns))
