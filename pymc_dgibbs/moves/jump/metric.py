"""Turn a fit into a metric for NUTS, whose own would be an average over the discrete values."""

import numpy as np


def metric_of(count: int, at: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Give it as `Trajectories.follow` takes it, with NaN as the scale of all but `at`."""
    width = precision.diagonal() ** -0.5
    scaled = precision * width * width[:, None]
    stretches, directions = np.ones(0), np.zeros((0, len(at)))
    if np.abs(scaled).sum(0).max(initial=0) > 1.6:
        values, vectors = np.linalg.eigh(scaled)
        is_odd = (values > 2) | ((values < 0.5) & (values > 0))
        stretches, directions = values[is_odd] ** -0.5, vectors.T[is_odd]
    metric = np.zeros((1 + 2 * len(stretches), count))
    metric[0], metric[0, at] = np.nan, width
    if len(stretches):
        metric[1::2, at], metric[2::2, at] = directions, directions * (stretches[:, None] - 1)
    return metric
