"""Flow the labels in turn, each in its conditional with the parameters integrated out.

The cells hold the natural parameters, and are kept up to date by difference. A label's addends are
taken out of them, each candidate is weighed by what its own would add to the integral, and the
label turns through those weights as a lone coordinate of the flow does.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.kernels.random import uniform
from pymc_dgibbs.moves.conjugate.addends import Entries
from pymc_dgibbs.moves.conjugate.families import SHARE, TOTAL, log_integral

#: Differences of larger logarithms than this have too few digits left.
_LARGEST = 1e9


class Linear(NamedTuple):
    """Each addend as a `constant`, plus statistics times its contributions to some cells.

    Addend `n` has the items from `start[n]` on. Item `i` adds `amounts[i]` to `cell[i]`. The rest
    has no items, as it makes the cells' `base`.
    """

    kind: np.ndarray
    start: np.ndarray
    cell: np.ndarray
    amounts: np.ndarray
    constant: np.ndarray
    base: np.ndarray


class Cells(NamedTuple):
    """The `natural` parameters, the `items` in each cell, and room for a candidate's changes."""

    natural: np.ndarray
    items: np.ndarray
    change: np.ndarray
    is_touched: np.ndarray
    touched: np.ndarray
    logs: np.ndarray
    weights: np.ndarray

    @classmethod
    def allocate(cls, count: int, candidates: int) -> "Cells":
        """Make room for so many cells, and for a label with so many candidates."""
        pairs, wholes = np.zeros((2, count, 2)), np.zeros((3, count), np.int64)
        return cls(pairs[0], wholes[0], pairs[1], *wholes[1:], *np.zeros((2, candidates)))


@kernel
def tally(linear: Linear, cells: Cells, uses: np.ndarray) -> tuple[float, float]:
    """Fill the cells. Gives the sum of the constants, and the logarithm of the integral.

    Either is NaN if the integral diverges, or if rounding would blur a label's weights.
    """
    f, c, constants, log = raw(linear), raw(cells), 0.0, 0.0
    for k in range(len(linear.kind)):
        c.natural[2 * k], c.natural[2 * k + 1], c.items[k] = f.base[2 * k], f.base[2 * k + 1], 0
    for n in range(len(uses)):
        if uses[n] > 0.0:
            constants += uses[n] * f.constant[n] if abs(f.constant[n]) < _LARGEST else np.nan
            for i in range(f.start[n], f.start[n + 1]):
                k = intp(f.cell[i])
                c.natural[2 * k] += uses[n] * f.amounts[2 * i]
                c.natural[2 * k + 1] += uses[n] * f.amounts[2 * i + 1]
                c.items[k] += intp(uses[n])
    for k in range(len(linear.kind)):
        part = log_integral(intp(f.kind[k]), c.natural[2 * k], c.natural[2 * k + 1])
        log += part if abs(part) < _LARGEST else np.nan
    return constants, log


@inner
def _without(kind: int, a: float, b: float) -> float:
    """Give a cell's part without a label. If its prior is the label's, any constant will do."""
    part = log_integral(kind, a, b)
    return part if part == part else 0.0


@inner
def _entry(e: Entries, j: int, edge: int, k: int) -> int:
    """Find candidate `k` of a label that is taken out, in a factor or else in its own table."""
    t = e.tables
    if edge == t.edge_start[j + 1]:
        return intp(t.start[j]) + k
    return intp(t.position[t.edge_factor[edge]]) + k * t.edge_stride[edge]


@inner
def _put(e: Entries, f: Linear, c: Cells, j: int, k: int, sign: int) -> None:
    """Put a label in at a candidate, or take it out. An empty cell is its base again, exactly."""
    t = e.tables
    for edge in range(t.edge_start[j], t.edge_start[j + 1] + 1):
        entry = _entry(e, j, edge, k)
        if edge < t.edge_start[j + 1]:
            entry -= k * t.edge_stride[edge] * (sign < 0)
            t.position[t.edge_factor[edge]] += sign * k * t.edge_stride[edge]
        for at in range(e.start[entry], e.start[entry + 1]):
            for i in range(f.start[e.addend[at]], f.start[e.addend[at] + 1]):
                cell = intp(f.cell[i])
                c.items[cell] += sign
                for side in range(2):
                    total = c.natural[2 * cell + side] + sign * f.amounts[2 * i + side]
                    c.natural[2 * cell + side] = total if c.items[cell] else f.base[2 * cell + side]


