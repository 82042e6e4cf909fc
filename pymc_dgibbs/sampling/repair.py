"""Find a possible state near an impossible start."""

from collections.abc import Callable

import numpy as np

from pymc_dgibbs import limits
from pymc_dgibbs.target.coordinates import Point
from pymc_dgibbs.target.parameters import Parameters
from pymc_dgibbs.target.target import ImpossibleStartError, NoPossibleStateError, Target


def repair(
    target: Target,
    rng: np.random.Generator,
    sweep: Callable[[], None],
    load: Callable[[bool], bool],
    attempts: int,
) -> None:
    """Let the moves carry an impossible state to a possible one, with a shake now and then.

    `load` puts new windows around the target's state, far ones if asked, and tells if it can be.
    """
    c = target.coordinates
    for attempt in range(1, attempts):
        sweep()
        if attempt % 10 == 0:
            shaken = _culprits(target)
            target.commit(shaken, rng.integers(c.size[shaken]))
        if load(attempt % 2 == 0):
            return
    culprits = _culprits(target)
    target.check_defined()
    if not target.log_density() < np.inf:
        raise target.undefined(int(culprits[0]))
    raise ImpossibleStartError(
        f"The start has probability zero, and DGibbs found no other for {c.labels(culprits)}, "
        f"though there may be one. Give {list(c.names_of(culprits))} an initval at which "
        "model.point_logps() is finite, or check that the data can occur under the model."
    )


def possible_parameters(
    parameters: Parameters,
    rng: np.random.Generator,
    point: Point,
    mended: Callable[[Point, int], np.ndarray | None],
) -> tuple[Point, np.ndarray]:
    """Try a start's parameters, and then others ever further from them.

    `mended` gives coordinates that make a point possible, if it finds any in so many sweeps.
    """
    start, failure = parameters.read(point), None
    for attempt in range(limits.MAX_STARTS):
        reach = (attempt > 0) * 1e3 ** (rng.random() * attempt / limits.MAX_STARTS)
        moved = parameters.write(point, start + reach * rng.uniform(-1, 1, len(start)))
        try:
            if (values := mended(moved, 10 if attempt else limits.MAX_REPAIRS)) is not None:
                return moved, values
        except ValueError as error:
            is_unfound = isinstance(error, ImpossibleStartError)
            if isinstance(error, NoPossibleStateError) or not (attempt or is_unfound):
                raise
            failure = failure if attempt else error
    raise failure or ImpossibleStartError(
        f"The log density is not finite at the start of {list(parameters.spans)}, "
        "nor at any other that DGibbs tried. Look for the cause with model.debug(), or give the "
        "variables an initval at which model.point_logps() is finite."
    )


def _culprits(target: Target) -> np.ndarray:
    culprits = target.violators()
    return culprits if len(culprits) else np.flatnonzero(target.untabulated)
