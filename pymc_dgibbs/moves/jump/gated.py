"""Jumps of many gates: walks under the surrogate, each accepted or not by the true density."""

import math
from dataclasses import dataclass

import numpy as np

from pymc_dgibbs import limits
from pymc_dgibbs.kernels.acceptance import accepts
from pymc_dgibbs.kernels.random import seeded
from pymc_dgibbs.moves.joint import JointDensity
from pymc_dgibbs.moves.jump.gates import Gates
from pymc_dgibbs.moves.jump.metric import metric_of
from pymc_dgibbs.moves.jump.surrogate import Surrogate
from pymc_dgibbs.moves.jump.walk import Room, walk
from pymc_dgibbs.target.coordinates import Point

#: The steps of a draw, for each gate and besides. The most walks, and the work of checking them.
_VISITS, _STEPS, _WALKS, _WORK = 3, 40, 16, 4_000_000

#: Walks are shortened until no more than this share of them is rejected.
_REJECTED = 0.35

#: The most entries of the positions whose metrics are kept.
_CACHED = 200_000


@dataclass(eq=False)
class GatedState:
    """What tuning has learnt.

    Attributes
    ----------
    mean, guess
        The running mean of the effects and of the other parameters, and their widths.
    reference
        The point, values, position and widths that the surrogate is measured with.
    hopes, picks
        Each gate's tries and their chances, and the gates as often as they are to be tried.
    log_share, acceptance
        The share of a draw's steps that one walk makes, and of the changes that are accepted.
    """

    mean: np.ndarray
    guess: np.ndarray
    hopes: np.ndarray
    picks: np.ndarray
    reference: tuple[Point, np.ndarray, np.ndarray, np.ndarray] | None = None
    log_share: float = 0.0
    acceptance: float = 1.0


