"""The event loop: groups of coordinates flow in turn while the others stand still."""

import math
from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.kernels.tournament import clear, earliest, key_of, post, replay
from pymc_dgibbs.moves.flow.queue import FAST, Motion, Queue, race, read_distance
from pymc_dgibbs.moves.flow.rotation import rotate
from pymc_dgibbs.target.conditional import (
    NO_TERMS,
    log_conditional,
    move,
    successor,
    table_log,
    weigh,
)
from pymc_dgibbs.target.tables.factors import Tables
from pymc_dgibbs.target.terms.arrays import TermArrays
from pymc_dgibbs.target.terms.sums import close_group, open_group

#: A group pauses after this many events, so that Python sees Ctrl-C and the clock restarts.
_PAUSE, _TERMS_PAUSE = 1 << 17, 1 << 8

#: It also pauses at this time, beyond which the clock would be too coarse.
_LATE = 64.0

_ENDLESS = -1


class Progress(NamedTuple):
    """How far the groups have flowed.

    Attributes
    ----------
    group, used
        The group whose turn it is, and the time that it has flowed.
    visits
        The number of states still to visit before an event draw; `_ENDLESS` for clock draws.
    stay
        The time spent in the last state visited.
    events, elapsed
        Running totals.
    """

    group: int = 0
    used: float = 0.0
    visits: int = _ENDLESS
    stay: float = 0.0
    events: int = 0
    elapsed: float = 0.0


@inner
def _schedule(
    t: Tables,
    c: TermArrays | None,
    s: Motion,
    q: Queue,
    slot: int,
    changed: bool,
    broken: int,
    now: float,
    fast: int,
) -> tuple[float, int]:
    """Time a member's next event. Returns its time, for the tree, and the fast list's length."""
    j = intp(q.member[slot])
    read_distance(s, q, slot, now)
    entry = t.start[j] + s.index[j]
    if changed:
        q.total[slot] = weigh(t, q.share, j, s.index[j]) if broken == NO_TERMS else 0.0
    share, total = q.share[entry], q.total[slot]
    if not (total > 1e-250 and share >= FAST * total):
        if total >= 0.0:
            log_conditional(t, c, q.share, q.order, s.index, j, broken)
            q.total[slot] = -1.0
        share, total = math.exp(q.share[entry]) if q.order[entry] == 0 else 0.0, 1.0
        if share < FAST:
            q.fast[fast] = slot
            fast += q.wait[slot] >= 0.0
            q.wait[slot], q.due[slot] = -1.0, q.share[entry] - math.log(s.speed[j])
            return np.inf, fast
    if q.wait[slot] < 0.0:
        fast -= 1
        for i in range(fast):
            q.fast[i] = q.fast[fast] if q.fast[i] == slot else q.fast[i]
    q.wait[slot] = share / (total * s.speed[j])
    q.due[slot] = now + s.distance[j] * q.wait[slot]
    return q.due[slot], fast


@inner
def _count_time(t: Tables, s: Motion, j: int, time: float) -> None:
    if s.counted:
        s.occupancy[t.start[j] + s.index[j]] += time - s.since[j]
        s.since[j] = time


@inner
def _fire(
    t: Tables, c: TermArrays | None, s: Motion, q: Queue, j: int, broken: int
) -> tuple[int, int]:
    """Move `j` on, and list the members to time again. Returns their number, and `broken`."""
    current = s.index[j]
    k = successor(t, j, current)
    if c is not None and broken != NO_TERMS:
        broken += table_log(t, j, current, k)[1] - table_log(t, j, current, current)[1]
        move(t, s.index, j, k)
        return c.group.member_count[
            0
        ], broken if broken > 0 else 0  # The list still holds everyone.
    move(t, s.index, j, k)
    q.stale[0], stale = q.slot[j], 1
    for i in range(t.near_start[j], t.near_start[j + 1]):
        slot = q.stale[stale] = q.slot[t.near[i]]
        stale += slot >= 0
    return stale, broken


@inner
def _enter(s: Motion, q: Queue, order: np.ndarray, first: int, count: int, p: Progress) -> int:
    """Give a group's members their slots, and return the number of the tree's leaves."""
    for slot in range(count):
        j = q.member[slot] = order[first + slot]
        q.slot[j], q.stale[slot], q.wait[slot] = slot, slot, 0.0
        if s.counted and p.visits == _ENDLESS:
            s.since[j] = p.elapsed
    return clear(q.tree, count)