@partial(inner, forceinline=False)
def _weigh(e: Entries, f: Linear, c: Cells, j: int, k: int) -> None:
    """Write a candidate's weight as a factor and a logarithm. A count of 1 needs no logarithm."""
    log, above, below, touched = 0.0, 1.0, 1.0, 0
    for edge in range(e.tables.edge_start[j], e.tables.edge_start[j + 1] + 1):
        entry = _entry(e, j, edge, k)
        for at in range(e.start[entry], e.start[entry + 1]):
            n = intp(e.addend[at])
            log += f.constant[n]
            for i in range(f.start[n], f.start[n + 1]):
                cell = intp(f.cell[i])
                if not c.is_touched[cell]:
                    c.is_touched[cell], c.touched[touched], touched = 1, cell, touched + 1
                    c.change[2 * cell] = c.change[2 * cell + 1] = 0.0
                c.change[2 * cell] += f.amounts[2 * i]
                c.change[2 * cell + 1] += f.amounts[2 * i + 1]
    for n in range(touched):
        cell = c.touched[n]
        kind, a, more = intp(f.kind[cell]), c.natural[2 * cell], c.change[2 * cell]
        c.is_touched[cell] = 0
        if kind <= TOTAL and more == 1.0 and a > 1e-30:
            above, below = (above * a, below) if kind == SHARE else (above, below * a)
            if not (1e-40 < above < 1e40 and 1e-40 < below < 1e40):
                log, above, below = log + math.log(above / below), 1.0, 1.0
        else:
            b = c.natural[2 * cell + 1]
            log += log_integral(kind, a + more, b + c.change[2 * cell + 1])
            log -= _without(kind, a, b)
    c.logs[k], c.weights[k] = log if log < np.inf else -np.inf, above / below


@inner
def turned(sums: np.ndarray, size: int, k: int, seed: np.ndarray) -> int:
    """Turn a uniform place in candidate `k`'s arc by 0.3 to 0.7 of a lap, given running `sums`."""
    first, total, found = sums[k - 1] if k else 0.0, sums[size - 1], 0
    place = first + (sums[k] - first) * uniform(seed) + total * (0.3 + 0.4 * uniform(seed))
    place -= total * (place >= total)
    for n in range(size - 1):
        found += sums[n] <= place
    return found if 0.0 < total < np.inf else k


@inner
def _accumulate(c: Cells, size: int) -> float:
    """Turn the weights into running sums, and give the logarithm of their unit."""
    peak, total = -np.inf, 0.0
    for k in range(size):
        peak = max(peak, c.logs[k])
    for k in range(size):
        total = c.weights[k] = total + c.weights[k] * math.exp(c.logs[k] - peak)
    return peak


@kernel
def sweep(
    entries: Entries,
    linear: Linear,
    cells: Cells,
    labels: np.ndarray,
    index: np.ndarray,
    times: int,
    state: np.ndarray,
) -> None:
    """Make so many sweeps, each forward or backward at random, so that they are reversible."""
    e, f, c, seed = raw(entries), raw(linear), raw(cells), raw(state)
    for _ in range(times):
        is_forward = uniform(seed) < 0.5
        for n in range(len(labels)):
            j = intp(labels[n if is_forward else len(labels) - 1 - n])
            size = intp(e.tables.size[j])
            _put(e, f, c, j, index[j], intp(-1))
            for k in range(size):
                _weigh(e, f, c, j, k)
            _accumulate(c, size)
            index[j] = turned(c.weights, size, index[j], seed)
            _put(e, f, c, j, index[j], intp(1))


@kernel
def sum_out(
    entries: Entries,
    linear: Linear,
    cells: Cells,
    labels: np.ndarray,
    index: np.ndarray,
    state: np.ndarray,
) -> float:
    """Sum out, and draw afresh, labels that share no cell and no factor."""
    e, f, c, log = raw(entries), raw(linear), raw(cells), linear.constant[-1]
    for k in range(len(linear.kind)):
        a, b = c.natural[2 * k], c.natural[2 * k + 1] = f.base[2 * k], f.base[2 * k + 1]
        log += _without(intp(f.kind[k]), a, b)
    for j in labels:
        size, found = intp(e.tables.size[j]), 0
        for k in range(size):
            _weigh(e, f, c, j, k)
        unit = _accumulate(c, size)
        log += unit + math.log(c.weights[size - 1])
        level = uniform(raw(state)) * c.weights[size - 1]
        for k in range(size - 1):
            found += c.weights[k] <= level
        index[j] = found
    return log


@kernel
def allocate(
    entries: Entries,
    linear: Linear,
    cells: Cells,
    labels: np.ndarray,
    index: np.ndarray,
    values: np.ndarray,
    wanted: np.ndarray,
    state: np.ndarray,
) -> float:
    """Make a Gibbs scan among some `values`, and give the log probability of its outcome.

    Unless `wanted` is empty, that is the outcome. Each label must have one of the values.
    """
    e, f, c, log, count = raw(entries), raw(linear), raw(cells), 0.0, len(values)
    for j in labels:
        _put(e, f, c, j, index[j], intp(-1))
        for n in range(count):  # They ascend, so no weight is overwritten before it is read.
            _weigh(e, f, c, j, values[n])
            c.logs[n], c.weights[n] = c.logs[values[n]], c.weights[values[n]]
        _accumulate(c, count)
        level, found = uniform(raw(state)) * c.weights[count - 1], 0
        for n in range(count - 1):
            found += values[n] < wanted[j] if len(wanted) else c.weights[n] <= level
        share = c.weights[found] - (c.weights[found - 1] if found else 0.0)
        log += math.log(share / c.weights[count - 1])
        index[j] = values[found]
        _put(e, f, c, j, index[j], intp(1))
    return log
