"""The local move: Metropolis within Gibbs (Metropolis and others, 1953), element by element.

It is the floor for continuous variables, as in JAGS and NIMBLE: an element costs what depends on
it, however hard the posterior is for a gradient. Latents without a neighbour are summed out, and
drawn again afterwards; the others are held. With p that density, on PyMC's unconstrained scale,

    x'[i] = x[i] + s[i] e,    P(accept) = min(1, p(x') / p(x)).

The step e is symmetric, with a hump on either side of 0, which wastes no try on a tiny change (the
Bactrian kernel: Yang and Rodríguez, 2013). Tuning sets each scale s[i], and then leaves it.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pymc_dgibbs import stat_names
from pymc_dgibbs.moves.base import DeclinedError, JointMove, Leap
from pymc_dgibbs.moves.collapsed.planning import Planner
from pymc_dgibbs.moves.collapsed.summed import SummedDensity
from pymc_dgibbs.moves.local.sweeps import Sweeper
from pymc_dgibbs.options import Options
from pymc_dgibbs.target.coordinates import Lattice, Point
from pymc_dgibbs.target.target import Target

#: Where the humps are, for a step of variance 1, and the acceptance rate that suits them.
_HUMP, _ACCEPTED = 0.95, 0.3

#: This share of the steps is up to 30 times longer or shorter, for laws with several scales.
_ODD = 0.15


@dataclass(eq=False)
class LocalState:
    """Each element's scale, after so many sweeps of tuning."""

    compiled: bool
    log_scale: np.ndarray | float = -1.0
    sweeps: int = 0


def _steps(rng: np.random.Generator, count: int) -> np.ndarray:
    side, odd = rng.uniform(-1, 1, (2, count))
    steps = np.copysign(_HUMP, side) + math.sqrt(1 - _HUMP**2) * rng.standard_normal(count)
    return steps * 30.0 ** np.where(np.abs(odd) < _ODD, odd / _ODD, 0)


class Local(JointMove):
    """Updates each parameter given all others. Beside a gradient sampler it waits in reserve."""

    name = "local"
    stats: ClassVar[dict[str, type]] = {stat_names.EVENTS: np.int64}
    covers_parameters = "element by element"

    def __init__(self, target: Target, options: Options, wanted: np.ndarray) -> None:
        super().__init__(target, options, np.zeros_like(wanted))
        if target.parameters is None:
            raise DeclinedError("the step may move no continuous variable")
        if not target.parameters.are_owned and (options.moves == "auto" or target.whole):
            raise DeclinedError("the continuous variables have a step of their own")
        self.parameters, self.compiled, c = target.parameters, target.whole, target.coordinates
        is_alone = (np.diff(target.tables.edge_start) == 0) & ~target.untabulated
        self._lone = is_alone & ~c.is_windowed
        self._sweepers: dict[bool, Sweeper] = {}
        self._left: tuple[SummedDensity, int, bytes] | None = None

    def _sweeper(self, state: LocalState) -> Sweeper:
        """Record the density when it is first needed, since most runs never need it."""
        if state.compiled not in self._sweepers:
            planner = Planner(self.target, self.parameters, state.compiled, self._lone)
            density = SummedDensity(planner, planner.plan(self.target.coordinates.size), True)
            self._sweepers[state.compiled] = Sweeper(density, self.parameters.count)
        return self._sweepers[state.compiled]

    def init(self, rng: np.random.Generator) -> LocalState:
        """Begin with one scale for all."""
        return LocalState(self.compiled)

    def load(
        self, state: LocalState, point: Point, values: np.ndarray
    ) -> tuple[SummedDensity, Lattice]:
        """Give the density around a state, and the candidates that it sums over."""
        density, plain = self._sweeper(state).density, self.target.coordinates.lattice
        lattice = Lattice(np.where(density.summed, plain.base, values), plain.stride)
        density.load(point, lattice)
        return density, lattice

    def is_possible(self, state: LocalState, point: Point, values: np.ndarray) -> bool:
        """Tell whether the density is finite."""
        return math.isfinite(self.load(state, point, values)[0].at(self.parameters.read(point)))

    def leap(
        self, state: LocalState, rng: np.random.Generator, start: Leap, tune: bool
    ) -> Leap | None:
        """Try a step in every element, and draw the summed latents."""
        density, lattice = self.load(state, start.point, start.values)
        position, count = self.parameters.read(start.point), self.parameters.count
        # A sweep leaves the density evaluated, which saves a pass if the next begins there.
        here = density, density.version, position.tobytes()
        is_left = self._left == here and density.values[:count].tobytes() == here[2]
        if not (is_left or math.isfinite(density.at(position))):
            return None
        self._left = None
        proposed = position + np.exp(state.log_scale) * _steps(rng, count)
        accepted = self._sweeper(state).sweep(proposed, rng.standard_exponential(count))
        self._left = density, density.version, density.values[:count].tobytes()
        if tune:
            state.sweeps += 1
            change = (accepted - _ACCEPTED) * min(1, 4 / state.sweeps**0.6)
            state.log_scale = np.clip(state.log_scale + change, -46, 46)
        drawn = lattice.base + lattice.stride * density.draw(rng)
        stats = {stat_names.EVENTS: np.count_nonzero(drawn != start.values)}
        point = self.parameters.write(start.point, density.values)
        return Leap(point, drawn, stats, bool(density.summed.all()) and not state.compiled)

    def work(self, state: LocalState) -> float:
        """Count the operations of a sweep."""
        return self._sweeper(state).work

    def changes(self, coordinates: slice) -> bool:
        """Tell whether it may sum some of a variable out."""
        return bool(self._lone[coordinates].any())

    def explain(self, coordinates: slice) -> str:
        """Count the elements."""
        return f"up to {np.count_nonzero(self._lone[coordinates])} summed out while it steps"

    def why_not(self, coordinates: slice) -> str:
        """Say which latents it holds."""
        return "it sums out only enumerated elements that are tied to no other"
