"""The event loop: blocks of coordinates flow in turn while the others stand still."""

import math
from typing import NamedTuple

import numpy as np

from pymc_dgibbs.flow.arrays import MEMBERS, Calls, Queue, State, Tables
from pymc_dgibbs.flow.jit import inner, intp, kernel, raw
from pymc_dgibbs.flow.local import log_conditional, move, successor, table_log, weigh
from pymc_dgibbs.flow.queue import FAST, race, read_distance
from pymc_dgibbs.flow.sums import close_block, open_block
from pymc_dgibbs.flow.tournament import clear, earliest, key_of, post, replay
from pymc_dgibbs.flow.turns import turn

#: A block pauses after this many events, so that Python sees Ctrl-C and the clock restarts.
_PAUSE, _CALLED_PAUSE = 1 << 17, 1 << 8

#: It also pauses at this time, beyond which the clock would be too coarse.
_LATE = 64.0


class Progress(NamedTuple):
    """How far the blocks have flowed.

    Attributes
    ----------
    block, used
        The block whose turn it is, and the time that it has flowed.
    visits
        The number of states still to visit before an event draw; negative for clock draws.
    stay
        The time spent in the last state visited.
    events, elapsed
        Running totals.
    """

    block: int = 0
    used: float = 0.0
    visits: int = -1
    stay: float = 0.0
    events: int = 0
    elapsed: float = 0.0


@inner
def _schedule(
    t: Tables,
    c: Calls | None,
    s: State,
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
        q.total[slot] = weigh(t, q, j, s.index[j]) if broken < 0 else 0.0
    share, total = q.share[entry], q.total[slot]
    if not (total > 1e-250 and share >= FAST * total):
        if total >= 0.0:
            log_conditional(t, c, q, s.index, j, broken)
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
def _count_time(t: Tables, s: State, j: int, time: float) -> None:
    if s.counted:
        s.occupancy[t.start[j] + s.index[j]] += time - s.since[j]
        s.since[j] = time


@inner
def _fire(t: Tables, c: Calls | None, s: State, q: Queue, j: int, broken: int) -> tuple[int, int]:
    """Move `j` on, and list the members to time again. Returns their number, and `broken`."""
    current = s.index[j]
    k = successor(t, j, current)
    if c is not None and broken >= 0:
        broken += table_log(t, j, current, k)[1] - table_log(t, j, current, current)[1]
        move(t, s.index, j, k)
        return c.notes[MEMBERS], broken if broken > 0 else 0  # The list still holds everyone.
    move(t, s.index, j, k)
    q.stale[0], stale = q.slot[j], 1
    for i in range(t.near_start[j], t.near_start[j + 1]):
        slot = q.stale[stale] = q.slot[t.near[i]]
        stale += slot >= 0
    return stale, broken


@inner
def _enter(s: State, q: Queue, order: np.ndarray, first: int, count: int, p: Progress) -> int:
    """Give a block's members their slots, and return the number of the tree's leaves."""
    for slot in range(count):
        j = q.member[slot] = order[first + slot]
        q.slot[j], q.stale[slot], q.wait[slot] = slot, slot, 0.0
        if s.counted and p.visits < 0:
            s.since[j] = p.elapsed
    return clear(q.tree, count)


@inner
def _flow(
    t: Tables,
    c: Calls | None,
    s: State,
    q: Queue,
    order: np.ndarray,
    first: int,
    count: int,
    broken: int,
    span: float,
    p: Progress,
) -> Progress:
    """Flow one block until its time is up, an event draw is reached, or it is time to pause.

    An event draw stops just before the event that ends its state, at a distance of 0.
    """
    leaves, stale, least = _enter(s, q, order, first, count, p), count, intp(0)
    horizon, pause = span - p.used, _PAUSE if broken < 0 else _CALLED_PAUSE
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
    return Progress(p.block + done, used, visits, stay, p.events + events, p.elapsed + now)


@kernel
def run_tiles(
    tables: Tables,
    state: State,
    queue: Queue,
    order: np.ndarray,
    bounds: np.ndarray,
    span: float,
    p: Progress,
) -> Progress:
    """Flow the blocks `order[bounds[i]:bounds[i + 1]]` for `span` each, from `p` to a pause.

    This sees the tables alone, and so compiles in half the time of `run_blocks`.
    """
    t, s, q, block = raw(tables), raw(state), raw(queue), p.block - 1
    while block < p.block < len(bounds) - 1 and p.visits != 0:
        block = p.block
        first, count = bounds[block], bounds[block + 1] - bounds[block]
        p = _flow(t, None, s, q, raw(order), first, count, intp(-1), span, p)
    return p


@kernel
def run_blocks(
    tables: Tables,
    calls: Calls,
    state: State,
    queue: Queue,
    order: np.ndarray,
    bounds: np.ndarray,
    span: float,
    p: Progress,
) -> Progress:
    """Flow as `run_tiles` does, with terms to call and a short cut for blocks of one."""
    t, c, s, q, block = raw(tables), raw(calls), raw(state), raw(queue), p.block - 1
    while block < p.block < len(bounds) - 1 and p.visits != 0:
        block = p.block
        first, count = bounds[block], bounds[block + 1] - bounds[block]
        broken = open_block(c, t.size, raw(order), first, count) - 1
        if count > 1 or p.visits > 0:
            p = _flow(t, c, s, q, raw(order), first, count, broken, span, p)
        else:
            j = intp(order[first])
            log_conditional(t, c, q, s.index, j, broken)
            for k in range(t.start[j], t.start[j + 1]):
                q.share[k] = math.exp(q.share[k]) if q.order[k] == 0 else 0.0
            k, events = turn(q.share, intp(t.start[j]), intp(t.size[j]), s, j, span)
            move(t, s.index, j, k)
            p = Progress(block + 1, 0.0, p.visits, span, p.events + events, p.elapsed + span)
        close_block(c, s.index)
    return p
