"""Keep linear predictors up to date, and evaluate the terms that depend on them."""

from functools import partial

import numpy as np

from pymc_dgibbs.flow.arrays import MEMBERS, ROWS, STATES, Calls
from pymc_dgibbs.flow.heads import call_compiled
from pymc_dgibbs.flow.jit import inner, intp, kernel, raw
from pymc_dgibbs.limits import MAX_MEMO

# Adding and removing a value larger than this would leave too much rounding error behind.
_LARGE = 1e9

_shared = partial(inner, forceinline=False)


@_shared
def _add_up(c: Calls) -> None:
    for row in range(c.sum_count):
        c.sums[row] = 0.0
    for source in range(c.source_count):
        value = c.values[c.value_start[source] + c.held[c.owner[source]]]
        for entry in range(c.entry_start[source], c.entry_start[source + 1]):
            c.sums[c.entry_row[entry]] += c.entry_weight[entry] * value


@kernel
def add_up(calls: Calls, evaluated: bool) -> float:
    """Compute the sums afresh, and if asked the compiled functions of all their rows.

    Every sweep starts with this, which is why the sums cannot drift.
    """
    c = raw(calls)
    _add_up(c)
    c.notes[ROWS] = c.sum_count
    for row in range(c.sum_count):
        c.rows[row] = row
    return call_compiled(c) if evaluated else 0.0


@inner
def _replaced(total: float, old: float, new: float) -> float:
    """Swap a part of a sum. With no part left it is exactly 0: a rate of -1e-17 is impossible."""
    rest = total - old
    return (0.0 if abs(rest) < 1e-11 * abs(total) else rest) + new


@_shared
def hold(c: Calls, j: int, k: int) -> None:
    """Move the sums to where coordinate `j` has index `k`."""
    before = c.held[j]
    if before == k:
        return
    c.held[j] = k
    for source in range(c.source_start[j], c.source_start[j + 1]):
        old, new = c.values[c.value_start[source] + before], c.values[c.value_start[source] + k]
        if not abs(old) + abs(new) < _LARGE:
            _add_up(c)
            return
        first, last = c.entry_start[source], c.entry_start[source + 1]
        if c.is_run[source]:
            shift = c.entry_row[first] - first
            for entry in range(first, last):
                weight = c.entry_weight[entry]
                c.sums[entry + shift] = _replaced(c.sums[entry + shift], weight * old, weight * new)
        else:
            for entry in range(first, last):
                row, weight = c.entry_row[entry], c.entry_weight[entry]
                c.sums[row] = _replaced(c.sums[row], weight * old, weight * new)


@_shared
def open_block(c: Calls, size: np.ndarray, order: np.ndarray, first: int, count: int) -> bool:
    """Prepare to evaluate for a block, and tell whether any member has a term to evaluate."""
    rows, states, called = 0, 1, False
    for i in range(count):
        j = c.members[i] = order[first + i]
        states = states * size[j] if states <= MAX_MEMO else states
        called |= c.source_start[j + 1] > c.source_start[j]
        if c.by_rows:
            begin, end = c.entry_start[c.source_start[j]], c.entry_start[c.source_start[j + 1]]
            for entry in range(begin, end):
                row = c.rows[rows] = c.entry_row[entry]
                rows += 1 - c.touched[row]
                c.touched[row] = 1
    for i in range(rows):
        c.touched[c.rows[i]] = 0
    c.notes[MEMBERS], c.notes[STATES] = count, states
    c.notes[ROWS] = rows if c.by_rows else c.sum_count
    for i in range(states if called and states <= MAX_MEMO else 0):
        c.memo[i] = np.inf
    return called


@partial(inner, forceinline=False, fastmath={"reassoc"})
def _quadratic(c: Calls) -> float:
    total = 0.0
    if c.by_rows:
        for i in range(c.notes[ROWS]):
            row = c.rows[i]
            if row < c.curved:
                offset = c.sums[row] - c.centre[row]
                total += (c.slope[row] + c.curve[row] * offset) * offset
    else:
        for row in range(c.curved):
            offset = c.sums[row] - c.centre[row]
            total += (c.slope[row] + c.curve[row] * offset) * offset
    return total


@_shared
def called_log(c: Calls, size: np.ndarray, index: np.ndarray) -> float:
    """Give the log density at the members' indices, less what the open block cannot change."""
    key, remembers = 0, c.notes[STATES] <= MAX_MEMO
    for i in range(c.notes[MEMBERS] if remembers else 0):
        key = key * size[c.members[i]] + index[c.members[i]]
    if not remembers or c.memo[key] == np.inf:
        close_block(c, index)
        value = _quadratic(c) + call_compiled(c)
        c.memo[key] = value if value < np.inf else np.nan
    return c.memo[key]


@_shared
def close_block(c: Calls, index: np.ndarray) -> None:
    """Move the sums to the members' indices."""
    for i in range(c.notes[MEMBERS]):
        hold(c, intp(c.members[i]), index[c.members[i]])
