"""Moments, quantiles and ranks of weighted draws, on plain arrays.

Here `values` has shape (element, chain, draw) and `weights` has shape (chain, draw) and mean 1.
With equal weights each function gives what ArviZ computes for unweighted draws.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri


def are_equal(weights: np.ndarray) -> bool:
    """Tell whether all weights are the same, up to rounding."""
    return bool(np.ptp(weights) <= 1e-9 * weights.max())


def is_constant(values: np.ndarray) -> np.ndarray:
    """Tell for each element whether it has one value in all draws of all chains."""
    return np.ptp(values, axis=(1, 2)) == 0


def mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted mean of each element, over all chains."""
    return np.einsum("ecd,cd->e", values, weights) / weights.sum()


def centred(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Subtract the weighted mean, leaving exact zeros where an element is constant."""
    heaviest = values.reshape(len(values), -1)[:, weights.argmax()]
    shifted = values - heaviest[:, None, None]
    return shifted - mean(shifted, weights)[:, None, None]


def variance(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted variance of each element, scaled by N / (N - 1) for N draws."""
    correction = weights.size / (weights.size - 1) if weights.size > 1 else np.nan
    return mean(centred(values, weights) ** 2, weights) * correction


def quantiles(values: np.ndarray, weights: np.ndarray, probs: Sequence[float]) -> np.ndarray:
    """Return quantiles with shape (prob, element).

    Under unequal weights a quantile is the lowest draw at which the cumulative weight reaches
    `prob`. Interpolating would let a draw of negligible weight move it.
    """
    pooled = values.reshape(len(values), -1)
    if are_equal(weights):
        return np.quantile(pooled, probs, axis=1)
    order = np.argsort(pooled, axis=1)
    cumulative = np.cumsum(weights.ravel()[order], axis=1)
    rows = np.arange(len(pooled))
    places = [(cumulative < prob * cumulative[:, -1:]).sum(axis=1) for prob in probs]
    return np.stack([pooled[rows, order[rows, place]] for place in places])


def normal_scores(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Replace each draw by the normal quantile of its rank (Vehtari et al., 2021).

    A draw's rank is the weight below it plus half the weight tied with it, so the scores are
    close to standard normal under the weights.
    """
    pooled = values.reshape(len(values), -1)
    order = np.argsort(pooled, axis=1)
    ordered = np.take_along_axis(pooled, order, axis=1)
    cumulative = np.zeros((len(pooled), weights.size + 1))
    np.cumsum(weights.ravel()[order] / weights.mean(), axis=1, out=cumulative[:, 1:])

    opens_tie = np.ones(pooled.shape, dtype=bool)
    opens_tie[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    closes_tie = np.roll(opens_tie, -1, axis=1)
    rank = (cumulative[:, :-1][opens_tie] + cumulative[:, 1:][closes_tie] + 1) / 2
    score = ndtri((rank - 3 / 8) / (weights.size + 1 / 4))

    scores = np.empty(pooled.shape)
    tie_of_draw = np.cumsum(opens_tie).reshape(pooled.shape) - 1
    np.put_along_axis(scores, order, score[tie_of_draw], axis=1)
    return scores.reshape(values.shape)


def never_moved(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Tell for each element whether every chain stayed at one value.

    Event draws change at every event even in a stuck chain, but only for an instant. So time away
    from a chain's main value counts only once it reaches half the weight of an average draw.
    """
    main_value = values[:, np.arange(len(weights)), weights.argmax(axis=1)]
    return np.einsum("ecd,cd->e", values != main_value[..., None], weights) < 0.5


def effective_count(weights: np.ndarray) -> np.ndarray:
    """Return Kish's count for each chain: how many equal weights are as evenly spread."""
    return weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)
