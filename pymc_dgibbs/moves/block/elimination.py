"""Pass messages through a block's buckets, and go back to turn it or to take marginals."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.moves.block.buckets import Buckets, place
from pymc_dgibbs.target.tables.factors import Tables

#: Below this a message may have lost terms to underflow. No factor or message is above 1.
_TINY = 1e-200

#: A message is scaled, to a maximum of `_SCALED`, when that leaves the range from `_SMALL` to 1.
_SCALED, _SMALL = 2.0**-12, 2.0**-100

#: A weight whose logarithm is this far below its row's peak would be lost in the row's sum.
_LOST = -37.0

#: Speeds are uniform between this and 1 less this. A value depends on many positions, and if all
#: turned by nearly a half, their alternations would cancel in pairs.
_SLOWEST = 0.2

_shared = partial(inner, forceinline=False)


class Turning(NamedTuple):
    """By coordinate: the index, room for its old value, and the distance to the next value."""

    index: np.ndarray  # type: ignore[assignment]
    before: np.ndarray
    distance: np.ndarray


@inner
def _table_log(t: Tables, b: Buckets, bucket: int, s: int, k: int) -> float:
    """Sum a bucket's factors at one entry. NaN counts as impossible."""
    log = t.log[t.start[b.coordinate[bucket]] + k]
    for i in range(b.input_start[bucket], b.first_message[bucket]):
        log += t.log[place(b, i, s, k)]
    return log if log > -np.inf else -np.inf


@_shared
def _is_zero(t: Tables, b: Buckets, bucket: int, s: int) -> bool:
    """Tell whether a state of a bucket's scope is impossible, and not merely unlikely."""
    for k in range(t.size[b.coordinate[bucket]]):
        possible = _table_log(t, b, bucket, s, k) > -np.inf
        for i in range(b.first_message[bucket], b.input_start[bucket + 1]):
            possible &= b.messages[place(b, i, s, k)] > 0.0
        if possible:
            return False
    return True


@inner
def _is_link(b: Buckets, bucket: int) -> bool:
    """Tell whether a bucket has one factor and one message, as all along a chain."""
    return b.input_start[bucket] + 1 == b.first_message[bucket] == b.input_start[bucket + 1] - 1


@inner
def _fill_link(
    t: Tables, b: Buckets, bucket: int, entry: int, states: int, size: int, running: bool
) -> None:
    start, factor = intp(t.start[b.coordinate[bucket]]), intp(b.input_start[bucket])
    across, along = intp(b.stride[factor]), intp(b.stride[factor + 1])
    for s in range(states):
        one, other, total = place(b, factor, s, 0), place(b, factor + 1, s, 0), 0.0
        for k in range(size):
            weight = t.weight[start + k] * t.weight[one + k * across]
            weight *= b.messages[other + k * along]
            total += weight
            b.rows[entry + s * size + k] = total if running else weight
        b.messages[b.message_start[bucket] + s] = total


@inner
def _fill(t: Tables, b: Buckets, bucket: int, entry: int, states: int, running: bool) -> None:
    start, size = intp(t.start[b.coordinate[bucket]]), intp(t.size[b.coordinate[bucket]])
    factor, message, end = b.input_start[bucket], b.first_message[bucket], b.input_start[bucket + 1]
    if _is_link(b, bucket):
        # With constant sizes the compiler writes the loops out, which nearly halves the time.
        if states == size == 2:
            return _fill_link(t, b, bucket, entry, intp(2), intp(2), running)
        if states == size == 3:
            return _fill_link(t, b, bucket, entry, intp(3), intp(3), running)
        return _fill_link(t, b, bucket, entry, states, size, running)
    for s in range(states):
        total = 0.0
        for k in range(size):
            weight = t.weight[start + k]
            for i in range(factor, message):
                weight *= t.weight[place(b, i, s, k)]
            for i in range(message, end):
                weight *= b.messages[place(b, i, s, k)]
            total += weight
            b.rows[entry + s * size + k] = total if running else weight
        b.messages[b.message_start[bucket] + s] = total


