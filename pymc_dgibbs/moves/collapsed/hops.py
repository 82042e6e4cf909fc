"""Far proposals, since no gradient leads to another mode.

A *hop* changes one parameter by a symmetric step. A *dart* (Andricioaei, Straub and Voter, 2001)
picks two modes i and j that the chain's starts have found, and carries all parameters t to the same
standardised place in the other's Gaussian fit. With V a fit's volume,

    P(accept) = min(1, p(t') V[j] / (p(t) V[i])).
"""

from dataclasses import dataclass, field

import numpy as np

from pymc_dgibbs.kernels.acceptance import accepts
from pymc_dgibbs.moves.collapsed.summed import SummedDensity
from pymc_dgibbs.moves.jump.laplace import Fit
from pymc_dgibbs.target.parameters import Parameters

#: A hop covers from the one to the other number of standard deviations.
_NEAREST, _FARTHEST = 3.0, 300.0

#: The work spent on hops in a draw of tuning, and what a call costs besides the density's own.
_WORK, _CALL = 60_000, 10_000

#: The most crossings that are remembered, and the tries that each gets in every draw.
_CROSSINGS, _TRIES = 8, 3


@dataclass(eq=False)
class Hops:
    """The parameters that have crossed to another mode in tuning, each with the distance.

    `fits` are those of the modes that darts go between.
    """

    crossings: list[tuple[int, float]] = field(default_factory=list)
    fits: list[Fit] = field(default_factory=list)

    def dart(
        self, density: SummedDensity, position: np.ndarray, log: float, rng: np.random.Generator
    ) -> float:
        """Change `position` by darts, and give the log density at its end."""
        for _ in range(2 * len(self.fits)):
            here, there = (self.fits[n] for n in rng.permutation(len(self.fits))[:2])
            moved = there.centre + there.colour @ (here.whiten @ (position - here.centre))
            ratio = (proposed := density.at(moved)) - log + there.log_volume - here.log_volume
            if accepts(ratio, rng.standard_exponential()):
                position[:], log = moved, proposed
        return log

    def make(
        self,
        density: SummedDensity,
        parameters: Parameters,
        position: np.ndarray,
        log: float,
        width: np.ndarray,
        rng: np.random.Generator,
        learns: bool,
    ) -> float:
        """Change `position` by Metropolis steps, and give the log density at its end."""
        rate = max(_WORK / (density.work + _CALL), 0.5) * (1 if learns else 0.1)
        proposals = []
        for _ in range(int(rate + rng.random())):
            variable, element, size = rng.random(3).tolist()
            span = parameters.places[int(variable * len(parameters.places))]
            i = span.start + int(element * (span.stop - span.start))
            proposals.append((i, width.item(i) * _NEAREST * (_FARTHEST / _NEAREST) ** size))
        for i, distance in self.crossings * _TRIES:
            proposals.append((i, distance + 1.5 * width.item(i) * rng.standard_normal()))
        for i, distance in proposals:
            old = position.item(i)
            position[i] = old + (distance if rng.random() < 0.5 else -distance)
            proposed = density.at(position)
            if not accepts(proposed - log, rng.standard_exponential()):
                position[i] = old
                continue
            if learns:
                self._remember(density, position, i, old, min(log, proposed), width.item(i))
            log = proposed
        return log

    def _remember(
        self, density: SummedDensity, new: np.ndarray, i: int, old: float, log: float, width: float
    ) -> None:
        """Keep a hop's distance if it is a new one, and a valley lies on its way."""
        distance, between = abs(new.item(i) - old), new.copy()
        if len(self.crossings) < _CROSSINGS and not any(
            j == i and abs(known - distance) < 4 * width for j, known in self.crossings
        ):
            for share in (0.5, 0.25, 0.75):
                between[i] = old + share * (new[i] - old)
                if not density.at(between) > log - 2:
                    self.crossings.append((i, distance))
                    return
