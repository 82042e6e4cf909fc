"""Time what follows sampling, beside the sampling itself.

    python -m benchmarks.posterior_speed [MODEL ...]

Each model is sampled by `DGibbs("all")` with PyMC's defaults, for 4,000 draws. Every time is that
of a whole call, with its planning, in a process that has made the call once before.
"""

import time
import warnings

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import pymc_dgibbs as dg
from benchmarks import field_models, yardsticks
from benchmarks.processes import run_jobs


def ragged_occupancy() -> pm.Model:
    """Visit 500 sites from one to six times, in a long table."""
    rng = np.random.default_rng(60)
    cover, site = rng.normal(size=500), np.repeat(np.arange(500), rng.integers(1, 7, 500))
    wind = rng.normal(size=len(site))
    seen = (rng.logistic(size=500) < cover)[site] & (rng.logistic(size=len(site)) < -wind)
    with pm.Model() as model:
        b = pm.Normal("b", 0, 2, shape=4)
        z = pm.Bernoulli("z", logit_p=b[0] + b[1] * cover)
        pm.Bernoulli("seen", z[site] * pt.sigmoid(b[2] + b[3] * wind), observed=seen)
    return model


def multistate() -> pm.Model:
    """Follow 300 animals between two sites for 8 years, each from the year of its first capture."""
    rng = np.random.default_rng(61)
    first, home = np.arange(300) % 7, rng.integers(2, size=300)
    move = np.array([[0.6, 0.2, 0.2], [0.1, 0.7, 0.2], [0, 0, 1]])
    z, y = home, []
    for t in range(1, 8):
        z = np.where(first < t, rng.multinomial(1, move[z]).argmax(1), home)
        y.append(np.where(rng.random(300) < 0.6, z, 2))
    with pm.Model() as model:
        move = pt.concatenate([pm.Dirichlet("move", np.ones((2, 3))), [[0.0, 0, 1]]])
        p = pt.concatenate([pm.Uniform("p", shape=2), [0.0]])
        see, z = p[:, None] * np.eye(3) + (1 - p[:, None]) * np.eye(3)[2], home
        for t, row in enumerate(y, 1):
            is_out = first < t
            z = pm.Categorical(f"z_{t}", pt.switch(is_out[:, None], move[z], np.eye(3)[home]))
            pm.Categorical(f"y_{t}", see[z[is_out]], observed=row[is_out])
    return model


MODELS = {
    "mixture": yardsticks.mixture,
    "ragged_occupancy": ragged_occupancy,
    "abundance": yardsticks.abundance,
    "hmm": yardsticks.hmm,
    "multistate": multistate,
    "states": field_models.states,
    "topics": field_models.topics,
    "bats": field_models.bats,
    "open_sites": field_models.open_sites,
}
FUNCTIONS = [dg.compute_log_likelihood, dg.sample_latents, dg.most_probable, dg.relabel]


def measure(name: str) -> dict:
    warnings.simplefilter("ignore")  # Most of the models have nothing to relabel.
    results = {}
    with MODELS[name]() as model:
        label = model.discrete_value_vars[-1].name
        for settings in ({"draws": 10, "tune": 100, "chains": 1}, {"chains": 4}):
            began = time.process_time()
            quiet = {"quiet": True, "compute_convergence_checks": False}
            trace = pm.sample(step=dg.DGibbs("all"), cores=1, random_seed=1, **settings, **quiet)
            results["sampling"] = time.process_time() - began
            for function in (*FUNCTIONS, dg.similarity):
                began = time.process_time()
                function(trace, *[label] * (function is dg.similarity), progressbar=False)
                results[function.__name__] = time.process_time() - began
    return results


if __name__ == "__main__":
    run_jobs("benchmarks.posterior_speed", list(MODELS), measure, "posterior.json", 1800)
