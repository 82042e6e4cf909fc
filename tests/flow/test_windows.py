"""Counts on windows, with strides above 1 and with atoms at their bounds."""

import numpy as np
import pymc as pm
import pytest
from exact import assert_mean, drive, flow_step
from scipy import stats

both_kinds = pytest.mark.parametrize(
    "options", [{}, {"weighted": True, "events_per_draw": 20}], ids=["clock", "event"]
)


@both_kinds
@pytest.mark.few(core=["clock"])
def test_a_zero_far_from_the_other_counts(options):
    means = np.array([5, 200, 3000])
    with pm.Model() as model:
        pm.ZeroInflatedPoisson("n", 0.6, means)
    values, weights = drive(flow_step(model=model, **options), model, 8000, tune=1000)
    n = values["n"]
    assert_mean(n == 0, 0.4 + 0.6 * np.exp(-means), weights, largest_error=0.04)
    assert_mean(
        (n > 0) * (n - means) / np.sqrt(means), np.sqrt(means) * 0.6 * np.exp(-means), weights
    )


@both_kinds
@pytest.mark.few(core=["event"])
def test_atoms_at_both_bounds_and_every_residue_between(options):
    with pm.Model() as model:
        pm.Censored("n", pm.Geometric.dist(0.001), lower=200, upper=1500)
    values, weights = drive(flow_step(model=model, **options), model, 8000, tune=1000)
    n, law = values["n"], stats.geom(0.001)
    assert_mean(np.column_stack([n == 200, n == 1500]), [law.cdf(200), law.sf(1499)], weights, 0.02)
    inner = np.arange(201, 1500)
    expected = [law.pmf(inner[inner % 3 == r]).sum() for r in range(3)]
    assert_mean(
        np.column_stack([(n > 200) & (n < 1500) & (n % 3 == r) for r in range(3)]),
        expected,
        weights,
    )


@both_kinds
@pytest.mark.few(core=["event"])
def test_two_wide_counts_in_one_block(options):
    with pm.Model() as model:
        pm.Poisson("b", 1 + pm.ZeroInflatedPoisson("a", 0.5, 60))
    values, weights = drive(flow_step(model=model, **options), model, 6000, tune=1000)
    residual = values["b"] - values["a"] - 1
    assert_mean(np.column_stack([residual, residual**2 / (1 + values["a"])]), [0, 1], weights, 0.3)
