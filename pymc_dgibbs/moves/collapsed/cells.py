"""Cells: the ranges over which counts without a small support are summed.

An anchor, a stride and a width cut the whole numbers into cells, none of which depends on the
present value. Summing over the cell that holds it leaves the posterior as it is, where a fixed
cut-off would not. The flow carries a count from cell to cell.
"""

from dataclasses import dataclass, field

import numpy as np

from pymc_dgibbs.limits import MAX_CELL, MAX_UNIT_CELL, WINDOW
from pymc_dgibbs.target.coordinates import Coordinates, Lattice

#: A cell reaches this many standard deviations to each side of the mean. One that is tied to
#: another costs the square of its width, and so reaches less far.
_REACH, _TIED_REACH = 5.0, 3.5

#: Its stride stays 1 up to this width, as its neighbours may leave it little room.
_TIED_UNITS = 24


@dataclass(eq=False)
class Cells:
    """The cells of the coordinates `at`.

    Attributes
    ----------
    is_tied
        Marks those with a neighbour. They have one width, so that their tables have one shape.
    moments
        Sums over the tuning period so far: of 1, of the values, of their squares, and of the
        squared difference between two draws at the same parameters.
    """

    at: np.ndarray
    is_tied: np.ndarray
    anchor: np.ndarray
    stride: np.ndarray
    width: np.ndarray
    moments: np.ndarray = field(default_factory=lambda: np.zeros((4, 1)))

    @classmethod
    def around(
        cls, c: Coordinates, at: np.ndarray, is_tied: np.ndarray, values: np.ndarray
    ) -> "Cells":
        """Put the narrowest cells around a chain's start."""
        cells = cls(at, is_tied, np.zeros(len(at)), np.ones(len(at)), np.full(len(at), WINDOW))
        cells.anchor = cells._anchors(c, values[at])
        return cells

    def _anchors(self, c: Coordinates, centres: np.ndarray) -> np.ndarray:
        span = self.stride * self.width
        highest = np.minimum(np.ceil(centres - span / 2), c.upper[self.at] + 1 - span)
        return np.maximum(highest, c.lower[self.at])

    def place(self, lattice: Lattice, values: np.ndarray) -> None:
        """Write the candidates of the cells that hold these values."""
        index = (values[self.at] - self.anchor) // self.stride % self.width
        lattice.base[self.at] = values[self.at] - self.stride * index
        lattice.stride[self.at] = self.stride

    def observe(self, c: Coordinates, values: np.ndarray, again: np.ndarray) -> None:
        """Learn from two draws at the same parameters, and follow a count to its cell's edge."""
        x, y = values[self.at], again[self.at]
        self.moments = self.moments + np.array([np.ones(len(x)), x, x**2, (x - y) ** 2 / 2])
        share = (x - self.anchor) / (self.stride * self.width)
        # A tied count often comes near an edge, so its cell goes to its mean.
        near = (np.abs(share - 0.5) > 0.4) | (self.is_tied & (self.moments[0] >= 8))
        if near.any():
            centres = np.where(self.is_tied, self.moments[1] / self.moments[0], x)
            self.anchor = np.where(near, self._anchors(c, centres), self.anchor)

    def wanted(self, c: Coordinates) -> np.ndarray:
        """Give the widths that the period's draws call for, one for all cells of a variable."""
        _, span, longest = self._estimates()
        widths = np.empty_like(self.width)
        for v in c.variables.values():
            own = (self.at >= v.span.start) & (self.at < v.span.stop)
            if own.any() and self.is_tied[own].any():
                tied = np.clip(span / longest, np.minimum(span, _TIED_UNITS), None)[self.is_tied]
                needed, old = np.quantile(tied, 0.9), self.width[own][0]
                widths[own] = np.clip(8 * np.ceil(needed / 9.5), WINDOW, min(MAX_CELL, old + 8))
            elif own.any():
                # Strides save candidates, but then every draw has new ones.
                needed = span[own].max()
                needed = (span / longest)[own].max() if needed > MAX_UNIT_CELL else needed
                old = self.width[own][0]
                needed = old if 0.35 * old < needed <= 1.1 * old else needed
                widths[own] = min(2 ** np.ceil(np.log2(max(needed, WINDOW))), MAX_CELL, 4 * old)
        return widths

    def update(self, c: Coordinates, widths: np.ndarray) -> None:
        """Take these widths, fit the rest to the period's draws, and begin a new period."""
        mean, span, longest = self._estimates()
        self.width, self.stride = widths, np.clip(np.ceil(span / widths - 0.1), 1, longest)
        self.anchor, self.moments = self._anchors(c, mean), np.zeros((4, 1))

    def _estimates(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the means, the ranges to cover, and the longest strides that still sum smoothly."""
        mean, square, conditional = self.moments[1:] / self.moments[0]
        spread = np.sqrt(np.maximum(square - mean**2, conditional))
        reach = np.where(self.is_tied, _TIED_REACH, _REACH)
        return mean, 2 * reach * spread + 2, np.maximum(np.floor(np.sqrt(conditional)), 1)
