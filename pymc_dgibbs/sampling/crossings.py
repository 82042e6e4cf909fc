"""Decide whether a chain gets to the regions that its scouts found, or needs tempering."""

import numpy as np

from pymc_dgibbs.sampling.scouts import WIDE, Region

#: A chain that crosses a region's border this often gets there by itself.
_CROSSINGS = 6

#: States count as independent if they are this share of the path apart.
_APART = 0.15


def are_missed(regions: list[Region], path: np.ndarray, labels: np.ndarray) -> bool:
    """Tell whether a path of features, in the coordinates `labels`, keeps away from a wide region.

    Crossing the border is not enough: a mirror image of the chain's own mode may lie beyond it.
    So a scout must also be as near to the path as the path's own states are to its other parts.
    """
    regions = [region for region in regions if len(region.coordinates) >= WIDE]
    if not regions or len(path) < 4 * _CROSSINGS:
        return False
    times, states = np.arange(len(path)), path[:, np.flatnonzero(labels)]
    own = [
        (states[np.abs(times - time) > _APART * len(path)] != states[time]).sum(1).min()
        for time in times[::3]
    ]
    usual = 2 * np.quantile(own, 0.8) + 6
    return any(
        np.count_nonzero(np.diff([region.holds(values) for values in path])) < _CROSSINGS
        or (states != region.state[labels]).sum(1).min() > usual
        for region in regions
    )
