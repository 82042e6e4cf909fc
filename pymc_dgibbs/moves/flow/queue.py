"""Which member of a group has the next event.

Most members sit in a tournament tree on absolute time. A member whose value is very unlikely
would round to "now" there, although the outcome depends on the ratio of such waiting times. It
sits in a short list, the fast list, and races in logarithms of relative time.

`q.wait[slot]` is the time that a whole distance takes for a member in the tree, 0 for one
that is in neither place, and -1 for one in the fast list. `q.due[slot]` is the time of the
event for a member in the tree, and the logarithm of a whole distance's time for a fast one.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.jit import inner, intp
from pymc_dgibbs.target.tables.factors import Tables

#: A member whose value has a lower conditional probability is fast.
FAST = 1e-6


class Motion(NamedTuple):
    """Where each coordinate is, and how fast it goes.

    `occupancy`, by candidate, adds up flow time if `counted`. `since` is the time up to which
    it has been counted.
    """

    index: np.ndarray  # type: ignore[assignment]
    distance: np.ndarray
    speed: np.ndarray
    occupancy: np.ndarray
    since: np.ndarray
    counted: bool


class Queue(NamedTuple):
    """Working space for one group, whose members are numbered by `slot`.

    `share` and `order`, by candidate, hold each member's conditional: weights that add up to
    `total[slot]`, or, if that is negative, log probabilities and counts of violated factors.
    """

    member: np.ndarray
    slot: np.ndarray
    stale: np.ndarray
    due: np.ndarray
    wait: np.ndarray
    total: np.ndarray
    tree: np.ndarray
    fast: np.ndarray
    share: np.ndarray
    order: np.ndarray

    @classmethod
    def allocate(cls, coordinates: int, candidates: int) -> "Queue":
        """Make room for a group of all the coordinates."""
        return cls(
            member=np.zeros(coordinates, np.int32),
            slot=np.full(coordinates, -1, np.int32),
            stale=np.zeros(coordinates + 1, np.int32),
            due=np.zeros(coordinates),
            wait=np.zeros(coordinates),
            total=np.zeros(coordinates),
            tree=np.zeros(3 * coordinates + 128, np.int64),
            fast=np.zeros(coordinates + 1, np.int32),
            share=np.zeros(candidates),
            order=np.zeros(candidates, np.int32),
        )


@inner
def read_distance(s: Motion, q: Queue, slot: int, now: float) -> None:
    """Bring the distance of a member in the tree up to date."""
    if q.wait[slot] > 0.0:
        distance = (q.due[slot] - now) / q.wait[slot]
        distance = distance if distance > 0.0 else 0.0
        s.distance[q.member[slot]] = distance if distance < 1.0 else 1.0


@partial(inner, forceinline=False)
def race(t: Tables, s: Motion, q: Queue, fast: int, slot: int, limit: float) -> tuple[int, float]:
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
