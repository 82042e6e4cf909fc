"""Windows: lattices of candidates for counts without a bound, huge ranges and real values.

A stride and an anchor predictor a variable's range into disjoint windows. Neither depends on the
current value, so flowing within the window that holds it leaves the target as it is.

A bound often holds an atom, such as the zeros of a zero-inflated count, which a lattice with a
long stride would seldom meet. So a bound's probability is spread evenly over the `stride` whole
numbers from it outwards, and every lattice meets one of those.
"""

from dataclasses import dataclass

import numpy as np

from pymc_dgibbs.limits import WINDOW

#: Tuning takes new estimates after this many sweeps, and then after twice as many each time.
_FIRST_PERIOD = 10

#: Far strides are frequent during this many sweeps of tuning, to leave a poor start.
_SEARCH = 150


@dataclass(eq=False)
class Windows:
    """The rule by which windows are drawn, with one entry per windowed coordinate.

    Attributes
    ----------
    centre, spread, jump
        Estimates of the mean, the standard deviation and the size of a move.
    magnitude
        The largest absolute value of the start and the centres since.
    moments
        Sums over the tuning period so far: of offsets from `origin`, their squares, and
        squared moves.
    """

    whole: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    jump: np.ndarray
    magnitude: np.ndarray
    origin: np.ndarray
    moments: np.ndarray
    sweeps: int = 0
    period_start: int = 0

    @classmethod
    def around(
        cls, values: np.ndarray, whole: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> "Windows":
        """Guess a rule from a chain's starting values."""
        spread = np.where(whole, np.sqrt(np.abs(values)) + 1, 1.0)
        moments = np.zeros((3, len(values)))
        return cls(
            whole,
            lower,
            upper,
            values.copy(),
            spread,
            spread,
            np.abs(values),
            values.copy(),
            moments,
        )

    def draw(
        self, rng: np.random.Generator, values: np.ndarray, tuning: bool, far: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draw windows: their first points, their strides, and each value's index."""
        count, choice = len(values), rng.random()
        home = self.spread * (8 / WINDOW)
        snug = self.whole.all() and home.max() < 1.5
        away = 0.8 if tuning and self.sweeps < _SEARCH else 0.1 if snug else 0.45
        if choice >= away and not far:
            stride = self._on_lattice(home if snug else home * rng.uniform(0.7, 1.3, count))
            anchor = self.centre - stride * (WINDOW / 2)
            anchor = np.where(self.whole, np.ceil(anchor), anchor)
            values = values if snug else self._spread(rng, values, stride)
            index = (
                np.floor((values - np.maximum(anchor, self.lower - stride + 1)) / stride) % WINDOW
            )
            return values - stride * index, stride, index
        if choice < away / 2 or far:
            finest, coarsest = np.log(self._stride_range(home, far or rng.random() < 0.1))
            stride = np.exp(rng.uniform(finest, coarsest))
        else:
            stride = self.jump * rng.uniform(0.2, 0.8, count)
        stride, index = self._on_lattice(stride), rng.integers(WINDOW, size=count).astype(float)
        return self._spread(rng, values, stride) - stride * index, stride, index

    def _spread(
        self, rng: np.random.Generator, values: np.ndarray, stride: np.ndarray
    ) -> np.ndarray:
        """Swap each value that is a bound for one of the points that stand for it."""
        outwards = (values == self.upper) * 1.0 - (values == self.lower)
        return values + outwards * np.floor(rng.random(len(values)) * stride)

    def _on_lattice(self, stride: np.ndarray) -> np.ndarray:
        return np.where(self.whole, np.maximum(np.rint(stride), 1), stride)

    def _stride_range(self, home: np.ndarray, far: bool) -> tuple[np.ndarray, np.ndarray]:
        """Span the strides from those that reach every value to those that reach other modes."""
        finest = np.where(self.whole, 0.5, np.minimum(home, self.jump) / 16)
        coarsest = np.maximum(np.maximum(home, self.whole) * 16, self.whole * self.magnitude / 4)
        extent = (self.upper - self.lower) / WINDOW
        coarsest = np.where(
            np.isfinite(extent), extent + 1, coarsest * (np.where(self.whole, 256, 4) if far else 1)
        )
        return finest, coarsest

    def observe(self, before: np.ndarray, after: np.ndarray) -> None:
        """Learn from one sweep of tuning."""
        if self.sweeps == self.period_start:
            self.origin = after.copy()
        offset = after - self.origin
        self.moments += (offset, offset**2, (after - before) ** 2)
        self.sweeps += 1
        if self.sweeps >= max(_FIRST_PERIOD, 2 * self.period_start):
            self._update()

    def freeze(self) -> None:
        """Use the last period too, if it was long enough."""
        if self.sweeps - self.period_start >= max(_FIRST_PERIOD, self.period_start // 4):
            self._update()

    def _update(self) -> None:
        mean, square, moves = self.moments / (self.sweeps - self.period_start)
        self.centre = self.origin + mean
        self.magnitude = np.maximum(self.magnitude, np.abs(self.centre))
        spread = np.sqrt(np.maximum(square - mean**2, 0))
        # A real value that never moved had strides that were too long.
        floor = np.where(self.whole, 0.5, 1e-12 * np.abs(self.centre) + 1e-100)
        self.spread = np.maximum(np.where(spread > 0, spread, self.spread / 16), floor)
        self.jump = np.maximum(np.where(moves > 0, np.sqrt(moves), self.jump / 16), floor)
        self.moments = np.zeros_like(self.moments)
        self.period_start = self.sweeps
