"""Take one measurement in this process and print it as JSON. `benchmarks.run` starts it."""

import json
import sys
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from time import perf_counter

import psutil

from benchmarks import jags, peers, pymc_samplers, yardsticks
from benchmarks.plan import WAITING, Job
from benchmarks.pymc_samplers import peak_bytes, trace_bytes
from benchmarks.references import REFERENCES
from benchmarks.verdict import Reference, judge

MB = 1e6
SCALING_TUNE = 200


def prepare(job: Job) -> Callable:
    """Build the model, which is not timed, and return what builds the sampler, which is."""
    if job.sampler == "jags":
        return partial(jags.Jags, jags.cases()[job.model])
    if job.sampler == "metropolis":
        return peers.IsingMetropolis
    build = {
        "dgibbs": pymc_samplers.dgibbs,
        "pymc": pymc_samplers.default,
        "local_gibbs": pymc_samplers.local_gibbs,
        "nutpie": peers.Marginalized,
    }[job.sampler]
    return partial(build, yardsticks.MODELS[job.model](**job.size))


def start(job: Job):
    """Return the sampler after its first draw, and the seconds that took."""
    build = prepare(job)
    began = perf_counter()
    sampler = build()
    sampler.first_draw()
    return sampler, perf_counter() - began


def first_draw(job: Job) -> dict:
    return {"first_draw_s": start(job)[1]}


def speed(job: Job) -> dict:
    sampler, seconds = start(job)
    chains = []
    for seed in range(1, job.seeds + 1):
        input(f"\n{WAITING}\n")
        chains.append(sampler.run(seed, job.seconds))
    verdict = judge(chains, Reference(**job.reference))
    if job.sampler == "nutpie":
        verdict["versions"] = {name: version(name) for name in ("pymc", "pymc-extras", "nutpie")}
    return {"first_draw_s": seconds, "peak_mb": sampler.peak / MB, **verdict}


def size(job: Job) -> dict:
    """Measure a model of another size. Its memory counts from the end of the imports."""
    imports = peak_bytes()
    sampler, seconds = start(job)
    sampler.tune = SCALING_TUNE if job.section == "scaling" else 1
    chain = sampler.run(1, job.seconds)
    return {
        "first_draw_s": seconds,
        "ms_per_draw": 1e3 * chain.seconds / len(chain.probe),
        "peak_mb": sampler.peak / MB,
        "added_mb": (sampler.peak - imports) / MB,
    }


def long_run(job: Job) -> dict:
    """Compare the resident memory beyond the trace just after tuning and at the end."""
    sampler = prepare(job)(var_names=["probe"])
    marks, process = [], psutil.Process()

    def enough(trace, count):
        if count > pymc_samplers.FULL_TUNE and count % 100 == 0:
            marks.append((perf_counter(), count, process.memory_info().rss - trace_bytes(trace)))
        return len(marks) > 1 and marks[-1][0] - marks[0][0] > job.seconds

    sampler.sample_until(enough, pymc_samplers.FULL_TUNE)
    return {"draws": marks[-1][1] - marks[0][1], "growth_mb": (marks[-1][2] - marks[0][2]) / MB}


MEASURES = {
    "reference": lambda job: REFERENCES[job.model]()._asdict(),
    "prime": first_draw,
    "cold": first_draw,
    "warm": first_draw,
    "speed": speed,
    "scaling": size,
    "large": size,
    "long": long_run,
}

if __name__ == "__main__":
    job = Job(**json.loads(sys.argv[1]))
    try:
        result = MEASURES[job.section](job)
    except ModuleNotFoundError as error:
        if job.sampler in ("dgibbs", "pymc"):
            raise
        result = {"skipped": str(error)}
    print("\n" + json.dumps(result))
