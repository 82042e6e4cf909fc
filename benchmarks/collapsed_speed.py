"""Measure the collapsed move against summing by hand, `marginalize` and JAGS.

    python -m benchmarks.collapsed_speed [MODEL[/SAMPLER,...] ...]

Each measurement is a fresh process. Those of one model follow each other, so that a change in the
machine's speed meets all alike.
"""

import json
import sys
import tempfile
import time
import tracemalloc

import arviz as az
import numpy as np
import pymc as pm

from benchmarks import bugs, jags, peers, pinned, yardsticks
from benchmarks.processes import RESULTS, Store, in_a_process

CHAINS, DRAWS = 4, 1000
JAGS_PARAMETERS = {"hmm": ["mu", "move"], "abundance": ["rate", "detect"]}

#: The samplers of each model. `uncollapsed` is given its variables, and so moves no parameter.
PLAN = {name: ["by_hand", "all", "default"] for name in pinned.MODELS} | {
    "mixture": ["marginalize", "all", "default", "uncollapsed"],
    "occupancy": ["marginalize", "all", "default", "uncollapsed"],
    "hmm": ["jags", "all", "default", "uncollapsed"],
    "abundance": ["by_hand", "all", "jags", "default", "uncollapsed"],
}

#: These start with an empty PyTensor cache.
COLD = ("by_hand", "all")

#: These are also measured at some scales, and at ten times each.
SCALES = dict.fromkeys(("regimes", "survival", "overlap", "community"), (1, 5)) | {"herds": (1,)}


def build(name: str, **settings) -> pm.Model:
    return (pinned.MODELS.get(name) or yardsticks.MODELS[name])(**settings)


def least_ess(arrays) -> float:
    """Give the least ESS of a mean, over all elements of arrays by chain and draw."""
    series = np.concatenate([np.reshape(x, (CHAINS, DRAWS, -1)) for x in arrays], axis=2)
    return min(float(az.ess(series[:, :, i], method="mean")) for i in range(series.shape[2]))


def parameters_in(trace, model: pm.Model) -> list[np.ndarray]:
    return [trace.posterior[rv.name].values for rv in model.free_RVs if rv.dtype == "float64"]


def timed_run(model: pm.Model, variables) -> tuple:
    """Give the trace, the wall time to the first draw, and the CPU time from there to the end."""
    from pymc_dgibbs import DGibbs

    began, first = time.perf_counter(), []

    def note(trace, draw):
        if not first:
            first.extend([time.perf_counter() - began, time.process_time()])

    step = DGibbs(variables, model=model)
    settings = {"compute_convergence_checks": False, "quiet": True, "callback": note}
    trace = pm.sample(
        DRAWS, tune=DRAWS, chains=CHAINS, cores=1, step=step, model=model, random_seed=1, **settings
    )
    return trace, first[0], time.process_time() - first[1]


def ours(name: str, sampler: str) -> dict:
    model = build(name)
    latents = [rv for rv in model.free_RVs if rv.dtype != "float64"]
    variables = {"all": "all", "default": None, "uncollapsed": latents}[sampler]
    trace, first, seconds = timed_run(model, variables)
    return {"first_draw_s": first, "cpu_s": seconds, "ess": least_ess(parameters_in(trace, model))}


def under_nutpie(name: str, sampler: str) -> dict:
    import nutpie

    model = build(name, by_hand=True) if sampler == "by_hand" else build(name)
    began = time.perf_counter()
    compiled = peers.Nutpie(model).compiled
    settings = {"cores": 1, "seed": 1, "progress_bar": False}
    nutpie.sample(compiled, draws=1, tune=10, chains=1, **settings)
    first, began = time.perf_counter() - began, time.process_time()
    trace = nutpie.sample(compiled, draws=DRAWS, tune=DRAWS, chains=CHAINS, **settings)
    seconds = time.process_time() - began
    return {"first_draw_s": first, "cpu_s": seconds, "ess": least_ess(parameters_in(trace, model))}


def under_jags(name: str, sampler: str) -> dict:
    peer = jags.Jags(bugs.cases()[name])
    runs = [peer.monitor(seed + 1, JAGS_PARAMETERS[name], DRAWS) for seed in range(CHAINS)]
    return {"cpu_s": sum(s for _, s in runs), "ess": least_ess([[draws for draws, _ in runs]])}


def scaled(name: str, sampler: str) -> dict:
    """Let tuned chains of the two sizes take turns, and count what each step and chain hold."""
    from pymc_dgibbs import DGibbs

    DGibbs("all", model=build(name))
    chains, memory = [], []
    for scale in (base := int(sampler.removeprefix("scaled_")), 10 * base):
        model = build(name, scale=scale)
        tracemalloc.start()
        step, point = DGibbs("all", model=model, rng=1), model.initial_point()
        for _ in range(200):
            point, _ = step.step(point)
        memory.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
        step.stop_tuning()
        chains.append([step, step.step(point)[0]])
    seconds = np.zeros(2)
    for _ in range(8):
        for size, chain in enumerate(chains):
            began = time.process_time()
            for _ in range(25):
                chain[1], _ = chain[0].step(chain[1])
            seconds[size] += time.process_time() - began
    return {"time_ratio": seconds[1] / seconds[0], "memory_ratio": memory[1] / memory[0]}


MEASURES = dict.fromkeys(("all", "default", "uncollapsed"), ours) | {
    "by_hand": under_nutpie,
    "marginalize": under_nutpie,
    "jags": under_jags,
    "scaled_1": scaled,
    "scaled_5": scaled,
}


def measure(name: str, sampler: str) -> dict:
    with tempfile.TemporaryDirectory() as cache:
        is_cold = sampler in COLD and name in pinned.MODELS
        flags = {"PYTENSOR_FLAGS": f"base_compiledir={cache}"} if is_cold else {}
        arguments = ["benchmarks.collapsed_speed", "--one", name, sampler]
        return in_a_process(arguments, MEASURES[sampler] is under_nutpie, flags, 600)


def main(names: list[str]) -> None:
    from pymc_dgibbs import DGibbs

    results = Store(RESULTS / "collapsed.json")
    for name, _, given in (job.partition("/") for job in names or PLAN):
        DGibbs("all", model=build(name))  # This leaves the kernels in their cache.
        samplers = PLAN[name] + [f"scaled_{scale}" for scale in SCALES.get(name, ())]
        for sampler in given.split(",") if given else samplers:
            results.put(f"{name}/{sampler}", result := measure(name, sampler))
            print(name, sampler, result, flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print("\n" + json.dumps(MEASURES[sys.argv[3]](*sys.argv[2:])))
    else:
        main(sys.argv[1:])
