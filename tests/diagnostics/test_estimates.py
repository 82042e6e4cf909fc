import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pymc_dgibbs.diagnostics import ess, mcse, mean, rhat, summary
from tests.diagnostics.synthetic import autoregressive, cycle, dataset, tilted, trace


def assorted(rng, chains, draws):
    shape = chains, draws, 6
    return {
        "sticky": autoregressive(rng, 0.95, shape),
        "antithetic": autoregressive(rng, -0.8, shape),
        "heavy": rng.standard_cauchy(shape),
        "count": rng.poisson(2, shape),
        "bit": (autoregressive(rng, 0.6, shape) > 0.3).astype(int),
        "apart": rng.normal(size=shape) + np.arange(chains)[:, None, None],
    }


@pytest.mark.filterwarnings("ignore::RuntimeWarning:arviz")
@pytest.mark.filterwarnings("ignore::RuntimeWarning:arviz_stats")
@pytest.mark.parametrize(("chains", "draws"), [(4, 400), (2, 101), (3, 14)])
@pytest.mark.parametrize("weight", [None, 0.3])
def test_equal_weights_agree_with_arviz(chains, draws, weight):
    weights = None if weight is None else np.full((chains, draws), weight)
    idata = trace(assorted(np.random.default_rng(draws), chains, draws), weights)
    pairs = [
        (mean(idata), idata["posterior"].mean(("chain", "draw"))),
        (mcse(idata), az.mcse(idata)),
        (rhat(idata), az.rhat(idata)),
        (ess(idata), az.ess(idata)),
        (ess(idata, method="mean"), az.ess(idata, method="mean")),
        (ess(idata, method="tail", prob=0.05), az.ess(idata, method="tail", prob=(0.05, 0.95))),
    ]
    for ours, theirs in pairs:
        for name in ours:
            assert_allclose(ours[name], theirs[name], rtol=1e-8, err_msg=name)


def test_a_constant_reads_as_in_arviz():
    x, weights = np.full((2, 100), 0.1), np.random.default_rng(0).exponential(size=(2, 100))
    for idata in trace({"x": x}), trace({"x": x}, weights):
        assert ess(idata)["x"] == 200
        assert mcse(idata)["x"] == 0
        assert np.isnan(rhat(idata)["x"])


def test_weighted_figures_describe_the_target():
    x, weights = tilted(np.random.default_rng(1), (4, 20_000))
    row = summary(trace({"x": x}, weights), round_to="none").loc["x"]
    error = row["mcse_mean"]
    assert abs(row["mean"] - 1) < 4 * error
    assert abs(row["sd"] - 1) < 4 * error
    # The standard error of these quantiles of a normal is about twice that of its mean.
    assert_allclose(row[["eti89_lb", "eti89_ub"]], stats.norm(1).interval(0.89), atol=8 * error)
    assert row["r_hat"] < 1.01
    # Normal scores of a normal target are the draws again, if the ranks are weighted.
    assert_allclose(row["ess_bulk"], (row["sd"] / error) ** 2, rtol=0.03)


@pytest.mark.parametrize(("chains", "coefficient"), [(4, 0.0), (4, 0.97), (1, 0.5)])
def test_weighted_errors_are_calibrated(chains, coefficient):
    rng = np.random.default_rng(2)
    scores = []
    for _ in range(150):
        x, weights = tilted(rng, (chains, 2000), coefficient)
        idata = trace({"x": x}, weights)
        scores.append((mean(idata)["x"] - 1) / mcse(idata)["x"])
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_draws_without_weight_change_nothing():
    rng = np.random.default_rng(3)
    x, weights = rng.normal(size=(2, 1000)), np.tile([1.0, 0.0], (2, 500))
    wild = np.where(weights > 0, x, rng.choice([1e6, -np.inf], x.shape))
    tables = [summary(trace({"x": each}, weights), round_to="none") for each in (x, wild)]
    assert_allclose(*tables, rtol=1e-9)


def test_ess_of_event_draws_is_not_capped():
    x, weights = cycle(draws=301)
    assert ess(trace({"x": x}, weights), method="mean", relative=True)["x"] > 100


