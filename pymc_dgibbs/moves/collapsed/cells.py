"""Cells: the ranges over which counts without a small support are summed.

An anchor, a stride and a width cut the whole numbers into cells, none of which depends on the
present value. Summing over the cell that holds it leaves the posterior as it is, where a fixed
cut-off would not. The flow carries a count from cell to cell.

Small counts that are tied together are *pinned*: each has a usual cell, its *home*, which holds
nearly all its mass. Homes lie on a coarse grid, so that many links of a chain have one table.
If that is all that fits on a tape, a state that is not at home is summed over narrower cells, which
divide the wide ones. Either way the states are cut into sets that no step leaves.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from pymc_dgibbs.limits import MAX_UNIT_CELL, WINDOW
from pymc_dgibbs.moves.collapsed.planning import Home
from pymc_dgibbs.target.coordinates import Coordinates, Lattice

#: A cell reaches this many standard deviations to each side of the mean. One that is tied to
#: another costs the square of its width, and so reaches less far.
_REACH, _TIED_REACH = 5.0, 3.5

#: Its stride stays 1 up to this width, as its neighbours may leave it little room.
_TIED_UNITS = 24

#: A home reaches this far, if that takes at most so many values, and begins on this grid.
_HOME_REACH, _WIDEST_HOME, _GRID = 4.0, 48, 4

#: Tuning sees little of a long tail, and a chain is slow beyond a home. So homes are up to this
#: much wider than they seem to need, while all their links have no more than so many entries.
_SPARE, _SPARE_ENTRIES = 1.75, 160_000


@dataclass(eq=False)
class Cells:
    """The cells of the coordinates `at`.

    Attributes
    ----------
    is_tied
        Marks those with a neighbour. They have one width, so that their tables have one shape.
    is_pinned
        Marks those whose cell from the anchor on is a home.
    moments
        Sums over the tuning period so far: of 1, of the values, of their squares, and of the
        squared difference between two draws at the same parameters.
    lowest
        The least values of that period.
    is_divided
        Whether pinned counts have the narrowest cells, unless all are at home.
    """

    at: np.ndarray
    is_tied: np.ndarray
    is_pinned: np.ndarray
    anchor: np.ndarray
    stride: np.ndarray
    width: np.ndarray
    moments: np.ndarray = field(default_factory=lambda: np.zeros((4, 1)))
    lowest: np.ndarray = field(default_factory=lambda: np.full(1, np.inf))
    is_divided: bool = False

    @classmethod
    def around(
        cls, c: Coordinates, at: np.ndarray, is_tied: np.ndarray, values: np.ndarray
    ) -> "Cells":
        """Put the narrowest cells around a chain's start."""
        zeros, widths = np.zeros(len(at)), np.full(len(at), WINDOW)
        cells = cls(at, is_tied, zeros > 0, zeros, zeros + 1, widths)
        cells.anchor = cells._anchors(c, values[at])
        return cells

    def _anchors(self, c: Coordinates, centres: np.ndarray) -> np.ndarray:
        span = self.stride * self.width
        highest = np.minimum(np.ceil(centres - span / 2), c.upper[self.at] + 1 - span)
        return np.maximum(highest, c.lower[self.at])

    def place(self, lattice: Lattice, values: np.ndarray) -> None:
        """Write the candidates of the cells that hold these values."""
        width = self.widths(not self.is_divided or self.is_home(values))
        index = (values[self.at] - self.anchor) // self.stride % width
        lattice.base[self.at] = values[self.at] - self.stride * index
        lattice.stride[self.at] = self.stride

    def widths(self, is_home: bool) -> np.ndarray:
        """Give the widths for a state that is at home, or is not."""
        is_narrow = self.is_divided and not is_home
        return np.where(self.is_pinned, WINDOW, self.width) if is_narrow else self.width

    def divided(self) -> "Cells":
        """Widen the homes until the narrowest cells divide them."""
        width = np.where(self.is_pinned, -(-self.width // WINDOW) * WINDOW, self.width)
        return replace(self, width=width, is_divided=True)

    def is_home(self, values: np.ndarray) -> bool:
        """Tell whether every pinned count is in its usual cell."""
        gaps = values[self.at] - self.anchor
        return not (((gaps < 0) | (gaps >= self.width)) & self.is_pinned).any()

    def home_key(self) -> bytes:
        """Tell homes apart."""
        return np.where(self.is_pinned, self.anchor + 0.0, np.inf).tobytes()

    def home(self, c: Coordinates) -> Home:
        """Give the pinned variables, and their candidates."""
        base, at = c.lattice.base.copy(), self.at[self.is_pinned]
        base[at] = self.anchor[self.is_pinned]
        return Home(frozenset(c.names_of(at)), Lattice(base, c.lattice.stride))

    def observe(self, c: Coordinates, values: np.ndarray, again: np.ndarray) -> None:
        """Learn from two draws at the same parameters, and follow a count to its cell's edge."""
        x, y = values[self.at], again[self.at]
        self.moments = self.moments + np.array([np.ones(len(x)), x, x**2, (x - y) ** 2 / 2])
        self.lowest = np.minimum(self.lowest, np.minimum(x, y))
        share = (x - self.anchor) / (self.stride * self.width)
        # A tied count often comes near an edge, so its cell goes to its mean.
        near = (np.abs(share - 0.5) > 0.4) | (self.is_tied & (self.moments[0] >= 8))
        if (near := near & ~self.is_pinned).any():
            centres = np.where(self.is_tied, self.moments[1] / self.moments[0], x)
            self.anchor = np.where(near, self._anchors(c, centres), self.anchor)

    def fitted(self, c: Coordinates, most: int) -> "Cells":
        """Give the cells that the period's draws call for, of one width for each variable."""
        mean, square, conditional = self.moments[1:] / self.moments[0]
        spread = np.sqrt(np.maximum(square - mean**2, conditional))
        span = 2 * np.where(self.is_tied, _TIED_REACH, _REACH) * spread + 2
        longest = np.maximum(np.floor(np.sqrt(conditional)), 1)  # Such a stride sums smoothly.
        widths, is_pinned = np.empty_like(self.width), np.zeros_like(self.is_tied)
        tied = np.maximum(span / longest, np.minimum(span, _TIED_UNITS))[self.is_tied]
        needed = np.quantile(tied, 0.9) if len(tied) else 0
        for v in c.variables.values():
            own = slice(*np.searchsorted(self.at, [v.span.start, v.span.stop]))
            if self.is_tied[own].any():
                widths[own] = min(8 * np.ceil(needed / 9.5), self.width[own][0] + 8)
                is_pinned[own] = own.stop - own.start == v.elements
            elif own.stop > own.start:
                # Strides save candidates, but then every draw has new ones.
                wide, old = span[own].max(), self.width[own][0]
                wide = (span / longest)[own].max() if wide > MAX_UNIT_CELL else wide
                wide = old if 0.35 * old < wide <= 1.1 * old else wide
                widths[own] = min(2 ** np.ceil(np.log2(max(wide, WINDOW))), 4 * old)
        widths = widths.clip(WINDOW, most)
        strides = np.clip(np.ceil(span / widths - 0.1), 1, longest)
        new = Cells(self.at, self.is_tied, np.zeros_like(is_pinned), mean, strides, widths)
        new.anchor = new._anchors(c, mean)
        if is_pinned.any() and (home := self._homes(c, is_pinned, mean, spread, most)):
            new.is_pinned, new.stride[is_pinned] = is_pinned, 1
            new.anchor[is_pinned], new.width[is_pinned] = home
        return new

    def _homes(
        self, c: Coordinates, marks: np.ndarray, mean: np.ndarray, spread: np.ndarray, most: int
    ) -> tuple[np.ndarray, int] | None:
        """Give the anchors and the width of homes, unless the counts spread too far for any."""
        at, mean, spread = self.at[marks], mean[marks], spread[marks]
        # Few draws say little about one count's spread, so the others' counts as some more.
        draws = self.moments[0, 0]
        reach = _HOME_REACH * np.sqrt((draws * spread**2 + 8 * np.mean(spread**2)) / (draws + 8))
        # The lowest draw of all finds a bound that only the terms know of.
        floor = np.maximum(c.lower[at], self.lowest[marks].min() - (draws * len(at) < 1000))
        low, high = np.maximum(mean - reach, floor), np.minimum(mean + reach + 1, c.upper[at])
        needed = (high - low).max() + 1
        spare = min(_SPARE * needed, np.sqrt(_SPARE_ENTRIES / len(at)), most)
        width = int(max(WINDOW, 8 * np.ceil(needed / 8), spare // 8 * 8))
        if self.is_pinned.any():
            anchor, old = self.anchor[marks], int(self.width[marks][0])
            slack = np.minimum(low - anchor, anchor + old - 1 - high) + reach / 8
            is_roomy = old >= max(0.85 * spare, 0.9 * needed)
            if slack.min() >= 0 and is_roomy and old <= min(most, max(needed + 13, 1.3 * spare)):
                return anchor, old  # New ones would have to be recorded.
        if width > most or needed > _WIDEST_HOME:
            return None
        steps = np.minimum(
            np.ceil((high + 1 - width - floor) / _GRID),
            np.rint(((low + high + 1 - width) / 2 - floor) / _GRID),
        )
        return floor + _GRID * np.maximum(steps, 0), width
