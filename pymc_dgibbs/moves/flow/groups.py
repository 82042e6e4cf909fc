"""Which coordinates flow together. This may depend on the graph, on tuning and on chance only."""

from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.jit import intp, kernel
from pymc_dgibbs.limits import MAX_DEGREE, MAX_MEMBERS, MAX_RANDOM_STATES, MAX_STRONG_STATES, TILE
from pymc_dgibbs.moves.flow.couplings import Couplings
from pymc_dgibbs.target.tables.factors import Tables

#: A strong partner is coupled by at least this many nats.
_STRONG = 0.5

#: The share of sweeps whose small groups are drawn at random, so that every pair meets.
_SHUFFLED = 0.15


class Groups(NamedTuple):
    """Group `i` is `order[bounds[i]:bounds[i + 1]]`."""

    order: np.ndarray
    bounds: np.ndarray


@kernel
def _grow_tiles(
    near_start: np.ndarray,
    near: np.ndarray,
    seeds: np.ndarray,
    waiting: np.ndarray,
    size: int,
    shift: int,
    order: np.ndarray,
) -> None:
    """Order the `waiting` coordinates so that each run of `size` is grown breadth first."""
    filled = visited = 0
    for n in range(len(seeds)):
        seed = seeds[(n + shift) % len(seeds)]
        if not waiting[seed]:
            continue
        order[filled], waiting[seed], visited = seed, False, filled
        end = (filled // size + 1) * size
        filled += 1
        while visited < filled < end:
            first = intp(near_start[order[visited]])
            count = near_start[order[visited] + 1] - first
            visited += 1
            i = (shift + visited) % count if count else 0
            for _ in range(count):
                other = near[first + i]
                i = i + 1 if i + 1 < count else 0
                if waiting[other] and filled < end:
                    order[filled], waiting[other] = other, False
                    filled += 1


@kernel
def _group(
    t: Tables,
    crowded: np.ndarray,
    partners: np.ndarray,
    strengths: np.ndarray,
    rows: np.ndarray,
    chance: np.ndarray,
    limits: tuple[int, float, float],
    taken: np.ndarray,
    out: Groups,
) -> int:
    """Give each of `crowded[rows]` in turn its strongest free partners, then random ones."""
    most, strong_states, random_states = limits
    filled = groups = spare = 0
    for n in range(len(rows)):
        row = rows[n]
        seed = crowded[row]
        if taken[seed]:
            continue
        first, states = filled, 1.0
        degree = intp(t.near_start[seed + 1]) - t.near_start[seed]
        for attempt in range(partners.shape[1] + 1 + most):
            limit, pick = random_states, attempt - 1
            if attempt == 0:
                other, limit = seed, np.inf
            elif pick < partners.shape[1]:
                if strengths[row, pick] * chance[n] < _STRONG / 2:
                    continue
                other, limit = partners[row, pick], strong_states
            elif pick == partners.shape[1] and degree and chance[n] < 0.5:
                other = t.near[t.near_start[seed] + int(2 * chance[n] * degree)]
                limit = strong_states if chance[n] * 1000 % 1 < 0.25 else limit
            else:
                while spare + 1 < len(rows) and taken[crowded[rows[spare]]]:
                    spare += 1
                other = crowded[rows[spare]]
            if not taken[other] and filled - first < most and states * t.size[other] <= limit:
                out.order[filled], taken[other] = other, True
                filled += 1
                states *= t.size[other]
        groups += 1
        out.bounds[groups] = filled
    return groups


class Grouping:
    """Sorts the coordinates into lone, tiled and crowded ones, and draws each sweep's groups.

    Parameters
    ----------
    wanted, untabulated
        Mark the coordinates that are to flow, and those with a term that is evaluated on demand.
    block_size
        The most coordinates in a group, or None to choose.
    together
        Whether all tabulated coordinates share one clock, as event draws want.
    """

    def __init__(
        self,
        t: Tables,
        wanted: np.ndarray,
        untabulated: np.ndarray,
        block_size: int | None,
        together: bool,
    ) -> None:
        degree = np.diff(t.edge_start)
        crowded = wanted & (untabulated | (degree > MAX_DEGREE))
        lone = wanted & ~crowded & (degree == 0) & (not together)
        self._tables, self._block_size = t, block_size
        self._is_tiled = wanted & ~crowded & ~lone
        self.lone, self.tiled, self.crowded = (
            np.flatnonzero(marks).astype(np.int32) for marks in (lone, self._is_tiled, crowded)
        )
        self._tile = block_size or (len(degree) + 1 if together else TILE)
        cuts = np.append(np.arange(0, len(self.tiled), self._tile), len(self.tiled))
        self._plain = Groups(self.tiled, cuts)
        if block_size is not None and len(degree) <= block_size and len(self.crowded):
            everyone = np.flatnonzero(wanted & ~lone).astype(np.int32)
            self._plain = Groups(everyone, np.array([0, len(everyone)]))
            self.is_fixed = True
        else:
            self.is_fixed = len(cuts) <= 2 and len(self.crowded) == 0

    def draw(self, rng: np.random.Generator, couplings: Couplings) -> Groups:
        """Draw groups that hold every coordinate but the lone ones."""
        if self.is_fixed:
            return self._plain
        order, bounds = self._plain
        if len(bounds) > 2:
            order, shift = np.empty_like(order), int(rng.integers(1 << 40))
            t, waiting = self._tables, self._is_tiled.copy()
            _grow_tiles(t.near_start, t.near, self.tiled, waiting, self._tile, shift, order)
        if len(self.crowded) == 0:
            return Groups(order, bounds)
        small = self._small_groups(rng, couplings)
        if len(order) == 0:
            return small
        return Groups(
            np.append(order, small.order), np.append(bounds, small.bounds[1:] + len(order))
        )

    def _small_groups(self, rng: np.random.Generator, couplings: Couplings) -> Groups:
        count, everyone = len(self.crowded), len(self._is_tiled)
        limits = (MAX_MEMBERS, float(MAX_STRONG_STATES), float(MAX_RANDOM_STATES))
        if self._block_size is not None:
            limits = (min(self._block_size, everyone), np.inf, np.inf)
        strengths = couplings.strengths * (rng.random() > _SHUFFLED)
        # The most strongly coupled choose first, as a rule.
        urgency = np.maximum(strengths[:, 0], _STRONG) * rng.random(count)
        out = Groups(np.empty(everyone, np.int32), np.zeros(count + 1, np.int64))
        groups = _group(
            self._tables,
            self.crowded,
            couplings.partners,
            strengths,
            (-urgency).argsort(),
            rng.random(count),
            limits,
            np.zeros(everyone, bool),
            out,
        )
        return Groups(out.order[: out.bounds[groups]], out.bounds[: groups + 1])
