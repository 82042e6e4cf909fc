"""Choose the counts that move smoothly, and their lines.

A count is *large* if its conditional spread, going by its slopes, reaches a border. Tuning raises
the border while the correction fails, up to where no count is left. Windows move the small ones.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pymc_dgibbs import limits
from pymc_dgibbs.moves.calendar import is_update, remember
from pymc_dgibbs.moves.collapsed.nuts import Location
from pymc_dgibbs.moves.collapsed.smooth import Lines
from pymc_dgibbs.target.constraints.ends import ends_of
from pymc_dgibbs.target.parameters import Parameters
from pymc_dgibbs.target.target import Target

#: The lowest border, and the slope above which a draw says no more about a count's spread.
_LOWEST, _STEEP = 0.7, 2.0

#: The border rises if transitions succeed less often than this, and falls above the second share.
_FAILING, _EASY = 0.45, 0.8

#: The lines are chosen after the first number of draws, and after the second only if they fail.
_FIRST, _SETTLED = 16, 128

#: The flat stretch of a count that is seldom at its bound, and then perhaps for a rate near 0. With
#: a shorter one q would have too little mass there, and hold a chain.
_FLAT = 0.8

#: Bounds are looked for up to here.
_REACH = 1e9


@dataclass(eq=False)
class Border:
    """What a chain has learnt: its `lines`, and its latest positions, gradients and successes.

    So many counts are `moved` by the lines.
    """

    lines: Lines | None = None
    moved: int = 0
    spread: float = _LOWEST
    draws: int = 0
    history: list[np.ndarray] = field(default_factory=list)
    successes: list[float] = field(default_factory=list)

    @property
    def is_open(self) -> bool:
        """Whether there is more to learn."""
        return self.lines is not None or self.draws < _SETTLED


class Counts:
    """The variables that may move smoothly: those of the `wanted` counts that are not all `summed`.

    With them go the real variables that flow for want of a gradient, as a rounded one does.

    Attributes
    ----------
    at
        Their coordinates.
    parameters, reals
        The layout of a position, which has the counts last, and the length of what precedes those.
    """

    def __init__(self, target: Target, wanted: np.ndarray, summed: np.ndarray) -> None:
        assert target.parameters is not None
        self._target, given, c = target, target.parameters, target.coordinates
        free = [
            v for v in c.variables.values() if wanted[v.span].all() and not summed[v.span].all()
        ]
        counts = [v for v in free if v.discrete and v.size >= limits.FEWEST_COUNTED]
        count = sum(v.elements for v in counts)
        variables = [*(v for v in free if not v.discrete), *counts]
        variables = variables if 0 < count <= limits.MAX_SMOOTHED else []
        self.at = np.concatenate([np.zeros(0, int), *(np.r_[v.span] for v in variables)])
        names = [*given.spans, *(v.name for v in variables)]
        self.parameters = Parameters(given.density, names, given.example, given.are_owned)
        self.reals, self._counts = self.parameters.count - count, self.at[-count:]

    @cached_property
    def _ends(self) -> np.ndarray:
        """Give the bounds by place. They only guide proposals, so any point's will do."""
        marks = np.isin(np.arange(self._target.coordinates.count), self._counts)
        ends = ends_of(self._target, self._target.example, marks, _REACH)[:, self._counts]
        return np.c_[np.zeros((2, self.reals)), ends]

    @cached_property
    def _sums(self) -> list[dict[int, float]]:
        """Give the weights, by place, of each sum that the terms fix."""
        if not (rows := self._target.constraints.at(self._target.example)):
            return []
        low, high = rows.ranges.likely.T
        m = rows.weights[np.flatnonzero((low == high) & rows.is_whole)][:, self._counts].rint()
        pairs = [*zip((m.indices + self.reals).tolist(), m.data.tolist(), strict=True)]
        return [dict(pairs[a:b]) for a, b in zip(m.indptr[:-1], m.indptr[1:], strict=True)]

    def may_be_large(self, border: Border, values: np.ndarray) -> bool:
        """Tell whether slopes are worth a tape of their own."""
        return bool(border.history) or np.abs(values[self._counts]).max() >= limits.FEWEST_COUNTED

    def observe(self, border: Border, at: Location | None, success: float) -> bool:
        """Learn from a draw of tuning, and tell whether the lines are new."""
        border.draws += 1
        if at is not None:
            remember(border.history, np.array([at.position, at.gradient]), min(border.draws, 128))
        border.successes += [success] * (border.lines is not None)
        if not (is_update(border.draws, 2) and border.draws >= _FIRST and border.history):
            return False
        old, successes, border.successes = border.lines, border.successes, []
        share = np.mean(successes[len(successes) // 2 :] or 1)
        if border.draws > _SETTLED and share >= _FAILING:
            return False
        positions, gradients = np.array(border.history).transpose(1, 0, 2)
        directions = self._directions(positions)
        spreads = np.zeros(0)
        if directions:
            lines = self._lines(directions, positions)
            is_at_end = (lines.distances(positions) == 0) & lines.is_bounded
            slopes = np.where(is_at_end, 1, lines.slopes(gradients))  # There q is flat.
            spreads = (np.minimum(slopes**2, _STEEP**2).mean(0) + 1e-30) ** -0.5
        if share < _FAILING and len(large := spreads[spreads >= border.spread]):
            border.spread = max(2 * border.spread, 1.01 * float(np.quantile(large, 0.1)))
        elif share > _EASY:
            border.spread = max(border.spread / 2, _LOWEST)
        kept = [x for x, spread in zip(directions, spreads, strict=True) if spread >= border.spread]
        new = border.lines = self._fitted(kept, positions, gradients) if kept else None
        border.moved = len(np.unique(new.place)) if new else 0
        return not (old is new or (old and new and all(map(np.array_equal, old[:-1], new))))

    def _fitted(
        self, directions: list[dict[int, float]], positions: np.ndarray, gradients: np.ndarray
    ) -> Lines:
        """Fit each flat stretch, so that at the usual slope q has the mass of p at the bound."""
        lines = self._lines(directions, positions)
        is_at_end = lines.distances(positions) == 0
        slopes = lines.slopes(gradients).clip(-30, 2) + 1e-9
        missing = (1 - np.expm1(slopes / 2) / slopes) * is_at_end
        return lines._replace(flat=(missing.sum(0) + _FLAT) / (is_at_end.sum(0) + 1))

    def _room(self, positions: np.ndarray) -> np.ndarray:
        """Give the mean distance from each bound; an endless one if a draw was beyond it."""
        gaps = np.array([positions - self._ends[0], self._ends[1] - positions])
        return np.where(gaps.min(1) >= 0, gaps.mean(1), np.inf)

    def _directions(self, positions: np.ndarray) -> list[dict[int, float]]:
        """Give one for each count, but let a fixed sum's roomiest count make up for the rest."""
        room = np.minimum(self._room(positions).min(0), np.abs(positions).mean(0))
        found = {i: {i: 1.0} for i in range(self.reals, self.parameters.count)}
        users = defaultdict(set, {i: {i} for i in found})
        for row in self._sums:
            near = sorted({i for place in row for i in users[place]} & found.keys())
            gains = {i: sum(w * row.get(at, 0) for at, w in found[i].items()) for i in near}
            if not (gains := {i: gain for i, gain in gains.items() if gain}):
                continue
            pivot = max(gains, key=lambda i: (-abs(gains[i]), room[i]))
            unit, amends = gains.pop(pivot), found.pop(pivot)
            for i, gain in gains.items():
                for at, weight in amends.items():
                    found[i][at] = found[i].get(at, 0) - gain // unit * weight
                    users[at].add(i)
                if gain % unit:
                    del found[i]
        return [{at: w for at, w in each.items() if w} for each in found.values()]

    def _lines(self, directions: list[dict[int, float]], positions: np.ndarray) -> Lines:
        """Measure each direction from the nearer bound of its own count."""
        own, lengths = [next(iter(x)) for x in directions], [len(x) for x in directions]
        side = (room := self._room(positions)[:, own]).argmin(0)
        is_bounded = np.isfinite(room.min(0))
        weights = np.array([w for x in directions for w in x.values()])
        return Lines(
            np.cumsum([0, *lengths]),
            np.array([at for x in directions for at in x]),
            weights * (1 - 2 * side).repeat(lengths),
            np.where(is_bounded, self._ends[side, own], 0),
            is_bounded.astype(np.int8),
            np.full(len(own), _FLAT),
        )
