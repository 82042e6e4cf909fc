"""The flow: dynamical Gibbs sampling (Neklyudov, Bondesan and Welling, 2021).

Besides its value x[i], each coordinate has a distance d[i] in (0, 1] and a speed c[i]. The distance
shrinks at the rate c[i] / p(x[i] | rest). At zero the coordinate takes its next value, in a cycle,
and its distance returns to 1. Under the law p(x) Uniform(d), the flux along coordinate i is

    p(x) c[i] / p(x[i] | rest) = c[i] p(rest),

which does not depend on x[i]. As much mass enters each state as leaves it, so the dynamics keep
that law and there is no acceptance ratio. They are not reversible. The state after a fixed time
is a posterior draw; a visited state is one only when it is weighted by the time spent there.

Each coordinate's flow keeps the law by itself, so groups flow in turn while the rest stand still.
Groups and speeds are chosen independently of the state.
"""

import time
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pymc_dgibbs import stat_names
from pymc_dgibbs.limits import WINDOW
from pymc_dgibbs.moves.base import DeclinedError, Move, Sweep
from pymc_dgibbs.moves.flow.couplings import Couplings
from pymc_dgibbs.moves.flow.events import Progress, run_groups
from pymc_dgibbs.moves.flow.groups import Grouping, Groups
from pymc_dgibbs.moves.flow.queue import Motion, Queue
from pymc_dgibbs.moves.flow.rotation import rotate_all
from pymc_dgibbs.moves.flow.speeds import fixed_speeds, random_speeds
from pymc_dgibbs.moves.flow.spins import Spins, read_tables, run_spins
from pymc_dgibbs.options import Options
from pymc_dgibbs.target.target import Cache, Target


@dataclass(eq=False)
class FlowState:
    """What the flow carries from draw to draw.

    Attributes
    ----------
    groups, progress
        The sweep that an event draw has stopped in, if any.
    """

    distance: np.ndarray
    speed: np.ndarray
    couplings: Couplings
    groups: Groups | None = None
    progress: Progress = Progress()  # noqa: RUF009


