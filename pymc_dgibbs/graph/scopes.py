"""Scopes: the coordinates that each element of a tensor depends on.

A scope is an integer array with the tensor's axes and one more, which lists coordinates in
descending order, padded with -1. An axis along which nothing changes may have length 1.
`None` stands for a wide scope, one past the limits, and is never stored entry by entry.
"""

import math
from collections.abc import Sequence

import numpy as np

from pymc_dgibbs.limits import MAX_DEPENDENCE, MAX_SCOPE

Shape = tuple[int, ...]
Scope = np.ndarray | None


def empty(ndim: int) -> np.ndarray:
    """Make the scope of a tensor that depends on no coordinate."""
    return np.empty((1,) * ndim + (0,), np.int32)


def flat(scope: np.ndarray, shape: Shape) -> np.ndarray:
    """Spell a scope out, one row per element."""
    width = scope.shape[-1]
    return np.broadcast_to(scope, (*shape, width)).reshape(math.prod(shape), width)


def tidy(scope: np.ndarray) -> Scope:
    """Sort each row, and drop repeats and needless padding."""
    if scope.size == 0:
        return empty(scope.ndim - 1)
    if scope.shape[-1] > 1:
        scope = np.sort(scope, axis=-1)
        repeated = (scope[..., 1:] == scope[..., :-1]) & (scope[..., 1:] >= 0)
        if repeated.any():
            scope[..., 1:][repeated] = -1
            scope.sort(axis=-1)
        scope = scope[..., ::-1]
    width = min(scope.shape[-1], MAX_SCOPE + 1)
    while width and scope[..., width - 1].max() < 0:
        width -= 1
    return np.ascontiguousarray(scope[..., :width]) if width <= MAX_SCOPE else None


def union(scopes: Sequence[Scope]) -> Scope:
    """Join scopes element by element, with broadcasting."""
    distinct: list[np.ndarray] = []
    for scope in scopes:
        if scope is None:
            return None
        if scope.shape[-1] and not any(scope is s or np.array_equal(scope, s) for s in distinct):
            distinct.append(scope)
    if len(distinct) <= 1:
        return distinct[0] if distinct else scopes[0]
    shape = np.broadcast_shapes(*(s.shape[:-1] for s in distinct))
    if math.prod(shape) * sum(s.shape[-1] for s in distinct) > MAX_DEPENDENCE:
        return None
    return tidy(np.concatenate([np.broadcast_to(s, (*shape, s.shape[-1])) for s in distinct], -1))


def only_where(scope: Scope, keep: np.ndarray) -> Scope:
    """Empty the scope of the elements that `keep` leaves out."""
    if scope is None or keep.all():
        return scope
    if math.prod(np.broadcast_shapes(scope.shape, (*keep.shape, 1))) > MAX_DEPENDENCE:
        return None
    return tidy(np.where(keep[..., None], scope, np.int32(-1)))


def pooled(scope: Scope, axes: Sequence[int]) -> Scope:
    """Join the scopes along `axes`, which keep length 1."""
    if scope is None or all(scope.shape[axis] == 1 for axis in axes):
        return scope
    shape = [1 if axis in axes else n for axis, n in enumerate(scope.shape[:-1])]
    if scope.size == 0:
        return empty(len(shape))
    rows = np.moveaxis(scope, axes, range(-1 - len(axes), -1)).reshape(*shape, -1)
    return None if _too_many(rows[(0,) * len(shape)]) else tidy(rows)


def scattered(scope: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: Shape) -> Scope:
    """Find the scope of a tensor whose element `rows[i]` reads row `columns[i]` of a flat scope."""
    size = math.prod(shape)
    if len(rows) == 0 or scope.shape[-1] == 0:
        return empty(len(shape))
    if _too_many(scope[columns[rows == np.bincount(rows).argmax()]]):
        return None
    span = int(scope.max()) + 1
    read = scope[columns]
    pairs = np.unique((rows[:, None].astype(np.int64) * span + read)[read >= 0])
    element, coordinate = np.divmod(pairs, max(span, 1))
    counts = np.bincount(element, minlength=size)
    if counts.max() > MAX_SCOPE or size * counts.max() > MAX_DEPENDENCE:
        return None
    result = np.full((size, counts.max()), -1, np.int32)
    result[element, np.cumsum(counts)[element] - 1 - np.arange(len(pairs))] = coordinate
    return result.reshape(*shape, counts.max())


def _too_many(coordinates: np.ndarray) -> bool:
    sample = coordinates.ravel()[:4096]
    return len(np.unique(sample[sample >= 0])) > MAX_SCOPE
