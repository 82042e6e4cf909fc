"""Look for regions of the posterior that a chain never visits.

Four dispersed chains fall into the same one of two modes once in eight runs, and R-hat then sees
nothing. So each chain sends out *scouts*: short runs from dispersed starts, at its present
parameters. A scout that settles elsewhere, at a comparable probability, marks a region. If the
chain has not gone there some hundreds of draws later, its draws are in doubt.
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

#: A region counts if it is at most this many nats less probable than the chain's own, give or take
#: the noise of comparing single states.
_COMPARABLE = 6.0

#: A region that differs in this many coordinates is no accident of a short run.
WIDE = 8


class Region(NamedTuple):
    """The coordinates in which a scout differs, and the border beyond which, by `side`, it lies."""

    coordinates: np.ndarray
    border: np.ndarray
    side: np.ndarray
    state: np.ndarray

    def holds(self, values: np.ndarray) -> bool:
        """Tell whether a state is nearer to the scout than to where the chain was."""
        beyond = self.side * (values[self.coordinates] - self.border) >= 0
        return bool(2 * np.count_nonzero(beyond) >= len(beyond))


class _Run(NamedTuple):
    """Where a short run ended, and the range that it kept to in its second half."""

    last: np.ndarray
    low: np.ndarray
    high: np.ndarray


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
    least = limits.SCOUTS // 2 if is_scanned and not tied.any() else limits.SCOUTS
    is_rugged = False
    for number in range(4 * limits.SCOUTS if home else 0):
        # Where scouts settle in poor modes, the good ones take more of them to find.
        is_known = sum(len(region.coordinates) >= WIDE for region in regions) > 2
        if number >= least and (is_known or not is_rugged):
            break
        # A term that is evaluated on demand may take for ever at a huge count.
        reach = FAR if number % 4 and not target.untabulated.any() else NEAR
        start = dispersed(schedule, rng, point, doubtful, reach)
        scout = _run(schedule, state, rng, start) if start else None
        region = _region(schedule, point, home, scout, doubtful)
        if home and scout and not region:
            is_rugged |= bool(np.count_nonzero(_sides(home, scout) * tied) >= WIDE)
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
    side = _sides(home, scout)
    at = np.flatnonzero(side * doubtful)
    if not len(at) or not _gain(schedule, point, home, scout, at) > -_COMPARABLE - np.sqrt(len(at)):
        return None
    border = np.where(side > 0, scout.low + home.high, scout.high + home.low) / 2
    return Region(at, border[at], side[at], scout.last)


def _run(schedule: Schedule, state: State, rng: np.random.Generator, start: Point) -> _Run | None:
    """Run with new windows, and with what the chain's moves have learnt.

    Its second half is without the moves that flip whole modes, which would blur where it is.
    """
    moves = {name: None if name in schedule.joint else x for name, x in state.moves.items()}
    own = replace(schedule.init(rng, start), moves=copy.deepcopy(moves))
    values, seen = schedule.coordinates.read(start), []
    try:
        for sweep in range(limits.SCOUT_SWEEPS):
            values = schedule.explore(own, rng, start, values, 2 * sweep < limits.SCOUT_SWEEPS)
            if 2 * sweep >= limits.SCOUT_SWEEPS:
                seen.append(values)
    except Exception:  # The model need not be defined, nor a user's op be safe, where scouts go.
        return None
    low, high = np.sort(seen, axis=0)[[1, -2]]
    return _Run(values, low, high)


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
    widths = [(run.high - run.low)[at] + np.where(c.whole[at], 1, 1e-300) for run in (scout, home)]
    return float(gain + np.log(widths[0] / widths[1]).clip(-20, 20).sum())
