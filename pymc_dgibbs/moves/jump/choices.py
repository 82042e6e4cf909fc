"""Jumps of a few *choices*: an order, a model's index, a change point.

Each joint value has a fit of the parameters that the choices govern. A jump carries those from
one fit to the other. Fits begin at a reference, so they never depend on what they replace.
"""

import hashlib
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from pymc_dgibbs import limits
from pymc_dgibbs.kernels.acceptance import accepts
from pymc_dgibbs.moves.joint import JointDensity
from pymc_dgibbs.moves.jump.laplace import Fit, fit
from pymc_dgibbs.moves.jump.metric import metric_of
from pymc_dgibbs.target.coordinates import Point

#: A survey fits so many evenly spaced values, and then more where a peak may hide.
_COARSE, _FITS = 33, 128

#: Values within so many nats of the best are probable. The share of blind proposals.
_PROBABLE, _BLIND = 12.0, 0.04

#: The jumps of two choices with a fixed sum, in a draw.
_TRANSFERS = 4

#: The most numbers that the cache of fits holds.
_CACHED = 5_000_000


@dataclass(eq=False)
class ChoicesState:
    """What tuning has learnt.

    Attributes
    ----------
    chances
        For each choice, the probability that each value is proposed.
    is_needed, is_fitted
        By choice: whether its probable values have fits that are unlike, and that are all sound.
    is_tied
        Whether it has no other possible value while the other choices stay.
    reference, key
        The point, values and position at which fits begin, and all of that which they depend on.
    """

    chances: list[np.ndarray]
    is_needed: np.ndarray
    is_fitted: np.ndarray
    is_tied: np.ndarray
    reference: tuple[Point, np.ndarray, np.ndarray] | None = None
    key: bytes = b""


@np.errstate(all="ignore")
def governed(
    density: JointDensity, position: np.ndarray, place: int, lower: float, size: int
) -> np.ndarray:
    """Mark the parameters whose slope changes with one place's value."""
    position, slopes = position.copy(), []
    position[: density.reals] += np.random.default_rng(0).uniform(-0.3, 0.3, density.reals)
    for position[place] in np.unique(np.linspace(0, size - 1, 9).round()) + lower:
        slopes.append(density.slopes(position)[1])
    seen = np.ma.masked_invalid(slopes)
    return np.ma.filled(seen.ptp(0) > 1e-9 * np.abs(seen).max(0), False)


def survey_work(size: np.ndarray, marks: np.ndarray) -> int:
    """Count the gradients of one Newton step for each value that a survey begins with.

    `marks` has for each choice the parameters that it governs.
    """
    return int(np.minimum(size, _COARSE).sum() * (marks.any(0).sum() + 1))


