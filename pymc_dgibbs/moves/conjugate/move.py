"""The conjugate move: labels flow with parameters integrated out, which are then drawn afresh.

This is collapsed Gibbs sampling (Liu, 1994), with the conjugacy read off the density (as in
Hoffman, Johnson and Tran, 2018). For a set of parameters t, labels z and other parameters h, the
log density is fitted as

    log q(z, t, h) = c(z, h) + n(z, h) . T(t),

whose integral over t is known (`families.py`, `integral.py`). A transition

1. sweeps z (`sweeps.py`), regroups it (`regrouping.py`) and steps h, all under that integral and
   in a random order, and
2. draws t' from q(t | z', h').

That is reversible for q, so as a surrogate transition (Liu, 2001) it is accepted with probability

    min(1, p(z', t', h') q(z, t, h) / (p(z, t, h) q(z', t', h'))).

This is 1 where the fit is exact. It keeps the law right where the probes have missed something,
such as a distant bound, and where a prior is only near to its family. If each label has parameters
of its own, step 1 rather steps h with z summed out too, and then draws z. Sets that are conjugate
only given each other take turns.
"""

import copy
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from pymc_dgibbs import stat_names
from pymc_dgibbs.moves.base import DeclinedError, JointMove, Leap
from pymc_dgibbs.moves.conjugate.addends import Addends
from pymc_dgibbs.moves.conjugate.detection import Detection
from pymc_dgibbs.moves.conjugate.integral import Integral
from pymc_dgibbs.moves.conjugate.transition import STEPPED, Place, Transition, Tuning
from pymc_dgibbs.options import Options
from pymc_dgibbs.target.coordinates import Lattice, Point
from pymc_dgibbs.target.target import Target

#: Where it moves every latent, the share of its turns that leave a sweep to be made all the same.
#: It is less if a sweep is dearer than a turn.
_SWEPT = 0.03

#: It is the better guess than a gradient for so many parameters, or for labels with so many ties.
_MANY, _DENSE = 24, 8


class _Plan(NamedTuple):
    density: Addends | None
    turns: list[Transition]
    reasons: dict[str, str]


@dataclass(eq=False)
class ConjugateState:
    """What each turn has learnt."""

    compiled: bool
    turns: dict[int, Tuning] = field(default_factory=dict)


