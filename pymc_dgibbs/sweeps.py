"""Run the kernels over the conditionals: one state, one set of blocks at a time."""

import time

import numpy as np

from pymc_dgibbs.conditionals.coordinates import Lattice, Point
from pymc_dgibbs.conditionals.system import Conditionals
from pymc_dgibbs.flow.arrays import UNDEFINED, Queue, State
from pymc_dgibbs.flow.blocks import Blocks, Layout
from pymc_dgibbs.flow.events import Progress, run_blocks, run_tiles
from pymc_dgibbs.flow.spins import Spins, read_tables, run_spins
from pymc_dgibbs.flow.turns import turn_all


class UndefinedError(ValueError):
    """The log density is NaN at a state that the chain can reach."""


class Sweeper:
    """Holds the working arrays. Nothing in them outlives a draw, except as a cache."""

    def __init__(self, conditionals: Conditionals, layout: Layout, occupancy: bool) -> None:
        self.conditionals, self._layout, self._counted = conditionals, layout, occupancy
        count, candidates = conditionals.coordinates.count, conditionals.coordinates.starts[-1]
        self.index = np.zeros(count, np.int64)
        self.occupancy = np.zeros(candidates if occupancy else 0)
        self.since = np.zeros(count if occupancy else 0)
        self._queue = Queue.allocate(count, candidates)
        self._spins = None if len(layout.crowded) else Spins.of(conditionals.tables)
        self._as_spins: bool | None = None
        # The arrays agree with `index`; its state is possible; the factors' positions lag it.
        self._in_step = self._possible = self._lagging = False
        self._blocks_per_call = 1

    def load(self, point: Point, lattice: Lattice, index: np.ndarray) -> bool:
        """Move to a state, and tell whether it is possible."""
        conditionals = self.conditionals
        same = self._in_step and not np.count_nonzero(index != self.index)
        self._in_step = False
        changed = conditionals.refresh(point, lattice)
        if not same:
            self.index[:] = index
            self._queue.slot[:] = -1
        if changed:
            self._as_spins = None
        placing = not same or (changed and self._lagging)
        conditionals.place(self.index, factors=placing)
        self._lagging &= not placing
        if changed or not (same and self._possible):
            self._possible = conditionals.is_possible(self.index)
        self._in_step = True
        return self._possible

    def shake(self, coordinates: np.ndarray, index: np.ndarray) -> None:
        """Set some indices by force; `load` must follow."""
        self.index[coordinates], self._in_step = index, False

    def check_defined(self) -> None:
        """Refuse to go on if a NaN in the tables is one move away."""
        if (coordinate := self.conditionals.undefined(self.index)) >= 0:
            raise self.undefined(coordinate)

    def undefined(self, coordinate: int, cause: Exception | None = None) -> UndefinedError:
        """Make the error for a coordinate that met a NaN, or a term that raised."""
        coordinates = self.conditionals.coordinates
        name = coordinates.variable_of(coordinate).name
        sources = dict.fromkeys(r.source for r in self.conditionals.reports if name in r.variables)
        terms = f"the terms that depend on '{name}' ({', '.join(sources)})"
        value = f"a value that {coordinates.label(coordinate)} can take"
        cause = cause or self.conditionals.error
        error = UndefinedError(
            f"One of {terms} raises {cause!r} at {value}. Have it return -inf there, or rule the "
            "value out with the prior or a Potential."
            if cause
            else f"The log density is NaN or +inf, or an index is out of range, for {value}. Check "
            f"{terms} for NaN in the data, 0 * log(0) and tables that are too short, or rule the "
            "value out."
        )
        error.__cause__ = cause
        return error

    def sweep(self, distance: np.ndarray, speed: np.ndarray, blocks: Blocks, span: float) -> int:
        """Flow the lone coordinates and each block for `span`, and count the events."""
        t, state, events = self.conditionals.tables, self._state(distance, speed), 0
        if len(self._layout.lone):
            events += turn_all(t.weight, t.start, state, self._layout.lone, span)
        if self._as_spins is None:
            spins = self._spins
            self._as_spins = spins is not None and read_tables(t, spins, self._layout.tiled)
        if self._as_spins:
            self._lagging = True
            events += run_spins(self._spins, state, self._queue, t.start, *blocks, span)
        elif len(blocks.order):
            events += self.flow(distance, speed, blocks, span, Progress()).events
        return events

    def flow(
        self,
        distance: np.ndarray,
        speed: np.ndarray,
        blocks: Blocks,
        span: float,
        progress: Progress,
    ) -> Progress:
        """Flow the blocks in turn, up to an event draw or to their end.

        The kernel returns often, so that Ctrl-C is seen. Where it does so between blocks
        depends on the clock, which changes no result.
        """
        t, state, order = self.conditionals.tables, self._state(distance, speed), blocks.order
        calls = self.conditionals.calls if len(self._layout.crowded) else None
        if self._lagging:
            self.conditionals.place(self.index)
            self._lagging = False
        if not (self._possible or self.conditionals.table_log(self.index) > -np.inf):
            calls = None  # No term is called until the tables allow the state.
        self._in_step = False
        while progress.block + 1 < len(blocks.bounds) and progress.visits != 0:
            bounds, began = (
                blocks.bounds[: progress.block + self._blocks_per_call + 1],
                time.monotonic(),
            )
            if calls is None:
                progress = run_tiles(t, state, self._queue, order, bounds, span, progress)
            else:
                calls.notes[UNDEFINED] = -1
                progress = run_blocks(t, calls, state, self._queue, order, bounds, span, progress)
                if calls.notes[UNDEFINED] >= 0 and self._possible:
                    raise self.undefined(int(calls.notes[UNDEFINED]))
            if time.monotonic() - began > 0.2:
                self._blocks_per_call = max(1, self._blocks_per_call // 4)
            elif len(bounds) < len(blocks.bounds):
                self._blocks_per_call *= 2
            if not self._possible and progress.block + 1 < len(bounds):
                # From an impossible start a block can circle for ever in no time.
                progress = progress._replace(block=progress.block + 1, used=0.0)
        self._in_step = True
        return progress

    def _state(self, distance: np.ndarray, speed: np.ndarray) -> State:
        return State(self.index, distance, speed, self.occupancy, self.since, self._counted)
