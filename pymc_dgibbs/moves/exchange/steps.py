"""Metropolis steps of several coordinates, along a direction or around a cycle.

No proposal depends on the present values, and each is as likely as its reverse.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.acceptance import kernel_accepts
from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.kernels.random import below, uniform
from pymc_dgibbs.target.conditional import move, table_log
from pymc_dgibbs.target.tables.factors import Tables
from pymc_dgibbs.target.terms.arrays import TermArrays
from pymc_dgibbs.target.terms.sums import close_group, open_group, terms_log

PARTNERS = 32


class Proposals(NamedTuple):
    """The steps of one call.

    Attributes
    ----------
    start, coordinate, amount, directions
        The directions, as the rows of a sparse matrix, and their number.
    first, last, spread, is_windowed
        By coordinate: the indices that it may take, its standard deviation, and whether its
        candidates are `stride` apart.
    family, partners, cycled
        The coordinates that cycles visit, `PARTNERS` others for each, and their number.
    is_blind
        Whether the steps heed the tables alone. Paths are then always closed.
    members, wanted, is_member
        Room for one proposal.
    """

    start: np.ndarray
    coordinate: np.ndarray
    amount: np.ndarray
    directions: int
    first: np.ndarray
    last: np.ndarray
    spread: np.ndarray
    is_windowed: np.ndarray
    stride: int
    family: np.ndarray
    partners: np.ndarray
    cycled: int
    is_blind: bool
    members: np.ndarray
    wanted: np.ndarray
    is_member: np.ndarray


@inner
def _along(p: Proposals, index: np.ndarray, seed: np.ndarray) -> int:
    """Propose a multiple of a direction, and count its members; 0 rejects."""
    row, scale, is_coarse = below(seed, p.directions), np.inf, False
    first, count = p.start[row], p.start[row + 1] - p.start[row]
    for entry in range(first, first + count):
        scale = min(scale, p.spread[p.coordinate[entry]] / abs(p.amount[entry]))
        is_coarse |= p.is_windowed[p.coordinate[entry]] != 0
    stride = p.stride if is_coarse else 1
    reach = min(3 * scale / stride, 8.0) if is_coarse else 3 * scale
    times = (1 + intp(uniform(seed) * reach)) * (2 * below(seed, 2) - 1)
    for m in range(count):
        j = p.members[m] = p.coordinate[first + m]
        k = index[j] + p.amount[first + m] * times * (1 if p.is_windowed[j] else stride)
        if not (p.first[j] <= k <= p.last[j] and p.first[j] <= index[j] <= p.last[j]):
            return 0
        p.wanted[m] = k
    return count


@inner
def _around(p: Proposals, size: np.ndarray, index: np.ndarray, seed: np.ndarray) -> int:
    """Propose that each coordinate of a path takes the next one's value.

    The last takes the first one's value, or else any.
    """
    is_closed, at, count = uniform(seed) < 0.7 or p.is_blind, below(seed, p.cycled), 0
    for _ in range(min(intp(1 / (1 - uniform(seed))) + is_closed, p.cycled)):
        p.members[count], p.is_member[at], p.wanted[count], count = p.family[at], 1, at, count + 1
        last = at
        for _ in range(8):
            at = p.partners[last * PARTNERS + below(seed, PARTNERS)] if p.is_member[at] else at
        if p.is_member[at]:
            break
    for m in range(count):
        p.is_member[p.wanted[m]] = 0
    for m in range(count // 2 if uniform(seed) < 0.5 else 0):
        p.members[m], p.members[count - 1 - m] = p.members[count - 1 - m], p.members[m]
    for m in range(count):
        p.wanted[m] = index[p.members[m + 1 if m + 1 < count else 0]]
    if not is_closed:
        p.wanted[count - 1] = below(seed, size[p.members[count - 1]])
    return count


@partial(inner, forceinline=False)
def _swap(t: Tables, p: Proposals, index: np.ndarray, count: int) -> float:
    """Swap the members' indices for the wanted ones, and give the tables' log ratio."""
    log, violations = 0.0, 0
    for m in range(count):
        j = intp(p.members[m])
        old, new = index[j], p.wanted[m]
        before, after = table_log(t, j, old, old), table_log(t, j, old, new)
        log, violations = log + after[0] - before[0], violations + after[1] - before[1]
        move(t, index, j, new)
        p.wanted[m] = old
    return log if violations == 0 else -np.inf


@kernel
def exchange(
    tables: Tables,
    terms: TermArrays,
    proposals: Proposals,
    indices: np.ndarray,
    steps: int,
    state: np.ndarray,
) -> None:
    """Make so many steps from a possible state."""
    t, c, p, index, seed = raw(tables), raw(terms), raw(proposals), raw(indices), raw(state)
    for _ in range(steps):
        is_cycle = p.directions == 0 or (p.cycled > 0 and uniform(seed) < 0.5)
        count = intp(_around(p, t.size, index, seed) if is_cycle else _along(p, index, seed))
        log, noise = _swap(t, p, index, count), -math.log(1 - uniform(seed))
        has_terms = count > 0 and log > -np.inf and not p.is_blind
        has_terms = has_terms and open_group(c, t.size, p.members, intp(0), count)
        if has_terms:
            c.group.state_count[0] = 1 << 40  # Nothing is evaluated twice, so nothing is kept.
            _swap(t, p, index, count)
            log -= terms_log(c, t.size, index)
            _swap(t, p, index, count)
            log += terms_log(c, t.size, index)
        if not kernel_accepts(log, noise):
            _swap(t, p, index, count)
            if has_terms:
                close_group(c, index)