class Choices:
    """Proposes for some places, with so many values from `lower` on, and the parameters `at`."""

    def __init__(
        self,
        density: JointDensity,
        example: np.ndarray,
        places: np.ndarray,
        lower: np.ndarray,
        size: np.ndarray,
        at: np.ndarray,
    ) -> None:
        self._density, self._example, self.places, self._at = density, example, places, at
        self._lower, self._size = lower, size
        self._fits: dict[tuple[bytes, bytes], Fit | None] = {}
        self._metrics: dict[tuple[bytes, bytes], np.ndarray] = {}

    def init(self) -> ChoicesState:
        """Begin with all values alike."""
        marks = np.zeros((3, len(self.places)), bool)
        return ChoicesState([np.full(size, 1 / size) for size in self._size], *marks)

    def learn(
        self, state: ChoicesState, point: Point, values: np.ndarray, is_alone: bool, memory: float
    ) -> None:
        """Make a state the reference, and survey each choice. The old chances keep `memory`."""
        position = self._density.read(point, values)
        present, position[self._at] = position[self.places], self._example[self._at]
        self._refer(state, point, values, position, is_alone)
        if len(present) > 1 and (found := self._fit(state, present)) and found.has_converged:
            position[self._at] = found.centre
            self._refer(state, point, values, position, is_alone)
        for j, size in enumerate(self._size):
            if not (fits := self._survey(state, present, j)):
                continue
            logs = np.array([each.log_mass for each in fits.values()])
            state.is_tied[j] = len(fits) == 1
            best = [*fits.values()][logs.argmax()]
            probable = [each for each in fits.values() if each.log_mass >= logs.max() - _PROBABLE]
            far = max(np.abs(best.whiten @ (each.centre - best.centre)).max() for each in probable)
            widths = np.log([np.linalg.norm(each.whiten, axis=0) for each in probable])
            are_unlike = far > 3 or np.ptp(widths, axis=0).max() > 1
            state.is_needed[j] = (state.is_needed[j] and memory) or are_unlike
            state.is_fitted[j] = all(each.has_converged for each in probable)
            chances = softmax(0.8 * np.interp(range(size), [*fits], logs))
            chances = (1 - _BLIND) * chances + _BLIND / size
            state.chances[j] = memory * state.chances[j] + (1 - memory) * chances

    def _refer(
        self,
        state: ChoicesState,
        point: Point,
        values: np.ndarray,
        position: np.ndarray,
        is_alone: bool,
    ) -> None:
        held = [np.delete(position, self.places), *([] if is_alone else [values, *point.values()])]
        state.reference = point, values, position.copy()
        state.key = hashlib.sha256(b"".join(np.asarray(x).tobytes() for x in held)).digest()

    def _survey(self, state: ChoicesState, present: np.ndarray, j: int) -> dict[int, Fit]:
        """Fit one choice's values, in order, and halve the gaps that steep slopes leave open."""
        fits: dict[int, Fit] = {}
        values, size = present.copy(), self._size[j]
        wanted = [*np.linspace(0, size - 1, _COARSE), min(present[j] - self._lower[j], size - 1)]
        tried: set[int] = set()
        while wanted := sorted({int(k) for k in wanted} - tried)[: _FITS - len(tried)]:
            for k in wanted:
                values[j] = self._lower[j] + k
                if found := self._fit(state, values):
                    fits[k] = found
            tried.update(wanted)
            if not (fits := dict(sorted(fits.items()))):
                break
            known, gaps = np.array(sorted(tried)), np.diff(sorted(tried))
            logs = np.interp(known, [*fits], [each.log_mass for each in fits.values()])
            steepest = np.abs(np.diff(logs) / gaps).max(initial=0)
            hopes = np.where(gaps > 1, (logs[1:] + logs[:-1] + steepest * gaps) / 2, -np.inf)
            order = np.argsort(-hopes)[:8]
            order = order[hopes[order] > logs.max() - _PROBABLE / 2]
            wanted = [*(known[order] + gaps[order] // 2)]
        return fits

    def _fit(self, state: ChoicesState, present: np.ndarray) -> Fit | None:
        """Fit at these values. Unless it was cached, the density is left at the reference."""
        assert state.reference is not None
        if (key := (state.key, present.tobytes())) not in self._fits:
            if len(self._fits) * (100 + 2 * len(self._at) ** 2) > _CACHED:
                self._fits, self._metrics = {}, {}
            point, values, position = state.reference
            position = position.copy()
            position[self.places] = present
            self._density.load(point, values)
            self._fits[key] = fit(self._density, position, self._at)
        return self._fits[key]

    def jump(
        self,
        state: ChoicesState,
        rng: np.random.Generator,
        point: Point,
        values: np.ndarray,
        position: np.ndarray,
    ) -> np.ndarray:
        """Give the position after a draw's jumps. A fit that fails rejects both directions."""
        density, at, count, log = self._density, self._at, len(self.places), None
        needed = np.flatnonzero(state.is_needed)
        tries = min(3 + len(needed), limits.MAX_JUMPS) if len(needed) else int(rng.random() < 0.1)
        tied = np.flatnonzero(state.is_tied)
        for turn in range(tries + _TRANSFERS * (len(tied) > 1)):
            wanted = (present := position[self.places]).copy()
            if turn < tries:
                first = needed[rng.integers(len(needed))] if len(needed) else rng.integers(count)
                picked = {first, rng.integers(count) if rng.random() < 0.3 else first}
                ratio = math.fsum(self._propose(state, rng, wanted, int(j)) for j in picked)
            else:  # Two that cannot change alone share their sum out anew.
                pair, ratio = rng.choice(tied, 2, replace=False), 0.0
                above = int((present - self._lower)[pair].sum())
                share = rng.integers(above + 1)
                wanted[pair] = self._lower[pair] + [share, above - share]
            is_inside = (np.maximum(present, wanted) < self._lower + self._size).all()
            here, there = (self._fit(state, x) if is_inside else None for x in (present, wanted))
            if not (here and there):
                continue
            offset = fresh = here.whiten @ (position[at] - here.centre)
            if not np.count_nonzero(wanted - present) or rng.random() < 0.25:
                fresh = rng.standard_normal(len(at))
            ratio += (fresh @ fresh - offset @ offset) / 2 + there.log_volume - here.log_volume
            moved = position.copy()
            moved[at], moved[self.places] = there.centre + there.colour @ fresh, wanted
            density.load(point, values)
            log = density.log(position) if log is None else log
            proposed = density.log(moved)
            if accepts(proposed - log + ratio, rng.standard_exponential()):
                position, log = moved, proposed
        return position

    def work(self, state: ChoicesState) -> float:
        """Count an evaluation for each jump. Most fits are cached."""
        needed = int(state.is_needed.sum())
        tries = min(3 + needed, limits.MAX_JUMPS) if needed else 0.1
        return (tries + 1) * (self._density.work + 3 * len(self._at) ** 2)

    def _propose(
        self, state: ChoicesState, rng: np.random.Generator, values: np.ndarray, j: int
    ) -> float:
        """Draw one choice anew, and give the logarithm of the proposal ratio."""
        chances, old = state.chances[j], int(values[j] - self._lower[j])
        new = min(int(chances.cumsum().searchsorted(rng.random())), len(chances) - 1)
        values[j] = self._lower[j] + new
        return math.log(chances[old] / chances[new]) if old < len(chances) else -math.inf

    def metric(self, state: ChoicesState, position: np.ndarray) -> np.ndarray | None:
        """Give the governed parameters' metric at these values. It depends on no parameter."""
        found = self._fit(state, present := position[self.places])
        if not (found and found.has_converged):
            return None
        if (key := (state.key, present.tobytes())) not in self._metrics:
            precision = found.whiten.T @ found.whiten
            self._metrics[key] = metric_of(self._density.reals, self._at, precision)
        return self._metrics[key]
