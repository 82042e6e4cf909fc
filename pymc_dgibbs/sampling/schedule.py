"""Make the moves in turn, and turn their sweeps into draws of either kind."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pymc_dgibbs import stat_names
from pymc_dgibbs.limits import MAX_REPAIRS
from pymc_dgibbs.moves.base import JointMove, Leap, Sweep
from pymc_dgibbs.moves.flow.move import Flow
from pymc_dgibbs.options import Options
from pymc_dgibbs.sampling.choice import choose_moves
from pymc_dgibbs.sampling.repair import possible_parameters, repair
from pymc_dgibbs.target.coordinates import Lattice, Point
from pymc_dgibbs.target.target import Target
from pymc_dgibbs.target.windows import Windows

_UNCOUNTED = np.zeros(0)


@dataclass(eq=False)
class State:
    """What the schedule carries from draw to draw: the windows, and each move's state by name."""

    windows: Windows
    lattice: Lattice
    moves: dict[str, Any]
    has_drawn: bool = False


class Draw(NamedTuple):
    """The coordinates' values, the sample stats, and a point with the draw's parameters."""

    values: np.ndarray
    stats: dict[str, Any]
    point: Point
    #: Whether the chain's draws depend on the target's conditionals.
    needs_sweeps: bool = True


def _add(totals: dict[str, Any], stats: Mapping[str, float]) -> None:
    for name in stats:
        totals[name] = totals.get(name, 0) + stats[name]


