"""Large counts follow the gradient with the parameters, and a correction makes that exact.

Through `gammaln` the log density p of whole counts k is defined between them too. Call that
surrogate q, and let it also ignore any rounding of a parameter. A transition

1. adds a fraction to each count, y = k + f, with f drawn from r(f | k, t) on [-1/2, 1/2),
2. follows trajectories from (t, y) to (t', y'), which are reversible for q,
3. rounds, y' = k' + f', and accepts with probability min(1, w(t', y') / w(t, y)), where

    w(t, y) = p(t, k) r(f | k, t) / q(t, y).

This is a surrogate transition (Liu, 2001) for the law p r, whose margin is p for any
r. We take r proportional to exp(g f), with g the slope of log q at k. Then log w has no term of
first order, and hundreds of counts can move at once. Where q is 0 at the start, nothing moves.

Each count is measured from its nearer bound. Beyond that bound q and r are flat for a stretch a,
whose fractions belong to the bound: a rate near 0 would otherwise make q huge there. A trajectory
has a variable u for the distance y + a = s softplus(u / s), so it never meets the end.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_dgibbs.kernels.acceptance import accepts
from pymc_dgibbs.kernels.addresses import address_of, bound, call_for_real
from pymc_dgibbs.kernels.jit import kernel, raw
from pymc_dgibbs.moves.collapsed.nuts import Location
from pymc_dgibbs.moves.collapsed.summed import SummedDensity, located

#: The scale s, below which a count moves by its logarithm.
_SOFT = 3.0

#: Counts are multiples of this, so that their sums are exact, and a fixed sum stays fixed.
_GRAIN = 2.0**-20

#: The steepest slope that r follows.
_STEEPEST = 30.0


class Lines(NamedTuple):
    """The directions in which counts move, as places in a position of parameters and counts.

    Line `j` has the entries from `start[j]` on. The first is its own count, which no other line
    has, with a weight of 1 or -1. Any others keep fixed sums. It is measured from `end[j]`,
    and if that is a bound, it has the stretch `flat[j]` beyond it.
    """

    start: np.ndarray
    place: np.ndarray
    weight: np.ndarray
    end: np.ndarray
    is_bounded: np.ndarray
    flat: np.ndarray

    def distances(self, position: np.ndarray) -> np.ndarray:
        """Tell how far along each line a position is."""
        own = self.start[:-1]
        return self.weight[own] * (position[..., self.place[own]] - self.end)

    def slopes(self, gradient: np.ndarray) -> np.ndarray:
        """Give the slope along each line, for one gradient or for rows of them."""
        return np.add.reduceat(gradient[..., self.place] * self.weight, self.start[:-1], -1)

    def shifted(self, position: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Move a position along the lines."""
        steps = self.weight * distances.repeat(self.start[1:] - self.start[:-1])
        return position + np.bincount(self.place, steps, len(position))


class _Room(NamedTuple):
    """A trajectory's variables, the position where the lines begin, and the tape's own."""

    lines: Lines
    values: np.ndarray
    adjoints: np.ndarray
    origin: np.ndarray
    inputs: np.ndarray
    gradient: np.ndarray


@kernel
def _evaluate(room: _Room, evaluate: int, density: tuple[Any, ...]) -> float:
    """Give log q with the Jacobian, and write its gradient."""
    r, lines, count = raw(room), raw(room.lines), len(room.lines.end)
    reals, log = len(room.values) - count, 0.0
    for i in range(len(room.origin)):
        r.inputs[i] = r.values[i] if i < reals else r.origin[i]
    for j in range(count):
        y = r.values[reals + j]
        if lines.is_bounded[j]:
            tail = math.log1p(math.exp(-abs(y) / _SOFT))
            log += min(y, 0.0) / _SOFT - tail
            y = max(max(y, 0.0) + _SOFT * tail - lines.flat[j], 0.0)
        r.adjoints[reals + j] = y = np.floor(y / _GRAIN) * _GRAIN
        for e in range(lines.start[j], lines.start[j + 1]):
            r.inputs[lines.place[e]] += lines.weight[e] * y
    log += call_for_real(evaluate, density)
    for i in range(reals):
        r.adjoints[i] = r.gradient[i]
    for j in range(count):
        slope = 0.0
        for e in range(lines.start[j], lines.start[j + 1]):
            slope += lines.weight[e] * r.gradient[lines.place[e]]
        if lines.is_bounded[j]:
            share = 1 / (1 + math.exp(-r.values[reals + j] / _SOFT))
            slope = (share * slope if r.adjoints[reals + j] > 0.0 else 0.0) + (1 - share) / _SOFT
        r.adjoints[reals + j] = slope
    return log


