"""The collapsed move: NUTS on the parameters with latents summed out, and then a draw of those.

This is a collapsed Gibbs step (Liu, 1994). With z the latents that elimination can sum, h those
that are held, and t the parameters,

    t' follows a trajectory from t under p(t | h), the sum over z of p(t, z | h),
    z' ~ p(z | t', h).

The first step keeps the law of (t, h), and the second restores that of z. NUTS (`nuts.py`) picks a
point of its trajectory in proportion to exp(-energy), so neither has an acceptance ratio. A count
without a small support is summed over the cell that holds it (`cells.py`), which no step leaves.
Far proposals (`hops.py`) are symmetric, and are accepted by the ratio of the summed densities.
"""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from pymc_dgibbs import limits, stat_names
from pymc_dgibbs.moves.base import DeclinedError, JointMove, Leap
from pymc_dgibbs.moves.calendar import is_update
from pymc_dgibbs.moves.collapsed.adaptation import Adaptation, trajectories
from pymc_dgibbs.moves.collapsed.cells import Cells
from pymc_dgibbs.moves.collapsed.hops import Hops
from pymc_dgibbs.moves.collapsed.nuts import MAX_DEPTH, Location, Trajectories, Transition
from pymc_dgibbs.moves.collapsed.planning import Planner
from pymc_dgibbs.moves.collapsed.summed import SummedDensity
from pymc_dgibbs.options import Options
from pymc_dgibbs.target.coordinates import Lattice, Point
from pymc_dgibbs.target.target import Target

#: The first draws of tuning have short trajectories, and a sweep of the flow after each.
_EARLY, _EARLY_DEPTH = 64, 6

#: Other modes are searched for during this many draws of tuning, and then only now and then.
_SEARCH = 300

#: Beside PyMC's NUTS a trajectory has no more doublings than this.
_GUEST_DEPTH = 7

#: The steps of a trajectory, before tuning has seen any.
_USUAL_STEPS = 7

#: The chance of a sweep after a draw that summed all counts, for those that a sweep costs most.
_SWEEP_CHANCE = 0.25


@dataclass(eq=False)
class CollapsedState:
    """What a chain has learnt, and whether it has given the tape up for PyTensor's gradient."""

    compiled: bool
    adaptation: Adaptation | None = None
    cells: Cells | None = None
    hops: Hops = field(default_factory=Hops)


