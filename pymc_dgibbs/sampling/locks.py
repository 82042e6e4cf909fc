"""Tell an element that is certain from one that the parameters have locked in.

Take an index that chooses between models. The parameters of the model that is not chosen roam
their prior, so that model never fits and the index never moves, whatever its true posterior. The
sign of this is a gap to the other values that varies with the parameters. A certain element's gap
is set by the data, and is steady. One that swings over orders of magnitude is enough to doubt. For
one in between, annealing finds the odds that the other value has with parameters of its own.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np

from pymc_dgibbs import limits
from pymc_dgibbs.moves.base import DeclinedError
from pymc_dgibbs.moves.joint import JointDensity
from pymc_dgibbs.sampling.annealing import STAGE_COST, Annealing
from pymc_dgibbs.sampling.schedule import Schedule, State
from pymc_dgibbs.target.coordinates import Point

#: A gap swings if its upper decile is this many times its lower one.
_SWING = 25.0

#: At even odds a Gaussian gap's variance is twice its mean. That of a gap from a narrow prior to
#: a wide one is far less, but still above this share.
_UNSTEADY = 0.05

#: A chain takes a value now and then if its gap is below this.
_WITHIN_REACH = 10.0

#: The flow time between two measurements, their number, and the other values that each tries.
_PERIOD, _MEASUREMENTS, _OTHERS = 12, 24, 3

#: An element that has changed more often than this moves.
_CHANGES = 2

#: A value with these log odds should have been seen. Annealing tries so many stages in turn.
_MISSED, _STAGES = -3.5, (12, 80, 400)

#: So many labels of one variable, for each parameter, are a crowd.
_CROWD = 10

#: A model is small if its candidates and predictors number no more than this.
_SMALL = 5000


@dataclass(eq=False)
class _Watch:
    """An element's value, and by measurement, the gap to each of its nearest other values."""

    value: float
    changes: int = 0
    gaps: list[list[float]] = field(default_factory=list)


@dataclass(eq=False)
class Locks:
    """A few elements that hardly move.

    Attributes
    ----------
    still
        Until those are chosen, each coordinate's value, or NaN if it has changed.
    """

    still: np.ndarray | None = None
    watched: dict[int, _Watch] = field(default_factory=dict)

    def follow(
        self, schedule: Schedule, point: Point, values: np.ndarray, before: float, now: float
    ) -> None:
        """Take in the draw between two flow times."""
        if now >= limits.SCOUTED_AT / 2 and before < limits.SCOUTED_AT:
            still = values if self.still is None else self.still
            self.still = np.where(still == values, values, np.nan)
            if now >= limits.SCOUTED_AT:
                self._choose(schedule, np.isfinite(self.still) & ~_unlockable(schedule), values)
        for j, watch in list(self.watched.items()):
            if values[j] != watch.value:
                self.watched[j] = _Watch(values[j], watch.changes + 1)
                if watch.changes >= _CHANGES:
                    del self.watched[j]
        if before // _PERIOD < now // _PERIOD:
            due = {j: w for j, w in self.watched.items() if len(w.gaps) < _MEASUREMENTS}
            level = schedule.log_density(point, values) if due else 0.0
            for j, watch in due.items():
                moved, logs = values.copy(), []
                for other in _others(schedule, j, watch.value):
                    moved[j] = other
                    logs.append(schedule.log_density(point, moved))
                watch.gaps.append([level - log for log in logs])

    def _choose(self, schedule: Schedule, still: np.ndarray, values: np.ndarray) -> None:
        """Take the variables in turn, the smallest first, and from a large one only two."""
        c, target, self.still = schedule.coordinates, schedule.target, None
        if target.has_parameters or not c.whole.all():
            still &= c.whole & (c.lower < c.upper)
            is_small = c.starts[-1] + target.term_arrays.sums.rows <= _SMALL
            most = limits.MAX_WATCHED_IF_SMALL if is_small else limits.MAX_WATCHED
            spans = sorted((v.span for v in c.variables.values()), key=lambda s: s.stop - s.start)
            found = [
                (s.start + np.flatnonzero(still[s]))[: most if s.stop - s.start <= most else 2]
                for s in spans
            ]
            turns = [int(j) for row in itertools.zip_longest(*found) for j in row if j is not None]
            self.watched = {j: _Watch(values[j]) for j in turns[:most]}

    def verdict(
        self,
        schedule: Schedule,
        state: State,
        rng: np.random.Generator,
        point: Point,
        values: np.ndarray,
    ) -> np.ndarray:
        """List coordinates that are locked in, if there are any."""
        is_freed, locked, suspects = schedule.freed(state), [], []
        for j, watch in self.watched.items():
            if 2 * len(watch.gaps) < _MEASUREMENTS:
                continue
            gaps = np.nan_to_num(watch.gaps, nan=1e300, posinf=1e300).clip(1, 1e300)
            least = gaps.min(1)
            middle = np.quantile(least, 0.5, method="nearest")
            # A value that is usually within reach is only rare, though at times it is impossible.
            least = least[least < 1e300] if middle < _WITHIN_REACH else least
            low, high = np.quantile(least, [0.1, 0.9], method="nearest")
            locked += [j] * bool(high > _SWING * low and middle < 1e300 and not is_freed[j])
            for other, own in zip(_others(schedule, j, watch.value), gaps.T, strict=True):
                if own.max() < 1e100 and own.var() > _UNSTEADY * own.mean():
                    suspects.append((j, other, own.mean(), is_freed[j]))
        self.watched = {}
        suspects.sort(key=lambda suspect: suspect[2])
        return np.array(locked or _annealed(schedule, rng, point, values, suspects), int)


