"""Look for regions of the posterior that a chain never visits.

Four dispersed chains fall into the same one of two modes once in eight runs, and R-hat then sees
nothing. So each chain sends out *scouts*: short runs from dispersed starts, at its present
parameters. A scout that settles elsewhere, at a comparable probability, marks a region. If the
chain has not gone there some hundreds of draws later, its draws are in doubt.

States are compared by their *features*: the coordinates, and the sums that wide terms take of
them. Two modes of a sum of many elements need not differ in any one of those.
"""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymc_dgibbs import limits
from pymc_dgibbs.moves.peaks import Peaks
from pymc_dgibbs.sampling.schedule import Schedule, State
from pymc_dgibbs.sampling.starts import FAR, NEAR, dispersed
from pymc_dgibbs.target.coordinates import Point
from pymc_dgibbs.target.features import features, slopes

#: A region counts if it is at most this many nats less probable than the chain's own, give or take
#: the noise of comparing single states.
COMPARABLE = 6.0

#: A region that differs in this many coordinates is no accident of a short run.
WIDE = 8

#: Random values all have about the same sum. So further scouts begin with sums far up and down.
_LEANING = (-2.5, 2.5, -0.9, 0.9)


class Region(NamedTuple):
    """Where a scout settled, in `state`, and the `coordinates` that have to change to get there.

    It lies beyond a border, on that `side`, in each of the features `at`.
    """

    coordinates: np.ndarray
    at: np.ndarray
    border: np.ndarray
    side: np.ndarray
    state: np.ndarray

    def holds(self, features: np.ndarray) -> bool:
        """Tell whether a state is nearer to the scout than to where the chain was."""
        beyond = self.side * (features[self.at] - self.border) >= 0
        return bool(2 * np.count_nonzero(beyond) >= len(beyond))


class _Run(NamedTuple):
    """The states of a short run's second half, and the range that their features kept to."""

    states: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def last(self) -> np.ndarray:
        return self.states[-1]


def scout_regions(
    schedule: Schedule, state: State, rng: np.random.Generator, point: Point
) -> list[Region]:
    """Send out the scouts from `point`, and list the other regions that they find."""
    target = schedule.target
    regions: list[Region] = []
    tied = (np.diff(target.tables.edge_start) > 0) | target.untabulated
    for move in schedule.moves.values():
        tied &= ~move.settles
    doubtful = (tied | schedule.coordinates.is_windowed) & ~schedule.freed(state)
    home = _run(schedule, state, rng, point) if doubtful.any() else None
    # Lone counts have had their tables scanned for modes, so that scouts are a second look only.
    is_scanned = Peaks.name in schedule.moves and schedule.moves[Peaks.name].serves[doubtful].all()
    # So they are for a population in time, which a run without its parameters is slow to settle.
    is_series = doubtful.sum() > 2 * WIDE and schedule.coordinates.is_windowed[doubtful].all()
    is_series &= bool(target.parameters)
    least = limits.SCOUTS // 2 if is_series or (is_scanned and not tied.any()) else limits.SCOUTS
    is_rugged, leaning = False, _LEANING if (target.untabulated & doubtful).any() else ()
    leaning = () if is_series else leaning
    for number in range(-len(leaning), 4 * limits.SCOUTS) if home else ():
        # Where scouts settle in poor modes, the good ones take more of them to find.
        is_known = sum(len(region.coordinates) >= WIDE for region in regions) > 2
        if number >= least and (is_known or is_series or not is_rugged):
            break
        # A term that is evaluated on demand may take for ever at a huge count.
        reach = FAR if number % 4 and not target.untabulated.any() else NEAR
        lean = leaning[number] * np.sign(slopes(target, point, rng)) if number < 0 else 0.0
        start = dispersed(schedule, rng, point, doubtful, reach, lean, others_stand=False)
        scout = _run(schedule, state, rng, start) if start else None
        region = _region(schedule, point, home, scout, doubtful)
        if home and scout and not region:
            is_rugged |= bool(np.count_nonzero(_sides(home, scout)[: len(tied)] * tied) >= WIDE)
        if scout and region and schedule.coordinates.is_windowed[region.coordinates].any():
            # Windows that were fitted to a far start are too coarse for a scout to settle.
            again = _run(schedule, state, rng, schedule.coordinates.write(point, scout.last))
            region = _region(schedule, point, home, again, doubtful)
        regions += [region] if region else []
    return regions


