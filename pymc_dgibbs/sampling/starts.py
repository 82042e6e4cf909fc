"""Dispersed starts. Beside a step of its own PyMC starts every chain at one point."""

from collections.abc import Callable
from functools import cache

import numpy as np
from pymc import Model

from pymc_dgibbs.limits import MAX_DISPERSED_REPAIRS
from pymc_dgibbs.sampling.repair import possible_parameters
from pymc_dgibbs.sampling.schedule import Schedule
from pymc_dgibbs.target.coordinates import Coordinates, Point
from pymc_dgibbs.target.parameters import Parameters

#: A count without a bound is moved by up to these factors: for a chain's start, and for a scout.
NEAR, FAR = 4.0, 1e4

#: The jitter of parameters where labels are summed out. From PyMC's, which is 1, about one chain in
#: ten of a plain mixture merges two components, and parts them in an order that the prior rejects.
_LABELLED_JITTER = 0.2

#: That of another step's parameters. It only leaves a start, such as 0, at which a rate vanishes
#: and NUTS has no gradient.
_SHARED_JITTER = 1e-3


def default_starts(model: Model, own: Point | None) -> Point:
    """Give the model's `own` starts of those variables for which the user has set no `initval`."""
    unset = [rv for rv in model.free_RVs if model.rvs_to_initial_values.get(rv) is None]
    try:
        own = own or (model.initial_point(random_seed=0) if unset else {})
    except Exception:  # A model may have no start but the one that the user passes.
        return {}
    return {(name := model.rvs_to_values[rv].name): own[name] for rv in unset}


def chosen_starts(defaults: Point, point: Point) -> set[str]:
    """Name the variables whose start the user has chosen; `initvals` show as other values."""
    return {n for n, x in point.items() if not (n in defaults and np.array_equal(defaults[n], x))}


def left_to_us(c: Coordinates, chosen: set[str]) -> np.ndarray:
    """Mark the coordinates of the other variables."""
    marks = np.zeros(c.count, bool)
    for name, v in c.variables.items():
        marks[v.span] = name not in chosen
    return marks


def jittered(
    schedule: Schedule,
    chosen: set[str],
    rng: np.random.Generator,
    point: Point,
    is_possible: Callable[[Point], bool],
) -> Point:
    """Move the parameters a little, as PyMC does, unless the user chose the start.

    `is_possible` judges those of another step, whose priors may be in no move's density.
    """
    parameters, values = schedule.target.parameters, schedule.coordinates.read(point)
    if not parameters:
        return point
    start, marks = parameters.read(point), np.zeros(parameters.count, bool)
    for name, at in parameters.spans.items():
        marks[at] = name not in chosen
    if not parameters.are_owned:
        moved = parameters.write(point, start + marks * _SHARED_JITTER * rng.random(len(start)))
        return moved if marks.any() and is_possible(moved) else point
    moves = schedule.active().values()
    reach = _LABELLED_JITTER if any(x.covers_parameters and x.serves.any() for x in moves) else 1.0
    for _ in range(10):
        moved = parameters.write(point, start + marks * rng.uniform(-reach, reach, len(start)))
        if all(move.is_possible(move.init(rng), moved, values) for move in moves):
            return moved
    return point


def searched(
    schedule: Schedule,
    reals: Parameters,
    model: Model,
    own: Callable[[Point, np.ndarray], Point],
    rng: np.random.Generator,
    point: Point,
) -> Point:
    """Find a possible start by changing `reals`, which no gradient of ours moves.

    The target does not hold their priors, so the model's own density has the last word. It takes
    the point that `own` makes of a state.
    """
    c, log_density = schedule.coordinates, cache(model.compile_logp)

    def mended(start: Point, repairs: int) -> np.ndarray | None:
        state = schedule.init(rng, start)
        found, _ = schedule.open_sweep(state, rng, start, c.read(start), False, repairs)
        return found if np.isfinite(log_density()(own(start, found))) else None

    return c.write(*possible_parameters(reals, rng, point, mended))


def dispersed(
    schedule: Schedule,
    rng: np.random.Generator,
    point: Point,
    marks: np.ndarray,
    reach: float,
    lean: np.ndarray | float = 0.0,
    others_stand: bool = True,
) -> Point | None:
    """Give the marked coordinates random values, and repair those; None says that this failed.

    `lean` raises the log odds of high values. Unless `others_stand`, the repair may change any.
    """
    c = schedule.coordinates
    values, share = c.read(point), rng.random(c.count)
    share = share / (share + (1 - share) * np.exp(-lean))
    with np.errstate(invalid="ignore"):
        anywhere = c.lower + np.floor(share * (c.upper - c.lower + 1))
    size = np.abs(values) + 1
    least = np.log(size / reach if reach == NEAR else 1.0)
    counts = np.floor(np.exp(least + share * (np.log(size * reach) - least)))
    has_sign = np.isfinite(c.lower) & (c.lower >= 0)
    counts *= np.where(has_sign | (rng.random(c.count) < 0.5 + 0.3 * np.sign(values)), 1, -1)
    moved = np.where(np.isfinite(anywhere), anywhere, counts)
    moved = np.where(c.whole, moved, values + (2 * share - 1) * np.log2(reach) / 2)
    start = c.write(point, np.clip(np.where(marks, moved, values), c.lower, c.upper))
    try:
        state = schedule.init(rng, start)
        found, _ = schedule.open_sweep(
            state, rng, start, c.read(start), True, MAX_DISPERSED_REPAIRS
        )
    except Exception:  # The model need not be defined, nor a user's op be safe, at such a start.
        return None
    kept = np.where(marks, found, values) if others_stand else found
    is_possible = np.array_equal(kept, found) or schedule.log_density(point, kept) > -np.inf
    return c.write(point, kept) if is_possible else None
