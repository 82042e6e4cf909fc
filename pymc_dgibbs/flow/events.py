"""The event loop: blocks of coordinates flow in turn while the others stand still."""

from typing import NamedTuple

import numpy as np

from pymc_dgibbs.flow.arrays import Calls, Queue, State, Tables
from pymc_dgibbs.flow.jit import inner, kernel
from pymc_dgibbs.flow.local import log_conditional, move, successor, table_log, weigh
from pymc_dgibbs.flow.queue import FAST, NEVER, drop_fast, race, read_distance, set_key
from pymc_dgibbs.flow.sums import close_block, open_block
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
    members: np.ndarray,
    slot: int,
    changed: bool,
    broken: int,
    now: float,
    fast: int,
) -> tuple[int, int]:
    """Time a member's next event. Returns its key and the fast list's length."""
    j = members[slot]
    read_distance(s, q, slot, j, now)
    entry = np.uintp(t.start[j] + s.index[j])
    if changed:
        q.total[slot] = weigh(t, q, j, s.index[j]) if broken < 0 else 0.0
    share, total = q.share[entry], q.total[slot]
    if not (total > 1e-250 and share >= FAST * total):
        if total >= 0.0:
            log_conditional(t, c, q, s.index, members, j, broken)
            q.total[slot] = -1.0
        share, total = np.exp(q.share[entry]) if q.order[entry] == 0 else 0.0, 1.0
        if share < FAST:
            if q.wait[slot] >= 0.0:
                q.fast[fast] = slot
                fast += 1
            q.wait[slot], q.due[slot] = -1.0, q.share[entry] - np.log(s.speed[j])
            return NEVER, fast
    if q.wait[slot] < 0.0:
        fast = drop_fast(q, fast, slot)
    q.wait[slot] = share / (total * s.speed[j])
    q.due[slot] = now + s.distance[j] * q.wait[slot]
    return np.float64(q.due[slot]).view(np.int64), fast


@inner
def _mark_stale(t: Tables, q: Queue, count: int, j: int, everyone: bool) -> int:
    """List the members whose timing an event of `j` changes, and count them."""
    if everyone:
        for slot in range(count):
            q.stale[slot] = slot
        return count
    q.stale[0], stale = q.slot[j], 1
    for i in range(np.uintp(t.near_start[j]), np.uintp(t.near_start[j + np.uint32(1)])):
        slot = q.slot[t.near[i]]
        q.stale[np.uintp(stale)] = slot
        stale += slot >= 0
    return stale


@inner
def _count_time(t: Tables, s: State, j: int, time: float) -> None:
    if len(s.occupancy):
        s.occupancy[t.start[j] + s.index[j]] += time - s.since[j]
        s.since[j] = time


@inner
def _flow(
    t: Tables,
    c: Calls | None,
    s: State,
    q: Queue,
    members: np.ndarray,
    broken: int,
    span: float,
    p: Progress,
) -> Progress:
    """Flow one block until its time is up, an event draw is reached, or it is time to pause.

    An event draw stops just before the event that ends its state, at a distance of 0.
    """
    leaves = _enter(s, q, members, p)
    horizon, pause = span - p.used, _PAUSE if broken < 0 else _CALLED_PAUSE
    now, fast, events, visits, stay, mover, done = 0.0, 0, 0, p.visits, 0.0, -1, False
    stale = len(members)
    while True:
        for i in range(stale):
            member = q.stale[np.uintp(i)]
            key, fast = _schedule(t, c, s, q, members, member, member != mover, broken, now, fast)
            set_key(q, leaves, member, key)
        if (events >= pause or now > _LATE) and (fast == 0 or events >= 8 * pause):
            break
        mover = q.tree[1] & (leaves - 1)
        if q.tree[1] >= NEVER or q.due[np.uintp(mover)] >= horizon:
            mover, stay = -1, horizon - now
        else:
            stay = q.due[np.uintp(mover)] - now
        if fast:
            mover, stay = race(t, s, q, members, fast, mover, stay)
        if stay > 0.0:
            now += stay
            visits -= visits > 0
        if mover < 0:
            done = True
            break
        j = members[np.uintp(mover)]
        q.wait[np.uintp(mover)] = -1.0 if q.wait[np.uintp(mover)] < 0.0 else 0.0
        s.distance[j] = 1.0 if visits else 0.0
        if visits == 0:
            break
        _count_time(t, s, j, p.elapsed + now)
        k = successor(t, j, s.index[j])
        if c is not None and broken >= 0:
            broken += table_log(t, j, s.index[j], k)[1] - table_log(t, j, s.index[j], s.index[j])[1]
            broken = broken if broken > 0 else 0
        move(t, s.index, j, k)
        events += 1
        stale = _mark_stale(t, q, len(members), j, broken >= 0)
    _leave(t, s, q, members, p, now)
    used = 0.0 if done else p.used + now
    return Progress(p.block + done, used, visits, stay, p.events + events, p.elapsed + now)


