"""Narrow each coordinate's bounds to the values that its own table allows."""

import numpy as np

from pymc_dgibbs.limits import WINDOW
from pymc_dgibbs.target.coordinates import Lattice, Point
from pymc_dgibbs.target.target import Target


def ends_of(target: Target, point: Point, wanted: np.ndarray, reach: float) -> np.ndarray:
    """Give the lowest and highest possible values. Windows search up to `reach` from 0."""
    c, ends = target.coordinates, np.array([target.coordinates.lower, target.coordinates.upper])
    steps = np.arange(c.starts[-1]) - np.repeat(c.starts[:-1], c.size)
    searched, held = wanted & c.is_windowed, np.where(c.is_windowed, c.read(point), c.lower)
    for side in range(2):
        base = np.where(searched, np.maximum(c.lower, -reach), held)
        stride = np.ceil(np.where(searched, np.minimum(c.upper, reach) - base, 0) / (WINDOW - 1))
        stride, is_open, is_first = stride.clip(1), wanted.copy(), True
        base = np.where(searched & (c.lower < 0), base // stride * stride, base)  # It meets 0.
        while is_open.any():
            allowed = target.lone_logs(point, Lattice(base, stride)) > -np.inf
            pick = np.maximum if side else np.minimum
            edge = pick.reduceat(np.where(allowed, steps, -1 if side else 1 << 30), c.starts[:-1])
            is_open &= (edge >= 0) & (edge < c.size)
            if is_first:  # No end was found where the search itself ends.
                is_open &= edge != side * (c.size - 1)
            ends[side, is_open] = (base + stride * edge).clip(c.lower, c.upper)[is_open]
            is_open &= stride > 1
            finer = np.ceil(stride / (WINDOW - 1))
            moved = ends[side] - (1 - side) * finer * (WINDOW - 1)
            base, stride = np.where(is_open, moved, base), np.where(is_open, finer, stride)
            is_first = False
    return ends
