"""Measure populations in time: beside JAGS, by spelling, at ten times the size, and a plain sum.

    python -m benchmarks.population_speed [race|spelling|growth|sum][:MODEL] ...

Each measurement has a process of its own. Run it after the tests, which fill the kernels' cache.
"""

import resource
import time

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt

from benchmarks import field_bugs, field_models, jags, schedule_speed
from benchmarks.populations import POPULATIONS, SPELLINGS, typed
from benchmarks.processes import run_jobs
from pymc_dgibbs import DGibbs

#: The iterations that each of four JAGS chains discards, and then keeps.
ITERATIONS = {"open_sites": 3000, "hoopoe": 10_000, "bats": 400, "breeders": 1000, "queue": 1500}
USUAL_ITERATIONS = 20_000

#: The years and sites of a small model, and of one that is ten times as large.
GROWTH = {
    "removal, sites": ("removal/stacked", "4/30", "4/300"),
    "queue, years": ("queue/stacked", "30/1", "300/1"),
    "stages, years": ("stages/stacked", "10/1", "100/1"),
    "stages, sites": ("stages/stacked", "10/1", "10/10"),
    "breeders, years": ("breeders/loop", "8/50", "80/50"),
    "breeders, sites": ("breeders/stacked", "12/50", "12/500"),
}

TUNE, DRAWS = 300, 200


def race(name: str) -> dict:
    """Give both samplers' least ESS. JAGS's time is that of its kept half, plus a tenth."""
    if name in POPULATIONS:
        population = POPULATIONS[name]()
        model, case = typed(population, "stacked"), population.twin
    else:
        model, case = field_models.MODELS[name](), field_bugs.CASES[name]()
    names = case.monitored.split()
    ours = schedule_speed.default_run(model, "auto", names)
    peer, count = jags.Jags(case, modules=["glm"]), ITERATIONS.get(name, USUAL_ITERATIONS)
    draws, seconds = zip(*(peer.monitor(seed, names, count) for seed in range(1, 5)), strict=True)
    least = min(float(az.ess(x, method="mean")) for x in np.transpose(draws, (2, 0, 1)))
    return ours | {"jags_ess": least, "jags_cpu_s": 0.55 * sum(seconds)}


def chain(model: pm.Model, judged: str = "") -> dict:
    """Time the step's construction and its kept draws, and give the growth of the peak memory."""
    point, began = model.initial_point(random_seed=1), time.process_time()
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    step, kept = DGibbs("all", model=model), []
    step.set_rng(np.random.default_rng(1))
    point, _ = step.step(point)
    first = time.process_time()
    for turn in range(TUNE + DRAWS):
        if turn == TUNE:
            step.stop_tuning()
            point, _ = step.step(point)  # This draw includes a check.
            tuned = time.process_time()
        point, _ = step.step(point)
        kept += [point[judged].sum()] if judged and turn >= TUNE else []
    each = 1e3 * (time.process_time() - tuned) / DRAWS
    memory = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1e3
    ess = {"ess": float(az.ess(np.array([kept]), method="mean"))} if judged else {}
    return {"first_draw_s": first - began, "ms_per_draw": each, "mb": memory} | ess


def summed_bits(count: int, spelling: str) -> pm.Model:
    """Put a wavy term on a total. A running sum makes its parts into states."""
    with pm.Model() as model:
        x = pm.Bernoulli("x", pm.Beta("share", 2, 2), shape=count)
        total = x.sum() if spelling == "sums" else x.cumsum()[-1]
        pm.Potential("waves", pt.cos(total))
    return model


def measure_here(part: str, name: str, spelling: str = "", *size: str) -> dict:
    if part == "race":
        return race(name)
    if part == "sum":
        return chain(summed_bits(int(name), spelling), "x")
    return chain(typed(POPULATIONS[name](*map(int, size)), spelling))


JOBS = [
    *(f"race/{name}" for name in ("open_sites", "bats", "hoopoe", *POPULATIONS)),
    *(f"spelling/{name}/{spelling}" for name in POPULATIONS for spelling in SPELLINGS),
    *dict.fromkeys(f"growth/{model}/{size}" for model, *sizes in GROWTH.values() for size in sizes),
    *(f"sum/30/{spelling}" for spelling in ("sums", "states")),
]


if __name__ == "__main__":
    run_jobs(__spec__.name, JOBS, measure_here, "populations.json", 300)
