"""Sum counts that have no small support, over ranges that leave nothing of weight out.

At some pilot draws the ranges grow until they hold the prior, so that no second mode hides beyond
them. They then shrink to what the posterior needs there. At every draw, each end that is no bound
must have a negligible probability that falls outwards, or else the ranges grow again.
"""

import warnings

import numpy as np

from pymc_dgibbs import limits
from pymc_dgibbs.posterior.latents import Latents, Layer, UnsummableError
from pymc_dgibbs.posterior.plain import listed
from pymc_dgibbs.posterior.points import Place, Points
from pymc_dgibbs.posterior.summation import Summation
from pymc_dgibbs.sampling.verification.reference import Reference
from pymc_dgibbs.target.coordinates import Point
from pymc_dgibbs.target.target import UndefinedError

#: The log probability that an end may have, and that down to which the pilots' values are kept.
_END, _KEPT = -19.0, -22.0

#: The share of its prior that a component's ranges may miss at a pilot.
_MISSED = 1e-4

#: The first width of a range, and the states at which the tables are checked.
_FIRST, _CHECKED = 24, 4


class Ranges:
    """Gives a summation that suits each draw.

    Parameters
    ----------
    most
        The most entries of a table.
    layers
        For each sum that will be taken, its last layer.

    Attributes
    ----------
    sums
        By those layers, each component's log sum at the latest draw.
    """

    def __init__(
        self,
        latents: Latents,
        points: Points,
        rng: np.random.Generator,
        most: int,
        layers: tuple[Layer, ...] = (Layer.DATA,),
    ) -> None:
        self._latents, self._points, self._most, self._layers = latents, points, most, layers
        c = self._whole = latents.coordinates
        self._share = 0.5
        self.sums: dict[Layer, np.ndarray] = {}
        lower = np.where(c.is_windowed, np.minimum(c.upper - _FIRST // 2, -_FIRST // 2), -np.inf)
        lower = np.where(c.lower > -1e6, c.lower, lower)
        self._plan(lower, np.where(c.is_windowed, lower + _FIRST - 1, c.upper))
        pilots = points.pilots() if len(c.windowed) else [(0, 0)]
        places = [(place, points.at(place)) for place in pilots]
        self._check(self.at(*places[0]), places[0][1], rng)
        if len(c.windowed):
            self._fit(places)

    def _plan(self, lower: np.ndarray, upper: np.ndarray) -> None:
        c, at = self._whole, self._whole.windowed
        lower, upper = np.maximum(lower, c.lower), np.minimum(upper, c.upper)
        for v in c.variables.values():  # Every element has as many candidates as the widest.
            width = (upper - lower)[v.span].max(initial=0)
            upper[v.span] = np.minimum(lower[v.span] + width, c.upper[v.span])
        self._summation = Summation(self._latents, lower, upper, self._most)
        first = self._summation.coordinates.starts[at]
        last = first + (upper - lower)[at].astype(int)
        self._ends = np.array([[first, np.minimum(first + 1, last)], [last, last - (last > first)]])
        self._is_open = np.array([lower > c.lower, upper < c.upper])[:, at]

    def _widen(self, is_short: np.ndarray, share: float = 0.5) -> None:
        """Move the ends of each variable with a short one, on that side, by a share of its size."""
        c, at = self._summation.coordinates, self._whole.windowed
        marks, steps = np.zeros((2, c.count), bool), np.zeros((2, c.count))
        marks[:, at] = is_short
        for v in c.variables.values():
            steps[:, v.span] = marks[:, v.span].any(1, keepdims=True) * max(int(share * v.size), 2)
        self._plan(c.lower - steps[0], c.upper + steps[1])

    def at(self, place: Place, point: Point, maximises: bool = False) -> Summation:
        """Give the summation at a draw, where it has summed the last of the layers.

        If it `maximises`, it has found the peak instead.
        """
        share = self._share
        while True:
            (summation := self._summation).load(point)
            is_short = np.zeros_like(self._is_open)
            for layer in self._layers:
                try:
                    self.sums[layer] = summation.sums(layer, maximises and not self._is_open.any())
                except UndefinedError as error:
                    raise UndefinedError(f"At {self._points.where(place)}, {error}") from None
                if not (is_possible := self.sums[layer] > -np.inf).all():
                    self._widen_or_refuse(place, summation.roots[~is_possible][0])
                    break
                if self._is_open.any():
                    end, inner = summation.marginals()[self._ends].swapaxes(0, 1)
                    is_short |= self._is_open & ((inner > _END) | (end > inner))
            else:
                if not is_short.any():
                    if maximises and self._is_open.any():  # Open ranges needed the sum first.
                        summation.sums(self._layers[-1], maximises)
                    return summation
                self._widen(is_short, share)
                share = min(2 * share, 0.5)

    def _widen_or_refuse(self, place: Place, coordinate: int) -> None:
        c, name = self._summation.coordinates, self._whole.variable_of(coordinate).name
        opening = f"At {self._points.where(place)}, no value of {c.label(coordinate)} is possible"
        if not self._is_open.any():
            raise ValueError(
                f"{opening} together with the data. Check the data, and that the trace is this "
                "model's."
            )
        try:
            self._widen(self._is_open)
        except UnsummableError:
            raise UnsummableError(
                f"{opening} in the widest ranges of {self._latents.typed([name])} that can be "
                "summed. Either the counts are too large, or the trace is another model's."
            ) from None

    def _fit(self, pilots: list[tuple[Place, Point]]) -> None:
        missed, c = 0.0, self._whole
        lower, upper = np.full(c.count, np.inf), np.full(c.count, -np.inf)
        for place, point in pilots:
            missed = max(missed, self._cover(place, point))
            own = (summation := self.at(place, point)).coordinates
            owner = np.repeat(np.arange(c.count), own.size)
            values = own.lower[owner] + np.arange(len(owner)) - own.starts[owner]
            for layer in self._layers:
                summation.sums(layer)
                is_kept = summation.marginals() > _KEPT
                np.minimum.at(lower, owner[is_kept], values[is_kept] - 2)
                np.maximum.at(upper, owner[is_kept], values[is_kept] + 2)
        self._plan(np.where(c.is_windowed, lower, c.lower), np.where(c.is_windowed, upper, c.upper))
        self._share = 0.1  # Other draws seldom need much more than the pilots.
        if missed > _MISSED:
            warnings.warn(
                f"The sum over {self._latents.typed(c.names_of(c.windowed))} ends where the "
                f"posterior has fallen to nothing, but up to {missed:.2g} of the prior lies "
                "beyond. It is right unless the posterior has another mode out there.",
                stacklevel=4,
            )

    def _cover(self, place: Place, point: Point) -> float:
        """Widen the ranges until they hold the prior, and give the share that they miss."""
        while self._latents.is_normalised and self._is_open.any():
            summation = self.at(place, point)
            missed = -np.expm1(summation.sums(Layer.OWN).min())
            if missed <= _MISSED or 3 * summation.entries > min(limits.MAX_COVERING, self._most):
                return float(missed)
            try:
                self._widen(self._is_open)
            except UnsummableError:
                return float(missed)
        return 0.0

    def _check(self, summation: Summation, point: Point, rng: np.random.Generator) -> None:
        """Compare differences of the tables with those of the model's own log density."""
        density, gaps, error = self._latents.density, [], 1e-7
        if any(term.dispute for term in self._latents.terms):
            return
        reference = Reference(density.inputs, list(density.forms.rewritten.values()))
        for _ in range(_CHECKED):
            state = summation.coordinates.write(point, values := summation.decoded(rng))
            if np.isfinite((reading := reference.read(state)).log):
                gaps.append(reading.log - summation.log(values))
                error += 1e-9 * reading.scale
        if gaps and np.ptp(gaps) > error and np.ptp(gaps) > 6 * reference.rounding_error(state):
            raise UnsummableError(
                f"{listed(self._latents.names)} cannot be summed out, as the tables read off the "
                "graph do not match the model. Please report the model."
            )
