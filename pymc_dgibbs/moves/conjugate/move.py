"""The conjugate move: labels flow with parameters integrated out, which are then drawn afresh.

This is collapsed Gibbs sampling (Liu, 1994), with the conjugacy read off the density (as in
Hoffman, Johnson and Tran, 2018). For a set of parameters t, labels z and other parameters h, the
log density is fitted as

    log q(z, t, h) = c(z, h) + n(z, h) . T(t),

whose integral over t is known (`families.py`, `integral.py`). A transition

1. sweeps z (`sweeps.py`) and steps h under that integral, in a random order, and
2. draws t' from q(t | z', h').

That is reversible for q, so as a surrogate transition (Liu, 2001) it is accepted with probability

    min(1, p(z', t', h') q(z, t, h) / (p(z, t, h) q(z', t', h'))).

This is 1 where the fit is exact. It keeps the law right where the probes have missed something,
such as a distant bound. If each label has parameters of its own, step 1 rather steps h with z
summed out too, and then draws z. Sets that are conjugate only given each other take turns.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from pymc_dgibbs import limits, stat_names
from pymc_dgibbs.moves.base import DeclinedError, JointMove, Leap
from pymc_dgibbs.moves.collapsed.planning import Planner
from pymc_dgibbs.moves.conjugate.addends import Addends
from pymc_dgibbs.moves.conjugate.detection import Detection
from pymc_dgibbs.moves.conjugate.integral import Integral
from pymc_dgibbs.moves.conjugate.transition import STEPPED, Place, Transition
from pymc_dgibbs.moves.local.steps import Scales
from pymc_dgibbs.options import Options
from pymc_dgibbs.tape.rows import IrregularError
from pymc_dgibbs.target.coordinates import Lattice, Point
from pymc_dgibbs.target.target import Target

#: Where it moves every latent, the share of its turns that leave a sweep to be made all the same.
_SWEPT = 0.05


class _Plan(NamedTuple):
    density: Addends | None
    turns: list[Transition]
    reasons: dict[str, str]


@dataclass(eq=False)
class ConjugateState:
    """The scales of each turn's steps."""

    compiled: bool
    scales: dict[int, Scales] = field(default_factory=dict)


class Conjugate(JointMove):
    """Integrates conjugate parameters out. Under the automatic choice it waits in reserve."""

    name = "conjugate"
    stats: ClassVar[dict[str, type]] = {stat_names.EVENTS: np.int64}

    def __init__(self, target: Target, options: Options, wanted: np.ndarray) -> None:
        super().__init__(target, options, np.zeros_like(wanted))
        if target.parameters is None or target.whole:
            hint = ". Under 'all' it needs 'collapsed' or 'local'" * (options.moves != "auto")
            raise DeclinedError(f"the step may move no continuous variable{hint}")
        self._parameters, self.waits = target.parameters, options.moves == "auto"
        if self.waits:
            return
        density, turns, reasons = self._plan
        if not (density and turns):
            raise DeclinedError("; ".join(f"for {name!r}, {x}" for name, x in reasons.items()))
        self.serves = density.summed

    @cached_property
    def _plan(self) -> _Plan:
        """Plan when it is first needed, since most runs never need it."""
        try:
            return self._planned()
        except IrregularError:
            reason = "the log density has too many distinct numbers"
        except (ValueError, NotImplementedError, DeclinedError) as error:
            reason = str(error)
        return _Plan(None, [], dict.fromkeys(self._parameters.spans, reason))

    def _planned(self) -> _Plan:
        parameters, c = self._parameters, self.target.coordinates
        planner = Planner(self.target, parameters, False, ~c.is_windowed)
        plan = planner.plan(c.size, limits.MAX_PLATED, eliminates=False)
        if planner.foreign(plan.terms):
            raise DeclinedError("a term has an op that only PyTensor can compute")
        density = Addends(planner, plan)
        # At a round value a coefficient may vanish, and hide what it is multiplied by.
        rng, usual = np.random.default_rng(1), c.read(parameters.example)
        centre = parameters.read(parameters.example) + rng.uniform(-0.1, 0.1, parameters.count)
        mixed = np.where(c.is_windowed, usual, c.lower + rng.integers(c.size)).clip(None, c.upper)
        for values in mixed, usual:
            self._load(density, parameters.example, values)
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

    def _load(
        self, density: Addends, point: Point, values: np.ndarray
    ) -> tuple[Lattice, np.ndarray]:
        plain = self.target.coordinates.lattice
        lattice = Lattice(np.where(density.summed, plain.base, values), plain.stride)
        density.load(point, lattice, index := (values - lattice.base).astype(np.int64))
        return lattice, index

    def init(self, rng: np.random.Generator) -> ConjugateState:
        """Leave the scales to the first draw."""
        return ConjugateState(self.compiled)

    def load(
        self, state: ConjugateState, point: Point, values: np.ndarray
    ) -> tuple[Addends, Lattice]:
        """Give the joint density at these labels, and their candidates."""
        assert self._plan.density is not None
        return self._plan.density, self._load(self._plan.density, point, values)[0]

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
        lattice, labels = self._load(density, start.point, start.values)
        position, uses = self._parameters.read(start.point), density.uses(labels)
        here = Place(position, labels, uses, density.log(position, uses))
        if not math.isfinite(here.log):
            return None
        for n, turn in enumerate(turns):
            here = turn.make(here, state.scales.setdefault(n, Scales()), rng, tune) or here
        drawn = lattice.base + here.labels
        stats = {stat_names.EVENTS: np.count_nonzero(drawn != start.values)}
        suffices = density.summed.all() and not len(density.factors.tables.position)
        suffices = suffices and any(turn.sweeps for turn in turns) and rng.random() > _SWEPT
        return Leap(
            self._parameters.write(start.point, here.position), drawn, stats, bool(suffices)
        )

    def work(self, state: ConjugateState) -> float:
        """Count the fits and the sweeps. With nothing to integrate it is never worth a turn."""
        density, turns, _ = self._plan
        return density.load_work + sum(x.work for x in turns) if density and turns else math.inf

    def changes(self, coordinates: slice) -> bool:
        """Tell whether it sweeps some of a variable."""
        return bool(self._plan.density and self._plan.density.summed[coordinates].any())

    def explain(self, coordinates: slice) -> str:
        """Name the sets."""
        assert self._plan.density is not None
        sets = (
            ", ".join(f"{x.name} ({x.family.name})" for x in turn.integral.members)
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
