"""Measure the conjugate move beside a loop for one model, and the search for the main mode.

    python -m benchmarks.clustering_speed [loop|small|words|race|seeds|cost][:MODEL] ...

Each measurement has a process of its own. Run it after the tests, which fill the kernels' cache.
"""

import resource
import time

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt

from benchmarks import clusterings, field_bugs, field_models, jags, topic_loop, yardsticks
from benchmarks.processes import run_jobs
from benchmarks.schedule_speed import JUDGED
from pymc_dgibbs import DGibbs
from pymc_dgibbs.sampling.search import Search

CHAINS, DRAWS, SEEDS = 4, 1000, 10
QUIET = {"chains": CHAINS, "cores": 1, "quiet": True, "compute_convergence_checks": False}


def least_ess(draws: np.ndarray) -> float:
    return min(float(az.ess(x, method="mean")) for x in np.transpose(draws, (2, 0, 1)))


def timed(owner, name: str) -> list[float]:
    """Note the CPU seconds of each call of a method from now on."""
    seconds, method = [], getattr(owner, name)

    def wrapper(*given):
        began, result = time.process_time(), method(*given)
        seconds.append(time.process_time() - began)
        return result

    setattr(owner, name, wrapper)
    return seconds


def inside_the_step(model: pm.Model, names: list[str]) -> dict:
    """Make the default run. The time has the starts and the tuning, but not PyMC's recording."""
    step = DGibbs("all", model=model)
    pm.sample(CHAINS, tune=2, step=step, model=model, var_names=names, **QUIET)
    searches, steps = timed(Search, "__call__"), timed(DGibbs, "step")
    trace = pm.sample(step=step, model=model, var_names=names, random_seed=1, **QUIET)
    draws = np.dstack([trace.posterior[x].values.reshape(CHAINS, DRAWS, -1) for x in names])
    return {"cpu_s": sum(steps), "ess": least_ess(draws), "search_s": sum(searches)}


def loop(_: str) -> dict:
    """Give the loop as much tuning as the step has, and its best number of sweeps for a draw."""
    data, rates = field_models.topics_data(), []
    given = data["document"], data["word"], 4, 80, (0.5, 0.2)
    topic_loop.Chain(*given, 0).sweep()
    for sweeps in (1, 2, 4):
        began, draws = time.process_time(), np.zeros((CHAINS, 3 * DRAWS // 2, 8))
        for seed, rows in enumerate(draws):
            chain = topic_loop.Chain(*given, seed)
            for row in rows:
                chain.sweep(sweeps)
                shares, usage = chain.parameters()
                row[:] = (shares[:8] * usage[:, data["common"]].T).sum(1)
        seconds = time.process_time() - began
        rates.append(least_ess(draws[:, -DRAWS:]) / seconds)
    return inside_the_step(field_models.topics(), ["next_word"]) | {"peer_ess_per_s": max(rates)}


def small(_: str) -> dict:
    """Time all of the default run on four raters of 200 cases, from the step's construction on."""
    rng = np.random.default_rng(5)
    chances = np.where(rng.random((200, 1)) < 0.35, [0.9, 0.8, 0.7, 0.85], [0.1, 0.15, 0.05, 0.25])
    with pm.Model():
        ill = pm.Bernoulli("ill", pm.Beta("share", 1, 1), shape=(200, 1))
        finds, clears = (pm.Beta(name, 4, 1, shape=4) for name in ("finds", "clears"))
        chance = ill * finds + (1 - ill) * (1 - clears)
        pm.Bernoulli("y", chance, observed=rng.random((200, 4)) < chances)
        began = time.process_time()
        trace = pm.sample(step=DGibbs("all"), random_seed=1, **QUIET)
    seconds, names = time.process_time() - began, ("share", "finds", "clears")
    return {"cpu_s": seconds, "ess": least_ess(np.dstack([trace.posterior[x] for x in names]))}


def words(_: str) -> dict:
    """Time sweeps over 1,000,000 words: 5,000 documents, 20 topics and 5,000 distinct words."""
    rng, document = np.random.default_rng(0), np.arange(1_000_000) // 200
    word, began = rng.integers(5000, size=len(document)), time.process_time()
    with pm.Model() as model:
        shares = pm.Dirichlet("shares", np.full((5000, 20), 0.5))
        usage = pm.Dirichlet("usage", np.full((20, 5000), 0.1))
        pm.Potential("words", pt.log(usage[pm.Categorical("topic", shares[document]), word]))
        step = DGibbs("all", rng=1)
    point, _ = step.step(step._sampler._start)
    first, (turn,) = time.process_time() - began, step._schedule.joint["conjugate"]._plan.turns
    sweeps, draws = timed(type(turn), "_swept"), timed(DGibbs, "step")
    for _ in range(20):
        point, _ = step.step(point)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    del model, step
    chain, theirs = topic_loop.Chain(document, word, 20, 5000, (0.5, 0.1), 1), []
    for _ in range(9):
        began = time.process_time()
        chain.sweep()
        theirs.append(time.process_time() - began)
    seconds = np.median(sweeps) / turn.sweeps, np.median(draws), np.median(theirs)
    figures = dict(zip(("sweep_s", "draw_s", "peer_sweep_s"), seconds, strict=True))
    return figures | {"sweeps": turn.sweeps, "first_draw_s": first, "peak_gb": peak}


def race(name: str) -> dict:
    """JAGS starts in the main mode. Its time is that of its kept half, plus a tenth."""
    peer = jags.Jags(field_bugs.CASES[name](), modules=["glm"])
    draws, seconds = zip(*(peer.monitor(n + 1, JUDGED[name], 300) for n in range(4)), strict=True)
    rate = least_ess(np.array(draws)) / (0.55 * sum(seconds))
    return inside_the_step(field_models.MODELS[name](), JUDGED[name]) | {"peer_ess_per_s": rate}


def seeds(name: str) -> dict:
    """Count the default runs with an ESS of 400, an R-hat of 1.02 and the true structure."""
    (model, is_true), good, silent = clusterings.CASES[name](), 0, 0
    step, searches = DGibbs("all", model=model), timed(Search, "__call__")
    for seed in range(1, SEEDS + 1):
        drawn = pm.sample(step=step, model=model, random_seed=seed, **QUIET).posterior
        probe, latent = drawn["probe"].values, step._sampler.coordinates.variables
        ends = [{x: drawn[x].values[chain, -1] for x in latent} for chain in range(CHAINS)]
        rhat = max(float(az.rhat(x)) for x in probe.transpose(2, 0, 1))
        is_right = any(map(is_true, ends))
        good += least_ess(probe) >= 400 and rhat <= 1.02 and is_right
        silent += rhat <= 1.02 and not is_right
    return {"converged": int(good), "silent": int(silent), "search_s": float(np.mean(searches))}


def cost(name: str) -> dict:
    return inside_the_step(yardsticks.MODELS[name](), ["probe"])


PARTS = {part.__name__: part for part in (loop, small, words, race, seeds, cost)}
JOBS = [
    *("loop/topics", "small/raters", "words/million", "race/communities", "race/states"),
    *(f"seeds/{name}" for name in clusterings.CASES),
    *(f"cost/{name}" for name in ("mixture", "hmm", "occupancy")),
]


if __name__ == "__main__":
    run_jobs(__spec__.name, JOBS, lambda part, name: PARTS[part](name), "clusterings.json", 900)
