"""Keep linear predictors up to date, and evaluate the terms that depend on them."""

import numpy as np

from pymc_dgibbs.flow.arrays import Calls
from pymc_dgibbs.flow.heads import call_head
from pymc_dgibbs.flow.jit import inner, kernel

#: A block with at most this many joint states evaluates each of them once.
MEMO = 4096

# Adding and removing a value larger than this would leave too much rounding error behind.
_LARGE = 1e9


@inner
def _add_up(c: Calls) -> None:
    for row in range(len(c.sums)):
        c.sums[row] = 0.0
    for source in range(len(c.owner)):
        value = c.values[c.value_start[source] + c.held[c.owner[source]]]
        for entry in range(c.entry_start[source], c.entry_start[source + 1]):
            c.sums[c.entry_row[np.uintp(entry)]] += c.entry_weight[np.uintp(entry)] * value


@kernel
def add_up(c: Calls) -> None:
    """Compute the sums afresh. Every sweep does so, which is why they cannot drift."""
    _add_up(c)


@inner
def hold(c: Calls, j: int, k: int) -> None:
    """Move the sums to where coordinate `j` has index `k`."""
    before = c.held[j]
    c.held[j] = k
    for source in range(c.source_start[j], c.source_start[j + 1]):
        old, new = c.values[c.value_start[source] + before], c.values[c.value_start[source] + k]
        if not abs(old) + abs(new) < _LARGE:
            _add_up(c)
            return
        for entry in range(c.entry_start[source], c.entry_start[source + 1]):
            row, weight = c.entry_row[np.uintp(entry)], c.entry_weight[np.uintp(entry)]
            # A sum that loses its last part is exactly 0: a rate of -1e-17 would be impossible.
            rest = c.sums[row] - weight * old
            rest = 0.0 if abs(rest) < 1e-11 * abs(c.sums[row]) else rest
            c.sums[row] = rest + weight * new


@inner
def open_block(c: Calls, size: np.ndarray, members: np.ndarray) -> bool:
    """Prepare to evaluate for a block, and tell whether any member has a term to evaluate."""
    count, states, called = 0, 1, False
    for i in range(len(members)):
        j = members[i]
        states = min(states * size[j], MEMO + 1)
        first, last = c.source_start[j], c.source_start[j + 1]
        called |= last > first
        if c.by_rows and count < len(c.sums):
            for entry in range(c.entry_start[first], c.entry_start[last]):
                row = c.entry_row[np.uintp(entry)]
                c.rows[count] = row
                count += not c.touched[row]
                c.touched[row] = True
    for i in range(count):
        c.touched[c.rows[i]] = False
    c.row_count[0] = count
    for i in range(min(states, MEMO) if called else 0):
        c.memo[i] = np.inf
    return called


@inner
def evaluate(c: Calls) -> float:
    """Give the log density at the held indices, less what the open block cannot change."""
    rows, total = c.rows[: c.row_count[0]], 0.0
    for i in range(len(rows) if len(c.curve) else 0):
        row = np.uintp(rows[i])
        offset = c.sums[row] - c.centre[row]
        if c.slope[row] != 0.0 or c.curve[row] != 0.0:
            total += (c.slope[row] + c.curve[row] * offset) * offset
    if c.address:
        total += call_head(c.address, c.sums, c.floats, c.integers, rows)
    return total if total < np.inf else np.nan


@inner
def called_log(c: Calls, size: np.ndarray, index: np.ndarray, members: np.ndarray) -> float:
    """Evaluate at the members' indices, or recall the value."""
    key, states = 0, 1
    for i in range(len(members)):
        states = min(states * size[members[i]], MEMO + 1)
        key = min(key * size[members[i]] + index[members[i]], MEMO)
    if states <= MEMO and c.memo[key] != np.inf:
        return c.memo[key]
    for i in range(len(members)):
        if c.held[members[i]] != index[members[i]]:
            hold(c, members[i], index[members[i]])
    value = evaluate(c)
    if states <= MEMO:
        c.memo[key] = value
    return value


@inner
def close_block(c: Calls, index: np.ndarray, members: np.ndarray) -> None:
    """Leave the sums at the members' indices."""
    for i in range(len(members)):
        if c.held[members[i]] != index[members[i]]:
            hold(c, members[i], index[members[i]])
