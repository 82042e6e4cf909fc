"""Pass messages through buckets as logarithms, so that no constant and no small sum is lost."""

import math

import numpy as np

from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.moves.block.buckets import Buckets, place
from pymc_dgibbs.target.tables.factors import Tables

#: The log probability of a state that adds nothing to a marginal.
_NEGLIGIBLE = -30.0


@kernel
def gather(tables: Tables, buckets: Buckets, maximises: bool) -> None:
    """Fill the rows and the messages. That of a component's last bucket is its sum, or its peak."""
    t, b, row = raw(tables), raw(buckets), intp(0)
    for bucket in range(len(buckets.coordinate)):
        j, first = b.coordinate[bucket], b.message_start[bucket]
        size, start = intp(t.size[j]), intp(t.start[j])
        for s in range(b.message_start[bucket + 1] - first):
            top, total = -np.inf, 0.0
            for k in range(size):
                b.rows[row + k] = t.log[start + k]
            for i in range(b.input_start[bucket], b.input_start[bucket + 1]):
                logs = t.log if i < b.first_message[bucket] else b.messages
                at, stride = intp(place(b, i, s, 0)), intp(b.stride[i])
                for k in range(size):
                    b.rows[row + k] += logs[at + k * stride]
            for k in range(size):
                top = b.rows[row + k] if b.rows[row + k] > top else top
            for k in range(0 if maximises else size):
                gap = b.rows[row + k] - top
                total += 1.0 if gap == 0.0 else math.exp(gap) if gap > -37.0 else 0.0
            b.messages[first + s] = top + math.log(total) if total > 1.0 else top
            row += size


@kernel
def decode(tables: Tables, buckets: Buckets, uniforms: np.ndarray, index: np.ndarray) -> None:
    """Draw each coordinate given its scope, or without `uniforms` take its best value."""
    t, b, end = raw(tables), raw(buckets), len(buckets.rows)
    for bucket in range(len(buckets.coordinate) - 1, -1, -1):
        j, first, s, best, total = b.coordinate[bucket], b.message_start[bucket], 0, 0, 0.0
        end -= t.size[j] * (b.message_start[bucket + 1] - first)
        for i in range(b.scope_start[bucket], b.scope_start[bucket + 1]):
            s += index[b.scope[i]] * b.scope_stride[i]
        row = end + s * t.size[j]
        for k in range(t.size[j]):
            if len(uniforms) == 0:
                best = k if b.rows[row + k] > b.rows[row + best] else best
            elif total <= uniforms[bucket] and b.rows[row + k] > -np.inf:
                best, total = k, total + math.exp(b.rows[row + k] - b.messages[first + s])
        index[j] = best


@kernel
def believe(tables: Tables, buckets: Buckets, beliefs: np.ndarray, out: np.ndarray) -> None:
    """Add each candidate's probability to `out`. `beliefs`, by message, begins at 0."""
    t, b, held, end = raw(tables), raw(buckets), raw(beliefs), len(buckets.rows)
    for bucket in range(len(buckets.coordinate) - 1, -1, -1):
        j, first = b.coordinate[bucket], b.message_start[bucket]
        size, states = t.size[j], b.message_start[bucket + 1] - first
        end -= size * states
        for s in range(states):
            is_root = b.scope_start[bucket] == b.scope_start[bucket + 1]
            shift = (0.0 if is_root else np.log(held[first + s])) - b.messages[first + s]
            for k in range(size):
                log = shift + b.rows[end + s * size + k]
                if log > _NEGLIGIBLE:
                    probability = math.exp(log)
                    out[t.start[j] + k] += probability
                    for i in range(b.first_message[bucket], b.input_start[bucket + 1]):
                        held[place(b, i, s, k)] += probability


@inner
def _accrue(tops: np.ndarray, sums: np.ndarray, at: int, log: float) -> None:
    if log > tops[at]:
        sums[at], tops[at] = 1.0 + sums[at] * math.exp(tops[at] - log), log
    elif log > tops[at] - 40.0:
        sums[at] += math.exp(log - tops[at])


@kernel
def spread(
    tables: Tables, buckets: Buckets, wanted: int, peaks: np.ndarray, sums: np.ndarray
) -> None:
    """Give each entry's *outside*: its marginal were its own logarithm 0, over the whole sum.

    That is `peaks + log(sums)`, for the first `wanted` entries of the tables. The messages' come
    after those. An input is left out of a product by counting its zeros, and not by dividing.
    """
    t, b, tops, total = raw(tables), raw(buckets), raw(peaks), raw(sums)
    for bucket in range(len(buckets.coordinate) - 1, -1, -1):
        j, first = b.coordinate[bucket], b.message_start[bucket]
        own, message = intp(b.input_start[bucket] - 1), b.first_message[bucket]
        for s in range(b.message_start[bucket + 1] - first):
            outside = tops[wanted + first + s] + np.log(total[wanted + first + s])
            if b.scope_start[bucket] == b.scope_start[bucket + 1]:
                outside = -b.messages[first]
            for k in range(t.size[j] if outside > -np.inf else 0):
                finite, zeros = outside, 0
                for turn in range(2):
                    for i in range(own, b.input_start[bucket + 1]):
                        at = t.start[j] + k if i == own else place(b, i, s, k)
                        log = t.log[at] if i < message else b.messages[at]
                        is_zero = log == -np.inf
                        if turn == 0:
                            finite, zeros = finite + (0.0 if is_zero else log), zeros + is_zero
                        elif zeros == is_zero and (i >= message or at < wanted):
                            at += wanted if i >= message else 0
                            _accrue(tops, total, intp(at), finite - (0.0 if is_zero else log))
