"""The numbers by which states are told apart: the coordinates, and sums of them."""

import numpy as np

from pymc_dgibbs.target.coordinates import Point
from pymc_dgibbs.target.target import Target


def features(target: Target, point: Point, values: np.ndarray) -> np.ndarray:
    """Give the values, and if there are wide terms, the variables' totals and the terms' sums."""
    if not target.untabulated.any():
        return values
    c = target.coordinates
    target.load(point, *c.around(values))
    totals = [values[v.span].sum() for v in c.variables.values()]
    inner = target.inner_sums(c.write(point, values))
    return np.concatenate([values, totals, target.totals(), inner])


def slopes(target: Target, point: Point, rng: np.random.Generator) -> np.ndarray:
    """Give what raising each coordinate adds to a random one of its longest sums, or else 1."""
    c, s = target.coordinates, target.term_arrays.sums
    target.load(point, *c.around(c.read(point)))
    addend = np.arange(s.addends).repeat(np.diff(s.entry_start[: s.addends + 1]))
    entries = np.flatnonzero(s.owner[addend] < c.count)
    lengths = np.bincount(s.entry_row[entries], minlength=1)
    entries = entries[s.entry_row[entries] == (lengths + rng.random(len(lengths))).argmax()]
    owner, first = s.owner[addend[entries]], s.value_start[addend[entries]]
    with np.errstate(invalid="ignore"):
        rises = s.entry_weight[entries] * (s.values[first + c.size[owner] - 1] - s.values[first])
    found = np.bincount(owner, np.nan_to_num(rises), c.count)
    return np.where(found == 0, 1.0, found)
