"""Find an order of elimination by greedy min-fill, in time that is linear in its result.

Eliminating a coordinate makes a *bucket*: a table over it and its remaining neighbours, its
*scope*, which then become neighbours of each other.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.kernels.tournament import NEVER, clear, earliest, key_of, post
from pymc_dgibbs.target.tables.factors import Tables

#: Added to the score of a coordinate whose bucket would be too large.
_TOO_WIDE = 1e6

_shared = partial(inner, forceinline=False)


class Order(NamedTuple):
    """Coordinates in the order of elimination; the `i`th has the scope from `starts[i]` on."""

    coordinates: np.ndarray
    starts: np.ndarray
    scopes: np.ndarray

    def restricted(self, kept: np.ndarray) -> "Order":
        """Leave out the coordinates that `kept` does not mark, also from the scopes."""
        rows = kept[self.coordinates]
        entries = kept[self.scopes] & np.repeat(rows, np.diff(self.starts))
        starts = np.append(0, np.cumsum(entries))[self.starts[np.append(rows, True)]]
        return Order(self.coordinates[rows], starts, self.scopes[entries])


class _Graph(NamedTuple):
    """The graph as elimination leaves it.

    The neighbours of `j` are a linked list from `first[j]`, and `pairs` is a hash set of all edges.
    `bits` is the logarithm of a coordinate's size, and `width` that of its bucket's.
    """

    live: np.ndarray
    bits: np.ndarray
    width: np.ndarray
    first: np.ndarray
    following: np.ndarray
    neighbour: np.ndarray
    pairs: np.ndarray
    links: np.ndarray
    tree: np.ndarray
    near: np.ndarray
    others: np.ndarray
    mask: int
    widest: float


@inner
def _slot(g: _Graph, a: int, b: int) -> tuple[int, int]:
    """Give an edge's key, and its place in the hash set, which holds 0 if there is no such edge."""
    key = (a << 32) + b if a > b else (b << 32) + a
    place = ((key * 0x2545F4914F6CDD1D) >> 24) & g.mask
    while g.pairs[place] != 0 and g.pairs[place] != key:
        place = (place + 1) & g.mask
    return key, place


@_shared
def _connect(g: _Graph, a: int, b: int) -> None:
    key, place = _slot(g, a, b)
    if g.pairs[place] == 0:
        g.pairs[place] = key
        for _ in range(2):
            link = g.links[0]
            g.neighbour[link], g.following[link], g.first[a] = b, g.first[a], link
            g.width[a] += g.bits[b]
            g.links[0], a, b = link + 1, b, a


@_shared
def _neighbours(g: _Graph, j: int, out: np.ndarray) -> int:
    """List the live neighbours, and drop the others from the list for good."""
    link, g.first[j], count = g.first[j], -1, 0
    while link >= 0:
        following = g.following[link]
        if g.live[g.neighbour[link]]:
            out[count], g.following[link], g.first[j] = g.neighbour[link], g.first[j], link
            count += 1
        link = following
    return count


@_shared
def _score(g: _Graph, j: int, leaves: int, least: int) -> int:
    """Queue a coordinate by the edges that its elimination would add, and then by its width."""
    score = _TOO_WIDE
    if g.width[j] <= g.widest:
        score = 0.0
        for a in range(_neighbours(g, j, g.others)):
            for b in range(a):
                score += 64.0 * (g.pairs[_slot(g, intp(g.others[a]), intp(g.others[b]))[1]] == 0)
    return post(g.tree, leaves, j, key_of(leaves, j, score + g.width[j]), least)


@kernel
def _eliminate(
    tables: Tables,
    graph: _Graph,
    component: np.ndarray,
    allowance: np.ndarray,
    dispensable: np.ndarray,
    out: Order,
) -> int:
    """Order the live coordinates, and count those ordered; -1 says that `graph` has no room."""
    t, g, n, room = raw(tables), raw(graph), len(graph.live), len(graph.neighbour)
    leaves, least, done, filled = clear(g.tree, n), intp(NEVER), 0, 0
    for j in range(n):
        for i in range(t.near_start[j], t.near_start[j + 1] if g.live[j] else 0):
            if t.near[i] < j and g.live[t.near[i]]:
                _connect(g, j, intp(t.near[i]))
    for j in range(n):
        least = _score(g, j, leaves, least) if g.live[j] else least
    while True:
        j = earliest(g.tree, leaves, least)
        if j < 0:
            break
        least, fits = g.tree[j], g.width[j] <= g.widest
        if not fits and len(dispensable) == 0:
            break
        for i in range(0 if fits else _neighbours(g, j, g.near)):
            other = intp(g.near[i])
            j = other if g.width[other] * dispensable[other] > g.width[j] * dispensable[j] else j
        least = post(g.tree, leaves, j, key_of(leaves, j, np.inf), least)
        allowance[component[j]] -= 2.0 ** g.width[j] if fits else 0.0
        if allowance[component[j]] < 0:
            continue
        count, g.live[j] = _neighbours(g, j, g.near), 0
        if fits and (g.links[0] + count * count > room or filled + count > len(out.scopes)):
            return -1
        for a in range(count):
            g.width[g.near[a]] -= g.bits[j]
            for b in range(a if fits else 0):
                _connect(g, intp(g.near[a]), intp(g.near[b]))
        for a in range(count):
            least = _score(g, intp(g.near[a]), leaves, least)
            if fits:
                out.scopes[filled + a] = g.near[a]
        if fits:
            done, filled = done + 1, filled + count
            out.coordinates[done - 1], out.starts[done] = j, filled
    return done


def order(
    t: Tables,
    members: np.ndarray,
    largest: float,
    component: np.ndarray,
    allowance: np.ndarray,
    dispensable: np.ndarray | None = None,
) -> Order:
    """Order the marked coordinates, with the others held fixed, as far as limits allow.

    Parameters
    ----------
    largest
        The most entries of one bucket.
    component, allowance
        Each coordinate's connected component, and the most entries for each of those.
    dispensable
        With these weights, coordinates with many neighbours are held fixed too wherever a bucket
        would be too large, and the result is a narrow subset. Without them the order stops there.
    """
    n = len(members)
    # Multiples of 2**-10 add up exactly, and a single value must not make neighbours free.
    bits = np.ceil(1024 * np.log2(np.maximum(t.size, 1.5))) / 1024
    weights = np.zeros(0) if dispensable is None else dispensable
    room = 3 * int(np.diff(t.near_start)[members].sum()) // 2 + 4096
    while True:
        slots = 1 << room.bit_length()
        graph = _Graph(
            live=members.astype(np.int8),
            bits=bits,
            width=bits.copy(),
            first=np.full(n, -1, np.int32),
            following=np.empty(room, np.int32),
            neighbour=np.empty(room, np.int32),
            pairs=np.zeros(slots, np.int64),
            links=np.zeros(1, np.int64),
            tree=np.empty(3 * n + 128, np.int64),
            near=np.empty(n, np.int32),
            others=np.empty(n, np.int32),
            mask=slots - 1,
            widest=float(np.log2(largest)) + 0.05,
        )
        out = Order(np.empty(n, np.int32), np.zeros(n + 1, np.int64), np.empty(room, np.int32))
        if (done := _eliminate(t, graph, component, allowance.copy(), weights, out)) >= 0:
            starts = out.starts[: done + 1]
            return Order(out.coordinates[:done], starts, out.scopes[: starts[-1]])
        room *= 3
