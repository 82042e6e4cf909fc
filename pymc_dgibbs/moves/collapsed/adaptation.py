"""Tune the step size and the metric, without knowing how long tuning will last.

The metric makes the spread of the positions match that of the gradients, as nutpie's does
(Seyboldt and others). For a Gaussian that is exact after a few draws.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from pymc_dgibbs.moves.calendar import is_update, remember
from pymc_dgibbs.moves.collapsed.nuts import Transition

#: The most directions that a metric stretches.
_RANK = 32

#: The operations that a draw and a leapfrog step cost besides the density.
_DRAW, _STEP = 150_000, 500

#: The most trajectories of a draw, and the most operations that several may take.
_MOST_TRAJECTORIES, _MOST_WORK = 12, 4_500_000

#: A funnel shows by a divergence after so many draws, in a chain that needs so many trajectories.
_FITTED, _MANY = 48, 4

#: A funnel's tail is slow to cross, so a draw has so many times the trajectories, up to a limit.
_IN_A_FUNNEL, _MOST_IN_A_FUNNEL = 3, 20

#: Autocorrelations die away more slowly than the first one suggests, as if it were this much more.
_SLOWER = 0.15


@dataclass(eq=False)
class Adaptation:
    """What tuning has learnt.

    Attributes
    ----------
    metric
        As `Trajectories.follow` takes it.
    width
        Each parameter's standard deviation given all else, going by its gradient.
    log_step, mean_log_step
        The step size's logarithm while tuning, and its running mean, which is used afterwards.
    age
        The draws that the step size has been tuned on, less a share for each new metric.
    steps, persistence
        The mean length of a trajectory, and the highest autocorrelation of a parameter.
    is_given
        Marks the parameters whose metric another move gives.
    diverged
        The latest draw whose trajectory did.
    """

    metric: np.ndarray
    width: np.ndarray
    log_step: float = -1.0
    mean_log_step: float = -1.0
    draws: int = 0
    age: float = 0.0
    history: list[np.ndarray] = field(default_factory=list)
    steps: float = 0.0
    persistence: float = 0.0
    is_given: np.ndarray | bool = False
    diverged: int = 0

    @classmethod
    def at(cls, gradient: np.ndarray) -> "Adaptation":
        """Guess from the gradient at the start."""
        scale = np.abs(gradient).clip(1, 1e20) ** -0.5
        return cls(scale[None], scale)

    def effort(self, work: int) -> int:
        """Give the trajectories of a kept draw."""
        return trajectories(self.persistence, self.steps, work)

    def effort_in_a_funnel(self, work: int) -> int:
        """Give the same where tuning has seen the signs of a funnel, and otherwise 0."""
        if (times := self.effort(work)) < _MANY or self.diverged <= _FITTED:
            return 0
        affordable = int(_MOST_WORK / (self.steps * (work + _STEP)))
        return min(_IN_A_FUNNEL * times, _MOST_IN_A_FUNNEL, affordable)

    def under(self, given: np.ndarray | None) -> np.ndarray:
        """Give the metric, with another in its place wherever that has a scale."""
        if given is None:
            return self.metric
        is_given, own = given[0] > 0, self.metric[1:]
        self.is_given = is_given | self.is_given
        if len(own) and np.abs(own[:, is_given]).max(initial=0) > 1e-6:
            own = own[:0]  # The directions have to be orthogonal.
        return np.concatenate([np.where(is_given, given[:1], self.metric[:1]), own, given[1:]])

    def observe(self, transition: Transition, target_accept: float) -> None:
        """Learn from one transition."""
        self.draws, self.age = self.draws + 1, self.age + 1
        miss = (transition.acceptance - target_accept) / math.sqrt(5 * (1 - target_accept))
        self.log_step += 2 * miss / self.age**0.7
        self.mean_log_step += (self.log_step - self.mean_log_step) * min(1, 3 / self.age)
        self.steps += (transition.steps - self.steps) * min(1, 3 / self.draws)
        self.diverged = self.draws if transition.diverged > transition.is_walled else self.diverged
        position, _, gradient = transition.location
        remember(self.history, np.array([position, gradient]), self.draws)
        if is_update(self.draws):
            old = self.metric
            self._fit(*np.array(self.history).transpose(1, 0, 2))
            # The step size has the more to learn again, the more the metric has changed.
            change = np.where(self.is_given, 0, np.log(_spreads(self.metric) / _spreads(old)))
            change = np.abs(change).max()
            self.age = min(self.age, 1 + 4 / (change**2 + 1e-9))

    @np.errstate(all="ignore")
    def _fit(self, positions: np.ndarray, gradients: np.ndarray) -> None:
        x, g = (each - each.mean(0) for each in (positions, gradients))
        scale, width = np.sqrt(x.std(0) / g.std(0)), 1 / g.std(0)
        lagged = np.nan_to_num((x[1:] * x[:-1]).sum(0) / (x * x).sum(0))
        self.persistence = float(np.where(self.is_given, 0, lagged).max()) * (len(x) >= 100)
        is_known = (x.std(0) > 1e-14 * np.abs(positions[0])) & (scale > 1e-20)
        scale = np.where(g.std(0) > 0, scale, x.std(0))
        scale = np.where(is_known, scale, self.metric[0]).clip(1e-20, 1e20)
        self.width, self.metric = np.minimum(np.where(is_known, width, scale), scale), scale[None]
        if len(x) >= 12 and len(scale) > 1 and is_known.all():
            own = np.logical_not(self.is_given)
            directions, stretches = _low_rank(own * x / scale, own * g * scale)
            pairs = np.stack([directions, directions * (stretches[:, None] - 1)], axis=1)
            self.metric = np.concatenate([self.metric, pairs.reshape(-1, len(scale))])


@lru_cache(maxsize=64)
def trajectories(persistence: float, steps: float, work: int) -> int:
    """Choose how many trajectories make a draw, for the most effective draws for their work.

    After k of them the autocorrelation r is r^k, and a draw is worth (1 - r^k) / (1 + r^k).
    """
    each, times = steps * (work + _STEP), np.arange(1, _MOST_TRAJECTORIES + 1)
    left = np.clip(persistence + _SLOWER * bool(persistence), 0, 0.95) ** times
    worth = (1 - left) / (1 + left) / (_DRAW + times * each)
    return int(times[np.argmax(worth * ((times == 1) | (times * each <= _MOST_WORK)))])


def _spreads(metric: np.ndarray) -> np.ndarray:
    """Give each coordinate's standard deviation under a metric."""
    directions, added = metric[1::2], metric[2::2]
    return metric[0] * np.sqrt(1 + (added * (2 * directions + added)).sum(0))


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values.clip(1e-30) ** exponent) @ vectors.T


def _low_rank(x: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the directions that still need stretching, and by how much."""
    draws, count = x.shape
    basis = np.linalg.qr(np.concatenate([x, g]).T)[0] if count > 2 * draws else np.eye(count)
    ridge = np.eye(basis.shape[1]) * (1e-8 + 0.1 * min(count / draws, 1) ** 3)
    spread, precision = ((y @ basis).T @ (y @ basis) / draws + ridge for y in (x, g))
    root, inverse = _power(precision, 0.5), _power(precision, -0.5)
    variances, vectors = np.linalg.eigh(inverse @ _power(root @ spread @ root, 0.5) @ inverse)
    sizes = np.abs(np.log(variances.clip(1e-12)))
    kept = np.argsort(-sizes)[: min(_RANK, np.count_nonzero(sizes > min(2 * count / draws, 0.7)))]
    return np.ascontiguousarray((basis @ vectors[:, kept]).T), variances[kept].clip(1e-12) ** 0.5