@inner
def _multiply(t: Tables, b: Buckets, count: int, running: bool) -> bool:
    """Pass the messages as products, and tell whether none has underflowed."""
    entry = intp(0)
    for bucket in range(count):
        first, top = intp(b.message_start[bucket]), 0.0
        states = b.message_start[bucket + 1] - first
        _fill(t, b, bucket, entry, states, running)
        entry += states * t.size[b.coordinate[bucket]]
        for s in range(states):
            total = b.messages[first + s]
            if total < _TINY and not _is_zero(t, b, bucket, s):
                return False
            top = total if total > top else top
        b.shifts[bucket] = 0.0
        if b.scope_start[bucket] == b.scope_start[bucket + 1]:
            b.shifts[bucket] = np.log(top)
        elif top > 1.0 or 0.0 < top < _SMALL:
            b.shifts[bucket] = np.log(top / _SCALED)
            for s in range(first, first + states):
                b.messages[s] *= _SCALED / top
    return True


@_shared
def add_logs(t: Tables, b: Buckets, count: int, running: bool, maximises: bool) -> None:
    """Pass the messages as logarithms, which is slower and has no limit of range.

    If it `maximises`, a message is its row's peak, and only the row's peaks have any weight.
    """
    entry = 0
    for bucket in range(count):
        size, first = t.size[b.coordinate[bucket]], intp(b.message_start[bucket])
        states, highest = b.message_start[bucket + 1] - first, -1e300
        for s in range(states):
            top, total = -1e300, 0.0
            for k in range(size):
                log = _table_log(t, b, bucket, s, k)
                for i in range(b.first_message[bucket], b.input_start[bucket + 1]):
                    log += b.messages[place(b, i, s, k)]
                b.rows[entry + k], top = log, log if log > top else top
            for k in range(size):
                gap = b.rows[entry + k] - top
                weight = 1.0 if gap == 0.0 else 0.0 if maximises or gap < _LOST else math.exp(gap)
                total += weight
                b.rows[entry + k] = total if running else weight
            log = top if total == 1.0 or (maximises and total > 0.0) else top + np.log(total)
            b.messages[first + s] = log
            entry, highest = entry + size, log if log > highest else highest
        for s in range(first, first + states):
            b.messages[s] -= highest
        b.shifts[bucket] = highest


@kernel
def eliminate(tables: Tables, buckets: Buckets, running: bool) -> None:
    """Fill each row with a coordinate's weights given its scope, or with their `running` sums."""
    t, b, count = raw(tables), raw(buckets), len(buckets.coordinate)
    if not _multiply(t, b, count, running):
        add_logs(t, b, count, running, False)


@kernel
def rotate(
    buckets: Buckets, sizes: np.ndarray, state: Turning, uniforms: np.ndarray, span: float
) -> tuple[int, int]:
    """Turn each coordinate's position in its CDF, given those that were eliminated after it.

    In equilibrium these positions are independent and uniform, so any turn keeps the block's law.
    Returns the values passed, and a coordinate with no possible value, or -1; that one stays.
    """
    b, size, m, uniform = raw(buckets), raw(sizes), raw(state), raw(uniforms)
    end, events, stuck = len(buckets.rows), 0, -1
    for bucket in range(len(uniforms) - 1, -1, -1):
        j, old, new = intp(b.coordinate[bucket]), 0, 0
        count, k = intp(size[j]), m.index[j]
        end -= count * (b.message_start[bucket + 1] - b.message_start[bucket])
        first, last = b.scope_start[bucket], b.scope_start[bucket + 1]
        if last == first + 1:  # As in a chain or a tree; a loop's set-up would cost more.
            old, new, first = m.before[b.scope[first]], m.index[b.scope[first]], last
        for i in range(first, last):
            old += m.before[b.scope[i]] * b.scope_stride[i]
            new += m.index[b.scope[i]] * b.scope_stride[i]
        old, new, m.before[j] = end + old * count, end + new * count, k
        total = b.rows[new + count - 1]
        if not total > 0.0:
            stuck = j if stuck < 0 else stuck
            continue
        low, high = b.rows[old + k - (k > 0)] * (k > 0), b.rows[old + k]
        position = (high - m.distance[j] * (high - low)) / b.rows[old + count - 1]
        position = position if position >= 0.0 else m.distance[j]  # NaN if it was impossible.
        position += span * (_SLOWEST + (1 - 2 * _SLOWEST) * uniform[bucket])
        laps = int(position)
        level = (position - laps) * (1 - 1e-15) * total
        # No running sum is at most `level` if it is the total, so the last may be read again.
        value = intp(b.rows[new] <= level) + intp(b.rows[new + (count > 1)] <= level)
        for i in range(new + 2, new + count - 1):
            value += b.rows[i] <= level
        low, high = b.rows[new + value - (value > 0)] * (value > 0), b.rows[new + value]
        m.index[j], m.distance[j] = value, (high - level) / (high - low)
        events += value - k + laps * count
    return events if events > 0 else 0, stuck


