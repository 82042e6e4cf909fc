"""The collapsed move: NUTS on the parameters with latents summed out, and then a draw of those.

This is a collapsed Gibbs step (Liu, 1994). With z the latents that elimination can sum, h those
that are held, and t the parameters,

    t' follows a trajectory from t under p(t | h), the sum over z of p(t, z | h),
    z' ~ p(z | t', h).

The first step keeps the law of (t, h), and the second restores that of z. NUTS (`nuts.py`) picks a
point of its trajectory in proportion to exp(-energy), so neither has an acceptance ratio. A count
without a small support is summed over the cell that holds it (`cells.py`), which no step leaves.
Large counts that cannot be summed move with t, and `smooth.py` has the ratio for that. Far
proposals (`hops.py`) are accepted by the ratio of the summed densities.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from pymc_dgibbs import limits, stat_names
from pymc_dgibbs.moves.base import DeclinedError, JointMove, Leap
from pymc_dgibbs.moves.calendar import is_update
from pymc_dgibbs.moves.collapsed.adaptation import Adaptation
from pymc_dgibbs.moves.collapsed.cells import Cells
from pymc_dgibbs.moves.collapsed.counts import Border, Counts
from pymc_dgibbs.moves.collapsed.densities import Kind, planned
from pymc_dgibbs.moves.collapsed.funnels import follow_warily
from pymc_dgibbs.moves.collapsed.hops import Hops
from pymc_dgibbs.moves.collapsed.nuts import (
    MAX_DEPTH,
    Density,
    Location,
    Trajectories,
    Transition,
)
from pymc_dgibbs.moves.collapsed.smooth import Smooth
from pymc_dgibbs.moves.collapsed.summed import SummedDensity
from pymc_dgibbs.options import Options
from pymc_dgibbs.target.coordinates import Lattice, Point
from pymc_dgibbs.target.reports import why_no_table
from pymc_dgibbs.target.target import Target

#: The first draws of tuning have short trajectories, and a sweep of the flow after each.
_EARLY, _EARLY_DEPTH = 64, 6

#: Trajectories of so many operations stay short for so many draws, by when they have been weighed.
_DEAR_EARLY, _WEIGHED = 30_000_000, 96

#: Other modes are searched for during this many draws of tuning, and then only now and then.
_SEARCH = 300

#: Beside PyMC's NUTS a trajectory has no more doublings than this.
_GUEST_DEPTH = 7

#: The steps of a trajectory, before tuning has seen any.
_USUAL_STEPS = 7

#: The chance of a sweep after a draw that moved all counts: as a rule, and if there is much room.
_SWEEP_CHANCE = 0.25, 0.05


@dataclass(eq=False)
class CollapsedState:
    """What a chain has learnt, and whether it has given the tape up for PyTensor's gradient."""

    compiled: bool
    adaptation: Adaptation | None = None
    cells: Cells | None = None
    hops: Hops = field(default_factory=Hops)
    border: Border = field(default_factory=Border)

    @property
    def kind(self) -> Kind:
        """The density that it moves under."""
        return Kind.COMPILED if self.compiled else Kind.COUNTED if self.border.lines else Kind.TAPED