class Gated:
    """Proposes for the gates. `is_alone` is as for `Surrogate`."""

    def __init__(self, density: JointDensity, gates: Gates, is_alone: bool) -> None:
        self._density, self.gates, self._is_alone = density, gates, is_alone
        self._steps = _VISITS * len(gates.size) + _STEPS
        self._walks = min(max(_WORK // (density.work + 1), 4), _WALKS)
        self._columns = np.arange(len(gates.size)), np.arange(len(gates.owner))
        self._measured: tuple[bytes, Surrogate, Room] | None = None
        self._metrics: dict[bytes, np.ndarray] = {}

    def init(self) -> GatedState:
        """Begin with all gates alike."""
        count, reals = len(self.gates.size), self._density.reals
        return GatedState(
            np.zeros(reals), np.full(reals, 1e-3), np.ones((count, 2)), np.arange(count)
        )

    def learn(
        self, state: GatedState, point: Point, values: np.ndarray, draws: int, is_due: bool
    ) -> None:
        """Take in a draw, and make it the reference if that is due."""
        position, gates, reals = self._density.read(point, values), self.gates, self._density.reals
        position[gates.coefficients] *= self._by_level(gates.gain, position)
        state.mean += (position[:reals] - state.mean) * min(1, 4 / max(draws, 1))
        if is_due:
            position[:reals] = state.mean
            state.reference = point, values, position, state.guess.copy()
            surrogate = self._surrogate(state)[0]
            state.guess[surrogate.at] = surrogate.width.clip(1e-12, 1e12)
            chances = state.hopes[:, 1] / state.hopes[:, 0]
            extra = np.rint(chances * 2 * len(chances) / chances.sum()).astype(int)
            state.picks = np.repeat(self._columns[0], 2 + extra)

    def _by_level(self, array: np.ndarray, position: np.ndarray) -> np.ndarray:
        return array[self.gates.levels(position)[self.gates.owner], self._columns[1]]

    def _surrogate(self, state: GatedState) -> tuple[Surrogate, Room]:
        assert state.reference is not None
        point, values, position, guess = state.reference
        key = b"".join(x.tobytes() for x in (values, position, guess))
        if not self._measured or self._measured[0] != key:
            self._density.load(point, values)
            surrogate = Surrogate(self._density, self.gates, position, guess, self._is_alone)
            self._metrics.clear()
            members = 2 * int(np.bincount(self.gates.owner).max())
            self._measured = key, surrogate, Room.allocate(len(surrogate.at), members)
        return self._measured[1:]

    def jump(
        self,
        state: GatedState,
        rng: np.random.Generator,
        point: Point,
        values: np.ndarray,
        position: np.ndarray,
        rate: float,
    ) -> np.ndarray:
        """Give the position after a draw's walks. Tuning learns at this `rate`."""
        (surrogate, room), density, gates = self._surrogate(state), self._density, self.gates
        density.load(point, values)
        if not math.isfinite(log := density.log(position)):
            return position
        gaussian, seed, share = surrogate.around(position), seeded(rng), math.exp(state.log_share)
        hopes, steps = state.hopes if rate else state.hopes.copy(), math.ceil(share * self._steps)
        for _ in range(min(round(1 / share), self._walks)):
            x, levels = position[surrogate.at], gates.levels(position)
            gain = walk(gaussian, room, x, levels, state.picks, hopes, steps, seed)
            accepted = gain == 0
            if not accepted:
                moved = position.copy()
                moved[surrogate.at], moved[gates.places] = x, gates.values[levels, self._columns[0]]
                proposed = density.log(moved)
                if accepted := accepts(proposed - log - gain, rng.standard_exponential()):
                    position, log = moved, proposed
                state.acceptance += (accepted - state.acceptance) * rate / 4
            state.log_share += rate * (accepted - 1 + _REJECTED)
        state.log_share = min(max(state.log_share, -math.log(self._steps)), 0.0)
        return self._rescale(surrogate, rng, position, log)

    def work(self, state: GatedState) -> float:
        """Count the evaluations, and for each step a row of the precision."""
        walks = min(round(math.exp(-state.log_share)), self._walks)
        steps = walks * math.exp(state.log_share) * self._steps
        return (20 + walks) * self._density.work + steps * (300 + len(self.gates.owner))

    def _rescale(
        self, surrogate: Surrogate, rng: np.random.Generator, position: np.ndarray, log: float
    ) -> np.ndarray:
        """Change each scale together with the coefficients that would otherwise pin it."""
        for i, slopes in surrogate.scales:
            slope = self._by_level(slopes, position)
            for size in (1.0, 0.5, 0.2):
                moved, step = position.copy(), size * rng.standard_normal() / np.abs(slopes).max()
                moved[i] += step
                moved[self.gates.coefficients] *= np.exp(slope * step)
                proposed = self._density.log(moved)
                if accepts(proposed - log + step * slope.sum(), rng.standard_exponential()):
                    position, log = moved, proposed
        return position

    def metric(self, state: GatedState, position: np.ndarray) -> np.ndarray:
        """Give the coefficients' metric at these levels. It depends on no parameter."""
        surrogate, key = self._surrogate(state)[0], position[self.gates.places].tobytes()
        if key not in self._metrics:
            if len(self._metrics) * len(position) > _CACHED:
                self._metrics.clear()
            self._metrics[key] = self._metric(surrogate, position)
        return self._metrics[key]

    def _metric(self, surrogate: Surrogate, position: np.ndarray) -> np.ndarray:
        gates = self.gates
        levels = gates.levels(position)[gates.owner]
        is_open = np.ones(len(surrogate.at), bool)
        is_open[: len(levels)] = levels == 0
        wide = np.flatnonzero(is_open)[-2 * limits.MAX_REFITTED :]
        precision = surrogate.gaussian.precision[wide[:, None], wide]
        metric = metric_of(self._density.reals, surrogate.at[wide], precision)
        metric[0, gates.coefficients] = surrogate.spread[levels, self._columns[1]]
        return metric
