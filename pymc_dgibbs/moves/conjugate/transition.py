"""One set's transition, which `move.py` describes."""

import math
from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.acceptance import accepts
from pymc_dgibbs.kernels.random import seeded
from pymc_dgibbs.moves.conjugate.addends import Addends
from pymc_dgibbs.moves.conjugate.integral import Integral
from pymc_dgibbs.moves.conjugate.sweeps import Linear, sum_out, sweep, tally
from pymc_dgibbs.moves.conjugate.urns import sweep_urns
from pymc_dgibbs.moves.local.steps import Scales

#: The most other parameters that are stepped under the integral, each at the cost of a new fit.
STEPPED = 8

#: The operations of an item in a sweep, and of a transition besides its sweeps and fits.
_ITEM, _TRANSITION = 8, 400_000

#: Sweeps are repeated, up to so many times, until they cost as much as all else in a transition.
_SWEEPS = 12

#: With the labels summed out, steps are repeated until there are about so many.
_STEPS = 6


class Place(NamedTuple):
    """Parameters and labels, the uses of each addend there, and the joint log density."""

    position: np.ndarray
    labels: np.ndarray
    uses: np.ndarray
    log: float


class Transition:
    """Steps all other parameters if they are few, or else those that are not `is_covered` by a set.

    If it `sums`, every label has cells of its own, and is summed out while those are stepped.

    Attributes
    ----------
    sweeps, work
        The sweeps of the labels, or 1 for a fresh draw, and the operations in all.
    """

    def __init__(
        self, density: Addends, integral: Integral, is_covered: np.ndarray, sums: bool
    ) -> None:
        self._density, self.integral, self._sums = density, integral, sums
        choices = (np.flatnonzero(~marks) for marks in (integral.is_member, is_covered))
        self._stepped = next((at for at in choices if len(at) <= STEPPED), np.zeros(0, int))
        self._rounds = max(_STEPS // max(len(self._stepped), 1), 1) if sums else 1
        steps, t = self._rounds * len(self._stepped), density.entries.tables
        varies = density.has_given or not integral.is_member.all()
        work = _TRANSITION + (steps + varies) * integral.work + 2 * density.work
        work += 40 * len(integral.cells.items) * (3 + steps)
        each = _ITEM * (integral.items + len(density.entries.addend) + 3 * t.size @ density.summed)
        each *= 0.2 if integral.urns else 1 + bool(len(t.position))
        self.sweeps = int(np.clip(round(work / max(each, 1)), 1, _SWEEPS)) * bool(integral.items)
        self.sweeps = 1 if sums else self.sweeps
        self.work = float(work + (1 + steps if sums else self.sweeps) * each)

    def make(
        self, here: Place, scales: Scales, rng: np.random.Generator, tune: bool
    ) -> Place | None:
        """Give the new place, or None if it is rejected."""
        density, integral, cells = self._density, self.integral, self.integral.cells
        position, labels, uses = here.position.copy(), here.labels.copy(), here.uses

        def excess(log: float) -> float:
            """Fill the cells, and give log p - log q; NaN if the integral is of no use."""
            constants, rest = tally(linear, cells, uses)
            fitted = constants + np.vdot(cells.natural, integral.statistics(position))
            return log - fitted + 0 * rest

        linear, count = integral.fit(position), len(self._stepped)
        if not math.isfinite(before := excess(here.log)):
            return None
        log, labels = self._marginal(linear, labels, uses, rng)
        steps = np.ravel([scales.steps(rng, count) for _ in range(self._rounds if count else 0)])
        accepted = np.zeros(count)
        for n in rng.permutation(len(steps) + 1):
            if n < len(steps):
                moved = position.copy()
                moved[self._stepped[n % count]] += steps[n]
                tried, drawn = self._marginal(other := integral.fit(moved), labels, uses, rng)
                if accepts(tried - log, rng.standard_exponential()):
                    position, linear, log, labels = moved, other, tried, drawn
                    accepted[n % count] += 1 / self._rounds
            elif self.sweeps and not self._sums:
                self._sweep(linear, labels, uses, rng)
                log = sum(tally(linear, cells, uses := density.uses(labels)))
        if tune and count:
            scales.observe(accepted)
        uses = density.uses(labels) if self._sums else uses
        if not math.isfinite(sum(tally(linear, cells, uses))):
            return None
        integral.draw(position, rng)
        there = Place(position, labels, uses, density.log(position, uses))
        return there if accepts(excess(there.log) - before, rng.standard_exponential()) else None

    def _marginal(
        self, linear: Linear, labels: np.ndarray, uses: np.ndarray, rng: np.random.Generator
    ) -> tuple[float, np.ndarray]:
        """Give the logarithm of the integral, and the labels; a fresh draw if they are summed."""
        density, cells = self._density, self.integral.cells
        if not self._sums:
            return sum(tally(linear, cells, uses)), labels
        drawn = labels.copy()
        return sum_out(density.entries, linear, cells, density.labels, drawn, seeded(rng)), drawn

    def _sweep(
        self, linear: Linear, labels: np.ndarray, uses: np.ndarray, rng: np.random.Generator
    ) -> None:
        density, integral = self._density, self.integral
        tally(linear, integral.cells, uses)
        given = linear, integral.cells, density.labels, labels, self.sweeps, seeded(rng)
        if integral.urns and integral.urns.suit(linear):
            sweep_urns(integral.urns, *given)
        else:
            density.factors.place(labels)
            sweep(density.entries, *given)