class Collapsed(JointMove):
    """Moves the parameters and large counts, with the latents that a block covers summed out."""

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
        self.compiled, self._wanted, self.summed = target.whole, wanted, np.zeros_like(wanted)
        smooths = wanted & (options.allows("ridge") and not target.whole)
        is_guest, is_wide = not self.parameters.are_owned, target.whole or target.untabulated.all()
        if is_guest and is_wide and not len(Counts(target, smooths, self.summed).at):
            raise DeclinedError(self.why_not(slice(None)))
        try:
            self._densities, self._counts = planned(target, self.parameters, wanted, smooths)
        except (ValueError, NotImplementedError) as error:
            raise DeclinedError(f"the log density has no gradient to follow ({error})") from None
        self.summed = self.settles = self._densities.summed
        if is_guest and not (self.summed.any() or len(self._counts.at)):
            raise DeclinedError(self.why_not(slice(None)))
        self.serves = self.summed & ~c.is_windowed
        self._trajectories = Trajectories()
        self._last: tuple[Any, Location] | None = None
        self._smooth: Smooth | None = None
        self._held = int(np.count_nonzero(~self.summed))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_smooth": None}  # It holds addresses.

    def init(self, rng: Any) -> CollapsedState:
        """Leave the rest to the first draw."""
        return CollapsedState(self.compiled)

    def meet(self, state: CollapsedState, fits: Sequence[Any]) -> None:
        """Dart between them."""
        state.hops.fits = list(fits)

    def _density(self, state: CollapsedState, kind: Kind, lattice: Lattice | None = None) -> Any:
        """Give a density for a chain's usual cells, or for those of a lattice, or None."""
        if not (cells := state.cells) or state.compiled:
            return self._densities.get(kind)
        return self._densities.get(kind, cells, lattice is None or cells.is_home(lattice.base))

    def load(
        self, state: CollapsedState, point: Point, values: np.ndarray
    ) -> tuple[SummedDensity, Lattice]:
        """Give the summed density around a state, and the candidates that it sums over."""
        state.cells = None if state.compiled else state.cells
        c, density = self.target.coordinates, self._density(state, state.kind)
        lattice = c.lattice
        if len(c.windowed) or self._held or state.compiled:
            lattice = Lattice(np.where(density.summed, lattice.base, values), lattice.stride.copy())
            if not state.cells and len(at := np.flatnonzero(density.summed & c.is_windowed)):
                state.cells = Cells.around(c, at, density.tied[at], values)
            if state.cells:
                state.cells.place(lattice, values)
                density = self._density(state, state.kind, lattice)
        density.load(point, lattice)
        return density, lattice

    def is_possible(self, state: CollapsedState, point: Point, values: np.ndarray) -> bool:
        """Tell whether the summed density is finite."""
        return self._start(self.load(state, point, values)[0], point, values) is not None

    def _start(self, density: SummedDensity, point: Point, values: np.ndarray) -> Location | None:
        position = self.parameters.read(point)
        if density.parameters is not self.parameters:
            position = np.concatenate([position, values[self._counts.at]])
        key = density, density.version, position.tobytes()
        if not (self._last and self._last[0] == key):
            here = density.locate(position)
            self._last = here and (key, here)
        return self._last and self._last[1]

    def restate(self, state: CollapsedState, point: Point, values: np.ndarray) -> dict[str, Any]:
        """Give the log density at the draw's own held latents. The next leap begins with that."""
        if not self.parameters.are_owned:
            return {}
        here = self._start(self.load(state, point, values)[0], point, values)
        return {stat_names.LOG_DENSITY: here.log if here else -math.inf}

    def _is_idle(self, state: CollapsedState) -> bool:
        """Tell whether it could do no more than the parameters' own step."""
        has_task = not state.compiled and (self._held < len(self.summed) or state.border.lines)
        return not (self.parameters.are_owned or has_task)

    def leap(
        self, state: CollapsedState, rng: np.random.Generator, start: Leap, tune: bool
    ) -> Leap | None:
        """Follow a trajectory, and draw the summed latents at its end."""
        point, values = start.point, start.values
        if self._is_idle(state):
            if tune:
                self._learn_border(state, point, values, 1.0)
            return Leap(point, values)
        density, lattice = self.load(state, point, values)
        if (here := self._start(density, point, values)) is None:
            return None
        if state.kind is Kind.COUNTED:
            here, made, success = self._glide(state, rng, density, here, start, lattice, tune)
        else:
            made, success = self._follow(state, rng, density, here, start.metric, tune), 1.0
            here = made.location
        (position, log, _), learnt = here, state.adaptation
        self._last = (density, density.version, position.tobytes()), here
        if self.parameters.are_owned and learnt and learnt.draws >= 16 * tune:
            position = position.copy()
            learns = tune and learnt.draws < _SEARCH
            log = state.hops.make(
                density, self.parameters, position, log, learnt.width, rng, learns
            )
        if state.hops.fits:
            log = state.hops.dart(density, position := position.copy(), log, rng)
        if density.values[: len(position)].tobytes() != position.tobytes():
            density.at(position)
        drawn = lattice.base + lattice.stride * density.draw(rng)
        if state.kind is Kind.COUNTED:
            drawn[self._counts.at] = position[self.parameters.count :]
        stats = {
            stat_names.EVENTS: np.count_nonzero(drawn != values),
            stat_names.BLOCK_SIZE: density.count,
        }
        reports = _reports(made, log) if self.parameters.are_owned and made else {}
        suffices, point = self._suffices(state, rng, tune), self.parameters.write(point, position)
        if tune and state.cells:
            self._learn_cells(state, drawn, lattice.base + lattice.stride * density.draw(rng))
        if tune:
            self._learn_border(state, point, drawn, success)
        return Leap(point, drawn, stats, suffices, reports)

    def _follow(
        self,
        state: CollapsedState,
        rng: np.random.Generator,
        density: Density,
        here: Location,
        given: np.ndarray | None,
        tune: bool,
    ) -> Transition:
        """Make a draw's trajectories, and in tuning learn from them."""
        learnt = state.adaptation = state.adaptation or self._guess(density, here, rng, given)
        depth = MAX_DEPTH if self.parameters.are_owned else _GUEST_DEPTH
        is_dear = self.parameters.are_owned and 3 * learnt.steps * density.work > _DEAR_EARLY
        depth = _EARLY_DEPTH if tune and learnt.draws < (_WEIGHED if is_dear else _EARLY) else depth
        step = math.exp(learnt.log_step if tune else learnt.mean_log_step)
        metric = learnt.under(given)
        is_wary = state.kind is Kind.COUNTED and not tune  # A rate that can vanish makes a funnel.
        if is_wary and (times := learnt.effort_in_a_funnel(density.work)):
            return follow_warily(self._trajectories, density, here, rng, metric, step, depth, times)
        times = 1 if tune else self._effort(state, density)
        made = self._trajectories.follow(density, here, rng, metric, step, depth, times)
        if tune:
            learnt.observe(made, self.options.target_accept)
        return made

    def _glide(
        self,
        state: CollapsedState,
        rng: np.random.Generator,
        density: SummedDensity,
        here: Location,
        start: Leap,
        lattice: Lattice,
        tune: bool,
    ) -> tuple[Location, Transition | None, float]:
        """Move the large counts too. The last result says how well that went, from 0 to 1."""
        surrogate, lines = self._density(state, Kind.SURROGATE, lattice), state.border.lines
        smooth, given = self._smooth, start.metric
        assert lines is not None
        if not (smooth and smooth.surrogate is surrogate and smooth.lines is lines):
            smooth = self._smooth = Smooth(surrogate, lines, self._counts.reals)
        surrogate.load(start.point, lattice)
        if (begun := smooth.enter(here, rng)) is None:
            return here, None, 0.0
        if given is not None:  # A scale of 0 leaves the counts their own.
            given = np.pad(given, [(0, 0), (0, len(smooth.values) - given.shape[1])])
        made = self._follow(state, rng, smooth, begun, given, tune)
        there = smooth.leave(density, made.location, rng)
        # A bound that depends on other counts ends a trajectory early, but biases nothing.
        made = made._replace(diverged=made.diverged and not made.is_walled)
        return there or here, made, bool(there) * (0.5 if made.is_walled else 1.0)

    def _suffices(self, state: CollapsedState, rng: np.random.Generator, tune: bool) -> bool:
        """Tell whether this draw needs no sweep. Cells and lines need one now and then."""
        cells, lines, learnt = state.cells, state.border.lines, state.adaptation
        others = self._counts.reals - self.parameters.count
        if state.compiled or self._held > (others + state.border.moved if lines else 0):
            return False
        if not (cells or lines):
            return True
        is_strided = bool(cells and cells.stride.max() > 1)
        # Beside smooth counts a sweep is dear, however few the cells are.
        is_due = cells and not lines and (is_strided or len(cells.at) <= limits.WINDOW)
        is_early = not learnt or (tune and max(learnt.draws, state.border.draws) <= _EARLY)
        is_roomy = bool(lines or (cells and cells.is_pinned.all())) and not is_strided
        return not (is_early or is_due or rng.random() < _SWEEP_CHANCE[is_roomy])

    def _effort(self, state: CollapsedState, density: Density) -> int:
        """Repeat trajectories only where no other step moves the same variables."""
        if not (state.adaptation and (self.parameters.are_owned or state.kind is Kind.COUNTED)):
            return 1
        return state.adaptation.effort(density.work)

    def work(self, state: CollapsedState) -> float:
        """Count three passes for a gradient, and the steps of tuning, whose progress is weighed."""
        if self._is_idle(state):
            return 0.0
        density, learnt = self._density(state, state.kind), state.adaptation
        steps = learnt.steps * self._effort(state, density) if learnt else 0
        return 3 * (1 + (steps or _USUAL_STEPS)) * (density.work + 4 * density.parameters.count)

    def _guess(
        self, density: Density, at: Location, rng: np.random.Generator, given: np.ndarray | None
    ) -> Adaptation:
        """Shorten the first step size until one step is likely to be accepted."""
        guess = Adaptation.at(at.gradient)
        for _ in range(60):
            metric, step = guess.under(given), math.exp(guess.log_step)
            if self._trajectories.follow(density, at, rng, metric, step, 1).acceptance > 0.5:
                break
            guess.log_step = guess.mean_log_step = guess.log_step - 0.7
        return guess

    def _learn_cells(self, state: CollapsedState, values: np.ndarray, again: np.ndarray) -> None:
        c, cells, learnt = self.target.coordinates, state.cells, state.adaptation
        assert cells is not None
        cells.observe(c, values, again)
        if learnt and is_update(learnt.draws) and learnt.draws >= 24:
            kinds = [Kind.TAPED, *([Kind.COUNTED, Kind.SURROGATE] if state.border.lines else [])]
            most, state.cells = limits.MAX_CELL, None
            while not state.cells:
                wanted = cells.fitted(c, most)
                state.cells = self._densities.recorded(kinds, wanted)
                most = max(limits.WINDOW, int(wanted.width.max()) // 12 * 8)

    def _learn_border(
        self, state: CollapsedState, point: Point, values: np.ndarray, success: float
    ) -> None:
        """Show tuning the counts' slopes. With new lines the gradient sampler starts afresh."""
        if state.compiled or not (len(self._counts.at) and state.border.is_open):
            return
        here = None
        if self._counts.may_be_large(state.border, values) and self._density(state, Kind.SURROGATE):
            lattice = self.load(state, point, values)[1]
            (density := self._density(state, Kind.COUNTED, lattice)).load(point, lattice)
            here = self._start(density, point, values)
        if self._counts.observe(state.border, here, success):
            state.adaptation = None

    def explain(self, coordinates: slice) -> str:
        """Count the elements that are summed out, or that may move smoothly."""
        if not (count := np.count_nonzero(self.summed[coordinates])):
            count = coordinates.stop - coordinates.start
            return f"up to {count}, if they are large, moved smoothly with the parameters"
        in_cells = self.target.coordinates.is_windowed[coordinates].any()
        return f"{count} summed out{' over tuned cells' * bool(in_cells)} while the parameters move"

    def changes(self, coordinates: slice) -> bool:
        """Include the counts that it moves within their cells, or smoothly."""
        is_counted = coordinates.stop > coordinates.start and coordinates.start in self._counts.at
        return is_counted or bool(self.summed[coordinates].any())

    def why_not(self, coordinates: slice) -> str:
        """Say why these coordinates are not summed out, or need the flow besides."""
        if not self.target.coordinates.whole[coordinates].any():
            return "it has no gradient"
        if self.target.whole or self.target.untabulated[coordinates].any():
            return why_no_table(self.target.whole)
        if not self._wanted[coordinates].any():
            return "it jumps with the parameters that it governs"
        if self.summed[coordinates].any():
            return "a count without a small support never leaves its cell"
        return (
            f"no sum that depends on the parameters fits a tape of {limits.MAX_TAPE:,} operations"
        )


def _reports(made: Transition, log: float) -> dict[str, Any]:
    numbers = made.diverged, made.energy, log, made.step, made.acceptance, made.depth, made.steps
    return dict(zip(stat_names.NUTS, (*numbers, made.is_cut_off), strict=True))
