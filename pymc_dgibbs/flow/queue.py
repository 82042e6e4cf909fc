"""Which member of a block has the next event.

Most members sit in a tournament tree on absolute time. A member whose value is very unlikely
would round to "now" there, although the outcome depends on the ratio of such waiting times. It
sits in a short list, the fast list, and races in logarithms of relative time.

`q.wait[slot]` is the time that a whole distance takes for a member in the tree, 0 for one
that is in neither place, and -1 for one in the fast list. `q.due[slot]` is the time of the
event for a member in the tree, and the logarithm of a whole distance's time for a fast one.
"""

import math
from functools import partial

import numpy as np

from pymc_dgibbs.flow.arrays import Queue, State, Tables
from pymc_dgibbs.flow.jit import inner, intp

#: A member whose value has a lower conditional probability is fast.
FAST = 1e-6


@inner
def read_distance(s: State, q: Queue, slot: int, now: float) -> None:
    """Bring the distance of a member in the tree up to date."""
    if q.wait[slot] > 0.0:
        distance = (q.due[slot] - now) / q.wait[slot]
        distance = distance if distance > 0.0 else 0.0
        s.distance[q.member[slot]] = distance if distance < 1.0 else 1.0


@partial(inner, forceinline=False)
def race(t: Tables, s: State, q: Queue, fast: int, slot: int, limit: float) -> tuple[int, float]:
    """Race the fast members against `slot`, due in the time `limit`, and advance them.

    Returns the winner and the time that passes, which is 0 in an impossible state.
    """
    best, highest, rival = math.log(limit) if limit > 0.0 else -np.inf, 0, slot
    for i in range(fast):
        j = q.member[q.fast[i]]
        order, time = q.order[t.start[j] + s.index[j]], np.log(s.distance[j]) + q.due[q.fast[i]]
        if order > highest or (order == highest and time < best):
            best, highest, slot = time, order, intp(q.fast[i])
    for i in range(fast):
        j = q.member[q.fast[i]]
        if q.order[t.start[j] + s.index[j]] == highest:
            distance = s.distance[j] - math.exp(best - q.due[q.fast[i]])
            s.distance[j] = distance if distance > 0.0 else 0.0
    if slot == rival:
        return slot, limit
    return slot, math.exp(best) if highest == 0 else 0.0
