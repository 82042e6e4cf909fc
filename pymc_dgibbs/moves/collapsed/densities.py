"""The densities of the collapsed move, each recorded when it is first needed."""

from dataclasses import replace
from enum import Enum, auto

import numpy as np

from pymc_dgibbs.limits import MAX_TAPE, WINDOW
from pymc_dgibbs.moves.collapsed.cells import Cells
from pymc_dgibbs.moves.collapsed.counts import Counts
from pymc_dgibbs.moves.collapsed.planning import Planner
from pymc_dgibbs.moves.collapsed.summed import SummedDensity
from pymc_dgibbs.target.parameters import Parameters
from pymc_dgibbs.target.target import Target

#: So many densities are kept besides those of the narrowest cells, the latest first.
_KEPT = 8


class Kind(Enum):
    """By PyTensor; on a tape; with counts among its inputs; and that without rounding."""

    COMPILED, TAPED, COUNTED, SURROGATE = (auto() for _ in range(4))


class Densities:
    """Those on a tape all sum the same coordinates, which are as many of the `wanted` as can be.

    Attributes
    ----------
    summed
        Marks those coordinates.
    counted
        The parameters and the counts, if those may move smoothly.
    """

    def __init__(self, target: Target, parameters: Parameters, wanted: np.ndarray) -> None:
        self._target, self._parameters, self._wanted = target, parameters, wanted
        self.counted = parameters
        self._planners: dict[Kind, Planner] = {}
        self._made: dict[tuple[Kind, bytes], SummedDensity | None] = {}
        first = self.get(Kind.COMPILED if target.whole else Kind.TAPED)
        assert first is not None
        self.summed = first.summed

    def get(
        self, kind: Kind, cells: Cells | None = None, is_home: bool = True
    ) -> SummedDensity | None:
        """Give the density in some cells, or None if it is too large.

        If the state `is_home` it is the same function, but faster.
        """
        c = self._target.coordinates
        widths = cells.widths(is_home) if cells else np.zeros(0)
        shape = widths.tobytes() if np.count_nonzero(widths - WINDOW) else b""
        is_home = bool(is_home and cells and cells.is_pinned.any())
        key = kind, shape + (cells.home_key() if cells and is_home else b"")
        if key not in self._made:
            size, planner = c.size.copy(), self._planner(kind)
            if cells:
                size[cells.at] = widths
            is_first = not key[1] and kind in (Kind.COMPILED, Kind.TAPED)
            summed = None if is_first else self.summed
            if kind is Kind.SURROGATE and planner is self._planner(Kind.COUNTED):
                density = self.get(Kind.COUNTED, cells, is_home)
            else:
                home = cells.home(c) if cells and is_home else None
                density = SummedDensity.of(
                    planner, size, lambda x: summed is None or np.array_equal(x, summed), home
                )
            is_slow = density and density.foreign and kind in (Kind.COUNTED, Kind.SURROGATE)
            self._made[key] = None if is_slow else density
            for old in [x for x in self._made if x[1]][:-_KEPT]:
                del self._made[old]
        self._made[key] = self._made.pop(key)
        return self._made[key]

    def recorded(self, kinds: list[Kind], cells: Cells) -> Cells | None:
        """Give these cells, or ones like them, if every state then has these densities."""
        size = self._target.coordinates.size.copy()
        size[cells.at] = cells.width
        if cells.is_pinned.any():
            plans = (self._planner(kind).plan(size) for kind in kinds)
            if not all(np.array_equal(plan.summed, self.summed) for plan in plans):
                # Narrow homes show how much merges, before wide ones can take all the memory.
                cells = cells.divided()
                narrow = self.get(Kind.TAPED, replace(cells, width=cells.widths(False)))
                growth = (cells.width[cells.is_pinned][0] / WINDOW) ** 2
                if not narrow or narrow.program.work * growth > MAX_TAPE / 4:
                    return None
        places = (True, False) if cells.is_divided else (True,)
        return cells if all(self.get(x, cells, at) for x in kinds for at in places) else None

    def _planner(self, kind: Kind) -> Planner:
        if kind not in self._planners:
            if kind is Kind.SURROGATE:
                planner = self._planner(Kind.COUNTED).without_rounding()
            elif kind is Kind.COUNTED:
                planner = Planner(self._target, self.counted, False, self.summed)
            else:
                given = self._target, self._parameters, kind is Kind.COMPILED, self._wanted
                planner = Planner(*given)
            self._planners[kind] = planner
        return self._planners[kind]


def planned(
    target: Target, parameters: Parameters, sums: np.ndarray, smooths: np.ndarray
) -> tuple[Densities, Counts]:
    """Sum what can be summed of `sums`, and let the rest of `smooths` move smoothly.

    A variable moves smoothly as a whole, and a real one only if the tape has all its ops.
    """
    densities = Densities(target, parameters, sums)
    counts, c = Counts(target, smooths, densities.summed), target.coordinates
    if densities.summed[counts.at].any():
        densities = Densities(target, parameters, sums & ~np.isin(np.arange(c.count), counts.at))
    densities.counted = counts.parameters
    if c.whole[counts.at].all() or densities.get(Kind.COUNTED):
        return densities, counts
    return planned(target, parameters, sums, smooths & c.whole)
