"""Find, by trying them, the values of a sum that a term allows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

#: A value is as good as impossible if it is so many nats below the best.
STEEP = 50.0

Logs = Callable[[np.ndarray], np.ndarray]


class Profile(NamedTuple):
    """For each row, the ranges of its sum. An end that the term does not set is infinite.

    Attributes
    ----------
    possible, likely
        The lowest and the highest value that is possible, and that is not steeply penalised.
    is_peaked
        Whether the term confines the sum much more than the counts' own noise does.
    is_walled
        Whether the likely values end abruptly on both sides, and do not fade out.
    has_holes, is_void
        Whether values inside the range are ruled out, and whether all are.
    """

    possible: np.ndarray
    likely: np.ndarray
    is_peaked: np.ndarray
    is_walled: np.ndarray
    has_holes: np.ndarray
    is_void: np.ndarray


def profile(logs: Logs, low: np.ndarray, high: np.ndarray, hints: np.ndarray) -> Profile:
    """Search whole numbers in a range, from some hints. `logs` takes a batch of values by row."""
    rows, spans = np.arange(len(low)), np.linspace(0, 1, 33)[:, None]
    near = np.rint(np.nan_to_num(hints)) + np.array([0, -1, 1])[:, None, None]
    tried = np.r_[near.reshape(-1, len(low)), np.rint(low + spans * (high - low))].clip(low, high)
    seen = logs(tried)
    best, reach = tried[seen.argmax(0), rows], high - low
    while reach.max() > 32:
        reach = reach / 12
        closer = np.r_[[best], np.rint(best + (2 * spans - 1) * reach)].clip(low, high)
        best = closer[logs(closer).argmax(0), rows]
    top = logs(best[None])[0]

    def ends(floor: np.ndarray | float) -> np.ndarray:
        allowed = np.where(seen > floor, tried, best)
        inside, outside = np.array([allowed.min(0), allowed.max(0)]), np.array([low - 1, high + 1])
        while (is_open := np.abs(outside - inside) > 1).any():
            middle = np.where(is_open, (inside + outside) // 2, inside)
            holds = logs(middle) > floor
            inside, outside = np.where(holds, middle, inside), np.where(holds, outside, middle)
        is_set = (inside != [low, high]) | (inside[0] == inside[1])
        return np.where(is_set, inside, [[-np.inf], [np.inf]]).T

    with np.errstate(invalid="ignore"):
        possible, likely = ends(-np.inf), ends(top - STEEP)
        aside = best + np.ceil(np.sqrt(np.abs(best) + 1) / 3) * [[-1], [1]]
        is_peaked = (logs(aside.clip(low, high)) < top - 2).all(0) | (likely[:, 0] == likely[:, 1])
        edges = likely.T.clip(low, high)
        drops = logs(edges) - logs((edges + np.array([[-1], [1]])).clip(low, high))
        is_walled = (drops > STEEP / 2).all(0)
        is_inside = (tried > likely[:, 0]) & (tried < likely[:, 1])
        has_holes = (is_inside & (seen < top - STEEP)).any(0)
    return Profile(possible, likely, is_peaked, is_walled, has_holes, top == -np.inf)
