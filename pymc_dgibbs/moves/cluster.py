"""The cluster move of Swendsen and Wang (1987), for any Markov field of pairwise tables.

A sweep pairs the values off at random, so that each site may keep its value (0) or take the paired
one (1). That choice is an Ising model. With L(a, b) the log table of an edge between i and j,

    coupling  J = (L(0, 0) + L(1, 1) - L(1, 0) - L(0, 1)) / 4,
    gain of i   = (L(1, 1) + L(1, 0) - L(0, 1) - L(0, 0)) / 2, and likewise for j.

The edge is bonded with probability max(0, 1 - exp(-2 J)). Each cluster of bonded sites then flips
with probability 1 / (1 + exp(-G)), where G adds up its sites' gains and the changes in their own
log tables. Both are Gibbs steps on the joint law of values and bonds, so there is no acceptance
ratio. An edge with a zero in L is always bonded, and adds L(1, 1) - L(0, 0) to G. An edge to a
site that cannot change counts as part of the other site's own table.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from pymc_dgibbs import stat_names
from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.kernels.random import below, seeded, uniform
from pymc_dgibbs.moves.base import DeclinedError, Move, Sweep
from pymc_dgibbs.options import Options
from pymc_dgibbs.target.target import Target

#: A small field gets several sweeps, up to so many and so many bonds, as a draw has its own cost.
_SWEEPS, _BONDS = 5, 8000

#: Clusters are worth their cost if the largest that flips has, on average, this many members.
_WORTH = 4.0

#: Otherwise they are made in this share of the sweeps.
_SELDOM = 0.1


class _Field(NamedTuple):
    """The `sites` that may flip, and room for a sweep.

    A row of `bonds` is a factor's first entry, two coordinates and their strides. A
    coordinate that is no site has no `step` to its paired value.
    """

    sites: np.ndarray
    bonds: np.ndarray
    pairing: np.ndarray
    step: np.ndarray
    root: np.ndarray
    members: np.ndarray
    gain: np.ndarray
    bound: np.ndarray


@inner
def _find(root: np.ndarray, j: int) -> int:
    top = root[root[j]]
    while root[top] != top:
        root[top] = root[root[top]]
        top = root[top]
    root[j] = top
    return top


@inner
def _pair_off(pairing: np.ndarray, values: int, seed: np.ndarray) -> None:
    for k in range(values):
        pairing[values + k], other = k, values + below(seed, k + 1)
        pairing[values + k], pairing[other], pairing[k] = pairing[other], k, k
    for k in range(values, 2 * values - 1, 2):
        pairing[pairing[k]], pairing[pairing[k + 1]] = pairing[k + 1], pairing[k]


@inner
def _bind(f: _Field, log: np.ndarray, index: np.ndarray, bonds: int, seed: np.ndarray) -> None:
    """Join the ends of each satisfied coupling by chance, and add the rest to their fields."""
    last, chance, bound = 0.0, 0.0, 0
    for at in range(0, 5 * bonds, 5):
        i, j = intp(f.bonds[at + 1]), intp(f.bonds[at + 2])
        here = f.bonds[at] + index[i] * f.bonds[at + 3] + index[j] * f.bonds[at + 4]
        by_i, by_j = f.step[i] * f.bonds[at + 3], f.step[j] * f.bonds[at + 4]
        both, apart = log[here + by_i + by_j] - log[here], log[here + by_i] - log[here + by_j]
        coupling = both + 2 * (log[here] - log[here + by_j]) - apart
        if by_i == 0 or by_j == 0 or not abs(coupling) < np.inf:
            f.gain[i if by_i else j] += both
            is_bound = by_i != 0 and by_j != 0
        else:
            f.gain[i] += (both + apart) / 2
            f.gain[j] += (both - apart) / 2
            if abs(coupling) != last:
                last, chance = abs(coupling), -math.expm1(-abs(coupling) / 2)
            is_bound = (uniform(seed) < chance) & (coupling > 0)
        f.bound[bound], f.bound[bound + 1] = i, j  # Listing them first saves a branch on chance.
        bound += 2 * is_bound
    for at in range(0, bound, 2):
        i, j = _find(f.root, intp(f.bound[at])), _find(f.root, intp(f.bound[at + 1]))
        f.root[max(i, j)] = min(i, j)


@kernel
def _flip(
    field: _Field,
    logs: np.ndarray,
    start: np.ndarray,
    size: np.ndarray,
    indices: np.ndarray,
    sweeps: int,
    state: np.ndarray,
) -> tuple[int, int]:
    """Make so many sweeps. Counts the changes, and the members of the largest flipped cluster."""
    f, log, index, seed = raw(field), raw(logs), raw(indices), raw(state)
    events, largest, values = 0, 0, len(field.pairing) // 2
    for _ in range(sweeps):
        _pair_off(f.pairing, values, seed)
        for j in field.sites:
            paired = f.pairing[index[j]]
            f.step[j], f.root[j], f.members[j] = (paired - index[j]) * (paired < size[j]), j, 0
            f.gain[j] = log[start[j] + index[j] + f.step[j]] - log[start[j] + index[j]]
        _bind(f, log, index, len(field.bonds), seed)
        for j in field.sites:  # Roots come first.
            top = f.root[j] = f.root[f.root[j]]
            f.gain[top] += f.gain[j] if top != j else 0.0
            f.members[top] += 1
        for j in field.sites:
            top = f.root[j]
            if top == j:
                odds = 1.0 if f.gain[j] == 0.0 else math.exp(-f.gain[j])
                f.members[j] *= uniform(seed) * (1 + odds) < 1
                largest = max(largest, f.members[j])
            step = f.step[j] * (f.members[top] > 0)
            index[j], events = index[j] + step, events + (step != 0)
    return events, largest


@dataclass(eq=False)
class ClusterState:
    """The size of the largest cluster that flipped: in the last step, and on average."""

    last: int = 0
    usual: float = _WORTH
    sweeps: int = 0
    is_due: bool = True


class Cluster(Move):
    """Flips whole clusters of coordinates whose tables tie them in pairs."""

    name = "cluster"
    stats: ClassVar[dict[str, type]] = {stat_names.EVENTS: np.int64}
    flips_modes = True

    def __init__(self, target: Target, options: Options, wanted: np.ndarray) -> None:
        super().__init__(target, options, wanted)
        c, t, owner = target.coordinates, target.tables, target.factors.edge_owner
        is_wide = np.bincount(t.edge_factor)[t.edge_factor] > 2
        self.serves = wanted & ~target.untabulated & ~c.is_windowed & (np.diff(t.edge_start) > 0)
        self.serves[owner[is_wide]] = False
        # They make no field if most neighbours are held, as in a Bayesian network.
        edges = np.flatnonzero(np.isin(t.edge_factor, t.edge_factor[self.serves[owner]]))
        if not self.serves.any() or self.serves[owner[edges]].mean() < 0.75:
            raise DeclinedError(self.why_not(slice(None)))
        pairs = edges[np.argsort(t.edge_factor[edges], kind="stable")].reshape(-1, 2)
        first = target.factors.bounds[c.count + t.edge_factor[pairs[:, 0]]]
        bonds = np.column_stack([first, owner[pairs], t.edge_stride[pairs]]).astype(np.int32)
        pairing = np.zeros(2 * c.size[self.serves].max(), np.int32)
        room = (
            *np.zeros((3, c.count), np.int32),
            np.zeros(c.count),
            np.zeros(2 * len(bonds), np.int32),
        )
        self._field = _Field(np.flatnonzero(self.serves).astype(np.int32), bonds, pairing, *room)
        self._sweeps = min(max(_BONDS // len(bonds), 1), _SWEEPS)

    def init(self, rng: np.random.Generator) -> ClusterState:
        """Begin by trying."""
        return ClusterState()

    def step(self, state: ClusterState, sweep: Sweep) -> dict[str, float]:
        """Flip clusters, or do so only now and then if they are small."""
        target, t = self.target, self.target.tables
        is_worth = self._is_worth(state)
        state.is_due = is_worth or sweep.rng.random() < _SELDOM
        if not (state.is_due and target.is_possible()):
            return {}
        sweeps, seed = self._sweeps if is_worth else 1, seeded(sweep.rng)
        with target.changing():
            given = self._field, t.log, t.start, t.size, target.index, sweeps, seed
            events, state.last = _flip(*given)
        return {stat_names.EVENTS: events}

    def _is_worth(self, state: ClusterState) -> bool:
        return state.usual >= _WORTH or self.options.moves != "auto"

    def work(self, state: ClusterState) -> float:
        """Count the sweeps."""
        return super().work(state) * (self._sweeps if self._is_worth(state) else _SELDOM)

    def adapt(self, state: ClusterState, rng: np.random.Generator) -> None:
        """Follow the size of the clusters."""
        state.sweeps += state.is_due
        state.usual += state.is_due * (state.last - state.usual) * max(0.02, 1 / (state.sweeps + 9))

    def explain(self, coordinates: slice) -> str:
        """Count the elements."""
        return f"{np.count_nonzero(self.serves[coordinates])} in clusters, if those are large"

    def why_not(self, coordinates: slice) -> str:
        """Say what it is for."""
        return "it is only for wide fields of labels that are tied in pairs"
