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

from pymc_dgibbs.flow.jit import inner

_BITS = 5
WIDTH = 1 << _BITS

_NEVER = 0x7FF0000000000000  # The bits of infinity.


@intrinsic
def _vector_minimum(typing: Any, tree: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.IntType(64), WIDTH)
        pointer = builder.bitcast(builder.gep(values[0], [values[1]]), vector.as_pointer())
        kind, name = (
            ir.FunctionType(vector.element, [vector]),
            f"llvm.vector.reduce.smin.v{WIDTH}i64",
        )
        minimum = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(minimum, [builder.load(pointer, align=8)])

    return types.int64(types.CPointer(types.int64), types.int64), generate


def _plain_minimum(tree: np.ndarray, first: int) -> int:
    return tree[first : first + WIDTH].min()


_least: Any = _plain_minimum if numba.config.DISABLE_JIT else _vector_minimum


@inner
def clear(tree: np.ndarray, count: int) -> int:
    """Empty the tree for `count` slots, and return its number of leaves."""
    leaves = WIDTH
    while leaves < count:
        leaves *= 2
    for node in range(leaves + leaves // 16 + WIDTH):
        tree[node] = _NEVER
    return leaves


@inner
def post(tree: np.ndarray, leaves: int, slot: int, time: float) -> None:
    """Set a slot's time, which is not negative and may be infinite."""
    key = tree[slot] = (np.float64(time).view(np.int64) & -leaves) | slot
    level, size = 0, leaves
    while size > WIDTH:
        level, size, slot = level + size, size >> _BITS, slot >> _BITS
        held = tree[level + slot]
        tree[level + slot] = key if key < held else held


@inner
def mend(tree: np.ndarray, leaves: int, slot: int) -> int:
    """Play the matches above a slot again, and return where the top level begins."""
    level, size = 0, leaves
    while size > WIDTH:
        tree[level + size + (slot >> _BITS)] = _least(tree, level + (slot & -WIDTH))
        level, size, slot = level + size, size >> _BITS, slot >> _BITS
    return level


@inner
def earliest(tree: np.ndarray, leaves: int, top: int) -> int:
    """Find the slot with the earliest time, or give -1 if every time is infinite."""
    while True:
        key = _least(tree, top)
        slot = key & (leaves - 1)
        if key >= _NEVER:
            return -1
        if tree[slot] == key:
            return slot
        mend(tree, leaves, slot)
