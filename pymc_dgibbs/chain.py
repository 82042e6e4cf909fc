"""Turn sweeps of the flow into draws of either kind."""

import math
from dataclasses import dataclass, is_dataclass
from typing import Any, NamedTuple

import numpy as np

from pymc_dgibbs.conditionals.coordinates import Lattice, Point
from pymc_dgibbs.conditionals.system import Conditionals
from pymc_dgibbs.flow.blocks import Blocks, Layout
from pymc_dgibbs.flow.couplings import Couplings
from pymc_dgibbs.flow.events import Progress
from pymc_dgibbs.flow.speeds import random_speeds
from pymc_dgibbs.flow.windows import Windows
from pymc_dgibbs.limits import MAX_REPAIRS
from pymc_dgibbs.options import Options
from pymc_dgibbs.sweeps import Sweeper


class ImpossibleStartError(ValueError):
    """No state of positive probability was found."""


@dataclass(eq=False)
class Memory:
    """All that one chain carries from draw to draw, besides its point and its generator.

    Attributes
    ----------
    blocks, progress
        The sweep that an event draw has stopped in, if any.
    """

    distance: np.ndarray
    speed: np.ndarray
    windows: Windows
    couplings: Couplings
    lattice: Lattice
    blocks: Blocks | None = None
    progress: Progress = Progress()  # noqa: RUF009

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Memory) and _same(self, other)


def _same(one: Any, other: Any) -> bool:
    if is_dataclass(one):
        one, other = tuple(vars(one).values()), tuple(vars(other).values())
    if isinstance(one, tuple):
        return isinstance(other, tuple) and all(map(_same, one, other))
    return other is None if one is None else np.array_equal(one, other)


class Draw(NamedTuple):
    """The coordinates' values, and what the sample stats say about them."""

    values: np.ndarray
    weight: float
    events: int
    flow_time: float


