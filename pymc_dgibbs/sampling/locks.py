"""Tell an element that is certain from one that the parameters have locked in.

Take an index that chooses between models. The parameters of the model that is not chosen roam
their prior, so that model never fits and the index never moves, whatever its true posterior. The
sign of this is a gap to the other values that swings over orders of magnitude. A certain
element's gap is set by the data, and is steady.
"""

from dataclasses import dataclass, field

import numpy as np

from pymc_dgibbs import limits
from pymc_dgibbs.sampling.schedule import Schedule, State
from pymc_dgibbs.target.coordinates import Point

#: A gap swings if its upper decile is this many times its lower one.
_SWING = 25.0

#: The flow time between two measurements, their number, and the other values that each tries.
_PERIOD, _MEASUREMENTS, _OTHERS = 12, 24, 3


@dataclass(eq=False)
class Locks:
    """A few elements that have not moved, with their gaps so far.

    Attributes
    ----------
    still
        Until those are chosen, each coordinate's value, or NaN if it has changed.
    """

    still: np.ndarray | None = None
    values: dict[int, float] = field(default_factory=dict)
    gaps: dict[int, list[float]] = field(default_factory=dict)

    def follow(
        self,
        schedule: Schedule,
        state: State,
        point: Point,
        values: np.ndarray,
        before: float,
        now: float,
    ) -> None:
        """Take in the draw between two flow times."""
        if now >= limits.SCOUTED_AT / 2 and before < limits.SCOUTED_AT:
            still = values if self.still is None else self.still
            self.still = np.where(still == values, values, np.nan)
            if now >= limits.SCOUTED_AT:
                self._choose(schedule, np.isfinite(self.still) & ~schedule.freed(state), values)
        self.values = {j: value for j, value in self.values.items() if values[j] == value}
        if self.values and before // _PERIOD < now // _PERIOD:
            unfinished = [j for j in self.values if len(self.gaps[j]) < _MEASUREMENTS]
            level = schedule.log_density(point, values) if unfinished else 0.0
            for j in unfinished:
                self.gaps[j].append(level - _best_other(schedule, point, values, j))

    def _choose(self, schedule: Schedule, still: np.ndarray, values: np.ndarray) -> None:
        """Choose up to two of each variable, and from the smallest variables first."""
        c, self.still = schedule.coordinates, None
        if schedule.target.has_parameters or not c.whole.all():
            still &= c.whole & (c.size > 1)
            spans = sorted((v.span for v in c.variables.values()), key=lambda s: s.stop - s.start)
            found = [s.start + int(j) for s in spans for j in np.flatnonzero(still[s])[:2]]
            self.values = {j: values[j] for j in found[: limits.MAX_WATCHED]}
            self.gaps = {j: [] for j in self.values}

    def verdict(self) -> np.ndarray:
        """List the coordinates that have never moved although their gap swings."""
        locked = []
        for j in self.values:
            gaps = np.nan_to_num(self.gaps[j], nan=1e300, posinf=1e300).clip(1, 1e300)
            if 2 * len(gaps) >= _MEASUREMENTS:
                low, high = np.quantile(gaps, [0.1, 0.9], method="nearest")
                locked += [j] * bool(high > _SWING * low and np.median(gaps) < 1e300)
        self.values = {}
        return np.array(locked, int)


def _best_other(schedule: Schedule, point: Point, values: np.ndarray, j: int) -> float:
    """Give the highest log density among the nearest other values of one coordinate."""
    c, best = schedule.coordinates, -np.inf
    steps = [sign * size for size in range(1, _OTHERS + 1) for sign in (1, -1)]
    for step in [s for s in steps if c.lower[j] <= values[j] + s <= c.upper[j]][:_OTHERS]:
        moved = values.copy()
        moved[j] += step
        best = np.fmax(best, schedule.log_density(point, moved))
    return float(best)
