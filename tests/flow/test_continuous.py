"""Continuous variables on lattice windows."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_mean, drive, flow_step, sample
from pytensor.compile.ops import wrap_py
from scipy import stats
from scipy.special import expit

LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
both_kinds = pytest.mark.parametrize("weighted", [False, True], ids=["clock", "event"])


def run(model, weighted, draws=4000, **options):
    options |= {"weighted": True, "events_per_draw": 8} if weighted else {}
    step = flow_step(model.free_RVs, model=model, **options)
    return *drive(step, model, draws * (2 if weighted else 1), tune=400), step


def assert_uniform(levels, weights):
    """Assert that values, passed through their CDF, are uniform."""
    assert_mean(levels[:, None] < LEVELS, LEVELS, weights, largest_error=0.025)


@both_kinds
@pytest.mark.few("clock")
def test_a_bimodal_density(weighted):
    with pm.Model() as model:
        pm.NormalMixture("x", [0.3, 0.7], mu=[-4, 4], sigma=[0.5, 1], initval=4)
    values, weights, _ = run(model, weighted)
    x = values["x"]
    assert_uniform(0.3 * stats.norm.cdf(x, -4, 0.5) + 0.7 * stats.norm.cdf(x, 4), weights)


@both_kinds
@pytest.mark.few("event")
def test_a_bounded_variable(weighted):
    with pm.Model() as model:
        pm.Beta("p", 0.7, 3)
        pm.Exponential("raw", 2.0, default_transform=None)
    values, weights, _ = run(model, weighted)
    assert_uniform(stats.beta.cdf(expit(values["p_logodds__"]), 0.7, 3), weights)
    assert_uniform(stats.expon.cdf(values["raw"], scale=0.5), weights)


@both_kinds
@pytest.mark.few("clock")
def test_a_correlated_pair(weighted):
    with pm.Model() as model:
        pm.Normal("y", 0.9 * pm.Normal("x"), np.sqrt(1 - 0.81))
    values, weights, _ = run(model, weighted)
    x, y = values["x"], values["y"]
    assert_mean(x * y, 0.9, weights, largest_error=0.07)
    assert_uniform(stats.norm.cdf(x + y, scale=np.sqrt(3.8)), weights)
    assert_uniform(stats.norm.cdf(x - y, scale=np.sqrt(0.2)), weights)


def test_a_density_with_no_gradient():
    @wrap_py(itypes=[pt.dscalar], otypes=[pt.dscalar])
    def staircase(x):
        return np.array(-np.floor(x) if 0 <= x < 4 else -np.inf)

    with pm.Model() as model:
        pm.Potential("steps", staircase(pm.Flat("x", initval=0.5)))
    values, weights, step = run(model, False, draws=2000)
    heights = np.exp(-np.arange(4.0))
    assert "opaque" in step.explain(details=True)
    assert_uniform(
        np.interp(values["x"], range(5), [0, *heights.cumsum()]) / heights.sum(), weights
    )


@both_kinds
@pytest.mark.few("event")
def test_a_discrete_and_a_continuous_variable_in_one_block(weighted):
    with pm.Model() as model:
        z = pm.Bernoulli("z", 0.25)
        pm.Normal("x", 3.0 * z, 1 - 0.5 * z)
    values, weights, step = run(model, weighted)
    z, x = values["z"], values["x"]
    assert step.explain(details=True).count("1 with their neighbours") == 2
    assert_mean(z, 0.25, weights, largest_error=0.025)
    levels = stats.norm.cdf(x, 3 * z, 1 - 0.5 * z)
    assert_uniform(levels, weights)
    assert_mean(z * levels, 0.125, weights)


@pytest.mark.parametrize("scale", [1e-6, 1e5])
def test_tuning_finds_the_scale(scale):
    with pm.Model() as model:
        pm.Normal("x", 30 * scale, scale, initval=0)
    values, weights, _ = run(model, False, draws=2000)
    assert_uniform(stats.norm.cdf(values["x"], 30 * scale, scale), weights)


def test_the_check_fails_for_another_density():
    with pm.Model() as model:
        pm.Normal("x", 0, 1.3)
    values, weights, _ = run(model, False, draws=2000)
    with pytest.raises(AssertionError, match="the mean is off"):
        assert_uniform(stats.norm.cdf(values["x"]), weights)


@pytest.mark.core
def test_the_trace_holds_the_untransformed_value():
    with pm.Model():
        idata = sample(flow_step([pm.Gamma("rate", 3, 2)]), draws=2000, chains=1)
    assert_mean(idata.posterior["rate"].values[0], 1.5, largest_error=0.04)
