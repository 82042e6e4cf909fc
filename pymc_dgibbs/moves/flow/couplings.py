"""Find each crowded coordinate's strongest partners, from second differences, while tuning."""

from dataclasses import dataclass

import numpy as np

from pymc_dgibbs.kernels.jit import intp, kernel, raw
from pymc_dgibbs.limits import MAX_MEASURED, MAX_MEMO, MAX_PARTNERS
from pymc_dgibbs.target.conditional import move, successor, table_log
from pymc_dgibbs.target.tables.factors import Tables
from pymc_dgibbs.target.target import Cache, Target
from pymc_dgibbs.target.terms.arrays import TermArrays
from pymc_dgibbs.target.terms.sums import hold, open_group, terms_log

#: The coupling, in nats, that stands for a hard constraint and for anything stronger.
_HARD = 50.0

#: Each coordinate is measured this often.
_PASSES = 8


#: Python gets control back, and sees Ctrl-C, after this many pairs.
_AT_ONCE = 64


@kernel
def _second_differences(
    tables: Tables, terms: TermArrays, indices: np.ndarray, others: np.ndarray, out: np.ndarray
) -> None:
    """Measure how a step of each of `others` changes the log ratio of a step of the first."""
    t, c, index, j = raw(tables), raw(terms), raw(indices), intp(others[0])
    current, k = index[j], successor(t, j, index[j])
    has_terms = open_group(c, t.size, raw(others), intp(0), intp(1))
    for n in range(len(others)):
        i = intp(others[n])
        before = index[i]
        after = successor(t, i, before) if n else before
        allowed = table_log(t, i, before, after)[1] == 0
        move(t, index, i, after)
        hold(c.sums, i, after)
        for side in range(2):
            index[j] = current if side else k
            log, violations = table_log(t, j, current, index[j])
            if has_terms and allowed and violations == 0:
                c.group.state_count[0] = MAX_MEMO + 1  # Its memo is for another value of `i`.
                log += terms_log(c, t.size, index)
            log = log if violations == 0 and log > -np.inf else -1e9
            out[n] += -log if side else log
        move(t, index, i, before)
        hold(c.sums, i, before)
    hold(c.sums, j, current)


@dataclass(eq=False)
class Couplings:
    """The partners of the `crowded` coordinates, one row each, and their strengths in nats."""

    crowded: np.ndarray
    partners: np.ndarray
    strengths: np.ndarray
    sweeps: int = 0
    measured: int = 0

    @classmethod
    def unknown(cls, crowded: np.ndarray) -> "Couplings":
        """Start with no partners."""
        shape = (len(crowded), MAX_PARTNERS)
        return cls(crowded, np.zeros(shape, np.int32), np.zeros(shape))

    def observe(self, rng: np.random.Generator, target: Target) -> None:
        """Measure a few coordinates, at about the cost of a sweep each."""
        self.sweeps += 1
        count = len(self.crowded)
        if self.sweeps <= 5 or self.measured >= _PASSES * count:
            return
        for _ in range(min(4, 1 + count // 64)):
            self.measure(rng, target, self.measured % count)
            self.measured += 1

    def measure(
        self, rng: np.random.Generator, target: Target, row: int, most: int = MAX_MEASURED
    ) -> None:
        """Update one coordinate's partners from its second differences with at `most` others."""
        t, j, known = target.tables, self.crowded[row], self.strengths[row] > 0
        others = np.union1d(self.crowded, t.near[t.near_start[j] : t.near_start[j + 1]])
        # A second difference costs a pass over the tables of `j`.
        limit = min(most, 64 + 4_000_000 // (1 + int(t.edge_start[j + 1] - t.edge_start[j])))
        if len(others) > limit:
            others = np.union1d(rng.choice(others, limit), self.partners[row, known])
        others = others[others != j]
        gains = np.zeros(len(others))
        for first in range(0, len(others), _AT_ONCE):
            some = np.append(j, others[first : first + _AT_ONCE]).astype(np.int32)
            ratios = np.zeros(len(some))
            with target.changing(keeps=Cache.FACTORS | Cache.SUMS, needs=True):
                _second_differences(t, target.term_arrays, target.index, some, ratios)
            gains[first : first + _AT_ONCE] = ratios[1:] - ratios[0]
        # Two bits belong together if one's flip pays for the other's. With more values, a step
        # in the opposite direction would turn a loss into a gain.
        gains = np.where(t.size[others] * t.size[j] == 4, gains, np.abs(gains))
        strengths = np.clip(gains, 0, _HARD)
        if known.any():
            strengths /= 2
            strengths[np.searchsorted(others, self.partners[row, known])] += (
                self.strengths[row, known] / 2
            )
        best = np.argsort(-strengths * rng.uniform(0.999, 1, len(others)))[:MAX_PARTNERS]
        self.partners[row, : len(best)] = others[best]
        self.strengths[row, : len(best)] = strengths[best]
