"""Rough changes of many labels, after which a short run may settle in a better mode.

A local optimum of a clustering has two groups in one component, and spends two components on one
group, or one on none. A kick frees one component and puts it elsewhere (Ueda and others, 2000).
Kicks only choose a start, so they need no acceptance ratio.
"""

from typing import NamedTuple

import numpy as np

from pymc_dgibbs.limits import FEWEST_COUNTED, SMALL_SUPPORT
from pymc_dgibbs.target.coordinates import Coordinates


class Grouping(NamedTuple):
    """Coordinates that make so many `groups`, each of which may have parameters of its own.

    They are labels; or places, such as change points; or the rows of a matrix of features; or
    any, in a small model.
    """

    kind: str
    at: np.ndarray
    groups: int

    def kicks(self, is_blurred: bool) -> int:
        """Count the kicks that are likely to hold one that helps, if any can."""
        if self.kind == "labels" and not is_blurred:
            return 3 + self.groups
        return 8 + self.groups * (2 * self.groups if self.kind == "places" else 3)

    def is_blurred(self, values: np.ndarray, again: np.ndarray) -> bool:
        """Tell whether two draws show a group that is empty, or mostly taken for others."""
        if self.kind != "labels":
            return False
        one, other = values[self.at], again[self.at]
        kept = [np.mean(other[one == value] == value) for value in np.unique(one)]
        return len(kept) < self.groups or min(kept) < 0.6

    def kick(
        self,
        c: Coordinates,
        values: np.ndarray,
        again: np.ndarray,
        turn: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Copy some values with one change. `again` is another draw from the same mode.

        Successive turns split the groups from the largest down.
        """
        at, values = self.at, values.copy()
        if self.kind == "labels":
            one, other = ((x[at] - c.lower[at]).astype(int) for x in (values, again))
            values[at] = c.lower[at] + _regrouped(one, other, self.groups, turn, rng)
        elif self.kind == "places":
            is_ordered, j = (np.diff(values[at]) >= 0).all(), at[turn % len(at)]
            values[j] = rng.integers(c.lower[j], c.upper[j] + 1)
            values[at] = np.sort(values[at]) if is_ordered else values[at]
        elif self.kind == "any":
            drawn, mirrored = rng.integers(c.lower, c.upper + 1), c.lower + c.upper - values
            values = [c.upper, drawn, mirrored, c.lower][turn % 4]
        else:
            bits = (values[at] > c.lower[at]).reshape(-1, self.groups)
            a, b = rng.permutation(self.groups)[:2]
            one, other, coins = bits[:, a], bits[:, b], rng.random(len(bits)) < 0.5
            bits[:, a] = [one ^ other, one ^ other, ~one, other & coins, coins][rng.integers(5)]
            values[at] = c.lower[at] + bits.ravel()
        return values.clip(c.lower, c.upper)


def _regrouped(
    labels: np.ndarray, again: np.ndarray, size: int, turn: int, rng: np.random.Generator
) -> np.ndarray:
    """Merge a group that is small, or often taken for another, into that, and halve one."""
    shared = np.bincount(labels * size + again, minlength=size**2).reshape(size, size)
    counts = shared.sum(1)
    doubt = ((shared + shared.T + 1) / (counts[:, None] + size)) ** 2.5 * (1 - np.eye(size))
    b, a = divmod(rng.choice(size**2, p=doubt.ravel() / doubt.sum()), size)
    labels = np.where(labels == b, a, labels)
    counts = np.bincount(labels, minlength=size)
    members = np.flatnonzero(labels == np.argsort(-counts)[(turn - 1) % np.count_nonzero(counts)])
    # A stretch keeps what ties the labels of a chain.
    members = rng.permutation(members) if rng.random() < 0.5 else members
    labels[np.roll(members, rng.integers(len(members)))[: (len(members) + 1) // 2]] = b
    return labels


def groupings(c: Coordinates, parameters: int) -> list[Grouping]:
    """List those for which there are enough parameters."""
    found, is_place = [], np.zeros(c.count, bool)
    for size in np.unique(c.size[c.size > 2]).tolist():
        if len(at := np.flatnonzero(c.size == size)) >= size:
            found.append(Grouping("labels", at, size))
        is_place[at] = FEWEST_COUNTED <= size > len(at)
    if (count := int(is_place.sum())) > 1:
        found.append(Grouping("places", np.flatnonzero(is_place), count))
    for v in c.variables.values():
        if v.size == 2 and len(v.shape) == 2 and 1 < min(v.shape) <= SMALL_SUPPORT:
            at = np.r_[v.span].reshape(v.shape)
            at = at if v.shape[0] >= v.shape[1] else at.T
            found += [Grouping("features", at.ravel(), at.shape[1])] * (at.size > parameters)
    found = [each for each in found if each.groups <= parameters]
    is_small = 1 < c.count <= SMALL_SUPPORT and parameters <= SMALL_SUPPORT
    return found or [Grouping("any", np.arange(c.count), 2)] * is_small
