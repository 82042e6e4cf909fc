"""Measure the exchange move: on a large table and a large matching, and beside JAGS.

python -m benchmarks.exchange_speed [table] [matching] [cells]
"""

import sys

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt

from benchmarks import jags
from benchmarks.collapsed_speed import CHAINS, DRAWS, least_ess, timed_run
from benchmarks.run import RESULTS, Store

CELLS_SEEN = np.array([9, 20, 3, 41, 2, 14])
CELLS_DETECTED = np.array([0.2, 0.5, 0.3, 0.8, 0.1, 0.4])

BUGS = """share ~ ddirch(one); n ~ dmulti(share, 200)
for (k in 1:6) { seen[k] ~ dbin(detected[k], n[k]) }"""


def table(side: int = 30) -> pm.Model:
    """Fill a table whose rows and columns have known totals, of about 10 a cell."""
    rng = np.random.default_rng(30)
    shares = rng.dirichlet(np.full(side, 3.0), side)
    truth = rng.multinomial(rng.poisson(10 * side, side), shares)
    with pm.Model() as model:
        x = pm.Multinomial("x", truth.sum(1), shares)
        pm.Potential("columns", pt.switch(pt.eq(x.sum(0), truth.sum(0)), 0, -np.inf))
    return model


def matching(items: int = 200) -> pm.Model:
    """Match two lists of noisy measurements of the same items."""
    rng = np.random.default_rng(31)
    first = np.sort(rng.normal(0, items / 7, items))
    with pm.Model() as model:
        x = pm.Categorical("x", np.ones(items) / items, shape=items)
        uses = pt.eq(x[:, None], np.arange(items)).sum(0)
        pm.Potential("one_to_one", pt.switch(pt.eq(uses, 1).all(), 0, -np.inf))
        pm.Normal(
            "second", pt.constant(first)[x], 0.5, observed=rng.normal(rng.permutation(first), 0.5)
        )
    return model


def cells() -> pm.Model:
    """Undercount each cell of a latent Multinomial with unknown shares."""
    with pm.Model() as model:
        x = pm.Multinomial("x", 200, pm.Dirichlet("share", np.ones(6)))
        pm.Binomial("seen", x, CELLS_DETECTED, observed=CELLS_SEEN)
    return model


def ours(model: pm.Model, variables=None) -> dict:
    trace, first, seconds = timed_run(model, variables)
    draws = trace.posterior["x"].values.reshape(CHAINS, DRAWS, -1)
    ess = least_ess([draws[..., draws.var((0, 1)) > 0.02]])
    return {"first_draw_s": first, "cpu_s": seconds, "ess": ess}


def under_jags(times: int = 50) -> dict:
    """Run so many times as long, as a default run is too short to be timed."""
    data = {"one": np.ones(6), "seen": CELLS_SEEN, "detected": CELLS_DETECTED}
    peer = jags.Jags((BUGS, data, {"n": np.array([42, 40, 11, 51, 21, 35])}))
    runs = [peer.monitor(seed + 1, ["n"], times * DRAWS) for seed in range(CHAINS)]
    ess = min(
        float(az.ess(x, method="mean")) for x in np.array([x for x, _ in runs]).transpose(2, 0, 1)
    )
    return {"cpu_s": sum(seconds for _, seconds in runs), "ess": ess}


MEASURES = {
    "table": lambda: ours(table()),
    "matching": lambda: ours(matching()),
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
