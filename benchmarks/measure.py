"""Take one measurement in this process and print it as JSON. `benchmarks.run` starts it."""

import json
import sys
from functools import partial
from time import perf_counter

import numpy as np
import psutil
from pymc.exceptions import SamplingError

from benchmarks import bugs, jags, peers, pinned, plan, verdict
from benchmarks.pymc_samplers import StepSampler, peak_bytes, trace_bytes

CHAINS, DRAWS = 4, 500

#: `pm.sample` reserves a whole trace at its start.
MOST_DRAWS = 150_000

OPTIONS = {"all": {"vars": "all"}, "default": {}, "flow": {"moves": "flow"}, "pymc": None}


def start(model: str, sampler: str, size: dict | None = None):
    """Return the sampler after its first draw, and the seconds from the finished model to that."""
    probe = plan.PROBES.get(model, "probe")
    if sampler == "jags":
        build = partial(jags.Jags, bugs.cases()[model])
    elif sampler == "by_hand":
        build = partial(peers.Nutpie, pinned.MODELS[model](by_hand=True), probe)
    elif sampler == "marginalize":
        build = partial(peers.Nutpie, plan.MODELS[model](), probe)
    else:
        build = partial(StepSampler, plan.MODELS[model](**size or {}), OPTIONS[sampler], probe)
    began = perf_counter()
    (built := build()).first_draw()
    return built, perf_counter() - began


def answer(model: str, sampler: str, reference: dict, limit: float) -> dict:
    """Run longer and longer chains, until they converge or use up their shares of the limit."""
    (built, first), draws = start(model, sampler), DRAWS
    result = {"first_draw_s": first, "limit_s": limit, "verdict": "not converged"}
    while True:
        chains = []
        for seed in range(1, CHAINS + 1):
            chains.append(built.run(seed, draws, limit / CHAINS))
            if len(chains[-1].draws) < 50:
                return result
        result |= verdict.judge(chains, verdict.Reference(**reference))
        is_over = result["draws"] < draws or draws == MOST_DRAWS
        if result["verdict"] != "not converged" or is_over:
            return result
        draws = min(int(draws * max(2, 1.5 * verdict.LEAST_ESS / (result["ess"] + 1))), MOST_DRAWS)


def size(model: str, label: str) -> dict:
    """Time one chain of a model of another size. Its memory counts from the end of the imports."""
    imports, (settings, tune, draws) = peak_bytes(), plan.SIZES[model][label]
    built, first = start(model, "default", settings)
    resident = []

    def note(stamps: list[float]) -> None:
        if len(stamps) in (tune + 1, tune + draws):
            resident.append(psutil.Process().memory_info().rss)

    trace, times = built.sample_until(note, draws, tune)
    kept = trace_bytes(trace) * (draws - 1) / (tune + draws)
    return {
        "first_draw_s": first,
        "ms_per_draw": 1e3 * np.median(np.diff(times[tune:])),
        "added_mb": (peak_bytes() - trace_bytes(trace) - imports) / 1e6,
        "growth_mb": (resident[1] - resident[0] - kept) / 1e6,
    }


MEASURES = {
    "cold": lambda model, sampler: {"first_draw_s": start(model, sampler)[1]},
    "answer": answer,
    "size": size,
}

if __name__ == "__main__":
    section, *arguments = json.loads(sys.argv[1])
    try:
        result = MEASURES[section](*arguments)
    except ModuleNotFoundError as error:
        result = {"verdict": f"skipped: {error}"}
    except SamplingError:
        result = {"verdict": "stops with an error"}
    print("\n" + json.dumps(result))
