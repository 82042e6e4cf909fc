"""Geweke's test beside NUTS: with the data drawn afresh in each turn, the prior must come out."""

import numpy as np
import pymc as pm
import pytest
from exact import assert_mean

from pymc_dgibbs import DGibbs


@pytest.fixture(scope="module")
def setting():
    """Give a small hidden Markov model in which `y` is free, and NUTS on its mean."""
    with pm.Model() as model:
        mu = pm.Normal("mu", 1.0, 1.0)
        first = pm.Bernoulli("first", 0.3)
        second = pm.Bernoulli("second", 0.2 + 0.6 * first)
        count = pm.Poisson("count", 2.0)
        pm.Normal("y", mu * pm.math.stack([first, second, 0.3 * count]), 1.0)
        nuts = pm.NUTS([mu], step_scale=0.6, adapt_step_size=False, rng=np.random.default_rng(0))
    nuts.tune = False
    return model, nuts


def check(setting, step):
    model, nuts = setting
    rng, point, rows = np.random.default_rng(1), model.initial_point(), []
    for turn in range(5300):
        if turn == 300:
            step.stop_tuning()
        point = nuts.step(step.step(point)[0])[0]
        mu, first, second, count = (point[name] for name in ("mu", "first", "second", "count"))
        residual = point["y"] - mu * np.array([first, second, 0.3 * count])
        rows.append([mu, mu**2, first * second, mu * second, mu * count, count**2, *residual**2])
        point = point | {"y": point["y"] - residual + rng.normal(size=3)}
    assert_mean(rows[300:], [1, 2, 0.24, 0.38, 2, 6, 1, 1, 1], largest_error=0.25)


@pytest.mark.parametrize("moves", ["auto", "flow"])
@pytest.mark.few(core=["auto"])
def test_the_prior_is_recovered(setting, moves):
    check(setting, DGibbs(model=setting[0], moves=moves, rng=2))


@pytest.mark.core
def test_a_step_with_stale_tables_fails(setting):
    step = DGibbs(model=setting[0], rng=2)
    target, start = step._schedule.target, setting[0].initial_point()
    load = target.load
    target.load = lambda point, *rest: load(point | {"mu": start["mu"]}, *rest)
    step._sampler.check.while_sampling = lambda *_: step._sampler._verdict  # It would mend this.
    with pytest.raises(AssertionError, match="the mean is off"):
        check(setting, step)