class Conjugate(JointMove):
    """Integrates conjugate parameters out. Under the automatic choice it leads, or else waits."""

    name = "conjugate"
    stats: ClassVar[dict[str, type]] = {stat_names.EVENTS: np.int64}

    def __init__(self, target: Target, options: Options, wanted: np.ndarray) -> None:
        super().__init__(target, options, np.zeros_like(wanted))
        if target.parameters is None or target.whole:
            hint = ". Under 'all' it needs 'collapsed' or 'local'" * (options.moves != "auto")
            raise DeclinedError(f"the step may move no continuous variable{hint}")
        self._parameters, self.waits = target.parameters, options.moves == "auto"
        self._ties = len(target.tables.edge_factor) / max(target.coordinates.count, 1)
        self._left: tuple[int, Place] | None = None
        if self.waits:
            return
        density, turns, reasons = self._plan
        if not (density and turns):
            raise DeclinedError("; ".join(f"for {name!r}, {x}" for name, x in reasons.items()))
        self.serves = density.summed

    def as_leader(self) -> "Conjugate | None":
        """Lead if its exact sets and its steps move every parameter, and its sweeps every label.

        Lone labels have to be counts, or have parameters of their own. Others are better summed.
        """
        target, parameters = self.target, self._parameters
        suits = self._ties > _DENSE or (parameters.count >= _MANY and not self._ties)
        is_held = target.untabulated | target.coordinates.is_windowed
        if not (suits and parameters.are_owned and len(is_held)) or is_held.any():
            return None
        density, turns, _ = self._plan
        is_moved = np.zeros(parameters.count, bool)
        for turn in (x for x in turns if all(member.is_exact for member in x.integral.members)):
            is_moved[turn.integral.is_member] = is_moved[turn.stepped] = True
        is_quick = self._ties or all(turn.sums or turn.integral.urns for turn in turns)
        if not (density and is_moved.all() and self._sweeps_all and is_quick):
            return None
        leader = copy.copy(self)
        leader.waits, leader.leads, leader.serves = False, True, density.summed
        return leader

    @cached_property
    def _sweeps_all(self) -> bool:
        """Whether it needs no sweep. Along a chain or a lattice other moves do better."""
        density, turns, _ = self._plan
        is_swept = density and density.summed.all() and any(turn.sweeps for turn in turns)
        return bool(is_swept) and not 0 < self._ties <= _DENSE

    @cached_property
    def _plan(self) -> _Plan:
        """Plan when it is first needed, since most runs never need it."""
        try:
            return self._planned()
        except (ValueError, NotImplementedError, DeclinedError) as error:
            return _Plan(None, [], dict.fromkeys(self._parameters.spans, str(error)))

    def _planned(self) -> _Plan:
        parameters, c, density = self._parameters, self.target.coordinates, Addends.of(self.target)
        # At a round value a coefficient may vanish, and hide what it is multiplied by.
        rng, usual = np.random.default_rng(1), c.read(parameters.example)
        centre = parameters.read(parameters.example) + rng.uniform(-0.1, 0.1, parameters.count)
        mixed = np.where(c.is_windowed, usual, c.lower + rng.integers(c.size)).clip(None, c.upper)
        for values in mixed, usual:
            density.load(parameters.example, values)
            if math.isfinite(density.values(centre)[-1]):
                break
        found, integrals = Detection(density, centre), []
        for members in found.sets:
            try:
                integrals.append(Integral(density, members, centre))
            except DeclinedError as reason:
                found.reasons |= {member.name: str(reason) for member in members}
        for n, integral in enumerate(integrals):
            own = integral.private()
            if own and parameters.count - sum(x.span.stop - x.span.start for x in own) <= STEPPED:
                integrals[n] = Integral(density, own, centre)
        is_covered = np.any([np.zeros(len(centre), bool), *(x.is_member for x in integrals)], 0)
        turns = [Transition(density, x, is_covered, x.private() == x.members) for x in integrals]
        return _Plan(density, turns, found.reasons)

    def init(self, rng: np.random.Generator) -> ConjugateState:
        """Leave the scales to the first draw."""
        return ConjugateState(self.compiled)

    def load(
        self, state: ConjugateState, point: Point, values: np.ndarray
    ) -> tuple[Addends, Lattice]:
        """Give the joint density at these labels, and their candidates."""
        assert self._plan.density is not None
        return self._plan.density, self._plan.density.load(point, values)[0]

    def is_possible(self, state: ConjugateState, point: Point, values: np.ndarray) -> bool:
        """Tell whether the density is finite."""
        return math.isfinite(self.load(state, point, values)[0].at(self._parameters.read(point)))

    @np.errstate(all="ignore")
    def leap(
        self, state: ConjugateState, rng: np.random.Generator, start: Leap, tune: bool
    ) -> Leap | None:
        """Make a transition for each set."""
        density, turns, _ = self._plan
        if state.compiled or not density:
            return Leap(start.point, start.values)
        if not math.isfinite((here := self._place(density, start.point, start.values)).log):
            return None
        first = here.labels
        for n, turn in enumerate(turns):
            own = state.turns[n] = state.turns.get(n) or Tuning()
            here = turn.make(here, own, rng, tune) or here
        self._left, changes = (density.version, here), here.labels - first
        stats = {stat_names.EVENTS: np.count_nonzero(changes)}
        suffices = self._sweeps_all and rng.random() > self._swept
        reports = {stat_names.LOG_DENSITY: here.log} if self.leads else {}
        point = self._parameters.write(start.point, here.position)
        return Leap(point, start.values + changes, stats, suffices, reports)

    @cached_property
    def _swept(self) -> float:
        sweep = self.target.refill_work + self.target.local_work.sum()
        return _SWEPT * min(sum(turn.work for turn in self._plan.turns) / sweep, 1.0)

    def _place(self, density: Addends, point: Point, values: np.ndarray) -> Place:
        """Evaluate a state, unless the last leap ended there."""
        labels, position = density.load(point, values)[1], self._parameters.read(point)
        version, last = self._left or (None, None)
        is_left = last and version == density.version and (last.labels == labels).all()
        if last and is_left and last.position.tobytes() == position.tobytes():
            return last
        uses = density.uses(labels)
        return Place(position, labels, uses, density.log(position, uses))

    def restate(self, state: ConjugateState, point: Point, values: np.ndarray) -> dict[str, float]:
        """As the leader, give the joint log density."""
        density = self.leads and self._plan.density
        return {stat_names.LOG_DENSITY: self._place(density, point, values).log} if density else {}

    @np.errstate(all="ignore")
    def log_mass(self, rng: np.random.Generator, point: Point, values: np.ndarray) -> float:
        """Ask the first set, which has the most of what the labels bear on."""
        density, turns, _ = self._plan
        assert density is not None
        return turns[0].log_mass(self._place(density, point, values), rng)

    def frees(self, state: ConjugateState | None) -> np.ndarray:
        """Mark the labels, if it leads with one set. Then no parameter is fitted to them."""
        return self.serves & (self.leads and len(self._plan.turns) == 1)

    def work(self, state: ConjugateState) -> float:
        """Count the fits and the sweeps. With nothing to integrate it is never worth a turn."""
        density, turns, _ = self._plan
        works = [x.work_with(state.turns.get(n) or Tuning()) for n, x in enumerate(turns)]
        return density.load_work + sum(works) if density and turns else math.inf

    def changes(self, coordinates: slice) -> bool:
        """Tell whether it sweeps some of a variable."""
        return bool(self._plan.density and self._plan.density.summed[coordinates].any())

    def explain(self, coordinates: slice) -> str:
        """Name the sets."""
        assert self._plan.density is not None
        sets = (
            ", ".join(
                f"{x.name} ({'nearly ' * (not x.is_exact)}{x.family.name})"
                for x in turn.integral.members
            )
            for turn in self._plan.turns
        )
        count = np.count_nonzero(self._plan.density.summed[coordinates])
        return f"{count} in turn, integrating out {'; then '.join(sets)}"

    def why_not(self, coordinates: slice) -> str:
        """Say which latents it holds."""
        return "it holds counts in windows, elements of wide terms, and those without a parameter"

    def remarks(self) -> list[str]:
        """Say why each parameter is left alone, once that has been looked into."""
        reasons = self._plan.reasons if "_plan" in vars(self) else {}
        return [f"{name} is not integrated out, as {x}." for name, x in reasons.items()]
