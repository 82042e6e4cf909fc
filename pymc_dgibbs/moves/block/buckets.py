"""Lay out, for an order of elimination, where each bucket finds its factors and messages."""

from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.jit import inner, intp, kernel
from pymc_dgibbs.moves.block.ordering import Order
from pymc_dgibbs.target.tables.factors import Factors


class Buckets(NamedTuple):
    """The arrays of one block. Bucket `b` is that of `coordinate[b]`.

    Its scope, from `scope_start[b]` on, has `message_start[b + 1] - message_start[b]` joint
    states, numbered by `scope_stride`. For each it has a row of running sums over the coordinate's
    values, in `rows`, and their total, in `messages`. The `shifts` of a component's buckets add up
    to the logarithm of its sum over all states.

    Its inputs run from `input_start[b]`: factors, and from `first_message[b]` on the messages of
    earlier buckets. `place` finds their entries.
    """

    coordinate: np.ndarray
    scope_start: np.ndarray
    scope: np.ndarray
    scope_stride: np.ndarray
    input_start: np.ndarray
    first_message: np.ndarray
    base: np.ndarray
    stride: np.ndarray
    offset_start: np.ndarray
    offsets: np.ndarray
    message_start: np.ndarray
    messages: np.ndarray
    rows: np.ndarray
    shifts: np.ndarray


class Border(NamedTuple):
    """The coordinates outside a block that share a factor with it, and so move an input's base."""

    coordinates: np.ndarray
    inputs: np.ndarray
    strides: np.ndarray


class _Scopes(NamedTuple):
    """The coordinates and strides of each input, from `starts[i]` on."""

    starts: np.ndarray
    coordinates: np.ndarray
    strides: np.ndarray


@inner
def place(b: Buckets, i: int, s: int, k: int) -> int:
    """Give the entry of input `i` for state `s` and value `k`."""
    return b.base[i] + b.offsets[b.offset_start[i] + s] + k * b.stride[i]


def entries_of(order: Order, size: np.ndarray) -> np.ndarray:
    """Count the entries of each bucket."""
    bits = np.append(0, np.cumsum(np.log2(size[order.scopes])))
    return np.rint(2 ** np.diff(bits[order.starts])) * size[order.coordinates]


@kernel
def _number_states(b: Buckets, size: np.ndarray) -> None:
    b.message_start[0] = 0
    for bucket in range(len(b.coordinate)):
        states = 1
        for i in range(b.scope_start[bucket], b.scope_start[bucket + 1]):
            b.scope_stride[i], states = states, states * size[b.scope[i]]
        b.message_start[bucket + 1] = b.message_start[bucket] + states


@kernel
def _write_offsets(b: Buckets, scopes: _Scopes, size: np.ndarray, stride_of: np.ndarray) -> int:
    """Fill in strides and offsets, and count the latter. Inputs that repeat share theirs."""
    filled = 0
    for bucket in range(len(b.coordinate)):
        for i in range(b.input_start[bucket], b.input_start[bucket + 1]):
            for at in range(scopes.starts[i], scopes.starts[i + 1]):
                stride_of[scopes.coordinates[at]] = scopes.strides[at]
            b.stride[i], b.offsets[filled], count = stride_of[b.coordinate[bucket]], 0, 1
            for at in range(b.scope_start[bucket], b.scope_start[bucket + 1]):
                j = b.scope[at]
                for s in range(filled + count, filled + count * size[j]):
                    b.offsets[s] = b.offsets[s - count] + stride_of[j]
                count *= size[j]
            for at in range(scopes.starts[i], scopes.starts[i + 1]):
                stride_of[scopes.coordinates[at]] = 0
            b.offset_start[i] = filled
            for earlier in range(max(0, i - 4), i):
                start, same = intp(b.offset_start[earlier]), 0
                while same < count and b.offsets[start + same] == b.offsets[filled + same]:
                    same += 1
                if same == count and start + count <= filled:
                    b.offset_start[i] = start
            filled += count if b.offset_start[i] == filled else 0
    return filled


def lay_out(order: Order, factors: Factors) -> tuple[Buckets, Border]:
    """Give each factor, and each bucket's message, to the first bucket in its scope."""
    t, count = factors.tables, len(order.coordinates)
    blank, starts = np.empty(0, np.int32), np.empty(count + 1, np.int32)
    scope_start, scope = order.starts.astype(np.int32), np.array(order.scopes, np.int32)
    fields = dict.fromkeys(Buckets._fields, blank) | dict.fromkeys(
        Buckets._fields[-3:], np.empty(0)
    )
    b = Buckets(**fields)._replace(
        coordinate=np.array(order.coordinates, np.int32),
        scope_start=scope_start,
        scope=scope,
        scope_stride=np.empty_like(scope),
        message_start=starts,
    )
    _number_states(b, t.size)

    # Factors and messages are numbered together, the factors first.
    rank = np.full(len(t.size), count, np.int32)
    rank[b.coordinate] = np.arange(count)
    senders = np.repeat(np.arange(count, dtype=np.int32), np.diff(scope_start))
    table = np.append(t.edge_factor, len(t.position) + senders)
    coordinate = np.append(factors.edge_owner, scope)
    home = np.full(len(t.position) + count, count, np.int32)
    np.minimum.at(home, table, rank[coordinate])
    inputs = np.argsort(home, kind="stable")[: np.count_nonzero(home < count)]
    number = np.full(len(home), len(inputs), np.int32)
    number[inputs] = np.arange(len(inputs))
    entries = np.argsort(number[table], kind="stable")
    entry_start = np.searchsorted(number[table[entries]], np.arange(len(inputs) + 1))
    entries = entries[: entry_start[-1]]
    scopes = _Scopes(
        entry_start, coordinate[entries], np.append(t.edge_stride, b.scope_stride)[entries]
    )

    bucket, is_factor = home[inputs], inputs < len(t.position)
    input_start = np.searchsorted(bucket, np.arange(count + 1)).astype(np.int32)
    states = np.diff(b.message_start).astype(np.int64)
    b = b._replace(
        input_start=input_start,
        first_message=input_start[:-1]
        + np.bincount(bucket[is_factor], minlength=count).astype(np.int32),
        base=np.append(factors.bounds[len(t.size) : -1], starts[:-1])[inputs].astype(np.int32),
        stride=np.empty(len(inputs), np.int32),
        offset_start=np.empty(len(inputs), np.int32),
        offsets=np.empty(states[bucket].sum(), np.int32),
        messages=np.empty(starts[-1]),
        rows=np.empty(states @ t.size[b.coordinate]),
        shifts=np.empty(count),
    )
    used = _write_offsets(b, scopes, t.size, np.zeros(len(t.size), np.int32))
    outside = np.flatnonzero(rank[scopes.coordinates] == count)
    readers = np.searchsorted(entry_start, outside, side="right") - 1
    border = Border(scopes.coordinates[outside], readers, scopes.strides[outside])
    return b._replace(offsets=b.offsets[:used].copy()), border
