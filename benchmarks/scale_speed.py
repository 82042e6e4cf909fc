"""Measure how the time of an effective draw, and the memory, grow with the latents.

    python -m benchmarks.scale_speed [MODEL ...]

Each size is one short chain of `DGibbs("all")`, in a process of its own that may take 8 GB.
"""

import json
import resource
import sys
import time

import arviz as az
import numpy as np
import pymc as pm

from benchmarks import yardsticks
from benchmarks.processes import RESULTS, Store, in_a_process
from benchmarks.pymc_samplers import peak_bytes
from pymc_dgibbs import DGibbs

#: The latents of each model at scale 1.
LATENTS = {"mixture": 2000, "occupancy": 1000, "hmm": 500}
SIZES, TUNE, DRAWS = (10_000, 100_000, 1_000_000), 130, 150


def chain(name: str, size: int) -> dict:
    """Time the kept draws, which store no latent. The first has a check, and is left out."""
    resource.setrlimit(resource.RLIMIT_AS, (8 * 10**9,) * 2)
    model, stamps = yardsticks.MODELS[name](size // LATENTS[name]), [time.process_time()]
    reals = [rv.name for rv in model.free_RVs if rv.dtype == "float64"]
    settings = {"chains": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}
    with model:
        settings["callback"] = lambda trace, draw: stamps.append(time.process_time())
        trace = pm.sample(DRAWS + 1, tune=TUNE, step=DGibbs("all"), var_names=reals, **settings)
    series = np.hstack([trace.posterior[x].values.reshape(DRAWS + 1, -1) for x in reals])[1:]
    return {
        "first_draw_s": stamps[1] - stamps[0],
        "tuning_s": stamps[TUNE] - stamps[1],
        "cpu_s": stamps[-1] - stamps[-1 - DRAWS],
        "ess": float(np.median([az.ess(x[None], method="mean") for x in series.T])),
        "peak_gb": peak_bytes() / 1e9,
    }


def main(names: list[str]) -> None:
    saved = Store(RESULTS / "scale.json")
    for name in names or LATENTS:
        DGibbs("all", model=yardsticks.MODELS[name](50_000 // LATENTS[name]))  # It caches kernels.
        for size in SIZES:
            job = ["benchmarks.scale_speed", "--one", name, str(size)]
            saved.put(f"{name}/{size}", result := in_a_process(job, False, {}, 1200))
            print(name, size, result, flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print("\n" + json.dumps(chain(sys.argv[2], int(sys.argv[3]))))
    else:
        main(sys.argv[1:])