class Chain:
    """Draws for any number of chains, each with its own `Memory`."""

    def __init__(self, conditionals: Conditionals, options: Options) -> None:
        self.conditionals, self.options = conditionals, options
        self.coordinates = coordinates = conditionals.coordinates
        arguments = conditionals.tables, conditionals.called, options.most_members
        self.layout = Layout(*arguments, together=False)
        self._event_layout = Layout(*arguments, together=True) if options.weighted else self.layout
        self.sweeper = Sweeper(conditionals, self.layout, options.occupancy)
        self._speeds = options.fixed_speeds(coordinates.count)
        self._plain = coordinates.lattice
        self._has_windows = len(coordinates.windowed) > 0
        small_blocks = len(self.layout.crowded) > 0 and not self.layout.is_fixed
        self._learns_blocks = small_blocks and options.most_members != 1
        # Whatever is random is drawn again for each sweep, which lasts one unit of time at most.
        self._sweeps = math.ceil(options.duration)
        self._span = self._event_span = float(options.duration) / self._sweeps
        if self._event_layout.is_fixed and self._speeds is not None and not self._has_windows:
            self._event_span = math.inf

    def begin(self, rng: np.random.Generator, point: Point) -> Memory:
        """Make the memory of a new chain."""
        c, at = self.coordinates, self.coordinates.windowed
        return Memory(
            distance=1 - rng.random(c.count),
            speed=np.ones(c.count) if self._speeds is None else self._speeds.copy(),
            windows=Windows.around(c.read(point)[at], c.whole[at], c.lower[at], c.upper[at]),
            couplings=Couplings.unknown(self.layout.crowded),
            lattice=self._plain,
        )

    def clock_draw(
        self, memory: Memory, rng: np.random.Generator, point: Point, tune: bool
    ) -> Draw:
        """Flow for `duration`."""
        values, events, memory.blocks = self.coordinates.read(point), 0, None
        for sweep in range(self._sweeps):
            values, index = self.open_sweep(memory, rng, point, values, tune)
            if sweep == 0 and self.options.occupancy:
                self.sweeper.occupancy[:] = 0
            events += self._sweep(memory, rng, self._span)
            before, values = values, self._values(memory, values, index)
            if tune:
                self._learn(memory, rng, before, values)
        duration = float(self.options.duration)
        return Draw(values, duration, events, duration)

    def event_draw(
        self, memory: Memory, rng: np.random.Generator, point: Point, tune: bool
    ) -> Draw:
        """Flow to the end of the next state that counts, and weigh it by the time spent there."""
        visits = int(self.options.events_per_draw)
        if visits > 1:  # A fixed count would keep one parity class of states only.
            visits += int(rng.integers(2))
        values, sweeper = self.coordinates.read(point), self.sweeper
        index = self._resume(memory, point, values)
        progress = memory.progress._replace(visits=visits, events=0, elapsed=0.0)
        fresh = True
        while progress.visits:
            if index is None or memory.blocks is None:
                values, index = self.open_sweep(memory, rng, point, values, tune)
                memory.blocks = self._event_layout.draw(rng, memory.couplings)
                progress = progress._replace(block=0, used=0.0)
            if fresh:
                sweeper.occupancy[:], sweeper.since[:], fresh = 0, 0, False
            progress = sweeper.flow(
                memory.distance, memory.speed, memory.blocks, self._event_span, progress
            )
            before, values = values, self._values(memory, values, index)
            if progress.block + 1 == len(memory.blocks.bounds):
                memory.blocks = None
                if tune:
                    self._learn(memory, rng, before, values)
        if self.options.occupancy:
            entries = self.coordinates.starts[:-1] + sweeper.index
            sweeper.occupancy[entries] += progress.elapsed - sweeper.since
        memory.progress = progress
        return Draw(values, progress.stay, progress.events, progress.elapsed)

    def trial_draw(self, memory: Memory, rng: np.random.Generator, point: Point) -> np.ndarray:
        """Make one sweep, whatever the options, and use every kernel that sampling will need."""
        values, index = self.open_sweep(memory, rng, point, self.coordinates.read(point), False)
        self._sweep(memory, rng, 1.0)
        if self.options.weighted or (self.conditionals.varies and len(self.layout.tiled)):
            blocks, progress = self._event_layout.draw(rng, memory.couplings), Progress(visits=1)
            self.sweeper.flow(memory.distance, memory.speed, blocks, 1.0, progress)
        if self._learns_blocks:
            c = self.conditionals
            memory.couplings.measure(rng, c.tables, c.calls, self.sweeper.index, 0, most=1)
        return self._values(memory, values, index)

    def _resume(self, memory: Memory, point: Point, values: np.ndarray) -> np.ndarray | None:
        """Load the sweep that the last event draw stopped in, if the point still fits it."""
        if memory.blocks is None:
            return None
        steps = (values - memory.lattice.base) / memory.lattice.stride
        index = np.rint(steps)
        if self._has_windows:
            c = self.coordinates
            index = np.where(values == c.lower, np.floor(steps), index)
            index = np.where(values == c.upper, np.ceil(steps), index)
            gaps = np.abs(c.values_at(memory.lattice, index) - values)
            fits = gaps <= np.where(c.whole, 0, 1e-3 * memory.lattice.stride)
            if not (fits & (index >= 0) & (index < c.size)).all():
                return None
        if not self.sweeper.load(point, memory.lattice, index):
            return None
        self.sweeper.check_defined()
        return index

    def open_sweep(
        self, memory: Memory, rng: np.random.Generator, point: Point, values: np.ndarray, tune: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw windows and speeds, and load a possible state. Returns its values and indices."""
        index = self._draw_windows(memory, rng, values, tune)
        if not self.sweeper.load(point, memory.lattice, index):
            values, index = self._repair(memory, rng, point)
        self.sweeper.check_defined()
        if self._speeds is None:
            random_speeds(rng, memory.speed)
        return values, index

    def _draw_windows(
        self,
        memory: Memory,
        rng: np.random.Generator,
        values: np.ndarray,
        tune: bool,
        far: bool = False,
    ) -> np.ndarray:
        index = values - self._plain.base
        if self._has_windows:
            at, (base, stride) = self.coordinates.windowed, (a.copy() for a in self._plain)
            base[at], stride[at], index[at] = memory.windows.draw(rng, values[at], tune, far)
            memory.lattice = Lattice(base, stride)
        return index

    def _sweep(self, memory: Memory, rng: np.random.Generator, span: float) -> int:
        blocks = self.layout.draw(rng, memory.couplings)
        return self.sweeper.sweep(memory.distance, memory.speed, blocks, span)

    def _values(self, memory: Memory, values: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Read the state off the sweeper, given the values at `index`."""
        if self._has_windows:
            moved = self.coordinates.values_at(memory.lattice, self.sweeper.index)
            return np.where(self.sweeper.index == index, values, moved)  # No rounding at rest.
        return self._plain.base + self.sweeper.index

    def _learn(
        self, memory: Memory, rng: np.random.Generator, before: np.ndarray, after: np.ndarray
    ) -> None:
        if self._has_windows:
            at = self.coordinates.windowed
            memory.windows.observe(before[at], after[at])
        if self._learns_blocks:
            c = self.conditionals
            memory.couplings.observe(rng, c.tables, c.calls, self.sweeper.index)

    def _repair(
        self, memory: Memory, rng: np.random.Generator, point: Point
    ) -> tuple[np.ndarray, np.ndarray]:
        """Let the flow carry an impossible state to a possible one, with a shake now and then."""
        c, speed = self.coordinates, memory.speed.copy()
        for attempt in range(1, MAX_REPAIRS):
            random_speeds(rng, memory.speed)
            self._sweep(memory, rng, 1.0)
            if attempt % 10 == 0:
                shaken = self._culprits()
                self.sweeper.shake(shaken, rng.integers(c.size[shaken]))
            values = c.values_at(memory.lattice, self.sweeper.index)
            index = self._draw_windows(memory, rng, values, False, far=attempt % 2 == 0)
            if self.sweeper.load(point, memory.lattice, index):
                memory.speed, memory.distance = speed, 1 - rng.random(c.count)
                return values, index
        raise self._refusal()

    def _culprits(self) -> np.ndarray:
        culprits = self.conditionals.factors.violators(self.sweeper.index)
        return culprits if len(culprits) else np.flatnonzero(self.conditionals.called)

    def _refusal(self) -> ValueError:
        culprits, c = self._culprits(), self.coordinates
        self.sweeper.check_defined()
        if not self.conditionals.log_density(self.sweeper.index) < np.inf:
            return self.sweeper.undefined(int(culprits[0]))
        labels = ", ".join(c.label(j) for j in culprits[:5]) + ", ..." * (len(culprits) > 5)
        return ImpossibleStartError(
            f"The start has probability zero, and DGibbs found no possible value for {labels}. "
            "Check that the data can occur under the model, or give the variables an initval "
            "at which model.point_logps() is finite."
        )