@inner
def _flow(
    t: Tables,
    c: TermArrays | None,
    s: Motion,
    q: Queue,
    order: np.ndarray,
    first: int,
    count: int,
    broken: int,
    span: float,
    p: Progress,
) -> Progress:
    """Flow one group until its time is up, an event draw is reached, or it is time to pause.

    An event draw stops just before the event that ends its state, at a distance of 0.
    """
    leaves, stale, least = _enter(s, q, order, first, count, p), count, intp(0)
    horizon, pause = span - p.used, _PAUSE if broken == NO_TERMS else _TERMS_PAUSE
    fast, mover, events, visits = intp(0), intp(-1), 0, p.visits
    now, stay, done = 0.0, 0.0, False
    while True:
        for i in range(stale):
            slot = intp(q.stale[i])
            due, fast = _schedule(t, c, s, q, slot, slot != mover, broken, now, fast)
            key = key_of(leaves, slot, due)
            if i == 0:  # As a rule the last mover, whose old time is still on top.
                least = replay(q.tree, leaves, slot, key)
            else:
                least = post(q.tree, leaves, slot, key, least)
        if (events >= pause or now > _LATE) and (fast == 0 or events >= 8 * pause):
            break
        mover = earliest(q.tree, leaves, least)
        if mover >= 0 and q.due[mover] < horizon:
            stay = q.due[mover] - now
        else:
            mover, stay = intp(-1), horizon - now
        if fast:
            mover, stay = race(t, s, q, fast, mover, stay)
        if stay > 0.0:
            now += stay
            visits -= visits > 0
        if mover < 0:
            done = True
            break
        j = intp(q.member[mover])
        q.wait[mover], s.distance[j] = -1.0 if q.wait[mover] < 0.0 else 0.0, 1.0 if visits else 0.0
        if visits == 0:
            break
        _count_time(t, s, j, p.elapsed + now)
        stale, broken = _fire(t, c, s, q, j, broken)
        events += 1
    for slot in range(count):
        read_distance(s, q, slot, now)
        _count_time(t, s, intp(q.member[slot]), p.elapsed + now)
        q.slot[q.member[slot]] = -1
    used = 0.0 if done else p.used + now
    return Progress(p.group + done, used, visits, stay, p.events + events, p.elapsed + now)


@kernel
def run_groups(
    tables: Tables,
    terms: TermArrays | None,
    state: Motion,
    queue: Queue,
    order: np.ndarray,
    bounds: np.ndarray,
    span: float,
    p: Progress,
) -> tuple[int, float, int, float, int, float]:
    """Flow the groups `order[bounds[i]:bounds[i + 1]]` for `span` each, from `p` to a pause.

    Without `terms` it sees the tables alone, and compiles in half the time. It gives a plain tuple,
    since Numba 0.60 crashes if Ctrl-C arrives while it builds a named one.
    """
    t, c, s, q, group = raw(tables), raw(terms), raw(state), raw(queue), p.group - 1
    while group < p.group < len(bounds) - 1 and p.visits != 0:
        group = p.group
        first, count, broken = bounds[group], bounds[group + 1] - bounds[group], intp(NO_TERMS)
        if terms is not None and open_group(c, t.size, raw(order), first, count):
            broken = 0
        if terms is None or count > 1 or p.visits > 0:
            p = _flow(t, c, s, q, raw(order), first, count, broken, span, p)
        else:
            j = intp(order[first])
            log_conditional(t, c, q.share, q.order, s.index, j, broken)
            for k in range(t.start[j], t.start[j + 1]):
                q.share[k] = math.exp(q.share[k]) if q.order[k] == 0 else 0.0
            k, events = rotate(q.share, intp(t.start[j]), intp(t.size[j]), s, j, span)
            move(t, s.index, j, k)
            p = Progress(group + 1, 0.0, p.visits, span, p.events + events, p.elapsed + span)
        if terms is not None:
            close_group(c, s.index)
    return p.group, p.used, p.visits, p.stay, p.events, p.elapsed