@inner
def _believe_link(
    t: Tables, b: Buckets, bucket: int, row: int, size: int, beliefs: np.ndarray, out: np.ndarray
) -> None:
    """Do what `add_marginals` does, for a link with as many states as values."""
    start, factor = intp(t.start[b.coordinate[bucket]]), intp(b.input_start[bucket])
    across, along = intp(b.stride[factor]), intp(b.stride[factor + 1])
    for s in range(size):
        one, other, total = place(b, factor, s, 0), place(b, factor + 1, s, 0), 0.0
        for k in range(size):
            total += b.rows[row + s * size + k]
        inverse = 1 / total if total > 0.0 else 0.0
        share, total = beliefs[b.message_start[bucket] + s] * inverse, 0.0
        for k in range(size):
            probability = share * b.rows[row + s * size + k]
            total = b.rows[row + s * size + k] = total + b.rows[row + s * size + k]
            out[start + k] += probability
            out[one + k * across] += probability
            beliefs[other + k * along] += probability


@kernel
def add_marginals(
    tables: Tables, buckets: Buckets, beliefs: np.ndarray, out: np.ndarray, copies: np.ndarray
) -> None:
    """Add each coordinate's marginal to `out`, by candidate. `beliefs`, by message, begins at 0.

    It takes rows of weights, as running sums lose the small ones, and leaves running sums.
    Given the `copies` of each bucket, it counts it so often, and adds the factors' marginals too.
    """
    t, b, end = raw(tables), raw(buckets), len(buckets.rows)
    held, sums = raw(beliefs), raw(out)
    for bucket in range(len(buckets.coordinate) - 1, -1, -1):
        j, first = b.coordinate[bucket], b.message_start[bucket]
        size, states = t.size[j], b.message_start[bucket + 1] - first
        end -= size * states
        if len(copies) and size == states and _is_link(b, bucket):
            if size == 2:
                _believe_link(t, b, bucket, end, intp(2), held, sums)
            elif size == 3:
                _believe_link(t, b, bucket, end, intp(3), held, sums)
            else:
                _believe_link(t, b, bucket, end, intp(size), held, sums)
            continue
        is_root = b.scope_start[bucket] == b.scope_start[bucket + 1]
        weight = copies[bucket] if len(copies) else 1.0
        factor = b.input_start[bucket] if len(copies) else b.first_message[bucket]
        for s in range(states):
            row, belief = end + s * size, weight if is_root else held[first + s]
            total = running = 0.0
            for k in range(size):
                total += b.rows[row + k]
            for k in range(size):
                probability = belief * b.rows[row + k] / total if belief > 0.0 else 0.0
                running = b.rows[row + k] = running + b.rows[row + k]
                if probability == 0.0:
                    continue
                sums[t.start[j] + k] += probability
                for i in range(factor, b.first_message[bucket]):
                    sums[place(b, i, s, k)] += probability
                for i in range(b.first_message[bucket], b.input_start[bucket + 1]):
                    held[place(b, i, s, k)] += probability
