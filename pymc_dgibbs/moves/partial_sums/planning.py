"""Find the rows of linear predictors that are short sums of whole numbers, one to a coordinate."""

from typing import Any

import numpy as np
from scipy import sparse

from pymc_dgibbs import limits
from pymc_dgibbs.moves.partial_sums.chains import Chains
from pymc_dgibbs.target.target import Target


def _touched(target: Target, wanted: np.ndarray) -> tuple[np.ndarray, Any]:
    """List the rows whose coordinates are all wanted and tied by nothing else, and mark those."""
    c, s = target.coordinates, target.term_arrays.sums
    starts = s.entry_start[s.first]
    entries = np.ones(starts[-1], bool), s.entry_row[: starts[-1]].copy(), starts
    touches = sparse.csr_array(entries, (c.count, s.rows))
    touches.sum_duplicates()
    is_lone = (np.diff(touches.indptr) == 1) & (np.diff(target.tables.edge_start) == 0)
    is_fit = ~(touches.T @ ~(is_lone & wanted & ~c.is_windowed)) & (touches.sum(0) > 1)
    rows = np.flatnonzero(is_fit & target.fixed_rows)
    return rows, sparse.csr_array(touches.T)[rows]


def _additions(target: Target, member: np.ndarray) -> np.ndarray:
    """Give what each candidate of these coordinates adds to the coordinate's one row."""
    c, s = target.coordinates, target.term_arrays.sums
    at = np.flatnonzero(np.isin(s.owner, member))
    weights = np.bincount(np.arange(s.addends).repeat(np.diff(s.entry_start)), s.entry_weight)
    at = at[at < len(weights)]
    sizes = c.size[s.owner[at]]
    addend, k = at.repeat(sizes), np.arange(sizes.sum()) - (sizes.cumsum() - sizes).repeat(sizes)
    added = weights[addend] * s.values[s.value_start[addend] + k]
    return np.bincount(c.starts[s.owner[addend]] + k, added, c.starts[-1])


@np.errstate(invalid="ignore")
def plan_chains(target: Target, wanted: np.ndarray) -> Chains | None:
    """Lay out the chains that are worth their cost, if there are any."""
    c, (rows, members) = target.coordinates, _touched(target, wanted)
    if not len(rows):
        return None
    target.lone_logs(target.example, c.around(c.read(target.example))[0])
    added, starts = _additions(target, members.indices), c.starts[:-1]
    added -= np.minimum.reduceat(added, starts).repeat(c.size)
    is_whole = (added == added.round()) & (added < 2**31)
    step = np.where(is_whole, added, 0).astype(np.int64)
    member, first, lengths = members.indices, members.indptr[:-1], np.diff(members.indptr)
    unit = np.gcd.reduceat(np.gcd.reduceat(step, starts)[member], first).clip(1)
    spans = np.maximum.reduceat(step, starts)[member] // unit.repeat(lengths)
    totals = 1 + spans.cumsum() - (spans.cumsum() - spans)[first].repeat(lengths)
    work, own = (np.add.reduceat(x * c.size[member], first) for x in (1.0 * totals, 1))
    is_kept = ~(members @ ~np.minimum.reduceat(is_whole, starts))
    is_kept &= totals[first + lengths - 1] <= limits.BLOCK_OVERHEAD * own + limits.SPARE_TOTALS
    spare = limits.SPARE_SUMMED_ENTRIES if target.varies else 32 * limits.SPARE_ENTRIES
    excess = (work - limits.BLOCK_OVERHEAD * own).clip(0) * is_kept
    is_kept &= (excess == 0) | (excess.sum() <= spare)
    if not is_kept.any() or work[is_kept].sum() > limits.MAX_BLOCK_ENTRIES:
        return None
    units = np.ones(c.count, np.int64)
    units[member] = unit.repeat(lengths)
    member, totals, spans = (x[is_kept.repeat(lengths)] for x in (member, totals, spans))
    first, after = np.r_[0, lengths[is_kept].cumsum()], np.r_[1, totals].cumsum()
    before = np.r_[0, after[:-2]]
    before[first[:-1]] = 0
    places = first, member, step // units.repeat(c.size), before, totals - spans, after
    whole = (x.astype(np.int64) for x in (rows[is_kept], unit[is_kept], *places))
    room = np.zeros(after[-1]), np.zeros(max(totals.max(), c.size.max()))
    return Chains._make([len(first) - 1, *whole, *room])