def _unlockable(schedule: Schedule) -> np.ndarray:
    """Mark what a leader frees, and summed labels that are far too many to have own parameters."""
    c, parameters = schedule.coordinates, schedule.target.parameters
    marks = np.zeros(c.count, bool)
    for move in schedule.active().values():
        if move.leads:
            marks |= move.frees(None)
        elif move.covers_parameters and parameters:
            for v in c.variables.values():
                marks[v.span] |= move.serves[v.span] & (v.elements > _CROWD * parameters.count)
    return marks


def _others(schedule: Schedule, j: int, value: float) -> list[float]:
    c = schedule.coordinates
    near = [value + sign * size for size in range(1, _OTHERS + 1) for sign in (1, -1)]
    return [other for other in near if c.lower[j] <= other <= c.upper[j]][:_OTHERS]


def _annealed(
    schedule: Schedule,
    rng: np.random.Generator,
    point: Point,
    values: np.ndarray,
    suspects: list[tuple[int, float, float, bool]],
) -> list[int]:
    """Find a suspect whose other value is probable. Longer runs go to those still in doubt."""
    c, target, budget = schedule.coordinates, schedule.target, limits.MAX_ANNEALED
    if not (suspects and target.parameters) or target.whole:
        return []
    try:
        variables = {(v := c.variable_of(j)).name: v for j, *_ in suspects}
        density = JointDensity(target, list(variables.values()))
    except DeclinedError:
        return []
    doubted: dict[tuple[int, float], bool] = {}
    for stages in _STAGES:
        undecided = []
        for j, other, gap, is_freed in suspects:
            if (budget := budget - stages * STAGE_COST) < 0:
                break
            density.load(point, values)
            place = density.reals + int(np.flatnonzero(density.at == j)[0])
            annealing = Annealing(density, density.read(point, values), place, other, rng)
            low, high = annealing.bounds(stages, gap)
            is_long = stages > _STAGES[0]
            if is_long and min(low, high) > _MISSED:
                return [j]
            # Bounds that stay apart are read against the chain, unless a jump has been trying.
            estimate = low + (0.5 if is_freed else 0.75) * (high - low)
            doubted[j, other] = is_long and estimate > _MISSED
            if max(low, high) + 3 > _MISSED:
                undecided.append((j, other, gap, is_freed))
        suspects = undecided
    return [j for (j, _), is_doubted in doubted.items() if is_doubted][:1]
