"""Event draws: the states that the flow visits, each weighed by the time that it spends there."""

import math
from typing import Any

import numpy as np

from pymc_dgibbs import stat_names
from pymc_dgibbs.moves.base import Sweep
from pymc_dgibbs.moves.flow.move import Flow
from pymc_dgibbs.sampling.schedule import Draw, Schedule, State, add_stats
from pymc_dgibbs.target.coordinates import Point


def event_draw(
    schedule: Schedule, state: State, rng: np.random.Generator, point: Point, tune: bool
) -> Draw:
    """Flow to the end of the next state that counts."""
    flow, flowing, c = schedule.moves[Flow.name], state.moves[Flow.name], schedule.coordinates
    assert isinstance(flow, Flow)
    visits = int(schedule.options.events_per_draw)
    if visits > 1:  # A fixed count would keep one parity class of states only.
        visits += int(rng.integers(2))
    others = {name: move for name, move in schedule.moves.items() if move is not flow}
    endless = flow.is_fixed and not (len(c.windowed) or others)
    stats: dict[str, Any] = {}
    sweep = Sweep(rng, math.inf if endless else schedule.span, schedule.occupancy)
    values = c.read(point)
    index = None if flowing.groups is None else _resume(schedule, state, point, values)
    flowing.progress = flowing.progress._replace(visits=visits, events=0, elapsed=0.0)
    schedule.occupancy[:] = 0
    while flowing.progress.visits:
        if index is None or flowing.groups is None:
            values, index = schedule.open_sweep(state, rng, point, values, tune)
            flowing.groups = None
            for name, move in others.items():  # At fixed flow times, states follow the target.
                add_stats(stats, move.step(state.moves[name], Sweep(rng, sweep.span)))
        flow.visit(flowing, sweep)
        learns = tune and flowing.groups is None
        values = schedule.close_sweep(state, values, index, learns)
        if learns:
            schedule.adapt(state, rng)
    done = flowing.progress
    times = {stat_names.TIME_WEIGHT: done.stay, stat_names.FLOW_TIME: done.elapsed}
    add_stats(stats, {stat_names.EVENTS: done.events})
    return Draw(values, {**stats, **times}, point)


def _resume(
    schedule: Schedule, state: State, point: Point, values: np.ndarray
) -> np.ndarray | None:
    """Load the sweep that the last event draw stopped in, if the point still fits it."""
    index = schedule.coordinates.index_of(state.lattice, values)
    if index is None or not schedule.target.load(point, state.lattice, index):
        return None
    schedule.target.check_defined()
    return index