def _sides(home: _Run, scout: _Run) -> np.ndarray:
    return (scout.low > home.high) * 1 - (scout.high < home.low)


def _region(
    schedule: Schedule, point: Point, home: _Run | None, scout: _Run | None, doubtful: np.ndarray
) -> Region | None:
    """Describe where a scout has settled, if that is elsewhere and comparably probable."""
    if home is None or scout is None:
        return None
    at = np.flatnonzero(_sides(home, scout)[: len(doubtful)] * doubtful)
    gain = _gain(schedule, point, home, scout, at) if len(at) else -np.inf
    region = _beyond(home, scout, at, at) if _is_comparable(gain, at) else None
    if region and len(at) >= WIDE:
        return region
    # A few elements may differ by chance, and must not hide a sum that differs for good.
    at, members = _sums_apart(home, scout), np.flatnonzero(doubtful & schedule.target.untabulated)
    if len(at) and len(members):
        gain = _mass(schedule, point, scout, members) - _mass(schedule, point, home, members)
        if _is_comparable(gain, members):
            return _beyond(home, scout, at, members)
    return region


def _is_comparable(gain: float, members: np.ndarray) -> bool:
    return bool(gain > -COMPARABLE - np.sqrt(len(members)))


@np.errstate(invalid="ignore")  # A predictor may be infinite.
def _sums_apart(home: _Run, scout: _Run) -> np.ndarray:
    """Short runs seldom overlap in all of many sums, so a gap has to be wider than both runs."""
    gaps = np.maximum(scout.low - home.high, home.low - scout.high)
    is_apart = gaps > home.high - home.low + scout.high - scout.low + 1e-9 * np.abs(home.high)
    return len(home.last) + np.flatnonzero(is_apart[len(home.last) :])


def _beyond(home: _Run, scout: _Run, at: np.ndarray, members: np.ndarray) -> Region:
    side = _sides(home, scout)[at]
    inner = np.where(side > 0, [scout.low[at], home.high[at]], [scout.high[at], home.low[at]])
    return Region(members, at, inner.mean(0), side, scout.last)


def _run(schedule: Schedule, state: State, rng: np.random.Generator, start: Point) -> _Run | None:
    """Run with new windows, and with what the chain's moves have learnt.

    Its second half is without the moves that flip whole modes, which would blur where it is.
    """
    moves = {name: None if name in schedule.joint else x for name, x in state.moves.items()}
    own = replace(schedule.init(rng, start), moves=copy.deepcopy(moves))
    values, states, seen = schedule.coordinates.read(start), [], []
    try:
        for sweep in range(limits.SCOUT_SWEEPS):
            values = schedule.explore(own, rng, start, values, 2 * sweep < limits.SCOUT_SWEEPS)
            if 2 * sweep >= limits.SCOUT_SWEEPS:
                states.append(values)
                seen.append(features(schedule.target, start, values))
    except Exception:  # The model need not be defined, nor a user's op be safe, where scouts go.
        return None
    low, high = np.sort(seen, axis=0)[[1, -2]]
    return _Run(np.array(states), low, high)


def _gain(schedule: Schedule, point: Point, home: _Run, scout: _Run, at: np.ndarray) -> float:
    """Estimate the log ratio of the two regions' probabilities.

    The differing values are swapped in both states, so that the noise of all others cancels.
    """
    there, back = home.last.copy(), scout.last.copy()
    there[at], back[at] = scout.last[at], home.last[at]
    logs = [schedule.log_density(point, x) for x in (scout.last, home.last, there, back)]
    gain = logs[0] - logs[1]
    if np.isfinite(logs).all():
        gain = (gain + logs[2] - logs[3]) / 2
    c = schedule.coordinates
    at = at[c.is_windowed[at]]
    widths = [x.high[at] - x.low[at] + np.where(c.whole[at], 1, 1e-300) for x in (scout, home)]
    return float(gain + np.log(widths[0] / widths[1]).clip(-20, 20).sum())


def _mass(schedule: Schedule, point: Point, run: _Run, at: np.ndarray) -> float:
    """Estimate a region's log probability by its mean log density, plus some entropies."""
    logs = [schedule.log_density(point, x) for x in run.states[::3]]
    return float(np.mean(logs)) + entropy(run.states[:, at])


def entropy(states: np.ndarray) -> float:
    """Add up each element's entropy in some states."""
    return float(-np.log(np.mean([states == state for state in states], axis=0)).mean(0).sum())
