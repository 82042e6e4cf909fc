"""Bound the odds of two values of an element, with the parameters integrated out.

Annealed importance sampling (Neal, 2001) carries the parameters from the posterior given one value
to that given the other. The log weight of a run is on average below the log odds, and that of a
run back is above it (Grosse, Ghahramani and Adams, 2015). The runs adapt as they go, so the bounds
are rough. The run back begins at a fit, so that slow steps only widen them. They decide a
warning, and never a draw.
"""

import itertools
import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from pymc_dgibbs.moves.joint import JointDensity

_LEAPFROGS = 3

#: The gradients that one stage takes, both ways and with the rest at the fit.
STAGE_COST = 5 * _LEAPFROGS + 1


class Annealing:
    """Hamiltonian steps on a blend of the densities with `other` and without it at one `place`."""

    def __init__(
        self,
        density: JointDensity,
        position: np.ndarray,
        place: int,
        other: float,
        rng: np.random.Generator,
    ) -> None:
        self._density, self._rng, self._step = density, rng, 0.5
        self._ends = np.array([position, position])
        self._ends[1, place] = other
        self._start, self._bends = position[: density.reals], np.ones((2, density.reals))

    @np.errstate(all="ignore")
    def bounds(self, stages: int, gap: float) -> tuple[float, float]:
        """Give both bounds on the log odds of `other`, which is usually `gap` nats less likely."""
        reach = math.log(10 * max(gap, 1))  # The blend changes fastest near its ends.
        shares = np.r_[0, expit(np.linspace(-reach, reach, stages)), 1]
        options = {"maxfun": 3 * stages, "maxiter": 2 * stages}
        fit = minimize(self._loss, self._start, jac=True, method="L-BFGS-B", options=options)
        back = np.concatenate([np.ones(stages // 2), shares[::-1]])
        return self._run(self._start, shares), -self._run(fit.x, back)

    def _loss(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        self._ends[1, : len(x)] = x
        log, slopes = self._density.slopes(self._ends[1])
        return -log if math.isfinite(log) else 1e100, -np.nan_to_num(slopes, posinf=0, neginf=0)

    def _run(self, x: np.ndarray, shares: np.ndarray) -> float:
        """Give the log weight of a run through these shares of the density with `other`."""
        logs, slopes = self._evaluate(x)
        weight, self._step = 0.0, 0.5
        # Each parameter's curvature sets its scale: how much its slope changes as it moves.
        nudge = 1e-4 * self._rng.choice([-1, 1], len(x))
        self._bends = np.nan_to_num(np.abs((self._evaluate(x + nudge)[1] - slopes) / nudge))
        for before, share in itertools.pairwise(shares):
            weight += (share - before) * (logs[1] - logs[0])
            x, logs, slopes = self._move(x, logs, slopes, np.array([1 - share, share]))
        return weight

    def _evaluate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._ends[:, : len(x)] = x
        logs, slopes = zip(*map(self._density.slopes, self._ends), strict=True)
        return np.array(logs), np.nan_to_num(slopes, posinf=0, neginf=0)

    def _move(
        self, x: np.ndarray, logs: np.ndarray, slopes: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rng, y, new_slopes = self._rng, x, slopes
        scale = 1 / np.sqrt(weights @ self._bends + 1e-3)
        size, momentum = self._step * rng.uniform(0.5, 1.5) * scale, rng.standard_normal(len(x))
        level = weights @ logs - momentum @ momentum / 2 - rng.standard_exponential()
        for _ in range(_LEAPFROGS):
            momentum = momentum + size / 2 * (weights @ new_slopes)
            y = y + size * momentum
            new_logs, new_slopes = self._evaluate(y)
            momentum = momentum + size / 2 * (weights @ new_slopes)
        is_accepted = level < weights @ new_logs - momentum @ momentum / 2 < np.inf
        self._step = min(self._step * (1.1 if is_accepted else 0.7), 0.8)
        if not is_accepted:
            return x, logs, slopes
        bends = np.abs(new_slopes - slopes) / np.maximum(np.abs(y - x), size)
        self._bends += 0.2 * (bends - self._bends)
        return y, new_logs, new_slopes
