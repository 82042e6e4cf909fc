"""Past a limit a slower exact method takes over, and memory stays bounded."""

import re
import tracemalloc
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from models.densities import exact_step, methods

from pymc_dgibbs import DGibbs, limits


@pytest.mark.parametrize(
    ("values", "elements", "how"),
    [
        (limits.SMALL_SUPPORT, 1 + limits.MAX_CANDIDATES // limits.SMALL_SUPPORT, "enumerated"),
        (limits.MAX_SUPPORT, 1, "enumerated"),
        (limits.MAX_SUPPORT + 1, 1, "in windows"),
        (limits.MAX_SUPPORT, 1 + limits.MAX_CANDIDATES // limits.MAX_SUPPORT, "in windows"),
    ],
)
def test_a_long_support_gets_windows(values, elements, how):
    with pm.Model() as model:
        pm.Normal(
            "y", pm.DiscreteUniform("k", 1, values, shape=elements), 9, observed=[20] * elements
        )
    assert f"1 to {values}, {how}" in exact_step(model, most=4).explain(details=True)


def test_categories_are_always_enumerated():
    with pm.Model() as model:
        pm.Categorical("k", logit_p=np.sin(np.arange(2000)))
    assert "0 to 1999, enumerated" in exact_step(model).explain(details=True)


def test_a_table_that_is_too_large_is_not_made():
    with pm.Model() as model:
        z = pm.Categorical("z", np.ones(100) / 100, shape=6)
        pm.Normal("y", z.sum(), 50, observed=200)
    step = exact_step(model)
    assert methods(step) == {"table over 1", "linear predictor"}
    assert "too large" in step.explain(details=True)


def test_a_dense_dependence_is_not_stored_pair_by_pair():
    n = 20_000  # One byte for each pair would be 400 MB.
    with pm.Model() as model:
        z = pm.Bernoulli("z", 0.5, shape=n)
        pm.Normal("y", z.mean(), 1, observed=np.zeros(n))
    exact_step(model, most=4)
    tracemalloc.start()
    try:
        DGibbs(model=model)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 50e6


def test_bounds_past_exact_floats_are_refused():
    with pm.Model():
        pm.DiscreteUniform("k", 0, pt.constant(2**60))
        with pytest.raises(ValueError, match=r"'k' exceed 2\*\*53"):
            DGibbs()


def test_a_random_log_density_is_refused():
    with pm.Model():
        batch = pm.Minibatch(np.arange(20.0), batch_size=5)
        pm.Normal("y", pm.Bernoulli("z", 0.5), 1, observed=batch, total_size=20)
        with pytest.raises(ValueError, match="'y' is itself random"):
            DGibbs()


def test_the_docs_state_every_limit_at_which_the_step_refuses():
    page = (Path(__file__).parents[2] / "docs/models.md").read_text(encoding="utf-8")
    stated = dict(re.findall(r"^\| `([A-Z_]+)` \| ([\d,]+) \|", page, re.MULTILINE))
    refusals = Path(limits.__file__).read_text(encoding="utf-8").split("the step refuses.")[1]
    names = re.findall(r"^([A-Z_]+) =", refusals, re.MULTILINE)
    assert names
    assert [stated.get(x) for x in names] == [f"{getattr(limits, x):,}" for x in names]
