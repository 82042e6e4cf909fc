"""The samplers that the paper compares with and PyMC lacks, compiled with Numba.

The notebooks use them. An iteration updates one coordinate, as in the paper. A binary target
holds `spins` in {-1, +1}; `gain(i)` is the change of its log density if spin `i` flips, and
`flip(i)` makes that change.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import float64, int64, njit
from numba.experimental import jitclass


class Runs(NamedTuple):
    """Records of several chains; the first two axes are the chain and the record.

    Attributes
    ----------
    iterations
        The number of iterations up to each record.
    spins, weights
        The state at each record, and the time spent in it.
    means
        The weighted mean of the spins over all iterations so far, recorded or not.
    """

    iterations: np.ndarray
    spins: np.ndarray
    weights: np.ndarray
    means: np.ndarray


@jitclass([("spins", float64[::1]), ("field", float64[::1])])
class Lattice:
    """Spins on an open grid, with log density coupling * sum(s_i s_j) + sum(field_i s_i)."""

    coupling: float
    width: int

    def __init__(self, spins: np.ndarray, coupling: float, field: np.ndarray) -> None:
        self.spins, self.field = spins.ravel().astype(np.float64), field.flatten()
        self.coupling, self.width = coupling, field.shape[1]

    def gain(self, i: int) -> float:
        spins, width, column = self.spins, self.width, i % self.width
        near = spins[i - 1] if column > 0 else 0.0
        near += spins[i + 1] if column + 1 < width else 0.0
        near += spins[i - width] if i >= width else 0.0
        near += spins[i + width] if i + width < len(spins) else 0.0
        return -2 * spins[i] * (self.coupling * near + self.field[i])

    def flip(self, i: int) -> None:
        self.spins[i] = -self.spins[i]


@jitclass(
    [
        ("spins", float64[::1]),
        ("observed", float64[::1]),
        ("odds", float64[:, ::1]),
        ("total", float64[::1]),
        ("factors", float64[:, :, ::1]),
    ]
)
class Softmax:
    """The weights, features by classes, of a softmax regression under a uniform prior.

    It keeps exp(X @ weights), so that a conditional costs one pass over the rows and one log.
    """

    classes: int

    def __init__(self, spins: np.ndarray, X: np.ndarray, one_hot: np.ndarray) -> None:
        self.spins, self.classes = spins.ravel().astype(np.float64), one_hot.shape[1]
        columns = X.T.copy()
        self.observed = (columns @ one_hot).ravel()
        self.odds = np.exp(self.spins.reshape(-1, self.classes).T.copy() @ columns)
        self.total = self.odds.sum(0)
        self.factors = np.exp(np.stack((2 * columns, -2 * columns)))

    def gain(self, i: int) -> float:
        odds, total = self.odds[i % self.classes], self.total
        factors = self.factors[int(self.spins[i] > 0), i // self.classes]
        gain, ratio = -2 * self.spins[i] * self.observed[i], 1.0
        for row in range(len(total)):
            ratio *= 1 + odds[row] * (factors[row] - 1) / total[row]
            if not 1e-200 < ratio < 1e200:
                gain, ratio = gain - np.log(ratio), 1.0
        return gain - np.log(ratio)

    def flip(self, i: int) -> None:
        odds, total = self.odds, self.total
        factors, changed = self.factors[int(self.spins[i] > 0), i // self.classes], i % self.classes
        for row in range(len(total)):
            odds[changed, row] *= factors[row]
            total[row] = 0.0
            for k in range(len(odds)):
                total[row] += odds[k, row]
        self.spins[i] = -self.spins[i]


@jitclass(
    [
        ("current", float64[::1]),
        ("sums", float64[::1]),
        ("since", float64[::1]),
        ("iterations", int64[::1]),
        ("spins", float64[:, ::1]),
        ("weights", float64[::1]),
        ("means", float64[:, ::1]),
    ]
)
class _Recorder:
    """Sums each spin over time at a constant cost per iteration, and keeps the records."""

    every: int
    left: int
    kept: int
    now: float

    def __init__(self, current: np.ndarray, records: int, every: int) -> None:
        self.current, self.every, self.left, self.kept, self.now = current, every, every, 0, 0.0
        self.sums, self.since = np.zeros_like(current), np.zeros_like(current)
        self.iterations, self.weights = every * np.arange(1, records + 1), np.zeros(records)
        self.spins = np.zeros((records, len(current)))
        self.means = np.zeros((records, len(current)))

    def settle(self, i: int) -> None:
        """Count spin `i` up to now; this must come before it flips."""
        self.sums[i] += self.current[i] * (self.now - self.since[i])
        self.since[i] = self.now

    def stay(self, weight: float) -> bool:
        """End an iteration in the current state, and tell whether the records are full."""
        self.now += weight
        self.left -= 1
        if self.left == 0:
            for i in range(len(self.current)):
                self.settle(i)
                self.spins[self.kept, i] = self.current[i]
                self.means[self.kept, i] = self.sums[i] / self.now
            self.weights[self.kept] = weight
            self.kept, self.left = self.kept + 1, self.every
        return self.kept == len(self.weights)


@njit
def gibbs(target: Any, recorder: Any, rng: np.random.Generator) -> None:
    """Draw each spin in turn from its conditional."""
    while True:
        for i in range(len(target.spins)):
            if rng.random() * (1 + np.exp(-target.gain(i))) < 1:
                recorder.settle(i)
                target.flip(i)
            if recorder.stay(1.0):
                return


@njit
def row_gibbs(target: Any, recorder: Any, rng: np.random.Generator) -> None:
    """Draw all the weights of one `Softmax` feature jointly, as one iteration; for references."""
    width = target.classes
    while True:
        for first in range(0, len(target.spins), width):
            for i in range(first, first + width):
                recorder.settle(i)
            # A Gray code visits every joint value by single flips; the Gumbel maximum picks one.
            log_p, best = 0.0, -np.log(rng.exponential())
            chosen = target.spins[first : first + width].copy()
            for code in range(1, 2**width):
                i = first + int(np.log2(code & -code))
                log_p += target.gain(i)
                target.flip(i)
                score = log_p - np.log(rng.exponential())
                if score > best:
                    best, chosen = score, target.spins[first : first + width].copy()
            for i in range(first, first + width):
                if target.spins[i] != chosen[i - first]:
                    target.flip(i)
            if recorder.stay(1.0):
                return


@njit
def discontinuous_hmc(target: Any, recorder: Any, rng: np.random.Generator) -> None:
    """Run the coordinate-wise integrator of Nishimura, Dunson and Lu (2020).

    A spin is the sign of a position in (-1, 1) with Laplace momentum. A step keeps the energy
    exactly, so nothing is rejected and every state on a trajectory counts. A trajectory has
    one to three sweeps in one random order, with a step size between 0.8 and 1.
    """
    count = len(target.spins)
    position, order = target.spins * rng.random(count), np.arange(count)
    while True:
        momentum, size = rng.laplace(0.0, 1.0, count), rng.uniform(0.8, 1.0)
        for i in range(1, count):
            j = int(rng.random() * (i + 1))
            order[i], order[j] = order[j], order[i]
        for _ in range(1 + int(3 * rng.random())):
            for i in order:
                direction = np.sign(momentum[i])
                new = position[i] + size * direction
                crosses = new * target.spins[i] < 0
                gain = -np.inf if abs(new) >= 1 else target.gain(i) if crosses else 0.0
                if abs(momentum[i]) + gain > 0:
                    position[i], momentum[i] = new, momentum[i] + direction * gain
                    if crosses:
                        recorder.settle(i)
                        target.flip(i)
                else:
                    momentum[i] = -momentum[i]
                if recorder.stay(1.0):
                    return


@njit
def suzuki_in_step(target: Any, recorder: Any, rng: np.random.Generator) -> None:
    """Flow at equal speeds from a corner of the cell, as the paper's code runs Suzuki's sampler.

    `DGibbs(speeds="equal")` is the same flow from a random point of the cell, and is faster:
    this one evaluates every conditional at every event.
    """
    distance, rate = np.ones_like(target.spins), np.empty_like(target.spins)
    while True:
        for i in range(len(rate)):
            rate[i] = 1 + np.exp(target.gain(i))
        mover = np.argmin(distance / rate)
        stay = distance[mover] / rate[mover]
        if recorder.stay(stay):
            return
        distance = np.maximum(distance - stay * rate, 0.0)
        distance[mover] = 1.0
        recorder.settle(mover)
        target.flip(mover)


def run(sampler: Callable, targets: list[Any], records: int, every: int, seed: int = 1) -> Runs:
    """Run one chain on each target, which it changes, with a record after `every` iterations."""
    rng, chains = np.random.default_rng(seed), []
    for target in targets:
        recorder = _Recorder(target.spins, records, every)
        sampler(target, recorder, rng)
        chains.append([getattr(recorder, name) for name in Runs._fields])
    return Runs(*map(np.array, zip(*chains, strict=True)))


def cpu_seconds(sampler: Callable, target: Any, iterations: int) -> float:
    """Measure the CPU time of one iteration, without compiling or recording."""
    run(sampler, [target], 1, 1)
    began = time.process_time()
    run(sampler, [target], 1, iterations)
    return (time.process_time() - began) / iterations


def independent_cells(table: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw cells of a table of probabilities independently, as rows of (row, column)."""
    cells = rng.choice(table.size, count, p=table.ravel())
    return np.column_stack(np.unravel_index(cells, table.shape))


@njit
def gibbs_cells(table: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the row and the column in turn, from a uniform start, and give each iteration's cell."""
    across = np.cumsum(table).reshape(table.shape)
    down = np.cumsum(table.T.copy()).reshape(table.T.shape)
    cells = np.empty((count, 2), np.int64)
    row, column = 0, int(rng.random() * table.shape[1])
    for n in range(count):
        if n % 2 == 0:
            row = _invert(down[column], down[column, 0] - table[0, column], rng.random())
        else:
            column = _invert(across[row], across[row, 0] - table[row, 0], rng.random())
        cells[n] = row, column
    return cells


@njit
def _invert(sums: np.ndarray, lowest: float, share: float) -> int:
    return np.searchsorted(sums[:-1], lowest + share * (sums[-1] - lowest))
