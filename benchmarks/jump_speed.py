"""Measure the jump move on spike-and-slab regression.

    python -m benchmarks.jump_speed [peer] [wide] [draw]

`peer` runs the selection yardstick beside a sampler for that model alone. `wide` runs it with
1,000 predictors, and asks whether the chains agree. `draw` times a draw inside the step, on
selection and on cells, beside one of that sampler.
"""

import sys
import time

import arviz as az
import numpy as np
import pymc as pm

import pymc_dgibbs as dg
from benchmarks import hard, spike_and_slab, yardsticks
from benchmarks.collapsed_speed import CHAINS, DRAWS, least_ess, timed_run
from benchmarks.processes import RESULTS, Store


def varying(draws: np.ndarray) -> np.ndarray:
    """Keep the elements with a variance that an ESS can rest on; the last is always kept."""
    is_kept = draws.var((0, 1)) > 0.02
    is_kept[-1] = True
    return draws[..., is_kept]


def peer() -> dict:
    spike_and_slab.sample(2, 0)
    began = time.process_time()
    draws = np.array([spike_and_slab.sample(2 * DRAWS, seed)[DRAWS:] for seed in range(CHAINS)])
    results = {"numba": {"cpu_s": time.process_time() - began, "ess": least_ess([varying(draws)])}}
    for name, variables in (("all", "all"), ("default", None)):
        trace, _, seconds = timed_run(yardsticks.selection(), variables)
        draws = np.dstack([trace.posterior[n].values for n in ("keep", "beta", "sigma")])
        results[name] = {"cpu_s": seconds, "ess": least_ess([varying(draws)])}
    return results


def wide() -> dict:
    """Compare each chain's inclusion probabilities with the others', in standard errors."""
    results = {}
    for name, variables in (("wide/all", "all"), ("wide/default", None)):
        with yardsticks.selection(scale=10):
            began, step = time.perf_counter(), dg.DGibbs(variables)
            trace = pm.sample(step=step, chains=CHAINS, cores=1, random_seed=1, quiet=True)
        seconds, keep = time.perf_counter() - began, trace.posterior["keep"].values
        moves = keep.var((0, 1)) > 0
        errors = dg.mcse(trace, var_names=["keep"])["keep"].values[moves] * np.sqrt(CHAINS - 1)
        gaps = np.abs(keep.mean(1) - keep.mean((0, 1)))[:, moves] / errors
        rhat = max(float(az.rhat(x, method="split")) for x in keep.transpose(2, 0, 1)[moves])
        results[name] = {"wall_s": seconds, "largest_gap": float(gaps.max()), "rhat": rhat}
    return results


def draw() -> dict:
    """Let tuned chains and the loop take turns, and give each one's microseconds for a draw."""
    chains, seconds = {}, dict.fromkeys(("numba", "selection", "cells"), 0.0)
    spike_and_slab.sample(2, 0)
    for name, model in (("selection", yardsticks.selection()), ("cells", hard.cells())):
        step, point = dg.DGibbs("all", model=model, rng=1), model.initial_point()
        for _ in range(DRAWS):
            point, _ = step.step(point)
        step.stop_tuning()
        chains[name] = [step, step.step(point)[0]]
    for seed in range(4):
        began = time.process_time()
        spike_and_slab.sample(10 * DRAWS, seed)
        seconds["numba"] += (time.process_time() - began) / 10
        for name, chain in chains.items():
            began = time.process_time()
            for _ in range(DRAWS):
                chain[1], _ = chain[0].step(chain[1])
            seconds[name] += time.process_time() - began
    return {f"draw/{name}": {"us": 1e6 * x / (4 * DRAWS)} for name, x in seconds.items()}


PARTS = {"peer": peer, "wide": wide, "draw": draw}

if __name__ == "__main__":
    saved = Store(RESULTS / "jump.json")
    for part in sys.argv[1:] or PARTS:
        for key, result in PARTS[part]().items():
            saved.put(key, result)
            print(key, result, flush=True)
