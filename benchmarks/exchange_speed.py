"""Measure the exchange move: on a large table and a large matching, and beside JAGS.

python -m benchmarks.exchange_speed [table] [matching] [cells]
"""

import sys

import arviz as az
import numpy as np
import pymc as pm

from benchmarks import bugs, jags
from benchmarks.collapsed_speed import CHAINS, DRAWS, least_ess, timed_run
from benchmarks.hard import cells, matching, table
from benchmarks.processes import RESULTS, Store


def ours(model: pm.Model, variables=None) -> dict:
    trace, first, seconds = timed_run(model, variables)
    draws = trace.posterior["x"].values.reshape(CHAINS, DRAWS, -1)
    ess = least_ess([draws[..., draws.var((0, 1)) > 0.02]])
    return {"first_draw_s": first, "cpu_s": seconds, "ess": ess}


def under_jags(times: int = 50) -> dict:
    """Run so many times as long, as a default run is too short to be timed."""
    peer = jags.Jags(bugs.cases()["cells"])
    runs = [peer.monitor(seed + 1, ["n"], times * DRAWS) for seed in range(CHAINS)]
    ess = min(
        float(az.ess(x, method="mean")) for x in np.array([x for x, _ in runs]).transpose(2, 0, 1)
    )
    return {"cpu_s": sum(seconds for _, seconds in runs), "ess": ess}


MEASURES = {
    "table/default": lambda: ours(table()),
    "matching/default": lambda: ours(matching(200)),
    "cells/jags": under_jags,
    "cells/all": lambda: ours(cells(), "all"),
    "cells/default": lambda: ours(cells()),
}

if __name__ == "__main__":
    saved = Store(RESULTS / "exchange.json")
    for key, measure in MEASURES.items():
        if key.startswith(tuple(sys.argv[1:]) or ""):
            saved.put(key, result := measure())
            print(key, result, flush=True)