class Fractions:
    """The law r at whole `counts`: exp(slope f), but flat where f leads beyond a bound."""

    def __init__(self, lines: Lines, at: Location) -> None:
        self.counts = lines.distances(at.position)
        slopes = np.minimum(np.maximum(lines.slopes(at.gradient), -_STEEPEST), _STEEPEST)
        self._slopes = np.where(np.abs(slopes) > 1e-6, slopes, 1e-6)
        is_at_end = lines.is_bounded & (self.counts == 0)
        self._flat, self._first = lines.flat * is_at_end, 0.5 * is_at_end - 0.5
        self._low = np.exp(self._slopes * self._first)
        self._mass = self._flat + (np.exp(self._slopes / 2) - self._low) / self._slopes

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Invert the CDF."""
        level = self._mass * rng.random(len(self._mass)) - self._flat
        sloped = np.log(self._low + self._slopes * np.maximum(level, 0)) / self._slopes
        return np.where(level < 0, level, sloped)

    def log(self, fractions: np.ndarray) -> float:
        """Give the log density."""
        tilt = self._slopes @ np.maximum(fractions, self._first)
        return float(tilt - np.log(self._mass).sum())


class Smooth:
    """The surrogate as a density for NUTS, over `reals` parameters and a variable for each line."""

    def __init__(self, surrogate: SummedDensity, lines: Lines, reals: int) -> None:
        self.lines, self.surrogate, self._reals = lines, surrogate, reals
        self.values, self.adjoints = np.zeros((2, reals + len(lines.end)))
        self._origin = np.zeros(surrogate.parameters.count)
        self.work = surrogate.work + 20 * len(lines.place)
        tape = surrogate.values, surrogate.adjoints
        room = _Room(lines, self.values, self.adjoints, self._origin, *tape)
        self.arguments = room, surrogate.address, surrogate.arguments
        self.address = address_of(_evaluate, *self.arguments)
        self._evaluate, self._weight = bound(_evaluate, *self.arguments), 0.0

    def evaluate(self) -> float:
        """Evaluate at `values`."""
        return self._evaluate()

    @np.errstate(divide="ignore")
    def enter(self, at: Location, rng: np.random.Generator) -> Location | None:
        """Add fractions to a whole state's counts. None says that q is 0 there."""
        law, reals = Fractions(self.lines, at), self._reals
        if (self.lines.is_bounded & (law.counts < 0)).any():
            return None
        y = law.counts + (fractions := law.draw(rng))
        self._origin[:] = self.lines.shifted(at.position, -law.counts)
        span = y + self.lines.flat
        soft = span + _SOFT * np.log(-np.expm1(-np.abs(span) / _SOFT))
        position = np.append(at.position[:reals], np.where(self.lines.is_bounded, soft, y))
        if begun := located(self, position):
            self._weight = at.log + law.log(fractions) - begun.log + self._counts(position)[1]
        return begun

    def leave(
        self, exact: SummedDensity, end: Location, rng: np.random.Generator
    ) -> Location | None:
        """Round where a trajectory ended, and give that whole state, or None if it is rejected."""
        y, jacobian = self._counts(end.position)
        counts = np.floor(np.where(self.lines.is_bounded, np.maximum(y, 0), y) + 0.5)
        position = self.lines.shifted(self._origin, counts)
        position[: self._reals] = end.position[: self._reals]
        if (at := exact.locate(position)) is None:
            return None
        weight = at.log + Fractions(self.lines, at).log(y - counts) - end.log + jacobian
        return at if accepts(weight - self._weight, rng.standard_exponential()) else None

    def _counts(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """Give the real counts at a trajectory's variables, and the logarithm of the Jacobian."""
        u, is_bounded = values[self._reals :], self.lines.is_bounded
        y = _SOFT * np.logaddexp(0, u / _SOFT)
        return np.where(is_bounded, y - self.lines.flat, u), float((u - y) @ is_bounded / _SOFT)
