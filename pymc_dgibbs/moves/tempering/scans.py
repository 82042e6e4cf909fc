"""Sweep every replica at its rung's inverse temperature, and swap even and odd pairs in turn."""

import math
from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.kernels.random import below, uniform
from pymc_dgibbs.target.conditional import move, table_log
from pymc_dgibbs.target.tables.factors import Tables
from pymc_dgibbs.target.terms.arrays import TermArrays
from pymc_dgibbs.target.terms.sums import hold, open_group, sums_log, terms_log

#: What a replica has last touched: neither end, the coldest rung, or the hottest after that.
_NEITHER, _COLD, _HOT = range(3)


class Ladder(NamedTuple):
    """The replicas of one chain.

    Attributes
    ----------
    betas, replica
        By rung from the hottest, the inverse temperature, and the replica that stands there.
    states, energy, heading
        By replica: its indices, its log density, and the end that it has last touched.
    rejections
        By pair of rungs, the sum of the swaps' chances to be rejected.
    counts
        The scans so far, and the round trips.
    """

    betas: np.ndarray
    replica: np.ndarray
    states: np.ndarray
    energy: np.ndarray
    heading: np.ndarray
    rejections: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, betas: np.ndarray, states: np.ndarray) -> "Ladder":
        """Begin to count anew."""
        n, counts = len(betas), np.zeros(2, np.int64)
        return cls(
            betas, np.arange(n), states, np.zeros(n), np.zeros(n, np.int8), np.zeros(n - 1), counts
        )


@inner
def _update(
    t: Tables,
    c: TermArrays,
    index: np.ndarray,
    sites: np.ndarray,
    m: int,
    beta: float,
    seed: np.ndarray,
) -> None:
    """Propose another value for one site. With no heat at all it is drawn from all its values."""
    j = intp(sites[m])
    old, size = index[j], intp(t.size[j])
    new = below(seed, size) if beta == 0.0 else old + 1 + (below(seed, size - 1) if size > 2 else 0)
    new = new - size if new >= size else new
    after, violations = table_log(t, j, old, new)
    if violations or new == old:
        return
    gain, has_terms = after - table_log(t, j, old, old)[0], c.sums.first[j + 1] > c.sums.first[j]
    if has_terms:
        open_group(c, t.size, sites, m, intp(1))
        gain -= terms_log(c, t.size, index)
        index[j] = new
        gain += terms_log(c, t.size, index)
        index[j] = old
    gain *= beta
    if gain > 1e-9 or (gain > -30.0 and uniform(seed) < (math.exp(gain) if gain < -1e-9 else 0.5)):
        move(t, index, j, new)
    if has_terms:
        hold(c.sums, j, index[j])


@kernel
def scan(
    tables: Tables,
    terms: TermArrays,
    ladder: Ladder,
    members: np.ndarray,
    indices: np.ndarray,
    scans: int,
    state: np.ndarray,
) -> None:
    """Make so many scans. Every replica has to be possible."""
    t, c, r, sites = raw(tables), raw(terms), raw(ladder), raw(members)
    index, seed, count, rungs = raw(indices), raw(state), len(members), len(ladder.betas)
    for _ in range(scans):
        for rung in range(rungs):
            first, log = r.replica[rung] * count, 0.0
            for m in range(count):
                if index[sites[m]] != r.states[first + m]:
                    move(t, index, intp(sites[m]), r.states[first + m])
                    hold(c.sums, intp(sites[m]), r.states[first + m])
            for m in range(count):
                _update(t, c, index, sites, m, r.betas[rung], seed)
                r.states[first + m] = index[sites[m]]
                log += t.log[t.start[sites[m]] + index[sites[m]]]
            for factor in range(len(tables.position)):
                log += t.log[t.position[factor]]
            if c.sums.rows:
                open_group(c, t.size, sites, intp(0), intp(0))
                log += sums_log(c)
            r.energy[r.replica[rung]] = log
        for rung in range(rungs - 1):
            hot, cold = r.replica[rung], r.replica[rung + 1]
            gain = (r.betas[rung + 1] - r.betas[rung]) * (r.energy[hot] - r.energy[cold])
            chance = 1.0 if gain >= 0.0 else math.exp(gain) if gain < 0.0 else 0.0
            r.rejections[rung] += 1 - chance
            if (rung + r.counts[0]) % 2 == 0 and uniform(seed) < chance:
                r.replica[rung], r.replica[rung + 1] = cold, hot
        hottest, coldest = r.replica[0], r.replica[rungs - 1]
        r.counts[0] += 1
        r.counts[1] += r.heading[coldest] == _HOT
        r.heading[hottest], r.heading[coldest] = _HOT * (r.heading[hottest] != _NEITHER), _COLD
