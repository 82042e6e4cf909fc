"""Metropolised Gibbs (Liu, 1996) on the package's own conditionals.

Against PyMC's samplers it shows what locality gains, and against DGibbs what the flow gains.
It reaches into the package, which is no example for users.
"""

import math

import numba
import numpy as np

from pymc_dgibbs import DGibbs
from pymc_dgibbs.kernels.jit import inner, raw
from pymc_dgibbs.target.conditional import log_conditional, move, weigh
from pymc_dgibbs.target.target import Cache
from pymc_dgibbs.target.terms.sums import close_group, open_group


@inner
def _choose(weight, start, size, current, total, pick, accept):
    """Propose another value by its weight, and accept with (1 - p_old) / (1 - p_new)."""
    rest = total - weight[start + current]
    way, proposal = pick * rest, current
    for k in range(size):
        if k != current and way >= 0 and weight[start + k] > 0:
            way, proposal = way - weight[start + k], k
    return proposal if accept * (total - weight[start + proposal]) < rest else current


@numba.njit(error_model="numpy", _nrt=False)
def _sweep(tables, calls, queue, indices, everyone, called, chance):
    t, c, q, index, moves = raw(tables), raw(calls), raw(queue), raw(indices), 0
    for j in range(len(everyone)):
        start, size, current = t.start[j], t.size[j], index[j]
        total = 0.0 if called[j] else weigh(t, q.share, j, current)
        if total < 1e-250:
            broken = open_group(c, t.size, raw(everyone), j, 1) - 1
            log_conditional(t, c, q.share, q.order, index, j, broken)
            for k in range(start, start + size):
                q.share[k] = math.exp(q.share[k]) if q.order[k] == 0 else 0.0
            total = 1.0
        k = _choose(q.share, start, size, current, total, chance[0, j], chance[1, j])
        if k != current:
            move(t, index, j, k)
            moves += 1
        if called[j]:
            close_group(c, index)
    return moves


class LocalGibbs(DGibbs):
    """DGibbs with its sweep of the flow swapped for a sweep of single-site updates."""

    def __init__(self, vars=None, **settings):
        super().__init__(vars, block_size=1, **settings)
        target, flow = self._schedule.target, self._schedule.moves["flow"]
        everyone = np.arange(target.coordinates.count, dtype=np.int32)

        def step(state, sweep):
            arrays = target.tables, target.term_arrays, flow._queue, target.index, everyone
            with target.changing(keeps=Cache.FACTORS | Cache.SUMS, needs=True):
                chance = sweep.rng.random((2, len(everyone)))
                return {"dgibbs_events": _sweep(*arrays, target.untabulated, chance)}

        flow.step = step
