"""Keep linear predictors up to date, and evaluate the terms that depend on them."""

from functools import partial

import numba
import numpy as np

from pymc_dgibbs.kernels.addresses import call_for_real, caller
from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.limits import MAX_MEMO
from pymc_dgibbs.target.terms.arrays import LOCAL, OPAQUE, REBASED, WHOLE, Sums, TermArrays

# Adding and removing a value larger than this would leave too much rounding error behind.
_LARGE = 1e9

#: A group is evaluated by the rows that it touches if there are this many times more in all.
SPARSE = 5

_shared = partial(inner, forceinline=False)
_call_opaque = caller(OPAQUE.return_type)


@partial(inner, _nrt=True, forceinline=False)  # It counts references, to free what is returned.
def _opaque_log(c: TermArrays) -> float:
    f = c.functions
    reals = numba.carray(c.sums.total, c.sums.rows), numba.carray(f.floats, f.float_count)
    return _call_opaque(f.opaque, (*reals, numba.carray(f.integers, f.integer_count)))[0][0]


@inner
def _formula_log(c: TermArrays, extent: int, repairs: bool) -> float:
    f = c.functions
    return call_for_real(f.formula, (f.dependents, c.sums, extent, repairs)) if f.formula else 0.0


@inner
def _functions_log(c: TermArrays, extent: int, repairs: bool) -> float:
    return _formula_log(c, extent, repairs) + (_opaque_log(c) if c.functions.opaque else 0.0)


@_shared
def _add_up(s: Sums) -> None:
    s.pending[1] = 1
    for row in range(s.rows):
        s.total[row] = 0.0
    for addend in range(s.addends):
        value = s.values[s.value_start[addend] + s.held[s.owner[addend]]]
        for entry in range(s.entry_start[addend], s.entry_start[addend + 1]):
            s.total[s.entry_row[entry]] += s.entry_weight[entry] * value


@kernel
def add_up(terms: TermArrays, evaluated: bool) -> float:
    """Compute the sums afresh, and if asked the functions of all their rows."""
    c = raw(terms)
    _add_up(c.sums)
    return _functions_log(c, intp(WHOLE), np.bool_(False)) if evaluated else 0.0


@inner
def _replaced(total: float, old: float, new: float) -> float:
    """Swap a part of a sum. With no part left it is exactly 0: a rate of -1e-17 is impossible."""
    rest = total - old
    return (0.0 if abs(rest) < 1e-11 * abs(total) else rest) + new


@inner
def note_move(s: Sums, j: int) -> None:
    """Tell the formula that the rows of coordinate `j` have changed."""
    if not s.is_moved[j]:
        s.is_moved[j], s.moved[s.pending[0]] = 1, j
        s.pending[0] += 1


@_shared
def hold(s: Sums, j: int, k: int) -> None:
    """Move the sums to where coordinate `j` has index `k`."""
    before = s.held[j]
    if before == k:
        return
    s.held[j] = k
    note_move(s, j)
    for addend in range(s.first[j], s.first[j + 1]):
        old, new = s.values[s.value_start[addend] + before], s.values[s.value_start[addend] + k]
        if not abs(old) + abs(new) < _LARGE:
            _add_up(s)
            return
        first, last = s.entry_start[addend], s.entry_start[addend + 1]
        if s.is_run[addend]:
            shift = s.entry_row[first] - first
            for entry in range(first, last):
                weight = s.entry_weight[entry]
                s.total[entry + shift] = _replaced(
                    s.total[entry + shift], weight * old, weight * new
                )
        else:
            for entry in range(first, last):
                row, weight = s.entry_row[entry], s.entry_weight[entry]
                s.total[row] = _replaced(s.total[row], weight * old, weight * new)


@_shared
def open_group(c: TermArrays, size: np.ndarray, order: np.ndarray, first: int, count: int) -> bool:
    """Prepare to evaluate for a group, and tell whether any member has a term to evaluate.

    A group of none has all terms evaluated whole.
    """
    s, g, entries, rows, states, has_terms = c.sums, c.group, 0, 0, 1, False
    for i in range(count):
        j = g.members[i] = order[first + i]
        states = states * size[j] if states <= MAX_MEMO else states
        has_terms |= s.first[j + 1] > s.first[j]
        entries += s.entry_start[s.first[j + 1]] - s.entry_start[s.first[j]]
    g.by_rows[0] = has_terms and SPARSE * entries < s.rows
    for i in range(count if g.by_rows[0] and c.quadratic.rows else 0):
        j = g.members[i]
        for entry in range(s.entry_start[s.first[j]], s.entry_start[s.first[j + 1]]):
            row = g.rows[rows] = s.entry_row[entry]
            rows += 1 - g.touched[row]
            g.touched[row] = 1
    for i in range(rows):
        g.touched[g.rows[i]] = 0
    g.member_count[0], g.state_count[0], g.row_count[0] = count, states, rows
    if g.by_rows[0]:
        _formula_log(c, intp(REBASED), c.repairs[0] != 0)
    for i in range(states if has_terms and states <= MAX_MEMO else 0):
        g.memo[i] = np.inf
    return has_terms


@partial(inner, forceinline=False, fastmath={"reassoc"})
def _quadratic(c: TermArrays) -> float:
    s, g, q, total = c.sums, c.group, c.quadratic, 0.0
    if g.by_rows[0]:
        for i in range(g.row_count[0]):
            row = g.rows[i]
            if row < q.rows:
                offset = s.total[row] - q.centre[row]
                total += (q.slope[row] + q.curve[row] * offset) * offset
    else:
        for row in range(q.rows):
            offset = s.total[row] - q.centre[row]
            total += (q.slope[row] + q.curve[row] * offset) * offset
    return total


@inner
def sums_log(c: TermArrays) -> float:
    """Evaluate the open group's terms at the sums as they stand."""
    extent = intp(LOCAL if c.group.by_rows[0] else WHOLE)
    return _quadratic(c) + _functions_log(c, extent, c.repairs[0] != 0)


@_shared
def terms_log(c: TermArrays, size: np.ndarray, index: np.ndarray) -> float:
    """Give the log density at the members' indices, less what the open group cannot change."""
    g, key, remembers = c.group, 0, c.group.state_count[0] <= MAX_MEMO
    for i in range(g.member_count[0] if remembers else 0):
        key = key * size[g.members[i]] + index[g.members[i]]
    if not remembers or g.memo[key] == np.inf:
        close_group(c, index)
        value = sums_log(c)
        g.memo[key] = value if value < np.inf else np.nan
    return g.memo[key]


@_shared
def close_group(c: TermArrays, index: np.ndarray) -> None:
    """Move the sums to the members' indices."""
    for i in range(c.group.member_count[0]):
        hold(c.sums, intp(c.group.members[i]), index[c.group.members[i]])
