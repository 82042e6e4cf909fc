"""Choose, for each label of a family, the others that it is likely to trade values with."""

import numpy as np

from pymc_dgibbs.moves.exchange.steps import PARTNERS
from pymc_dgibbs.target.coordinates import Coordinates

#: The share of partners that are chosen blindly, and the largest family in which not all are.
_BLIND, _LARGEST = 0.1, 1500


def partners_of(
    c: Coordinates, families: list[np.ndarray], logs: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """Draw them, as places among all members, by the overlap of any tables of their own."""
    found, first = [], 0
    for family in families:
        count = len(family)
        drawn = rng.integers(count, size=(count, PARTNERS))
        if logs is not None and count <= _LARGEST:
            table = logs[c.starts[family, None] + np.arange(c.size[family[0]])]
            table = np.nan_to_num(table, nan=-1e300, neginf=-1e300)
            shares = np.exp(0.7 * (table - table.max(1, keepdims=True))) + 1e-100 * (table > -1e299)
            for _ in range(20):  # Each value is taken about as often as any other.
                shares /= shares.sum(0) + 1e-200
                shares /= shares.sum(1, keepdims=True) + 1e-200
            overlap = np.sqrt(shares @ shares.T) * (1 - np.eye(count)) + 1e-200
            levels = overlap.cumsum(1) / overlap.sum(1, keepdims=True)
            likely = (levels[:, None, :-1] < rng.random((count, PARTNERS, 1))).sum(2)
            drawn = np.where(rng.random(drawn.shape) < _BLIND, drawn, likely)
        found.append(first + drawn)
        first += count
    return np.concatenate([np.zeros((0, PARTNERS), np.int64), *found])
