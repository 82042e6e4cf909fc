"""Pass messages through buckets as logarithms, so that no constant and no small sum is lost."""

import math

import numpy as np

from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.moves.block.buckets import Buckets, place
from pymc_dgibbs.moves.block.elimination import add_logs
from pymc_dgibbs.target.tables.factors import Tables


@kernel
def gather(tables: Tables, buckets: Buckets, maximises: bool) -> None:
    """Fill the rows with weights, and the messages with logarithms less their buckets' shifts."""
    add_logs(raw(tables), raw(buckets), len(buckets.coordinate), False, maximises)


@kernel
def decode(tables: Tables, buckets: Buckets, uniforms: np.ndarray, index: np.ndarray) -> None:
    """Draw each coordinate given its scope, or without `uniforms` take its best value."""
    t, b, end = raw(tables), raw(buckets), len(buckets.rows)
    for bucket in range(len(buckets.coordinate) - 1, -1, -1):
        j, first, s, best, total = b.coordinate[bucket], b.message_start[bucket], 0, 0, 0.0
        end -= t.size[j] * (b.message_start[bucket + 1] - first)
        for i in range(b.scope_start[bucket], b.scope_start[bucket + 1]):
            s += index[b.scope[i]] * b.scope_stride[i]
        row, level = end + s * t.size[j], 0.0
        for k in range(t.size[j] if len(uniforms) else 0):
            level += uniforms[bucket] * b.rows[row + k]
        for k in range(t.size[j]):
            if len(uniforms) == 0:
                best = k if b.rows[row + k] > b.rows[row + best] else best
            elif total <= level and b.rows[row + k] > 0.0:
                best, total = k, total + b.rows[row + k]
        index[j] = best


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
            outside -= b.shifts[bucket]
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
