"""Peers outside `pm.sample`: marginalisation with nutpie, and a plain loop for the Ising model."""

from time import perf_counter

import numba
import numpy as np
import pymc as pm

from benchmarks import yardsticks
from benchmarks.pymc_samplers import FULL_TUNE, peak_bytes
from benchmarks.verdict import Chain


class Marginalized:
    """`pymc_extras.marginalize` sums out the labels, and nutpie samples the rest."""

    TUNE = 400  # nutpie's default

    def __init__(self, model: pm.Model) -> None:
        import nutpie
        from pymc_extras import marginalize

        model.set_initval(model["z"], None)  # marginalize refuses a model with initial values
        # No other sampler's start is jittered, and a jittered mixture can swap its labels.
        self.compiled = nutpie.compile_pymc_model(marginalize(model, ["z"]), jitter_rvs=set())
        self.sample = nutpie.sample
        self.per_draw = 2e-3
        self.peak = None

    def first_draw(self) -> None:
        self.sample(self.compiled, draws=1, tune=10, chains=1, seed=1, progress_bar=False)

    def run(self, seed: int, seconds: float) -> Chain:
        draws = max(100, int(seconds / self.per_draw))
        start = perf_counter()
        trace = self.sample(
            self.compiled, draws=draws, tune=self.TUNE, chains=1, seed=seed, progress_bar=False
        )
        elapsed = perf_counter() - start
        # nutpie does not time its phases, so the time is shared out by gradient evaluations.
        kept = float(trace["sample_stats"]["n_steps"].sum())
        elapsed *= kept / (kept + float(trace["warmup_sample_stats"]["n_steps"].sum()))
        self.per_draw, self.peak = elapsed / draws, self.peak or peak_bytes()
        return Chain(trace["posterior"]["probe"].values[0], elapsed, self.TUNE)


@numba.njit
def _sweeps(spins, coupling, count, rng):
    """Sweep a lattice with a border of zeros, and return the magnetisation after each sweep."""
    side = len(spins) - 2
    probe = np.empty(count)
    for sweep in range(count):
        for i in range(1, side + 1):
            for j in range(1, side + 1):
                field = spins[i - 1, j] + spins[i + 1, j] + spins[i, j - 1] + spins[i, j + 1]
                cost = 2 * coupling * spins[i, j] * field
                if cost <= 0 or rng.random() < np.exp(-cost):
                    spins[i, j] = -spins[i, j]
        probe[sweep] = spins.sum() / side**2
    return probe


class IsingMetropolis:
    """Single-site Metropolis in Numba, written for the `ising` yardstick. A draw is a sweep."""

    def __init__(self) -> None:
        self.start = np.pad(np.ones((yardsticks.SIDE, yardsticks.SIDE), np.int8), 1)
        self.peak = None

    def first_draw(self) -> None:
        _sweeps(self.start.copy(), yardsticks.COUPLING, 1, np.random.default_rng(0))

    def run(self, seed: int, seconds: float) -> Chain:
        spins, rng = self.start.copy(), np.random.default_rng(seed)
        _sweeps(spins, yardsticks.COUPLING, FULL_TUNE, rng)
        parts, start = [], perf_counter()
        while perf_counter() - start < seconds:
            parts.append(_sweeps(spins, yardsticks.COUPLING, 1000, rng))
        elapsed = perf_counter() - start
        self.peak = self.peak or peak_bytes()
        return Chain(np.concatenate(parts), elapsed, FULL_TUNE)
