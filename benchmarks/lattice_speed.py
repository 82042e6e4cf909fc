"""Measure the ising yardstick beside two loops that are written in Numba for it alone.

    python -m benchmarks.lattice_speed

A global flip makes the magnetisation's ESS meaningless, so the figure is the least over that, its
absolute value and the energy. The samplers take turns, and only kept draws are timed.
"""

import time

import arviz as az
import numba
import numpy as np
import pymc as pm

from benchmarks import yardsticks
from benchmarks.processes import RESULTS, Store
from pymc_dgibbs import DGibbs

SIDE, COUPLING, TUNE, SEEDS = yardsticks.SIDE, yardsticks.COUPLING, 1000, 4


@numba.njit
def metropolis(draws, rng):
    """Give the magnetisation and the energy after each sweep. The lattice has a border of 0."""
    spins = np.zeros((SIDE + 2, SIDE + 2), np.int8)
    trace = np.empty((draws, 2))
    spins[1:-1, 1:-1] = 1
    total, energy = SIDE**2, 2 * SIDE * (SIDE - 1)
    chances = np.exp(-2 * COUPLING * np.arange(5))
    for draw in range(draws):
        for i in range(1, SIDE + 1):
            for j in range(1, SIDE + 1):
                field = spins[i - 1, j] + spins[i + 1, j] + spins[i, j - 1] + spins[i, j + 1]
                cost = spins[i, j] * field
                if cost <= 0 or rng.random() < chances[cost]:
                    spins[i, j] = -spins[i, j]
                    total, energy = total + 2 * spins[i, j], energy - 2 * cost
        trace[draw] = total, energy
    return trace


@numba.njit
def swendsen_wang(draws, rng):
    """Do the same with clusters, which are grown one by one."""
    spins, trace = np.zeros((SIDE + 2) ** 2, np.int8), np.empty((draws, 2))
    sites = np.array([i * (SIDE + 2) + j for i in range(1, SIDE + 1) for j in range(1, SIDE + 1)])
    spins[sites], stack, seen = 1, np.empty(SIDE**2, np.int64), np.full(len(spins), -1)
    bond = 1 - np.exp(-2 * COUPLING)
    for draw in range(draws):
        for first in sites:
            if seen[first] == draw:
                continue
            old, new = spins[first], 1 if rng.random() < 0.5 else -1
            stack[0], seen[first], top = first, draw, 1
            while top:
                top -= 1
                at = stack[top]
                spins[at] = new
                for near in (at - 1, at + 1, at - SIDE - 2, at + SIDE + 2):
                    if spins[near] == old and seen[near] != draw and rng.random() < bond:
                        stack[top], seen[near], top = near, draw, top + 1
        total = energy = 0
        for at in sites:
            total += spins[at]
            energy += spins[at] * (spins[at + 1] + spins[at + SIDE + 2])
        trace[draw] = total, energy
    return trace


def by_loop(loop, draws: int, seed: int) -> tuple[np.ndarray, float]:
    loop(1, rng := np.random.default_rng(seed))
    began = time.process_time()
    trace = loop(TUNE + draws, rng)[TUNE:]
    return trace, (time.process_time() - began) * draws / (TUNE + draws)


def ours(draws: int, seed: int) -> tuple[np.ndarray, float]:
    began = []

    def note(trace, draw):
        if not (began or draw.tuning):
            began.append(time.process_time())

    with yardsticks.ising():
        settings = {"compute_convergence_checks": False, "quiet": True, "callback": note}
        trace = pm.sample(draws, tune=TUNE, step=DGibbs(), chains=1, random_seed=seed, **settings)
    seconds, s = time.process_time() - began[0], 2 * trace.posterior["x"].values[0] - 1
    energy = (s[:, 1:] * s[:, :-1]).sum((1, 2)) + (s[..., 1:] * s[..., :-1]).sum((1, 2))
    return np.c_[s.sum((1, 2)), energy], seconds


SAMPLERS = {
    "dgibbs": lambda seed: ours(10_000, seed),
    "metropolis": lambda seed: by_loop(metropolis, 300_000, seed),
    "swendsen_wang": lambda seed: by_loop(swendsen_wang, 100_000, seed),
}

if __name__ == "__main__":
    saved = Store(RESULTS / "lattice.json")
    turns = [{name: run(seed) for name, run in SAMPLERS.items()} for seed in range(SEEDS)]
    for name in SAMPLERS:
        traces, seconds = zip(*(turn[name] for turn in turns), strict=True)
        total, energy = np.moveaxis(traces, 2, 0)
        series = {"magnetisation": total, "absolute": np.abs(total), "energy": energy}
        rates = {key: float(az.ess(x, method="mean")) / sum(seconds) for key, x in series.items()}
        saved.put(name, rates | {"mean_energy": energy.mean()})
        print(name, rates, energy.mean(), flush=True)
