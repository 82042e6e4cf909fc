"""Colour coordinates so that a few evaluations of a whole term fill every element's table.

Coordinates of one colour take the same index in each evaluation. An element is covered if its
coordinates all differ in colour. One round covers a chain or a lattice; a dense graph of n
coordinates takes about log2(n) rounds.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.jit import kernel
from pymc_dgibbs.limits import MAX_PYTHON_COLOURING


class Round(NamedTuple):
    """The colour of each of a term's coordinates, and the elements that this covers."""

    colours: np.ndarray
    covered: np.ndarray


def palette(scopes: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Give each colour's number of candidates, in ascending order.

    Colours do not mix sizes, unless it takes fewer evaluations to give all the largest.
    """
    sizes = np.where(scopes >= 0, size[scopes], 0)
    alike = np.full(scopes.shape[1], sizes.max(), np.int64)
    if scopes.shape[1] == 1 or sizes.min() == sizes.max():
        return alike
    kinds = np.unique(sizes[sizes > 0])
    apart = np.repeat(kinds, [(sizes == k).sum(1).max() for k in kinds]).astype(np.int64)
    return alike if np.log2(alike).sum() < np.log2(apart).sum() else apart


@kernel
def _greedy(
    scopes: np.ndarray,
    starts: np.ndarray,
    elements: np.ndarray,
    size: np.ndarray,
    radices: np.ndarray,
    clashes: np.ndarray,
    colours: np.ndarray,
) -> None:
    """Give each coordinate without a colour the one that clashes least with its neighbours."""
    for j in range(len(colours)):
        if colours[j] >= 0:
            continue
        for colour in range(len(radices)):
            clashes[colour] = 0 if radices[colour] == size[j] else 1 << 40
        for i in range(starts[j], starts[j + 1]):
            for slot in range(scopes.shape[1]):
                other = scopes[elements[i], slot]
                if other >= 0 and colours[other] >= 0:
                    clashes[colours[other]] += 1
        best = 0
        for colour in range(1, len(radices)):
            best = colour if clashes[colour] < clashes[best] else best
        colours[j] = best


def rounds(scopes: np.ndarray, size: np.ndarray, radices: np.ndarray) -> Iterator[Round]:
    """Cover every element that has a scope. Coordinates are numbered as `size` is."""
    waiting = np.flatnonzero(scopes[:, 0] >= 0)
    if scopes.shape[1] == 1:
        yield Round(np.zeros(len(size), np.int64), waiting)
        return
    size = radices[np.searchsorted(radices, size)]
    while len(waiting):
        rest = scopes[waiting]
        colours = np.full(len(size), -1, np.int64)
        # Colouring one element first makes sure that every round covers something.
        free = list(range(len(radices)))
        for j in rest[0, rest[0] >= 0][::-1]:
            colours[j] = next(colour for colour in free if radices[colour] == size[j])
            free.remove(colours[j])
        entries = np.argsort(rest.ravel(), kind="stable")
        starts = np.searchsorted(rest.ravel()[entries], np.arange(len(size) + 1))
        greedy = (
            _greedy if rest.size > MAX_PYTHON_COLOURING else getattr(_greedy, "py_func", _greedy)
        )
        greedy(rest, starts, entries // rest.shape[1], size, radices, radices.copy(), colours)
        seen = np.where(rest >= 0, 1 << colours[rest], 0)
        covered = np.bitwise_or.reduce(seen, axis=1) == seen.sum(1)
        yield Round(colours, waiting[covered])
        waiting = waiting[~covered]
