"""Time `summary` against `az.summary` on 4 chains of 1,000 weighted draws of 10,000 elements.

Half the elements are discrete and half continuous. The target is at most twice ArviZ's time.
"""

import argparse
import time
import warnings

import arviz as az
import numpy as np

from pymc_dgibbs.diagnostics import summary

CHAINS, DRAWS = 4, 1000


def make_trace(posterior, weights):
    groups = {"posterior": posterior, "sample_stats": {"time_weight": weights}}
    return az.from_dict(**groups) if az.__version__.startswith("0.") else az.from_dict(groups)


def seconds(function, idata):
    start = time.process_time()
    function(idata, round_to="none")
    return time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--elements", type=int, default=10_000)
    elements = parser.parse_args().elements
    warnings.simplefilter("ignore", RuntimeWarning)

    rng = np.random.default_rng(0)
    shape = CHAINS, DRAWS, elements // 2
    posterior = {"label": rng.integers(3, size=shape), "effect": rng.normal(size=shape)}
    traces = {
        "equal weights": make_trace(posterior, np.ones(shape[:2])),
        "unequal weights": make_trace(posterior, rng.exponential(size=shape[:2])),
    }

    # A first small call takes ArviZ's imports and compiling out of its time.
    az.summary(make_trace({"x": rng.normal(size=shape[:2])}, np.ones(shape[:2])))
    baseline = seconds(az.summary, traces["equal weights"])
    print(f"az.summary, ArviZ {az.__version__}: {baseline:.1f} s of CPU time")
    for name, idata in traces.items():
        ours = seconds(summary, idata)
        print(f"summary, {name}: {ours:.1f} s, ratio {ours / baseline:.2f}")


if __name__ == "__main__":
    main()
