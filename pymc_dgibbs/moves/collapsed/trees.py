"""Sum over chains and trees of wide coordinates by products of matrices and vectors.

A block's elimination keeps a row for every state of a bucket. Here only vectors are kept, so that
a table which many links share is all that is read.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pymc_dgibbs.kernels.elementary import add
from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.moves.block.buckets import Buckets
from pymc_dgibbs.target.tables.factors import Tables

#: Underflow loses less than 1e-300 of a message, which is nothing while its slope is below this.
_STEEPEST = 1e200

#: The fewest entries of a bucket on average, and the most messages that one may take.
_FEWEST_ENTRIES, _MOST_MESSAGES = 48, 8

_shared = partial(inner, forceinline=False)
_Places = tuple[int, int, int]


class Trees(NamedTuple):
    """Room for the vectors. It is empty if the buckets are not those of wide trees.

    Attributes
    ----------
    own, back
        By bucket, its coordinate's table times the messages that it takes; the slope in one such.
    slopes
        Of the logarithm of the sum, in each message as it was before it was scaled.
    tops
        By bucket, what its message was divided by.
    """

    own: np.ndarray
    back: np.ndarray
    slopes: np.ndarray
    tops: np.ndarray


def trees_of(t: Tables, b: Buckets) -> Trees:
    """Make room, if no bucket has more than one neighbour left, and they are wide enough."""
    count, width = len(b.coordinate), int(t.size[b.coordinate].max())
    is_forest = np.diff(b.scope_start).max() <= 1
    is_sparse = (b.input_start[1:] - b.first_message).max() <= _MOST_MESSAGES
    if not (is_forest and is_sparse and len(b.rows) >= count * max(_FEWEST_ENTRIES, width)):
        return Trees(*np.zeros((4, 0)))
    return Trees(np.zeros(count * width), np.zeros(width), b.messages.copy(), np.zeros(count))


@_shared
def _across(m: np.ndarray, rows: int, columns: int, at: _Places, x: Any, out: Any) -> None:
    """Multiply a matrix by a column. `at` has the places of both, and of the result."""
    for r in range(rows):
        total, row = 0.0, at[0] + r * columns
        for c in range(columns):
            total = add(total, m[row + c] * x[at[1] + c])
        out[at[2] + r] = total


@_shared
def _down(m: np.ndarray, rows: int, columns: int, at: _Places, x: Any, out: Any) -> None:
    """Multiply a row by a matrix."""
    for c in range(columns):
        out[at[2] + c] = 0.0
    for r in range(rows):
        by, row = x[at[1] + r], at[0] + r * columns
        for c in range(columns if by != 0.0 else 0):
            out[at[2] + c] += by * m[row + c]


@_shared
def _outer(m: np.ndarray, rows: int, columns: int, at: _Places, x: Any, y: Any) -> None:
    """Add a column times a row to a matrix."""
    for r in range(rows):
        by, row = x[at[1] + r], at[0] + r * columns
        for c in range(columns if by != 0.0 else 0):
            m[row + c] += by * y[at[2] + c]


@inner
def _shape(t: Tables, b: Buckets, bucket: int) -> tuple[int, int, int, int]:
    """Give a bucket's own table and its size, and its message and the size of that."""
    j, first = b.coordinate[bucket], intp(b.message_start[bucket])
    return intp(t.start[j]), intp(t.size[j]), first, intp(b.message_start[bucket + 1]) - first


@kernel
def pass_messages(
    tables: Tables, buckets: Buckets, trees: Trees, copies: np.ndarray, slopes: np.ndarray
) -> bool:
    """Write the `shifts`, and add the slope in each weight. False says that it may be inexact."""
    t, b, r, g, width = raw(tables), raw(buckets), raw(trees), raw(slopes), len(trees.back)
    for bucket in range(len(copies)):
        (start, size, first, states), own = _shape(t, b, bucket), bucket * width
        link, top = b.input_start[bucket], 0.0
        for k in range(size):
            r.own[own + k] = t.weight[start + k]
        for i in range(b.first_message[bucket], b.input_start[bucket + 1]):
            message = intp(b.base[i])
            for k in range(size):
                r.own[own + k] *= b.messages[message + k]
        if link == b.first_message[bucket]:
            b.messages[first] = 0.0
            for k in range(size):
                b.messages[first] += r.own[own + k]
        elif b.stride[link] == 1:
            _across(t.weight, states, size, (intp(b.base[link]), own, first), r.own, b.messages)
        else:
            _down(t.weight, size, states, (intp(b.base[link]), own, first), r.own, b.messages)
        for s in range(first, first + states):
            top = b.messages[s] if b.messages[s] > top else top
        if not top * _STEEPEST > 1.0:
            return False
        r.tops[bucket], b.shifts[bucket], inverse = top, np.log(top), 1 / top
        for s in range(first, first + states):
            b.messages[s] *= inverse
    for bucket in range(len(copies) - 1, -1, -1):
        (start, size, first, states), own = _shape(t, b, bucket), bucket * width
        link, inverse, zero = b.input_start[bucket], 1 / r.tops[bucket], intp(0)
        if link == b.first_message[bucket]:
            r.slopes[first] = copies[bucket]
        for s in range(first, first + states):
            r.slopes[s] *= inverse
            if not r.slopes[s] < _STEEPEST:
                return False
        if link == b.first_message[bucket]:
            for k in range(size):
                r.back[k] = r.slopes[first]
        elif b.stride[link] == 1:
            _down(t.weight, states, size, (intp(b.base[link]), first, zero), r.slopes, r.back)
            _outer(g, states, size, (intp(b.base[link]), first, own), r.slopes, r.own)
        else:
            _across(t.weight, size, states, (intp(b.base[link]), first, zero), r.slopes, r.back)
            _outer(g, size, states, (intp(b.base[link]), own, first), r.own, r.slopes)
        end = b.input_start[bucket + 1]
        for i in range(b.first_message[bucket], end):
            to = intp(b.base[i])
            for k in range(size):
                r.slopes[to + k] = r.back[k] * t.weight[start + k]
            for later in range(i + 1, end):
                for k in range(size):
                    r.slopes[to + k] *= b.messages[b.base[later] + k]
            for k in range(size):
                r.back[k] *= b.messages[to + k]
        for k in range(size):
            g[start + k] += r.back[k]
    return True


@inner
def fill_row(
    t: Tables, b: Buckets, own: np.ndarray, at: int, bucket: int, state: int, row: int
) -> None:
    """Write the running sums of one state of a bucket, whose own weights begin `at`."""
    link, size, total = b.input_start[bucket], intp(t.size[b.coordinate[bucket]]), 0.0
    for k in range(size):
        weight = own[at + k]
        if link < b.first_message[bucket]:
            entry = b.base[link] + b.offsets[b.offset_start[link] + state] + k * b.stride[link]
            weight *= t.weight[entry]
        total = b.rows[row + k] = total + weight
