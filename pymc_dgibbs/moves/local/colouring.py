"""Find the addends of a log density that each parameter reaches, and colour the parameters.

Parameters of one colour share no addend. They are independent given the rest, and one update of
the tape tells each what its own change gains.
"""

from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.jit import intp, kernel, raw
from pymc_dgibbs.tape.dependents import VECTORISED, Dependents

#: The colours that parameters share. Any further parameter has one to itself.
_SHARED = 62


class Colouring(NamedTuple):
    """Colour `c` has the parameters `order[colour_start[c]:colour_start[c + 1]]`.

    Parameter `i` reaches the addends whose numbers are `reached[first[i]:end[i]]`. That list begins
    with all addends, which stand for those of a parameter that reaches much of the tape.
    """

    colours: int
    colour_start: np.ndarray
    order: np.ndarray
    first: np.ndarray
    end: np.ndarray
    reached: np.ndarray


@kernel
def _trace(
    dependents: Dependents, numbers: np.ndarray, room: np.ndarray, c: Colouring, work: np.ndarray
) -> bool:
    """Write each parameter's addends, work and colour, the last to `order`.

    `numbers` gives each address's addend, or -1. Tells whether `reached` had room.
    """
    d, seen, stack, taken = raw(dependents), room[0], room[1], room[2]
    addends = filled = c.colours
    for i in range(len(work)):
        first, top, used, spent = filled, 1, 0, 0
        stack[0] = i
        while top and spent <= d.budget:
            top -= 1
            at = stack[top]
            if numbers[at] >= 0:
                if filled == len(c.reached):
                    return False
                c.reached[filled], used = numbers[at], used | taken[numbers[at]]
                filled += 1
            spent += 1 + d.reader_start[at + 1] - d.reader_start[at]
            for n in range(d.reader_start[at], d.reader_start[at + 1]):
                if seen[d.readers[n]] != i + 1:
                    seen[d.readers[n]], stack[top] = i + 1, d.readers[n]
                    top += 1
        colour = intp(_SHARED if top else 0)
        while colour < _SHARED and (used >> colour) & 1:
            colour += 1
        if top:
            c.first[i], c.end[i], filled = 0, addends, first
        else:
            c.first[i], c.end[i] = first, filled
        for n in range(first, filled if colour < _SHARED else first):
            taken[c.reached[n]] |= 1 << colour
        c.order[i], work[i] = colour if colour < _SHARED else colour + i, spent
    return True


def colour(d: Dependents, addends: np.ndarray, count: int) -> tuple[Colouring, int]:
    """Colour the first `count` inputs greedily, and count the operations of a sweep over them."""
    numbers, work = np.full(d.spare, -1, np.int32), np.zeros(count, np.int64)
    numbers[addends], length = np.arange(len(addends)), 4 * len(addends)
    while True:
        reached = np.resize(np.arange(len(addends), dtype=np.int32), length)
        c = Colouring._make([len(addends), work, *np.zeros((3, count), np.int64), reached])
        if _trace(d, numbers, np.zeros((3, d.spare + 1), np.int64), c, work):
            break
        length *= 4
    _, colours, sizes = np.unique(c.order, return_inverse=True, return_counts=True)
    updates = VECTORISED * np.minimum(np.bincount(colours, 2 * work), d.budget).sum()
    c = c._replace(
        colours=len(sizes),
        colour_start=np.append(0, np.cumsum(sizes)),
        order=np.argsort(colours, kind="stable"),
    )
    return c, int(updates + 2 * (c.end - c.first).sum())
