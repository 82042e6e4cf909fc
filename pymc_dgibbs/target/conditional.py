"""One coordinate's conditional, from its tables and from the terms that are evaluated on demand."""

import math
from functools import partial

import numpy as np

from pymc_dgibbs.kernels.jit import inner, intp
from pymc_dgibbs.target.tables.factors import Tables
from pymc_dgibbs.target.terms.arrays import TermArrays
from pymc_dgibbs.target.terms.sums import terms_log

#: The count of violations for a candidate that is impossible whatever the others' values.
EXCLUDED = 1 << 24

#: Stands for the count of violated factors where no term is evaluated, and so none is needed.
NO_TERMS = -1


@inner
def weigh(t: Tables, share: np.ndarray, j: int, current: int) -> float:
    """Multiply the tables' weights into `share` and return their sum, which can underflow."""
    start, first, last = t.start[j], t.edge_start[j], t.edge_start[j + 1]
    if t.size[j] == 2:
        low, high = t.weight[start], t.weight[start + 1]
        for edge in range(first, last):
            stride = t.edge_stride[edge]
            base = t.position[t.edge_factor[edge]] - current * stride
            low *= t.weight[base]
            high *= t.weight[base + stride]
        share[start], share[start + 1] = low, high
        return low + high
    total = 0.0
    for k in range(t.size[j]):
        weight = t.weight[start + k]
        for edge in range(first, last):
            weight *= t.weight[
                t.position[t.edge_factor[edge]] + (k - current) * t.edge_stride[edge]
            ]
        share[start + k] = weight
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
    t: Tables,
    c: TermArrays | None,
    share: np.ndarray,
    order: np.ndarray,
    index: np.ndarray,
    j: int,
    broken: int,
) -> None:
    """Write the conditional in logarithms: `share` and `order`.

    A candidate's probability is exp(share) times an infinitesimal to the power `order`. This is
    the exact limit of a large penalty on each violated factor, with no constant to choose.

    `broken` counts the factors that the present state violates, or is `NO_TERMS` if there is
    no term to evaluate. No term is evaluated in a state that the tables rule out.
    """
    start, current = t.start[j], index[j]
    fewest, top, elsewhere = 4 * EXCLUDED, -np.inf, 0
    if c is not None and broken > 0:
        elsewhere = broken - table_log(t, j, current, current)[1]
    for k in range(intp(t.size[j])):
        log, violations = table_log(t, j, current, k)
        if c is not None and broken != NO_TERMS and elsewhere + violations == 0:
            index[j] = k
            rest = terms_log(c, t.size, index)
            index[j] = current
            if rest > -np.inf:
                log += rest
            else:
                violations += 1
                if rest != rest and broken == 0 and abs(k - current) <= c.reach[j]:
                    c.undefined[0] = j
        share[start + k], order[start + k] = log, violations
        if violations < fewest or (violations == fewest and log > top):
            fewest, top = violations, log
    total = 0.0
    for k in range(start, start + t.size[j]):
        order[k] -= fewest
        share[k] -= top
        total += math.exp(share[k]) if order[k] == 0 else 0.0
    total = math.log(total)
    for k in range(start, start + t.size[j]):
        share[k] -= total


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