class Flow(Move):
    """Dynamical Gibbs: each coordinate runs through its values, and stays as long as is due."""

    name = "flow"
    stats: ClassVar[dict[str, type]] = {stat_names.EVENTS: np.int64}

    def __init__(self, target: Target, options: Options, wanted: np.ndarray) -> None:
        # An event draw is weighted by the flow's own time, so there every coordinate must flow.
        wanted = wanted | options.weighted
        super().__init__(target, options, wanted)
        if len(wanted) and not wanted.any():
            raise DeclinedError(self.why_not(slice(None)))
        count, candidates = target.coordinates.count, target.coordinates.starts[-1]
        arguments = target.tables, wanted, target.untabulated, options.most_members
        self.grouping = grouping = Grouping(*arguments, together=False)
        self._by_events = Grouping(*arguments, together=True) if options.weighted else grouping
        self._speeds = fixed_speeds(options, count)
        #: Whether an event draw never has anything random to draw again.
        self.is_fixed = self._by_events.is_fixed and self._speeds is not None
        self._learns = len(grouping.crowded) and not grouping.is_fixed and options.most_members != 1
        self._queue = Queue.allocate(count, candidates)
        self._since = np.zeros(count if options.occupancy else 0)
        self._spins = (
            Spins.of(target.tables) if len(grouping.tiled) and not len(grouping.crowded) else None
        )
        self._spins_read, self._as_spins, self._groups_per_call = -1, False, 1

    def init(self, rng: np.random.Generator) -> FlowState:
        """Draw the distances."""
        count = self.target.coordinates.count
        speed = np.ones(count) if self._speeds is None else self._speeds.copy()
        return FlowState(1 - rng.random(count), speed, Couplings.unknown(self.grouping.crowded))

    def step(self, state: FlowState, sweep: Sweep) -> dict[str, float]:
        """Flow the lone coordinates and each group for the sweep's span."""
        target, t, lone, events = self.target, self.target.tables, self.grouping.lone, 0
        repairs, state.groups = not target.is_possible(), None
        speed = state.speed.copy() if repairs else state.speed
        if self._speeds is None or repairs:
            random_speeds(sweep.rng, speed)
        groups, motion = self.grouping.draw(sweep.rng, state.couplings), self._motion(state, sweep)
        motion = motion._replace(speed=speed) if repairs else motion
        if len(lone):
            with target.changing(keeps=Cache.FACTORS | Cache.SUMS):
                events += rotate_all(t.weight, t.start, motion, lone, sweep.span)
        if self._spins is not None and self._spins_read != target.version:
            self._as_spins = read_tables(t, self._spins, self.grouping.tiled)
            self._spins_read = target.version
        if self._as_spins:
            with target.changing():
                events += run_spins(self._spins, motion, self._queue, t.start, *groups, sweep.span)
        elif len(groups.order):
            events += self._run(motion, groups, sweep.span, Progress()).events
        if repairs:
            state.distance[:] = 1 - sweep.rng.random(len(speed))
        return {stat_names.EVENTS: events}

    def visit(self, state: FlowState, sweep: Sweep) -> None:
        """Flow on until `state.progress` has no visit left, or the sweep ends: for event draws."""
        if state.groups is None:
            if self._speeds is None:
                random_speeds(sweep.rng, state.speed)
            state.groups = self._by_events.draw(sweep.rng, state.couplings)
            state.progress = state.progress._replace(group=0, used=0.0)
        self._since[:] = state.progress.elapsed
        motion = self._motion(state, sweep)
        state.progress = self._run(motion, state.groups, sweep.span, state.progress)
        if motion.counted:
            entries = self.target.coordinates.starts[:-1] + motion.index
            sweep.occupancy[entries] += state.progress.elapsed - self._since
        if state.progress.group + 1 == len(state.groups.bounds):
            state.groups = None

    def adapt(self, state: FlowState, rng: np.random.Generator) -> None:
        """Measure some couplings."""
        if self._learns:
            state.couplings.observe(rng, self.target)

    def warm_up(self, state: FlowState, sweep: Sweep) -> None:
        """Also run what only event draws, other parameters or tuning would."""
        self.step(state, sweep)
        if self.options.weighted or (self.target.varies and len(self.grouping.tiled)):
            groups = self._by_events.draw(sweep.rng, state.couplings)
            self._run(self._motion(state, sweep), groups, 1.0, Progress(visits=1))
        if self._learns:
            state.couplings.measure(sweep.rng, self.target, 0, most=1)

    def work(self, state: FlowState) -> float:
        """Count a conditional for each event of a group, where terms are evaluated on demand.

        In a long support only a few candidates are likely, and the others make no events.
        """
        target = self.target
        likely = np.minimum(target.coordinates.size, WINDOW)
        events = np.where(target.untabulated, (likely / 2) ** 2, 1)
        return float((events * target.local_work) @ self.serves)

    def explain(self, coordinates: slice) -> str:
        """Count the elements on each of the flow's routes."""
        grouping, ends = self.grouping, [coordinates.start, coordinates.stop]
        routes = {
            "alone": grouping.lone,
            "with their neighbours": grouping.tiled,
            "in one group" if grouping.is_fixed else "in small groups": grouping.crowded,
        }
        counts = {route: np.ptp(np.searchsorted(each, ends)) for route, each in routes.items()}
        return ", ".join(f"{count} {route}" for route, count in counts.items() if count)

    def _run(self, motion: Motion, groups: Groups, span: float, progress: Progress) -> Progress:
        """Flow the groups in turn, up to an event draw or to their end.

        The kernel returns often, so that Ctrl-C is seen. Where it does so between groups
        depends on the clock, which changes no result.
        """
        target, t, queue, order = self.target, self.target.tables, self._queue, groups.order
        possible = target.is_possible()
        # No term is evaluated until the tables allow the state.
        with_terms = len(self.grouping.crowded) and (possible or target.table_log() > -np.inf)
        terms = target.term_arrays if with_terms else None
        queue.slot[:] = -1  # An interrupted run may have left some set.
        if terms:
            terms.undefined[0] = -1
        with target.changing(keeps=Cache.FACTORS | (Cache.SUMS if with_terms else 0), needs=True):
            while progress.group + 1 < len(groups.bounds) and progress.visits != 0:
                bounds = groups.bounds[: progress.group + self._groups_per_call + 1]
                began = time.monotonic()
                given = t, terms, motion, queue, order, bounds, span, progress
                progress = Progress._make(run_groups(*given))
                if terms and terms.undefined[0] >= 0 and possible:
                    raise target.undefined(int(terms.undefined[0]))
                if time.monotonic() - began > 0.2:
                    self._groups_per_call = max(1, self._groups_per_call // 4)
                elif len(bounds) < len(groups.bounds):
                    self._groups_per_call *= 2
                if not possible and progress.group + 1 < len(bounds):
                    # From an impossible start a group can circle for ever in no time.
                    progress = progress._replace(group=progress.group + 1, used=0.0)
        return progress

    def _motion(self, state: FlowState, sweep: Sweep) -> Motion:
        index, times = self.target.index, sweep.occupancy
        return Motion(index, state.distance, state.speed, times, self._since, len(times) > 0)
