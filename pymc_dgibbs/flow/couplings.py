"""Find each crowded coordinate's strongest partners, from second differences, while tuning."""

from dataclasses import dataclass

import numpy as np

from pymc_dgibbs.flow.arrays import Calls, Tables
from pymc_dgibbs.flow.jit import inner, kernel
from pymc_dgibbs.flow.local import move, successor, table_log
from pymc_dgibbs.flow.sums import evaluate, hold, open_block

#: Partners kept per coordinate, which is all that is stored of the n x n couplings.
_PARTNERS = 4

#: The coupling, in nats, that stands for a hard constraint and for anything stronger.
_HARD = 50.0

#: Each coordinate is measured this often, against at most so many others at a time.
_PASSES, _OTHERS = 8, 2048


@inner
def _contrast(t: Tables, c: Calls | None, index: np.ndarray, j: int, k: int, call: bool) -> float:
    """Give the log ratio of candidate `k` to the present one."""
    current, result = index[j], 0.0
    for side in range(2):
        candidate = k if side == 0 else current
        log, violations = table_log(t, j, current, candidate)
        if c is not None and call and violations == 0:
            if c.held[j] != candidate:
                hold(c, j, candidate)
            log += evaluate(c)
        log = log if violations == 0 and log > -np.inf else -1e9
        result += log if side == 0 else -log
    if c is not None and c.held[j] != current:
        hold(c, j, current)
    return result


@inner
def _measure(
    t: Tables, c: Calls | None, index: np.ndarray, others: np.ndarray, out: np.ndarray
) -> None:
    j = others[0]
    k, base = successor(t, j, index[j]), 0.0
    call = False
    if c is not None:
        call = open_block(c, t.size, others[:1])
    for n in range(len(others)):
        i = others[n]
        before = index[i]
        after = successor(t, i, before) if n else before
        allowed = table_log(t, i, before, after)[1] == 0
        for side in range(2):
            move(t, index, i, before if side else after)
            if c is not None and c.held[i] != index[i]:
                hold(c, i, index[i])
            if side == 0:
                contrast = _contrast(t, c, index, j, k, call and allowed)
                base = contrast if n == 0 else base
                out[n] = contrast - base


@kernel
def measure_tables(t: Tables, index: np.ndarray, others: np.ndarray, out: np.ndarray) -> None:
    """Write the second differences between `others[0]` and each of the others."""
    _measure(t, None, index, others, out)


@kernel
def measure_calls(
    t: Tables, c: Calls, index: np.ndarray, others: np.ndarray, out: np.ndarray
) -> None:
    """Measure as `measure_tables` does, in a model with terms to call."""
    _measure(t, c, index, others, out)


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
        shape = (len(crowded), _PARTNERS)
        return cls(crowded, np.zeros(shape, np.uint32), np.zeros(shape))

    def observe(
        self, rng: np.random.Generator, t: Tables, c: Calls | None, index: np.ndarray
    ) -> None:
        """Measure a few coordinates, at about the cost of a sweep each."""
        self.sweeps += 1
        count = len(self.crowded)
        if self.sweeps <= 5 or self.measured >= _PASSES * count:
            return
        for _ in range(min(4, 1 + count // 64)):
            self.measure(rng, t, c, index, self.measured % count)
            self.measured += 1

    def measure(
        self,
        rng: np.random.Generator,
        t: Tables,
        c: Calls | None,
        index: np.ndarray,
        row: int,
        most: int = _OTHERS,
    ) -> None:
        """Update one coordinate's partners from its second differences with at `most` others."""
        j, known = self.crowded[row], self.strengths[row] > 0
        others = np.union1d(self.crowded, t.near[t.near_start[j] : t.near_start[j + 1]])
        # A second difference costs a pass over the tables of `j`.
        limit = min(most, 64 + 4_000_000 // (1 + int(t.edge_start[j + 1] - t.edge_start[j])))
        if len(others) > limit:
            others = np.union1d(rng.choice(others, limit), self.partners[row, known])
        others = np.concatenate([[j], others[others != j]]).astype(np.uint32)
        differences = np.zeros(len(others))
        if c is None:
            measure_tables(t, index, others, differences)
        else:
            measure_calls(t, c, index, others, differences)
        others, strengths = others[1:], np.minimum(np.abs(differences[1:]), _HARD)
        if known.any():
            strengths /= 2
            strengths[np.searchsorted(others, self.partners[row, known])] += (
                self.strengths[row, known] / 2
            )
        best = np.argsort(-strengths * rng.uniform(0.999, 1, len(others)))[:_PARTNERS]
        self.partners[row, : len(best)] = others[best]
        self.strengths[row, : len(best)] = strengths[best]
