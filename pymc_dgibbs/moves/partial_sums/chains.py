"""Filter forwards and sample backwards, along chains whose states are partial sums."""

import math
from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.kernels.random import uniform
from pymc_dgibbs.target.tables.factors import Tables
from pymc_dgibbs.target.terms.arrays import TermArrays
from pymc_dgibbs.target.terms.sums import close_group, note_move, open_group, sums_log


class Chains(NamedTuple):
    """One chain for each of `rows` rows of the linear predictors.

    Attributes
    ----------
    row, unit, first
        By chain: its row, what one step adds to that, and where it begins in `member`.
    step
        By candidate, the steps that it adds, from 0 upwards.
    before, width, after
        By member: where the messages before it begin, their number, and where its own begin.
    messages
        The log probability of each partial sum. The first, of no members, is shared.
    final
        Room for the log probabilities of one chain's whole sum.
    """

    rows: int
    row: np.ndarray
    unit: np.ndarray
    first: np.ndarray
    member: np.ndarray
    step: np.ndarray
    before: np.ndarray
    width: np.ndarray
    after: np.ndarray
    messages: np.ndarray
    final: np.ndarray


@inner
def _arriving(t: Tables, p: Chains, m: int, candidate: int, total: int) -> float:
    """Give the log probability that member `m` brings the sum to `total` with a candidate."""
    rest = total - p.step[candidate]
    if 0 <= rest < p.width[m] and t.log[candidate] > -np.inf:
        return p.messages[p.before[m] + rest] + t.log[candidate]
    return -np.inf


@kernel
def forward(tables: Tables, chains: Chains) -> None:
    """Pass the messages."""
    t, p = raw(tables), raw(chains)
    for m in range(p.first[p.rows]):
        j = p.member[m]
        for total in range(p.after[m + 1] - p.after[m]):
            log = -np.inf
            for candidate in range(t.start[j], t.start[j + 1]):
                more = _arriving(t, p, m, candidate, total)
                gap, log = abs(log - more), max(log, more)
                if gap < 40:
                    log += math.log1p(math.exp(-gap))
            p.messages[p.after[m] + total] = log


@inner
def _pick(logs: np.ndarray, count: int, seed: np.ndarray) -> int:
    """Draw a place by its log weight, which is overwritten. Gives -1 if none has any."""
    top, mass, picked = -np.inf, 0.0, -1
    for k in range(count):
        top = max(top, logs[k])
    for k in range(count):
        logs[k] = math.exp(logs[k] - top)
        mass += logs[k]
    mass *= uniform(seed)
    for k in range(count):
        if logs[k] > 0 and mass >= 0:
            picked, mass = k, mass - logs[k]
    return picked


@kernel
def backward(
    tables: Tables, terms: TermArrays, chains: Chains, indices: np.ndarray, state: np.ndarray
) -> int:
    """Draw each chain in turn. Gives a coordinate of one whose terms are undefined, or -1."""
    t, c, p, index, seed = raw(tables), raw(terms), raw(chains), raw(indices), raw(state)
    for chain in range(p.rows):
        first, last, row = p.first[chain], p.first[chain + 1] - 1, p.row[chain]
        open_group(c, t.size, p.member, intp(first), intp(last + 1 - first))
        held, present, totals = c.sums.total[row], 0, p.after[last + 1] - p.after[last]
        for m in range(first, last + 1):
            present += p.step[t.start[p.member[m]] + index[p.member[m]]]
        for total in range(totals):
            log = p.messages[p.after[last] + total]
            if log > -np.inf:
                c.sums.total[row] = held + p.unit[chain] * (total - present)
                note_move(c.sums, intp(p.member[first]))
                log += sums_log(c)
                c.sums.total[row] = held
                note_move(c.sums, intp(p.member[first]))
            if not log < np.inf:
                return intp(p.member[first])
            p.final[total] = log
        total = _pick(p.final, intp(totals), seed)
        for m in range(last, first - 1 if total >= 0 else last, -1):
            j = p.member[m]
            for k in range(t.size[j]):
                p.final[k] = _arriving(t, p, m, t.start[j] + k, total)
            index[j] = _pick(p.final, intp(t.size[j]), seed)
            total -= p.step[t.start[j] + index[j]]
        close_group(c, index)
    return -1