class Schedule:
    """The moves that apply to a target. It serves any number of chains, each with its `State`.

    Attributes
    ----------
    joint
        Those of the moves that come before the sweeps.
    declined
        Why each of the other moves does not apply.
    occupancy
        By candidate, the flow time that the last draw spent there.
    """

    def __init__(self, target: Target, options: Options) -> None:
        self.target, self.options, self.coordinates = target, options, target.coordinates
        self.moves, self.declined = choose_moves(target, options)
        self.joint = {n: move for n, move in self.moves.items() if isinstance(move, JointMove)}
        self.occupancy = np.zeros(self.coordinates.starts[-1] if options.occupancy else 0)
        self._has_windows = len(self.coordinates.windowed) > 0
        # Whatever is random is drawn again for each sweep, which lasts one unit of time at most.
        self._sweeps = math.ceil(options.duration)
        self._span = float(options.duration) / self._sweeps
        times = stat_names.TIME_WEIGHT, stat_names.FLOW_TIME
        self._times: dict[str, Any] = dict.fromkeys(times, float(options.duration))

    def init(self, rng: np.random.Generator, point: Point) -> State:
        """Make the state of a new chain."""
        c, at = self.coordinates, self.coordinates.windowed
        windows = Windows.around(c.read(point)[at], c.whole[at], c.lower[at], c.upper[at])
        return State(windows, c.lattice, {n: move.init(rng) for n, move in self.moves.items()})

    def clock_draw(
        self, state: State, rng: np.random.Generator, point: Point, tune: bool, loads: bool = False
    ) -> Draw:
        """Make every move, for a flow time of `duration`; `loads` leaves the target at the draw."""
        values, stats = self.coordinates.read(point), self._times.copy()
        needs_sweeps, last, reporters = True, Leap(point, values), {}
        for name, move in self.joint.items():
            leap = move.leap(state.moves[name], rng, last, tune)
            if leap is None:
                last = Leap(*self._repaired(state, rng, last.point, last.values, tune, name))
                leap = move.leap(state.moves[name], rng, last, tune)
            if leap is not None:
                _add(stats, (last := leap).stats)
                stats.update(leap.reports)
                needs_sweeps &= not leap.suffices or self.options.occupancy
            if leap is None or leap.reports:
                reporters[name] = leap
        point, values = last.point, last.values
        sweeps = self._sweeps if (needs_sweeps or loads) and self.coordinates.count else 0
        if sweeps:
            is_first = self.target.parameters and not state.has_drawn
            if is_first and self.log_density(point, values) == -math.inf:
                point, values = self._repaired(state, rng, point, values, tune)
            sweep = Sweep(rng, self._span, self.occupancy)
            self.occupancy.fill(0)
        for _ in range(sweeps):
            values = self._sweep(state, sweep, point, values, tune, stats)
            if tune:
                self._adapt(state, rng)
        for name, leap in reporters.items():
            if leap is None or leap.values is not values or leap.point is not point:
                stats.update(self.joint[name].restate(state.moves[name], point, values))
        state.has_drawn = True
        return Draw(values, stats, point, needs_sweeps or self._has_windows)

    def _repaired(
        self,
        state: State,
        rng: np.random.Generator,
        point: Point,
        values: np.ndarray,
        tune: bool,
        name: str | None = None,
    ) -> tuple[Point, np.ndarray]:
        """Mend a state that is impossible, or that the named joint move finds so.

        A start may get other parameters, and so may a draw of tuning if they are ours alone. Later
        that would change the law, so the move is left out at such a state.
        """
        parameters = self.target.parameters

        def mended(point: Point, repairs: int) -> np.ndarray | None:
            found, _ = self.open_sweep(state, rng, point, values, False, repairs)
            is_possible = not name or self.joint[name].is_possible(state.moves[name], point, found)
            return found if is_possible else None

        if parameters and (not state.has_drawn or (tune and parameters.are_owned)):
            return possible_parameters(parameters, rng, point, mended)
        return point, self.open_sweep(state, rng, point, values, False)[0]

    def event_draw(self, state: State, rng: np.random.Generator, point: Point, tune: bool) -> Draw:
        """Flow to the end of the next state that counts, and weigh it by the time spent there."""
        flow, flowing = self.moves[Flow.name], state.moves[Flow.name]
        assert isinstance(flow, Flow)
        visits = int(self.options.events_per_draw)
        if visits > 1:  # A fixed count would keep one parity class of states only.
            visits += int(rng.integers(2))
        others = {name: move for name, move in self.moves.items() if move is not flow}
        endless = flow.is_fixed and not (self._has_windows or others)
        stats: dict[str, Any] = {}
        sweep = Sweep(rng, math.inf if endless else self._span, self.occupancy)
        values = self.coordinates.read(point)
        index = None if flowing.groups is None else self._resume(state, point, values)
        flowing.progress = flowing.progress._replace(visits=visits, events=0, elapsed=0.0)
        self.occupancy[:] = 0
        while flowing.progress.visits:
            if index is None or flowing.groups is None:
                values, index = self.open_sweep(state, rng, point, values, tune)
                flowing.groups = None
                for name, move in others.items():  # At fixed flow times, states follow the target.
                    _add(stats, move.step(state.moves[name], Sweep(rng, sweep.span, _UNCOUNTED)))
            flow.visit(flowing, sweep)
            learns = tune and flowing.groups is None
            values = self._values(state, values, index, learns)
            if learns:
                self._adapt(state, rng)
        done = flowing.progress
        times = {stat_names.TIME_WEIGHT: done.stay, stat_names.FLOW_TIME: done.elapsed}
        _add(stats, {stat_names.EVENTS: done.events})
        return Draw(values, {**stats, **times}, point)

    def warm_up(self, state: State, rng: np.random.Generator, point: Point) -> Point:
        """Make one sweep, whatever the options, and use every kernel that sampling will need."""
        values, index = self.open_sweep(state, rng, point, self.coordinates.read(point), False)
        for name, move in self.moves.items():
            move.warm_up(state.moves[name], Sweep(rng, 1.0, self.occupancy))
        return self.coordinates.write(point, self._values(state, values, index, False))

    def explore(
        self, state: State, rng: np.random.Generator, point: Point, values: np.ndarray, flips: bool
    ) -> np.ndarray:
        """Make one sweep from `values` that is no draw, and in which only the windows learn."""
        values, index = self.open_sweep(state, rng, point, values, True)
        for name, move in self.moves.items():
            if flips or not move.flips_modes:
                move.step(state.moves[name], Sweep(rng, 1.0, _UNCOUNTED))
        return self._values(state, values, index, True)

    def freed(self, state: State) -> np.ndarray:
        """Mark the coordinates that a joint move frees."""
        marks = [move.frees(state.moves[name]) for name, move in self.joint.items()]
        return np.any([np.zeros(self.coordinates.count, bool), *marks], axis=0)

    def log_density(self, point: Point, values: np.ndarray) -> float:
        """Give the log density of any values, up to a constant; NaN if a term raises there."""
        try:
            self.target.load(point, *self.coordinates.around(values))
            return self.target.log_density()
        except Exception:  # A user's op may raise anything.
            return math.nan

    def open_sweep(
        self,
        state: State,
        rng: np.random.Generator,
        point: Point,
        values: np.ndarray,
        tune: bool,
        repairs: int = MAX_REPAIRS,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw windows, and load a possible state. Returns its values and indices."""
        index = self._draw_windows(state, rng, values, tune)

        def retry(far: bool) -> bool:
            nonlocal values, index
            values = self.coordinates.values_at(state.lattice, self.target.index)
            index = self._draw_windows(state, rng, values, False, far)
            return self.target.load(point, state.lattice, index)

        def sweep() -> None:
            for name, move in self.moves.items():
                move.step(state.moves[name], Sweep(rng, 1.0, _UNCOUNTED))

        if not self.target.load(point, state.lattice, index):
            given = values
            for move in self.moves.values():
                values = move.mend(rng, point, values)
            if values is not given:
                index = self._draw_windows(state, rng, values, False)
            if not self.target.load(point, state.lattice, index):
                repair(self.target, rng, sweep, retry, repairs)
        self.target.check_defined()
        return values, index

    def _resume(self, state: State, point: Point, values: np.ndarray) -> np.ndarray | None:
        """Load the sweep that the last event draw stopped in, if the point still fits it."""
        index = self.coordinates.index_of(state.lattice, values)
        if index is None or not self.target.load(point, state.lattice, index):
            return None
        self.target.check_defined()
        return index

    def _draw_windows(
        self,
        state: State,
        rng: np.random.Generator,
        values: np.ndarray,
        tune: bool,
        far: bool = False,
    ) -> np.ndarray:
        plain, at = self.coordinates.lattice, self.coordinates.windowed
        index = values - plain.base
        if self._has_windows:
            base, stride = (array.copy() for array in plain)
            base[at], stride[at], index[at] = state.windows.draw(rng, values[at], tune, far)
            state.lattice = Lattice(base, stride)
        return index

    def _values(
        self, state: State, values: np.ndarray, index: np.ndarray, tune: bool
    ) -> np.ndarray:
        """Read the state off the target, given the values at `index`; the windows learn from it."""
        if not self._has_windows:
            return state.lattice.base + self.target.index
        moved = self.coordinates.values_at(state.lattice, self.target.index)
        moved = np.where(self.target.index == index, values, moved)  # No rounding at rest.
        if tune:
            state.windows.observe(*(each[self.coordinates.windowed] for each in (values, moved)))
        return moved

    def _sweep(
        self,
        state: State,
        sweep: Sweep,
        point: Point,
        values: np.ndarray,
        tune: bool,
        stats: dict[str, Any],
    ) -> np.ndarray:
        values, index = self.open_sweep(state, sweep.rng, point, values, tune)
        for name, move in self.moves.items():
            _add(stats, move.step(state.moves[name], sweep))
        return self._values(state, values, index, tune)

    def _adapt(self, state: State, rng: np.random.Generator) -> None:
        for name, move in self.moves.items():
            move.adapt(state.moves[name], rng)