class Collapsed(JointMove):
    """Moves the parameters with the latents that a block covers summed out."""

    name = "collapsed"
    stats: ClassVar[dict[str, type]] = {
        stat_names.EVENTS: np.int64,
        stat_names.BLOCK_SIZE: np.int64,
    }
    covers_parameters = "by their gradient"

    def __init__(self, target: Target, options: Options, wanted: np.ndarray) -> None:
        super().__init__(target, options, wanted)
        if target.parameters is None:
            raise DeclinedError("the step may move no continuous variable by its gradient")
        self.parameters, c = target.parameters, target.coordinates
        if not self.parameters.are_owned and (target.whole or target.untabulated.all()):
            raise DeclinedError(self.why_not(slice(None)))
        self.compiled, self._wanted = target.whole, wanted
        self._planners: dict[bool, Planner] = {}
        self._densities: dict[tuple[bool, bytes], SummedDensity | None] = {}
        try:
            self.summed = self.settles = self._first(self.compiled).summed
        except (ValueError, NotImplementedError) as error:
            raise DeclinedError(f"the log density has no gradient to follow ({error})") from None
        self.serves = self.summed & ~c.is_windowed
        self._trajectories = Trajectories(self.parameters.count)
        self._last: tuple[Any, Location] | None = None
        self._is_complete = bool(self.summed.all())

    def _first(self, compiled: bool) -> SummedDensity:
        if (density := self._density(compiled, None)) is None:
            raise DeclinedError(self.why_not(slice(None)))
        return density

    def _density(self, compiled: bool, cells: Cells | None, widths: Any = None) -> Any:
        """Give the density for these cells, or None if it would sum too little."""
        widths = cells.width if cells and widths is None else widths
        is_first = widths is None or not np.count_nonzero(widths - limits.WINDOW)
        key = compiled, b"" if is_first else widths.tobytes()
        if key not in self._densities:
            if compiled not in self._planners:
                self._planners[compiled] = Planner(
                    self.target, self.parameters, compiled, self._wanted
                )
            size = self.target.coordinates.size.copy()
            if cells:
                size[cells.at] = widths

            def suits(summed: np.ndarray) -> bool:
                fits = is_first or np.array_equal(summed, self._first(compiled).summed)
                return fits and bool(summed.any() or self.parameters.are_owned)

            self._densities[key] = SummedDensity.of(self._planners[compiled], size, suits)
        return self._densities[key]

    def init(self, rng: np.random.Generator) -> CollapsedState:
        """Leave the rest to the first draw."""
        return CollapsedState(self.compiled)

    def load(
        self, state: CollapsedState, point: Point, values: np.ndarray
    ) -> tuple[SummedDensity, Lattice]:
        """Give the summed density around a state, and the candidates that it sums over."""
        state.cells = None if state.compiled else state.cells
        c, density = self.target.coordinates, self._density(state.compiled, state.cells)
        lattice = c.lattice
        if len(c.windowed) or not self._is_complete or state.compiled:
            lattice = Lattice(np.where(density.summed, lattice.base, values), lattice.stride.copy())
            if not state.cells and len(at := np.flatnonzero(density.summed & c.is_windowed)):
                state.cells = Cells.around(c, at, values)
            if state.cells:
                state.cells.place(lattice, values)
        density.load(point, lattice)
        return density, lattice

    def is_possible(self, state: CollapsedState, point: Point, values: np.ndarray) -> bool:
        """Tell whether the summed density is finite."""
        return self._start(self.load(state, point, values)[0], point) is not None

    def _start(self, density: SummedDensity, point: Point) -> Location | None:
        position = self.parameters.read(point)
        key = density, density.version, position.tobytes()
        if self._last and self._last[0] == key:
            return self._last[1]
        log = density.at(position, gradient=True)
        gradient = density.adjoints[: len(position)]
        gradient = np.where(np.isfinite(gradient), gradient, 0.0)
        if not math.isfinite(log):
            return None
        self._last = key, Location(position, log, gradient)
        return self._last[1]

    def restate(self, state: CollapsedState, point: Point, values: np.ndarray) -> dict[str, Any]:
        """Give the log density at the draw's own held latents. The next leap begins with that."""
        if not self.parameters.are_owned:
            return {}
        here = self._start(self.load(state, point, values)[0], point)
        return {stat_names.LOG_DENSITY: here.log if here else -math.inf}

    def leap(
        self, state: CollapsedState, rng: np.random.Generator, start: Leap, tune: bool
    ) -> Leap | None:
        """Follow a trajectory, and draw the summed latents at its end."""
        point, values = start.point, start.values
        is_owner = self.parameters.are_owned
        if state.compiled and not is_owner:
            return Leap(point, values)
        density, lattice = self.load(state, point, values)
        if (here := self._start(density, point)) is None:
            return None
        learnt = state.adaptation = state.adaptation or self._guess(
            density, here, rng, start.metric
        )
        is_early = tune and learnt.draws < _EARLY
        depth = _EARLY_DEPTH if is_early else MAX_DEPTH if is_owner else _GUEST_DEPTH
        step = math.exp(learnt.log_step if tune else learnt.mean_log_step)
        metric, times = learnt.under(start.metric), 1 if tune else self._times(learnt, density)
        made = self._trajectories.follow(density, here, rng, metric, step, depth, times)
        position, log, _ = made.location
        self._last = (density, density.version, position.tobytes()), made.location
        if tune:
            learnt.observe(made, self.options.target_accept)
        if is_owner and learnt.draws >= 16 * tune:
            position = position.copy()
            learns = tune and learnt.draws < _SEARCH
            log = state.hops.make(
                density, self.parameters, position, log, learnt.width, rng, learns
            )
        if density.values[: len(position)].tobytes() != position.tobytes():
            density.at(position)
        drawn = lattice.base + lattice.stride * density.draw(rng)
        stats = {
            stat_names.EVENTS: np.count_nonzero(drawn != values),
            stat_names.BLOCK_SIZE: density.count,
        }
        reports = _reports(made, log, step, depth) if is_owner else {}
        suffices = self._is_complete and not state.compiled
        if cells := state.cells:
            is_cheap = len(cells.at) <= limits.WINDOW or cells.stride.max() > 1
            suffices &= not (is_early or is_cheap or rng.random() < _SWEEP_CHANCE)
            if tune:
                self._learn(state, drawn, lattice.base + lattice.stride * density.draw(rng))
        return Leap(self.parameters.write(point, position), drawn, stats, suffices, reports)

    def _times(self, learnt: Adaptation, density: SummedDensity) -> int:
        """Count the trajectories of a kept draw."""
        is_owner = self.parameters.are_owned
        return trajectories(learnt.persistence, learnt.steps, density.work) if is_owner else 1

    def work(self, state: CollapsedState) -> float:
        """Count three passes for a gradient."""
        if state.compiled and not self.parameters.are_owned:
            return 0.0
        density = self._density(state.compiled, None if state.compiled else state.cells)
        learnt = state.adaptation
        steps = learnt.steps * self._times(learnt, density) if learnt else 0
        return 3 * (1 + (steps or _USUAL_STEPS)) * (density.work + 4 * self.parameters.count)

    def _guess(
        self,
        density: SummedDensity,
        at: Location,
        rng: np.random.Generator,
        given: np.ndarray | None,
    ) -> Adaptation:
        """Shorten the first step size until one step is likely to be accepted."""
        guess = Adaptation.at(at.gradient)
        for _ in range(60):
            step = math.exp(guess.log_step)
            if (
                self._trajectories.follow(density, at, rng, guess.under(given), step, 1).acceptance
                > 0.5
            ):
                break
            guess.log_step = guess.mean_log_step = guess.log_step - 0.7
        return guess

    def _learn(self, state: CollapsedState, values: np.ndarray, again: np.ndarray) -> None:
        c, cells = self.target.coordinates, state.cells
        assert cells is not None
        assert state.adaptation is not None
        cells.observe(c, values, again)
        if is_update(state.adaptation.draws) and state.adaptation.draws >= 24:
            widths = cells.wanted(c)
            while self._density(state.compiled, cells, widths) is None:
                widths = np.minimum(widths, widths.max() // 2)
            cells.update(c, widths)

    def explain(self, coordinates: slice) -> str:
        """Count the elements that are summed out."""
        in_cells = " over tuned cells" * bool(
            self.target.coordinates.is_windowed[coordinates].any()
        )
        count = np.count_nonzero(self.summed[coordinates])
        return f"{count} summed out{in_cells} while the parameters move"

    def changes(self, coordinates: slice) -> bool:
        """Include the counts that it moves within their cells."""
        return bool(self.summed[coordinates].any())

    def why_not(self, coordinates: slice) -> str:
        """Say why these coordinates are not summed out, or need the flow besides."""
        if not self.target.coordinates.whole[coordinates].any():
            return "it has no gradient"
        if self.target.whole or self.target.untabulated[coordinates].any():
            return "a term is too wide for a table"
        if not self._wanted[coordinates].any():
            return "it jumps with the parameters that it governs"
        if any(d and d.summed[coordinates].any() for d in self._densities.values()):
            return "a count without a small support never leaves its cell"
        return "no sum that depends on the parameters is small enough to take and to differentiate"


def _reports(made: Transition, log: float, step: float, limit: int) -> dict[str, Any]:
    numbers = made.diverged, made.energy, log, step, made.acceptance, made.depth, made.steps
    return dict(zip(stat_names.NUTS, (*numbers, made.depth == limit), strict=True))
