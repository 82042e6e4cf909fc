"""A short cut for clock draws of bits that interact in pairs, as on most lattices.

Each bit keeps the odds of its other value, which a neighbour's flip multiplies by a constant, so
an event reads no table. The path is that of `events`. The short cut applies only while no
value can be unlikely enough to need the fast list.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.kernels.tournament import NEVER, clear, earliest, key_of, post, replay
from pymc_dgibbs.moves.flow.queue import FAST, Motion, Queue
from pymc_dgibbs.target.tables.factors import Tables


class Spins(NamedTuple):
    """The tables in the form of an Ising model.

    Attributes
    ----------
    neighbour
        The other bit of each edge.
    gain
        What the neighbour's flip does to the odds: entry `2 * edge` if the two are then equal,
        and the next entry if they differ.
    field
        The squared odds of a bit without its couplings, at `2 * j` for value 0 and next for 1.
    """

    edge_start: np.ndarray
    neighbour: np.ndarray
    gain: np.ndarray
    field: np.ndarray

    @classmethod
    def of(cls, t: Tables) -> "Spins | None":
        """Lay the arrays out, or give None unless every factor is over two bits."""
        owner = np.repeat(np.arange(len(t.size)), np.diff(t.edge_start))
        if not len(owner) or len(owner) != 2 * len(t.position) or (t.size[owner] != 2).any():
            return None
        neighbour = (np.bincount(t.edge_factor, owner)[t.edge_factor] - owner).astype(np.int32)
        return cls(t.edge_start, neighbour, np.zeros(2 * len(owner)), np.zeros(2 * len(t.size)))


@kernel
def read_tables(tables: Tables, spins: Spins, bits: np.ndarray) -> bool:
    """Fill in the gains and fields, and tell whether the short cut applies."""
    t, g, factors = raw(tables), raw(spins), tables.start[-1]
    for i in range(len(bits)):
        j = bits[i]
        field, swing = (t.weight[t.start[j] + 1] / t.weight[t.start[j]]) ** 2, 1.0
        for edge in range(t.edge_start[j], t.edge_start[j + 1]):
            first, own = factors + 4 * t.edge_factor[edge], t.edge_stride[edge]
            beside_0 = t.weight[first + own] / t.weight[first]
            beside_1 = t.weight[first + 3] / t.weight[first + 3 - own]
            gain = beside_1 / beside_0
            g.gain[2 * edge], g.gain[2 * edge + 1] = 1 / gain, gain
            field *= beside_0 * beside_1
            swing *= gain if gain > 1 else 1 / gain
        g.field[2 * j], g.field[2 * j + 1] = field, 1 / field
        if not (field * swing < FAST**-2 and swing / field < FAST**-2):
            return False
    return True


@inner
def _flow(g: Spins, s: Motion, q: Queue, start: np.ndarray, count: int, span: float) -> int:
    """Flow the group in `q.member`, with the odds in `q.total`, and count its events."""
    leaves, least, odds, events = clear(q.tree, count), intp(NEVER), q.total, 0
    for slot in range(count):
        j = q.member[slot]
        square = g.field[2 * j + s.index[j]]
        for edge in range(g.edge_start[j], g.edge_start[j + 1]):
            square *= g.gain[2 * edge + (s.index[j] ^ s.index[g.neighbour[edge]])]
        odds[slot], q.wait[slot] = math.sqrt(square), 0.0
        q.due[slot] = s.distance[j] / (s.speed[j] * (1 + odds[slot]))
        least = post(q.tree, leaves, slot, key_of(leaves, slot, q.due[slot]), least)
    while True:
        slot = earliest(q.tree, leaves, least)
        now, j = q.due[slot], q.member[slot]
        if now >= span:
            return events
        if s.counted:  # `q.wait` holds the time of each member's last event.
            s.occupancy[start[j] + s.index[j]] += now - q.wait[slot]
            q.wait[slot] = now
        value = s.index[j] = 1 - s.index[j]
        due = q.due[slot] = now + odds[slot] / (s.speed[j] * (1 + odds[slot]))
        odds[slot] = 1 / odds[slot]
        least = replay(q.tree, leaves, slot, key_of(leaves, slot, due))
        for edge in range(g.edge_start[j], g.edge_start[j + 1]):
            slot = intp(q.slot[g.neighbour[edge]])
            if slot >= 0:
                old = odds[slot]
                new = odds[slot] = old * g.gain[2 * edge + (value ^ s.index[g.neighbour[edge]])]
                due = q.due[slot] = now + (q.due[slot] - now) * ((1 + old) / (1 + new))
                least = post(q.tree, leaves, slot, key_of(leaves, slot, due), least)
        events += 1


@kernel
def run_spins(
    spins: Spins,
    state: Motion,
    queue: Queue,
    start: np.ndarray,
    order: np.ndarray,
    bounds: np.ndarray,
    span: float,
) -> int:
    """Flow each group for `span`, and count the events. The factors' positions fall behind."""
    s, q, events = raw(state), raw(queue), 0
    for group in range(len(bounds) - 1):
        count = bounds[group + 1] - bounds[group]
        for slot in range(count):
            j = q.member[slot] = order[bounds[group] + slot]
            q.slot[j] = slot
        events += _flow(raw(spins), s, q, raw(start), count, span)
        for slot in range(count):
            j = q.member[slot]
            distance = (q.due[slot] - span) * s.speed[j] * (1 + q.total[slot])
            distance = distance if distance > 0.0 else 0.0
            s.distance[j], q.slot[j] = distance if distance < 1.0 else 1.0, -1
            if s.counted:
                s.occupancy[start[j] + s.index[j]] += span - q.wait[slot]
    return events
