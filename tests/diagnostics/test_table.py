import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymc_dgibbs.diagnostics import summary
from tests.diagnostics.synthetic import autoregressive, cycle, trace


@pytest.fixture
def idata():
    rng = np.random.default_rng(0)
    posterior = {"x": autoregressive(rng, 0.5, (4, 300, 2, 3)), "n": rng.poisson(4, (4, 300))}
    return trace(posterior, dims={"x": ["town", "year"]}, coords={"town": ["a", "b"]})


def test_table_agrees_with_arviz(idata):
    ours, theirs = summary(idata, round_to="none"), az.summary(idata, round_to="none")
    assert list(ours.index) == list(theirs.index)
    # ArviZ 0.23 has another interval and other tails.
    shared = ["mean", "sd", "mcse_mean", "ess_bulk", "r_hat"]
    columns = shared if az.__version__.startswith("0.") else list(ours.columns)
    assert_allclose(ours[columns], theirs[columns], rtol=1e-8)


def test_options(idata):
    table = summary(idata, "n", kind="stats", ci_prob=0.5, round_to=1)
    assert list(table.columns) == ["mean", "sd", "eti50_lb", "eti50_ub"]
    assert list(table.loc["n"]) == [4.0, 2.0, 3.0, 5.0]
    assert list(summary(idata, kind="diagnostics").columns)[-1] == "r_hat"
    for option in {"kind": "median"}, {"ci_prob": 94}, {"round_to": "2g"}:
        with pytest.raises(ValueError, match=f"{next(iter(option))} must be"):
            summary(idata, **option)


def test_default_rounding_keeps_small_figures():
    x = 1e-6 * (1 + np.random.default_rng(1).normal(size=(2, 500)))
    full, rounded = summary(trace({"x": x}), round_to="none"), summary(trace({"x": x}))
    assert_allclose(rounded, full, rtol=0.05)
    assert rounded["mean"]["x"] != full["mean"]["x"]


def test_a_healthy_weighted_run_gets_no_warning():
    x, weights = cycle()
    table = summary(trace({"x": x}, weights, stats={"dgibbs_flow_time": weights}))
    assert_allclose(table.loc["x", ["mean", "eti89_lb", "eti89_ub"]], [1.6, 0, 2])


def test_warns_of_dominant_weights():
    rng = np.random.default_rng(2)
    idata = trace({"x": rng.normal(size=(2, 500))}, rng.lognormal(sigma=4, size=(2, 500)))
    with pytest.warns(UserWarning, match="A few weights dominate.*weighted=False"):
        summary(idata)


def test_warns_of_little_flow_time():
    x, weights = cycle()
    with pytest.warns(UserWarning, match="too little flow time: 10 units.*events_per_draw"):
        summary(trace({"x": x}, weights, stats={"dgibbs_flow_time": weights / 10}))


def test_warns_of_elements_that_never_moved():
    x = np.random.default_rng(3).integers(2, size=(2, 200, 3))
    x[:, :, 1] = 1
    x[:, :, 2] = [[0], [1]]
    with pytest.warns(UserWarning, match=r"never moved.*: x\[1\], x\[2\]\. .*initvals"):
        table = summary(trace({"x": x}))
    assert table["r_hat"]["x[2]"] == np.inf


def test_warns_of_event_draws_that_moved_only_for_an_instant():
    x = np.tile([0, 1], (2, 200))
    with pytest.warns(UserWarning, match="never moved"):
        summary(trace({"x": x}, np.where(x, 1e-12, 1.0)))