def test_rhat_sees_modes_that_only_the_weights_show():
    x = np.tile([0, 1], (4, 200))
    favoured = np.array([0, 0, 1, 1])[:, None]
    weights = np.where(x == favoured, 1, 1e-9)
    assert rhat(trace({"x": x}))["x"] < 1.01
    assert rhat(trace({"x": x}, weights))["x"] > 10
    assert ess(trace({"x": x}, weights))["x"] < 10


def test_labels_and_selection():
    rng = np.random.default_rng(4)
    posterior = {"beta": rng.normal(size=(2, 50, 3)), "beta_sd": rng.normal(size=(2, 50))}
    weights = rng.exponential(size=(2, 50))
    idata = trace(posterior, weights, dims={"beta": ["town"]}, coords={"town": list("abc")})
    assert list(mean(idata, "~beta")) == ["beta_sd"]
    assert list(mean(idata, "beta", filter_vars="like")) == ["beta", "beta_sd"]
    assert list(mean(idata, "sd$", filter_vars="regex")) == ["beta_sd"]
    part = mean(idata, "beta", coords={"town": ["c"], "chain": 1, "draw": slice(10, None)})
    expected = np.average(posterior["beta"][1, 10:, 2], weights=weights[1, 10:])
    assert_allclose(part["beta"].sel(town="c"), expected)


def test_each_group_gets_its_own_weights():
    x, weights = cycle()
    same = dataset({"x": x})
    idata = trace({"x": x}, weights, posterior_predictive=same, prior=same, warmup_posterior=same)
    assert_allclose(mean(idata, group="posterior_predictive")["x"], 1.6)
    assert_allclose(mean(idata, group="prior")["x"], 1)
    assert_allclose(mean(idata, group="warmup_posterior")["x"], 1)


def test_zarr_names_and_two_clocks_are_read():
    x, weights = cycle()
    assert_allclose(mean(trace({"x": x}, stats={"sampler_0__time_weight": weights}))["x"], 1.6)
    assert_allclose(mean(trace({"x": x}, np.broadcast_to([1, 2.5], (*x.shape, 2))))["x"], 1)
    with pytest.raises(ValueError, match="2 series of 'time_weight'"):
        mean(trace({"x": x}, weights, stats={"sampler_1__time_weight": weights}))


@pytest.mark.parametrize(
    ("where", "weight", "message"),
    [
        ((1, 7), -1.0, "negative at chain 1, draw 7"),
        ((0, 2), np.nan, "NaN at chain 0, draw 2"),
        ((0, 2), np.inf, "infinite"),
        (2, 0.0, "zero for all draws of chain 2"),
        (..., 0.0, "zero for all draws"),
    ],
)
def test_bad_weights_are_refused(where, weight, message):
    x, weights = cycle()
    weights[where] = weight
    with pytest.raises(ValueError, match=message):
        summary(trace({"x": x}, weights))


def test_bad_arguments_are_refused():
    x, weights = cycle()
    idata = trace({"x": x}, weights)
    with pytest.raises(TypeError, match="whole trace"):
        mean(idata["posterior"])
    with pytest.raises(KeyError, match="No variable matches 'y'"):
        mean(idata, "y")
    with pytest.raises(ValueError, match="no group 'prior'"):
        mean(idata, group="prior")
    with pytest.raises(ValueError, match="method must be"):
        ess(idata, method="sd")
    with pytest.raises(ValueError, match="prob must be"):
        ess(idata, method="tail", prob=95)
    with pytest.raises(ValueError, match="lacks some of the draws"):
        mean(trace({"x": x}, weights[:, :10]))


def test_a_filter_or_an_exclusion_may_match_nothing_as_in_arviz():
    x, weights = cycle()
    idata = trace({"x": x, "w": x}, weights)
    assert list(mean(idata, ["~y", "~w"])) == ["x"]
    assert list(mean(idata, ["w", "y"], filter_vars="like")) == ["w"]
    with pytest.raises(ValueError, match="leaves none"):
        mean(idata, "^y", filter_vars="regex")


@pytest.mark.parametrize("draws", [1, 3])
def test_short_chains_and_nan_give_nan(draws):
    x, weights = cycle(draws=draws)
    for idata in trace({"x": x}), trace({"x": x}, weights), trace({"x": np.full((2, 9), np.nan)}):
        assert all(np.isnan(figure(idata)["x"]) for figure in (ess, mcse, rhat))
