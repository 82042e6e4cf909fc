"""A model that is too large is refused by name, before its memory is asked for."""

import re
import subprocess
import sys

import numpy as np
import pymc as pm
import pytest
from models.densities import exact_step, methods

from pymc_dgibbs import DGibbs, limits
from pymc_dgibbs.target import target
from pymc_dgibbs.target.terms import addends

CAPPED = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (8 << 30, 8 << 30))
import numpy as np, pymc as pm, pytensor.tensor as pt
from pymc_dgibbs import DGibbs

def bits(n):
    return pm.Bernoulli("z", 0.5, shape=n)

def pairs(z):
    return z[:, None] * z

for declare in {models}:
    with pm.Model() as model:
        eval(declare)
        start = {{rv.name: np.zeros(rv.type.shape, rv.dtype) for rv in model.free_RVs}}
        try:
            print("built", DGibbs(initial_point=start).step(start)[0]["z"].shape)
        except ValueError as error:
            print(error)
"""

REFUSED = {
    "pm.Categorical('z', np.ones(5000) / 5000, shape=100_000)": "MAX_TOTAL_CANDIDATES",
    "[pm.Categorical(n, np.ones(900) / 900, shape=60_000) for n in 'xyz']": "MAX_TOTAL_CANDIDATES",
    "pm.Poisson('z', 3, shape=7_000_000)": "MAX_TOTAL_CANDIDATES",
    "pm.Potential('y', pairs(bits(12_000)).sum() / 1e6)": "'y'.*MAX_SWEEP_WORK",
    "pm.Normal('y', pairs(bits(12_000)).sum(), 9, observed=1)": "'y'.*MAX_SWEEP_WORK",
    "pm.Potential('y', pt.tanh(pairs(bits(60_000))).mean())": "'y'.*MAX_TENSOR",
    "pm.Potential('y', pt.outer(z := bits(30_000), z).sum())": "'y'.*MAX_TENSOR",
    "pm.Potential('y', pt.eq((z := bits(800))[:, None, None], pairs(z)).sum())": "'y'.*MAX_TENSOR",
    "pm.Potential('y', (z := bits(12_000)) @ np.ones((12_000, 12_000)) @ z)": "'y'.*MAX_SWEEP_WORK",
    "pm.Potential('y', pt.sort(bits(1_000_000))[7])": "'y'.*MAX_SWEEP_WORK",
}


def under_a_cap(models):
    script = CAPPED.format(models=list(models))
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return dict(zip(models, result.stdout.splitlines(), strict=True))


@pytest.fixture(scope="module")
def refusals():
    if sys.platform != "linux":
        pytest.skip("The address space is capped as Linux does it.")
    return under_a_cap(REFUSED)


@pytest.mark.parametrize("model", REFUSED)
@pytest.mark.core
def test_a_refusal_names_the_variable_the_limit_and_a_remedy(refusals, model):
    assert re.search(rf"too large.*'z'.*{REFUSED[model]}, is [\d,]+\. \w+", refusals[model])


@pytest.mark.skipif(sys.platform != "linux", reason="The address space is capped as Linux does it.")
@pytest.mark.long
def test_large_models_within_the_limits_are_sampled():
    models = {
        "pm.Potential('y', ((z := bits((1000, 1000)))[1:] * z[:-1]).sum())": "built (1000, 1000)",
        "pm.Normal('y', bits(12_000).sum(), 9, observed=1)": "built (12000,)",
    }
    assert under_a_cap(models) == models


def test_a_lack_of_memory_becomes_a_refusal(monkeypatch):
    monkeypatch.setattr(target, "TableFiller", lambda *_: np.empty(2**58))
    with pm.Model():
        pm.Bernoulli("z", 0.5)
        with pytest.raises(ValueError, match=r"too large.*'z'.*memory"):
            DGibbs()


def test_too_many_summands_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_TENSOR", 1000)
    with pm.Model():
        pm.Normal("y", pm.DiscreteUniform("z", 0, 29, shape=50).sum(), observed=700)
        with pytest.raises(ValueError, match=r"'z'.*1,500 values.*MAX_TENSOR"):
            DGibbs()


def test_summands_are_computed_in_batches(monkeypatch):
    monkeypatch.setattr(addends, "MAX_BATCH", 70)
    with pm.Model() as model:
        z, bit = pm.Binomial("z", 6, 0.4, shape=30), pm.Bernoulli("bit", 0.5, shape=20)
        pm.Normal("y", ((z * pm.Normal("slope", 1)) ** 2).sum() + bit.sum(), 30, observed=200)
    assert "linear predictor" in methods(exact_step(model))
