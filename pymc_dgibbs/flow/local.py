"""One coordinate's conditional, from its tables and from the terms that are called."""

import math
from functools import partial

import numpy as np

from pymc_dgibbs.flow.arrays import UNDEFINED, Calls, Queue, Tables
from pymc_dgibbs.flow.jit import inner, intp
from pymc_dgibbs.flow.sums import called_log

#: The count of violations for a candidate that is impossible whatever the others' values.
EXCLUDED = 1 << 24


@inner
def weigh(t: Tables, q: Queue, j: int, current: int) -> float:
    """Multiply the tables' weights into `q.share` and return their sum, which can underflow."""
    start, first, last = t.start[j], t.edge_start[j], t.edge_start[j + 1]
    if t.size[j] == 2:
        low, high = t.weight[start], t.weight[start + 1]
        for edge in range(first, last):
            stride = t.edge_stride[edge]
            base = t.position[t.edge_factor[edge]] - current * stride
            low *= t.weight[base]
            high *= t.weight[base + stride]
        q.share[start], q.share[start + 1] = low, high
        return low + high
    total = 0.0
    for k in range(t.size[j]):
        weight = t.weight[start + k]
        for edge in range(first, last):
            weight *= t.weight[
                t.position[t.edge_factor[edge]] + (k - current) * t.edge_stride[edge]
            ]
        q.share[start + k] = weight
        total += weight
    return total


@inner
def table_log(t: Tables, j: int, current: int, k: int) -> tuple[float, int]:
    """Sum the finite entries that candidate `k` picks, and count the impossible ones."""
    log, violations = t.log[t.start[j] + k], 0
    if not log > -np.inf:
        log, violations = 0.0, EXCLUDED
    for edge in range(t.edge_start[j], t.edge_start[j + 1]):
        value = t.log[t.position[t.edge_factor[edge]] + (k - current) * t.edge_stride[edge]]
        if value > -np.inf:
            log += value
        else:
            violations += 1
    return log, violations


@partial(inner, forceinline=False)
def log_conditional(
    t: Tables, c: Calls | None, q: Queue, index: np.ndarray, j: int, broken: int
) -> None:
    """Write the conditional in logarithms: `q.share` and `q.order`.

    A candidate's probability is exp(share) times an infinitesimal to the power `order`. This is
    the exact limit of a large penalty on each violated factor, with no constant to choose.

    `broken` counts the factors that the present state violates, and is negative if the block has
    no term to call. No term is called in a state that the tables rule out.
    """
    start, current = t.start[j], index[j]
    fewest, top, elsewhere = 4 * EXCLUDED, -np.inf, 0
    if c is not None and broken > 0:
        elsewhere = broken - table_log(t, j, current, current)[1]
    for k in range(intp(t.size[j])):
        log, violations = table_log(t, j, current, k)
        if c is not None and broken >= 0 and elsewhere + violations == 0:
            index[j] = k
            called = called_log(c, t.size, index)
            index[j] = current
            if called > -np.inf:
                log += called
            else:
                violations += 1
                if called != called and broken == 0 and abs(k - current) <= c.reach[j]:
                    c.notes[UNDEFINED] = j
        q.share[start + k], q.order[start + k] = log, violations
        if violations < fewest or (violations == fewest and log > top):
            fewest, top = violations, log
    total = 0.0
    for k in range(start, start + t.size[j]):
        q.order[k] -= fewest
        q.share[k] -= top
        total += math.exp(q.share[k]) if q.order[k] == 0 else 0.0
    total = math.log(total)
    for k in range(start, start + t.size[j]):
        q.share[k] -= total


@inner
def move(t: Tables, index: np.ndarray, j: int, k: int) -> None:
    """Give coordinate `j` the index `k`."""
    steps = k - index[j]
    index[j] = k
    for edge in range(t.edge_start[j], t.edge_start[j + 1]):
        t.position[t.edge_factor[edge]] += steps * t.edge_stride[edge]


@inner
def successor(t: Tables, j: int, current: int) -> int:
    """Find the next candidate in the cycle, passing over those that are always impossible."""
    k = current
    while True:
        k = k + 1 if k + 1 < t.size[j] else 0
        if t.log[t.start[j] + k] > -np.inf or k == current:
            return k