@inner
def _enter(s: State, q: Queue, members: np.ndarray, p: Progress) -> int:
    leaves = 1
    while leaves < len(members):
        leaves *= 2
    for node in range(2 * leaves):
        q.tree[node] = NEVER
    for slot in range(len(members)):
        q.slot[members[slot]], q.stale[slot], q.wait[slot] = slot, slot, 0.0
        if p.visits < 0 and len(s.occupancy):
            s.since[members[slot]] = p.elapsed
    return leaves


@inner
def _leave(t: Tables, s: State, q: Queue, members: np.ndarray, p: Progress, now: float) -> None:
    for slot in range(len(members)):
        read_distance(s, q, slot, members[slot], now)
        _count_time(t, s, members[slot], p.elapsed + now)
        q.slot[members[slot]] = -1


@inner
def _turn_one(
    t: Tables, c: Calls | None, s: State, q: Queue, members: np.ndarray, broken: int, span: float
) -> int:
    j = members[0]
    log_conditional(t, c, q, s.index, members, j, broken)
    start, size = np.intp(t.start[j]), np.intp(t.size[j])
    for k in range(start, start + size):
        q.share[k] = np.exp(q.share[k]) if q.order[k] == 0 else 0.0
    k, events = turn(q.share, start, size, s, j, span)
    move(t, s.index, j, k)
    return events


@inner
def _run(
    t: Tables,
    c: Calls | None,
    s: State,
    q: Queue,
    order: np.ndarray,
    bounds: np.ndarray,
    span: float,
    p: Progress,
) -> Progress:
    while p.block + 1 < len(bounds) and p.visits != 0:
        block, broken = p.block, -1
        members = order[bounds[block] : bounds[block + 1]]
        if c is not None and open_block(c, t.size, members):
            broken = 0
        if len(members) == 1 and p.visits < 0:
            events = p.events + _turn_one(t, c, s, q, members, broken, span)
            p = Progress(block + 1, 0.0, p.visits, span, events, p.elapsed + span)
        else:
            p = _flow(t, c, s, q, members, broken, span, p)
        if c is not None and broken == 0:
            close_block(c, s.index, members)
        if p.block == block:
            break
    return p


@kernel
def run_tables(
    t: Tables, s: State, q: Queue, order: np.ndarray, bounds: np.ndarray, span: float, p: Progress
) -> Progress:
    """Flow the blocks `order[bounds[i]:bounds[i + 1]]` for `span` each, from `p` on."""
    return _run(t, None, s, q, order, bounds, span, p)


@kernel
def run_calls(
    t: Tables,
    c: Calls,
    s: State,
    q: Queue,
    order: np.ndarray,
    bounds: np.ndarray,
    span: float,
    p: Progress,
) -> Progress:
    """Flow as `run_tables` does, in a model with terms to call."""
    return _run(t, c, s, q, order, bounds, span, p)
