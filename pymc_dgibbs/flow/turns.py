"""The flow of a coordinate whose conditional stands still: a turn of its CDF, with no queue."""

import numpy as np

from pymc_dgibbs.flow.arrays import State
from pymc_dgibbs.flow.jit import inner, kernel


@inner
def turn(
    weight: np.ndarray, start: int, size: int, s: State, j: int, span: float
) -> tuple[int, int]:
    """Flow for the time `span`, and return the new index and the number of events."""
    total, possible = 0.0, 0
    for i in range(start, start + size):
        total += weight[np.uintp(i)]
        possible += weight[np.uintp(i)] > 0.0
    k = s.index[j]
    if possible == 0:
        return k, 0
    laps = int(s.speed[j] * span)
    way = (s.speed[j] * span - laps) * total
    events, pace = laps * possible, 1.0 / (s.speed[j] * total)
    counted = len(s.occupancy) > 0
    for i in range(start, start + size if counted else start):
        s.occupancy[i] += laps * weight[i] * pace
    left = s.distance[j] * weight[np.uintp(start + k)]
    while way >= left:
        if counted:
            s.occupancy[start + k] += left * pace
        way -= left
        k = k + 1 if k + 1 < size else 0
        left = weight[np.uintp(start + k)]
        events += left > 0.0
    if counted:
        s.occupancy[start + k] += way * pace
    s.distance[j] = (left - way) / weight[np.uintp(start + k)]
    return k, events


@kernel
def turn_all(
    weight: np.ndarray, start: np.ndarray, size: np.ndarray, s: State, lone: np.ndarray, span: float
) -> int:
    """Flow the coordinates that have no neighbour, and count their events."""
    events = 0
    for i in range(len(lone)):
        j = lone[i]
        s.index[j], count = turn(weight, np.intp(start[j]), np.intp(size[j]), s, j, span)
        events += count
    return events
