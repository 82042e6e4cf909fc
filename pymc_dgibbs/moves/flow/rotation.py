"""The flow of a coordinate whose conditional stands still: a turn of its CDF, with no queue."""

import numpy as np

from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.moves.flow.queue import Motion


@inner
def rotate(
    weight: np.ndarray, start: int, size: int, s: Motion, j: int, span: float
) -> tuple[int, int]:
    """Flow for the time `span`, and return the new index and the number of events."""
    total, possible = 0.0, 0
    for i in range(start, start + size):
        total += weight[i]
        possible += weight[i] > 0.0
    k = s.index[j]
    if possible == 0:
        return k, 0
    laps = int(s.speed[j] * span)
    way = (s.speed[j] * span - laps) * total
    events, pace = laps * possible, 1.0 / (s.speed[j] * total)
    for i in range(start, start + size if s.counted else start):
        s.occupancy[i] += laps * weight[i] * pace
    left = s.distance[j] * weight[start + k]
    while way >= left:
        if s.counted:
            s.occupancy[start + k] += left * pace
        way -= left
        k = k + 1 if k + 1 < size else 0
        left = weight[start + k]
        events += left > 0.0
    if s.counted:
        s.occupancy[start + k] += way * pace
    s.distance[j] = (left - way) / weight[start + k]
    return k, events


@kernel
def rotate_all(
    weight: np.ndarray, start: np.ndarray, state: Motion, lone: np.ndarray, span: float
) -> int:
    """Flow the coordinates that have no neighbour, and count their events."""
    s, starts, events = raw(state), raw(start), 0
    for i in range(len(lone)):
        j = intp(lone[i])
        first = intp(starts[j])
        s.index[j], count = rotate(raw(weight), first, starts[j + 1] - first, s, j, span)
        events += count
    return events
