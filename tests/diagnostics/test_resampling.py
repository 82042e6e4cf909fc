import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymc_dgibbs.diagnostics import marginals, resample, summary
from tests.diagnostics.synthetic import CYCLE_LAW, cycle, dataset, trace


@pytest.mark.parametrize("draws", [1000, 1500, None])
def test_a_periodic_flow_is_not_aliased(draws):
    """A fixed grid with these numbers of points would meet one, two or three phases only."""
    x, weights = cycle(chains=1, draws=3000)
    result = resample(trace({"x": x}, weights), draws, random_seed=0)
    drawn = result["posterior"]["x"].values.ravel()
    shares = np.bincount(drawn) / drawn.size
    assert np.all(abs(shares - CYCLE_LAW) < 4 * np.sqrt(CYCLE_LAW / drawn.size))
    assert_allclose(marginals(result, "x")["probability"], shares)


def test_groups_stay_aligned_and_in_order():
    rng = np.random.default_rng(1)
    number = np.arange(200).reshape(2, 100)
    weights = rng.exponential(size=number.shape) * (number % 5 > 0)
    stats = {"lp": -number, "dgibbs_flow_time": weights, "dgibbs_events": np.full((2, 100), 3)}
    follower = dataset({"y": number[..., None] + [0, 1]})
    others = {"log_likelihood": follower, "prior": follower, "warmup_posterior": follower}
    idata = trace({"x": number}, weights, stats=stats, **others)

    result = resample(idata, 40, random_seed=2)
    x, new_stats = result["posterior"]["x"].values, result["sample_stats"]
    assert type(result) is type(idata)
    assert_array_equal(result["posterior"]["draw"], np.arange(40))
    assert np.all(np.diff(x) >= 0)
    assert np.all(x // 100 == [[0], [1]])
    assert np.all(x % 5 > 0)
    assert_array_equal(result["log_likelihood"]["y"][..., 1], x + 1)
    assert_array_equal(new_stats["lp"], -x)
    assert np.ptp(new_stats["time_weight"].values) == 0
    assert_allclose(new_stats["dgibbs_flow_time"].sum("draw"), weights.sum(axis=1))
    assert_array_equal(new_stats["dgibbs_events"].sum("draw"), 300)
    for kept in "prior", "warmup_posterior":
        assert_array_equal(result[kept]["y"], follower["y"])
    assert_array_equal(idata["sample_stats"]["time_weight"], weights)
    assert_array_equal(resample(idata, 40, random_seed=2)["posterior"]["x"], x)


@pytest.mark.parametrize("name", ["log_prior", "prior_sensitivity", "posterior_over_prior"])
def test_a_function_of_the_posterior_is_no_prior_group(name):
    x, weights = cycle()
    idata = trace({"x": x}, weights, **{name: dataset({"x": -x})})
    assert_allclose(summary(idata, group=name, round_to="none")["mean"], -1.6)
    result = resample(idata, 40, random_seed=0)
    assert_array_equal(result[name]["x"], -result["posterior"]["x"])


@pytest.mark.parametrize(
    ("name", "chains"),
    [("prior_predictive", 3), ("sample_stats_prior", 3), ("unconstrained_prior", 3), ("prior2", 1)],
)
def test_a_prior_group_has_no_weights(name, chains):
    x, weights = cycle()
    idata = trace({"x": x}, weights, **{name: dataset({"x": x[:chains]})})
    assert_allclose(summary(idata, group=name, round_to="none")["mean"], 1)
    assert_array_equal(resample(idata, 40, random_seed=0)[name]["x"], x[:chains])


@pytest.mark.parametrize("weights", [None, np.full((2, 100), 0.1), np.full((2, 100, 2), 0.1)])
def test_equal_weights_keep_every_draw(weights):
    x = np.arange(200).reshape(2, 100)
    assert_array_equal(resample(trace({"x": x}, weights))["posterior"]["x"], x)


def test_bad_input_is_refused():
    x, weights = cycle()
    for draws in 0, 2.5:
        with pytest.raises(ValueError, match="draws must be a positive integer"):
            resample(trace({"x": x}, weights), draws)
    with pytest.raises(ValueError, match="'predictions' lacks some of the draws"):
        resample(trace({"x": x}, weights, predictions=dataset({"y": x[:, :9]})))
