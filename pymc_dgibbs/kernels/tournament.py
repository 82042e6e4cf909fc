"""A wide, lazy tournament tree that finds the earliest of a block's times.

The leaves come first in the array, and each level is followed by the one above it. A key is the
bits of a time with the slot in the lowest ones, so a match is one minimum over integers, which
the processor takes as a vector. An inner key is only a lower bound: a time that moves later
leaves it behind, and it is mended if it ever comes out on top.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from pymc_dgibbs.kernels.jit import inner

_BITS = 5
WIDTH = 1 << _BITS

NEVER = 0x7FF0000000000000  # The bits of infinity.


@intrinsic
def _vector_rival(typing: Any, tree: Any, first: Any, lane: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        tree, first, lane = values
        vector = ir.VectorType(ir.IntType(64), WIDTH)
        pointer = builder.bitcast(builder.gep(tree, [first]), vector.as_pointer())
        bits = builder.trunc(builder.shl(vector.element(1), lane), ir.IntType(WIDTH))
        own = builder.bitcast(bits, ir.VectorType(ir.IntType(1), WIDTH))
        keys = builder.select(own, vector([NEVER] * WIDTH), builder.load(pointer, align=8))
        kind = ir.FunctionType(vector.element, [vector])
        name = f"llvm.vector.reduce.smin.v{WIDTH}i64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [keys])

    return types.int64(types.CPointer(types.int64), types.int64, types.int64), generate


def _plain_rival(tree: np.ndarray, first: int, lane: int) -> int:
    return np.delete(tree[first : first + WIDTH], lane).min()


#: The least key of a match, without that in one lane.
_rival: Any = _plain_rival if numba.config.DISABLE_JIT else _vector_rival


@inner
def clear(tree: np.ndarray, count: int) -> int:
    """Empty the tree for `count` slots, and return its number of leaves."""
    leaves = WIDTH
    while leaves < count:
        leaves *= 2
    for node in range(leaves + leaves // 16 + WIDTH):
        tree[node] = NEVER
    return leaves


@inner
def key_of(leaves: int, slot: int, time: float) -> Any:
    """Make the key of a slot's time, which is not negative and may be infinite."""
    return (np.float64(time).view(np.int64) & -leaves) | slot


@inner
def post(tree: np.ndarray, leaves: int, slot: int, key: int, least: int) -> int:
    """Set a slot's key without playing a match. Takes and returns a lower bound of all keys."""
    tree[slot], level, size = key, 0, leaves
    while size > WIDTH:
        level, size, slot = level + size, size >> _BITS, slot >> _BITS
        held = tree[level + slot]
        tree[level + slot] = key if key < held else held
    return key if key < least else least


@inner
def replay(tree: np.ndarray, leaves: int, slot: int, key: int) -> int:
    """Set a slot's key and play the matches above it. Returns a lower bound of all keys.

    Each match is read before it is written, so the processor plays them all at once.
    """
    level, size = 0, leaves
    while size:
        rival = _rival(tree, level + (slot & -WIDTH), slot & (WIDTH - 1))
        tree[level + slot], key = key, key if key < rival else rival
        level, size, slot = level + size, size >> _BITS if size > WIDTH else 0, slot >> _BITS
    return key


@inner
def earliest(tree: np.ndarray, leaves: int, least: int) -> int:
    """Find the slot with the earliest time, or -1 if all are infinite, from the lower bound."""
    while least < NEVER:
        slot = least & (leaves - 1)
        if tree[slot] == least:
            return slot
        least = replay(tree, leaves, slot, tree[slot])
    return -1
