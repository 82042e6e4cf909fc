"""Mode changes through very unlikely or impossible states, and impossible starts."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import reference_flow
import targets
from exact import assert_mean, drive, flow_step


def tied_pair(gap):
    """Give the log table of two bits that pay `gap` for differing, and the first one's mean."""
    table = np.array([[np.log(0.3), -gap], [-gap, np.log(0.7)]])
    return table, np.exp(table[1]).sum() / np.exp(table).sum()


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("gap", [5, 14, 40, 1000, 1e5, 1e300, np.inf])
def test_tied_pairs(gap, weighted):
    table, mean = tied_pair(gap)
    model = targets.from_table(table)
    values, weights = drive(flow_step(model=model, weighted=weighted), model, 6000)
    assert (weights > 0).all()
    assert_mean(values["x0"], mean, weights, largest_error=0.012)
    if gap >= 1000:
        assert (values["x0"] == values["x1"]).all()


@pytest.mark.usefixtures("no_joint_tables")
@pytest.mark.parametrize("gap", [40, np.inf])
def test_tied_pairs_in_a_called_term(gap):
    with pm.Model() as model:
        x = pm.Bernoulli("x", [0.7, 0.5])
        pm.Potential("tie", pt.switch(pt.eq(x.sum(), 1), -gap, 0.0))
    assert_mean(drive(flow_step(model=model), model, 6000)[0]["x"], 0.7, largest_error=0.012)


def test_a_queue_on_absolute_time_fails():
    table, mean = tied_pair(100)
    draws = reference_flow.rounded_draws(table, 1000, np.random.default_rng(0))
    with pytest.raises(AssertionError, match="the mean is off"):
        assert_mean(draws[:, 0], mean)


def test_an_impossible_state_never_beats_a_very_unlikely_one():
    table = np.array([[-np.inf, -3e8], [-3e8 + 1, -np.inf]])
    model = targets.from_table(table)
    values, _ = drive(flow_step(model=model), model, 4000, tune=0)
    assert (values["x0"] != values["x1"]).all()
    assert_mean(values["x0"], np.e / (1 + np.e), largest_error=0.015)


@pytest.mark.parametrize("weighted", [False, True])
def test_an_impossible_start_is_repaired_before_the_first_draw(weighted):
    seen = np.arange(200) % 3 == 0
    with pm.Model() as model:
        z = pm.Bernoulli("z", 0.2, shape=200)
        pm.Bernoulli("seen", 0.5 * z, observed=seen)
    values, _ = drive(flow_step(model=model, weighted=weighted), model, 5, tune=0)
    assert (values["z"][:, seen] == 1).all()


def test_a_count_that_starts_far_below_its_data_is_repaired():
    with pm.Model() as model:
        n = pm.Poisson("n", 10, shape=2)
        pm.Binomial("caught", n, 0.9, observed=[5000, 3])
    values, _ = drive(flow_step(model=model), model, 2000)
    assert_mean(values["n"], [5001, 4], largest_error=0.05)


def test_a_chain_of_constraints_is_repaired():
    with pm.Model() as model:
        x = pm.Categorical("x", np.ones(3) / 3, shape=60)
        pm.Potential("differ", pt.switch(pt.eq(x[1:], x[:-1]), -np.inf, 0.0))
    x = drive(flow_step(model=model), model, 20, tune=0)[0]["x"]
    assert (x[:, 1:] != x[:, :-1]).all()


def test_a_model_with_no_possible_state_is_refused_by_name():
    with pm.Model() as model:
        z = pm.Binomial("z", 4, 0.5, shape=3)
        pm.Binomial("caught", z, 0.5, observed=[1, 7, 2])
    with pytest.raises(ValueError, match=r"found no other for z\[1\],"):
        drive(flow_step(model=model), model, 1)
